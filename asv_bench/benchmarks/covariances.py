"""Covariances of random fields, and their eigenvalues by independent methods."""

from functools import cache, reduce

import numpy as np
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

import scipy_sepkernel as sk

from .problems import tensor_rule

# How many modes explain 95% of each field.
LONG_MODES, SOIL_MODES = 405, 2687
SOIL_SIDES, SOIL_LENGTHS = np.array([40, 40, 10]), np.array([20, 20, 2])


def long_exponential(x, y):
    return np.exp(-abs(x - y) / 0.5)


def soil(x, y):
    return np.exp(-(abs(x - y) / SOIL_LENGTHS).sum(axis=-1))


def distance(x, y):
    return np.sqrt((x[..., 0] - y[..., 0]) ** 2 + (x[..., 1] - y[..., 1]) ** 2)


def matern_profile(r):
    t = np.sqrt(3) / 0.3 * r
    return (1 + t) * np.exp(-t)


def matern(x, y):
    return matern_profile(distance(x, y))


def rough(x, y):
    return np.exp(-distance(x, y) / 0.3)


def long_field():
    return sk.karhunen_loeve(long_exponential, (0, 50), explained=0.95)


def soil_field():
    return sk.karhunen_loeve(soil, sk.Box([0, 0, 0], SOIL_SIDES), explained=0.95, rtol=1e-10)


def exponential_eigenvalues(k, side, length):
    """Of exp(-|x - y| / length): mode j has the frequency t / side, with t as in the loop."""
    a, j = side / length, np.arange(k)
    t = (j + 0.5) * np.pi
    for _ in range(30):  # Newton's method for t = j pi + 2 arctan(a / t)
        t -= (t - j * np.pi - 2 * np.arctan(a / t)) / (1 + 2 * a / (a * a + t * t))
    return 2 * a * side / (a * a + t * t)


def long_eigenvalues():
    return exponential_eigenvalues(LONG_MODES, 50, 0.5)


def soil_eigenvalues():
    def largest_products(a, b):
        return np.sort(np.outer(a, b), axis=None)[: -SOIL_MODES - 1 : -1]

    axes = zip(SOIL_SIDES, SOIL_LENGTHS, strict=True)
    return reduce(largest_products, (exponential_eigenvalues(600, *axis) for axis in axes))


@cache
def l_shape_eigenvalues(k, sides=(32, 44)):
    """Of `matern` on three unit squares in an L, by Gauss Nyström on each.

    The kernel's term in r³ makes the error fall as the fifth power of the spacing, which is
    extrapolated away.
    """

    def nystrom(n):
        x, w = tensor_rule(n, 2)
        x, roots = np.vstack([x - [1, 1], x - [1, 0], x - [0, 1]]), np.sqrt(np.tile(w, 3))
        matrix = roots[:, None] * matern_profile(cdist(x, x)) * roots
        start = np.random.default_rng(0).standard_normal(len(x))
        return np.sort(eigsh(matrix, k + 5, v0=start, return_eigenvectors=False))[: -k - 1 : -1]

    coarse, fine = map(nystrom, sides)
    return fine + (fine - coarse) / (((sides[1] + 0.5) / (sides[0] + 0.5)) ** 5 - 1)
