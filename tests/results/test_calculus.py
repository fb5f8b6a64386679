"""Derivatives, antiderivatives and roots, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import scipy_sepkernel as sk

LINE = (-np.inf, np.inf)


def held(function, domain=(0, 1)):
    return sk.solve_fredholm(lambda x, y: 0 * x * y, function, domain).sol


def test_a_derivative_is_right_or_warns_beside_a_singular_end():
    slope = held(lambda x: 1 + np.sqrt(x)).derivative()
    assert_allclose(slope([1e-8, 0.25]), [5e3, 1], rtol=1e-8)
    for f in slope, 2 * slope, slope + held(np.cos):
        with pytest.warns(sk.AccuracyWarning, match="too near a singular point"):
            f(0.0)


def test_a_high_order_warns():
    with pytest.warns(sk.AccuracyWarning, match="order 15"):
        held(np.exp).derivative(15)


def test_complex_arrays_keep_their_shape():
    slope = held([np.sin, lambda x: np.exp(2j * x)]).derivative()
    assert_allclose(slope(0.3), [np.cos(0.3), 2j * np.exp(0.6j)], rtol=1e-10)


def test_an_antiderivative_starts_at_minus_infinity():
    x = np.array([-3, 0, 1e9])
    found = held(lambda x: 1 / (1 + x * x), LINE).antiderivative()
    assert_allclose(found(x), np.arctan(x) + np.pi / 2, rtol=1e-9)
    with pytest.raises(ValueError, match="from -inf"):
        held(np.tanh, LINE).antiderivative()


@pytest.mark.parametrize(
    ("function", "domain", "roots"),
    [
        (lambda x: x * (x - 0.3) ** 2 * (1 - x), (0, 1), [0, 0.3, 1]),
        (lambda x: np.maximum(x - 0.5, 0), (0, 1), []),
        (lambda x: np.sign(x - 0.3), (0, 1), [0.3]),
        (lambda x: np.sqrt(x) - 1e-6, (0, 1), [1e-12]),
        (lambda x: (x - 1) * np.exp(-x * x), LINE, [1]),
        (lambda x: (x - 1e3) / (1 + x) ** 3, (0, np.inf), [1e3]),
    ],
)
def test_each_root_comes_once(function, domain, roots):
    assert_allclose(held(function, domain).roots(), roots, rtol=1e-7, atol=1e-14)


def test_faint_and_flat_roots_come_with_a_warning():
    with pytest.warns(sk.AccuracyWarning, match="changes sign within its error"):
        assert_allclose(held(lambda x: x**-12 - x**-6, (0.1, 5)).roots(), [1], rtol=0.05)
    with pytest.warns(sk.AccuracyWarning, match="too flat"):
        assert_allclose(held(lambda x: (x - 0.3) ** 5).roots(), [0.3], rtol=0.01)


def test_a_real_function_among_complex_ones_has_roots():
    assert_allclose(held([lambda x: x - 0.3, lambda x: 1j * x])[0].roots(), [0.3], rtol=1e-12)


def test_a_weak_singularity_warns_at_its_end_only():
    curvature = held(lambda x: np.exp(x) + 1e-6 * x**1.5).derivative(2)
    assert_allclose(curvature(0.25), np.exp(0.25) + 1.5e-6, rtol=1e-7)
    with pytest.warns(sk.AccuracyWarning, match="too near a singular point"):
        curvature(1e-9)


def test_a_polynomial_on_the_left_keeps_the_errors():
    product = sk.orthonormal_polynomials(1, (0, 1))[1] * held(lambda x: 1 + x**0.5).derivative()
    with pytest.warns(sk.AccuracyWarning, match="too near a singular point"):
        product(0.0)


def test_an_integral_warns_if_h_brings_up_the_inexact_part():
    slope = held(lambda x: 1 + x**1.5).derivative()
    assert_allclose(slope.integral(np.sqrt), 0.75, rtol=1e-8)
    with pytest.warns(sk.AccuracyWarning, match="few digits") as caught:
        slope.integral(lambda x: x**-1.4)
    assert len(caught) == 1


def test_polynomials_stay_exact_at_degree_100():
    p = sk.orthonormal_polynomials(100, weight=stats.norm())
    assert_allclose(p[100].roots(), special.roots_hermitenorm(100)[0], atol=1e-12)
    assert_allclose(p[100].derivative()(0.7), 10 * p[99](0.7), rtol=1e-11)
    found = sk.orthonormal_polynomials(100, (-1, 1))[100].antiderivative()
    exact = (special.eval_legendre(101, 0.3) - special.eval_legendre(99, 0.3)) / np.sqrt(402)
    assert_allclose(found(0.3), exact, rtol=1e-10)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="nu is -1"):
        held(np.cos).derivative(-1)
    with pytest.raises(ValueError, match="real function"):
        held(1j).roots()
    with pytest.raises(ValueError, match="single function"):
        held([1, 2]).roots()
    with pytest.raises(ValueError, match="on an interval"):
        held(1, sk.Nodes([0.0, 1.0], [0.5, 0.5])).derivative()
