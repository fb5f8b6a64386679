"""Textbook equations, verified by substitution with SymPy's own integration."""

import pickle
from functools import cache

import pytest
import sympy as sp
from scipy.linalg import LinAlgWarning
from sympy import Lambda, Rational, cos, cosh, exp, log, oo, pi, sin, sqrt

from scipy_sepkernel import AccuracyWarning
from scipy_sepkernel.symbolic import fredholm2_separable, fredholm_det, solve_fredholm
from tests.causes import assert_failed

x, y, lam, a, b = sp.symbols("x y lam a b")
k = sp.Symbol("k", positive=True)


@cache
def integral(f, domain):
    return sp.integrate(f, (y, *domain))


def apply(kernel, u, domain, weight=1):
    total = 0
    for term in sp.Add.make_args(sp.expand(kernel * u * weight, trig=True, power_base=False)):
        constant, f = sp.factor(term).as_independent(y, as_Add=False)
        total += constant * integral(f, domain)
    return total


def vanishes(expr):
    return sp.cancel(sp.expand(sp.together(expr).as_numer_denom()[0].rewrite(exp))) == 0


# kernel, source, domain, weight in y, lam
REGULAR = [
    (x * y, exp(x), (0, 1), 1, 1),
    (x - y, 1, (0, 1), 1, lam),
    (1 - 3 * x * y, x**2, (0, 1), 1, lam),
    ((x + y) ** 2, x, (-1, 1), 1, sp.I),
    (sin(x + y), 1, (0, pi), 1, lam),
    (cos(x - y), x, (0, 1), 1, 2),
    (cos(x - y) ** 2, 1, (0, pi), 1, lam),
    (exp(x - y), x, (0, 1), 1, lam),
    (cosh(x) * y, 1, (-1, 2), 1, Rational(1, 2)),
    (1 / ((1 + x**2) * (1 + y**2)), 1, (-oo, oo), 1, lam),
    (log(x * y), 1, (0, 1), 1, 1),
    (sqrt(x * y), x, (0, 1), 1, lam),
    (exp(-k * (x + y)), 1, (0, oo), 1, lam),
    (x + y, x**2, (0, oo), exp(-y), lam),
    (1 + x * y, x**2, (0, 1), 1 / sqrt(y), 1),
    (x * y, 1, (-oo, oo), exp(-(y**2)), 1),
    (x + y, 1, (a, b), 1, 1),
    (a * x + y, b, (0, 1), 1, lam),
]
# kernel, source, domain, lam, nullity
RESONANT = [
    (x * y, 3 * x - 2, (0, 1), 3, 1),
    (1 - 3 * x * y, 0, (0, 1), 2, 1),
    (cos(x - y), x * (2 * pi - x) + 4 * cos(x), (0, 2 * pi), 1 / pi, 2),
    (sin(x + y), sin(x) - cos(x), (0, pi), 2 / pi, 1),
    (x + y, 6 * x**2 - 6 * x + 1, (0, 1), -6 + 4 * sqrt(3), 1),
    (x * y / k**3, 3 * x - 2 * k, (0, k), 3, 1),
]


@pytest.mark.parametrize(("kernel", "source", "domain", "weight", "value"), REGULAR, ids=str)
def test_solution_satisfies_the_equation(kernel, source, domain, weight, value):
    result = solve_fredholm(
        Lambda((x, y), kernel), Lambda(x, source), domain, Lambda(y, weight), lam=value
    )
    assert (result.status, result.nullity) == (0, 0)
    assert vanishes(result.sol(x) - source - value * apply(kernel, result.sol(y), domain, weight))


@pytest.mark.parametrize(("kernel", "source", "domain", "value", "nullity"), RESONANT, ids=str)
def test_resonance_gives_the_least_solution_and_the_null_space(
    kernel, source, domain, value, nullity
):
    with pytest.warns(LinAlgWarning, match="resonant: add any") as caught:
        result = solve_fredholm(Lambda((x, y), kernel), Lambda(x, source), domain, lam=value)
    assert caught[0].filename == __file__
    assert (result.success, result.status, result.nullity) == (True, 1, nullity)
    assert vanishes(result.sol(x) - source - value * apply(kernel, result.sol(y), domain))
    for f in result.nullspace():
        assert f(x) != 0
        assert vanishes(f(x) - value * apply(kernel, f(y), domain))
        assert vanishes(apply(f(y), result.sol(y), domain))


def test_solution_is_a_rational_function_of_lam_that_fails_at_its_poles():
    result = solve_fredholm(lambda x, y: x * y + y**2, lambda x: x, (0, 1), lam=lam)
    expected = ((72 - 24 * lam) * x + 18 * lam) / (72 - 48 * lam - lam**2)
    assert sp.cancel(result.sol(x) - expected) == 0
    assert result.fails_at == sp.FiniteSet(-24 + 18 * sqrt(2), -24 - 18 * sqrt(2))


def test_resonances_without_a_formula_are_described_by_their_equation():
    result = solve_fredholm(lambda x, y: (a + x * y) ** 2, 1, (0, 1), lam=lam)
    det = fredholm_det(lambda x, y: (a + x * y) ** 2, (0, 1), lam=result.fails_at.sym).det
    assert sp.expand(result.fails_at.condition.lhs - det) == 0


def test_unsolvable_resonance_says_which_sources_would_do():
    with pytest.warns(AccuracyWarning, match=r"no solution, unless Eq\(3\*a \+ 2\*b, 0\)"):
        result = solve_fredholm(lambda x, y: x * y, lambda x: a + b * x, (0, 1), lam=3)
    assert_failed(result, -1, "no solution, unless")
    assert result.sol(x) == sp.nan
    assert result.conditions.subs({a: -2, b: 3}) == sp.false


def test_resonance_hidden_by_an_identity_is_found():
    with pytest.warns(AccuracyWarning, match="has no solution"):
        result = solve_fredholm(log(6), 1, (0, 1), lam=1 / (log(2) + log(3)))
    assert_failed(result, -1, "has no solution")
    assert result.nullity == 1


@pytest.mark.parametrize("value", [1 + Rational(1, 10**200), sp.erf(30)])
def test_near_resonance_is_not_resonance(value):
    result = solve_fredholm(1, 1, (0, 1), lam=value)
    assert sp.cancel(result.sol(x) * (1 - value)) == 1


def test_resonant_solution_without_a_norm_says_so():
    with pytest.warns(LinAlgWarning, match="may not be the one of least norm"):
        result = solve_fredholm(lambda x, y: x * exp(-y), lambda x: 1 - x, (0, oo))
    assert sp.diff(result.sol(x) - 1, x) * x == result.sol(x) - 1


def test_the_two_solvers_meet_at_z_equal_to_one_over_lam():
    paper = fredholm2_separable(lambda x, y: x + y, lambda x: -x / lam, 1 / lam, (0, 1))
    textbook = solve_fredholm(lambda x, y: x + y, lambda x: x, (0, 1), lam=lam)
    assert sp.cancel(paper.sol(x) - textbook.sol(x)) == 0


@pytest.mark.parametrize(("kernel", "value"), [(0, lam), (lambda x, y: x * y, 0)])
def test_no_integral_term_returns_the_source_in_the_users_variable(kernel, value):
    result = solve_fredholm(kernel, lambda t: t, (0, 1), lam=value)
    assert (result.sol.expr, result.fails_at) == (x, sp.S.EmptySet)


def test_determinant_is_the_product_over_the_eigenvalues():
    det = fredholm_det(lambda x, y: cos(x - y), (0, 2 * pi), lam=lam).det
    assert sp.expand(det - (1 - pi * lam) ** 2) == 0
    result = fredholm_det(lambda x, y: x * y, (0, 1), lam=9)
    assert (result.det, result.sign, result.logabsdet) == (-2, -1, log(2))
    assert fredholm_det(lambda x, y: x * y, (0, 1), lam=3).logabsdet == -oo


def test_results_print_their_equation_render_as_latex_and_pickle():
    result = fredholm2_separable(lambda x, y: x**2, lambda x: x, lam, (0, 1), method="eig")
    assert "T f = z f + g" in repr(result)
    assert sp.latex(result.sol) in result._repr_latex_()
    assert r"\frac{1}{3}" in result.eig._repr_latex_()
    assert pickle.loads(pickle.dumps(result)) == result
