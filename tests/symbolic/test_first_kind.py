"""Exact equations of the first kind, against solutions of least norm worked by hand."""

import pytest
import sympy as sp
from scipy.linalg import LinAlgWarning
from sympy import I, Lambda, cos, exp, oo, pi, sign, sin

from scipy_sepkernel import AccuracyWarning
from scipy_sepkernel.symbolic import solve_first_kind

x, y, a, b = sp.symbols("x y a b")


def solve(kernel, g, domain, weight=1):
    return solve_first_kind(Lambda((x, y), kernel), Lambda(x, g), domain, Lambda(x, weight))


@pytest.mark.parametrize(
    ("kernel", "g", "domain", "weight", "f"),
    [
        (x + y, x, (0, 1), 1, 4 - 6 * x),
        (sin(x + y), sin(x), (0, pi), 1, 2 * cos(x) / pi),
        (exp(I * (x - y)), exp(I * x), (0, 1), 1, exp(I * x)),
        (1 + x * y, x, (0, oo), exp(-x), x - 1),
        (1 + x * y, x, (-1, 1), x, 2 * x * sign(x)),
        (exp(x - y), exp(x), (0, oo), 1, 2 * exp(-x)),  # the paper's B diverges
        (0, 0, (0, 1), 1, 0),
    ],
)
def test_the_solution_has_the_least_norm(kernel, g, domain, weight, f):
    with pytest.warns(LinAlgWarning, match="least norm"):
        result = solve(kernel, g, domain, weight)
    assert (result.status, result.nullity, result.conditions) == (1, oo, True)
    assert sp.expand(result.sol(x) - f) == 0
    with pytest.raises(ValueError, match="too large to list"):
        result.nullspace()


def test_conditions_exclude_the_parameters_that_change_the_answer():
    with pytest.warns(LinAlgWarning):
        assert solve(1 + a * x * y, x, (0, 1)).conditions == sp.Ne(a, 0)
    with pytest.warns(AccuracyWarning, match=r"not in the range.*unless Eq\(a, 0\)"):
        result = solve(x * y, a + b * x, (0, 1))
    assert (result.status, result.sol(x), result.conditions) == (-1, sp.nan, sp.Ne(a, 0))
    with pytest.warns(AccuracyWarning, match="not in the range"):
        conditions = solve(exp(x) * y, exp(a * x), (0, 1)).conditions
    assert conditions.subs(a, 2)
    assert not conditions.subs(a, 1)


def test_what_cannot_be_decided_is_refused():
    with pytest.raises(ValueError, match="SymPy cannot prove it"):
        solve(abs(x) + x * y, sp.Max(x, 0), (-1, 1))
    with pytest.raises(ValueError, match=r"least norm needs.*does not converge"):
        solve(x * y, x, (0, oo))
