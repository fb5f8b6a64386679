"""Weights: callables, and the distributions of scipy.stats and chaospy."""

import logging
import math

import chaospy
import numpy as np
import pytest
from scipy import special, stats

from scipy_sepkernel import IntegralOperator, SeparableKernel, separable_eig, solve_fredholm
from tests.causes import OUTSIDE
from tests.every_task import every_task
from tests.references import GRID, UNIT, assert_near, assert_solves, exp_xy, product

# The one eigenvalue of x y is the second moment of the weight.
both_forms = pytest.mark.parametrize(
    "kernel", [product, SeparableKernel.from_polynomial([[0, 0], [0, 1]])], ids=["lambda", "matrix"]
)
new_style = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")

CALLABLES = {
    "number": (2.5, UNIT, 2.5 / 3),
    "scalar only": (math.sqrt, UNIT, 2 / 7),
    "chebyshev": (lambda y: 1 / np.sqrt(1 - y**2), (-1, 1), np.pi / 2),
    "jacobi": (lambda y: y**-0.75 * (1 - y) ** -0.3, UNIT, special.beta(2.25, 0.7)),
    "logarithm": (np.log, UNIT, -1 / 9),
    "changes sign": (lambda y: 1 - 2 * y, UNIT, -1 / 6),
    "complex": (lambda y: y + 1j, UNIT, 1 / 4 + 1j / 3),
    "jump": (lambda y: 1 if y < 0.3 else 0, UNIT, 0.009),
    "kink": (lambda y: abs(y - 0.5), UNIT, 3 / 32),
    "tiny": (lambda y: 1e-150 * y, UNIT, 0.25e-150),
    "laguerre": (lambda y: np.exp(-y) / np.sqrt(y), (0, np.inf), special.gamma(2.5)),
    "hermite": (lambda y: np.exp(-(y**2)), (-np.inf, np.inf), np.sqrt(np.pi) / 2),
    "algebraic": (lambda y: y**-6.0, (1, np.inf), 1 / 3),
    "far away": (lambda y: np.exp(-((y - 100) ** 2)), (0, np.inf), np.sqrt(np.pi) * 10000.5),
}


@both_forms
@pytest.mark.parametrize(("weight", "domain", "moment"), CALLABLES.values(), ids=CALLABLES)
def test_callable_weights(kernel, weight, domain, moment):
    assert_near(separable_eig(kernel, domain, weight).eigenvalues, [moment])


def test_a_solution_under_a_singular_weight():
    def source(x):
        return 1 + np.pi * special.i0(x)

    result = solve_fredholm(exp_xy, source, (-1, 1), lambda y: (1 - y**2) ** -0.5, lam=-1)
    assert_solves(result, np.ones_like, 2 * GRID - 1)


def test_a_singular_kernel_under_a_singular_weight():
    T = IntegralOperator(lambda x, y: np.log(abs(x - y)), (-1, 1), lambda y: (1 - y**2) ** -0.5)
    assert_near(T.apply(1)(2 * GRID - 1), np.full(len(GRID), -np.pi * np.log(2)), 1e-9)


def test_the_solution_holds_where_the_weight_is_zero():
    result = solve_fredholm(product, 1, UNIT, lambda y: 1.0 * (y < 0.5))
    assert_solves(result, lambda x: 1 + 3 * x / 23)


def test_a_weight_that_was_zero_wherever_sampled_may_hide_a_peak_and_is_refused():
    with pytest.raises(ValueError, match=r"weight is 0.*points"):
        solve_fredholm(product, 1, UNIT, lambda y: 1e9 * (abs(y - 0.3123) < 1e-9))


def test_a_weight_that_changes_sign_is_not_hermitian():
    result = separable_eig(lambda x, y: 1 - x * y, (-1, 1), lambda y: y)
    assert not result.hermitian
    assert_near(result.eigenvalues, [2j / 3, -2j / 3])


def test_a_weight_may_grow_if_the_kernel_decays():
    result = solve_fredholm(lambda x, y: np.exp(-x - y), 1, (0, np.inf), np.square)
    assert_solves(result, lambda x: 1 + 8 / 3 * np.exp(-x), 20 * GRID)


FROZEN = {
    "normal": (stats.norm(1, 2), 5),
    "narrow and far": (stats.norm(1e3, 1e-2), 1e6 + 1e-4),
    "uniform": (stats.uniform(1, 2), 13 / 3),
    "gamma": (stats.gamma(0.5), 0.75),
    "arcsine": (stats.beta(0.5, 0.5), 3 / 8),
    "triangle": (stats.triang(0.5), 7 / 24),
    "laplace": (stats.laplace(), 2),
    "lognormal": (stats.lognorm(0.5), np.exp(0.5)),
    "student": (stats.t(6), 1.5),
    "histogram": (stats.rv_histogram(([1, 3], [0, 1, 2]), density=False), 11 / 6),
}


@both_forms
@pytest.mark.parametrize(("distribution", "moment"), FROZEN.values(), ids=FROZEN)
def test_a_scipy_distribution_is_its_density_on_its_support(kernel, distribution, moment):
    assert_near(separable_eig(kernel, weight=distribution).eigenvalues, [moment])


@new_style
@pytest.mark.parametrize(
    ("make", "moment"),
    [
        (lambda: stats.Normal(mu=1, sigma=2), 5),
        (lambda: stats.Uniform(a=1, b=3), 13 / 3),
        (lambda: 2 * stats.Normal() + 1, 5),
        (lambda: stats.truncate(stats.Normal(), lb=0), 1),
        (lambda: stats.Mixture([stats.Normal(mu=-3.0), stats.Normal(mu=5.0)]), 18),
    ],
)
def test_a_new_style_distribution(make, moment):
    assert_near(separable_eig(product, weight=make()).eigenvalues, [moment])


CHAOSPY = {
    "normal": (chaospy.Normal(1, 2), 5),
    "uniform": (chaospy.Uniform(1, 3), 13 / 3),
    "beta": (chaospy.Beta(0.5, 1.5), 1 / 8),
    "gamma": (chaospy.Gamma(3), 12),
    "triangle": (chaospy.Triangle(0, 0.5, 1), 7 / 24),
    "lognormal": (chaospy.LogNormal(0, 0.5), np.exp(0.5)),
    "half normal": (chaospy.TruncNormal(lower=0), 1),
    "shifted": (chaospy.Uniform(0, 2) + 1, 13 / 3),
    "scaled": (chaospy.Normal(0, 1) * 3, 9),
    "mirrored": (-chaospy.Exponential(), 2),
    "truncated": (chaospy.Trunc(chaospy.Normal(0, 1), upper=0), 1),
    "logistic": (chaospy.Logistic(), np.pi**2 / 3),
    "chi": (chaospy.Chi(3), 3),
    "weibull": (chaospy.Weibull(3), special.gamma(5 / 3)),
    "student": (chaospy.StudentT(6), 1.5),
    "flat at its ends": (chaospy.Beta(8, 8), 9 / 34),
}


@pytest.mark.parametrize(("distribution", "moment"), CHAOSPY.values(), ids=CHAOSPY)
def test_a_chaospy_distribution_is_its_density_on_its_support(distribution, moment):
    assert_near(separable_eig(product, weight=distribution).eigenvalues, [moment])


@pytest.mark.parametrize(
    ("distribution", "moment"),
    [
        (chaospy.Normal(0, 1), math.prod(range(1, 20, 2))),
        (chaospy.Exponential(), math.factorial(20)),
    ],
    ids=["normal", "exponential"],
)
def test_chaospys_truncated_bounds_are_not_the_support(distribution, moment):
    bounds = distribution.lower, distribution.upper
    values, phi = separable_eig(lambda x, y: (x * y) ** 10, weight=distribution)
    assert (distribution.lower, distribution.upper) == bounds
    assert_near(values, [float(moment)])
    assert_near(abs(phi(60.0)), [60.0**10 / math.sqrt(moment)], 1e-8)


@pytest.mark.parametrize(
    "distribution",
    [chaospy.Uniform(0, 1), chaospy.Beta(8, 8), chaospy.Beta(30, 30), stats.uniform()],
)
@pytest.mark.parametrize("x", [-0.01, 1.01])
def test_a_bounded_support_stays_bounded(distribution, x):
    with pytest.raises(ValueError, match=OUTSIDE):
        separable_eig(product, weight=distribution).eigenfunctions(x)


@pytest.mark.parametrize("distribution", [stats.uniform(0, 2), chaospy.Uniform(0, 2)])
@pytest.mark.parametrize(("domain", "mass"), [((0, 1), 0.5), ((-5, 1), 0.5), ((-np.inf, 70), 1)])
def test_a_density_is_not_renormalised_on_another_domain(distribution, domain, mass):
    assert_near(separable_eig(lambda x, y: 1, domain, distribution).eigenvalues, [mass])


def test_a_chaospy_weight_neither_logs_nor_changes_the_logging(caplog):
    root = logging.getLogger()
    with caplog.at_level(logging.INFO):
        before = list(root.handlers), root.level
        separable_eig(product, weight=chaospy.Gamma(2))
        assert (root.handlers, root.level) == before
    assert not caplog.records


@pytest.mark.parametrize(
    "distribution",
    [stats.poisson(3), stats.binom(4, 0.5), chaospy.Binomial(4, 0.5), chaospy.DiscreteUniform(0, 3)]
    + ([stats.Binomial(n=4, p=0.5)] if hasattr(stats, "Binomial") else []),
)
def test_a_discrete_distribution_on_an_interval_is_refused_with_the_cure(distribution):
    with pytest.raises(ValueError, match=r"weight is a discrete.*Nodes"):
        separable_eig(product, UNIT, distribution)


@pytest.mark.parametrize(
    ("distribution", "kind", "cause"),
    [
        (stats.norm(0, -1), ValueError, "valid scalar parameters"),
        (stats.norm([0, 1]), ValueError, "valid scalar parameters"),
        (stats.gamma, TypeError, "lacks its parameters"),
        (stats.dirichlet([1, 2, 3]), TypeError, "of several variables"),
        (chaospy.Normal, TypeError, "is a class"),
        (chaospy.Iid(chaospy.Uniform(), 2), ValueError, "in 2 dimensions"),
    ]
    + ([(stats.Normal, TypeError, "is a class")] if hasattr(stats, "Normal") else []),
)
def test_what_is_not_one_distribution_on_a_line_is_refused(distribution, kind, cause):
    with pytest.raises(kind, match=f"^weight.*{cause}"):
        separable_eig(product, UNIT, distribution)


@every_task
@pytest.mark.parametrize(
    ("kernel", "domain", "weight", "place"),
    [
        (exp_xy, UNIT, lambda y: 1 / y, "0"),
        (exp_xy, UNIT, lambda y: (1 - y) ** -1.5, "1"),
        (exp_xy, UNIT, lambda y: 1 / abs(y - 0.3), r"0\.3"),
        (SeparableKernel([1], [1]), UNIT, lambda y: 1 / y, "0"),
        (lambda x, y: 1 + 0 * x, (0, np.inf), lambda y: 1 / (1 + y), "inf"),
        (SeparableKernel([abs], [abs]), (-np.inf, np.inf), lambda y: 1 / (1 + y**2), "-?inf"),
    ],
)
def test_a_weight_that_makes_the_integral_diverge_is_refused(task, kernel, domain, weight, place):
    with pytest.raises(ValueError, match=f"weight diverges at y = {place}"):
        task(kernel, domain, weight)
