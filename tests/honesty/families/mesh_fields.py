"""Values of T f at given points on meshes: plates and blocks with a hole, graded and stretched."""

import itertools

import numpy as np
import skfem
from scipy import integrate, special, stats

import scipy_sepkernel as sk

from .fields import field

DRAWS = 24
TOLERANCES = (1e-4, 1e-6)


def holed(d, dimension, most):
    """Return a mesh of a box with a hole, the corners of both, and points in and round it."""
    unit, count = d.log("unit", 1e-4, 1e4), int(d.log("cells", 3, most))
    sides = unit * np.r_[d.pick("stretch", none=1.0, long=d.log("length", 1, 30)), 1, 1][:dimension]
    start = unit * d.pick("start", zero=0.0, shifted=d.uniform("shift", -3, 3), far=5e4)
    steps = np.linspace(0, 1, count + 1) ** d.pick("grading", none=1, strong=4)
    axes = start + sides[:, None] * steps
    box, hole = axes[:, [0, -1]].T, axes[:, [count // 3, 2 * count // 3]].T
    mesh = (skfem.MeshTri, skfem.MeshTet)[dimension - 2].init_tensor(*axes)
    mesh = mesh.remove_elements(lambda c: ((hole[0] < c.T) & (hole[1] > c.T)).all(axis=1))
    inside = start + sides * [d.uniform(f"x{i}", 0, 1) for i in range(dimension)]
    face, gap = np.r_[box[1, 0], inside[1:]], unit * d.log("gap", 1e-7, 1e-1)
    x = np.array([inside, face, face + gap, face - gap, hole[1], hole.mean(axis=0), box[1] + sides])
    return mesh, box, hole, x, unit


def distance(x, y):
    return np.sqrt(np.einsum("...i,...i", x - y, x - y))


def over_rectangle(primitive, corners, x, length):
    """Integrate k(|x - y|) in polar coordinates; `primitive` is the integral of k(r) r from 0."""
    total = 0.0
    for axis, side in itertools.product(range(2), repeat=2):
        if height := (corners[side, axis] - x[axis]) * (2 * side - 1):
            h = abs(height)
            a, b = np.arcsinh((corners[:, 1 - axis] - x[1 - axis]) / h)
            kinks = np.arccosh(max(length / h, 1)) * np.array([-1, 1])
            total += (
                np.sign(height)
                * integrate.quad(
                    lambda u, h=h: primitive(h * np.cosh(u)) / np.cosh(u),
                    *(a, b),
                    points=kinks.clip(a, b),
                    epsabs=1e-15 * abs(primitive(length)),
                    epsrel=1e-12,
                    limit=200,
                    full_output=True,
                )[0]
            )
    return total


def radial_kernels_on_a_plate(d):
    mesh, box, hole, x, unit = holed(d, 2, 60)
    a, p = unit * d.log("range", 1e-3, 3), d.uniform("power", -1.2, 1)
    kernel, primitive = d.pick(
        "kernel",
        power=(lambda t: t**p, lambda t: t ** (p + 2) / (p + 2)),
        exponential=(lambda t: np.exp(-t), lambda t: special.gammainc(2, t)),
        screened=(lambda t: np.exp(-t) / t, lambda t: -np.expm1(-t)),
        compact=(
            lambda t: np.maximum(1 - t, 0) ** 2,
            lambda t: special.betainc(2, 3, min(t, 1)) / 12,
        ),
    )
    whole, missing = (
        np.array([over_rectangle(lambda r: a * a * primitive(r / a), c, p, a) for p in x])
        for c in (box, hole)
    )
    # Where the kernel has faded, the reference is lost to cancellation.
    kept = whole - missing > 1e-5 * (whole - missing).max()
    T = sk.IntegralOperator(lambda x, y: kernel(distance(x, y) / a), mesh)
    return field(T, 1, x[kept], (whole - missing)[kept])


def waves_under_a_normal_law(d):
    mesh, box, hole, x, unit = holed(d, 2, 60)
    centre, width = x[d.pick("centre", inside=0, face=1, corner=4)], unit * d.log("width", 1e-3, 1)
    k = np.array([[0, 0], [d.uniform("k0", -2, 2), d.uniform("k1", -2, 2)]]) / width

    def transform(corners):
        z = ((corners[:, None] - centre) / width - 1j * k * width) / np.sqrt(2)
        return (np.diff(special.erf(z), axis=0)[0] / 2 * np.exp(-((k * width) ** 2) / 2)).prod(1)

    law = stats.multivariate_normal(centre, width**2)
    T = sk.IntegralOperator(lambda k, y: np.exp(1j * np.sum(k * (y - centre), -1)), mesh, law)
    truth = transform(box) - transform(hole)
    kept = abs(truth) > 1e-6  # The peak may lie deep in the hole.
    k, truth = (k[kept], truth[kept]) if kept.any() else (k, truth)
    return field(T, 1, k, truth, masses=abs(truth[0]))


def potential_of_a_block(corners, x):
    """Return the integral of 1 / |x - y| over a box, by its primitive at the corners."""
    total = 0.0
    for sides in itertools.product(range(2), repeat=3):
        u = (corners[sides, range(3)] - x).astype(np.longdouble)
        r = np.linalg.norm(u, axis=1)
        for a, b, c in (np.roll(u.T, i, axis=0) for i in range(3)):
            terms = [a * b * np.arcsinh(c / np.hypot(a, b)), -a * a / 2 * np.arctan(b * c / a / r)]
            total -= (-1) ** sum(sides) * np.nansum(terms, axis=0)
    return total.astype(float)


def gravity_of_a_hollow_block(d):
    mesh, box, hole, x, _ = holed(d, 3, 6)
    x = x[d.pick("points", inside=[0, 6], face=[1, 5], beside=[2], under=[3], corner=[4])]
    with np.errstate(all="ignore"):
        truth = potential_of_a_block(box, x) - potential_of_a_block(hole, x)
    return field(sk.IntegralOperator(lambda x, y: 1 / distance(x, y), mesh), 1, x, truth)


FAMILIES = [radial_kernels_on_a_plate, waves_under_a_normal_law, gravity_of_a_hollow_block]
