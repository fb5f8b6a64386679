"""Values, integrals and norms that reach beyond the mesh, and how results print."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import scipy_sepkernel as sk
from tests.references import UNIT

HALF_LINE = (0, np.inf)


def held(f, domain=HALF_LINE, weight=None):
    """Return f as the solution of an equation with lam = 0."""
    return sk.solve_fredholm(lambda x, y: np.exp(-abs(x) - abs(y)), f, domain, weight, lam=0).sol


def test_a_kernel_that_oscillates_faster_far_out_is_not_aliased():
    x = np.array([2.0, 45, 300])
    image = sk.IntegralOperator(lambda x, y: np.cos(x * y), weight=stats.expon()).apply(1)
    assert_allclose(image(x), 1 / (1 + x**2), rtol=0, atol=1e-10)


def test_a_value_that_needs_the_weight_beyond_the_mesh_warns():
    image = sk.IntegralOperator(lambda x, y: np.cosh(x * y / 10), weight=stats.norm()).apply(1)
    with pytest.warns(sk.AccuracyWarning, match="value at x = 300"):
        image(300.0)


def test_gram_schmidt_follows_a_function_past_the_weight():
    e = sk.orthonormalize([lambda x: np.tanh(x / 20)], weight=stats.norm())[0]
    assert_allclose(e(50.0) / e(1.0), np.tanh(2.5) / np.tanh(0.05), rtol=1e-10)


def test_an_integral_follows_a_function_that_never_settles():
    assert_allclose(held(np.sin).integral(lambda x: np.exp(-x / 5)), 25 / 26, rtol=1e-10)


def test_a_norm_is_finite_just_when_the_squares_are_integrable():
    assert_allclose(held(lambda x: (2 + x) ** -0.55).norm() ** 2, 10 * 2**-0.1, rtol=1e-10)
    assert held(lambda x: (2 + x) ** -0.5).norm() == np.inf


def test_a_divergent_integral_warns():
    with pytest.warns(sk.AccuracyWarning, match="does not converge"):
        assert np.isnan(held(lambda x: 1 / (1 + x)).integral())


def test_h_may_bring_up_the_tail_of_the_weight():
    one = held(1, None, stats.norm())
    assert_allclose(one.integral(lambda x: np.exp(9 * x)), np.exp(40.5), rtol=1e-10)
    far = one.integral(lambda x: np.exp(16 * x))
    assert_allclose(far, np.exp(128), rtol=1e-10)


def test_a_weight_that_has_changed_is_not_asked_again():
    rate = [1.0]
    one = held(1, weight=lambda y: np.exp(-rate[0] * y))
    rate[0] = 0.01
    assert_allclose(one.integral(np.square), 2, rtol=1e-10)


def test_results_print_in_ascii():
    results = [
        sk.solve_fredholm(np.multiply, 1, UNIT),
        sk.separable_eig(np.multiply, UNIT),
        sk.fredholm_det(np.multiply, UNIT),
        sk.approximate_kernel(np.multiply, UNIT),
        sk.karhunen_loeve(np.multiply, UNIT, k=1),
    ]
    for result in results:
        assert f"{result!r}{[repr(field) for field in vars(result).values()]}".isascii()


def test_a_power_tail_is_followed_from_where_the_mesh_ends():
    u = sk.solve_fredholm(lambda x, y: 0.0, lambda x: 1 / (1 + x * x), (-np.inf, np.inf)).sol
    x = np.geomspace(1e3, 1e12, 200) * [[-1], [1]]
    assert_allclose(u(x), 1 / (1 + x * x), rtol=1e-6)


def test_a_steady_power_is_no_rounding_however_small():
    x = np.geomspace(1, 1e12, 100)
    assert_allclose(held(lambda x: (1 + x * x) ** -3)(x), (1 + x * x) ** -3, rtol=0.1)


def test_a_weight_may_be_a_result_with_a_slow_tail():
    weight = held(lambda x: (1 + x / 0.64322) ** -1.5)
    assert_allclose(sk.orthonormal_polynomials(0, HALF_LINE, weight)(0.0) ** -2, 2 * 0.64322)


def test_a_weight_may_have_a_jump_far_along_its_tail():
    one = sk.orthonormal_polynomials(0, HALF_LINE, lambda x: (1 + x) ** -1.5 * (1 + (x > 1e8 - 1)))
    assert_allclose(one(0.0) ** -2, 2.0002, rtol=1e-10)


def test_a_decayed_result_stays_positive_and_so_is_a_weight():
    laguerre = sk.orthonormal_polynomials(2, HALF_LINE, held(lambda x: np.exp(-x)))
    assert_allclose(laguerre(3.0), [1, 2, -0.5], rtol=1e-10)


def test_a_gaussian_result_has_its_high_moments():
    line = (-np.inf, np.inf)
    moment = sk.IntegralOperator(lambda s, y: y**s, line).apply(
        held(lambda x: np.exp(-x * x), line), at=20.0
    )
    assert_allclose(moment, special.gamma(10.5), rtol=1e-10)


def test_a_factor_that_grows_leaves_a_product_right_or_warns():
    growth = held(lambda x: np.exp(x / 2), weight=lambda x: np.exp(-2 * x))
    assert_allclose((held(lambda x: np.exp(-x)) * growth).integral(), 2, rtol=1e-12)
    with pytest.warns(sk.AccuracyWarning, match="one factor grows"):
        held(lambda x: np.cos(x) * np.exp(-x)) * growth
