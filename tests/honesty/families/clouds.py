"""Rough kernels on more nodes than `max_size`, against dense algebra on the same matrix.

Most kernels are stationary, and the rest are nearly so. `error` must bound the true error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import eigs, svds

import scipy_sepkernel as sk

from ..problems import Errors

DRAWS = 48
TOLERANCES = (1e-2, 1e-4, 1e-7)
MAX_SIZE = 60
# The first draws, which the test suite runs, fall on the smallest.
SIZES = (1000, 1500, 500, 2000, 500, 500, 2500, 500, 500, 3000, 1000, 500)


def cloud(d):
    """Return (n, dimension) points, mostly in the unit cube, and weights that sum to 1."""
    rng, dimension = d.rng, d.choice("dimension", 1, 1, 2, 2, 3)
    n = d.choice("n", *SIZES)
    x = rng.random((n, dimension))
    kind = d.choice("nodes", "random", "clustered", "repeated", "outliers", "lattice", "layers")
    if kind == "clustered":
        x[: n // 3] = x[rng.integers(4, size=n // 3)]
        x[: n // 3] += d.log("width", 1e-7, 3e-2) * rng.normal(size=(n // 3, dimension))
    elif kind == "repeated":
        count = d.choice("repeats", 1, n // 4)
        x[:count] = x[rng.integers(count, n, size=count)]
    elif kind == "outliers":
        x[:3] += d.log("distance", 1, 1e3)
    elif kind == "lattice":
        side = int((2 * n) ** (1 / dimension))
        x = rng.permutation(np.indices([side] * dimension).reshape(dimension, -1).T)[:n] / side
    elif kind == "layers":
        x[:, -1] = np.round(x[:, -1], 1 if dimension > 1 else 4)
    weights = np.exp(d.choice("spread", 0, 0, 1, 4) * rng.normal(size=len(x)))
    return x, weights / weights.sum()


def rough_kernel(d, nodes):
    """Return a kernel of (..., dimension) points, and whether it is Hermitian."""
    dimension, length = nodes.shape[1], d.log("length", 0.05, 1)
    mix = np.linalg.qr(d.rng.normal(size=(dimension, dimension)))[0] / length
    mix *= d.choice("anisotropy", 1, 5) ** np.linspace(0, 1, dimension)
    profile = d.pick(
        "profile",
        exponential=lambda r: np.exp(-r),
        matern=lambda r: (1 + r) * np.exp(-r),
        spherical=lambda r: np.where(r < 2, 1 - 0.75 * r + r**3 / 16, 0),
        root=lambda r: np.exp(-np.sqrt(r)),
        quotient=lambda r: -np.expm1(-r) / r * np.exp(-r),
    )
    turn = d.pick(
        "turn",
        none=lambda t: 1,
        also_none=lambda t: 1,
        wave=lambda t: np.exp(3j * t),
        lopsided=lambda t: 1 + 0.3 * np.tanh(3 * t),
        complex=lambda t: 1 + 0.3j * np.cos(t),
    )
    size, spot = d.log("size", 1e-6, 1), nodes[5]

    def near_spot(x):
        return np.exp(-np.sum((x - spot) ** 2, axis=-1) / 1e-4)

    extra = d.pick(
        "extra",
        none=lambda x, y, r: 0,
        also_none=lambda x, y, r: 0,
        nugget=lambda x, y, r: 1.0 * (r == 0),
        uneven_nugget=lambda x, y, r: (r == 0) * (1 + np.cos(9 * x[..., 0])),
        spike=lambda x, y, r: np.exp(-r / 1e-4),
        ridge=lambda x, y, r: size * (abs(r * length - 0.4) < 1e-5),
        drift=lambda x, y, r: size**2 * np.cos(x[..., 0] + y[..., 0]),
        patch=lambda x, y, r: size * near_spot(x) * near_spot(y),
    )

    def kernel(x, y, filled=False):
        lag = x - y
        r = np.sqrt(sum(sum(lag[..., i] * c for i, c in enumerate(row)) ** 2 for row in mix.T))
        with np.errstate(invalid="ignore"):
            values = profile(r)
        if filled or d.parameters["extra"] != "none":  # which keeps its 0/0
            values = np.where(r == 0, 1, values)
        return values * turn(lag[..., 0]) + extra(x, y, r)

    return kernel, d.parameters["turn"] not in ("lopsided", "complex")


@dataclass(frozen=True)
class OnCloud:
    """A task on `Nodes`, whose `answer` picks from its result the numbers to be compared."""

    task: object
    answer: object
    truth: np.ndarray

    def run(self, tolerance):
        return self.task(**tolerance(abs(self.truth).max()), max_size=MAX_SIZE)

    def measure(self, result):
        scale = abs(self.truth).max()
        true = abs(self.answer(result) - self.truth).max() / scale
        return Errors(true, result.error / scale, result.success, promised=True)


def operator(d):
    """Return the operator in random units, its table of values, and its weights."""
    t, weights = cloud(d)
    kernel, hermitian = rough_kernel(d, t)
    unit = 2.0 ** d.integer("unit", -10, 10)
    x = unit * (t if t.shape[1] > 1 else t[:, 0])

    def scaled(x, y):
        return kernel(*((p if t.shape[1] > 1 else p[..., None]) / unit for p in (x, y)))

    table = np.vstack([kernel(rows[:, None], t, filled=True) for rows in np.array_split(t, 64)])
    return sk.IntegralOperator(scaled, sk.Nodes(x, weights)), x, table, weights, hermitian


def cloud_modes(d):
    T, _, table, weights, hermitian = operator(d)
    k, roots = d.integer("k", 1, 8), np.sqrt(weights)
    matrix, start = roots[:, None] * table * roots, d.rng.normal(size=len(roots))
    if not hermitian and d.choice("singular", False, True):
        sigma = np.sort(svds(matrix, k, v0=start, return_singular_vectors=False))[::-1]
        return OnCloud(
            lambda **options: sk.approximate_kernel(T, rank=k, **options),
            lambda result: result.singular_values,
            sigma,
        )
    moduli = np.sort(abs(eigs(matrix, k + 4, v0=start, return_eigenvectors=False)))[::-1]
    return OnCloud(
        lambda **options: sk.separable_eig(T, k=k, **options),
        lambda result: abs(result.eigenvalues),
        moduli[:k],
    )


def cloud_equation(d):
    T, x, table, weights, _ = operator(d)
    lam = -d.log("lam", 0.1, 100) * d.choice("phase", 1, 1, 1j)
    u = 1 + d.choice("noise", 0, 1) * d.rng.normal(size=len(x))
    _, first, same = np.unique(x, axis=0, return_index=True, return_inverse=True)
    u = u[first[same.ravel()]]  # equal at repeated nodes
    source = u - lam * (table @ (weights * u))
    return OnCloud(
        lambda **options: sk.solve_fredholm(T, source, lam=lam, **options),
        lambda result: result.sol(x),
        u,
    )


FAMILIES = [cloud_modes, cloud_equation]
