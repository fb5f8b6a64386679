"""Products over coordinates, from factors with known modes; and kernels that are nearly such."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import scipy_sepkernel as sk

from ...references import gauss
from ..problems import Call, Eig

DRAWS = 24
TOLERANCES = (1e-6, 1e-9)
MOST = 60


class Side(NamedTuple):
    """A covariance on (0, length): min(x, y), or its bridge, over length²."""

    length: float
    is_bridge: bool

    def __call__(self, x, y):
        s, t = x / self.length, y / self.length
        return (np.minimum(s, t) - self.is_bridge * s * t) / self.length

    @property
    def frequencies(self):
        return (np.arange(MOST + 1) + (1 if self.is_bridge else 0.5)) * np.pi


def leading(spectra):
    """Return the leading products and their indices, by sorting all the candidates."""
    values, index = np.ones(1), np.zeros((1, 0), int)
    for spectrum in spectra:
        table = np.outer(values, spectrum)
        i, j = np.unravel_index(np.argsort(-abs(table), None)[: MOST + 1], table.shape)
        values, index = table[i, j], np.c_[index[i], j]
    return values, index


def sheet(d, most):
    """Return some sides, of which a few are equal, their box, and their product."""
    kinds = [Side(10 ** d.rng.uniform(-2, 2), bool(d.rng.integers(2))) for _ in range(3)]
    sides = [kinds[i] for i in d.rng.integers(3, size=d.integer("dimension", 2, most))]

    def kernel(x, y):
        return np.prod([side(x[..., i], y[..., i]) for i, side in enumerate(sides)], axis=0)

    return sides, sk.Box([0] * len(sides), [side.length for side in sides]), kernel


def product_field(d):
    """Eigenvalues, modes, their orthonormality, the mean, and the round trip of coefficients."""
    sides, box, plain = sheet(d, 8)
    size, k = d.log("size", 1e-8, 1e8), d.integer("k", 1, MOST)
    wave = d.pick("phase factor", real=0, complex=2j) / box.upper
    values, index = leading([side.frequencies**-2 for side in sides])
    x, xi = d.rng.random((4, len(sides))) * box.upper, d.rng.standard_normal(k)
    waves = [
        np.sqrt(2) * np.sin(np.outer(x[:, i] / side.length, side.frequencies[index[:k, i]]))
        for i, side in enumerate(sides)
    ]
    # A mode is off by its residual over the gap to the next eigenvalue, and ties have no own modes.
    gaps = np.r_[np.inf, -np.diff(values)] / values[0]
    gaps = np.minimum(gaps[:k], gaps[1 : k + 1]) / 2 ** (len(sides) / 2)

    def covariance(x, y):
        return size * plain(x, y) * np.exp((x - y) @ wave)

    def mean(x):
        return np.sqrt(size * values[0] / box.upper.prod()) * np.cos(x / box.upper).mean(axis=-1)

    def call(rtol, atol=0):
        options = {"rtol": rtol, "atol": atol * size * values[0]}
        field = sk.karhunen_loeve(covariance, box, k=k, mean=mean, **options)
        phi = field.eigenfunctions
        return np.r_[
            field.eigenvalues / size / values[0],
            (abs(phi(x)) * np.sqrt(box.upper.prod()) * gaps).ravel(),
            phi.conj().integral(phi).ravel(),
            field.project(field.realize(xi)),
            field.mean(x) / mean(x),
        ]

    modes = (abs(np.prod(waves, axis=0)) * gaps).ravel()
    return Call(call, np.r_[values[:k] / values[0], modes, np.eye(k).ravel(), xi, np.ones(4)], 1)


def product_not_hermitian(d):
    """exp(a (x - y)) K(x, y) is similar to K. The factor in front may be negative or complex."""
    sides, box, plain = sheet(d, 4)
    drift = d.uniform("drift", -0.5, 0.5) / box.upper
    front = d.log("size", 1e-6, 1e6) * d.pick("sign", plus=1, minus=-1, complex=np.exp(2j))
    values = front * leading([side.frequencies**-2 for side in sides])[0]

    def kernel(x, y):
        return front * plain(x, y) * np.exp((x - y) @ drift)

    k = d.integer("k", 1, 12)
    return Eig(kernel, (box.lower, box.upper), None, k, values, abs(values[0]), None)


def product_under_normals(d):
    """Mehler's formula gives the eigenvalues of a Gaussian kernel under a normal weight."""
    dimension, k = d.integer("dimension", 2, 6), d.integer("k", 1, MOST)
    deviations, ratios = 10 ** d.rng.uniform([[-2], [0]], [[2], [0.7]], (2, dimension))
    law = stats.multivariate_normal(deviations * d.uniform("shift", -3, 3), np.diag(deviations**2))
    b = 0.5 / ratios**2
    total = 0.25 + b + np.sqrt(0.0625 + b / 2)
    values = leading(np.sqrt(0.5 / total)[:, None] * (b / total)[:, None] ** np.arange(MOST))[0]

    def kernel(x, y):
        return np.exp(-(((x - y) / (ratios * deviations)) ** 2).sum(axis=-1) / 2)

    def call(**options):
        found = sk.karhunen_loeve(kernel, weight=law, k=k, **options).eigenvalues
        return np.pad(found, (0, k - len(found)))  # the others are 0 to the tolerance

    return Call(call, values[:k])


def near_product(d):
    """(1 + x0 y0)(1 + x1 y1) + c g(x) g(y) has rank five, with g broad, narrow or in a corner."""
    centre, width = d.pick(
        "g",
        broad=(d.rng.random(2), 0.5),
        narrow=(d.rng.uniform(0.1, 0.9, 2), 0.04),
        corner=(d.rng.integers(2, size=2), 0.04),
    )
    c = d.log("c", 1e-8, 1e-2)

    def terms(x):
        g = np.exp(-(((x - centre) / width) ** 2).sum(axis=-1))
        return np.stack([1 + 0 * g, x[..., 0], x[..., 1], x.prod(axis=-1), np.sqrt(c) * g], -1)

    t, weights = gauss(40, *np.linspace(0, 1, 5))
    table = terms(np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2))
    values = np.linalg.eigvalsh(table.T * np.outer(weights, weights).ravel() @ table)[::-1]

    def kernel(x, y):
        return (terms(x) * terms(y)).sum(axis=-1)

    return Eig(kernel, ([0, 0], [1, 1]), None, 5, values, values[0], None)


FAMILIES = (product_field, product_not_hermitian, product_under_normals, near_product)
