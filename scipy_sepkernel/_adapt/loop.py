"""The one convergence loop: refine until the quantity asked for is right."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._geometry.contracts import LimitReached, Reduction, Trouble
from .._inputs.validate import DEFAULT_MAX_SIZE, Goal
from .._status import Status
from .._typing import EPS, Array

# Dense algebra, over all steps, may cost this many factorisations of the largest matrix.
_EFFORT = 3
_MOST_STEPS = 80
# A relative residual this small that outlasts a doubling of the nodes is noise in the samples.
_NOISE = 1e-11
# Interpolation to the ends of a panel magnifies rounding about this much.
_ROUNDING = 24 * EPS


class Attempt(Protocol):
    """An answer from one reduction."""

    @property
    def converged(self) -> bool: ...

    @property
    def trouble(self) -> Trouble | None:
        """Where to refine; None if no refinement could help."""


A = TypeVar("A", bound=Attempt)


@dataclass(frozen=True)
class Outcome(Generic[A]):
    """The last attempt, and why there was no further one."""

    attempt: A
    reduction: Reduction
    status: Status
    reason: str = ""
    """What stopped it and where, for a message; empty if it converged."""


def refine(
    reduction: Reduction, attempt: Callable[[Reduction], A], goal: Goal, price: float = 1.0
) -> Outcome[A]:
    """Refine `reduction` until `attempt` converges; one attempt costs `price` factorisations."""
    budget = _EFFORT * float(max(goal.max_size, DEFAULT_MAX_SIZE)) ** 3
    best, best_size = math.inf, 0
    for step in range(_MOST_STEPS + 1):
        latest = attempt(reduction)
        if latest.converged:
            confirmed = reduction.confirmed()
            if confirmed is not reduction:
                reduction, latest = confirmed, attempt(confirmed)
            if latest.converged:
                return Outcome(latest, reduction, Status.CONVERGED)
        trouble = latest.trouble
        worst = math.inf if trouble is None else float(trouble.residual.max())
        if worst < best / 4:
            best, best_size = worst, reduction.space.size
        elif worst * goal.rtol < _NOISE and reduction.space.size > 2 * best_size + 100:
            break
        try:
            finer = None if trouble is None else reduction.refined(trouble, goal)
            budget -= price * float(finer.size if finer and not finer.discrete else 0) ** 3
            if budget < 0 or step == _MOST_STEPS:
                raise LimitReached("the work limit was reached")
        except LimitReached as limit:
            advice = (
                f"Raise rtol{' or max_size' * ('max_size' in str(limit))}, or give the places of "
                "narrow features in points. Noise and operators that are not compact end so too."
            )
            return Outcome(
                latest, reduction, Status.LIMIT, f"{limit}{_where(reduction, trouble)}. {advice}"
            )
        if finer is None:
            break
        reduction = finer
    reason = (
        "rounding errors, or noise in the callables, prevent the tolerance"
        f"{_where(reduction, trouble)}. Raise rtol or atol."
    )
    return Outcome(latest, reduction, Status.ROUNDING, reason)


def _where(reduction: Reduction, trouble: Trouble | None) -> str:
    if trouble is None or reduction.discrete or not np.isfinite(trouble.residual).all():
        return ""
    worst = int(np.maximum(trouble.residual, trouble.doubt).argmax())
    return f"; the trouble is worst {reduction.place(worst)}"


def find_trouble(
    reduction: Reduction, values: Array, residual: Array, doubt: Array, terms: Array, gain: Array
) -> Trouble:
    """Return where the `residual` and the `doubt` of functions with these `values` are too large.

    `gain` turns either into a share of the target. A residual that the doubt, or the rounding
    of `terms` of this size, could explain is no reason to refine.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        real = residual > _ROUNDING * terms + 2 * doubt
        shares = [
            np.nan_to_num(gain * part, posinf=1e300) for part in (2 * residual * real, 4 * doubt)
        ]
    peaks = np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
    return Trouble(shares[0].max(axis=1), shares[1].max(axis=1), (abs(values) / peaks).max(axis=1))


def merged(troubles: list[Trouble]) -> Trouble | None:
    """Return the worst of several troubles at each point."""
    if len(troubles) < 2:
        return troubles[0] if troubles else None
    fields = zip(*((t.residual, t.doubt, t.magnitude) for t in troubles), strict=True)
    return Trouble(*(np.max(field, axis=0) for field in fields))
