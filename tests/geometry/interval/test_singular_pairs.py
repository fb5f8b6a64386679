"""A singularity together with a second difficulty, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special

import scipy_sepkernel as sk
from tests.causes import assert_failed


def chi_squared_cusum(**options):
    """Solve the equation of a CUSUM chart on a variance, with a source for which u = 1."""
    k, h = 1.46, 2.0

    def kernel(x, y):
        t = y - x + k
        return np.where(t > 0, np.exp(-t / 2) / np.sqrt(2 * np.pi * abs(t)), 0)

    def cdf(t):
        return special.erf(np.sqrt(np.maximum(t, 0) / 2))

    return sk.solve_fredholm(kernel, lambda x: 1 - cdf(h - x + k) + cdf(k - x), (0, h), **options)


def test_the_mass_between_floats_beside_a_singular_lag_counts_as_error():
    result = chi_squared_cusum(rtol=1e-6)
    assert result.success
    assert abs(result.sol(np.linspace(0, 2, 41)) - 1).max() <= result.error


def test_a_singular_lag_fails_a_tolerance_that_floats_cannot_reach():
    with pytest.warns(sk.AccuracyWarning, match="above the goal"):
        result = chi_squared_cusum(rtol=1e-9, max_size=48)
    assert_failed(result, result.status, "above the goal")
    assert abs(result.sol(2.0) - 1) <= result.error


def test_a_logarithm_times_a_jacobian_is_not_taken_for_symmetric():
    def ring(t, s):  # the single layer on the unit sphere, for densities that depend on latitude
        chord = np.sin((t + s) / 2)
        return (
            np.sin(s) * special.ellipkm1((np.sin((t - s) / 2) / chord) ** 2) / (2 * np.pi * chord)
        )

    result = sk.separable_eig(ring, (0, np.pi), k=4, rtol=1e-8)
    assert not result.hermitian
    np.testing.assert_allclose(result.eigenvalues, 1 / np.arange(1, 8, 2), atol=1e-8)


def test_a_thin_band_on_one_side_is_not_taken_for_symmetric():
    def kernel(x, y):
        return 1 + 25 * (abs(x - y - 0.0051) < 0.0002)

    assert not sk.IntegralOperator(kernel, (0, 1))._problem().discretization.hermitian


def test_a_narrow_kernel_under_a_singular_weight():
    gap, temperature, top = 180e-6, 4.3e-6, 1e-3

    def thermal(v, e):
        return 1 / (4 * temperature * np.cosh((e - v) / (2 * temperature)) ** 2)

    def regular(t):  # e = gap cosh t removes the singularity
        return thermal(gap, gap * np.cosh(t)) * gap * np.cosh(t)

    expected = integrate.quad(regular, 0, np.arccosh(top / gap), epsabs=0, epsrel=1e-13)[0]
    T = sk.IntegralOperator(thermal, (gap, top), lambda e: e / np.sqrt((e - gap) * (e + gap)))
    assert T.apply(1)(gap) == pytest.approx(expected, rel=1e-10)


def test_an_eigenfunction_is_followed_past_the_mass_of_its_weight():
    def kernel(x, y):
        return np.tanh(x / 20) * np.tanh(y / 20)

    x = np.array([1.0, 15, 60, 500])
    phi = sk.separable_eig(kernel, (-np.inf, np.inf), lambda y: np.exp(-y * y / 2), k=1)
    values = phi.eigenfunctions[0](x)
    np.testing.assert_allclose(values / values[0], np.tanh(x / 20) / np.tanh(1 / 20), rtol=1e-9)


def test_a_gaussian_copula_is_not_tabulated_into_its_corners():
    def density(u, v, r=0.5):
        a, b = special.ndtri(u), special.ndtri(v)
        exponent = (2 * r * a * b - r * r * (a * a + b * b)) / (2 * (1 - r * r))
        return np.exp(exponent) / np.sqrt(1 - r * r)

    result = sk.separable_eig(density, (0, 1), k=3, rtol=1e-5)
    np.testing.assert_allclose(result.eigenvalues, [1, 0.5, 0.25], atol=1e-5)
    assert result.nfev < 2e7
