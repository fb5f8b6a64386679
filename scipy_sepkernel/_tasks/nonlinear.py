"""Nonlinear and integro-differential equations: the arguments, and the result.

The method is in `_adapt/nonlinear`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._adapt.loop import Outcome
from .._adapt.nonlinear.attempt import Attempts, Solution
from .._adapt.nonlinear.equations import Statement
from .._geometry.space import Space
from .._inputs.callables import Stack
from .._inputs.callbacks import Callbacks, TurnsComplex, UsesX
from .._inputs.functions import as_batch
from .._inputs.measure import Measure
from .._inputs.validate import as_numbers
from .._results.functions import FunctionArray
from .._results.nonlinear import NonlinearResult
from .._status import Status, quiet, warn
from .._typing import Array, Function
from .nonlinear_features import first_operator
from .operator import as_problem
from .problem import Problem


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
    given = _Given(fun, integrand, constraints, guess, p, None, is_differential=False)
    return _solve(problem, given, "u = fun(x, u, v)")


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
    guess = u0 if guess is None else guess
    given = _Given(fun, integrand, bc, guess, p, u0, is_differential=True)
    return _solve(problem, given, "u' = fun(x, u, v)")


@dataclass(frozen=True)
class _Given:
    """The user's arguments. `conditions` is `bc` or `constraints`."""

    fun: Any
    integrand: Any
    conditions: Any
    guess: Any
    p: Any
    u0: Any
    is_differential: bool


def _solve(problem: Problem, given: _Given, title: str) -> NonlinearResult:
    measure = (problem.measure.components or [problem.measure])[0]
    guesses, shape = as_batch(given.guess, "guess", measure)
    p = None if given.p is None else as_numbers(given.p, "p").ravel()
    callbacks = Callbacks(
        given.fun,
        given.integrand,
        given.conditions,
        shape,
        problem.blocks,
        p if p is None else len(p),
    )
    while True:
        try:
            statement = _statement(problem, measure, given, callbacks, guesses, p)
            first = first_operator(problem, measure, statement)
            if np.iscomplexobj(first.matrix @ np.ones((first.space.size, 1))):
                callbacks.as_real(np.zeros(1, complex))
            attempts = Attempts(statement, problem.tolerance, problem.budget)
            outcome = problem.adapt(first, attempts, lambda _: 0.0, lambda found: found.scale)
            break
        except TurnsComplex:
            callbacks.is_complex = True
        except UsesX:
            callbacks.uses_x = True
    found = outcome.attempt
    status, message = _verdict(outcome, problem)
    warn(status, message)
    return NonlinearResult(
        sol=_as_functions(callbacks, found.equations.grid.space, found.unknowns.u),
        p=None if p is None else callbacks.as_given(found.unknowns.p).copy(),
        nit=attempts.iterations,
        status=int(status),
        error=found.error,
        message=message,
        nfev=problem.nfev,
        size=found.order,
        _equation=title,
    )


def _statement(
    problem: Problem,
    measure: Measure,
    given: _Given,
    callbacks: Callbacks,
    guesses: Sequence[Function],
    p: Array | None,
) -> Statement:
    def guess(x: Array) -> Array:
        return callbacks.as_real(Stack(list(guesses))(x))

    def constraints(space: Space, u: Array, p: Array) -> Array:
        return callbacks.constraints(_as_functions(callbacks, space, u), p)

    constants, (x, y) = callbacks.as_real(np.zeros(0) if p is None else p), measure.probes
    callbacks.try_out(x, y, guess(y), constants)
    statement = partial(Statement, callbacks, problem.blocks, guess, constants)
    if not given.is_differential:
        return statement(constraints=None if given.conditions is None else constraints)
    u0 = None if given.u0 is None else callbacks.as_real(as_numbers(given.u0, "u0").ravel())
    return statement(is_differential=True, u0=u0)


def _as_functions(callbacks: Callbacks, space: Space, u: Array) -> FunctionArray:
    return FunctionArray(space, callbacks.as_given(u).reshape(len(u), *callbacks.shape).copy())


def _verdict(outcome: Outcome[Solution], problem: Problem) -> tuple[Status, str]:
    found = outcome.attempt
    if not found.is_root:
        return Status.NO_CONVERGENCE, (
            "Newton's method did not converge from this guess. There may be no solution; or try a "
            "better guess, such as the solution for a nearby parameter."
        )
    if outcome.status != Status.CONVERGED:
        target = problem.tolerance.target(found.scale)
        text = f"The error {found.error:.1e} is above the goal {target:.1e}: {outcome.reason}"
    elif not found.unknowns.u.any():
        text = "Converged to u = 0. If there is another solution, it needs a larger guess."
    else:
        text = "Converged."
    if found.unbounded:
        text += " The solution is unbounded, so error is an L2 norm."
    return outcome.status, text
