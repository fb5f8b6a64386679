"""Eigenfunctions that decay only like a power, as they do in momentum space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scipy_sepkernel as sk


@pytest.mark.parametrize("kappa", [0.02, 3.0])
def test_the_coulomb_kernel_has_the_sturmian_eigenvalues(kappa):
    def kernel(p, q):
        return (
            2 * np.log(abs((p + q) / (p - q))) / (np.pi * np.hypot(p, kappa) * np.hypot(q, kappa))
        )

    result = sk.separable_eig(kernel, (0, np.inf), k=2)
    assert_allclose(result.eigenvalues * kappa, [1, 1 / 2], rtol=1e-10)
    assert result.size < 600


def standardized(law, x):
    return (x - law.mean()) / law.std()


@pytest.mark.parametrize("index", [2.3, 2.5])
def test_gram_schmidt_follows_a_moment_that_barely_exists(index):
    law = stats.lomax(index)
    of_polynomials = sk.orthonormal_polynomials(1, weight=law)[1](3.0)
    of_functions = sk.orthonormalize([1, lambda x: x], weight=law)[1](3.0)
    np.testing.assert_allclose([of_polynomials, of_functions], standardized(law, 3.0), rtol=1e-9)


def test_gram_schmidt_refuses_a_moment_that_lies_beyond_floats():
    with pytest.raises(ValueError, match="too slowly"):
        sk.orthonormal_polynomials(1, weight=stats.lomax(2.05))
    with pytest.raises(ValueError, match="too slowly"):
        sk.orthonormalize([1, lambda x: x], weight=stats.lomax(2.05))


def test_a_half_line_with_an_albedo_near_1_is_no_resonance():
    emissivity, x = 1e-3, np.array([0, 1, 30, 1e3])
    result = sk.solve_fredholm(
        lambda x, y: np.exp(-2 * abs(x - y)), emissivity, (0, np.inf), lam=1 - emissivity, rtol=1e-7
    )
    root = np.sqrt(emissivity)
    np.testing.assert_allclose(result.sol(x), 1 - (1 - root) * np.exp(-2 * root * x), atol=1e-7)
