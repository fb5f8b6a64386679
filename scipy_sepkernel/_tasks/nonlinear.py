"""Nonlinear and integro-differential equations: the public functions.

The method is in `_adapt/nonlinear`.
"""

from typing import Any

from .._results.nonlinear import NonlinearResult
from .._status import quiet
from .nonlinear_arguments import Given
from .nonlinear_solve import solve
from .operator import as_problem


@quiet
def solve_nonlinear(
    kernel: Any,
    fun: Any,
    guess: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    integrand: Any = None,
    p: Any = None,
    constraints: Any = None,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> NonlinearResult:
    """Solve ``u(x) = fun(x, u(x), v(x))``, ``v(x) = ∫ K(x, y) integrand(x, y, u(y)) w(y) dy``."""
    options = args, points, rtol, atol, max_size
    problem = as_problem(kernel, domain, weight, *options, rectangular=True)
    given = Given(fun, integrand, constraints, guess, p, None, is_differential=False)
    return solve(problem, given, "u = fun(x, u, v)")


@quiet
def solve_ide(
    kernel: Any,
    fun: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    u0: Any = None,
    bc: Any = None,
    guess: Any = None,
    integrand: Any = None,
    p: Any = None,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> NonlinearResult:
    """Solve ``u'(x) = fun(x, u(x), v(x))``, ``v(x) = ∫ K(x, y) integrand(x, y, u(y)) w(y) dy``."""
    options = args, points, rtol, atol, max_size
    problem = as_problem(kernel, domain, weight, *options, rectangular=True)
    given = Given(fun, integrand, bc, guess, p, u0, is_differential=True)
    return solve(problem, given, "u' = fun(x, u, v)")
