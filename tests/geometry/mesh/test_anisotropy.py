"""Kernels that change much faster along one axis than along another."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import scipy_sepkernel as sk

from .test_galerkin import square


def exponential_eigenvalues(length, count):
    """Return the leading eigenvalues of exp(-|x - y| / length) on (0, 1)."""

    def phase(w, j):
        return w + 2 * np.arctan(w * length) - (j + 1) * np.pi

    roots = np.array([brentq(phase, j * np.pi, (j + 1) * np.pi, (j,)) for j in range(count)])
    return 2 * length / (1 + (roots * length) ** 2)


def test_layered_soil_needs_few_nodes():
    lengths = 2.0, 0.2

    def covariance(x, y):
        return np.exp(-(abs(x - y) / lengths).sum(axis=-1))

    result = sk.karhunen_loeve(covariance, square(4), k=5, rtol=3e-3, max_size=170)
    products = np.outer(*(exponential_eigenvalues(length, 5) for length in lengths))
    assert result.success
    assert_allclose(result.eigenvalues, np.sort(products.ravel())[:-6:-1], atol=result.error)
