"""Refine a trial space until the solution of T f = g is right.

Unlike in an equation of the second kind, refinement magnifies rounding errors. So it stops once
they outweigh the truncation error, and the best attempt is returned, which may not be the last.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._geometry.operator import DiscreteOperator
from ..._geometry.trial import TrialSpace
from ..._inputs.budget import Budget, LimitReached
from ..._status import Status
from .attempt import Fit

# A QR factorisation of 2 N rows by N, with its Q and the products, in units of an LU of order N.
_QR_COST = 16.0
_MOST_STEPS = 12


class Refined(NamedTuple):
    """The best attempt, and why there was no better one."""

    fit: Fit
    status: Status
    limit: LimitReached | None = None
    history: tuple[Fit, ...] = ()
    """All the attempts, in order."""


def refine(
    first: DiscreteOperator,
    trial: TrialSpace,
    attempt: Callable[[TrialSpace, DiscreteOperator], Fit],
    budget: Budget,
) -> Refined:
    """Run `attempt` from `trial` onward; `first` is the square operator on which that was made."""
    fits = [attempt(trial, first.between(trial.fine, trial.coarse, budget))]
    try:
        while not (last := fits[-1]).finished.all():
            trial = last.trial.refined(last.excess)
            if trial is last.trial:
                return Refined(_best(fits), Status.ROUNDING, None, tuple(fits))
            if len(fits) > _MOST_STEPS:
                raise LimitReached("the work limit was reached")
            budget.require_size(len(trial.low))
            budget.require_values(0)
            budget.charge_algebra(_QR_COST * len(trial.low) ** 3)
            fits.append(attempt(trial, last.operator.between(trial.fine, trial.coarse, budget)))
    except LimitReached as limit:
        return Refined(_best(fits), Status.LIMIT, limit, tuple(fits))
    return Refined(fits[-1], Status.CONVERGED, None, tuple(fits))


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: (fit.error / fit.target).max())
