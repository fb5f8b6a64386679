"""Data that no f fits, and solutions that may not be the only ones.

Some misfits show in g itself, and are set aside before any work is spent on them. The others show
in the attempts, which pile up at a point.
"""

from collections.abc import Sequence

from .._adapt.first_kind.deltas import delta_place
from .._adapt.first_kind.refine import Refined
from .._status import Status
from .._typing import Array, Function
from .problem import Problem

_CURE = "For a best fit to measured data, use tikhonov."


class Screening:
    """What is known against each of the right-hand sides."""

    def __init__(self, problem: Problem, functions: Sequence[Function]) -> None:
        self._problem = problem
        found = (problem.discretization.misfit(g, problem.tolerance) for g in functions)
        self.messages = {
            i: f"There is no solution: {reason}. {_CURE}" for i, reason in enumerate(found) if reason
        }
        """The messages of the equations that have failed for a reason that is known here."""
        self.functions = [
            problem.measure.function(0.0, "g") if i in self.messages else g
            for i, g in enumerate(functions)
        ]
        """The functions to solve for, with 0 for each that no f fits."""

    def revised(self, status: Array, outcome: Refined) -> Array:
        """Return the `status` of each equation in the light of this, and add to `messages`."""
        status, doubt = status.copy(), self._problem.discretization.degenerate_place
        for i in range(len(status)):
            if i in self.messages:
                status[i] = Status.NO_ANSWER
            elif doubt and status[i] != Status.RESONANT:
                status[i] = Status.ROUNDING
                self.messages[i] = (
                    f"The kernel passes through 0 on the diagonal {doubt}, so beyond that point f "
                    "may not exist, or not be unique. End the domain before it, or use tikhonov."
                )
            elif status[i] < Status.NO_ANSWER and (place := delta_place(outcome.history, i)):
                status[i] = Status.NO_ANSWER
                self.messages[i] = (
                    f"There is no solution: f would have to hold a delta function, or a like "
                    f"singularity, {place}. There g is rougher than T f can be, or breaks a "
                    f"boundary condition that every T f meets. {_CURE}"
                )
        return status
