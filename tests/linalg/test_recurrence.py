"""Recurrences against the classical polynomials and SciPy's Gauss rules."""

import logging
import warnings

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import special

from scipy_sepkernel._inputs.chaospy_recurrence import from_chaospy
from scipy_sepkernel._linalg.recurrence import Recurrence, from_rule, gauss_rule, gauss_rule_of


@pytest.fixture(scope="module")
def cp():
    # With a handler in place, chaospy's import leaves the root logger alone.
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import chaospy
    logging.root.removeHandler(handler)
    return chaospy


def assert_orthonormal(recurrence, x, weights, tol=1e-11):
    values = np.sqrt(weights)[:, None] * recurrence.evaluate(x)
    assert_allclose(values.T @ values, np.eye(recurrence.degree + 1), atol=tol)


def test_legendre_polynomials_to_degree_100():
    recurrence = from_rule(*legendre.leggauss(101), 100)
    x = np.linspace(-1, 1, 12).reshape(3, 4)
    expected = legendre.legvander(x, 100) * np.sqrt(np.arange(101) + 0.5)
    assert_allclose(recurrence.evaluate(x), expected, atol=1e-9)
    assert recurrence.evaluate(0.5).shape == (101,)


def test_hermite_recurrence_from_weights_that_underflow():
    x = np.linspace(-60, 60, 4001)
    recurrence = from_rule(x, np.exp(-(x**2) / 2) * 0.03, 100)
    assert_allclose(recurrence.beta, np.sqrt(np.arange(1, 101)), rtol=1e-13)
    assert_allclose(recurrence.alpha, 0, atol=1e-13)
    assert_allclose(recurrence.mass, np.sqrt(2 * np.pi))


def test_as_many_polynomials_as_points_match_the_discrete_chebyshev_recurrence():
    n, j = 101, np.arange(1, 101)
    recurrence = from_rule(np.arange(n), np.ones(n), n - 1)
    assert_allclose(recurrence.beta**2, j**2 * (n**2 - j**2) / (4 * (4 * j**2 - 1)), rtol=1e-12)
    x, weights = gauss_rule(recurrence, n)
    assert_allclose(x, np.arange(n), atol=1e-11)
    assert_allclose(weights, 1, rtol=1e-10)


@pytest.mark.parametrize(("offset", "scale"), [(1e3, 1e-6), (0, 1e-200), (0, 1e200)])
def test_scale_and_offset_cost_no_orthogonality(offset, scale):
    t, weights = special.roots_jacobi(200, 0.5, -0.5)
    x = offset + scale * t
    recurrence = from_rule(x, scale * weights, 100)
    assert_orthonormal(recurrence, x, scale * weights)
    assert_allclose(gauss_rule(recurrence, 50)[1].sum(), np.pi * scale)


@pytest.mark.parametrize(
    ("x", "weights", "message"),
    [
        ([0, 1], [1, 1], "too few"),
        ([0, 1, 1], [1, 1, 1], "too few"),
        ([0, 1, 2], [1, 1, 0], "too few"),
        ([0, 1, 2], [1, 1, 1e-300], "too few"),
        ([0, 1, 2], [1, 1, -1], "weights"),
        ([0, 1, 2], [1, 1, np.nan], "weights"),
        ([0, 1, 2], [1, 1], "shape"),
        ([0, 1, np.inf], [1, 1, 1], "x must"),
    ],
)
def test_a_rule_that_cannot_serve_is_refused(x, weights, message):
    with pytest.raises(ValueError, match=message):
        from_rule(np.array(x), np.array(weights), 2)


def test_tiny_gauss_weights_keep_their_digits():
    laguerre = Recurrence(2.0 * np.arange(100) + 1, np.arange(1.0, 100), 1.0)
    assert_allclose(gauss_rule(laguerre, 100), special.roots_laguerre(100), rtol=1e-10)
    assert_allclose(gauss_rule(laguerre, 1), [[1], [1]])
    with pytest.raises(ValueError, match="n must"):
        gauss_rule(laguerre, 101)


def test_gauss_rule_of_a_fine_rule_is_the_gauss_rule_of_its_weight():
    fine = special.roots_jacobi(60, 0.5, -0.5)
    assert_allclose(gauss_rule_of(*fine, 9), special.roots_jacobi(9, 0.5, -0.5), atol=1e-14)


def test_gauss_rule_of_few_points_is_those_points():
    x = np.array([0.1, 0.3, 0.3, 0.6, 0.9])
    assert_allclose(gauss_rule_of(x, np.array([1.0, 2, 3, 0, 4]), 8), [[0.1, 0.3, 0.9], [1, 5, 4]])
    assert_allclose(gauss_rule_of(x, np.zeros(5), 8), [[0.1], [0]])


def beta_rule(a, b):
    t, weights = special.roots_jacobi(101, b - 1, a - 1)
    return (t + 1) / 2, weights


DISTRIBUTIONS = {
    "uniform": (lambda cp: cp.Uniform(2, 5), special.roots_legendre(101), 3.5, 1.5),
    "normal": (lambda cp: cp.Normal(1, 2), special.roots_hermitenorm(101), 1, 2),
    "gamma": (lambda cp: cp.Gamma(2.5, 3, -1), special.roots_genlaguerre(101, 1.5), -1, 3),
    "arithmetic": (lambda cp: 1 - cp.Exponential(2), special.roots_laguerre(101), 1, -2),
    "product": (lambda cp: -2 * cp.Exponential(), special.roots_laguerre(101), 0, -2),
    "beta": (lambda cp: cp.Beta(2, 5), beta_rule(2, 5), 0, 1),
    "semicircle": (lambda cp: cp.Wigner(), beta_rule(1.5, 1.5), -1, 2),
    "joint of one": (lambda cp: cp.J(cp.Beta(1.5, 0.5)), beta_rule(1.5, 0.5), 0, 1),
    "arcsine": (lambda cp: cp.Beta(0.5, 0.5), beta_rule(0.5, 0.5), 0, 1),
    "a + b = 2": (lambda cp: cp.Beta(0.5, 1.5, 1, 4), beta_rule(0.5, 1.5), 1, 3),
    "a + b near 2": (lambda cp: -cp.Beta(0.7, 1.3 + 1e-12), beta_rule(0.7, 1.3 + 1e-12), 0, -1),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_chaospy_recurrences_are_orthonormal_to_degree_100(cp, name):
    make, (t, weights), shift, scale = DISTRIBUTIONS[name]
    recurrence = from_chaospy(make(cp), 100)
    assert_orthonormal(recurrence, shift + scale * t, weights / weights.sum(), 1e-10)


def test_gauss_rule_of_the_lognormal_distribution_has_its_moments(cp):
    x, weights = gauss_rule(from_chaospy(cp.LogNormal(0, 0.5), 15), 16)
    orders = np.arange(32)
    assert_allclose(weights @ x[:, None] ** orders, np.exp(orders**2 / 8), rtol=1e-10)


def test_students_distribution_has_polynomials_only_while_it_has_moments(cp):
    x, weights = gauss_rule(from_chaospy(cp.StudentT(7), 3), 4)
    assert_allclose([weights @ x**2, weights @ x**4], [7 / 5, 3 * 49 / 15])
    assert from_chaospy(cp.StudentT(7), 4) is None
    assert from_chaospy(cp.StudentT(6), 3) is None


def test_no_closed_form_or_a_wrong_one_gives_none_quietly(cp, caplog):
    wrong = cp.UserDistribution(
        cdf=lambda x: x,
        lower=lambda: 0,
        upper=lambda: 1,
        mom=lambda k: 1 / (k + 1),
        ttr=lambda k: (0.5, 0.25),
    )
    distributions = [
        cp.Triangle(0, 0.3, 1),
        cp.TruncNormal(-1, 1),
        cp.Uniform() + cp.Uniform(),
        cp.Uniform() ** 2,
        cp.Iid(cp.Normal(), 2),
        cp.LogNormal(0, 10),
        cp.LogNormal(0, 1e-6),
        cp.Beta(30000, 40000),
        wrong,
    ]
    caplog.set_level(logging.DEBUG)
    assert [from_chaospy(dist, 10) for dist in distributions] == [None] * len(distributions)
    assert from_chaospy(cp.Beta(0.5, 1.5), 0).center == pytest.approx(0.25)
    assert not caplog.records
