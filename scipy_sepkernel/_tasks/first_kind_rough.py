"""T f = g for a kernel that is rough on the diagonal: the course of a solve, and its verdict."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._adapt.first_kind.attempt import Conditions, attempt
from .._adapt.first_kind.refine import Refined, refine
from .._inputs.tolerance import Tolerance
from .._results.base import shaped
from .._results.functions import FunctionArray
from .._results.solve import FredholmResult
from .._results.systems import by_components
from .._status import Status, warn
from .._typing import Function
from .problem import Problem

# Inverting T magnifies the errors of g and of the quadrature, so both are planned for this rtol.
_PLANNED = Tolerance(1e-12)


def solve_rough(
    problem: Problem,
    functions: Sequence[Function],
    shape: tuple[int, ...],
    bounded: str | None = None,
    conditions: Conditions | None = None,
) -> FredholmResult:
    """Solve for the `functions`, warn if need be, and return the results in this `shape`."""
    first = replace(problem, tolerance=_PLANNED).first_operator(functions)
    trial = problem.discretization.trial_space(first.grid, bounded)
    solve = partial(
        attempt, functions=functions, tolerance=problem.tolerance, conditions=conditions
    )
    outcome = refine(first, trial, solve, problem.budget)
    fit = outcome.fit
    status = np.where(fit.finished, Status.CONVERGED, outcome.status)
    message = _message(outcome)
    warn(status.min(), message)
    space = fit.trial.fine.space
    result = FredholmResult(
        sol=FunctionArray(space, fit.values.reshape(-1, *shape)),
        cond=shaped(np.full(len(status), fit.cond), shape),
        nullity=shaped(np.zeros(len(status), int), shape),
        status=shaped(status, shape),
        error=shaped(fit.error, shape),
        message=message,
        nfev=problem.nfev,
        size=len(fit.trial.low),
        _equation="T f = g",
        _null=FunctionArray(space, fit.values[:, :0]),
    )
    return by_components(result)


def _message(outcome: Refined) -> str:
    """Return the message of the first equation that has failed, if any."""
    fit, text = outcome.fit, "Converged."
    if not fit.finished.all():
        i = int(fit.finished.argmin())
        reason = outcome.limit or "inverting T magnifies rounding errors too much"
        text = f"The error {fit.error[i]:.1e} is above the goal {fit.target[i]:.1e}: {reason}."
    if fit.unbounded.any():
        text += " The solution is unbounded, so error is an L2 norm."
    return text
