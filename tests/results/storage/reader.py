"""Evaluates stored functions with NumPy alone, from docs/storage.md and none of the package."""

import itertools
import math

import numpy as np


def evaluate(file, path, x):
    """Return the values at the N points `x` of the functions under `path`: shape (N, *shape)."""
    with np.load(file, allow_pickle=False) as entries:
        return functions(Entries(dict(entries), path), np.asarray(x, float))


class Entries:
    def __init__(self, arrays, path):
        self.arrays, self.path = arrays, path
        if arrays.get(f"{path}/kind") == "link":
            self.path = str(self["target"])

    def __getitem__(self, name):
        return self.arrays[f"{self.path}/{name}"]

    def __contains__(self, name):
        return f"{self.path}/{name}" in self.arrays

    def child(self, name):
        return Entries(self.arrays, f"{self.path}/{name}")

    def items(self, name):
        return [self.child(f"{name}/{i}") for i in range(self[f"{name}/count"])]


def functions(f, x):
    if f["kind"] == "mixed functions":
        parts = [iter(functions(part, x).T) for part in f.items("parts")]
        columns = [next(parts[owner]) for owner in f["owners"].ravel()]
        return np.transpose(columns).reshape(len(x), *f["owners"].shape)
    space, terms, rows = f.child("space"), f.items("extension"), []
    for point in x:
        basis, covered = SPACES[str(space["kind"])](space, point)
        if terms and not covered:
            rows.append(total(terms, point))
            continue
        values = np.eye(len(basis), f["identity"]) if "identity" in f else f["values"]
        unknown = f["needs_callables"].ravel() & (not covered)
        rows.append(np.where(unknown, np.nan, basis @ values.reshape(len(values), -1)))
    return np.reshape(rows, (len(x), *f["needs_callables"].shape))


def total(terms, x):
    return sum(family(term.child("functions"), x) @ term["mix"] for term in terms)


def family(g, x):
    if g["kind"] == "pointwise":
        operands = [total(item.items("terms"), x) for item in g.items("operands")]
        return OPERATIONS[str(g["operation"])](*operands)
    if g["kind"] == "continued":
        return panels(g.child("space"), x)[0] @ g["values"]
    if g["kind"] == "constants":
        return g["values"]
    if g["kind"] == "powers":
        return (x - g["center"]) ** np.arange(g["count"])
    if g["kind"] == "recurrence":
        return recurrence(g, x)
    if g["kind"] == "graded recurrence":
        return graded_recurrence(g, x)
    return functions(g, np.array([x]))[0]


def recurrence(g, x):
    p, beta = [0, g["mass"] ** -0.5], [0, *g["beta"]]
    for j, alpha in enumerate(g["alpha"][:-1]):
        p.append(((x - g["center"] - alpha) * p[-1] - beta[j] * p[-2]) / beta[j + 1])
    return np.array(p[1:])


def whitened(whitening, x):
    return whitening["matrix"] @ (x - whitening["mean"])


def graded_recurrence(g, x):
    z, steps = whitened(g.child("whitening"), x), g["steps"]
    exponents = sorted(itertools.product(range(g["degree"] + 1), repeat=len(x)), key=sum)
    p = [1 / steps[0, 0]]
    for j in range(1, len(steps)):
        v = np.argmax(exponents[j])
        parent = exponents.index(tuple(e - (i == v) for i, e in enumerate(exponents[j])))
        p.append((z[v] * p[parent] - steps[:j, j] @ p) / steps[j, j])
    return np.array(p)


def products(space, x):
    z, basis = whitened(space.child("whitening"), x) if "whitening/kind" in space else x, 1
    for factor, index in zip(space.items("factors"), space["index"].T, strict=True):
        point = z[factor["coordinates"]].squeeze()
        basis = basis * functions(factor.child("functions"), point[None])[0, index]
    return basis, True


def lagrange(nodes, s, sizes, panel):
    """Return the basis functions of all panels, at the coordinate `s` on one of them."""
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    own = [np.prod((s - rest) / (node - rest)) for node, rest in zip(nodes, others, strict=True)]
    return np.r_[np.zeros(sum(sizes[:panel])), own, np.zeros(sum(sizes[panel + 1 :]))]


def panels(space, x):
    anchors, offsets, sizes = space["anchors"], space["offsets"], space["sizes"]
    i = int(np.sum(x - anchors[1:-1] >= offsets[1:-1]))
    (a, b), (u, v), kind = anchors[i : i + 2], offsets[i : i + 2], space["panel_kinds"][i]
    if kind == 0:
        s = 2 * (x - a - u) / ((b - a) + (v - u)) - 1
    else:
        s = 2 * np.log((x - a) / u) / np.log(v / u) - 1
    return lagrange(np.split(space["s"], sizes.cumsum())[i], s, sizes, i), kind != 2


def union(space, x):
    pieces = [item.child("space") for item in space.items("pieces")]
    ends = [(p.child("panels") if "panels/kind" in p else p)["domain"] for p in pieces]
    own = sum(x >= lower for lower, _ in ends[1:])
    found = [SPACES[str(p["kind"])](p, np.clip(x, *e)) for p, e in zip(pieces, ends, strict=True)]
    rows = [basis if i == own else np.zeros(len(basis)) for i, (basis, _) in enumerate(found)]
    return np.concatenate(rows), found[own][1]


def box(space, x):
    basis = np.ones(1)
    for axis, t in zip(space.items("axes"), x, strict=True):
        breaks, orders = axis["breaks"], axis["orders"]
        i = int(np.sum(t >= breaks[1:-1]))
        s = ungraded((t - breaks[i]) / (breaks[i + 1] - breaks[i]), int(axis["grades"][i]))
        nodes = (np.polynomial.legendre.leggauss(orders[i])[0] + 1) / 2
        basis = np.kron(basis, lagrange(nodes, s, orders, i))
    return basis, True


def ungraded(t, g):
    """Solve I(s; g, g) = t by bisection. For a whole g, I is the tail of a binomial law."""
    if t > 0.5:
        return 1 - ungraded(1 - t, g)
    s, n = 0.0, 2 * g - 1
    for step in 0.5 ** np.arange(1, 54):
        z = s + step
        if sum(math.comb(n, j) * z**j * (1 - z) ** (n - j) for j in range(g, n + 1)) <= t:
            s = z
    return s


def mesh(space, x):
    def depths(corners):
        edges = np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2)
        shares = np.linalg.solve(edges, (x - corners[:, 0])[..., None])[..., 0]
        return np.minimum(shares.min(axis=1), 1 - shares.sum(axis=1))

    whole = space["patches"] >= 0
    corners = np.concatenate([space["points"][space["cells"][whole]], space["pieces/corners"]])
    patch = np.r_[space["patches"][whole], space["pieces/patches"]][depths(corners).argmax()]
    own, every = space["nodes"][patch], itertools.product(range(space["degree"] + 1), repeat=len(x))
    exponents = [e for e in every if sum(e) <= space["degree"]]
    t = (np.r_[own, [x]] - own.mean(axis=0)) / abs(own - own.mean(axis=0)).max(initial=1e-300)
    table, basis = (t[:, None] ** exponents).prod(axis=2), np.zeros(space["nodes"].shape[:2])
    basis[patch] = np.linalg.solve(table[:-1].T, table[-1])
    return basis.ravel(), True


def nodes(space, x):
    same = (space["x"] == x).reshape(len(space["x"]), -1).all(axis=1)
    return np.arange(len(same)) == same.argmax(), same.any()


OPERATIONS = {
    "product": np.multiply,
    "conjugate": np.conj,
    "real part": np.real,
    "imaginary part": np.imag,
}
SPACES = {
    "series": lambda space, x: (recurrence(space.child("recurrence"), x), True),
    "panels": panels,
    "inexact_panels": panels,
    "polynomials": lambda space, x: (recurrence(space.child("recurrence"), x), True),
    "union": union,
    "box": box,
    "mesh": mesh,
    "nodes": nodes,
    "products": products,
    "sums of products": products,
    "joint polynomials": lambda space, x: (graded_recurrence(space.child("polynomials"), x), True),
}
