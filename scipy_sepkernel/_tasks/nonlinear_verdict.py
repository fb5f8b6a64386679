"""The status and the message of a nonlinear or integro-differential equation."""

from .._adapt.loop import Outcome
from .._adapt.nonlinear.attempt import Solution
from .._status import Status
from .problem import Problem


def verdict(outcome: Outcome[Solution], problem: Problem) -> tuple[Status, str]:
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
