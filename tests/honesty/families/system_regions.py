"""Systems in the plane, against Nyström's method: a solution, eigenvalues or a determinant."""

import numpy as np

import scipy_sepkernel as sk

from .. import coupled, reference
from ..problems import Call, Det, Eig

TOLERANCES, DRAWS = (1e-4, 1e-6), 12
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])


def tensor_rule(order=14):
    t, w = reference.panels([0, 1], order)
    return np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2), np.kron(w, w)


def plane_system(d, region):
    """`region(unit, shift)` gives a domain, a rule on it, and points at which to read."""
    unit, shift = d.log("unit", 1e-2, 1e2), d.by_cost("own", False, True) * d.uniform("shift", 0, 2)
    first = region(unit, 0)
    domains, rules, probes = zip(first, region(unit, shift) if shift else first, strict=True)
    domain = list(domains) if shift else domains[0]
    task = ("solve", "eig", "det")[d.index // 2 % 3]
    widths = unit * d.rng.uniform(0.8, 2, (2, 2)) * (3 if d.is_early else 1)
    heights = d.rng.uniform(-1, 1, (2, 2))
    if d.keep("task", task) == "eig":
        widths, heights = (widths + widths.T) / 2, (heights + heights.T) / 2
    size = d.choice("size", 1, 1e-5, 1e5) if task != "eig" else 1
    bound, heights = abs(heights).sum(axis=1).max(), heights * [[1, 1 / size], [size, 1]] / unit**2

    def gaussian(width, height):
        return lambda x, y: height * np.exp(-(((x - y) / width) ** 2).sum(axis=-1))

    rows = [list(map(gaussian, *row)) for row in zip(widths, heights, strict=True)]
    nystrom, lam = coupled.BlockNystrom(rows, rules), 0.9 * d.phase() / bound
    if d.choice("declared", False, True):
        rows = [[sk.Convolution(lambda lag, k=k: k(lag, 0)) for k in row] for row in rows]
    kernel = sk.BlockKernel(rows)
    if task == "eig":
        values = nystrom.eigenvalues
        return Eig(kernel, domain, None, 3, values, abs(values[0]), nystrom.residual)
    if task == "det":
        sign, log = np.linalg.slogdet(np.eye(len(nystrom.w)) - lam * nystrom.matrix)
        return Det(kernel, domain, None, lam, log + np.log(sign + 0j))
    sources = [lambda x: np.cos(x[..., 0] / unit), lambda x: size * np.exp(-x[..., 1] / unit)]

    def call(**tolerance):
        result = sk.solve_fredholm(kernel, sources, domain, lam=lam, **tolerance)
        return coupled.on_components(result.sol, probes)

    solutions = nystrom.solutions(sources, lam)
    return Call(call, np.concatenate([f(x) for f, x in zip(solutions, probes, strict=True)]))


def box_system(d):
    def region(unit, shift):
        (t, w), corners = tensor_rule(), unit * (SQUARE + shift)
        x = unit * (t + shift)
        return sk.Box(corners[0], corners[2]), (x, unit**2 * w), np.r_[corners, x[::7]]

    return plane_system(d, region)


def mesh_system(d):
    """A triangle of two cells, under the square's rule with one side collapsed."""

    def region(unit, shift):
        (t, w), points = tensor_rule(), unit * (np.r_[SQUARE[:3], [[1, 0.4]]] + shift)
        x = unit * (np.c_[t[:, 0], t.prod(axis=1)] + shift)
        return sk.Mesh(points, [[0, 1, 3], [0, 3, 2]]), (x, unit**2 * w * t[:, 0]), x[::7]

    return plane_system(d, region)


def system_on_nodes(d):
    def region(unit, shift):
        count = d.rng.integers(20, 200)
        x, w = unit * (d.rng.random((count, 2)) + shift), unit**2 * d.rng.random(count) / count
        return sk.Nodes(x, w), (x, w), x

    return plane_system(d, region)


FAMILIES = (box_system, mesh_system, system_on_nodes)
