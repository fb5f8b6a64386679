"""The tasks run on a geometry that they have never heard of.

Poisson's kernel of radius r multiplies exp(i k x) by r**|k|, which gives every expected value.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipy_sepkernel as sk
from tests.geometry.circle import Circle

R = 0.6
X = np.linspace(0, 2 * np.pi, 50)


def poisson(x, y, turn=0.0):
    return (1 - R**2) / (2 * np.pi * (1 - 2 * R * np.cos(x - y + turn) + R**2))


def test_solve_meets_its_tolerance_and_its_reported_error():
    lam = np.array([0.5, -3.0, 2j])
    result = sk.solve_fredholm(poisson, lambda x: np.cos(x) + np.sin(9 * x), Circle(), lam=lam)
    exact = np.cos(X)[:, None] / (1 - lam * R) + np.sin(9 * X)[:, None] / (1 - lam * R**9)
    assert result.success.all()
    assert (abs(result.sol(X) - exact).max(axis=0) <= result.error).all()


def test_a_resonance_is_found():
    with pytest.warns(sk.AccuracyWarning, match="no solution"):
        result = sk.fredholm2_separable(poisson, np.cos, R, Circle())
    assert (result.status, result.nullity) == (-1, 2)


def test_hermitian_eigenvalues_come_with_their_multiplicity():
    result = sk.separable_eig(poisson, Circle(), k=5)
    assert result.success
    assert result.hermitian
    assert_allclose(result.eigenvalues, R ** np.array([0, 1, 1, 2, 2]), atol=1e-10)
    assert_allclose(result.eigenfunctions[0](X), (2 * np.pi) ** -0.5, atol=1e-9)


def test_a_turned_kernel_has_complex_eigenvalues():
    result = sk.separable_eig(poisson, Circle(), k=5, args=0.3)
    k = np.array([0, 1, -1, 2, -2])
    assert result.success
    assert_allclose(result.eigenvalues, R ** abs(k) * np.exp(0.3j * k), atol=1e-10)


def test_the_determinant_is_the_product_over_the_eigenvalues():
    lam = np.array([0.7, -2.0])
    result = sk.fredholm_det(poisson, Circle(), lam=lam)
    exact = (1 - lam) * np.prod(1 - lam[:, None] * R ** np.arange(1, 100), axis=1) ** 2
    assert result.success.all()
    assert_allclose(result.det, exact, rtol=1e-10)


def test_singular_values_random_fields_and_images_work_too():
    approximation = sk.approximate_kernel(poisson, Circle(), rank=3, args=0.3)
    assert_allclose(approximation.singular_values, [1, R, R], atol=1e-10)
    field = sk.karhunen_loeve(poisson, Circle(), k=3)
    assert field.explained == pytest.approx((1 + 2 * R) * (1 - R) / (1 + R), rel=1e-9)
    assert_allclose(
        sk.IntegralOperator(poisson, Circle()).apply(np.sin)(X), R * np.sin(X), atol=1e-10
    )


def test_max_size_stops_the_refinement():
    with pytest.warns(sk.AccuracyWarning, match="max_size=20 was reached"):
        result = sk.solve_fredholm(poisson, np.cos, Circle(), lam=0.5, max_size=20)
    assert result.status == -2
