"""T f at given points: right to the tolerance, or one warning."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from scipy_sepkernel import (
    AccuracyWarning,
    Box,
    IntegralOperator,
    Nodes,
    SeparableKernel,
    solve_fredholm,
)

SEGMENT, HALF_LINE, SQUARE = (-1, 1), (0, np.inf), Box([0, 0], [1, 1])
RULE = Nodes.gauss(30, (0, 1))


def cauchy(x, y):
    return 1 / (x - y)


def distance(x, y):
    return np.sqrt(((x - y) ** 2).sum(axis=-1))


def test_a_pole_may_be_close_to_a_singular_weight():
    x = np.array([1 + 1e-12, 0.3 + 1e-12j, -1 + 1e-9j, 1e15])
    T = IntegralOperator(cauchy, SEGMENT, lambda y: ((1 - y) * (1 + y)) ** -0.5)
    assert_allclose(T.apply(1, at=x), np.pi / (np.sqrt(x - 1) * np.sqrt(x + 1)), rtol=1e-10)


def test_points_may_be_a_few_floats_from_an_end():
    x = np.array([1 - 2e-16, 1 + 2e-16, 1 - 1e-14, 1e-100])
    values = IntegralOperator(lambda x, y: np.log(abs(x - y)), SEGMENT).apply(1, at=x)
    assert_allclose(values, (1 - x) * np.log(abs(1 - x)) + (1 + x) * np.log(1 + x) - 2, rtol=1e-10)


@pytest.mark.parametrize("domain", [(0, 1), RULE], ids=["interval", "nodes"])
@pytest.mark.parametrize(
    "kernel", [lambda x, y: x * y + 1, SeparableKernel.from_polynomial(np.eye(2))]
)
def test_the_points_come_before_the_batch(domain, kernel):
    T, x = IntegralOperator(kernel, domain), np.array([[2, 3j, -4]])
    expected = np.stack([x / 2 + 1, x / 3 + 1 / 2], axis=-1)
    assert_allclose(T.apply([1, lambda y: y], at=x), expected, rtol=1e-12)
    assert np.shape(T.apply(1, at=2)) == ()
    assert T.apply([1, 2], at=np.zeros((0, 3))).shape == (0, 3, 2)


def test_the_kernel_is_called_only_at_the_given_points():
    def kernel(x, y, charge):
        assert x in (2, 3)
        return charge * math.log(x - y)

    values = IntegralOperator(kernel, (0, 1), args=(5,)).apply(1, at=[2, 3])
    assert_allclose(values, 5 * (np.log([4, 27 / 4]) - 1), rtol=1e-10)


def test_a_solution_with_a_singular_end_is_a_density():
    u = solve_fredholm(np.multiply, lambda y: (1 - y) ** -0.3, (0, 1), lam=0).sol
    value = IntegralOperator(lambda x, y: (x - y) ** -0.5, (0, 1)).apply(u, at=1)
    assert_allclose(value, 5, rtol=1e-9)


def test_a_transform_may_converge_only_by_oscillating():
    T = IntegralOperator(lambda x, y: np.sin(x * y) / y, HALF_LINE)
    assert_allclose(T.apply(1, at=[0.5, -3]), [np.pi / 2, -np.pi / 2], rtol=1e-10)


def test_a_distribution_is_a_weight():
    z = np.array([1j, 2 + 1e-10j])
    values = IntegralOperator(cauchy, weight=stats.norm(0, 0.5**0.5)).apply(1, at=z)
    assert_allclose(values, -1j * np.sqrt(np.pi) * special.wofz(z), rtol=1e-10)


def test_many_points_share_their_calls():
    calls = []

    def kernel(x, y):
        calls.append(np.broadcast(x, y).size)
        return np.exp(x * y)

    x = np.linspace(1, 2, 1000)
    assert_allclose(IntegralOperator(kernel, (0, 1)).apply(1, at=x), np.expm1(x) / x, rtol=1e-10)
    assert len(calls) < 200
    assert max(calls) <= 2**16


@pytest.mark.parametrize(
    ("kernel", "domain", "x", "finite"),
    [
        (cauchy, SEGMENT, [0.5, 3], np.log(2)),
        (cauchy, Nodes([0, 1], [2, 3]), [1, 2], 4),
        (lambda x, y: np.exp(-x * y), HALF_LINE, [0, 2], 0.5),
        (lambda x, y: np.cos(y) * np.exp(-x * y), HALF_LINE, [0, 1], 0.5),
    ],
)
def test_a_divergent_integral_is_nan_and_spares_the_others(kernel, domain, x, finite):
    with pytest.warns(AccuracyWarning, match="NaN at 1 of the 2 points.*diverges") as caught:
        values = IntegralOperator(kernel, domain).apply(1, at=x)
    assert [w.filename for w in caught] == [__file__]
    assert_allclose(values, [np.nan, finite], rtol=1e-10)


def test_an_overflow_does_not_cut_an_integral_short_silently():
    T = IntegralOperator(lambda x, y: np.exp(-x * y), HALF_LINE)
    with pytest.warns(AccuracyWarning, match="misses the tolerance at 1 of the 2 points"):
        assert_allclose(T.apply(np.exp, at=[2, 1.01]), [1, 100], rtol=1e-2)


def test_a_looser_tolerance_bears_a_noisy_kernel():
    T = IntegralOperator(lambda x, y: np.log(2 - 2 * np.cos(x - y)), (0, 2 * np.pi))
    with pytest.warns(AccuracyWarning, match="noisy"):
        T.apply(np.cos, at=1)
    assert_allclose(T.apply(np.cos, at=1, rtol=1e-5), -2 * np.pi * np.cos(1), rtol=1e-5)


def test_the_tolerance_holds_without_points_too():
    T = IntegralOperator(np.minimum, (0, 1))
    assert_allclose(T.apply(1, rtol=1e-13)(1.0), 0.5, rtol=1e-13)
    with pytest.warns(AccuracyWarning, match="right only to"):
        IntegralOperator(np.multiply, (0, 1)).apply(np.exp, rtol=1e-18)


def test_the_potential_of_a_square_is_found_on_it():
    T = IntegralOperator(lambda x, y: 1 / distance(x, y), SQUARE)
    assert_allclose(T.apply(1, at=[[0, 0], [0.5, 0.5]]), np.arcsinh(1) * np.array([2, 4]), 1e-6)


def test_a_narrow_peak_of_f_is_not_missed_on_a_box():
    def f(y):
        return 1 + np.exp(-((distance(y, np.array([0.37, 0.61])) / 3e-3) ** 2)) / 3e-3**2

    T = IntegralOperator(lambda x, y: x[..., 0] * y[..., 0], SQUARE)
    assert_allclose(T.apply(f, at=[1, 2]), 0.5 + 0.37 * np.pi, rtol=1e-6)


def test_on_nodes_a_removable_singularity_takes_its_limit():
    T, x = IntegralOperator(lambda x, y: np.sin(x - y) / (x - y), RULE, workers=2), RULE.x[:3]
    expected = special.sici(x)[0] - special.sici(x - 1)[0]
    assert_allclose(T.apply(np.ones(30), at=x), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "domain", "at", "error", "cause"),
    [
        (np.eye(30), RULE, [0.5], ValueError, "kernel is a table"),
        (cauchy, SEGMENT, [np.inf], ValueError, "at holds NaN or inf"),
        (cauchy, SEGMENT, "3", TypeError, "at must hold numbers"),
        (distance, SQUARE, [1, 2, 3], ValueError, "at has shape"),
        (distance, SQUARE, 1, ValueError, "at has shape"),
        (distance, SQUARE, [1j, 2], TypeError, "at must hold real numbers"),
    ],
)
def test_bad_points_are_refused(kernel, domain, at, error, cause):
    with pytest.raises(error, match=cause):
        IntegralOperator(kernel, domain).apply(1, at=at)


def test_the_mass_within_a_float_of_a_singularity_is_not_lost_silently():
    # That is 2% of the integral of r^-1.9 over the square.
    T = IntegralOperator(lambda x, y: np.linalg.norm(x - y, axis=-1) ** -1.9, Box([0, 0], [1, 1]))
    with pytest.warns(AccuracyWarning, match="the integrand is too singular"):
        T.apply(1, at=[0.5, 0.5], rtol=1e-3)
