"""Integrals: their values, their conditions, and the ways they fail."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp
from scipy.integrate import quad
from sympy import Lambda, Rational, cos, cosh, exp, log, oo, pi, sin, sinh

from scipy_sepkernel.symbolic import fredholm_det

x, y, a = sp.symbols("x y a")
n = sp.Symbol("n", integer=True, positive=True)


def integral(f, domain, **options):
    """With K = 1, det(I - T) is 1 minus the integral of the weight."""
    result = fredholm_det(1, domain, Lambda(x, f), **options)
    return 1 - result.det, result.conditions


@pytest.mark.parametrize(
    ("f", "domain"),
    [
        (x**3 * exp(-x) * cos(2 * x), (0, oo)),
        (x * exp(2 * x) * sin(x) ** 3, (-oo, 1)),
        (x * cosh(x) * sinh(2 * x) * cos(pi * x), (-1, 2)),
        (x * sp.Heaviside(x - Rational(1, 2)), (0, 1)),
        (exp(sp.I * x) * cos(x), (0, 1)),
        # The terms diverge, and SymPy goes polar.
        pytest.param((exp(-x) - exp(-2 * x)) / x, (0, oo), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_closed_form_agrees_with_quadrature(f, domain):
    expected, _ = quad(sp.lambdify(x, f), *map(float, domain), complex_func=True)
    assert complex(integral(f, domain)[0]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("f", "domain", "good", "value", "bad"),
    [
        (exp(a * x), (0, 1), 1, sp.E - 1, 0),
        (exp(-a * x), (0, oo), 2, Rational(1, 2), -2),
        (x**a, (0, 1), 1, Rational(1, 2), -2),
        ((1 - x) ** a, (0, 1), 1, Rational(1, 2), -2),
        (1 / (x + a), (0, 1), 1, log(2), Rational(-1, 2)),
        (sin(x) * sin(n * x), (0, pi), 2, 0, 1),
        (x, (0, a), 2, 2, -2),
    ],
    ids=str,
)
def test_conditions_exclude_the_parameters_at_which_the_formula_fails(f, domain, good, value, bad):
    formula, conditions = integral(f, domain)
    assert formula.subs({a: good, n: good}) == value
    assert conditions.subs({a: good, n: good}) == sp.true
    assert conditions.subs({a: bad, n: bad}) == sp.false


@pytest.mark.parametrize(
    ("f", "domain", "reason"),
    [
        (x**x, (0, 1), "has no closed form"),
        (1 / x**2, (-1, 1), "does not converge"),
        (sin(x), (0, oo), "does not converge"),
    ],
    ids=str,
)
def test_failed_integral_is_shown(f, domain, reason):
    with pytest.raises(ValueError, match=re.escape(f"{sp.Integral(f, (x, *domain))} {reason}")):
        integral(f, domain)


@pytest.mark.parametrize(
    ("f", "domain", "value"),
    [
        (abs(sin(x)), (0, Rational(63, 10)), 5 - cos(Rational(63, 10))),
        (sp.sign(cos(x)), (0, 9), 3 * pi - 9),
        (sp.Max(sin(x), 0), (-4 * pi, 3 * pi), 8),
        (sp.Heaviside(sin(pi * x) - Rational(1, 2)), (0, 5), 2),
        (sp.Piecewise((1, sp.tan(x) > 0), (0, True)), (0, 3 * pi), 3 * pi / 2),
    ],
    ids=str,
)
def test_periodic_switch_counts_in_every_period(f, domain, value):
    assert sp.expand(integral(f, domain)[0] - value) == 0


@pytest.mark.parametrize(
    ("f", "domain"), [(abs(sin(x)), (0, a)), (sp.sign(cos(n * x)), (0, 1))], ids=str
)
def test_periodic_switch_with_an_unknown_number_of_periods_is_refused(f, domain):
    with pytest.raises(ValueError, match="cannot be listed"):
        integral(f, domain)


def test_formula_that_holds_in_the_first_period_only_is_refused(monkeypatch):
    root = sp.sqrt(3)
    first_period = Lambda(a, 2 * sp.atan(sp.tan(a / 2) / root) / root)
    monkeypatch.setattr(sp, "integrate", lambda _, limits: first_period(limits[2]))
    with pytest.raises(ValueError, match="quadrature contradicts"):
        integral(1 / (2 + cos(x)), (0, a))


@pytest.mark.parametrize("k", [0, 2, -4])
def test_formula_is_finite_wherever_the_conditions_hold(k):
    formula, conditions = integral(cos(x) * cos(a * x), (0, pi))
    assert conditions.subs(a, k) == sp.true
    assert formula.subs(a, k) == 0


def test_wrong_value_from_sympy_is_refused(monkeypatch):
    monkeypatch.setattr(sp, "integrate", lambda *_: Rational(7, 10))
    with pytest.raises(ValueError, match="quadrature contradicts"):
        integral(1 / (1 + x), (0, 1))


def test_endless_integral_is_interrupted_and_shown_in_any_thread(monkeypatch):
    def endless(*_):
        while True:
            threading.Event().wait(0.01)

    monkeypatch.setattr(sp, "integrate", endless)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(integral, x**x, (0, 1), timeout=0.5)
        with pytest.raises(TimeoutError, match=re.escape("not finished Integral(x**x, (x, 0, 1))")):
            future.result()


def test_a_pole_that_a_symbolic_end_may_pass_shows_in_the_conditions():
    end = sp.Symbol("b", positive=True)
    result = fredholm_det(lambda x, y: 1 / sp.cos(y) ** 2, (0, end))
    assert sp.simplify(result.det - (1 - sp.tan(end))) == 0
    assert result.conditions.has(sp.cos)
    assert result.conditions.subs(end, 2) != sp.true
