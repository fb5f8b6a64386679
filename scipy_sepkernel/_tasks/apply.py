"""T f for given functions f."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._adapt.loop import Outcome, find_trouble, refine
from .._adapt.norms import Sizes, sampled
from .._geometry.contracts import Builder, Reduction, Trouble
from .._inputs.callables import Constant
from .._inputs.validate import Goal
from .._results.functions import FunctionArray
from .._typing import Array, Function


@dataclass(frozen=True)
class _Image:
    source: Array
    values: Array
    error: Array
    converged: bool
    trouble: Trouble | None


def image(
    builder: Builder, functions: Sequence[Function], goal: Goal, count: int = 0
) -> tuple[FunctionArray, Outcome[_Image]]:
    """Return T f for each of `functions`, and how the refinement ended.

    `count` is as for `Builder.start`.
    """

    def attempt(reduction: Reduction) -> _Image:
        source, at_checks = sampled(reduction, functions)
        values, exact = reduction.matrix @ source, reduction.image(source)
        sizes = Sizes(reduction, values)
        residual, doubt = abs(exact - reduction.interpolate(values)), reduction.doubt(source)
        # What the nodes miss of f reaches T f through the kernel.
        missed = abs(at_checks - reduction.interpolate(source))
        spread = sizes.through_kernel(missed)
        # T f may cancel to nothing; its accuracy is then relative to what went in.
        scale = np.maximum(sizes.at_checks(exact), 1e-3 * sizes.through_kernel(abs(at_checks)))
        error, target = sizes.at_checks(residual + doubt) + spread, goal.target(scale)
        if (error <= target).all():
            return _Image(source, values, error, True, None)
        with np.errstate(all="ignore"):
            effect = np.nan_to_num(spread / missed.max(axis=0), posinf=0.0)
            gain = sizes.shares() / target
        terms = np.maximum(abs(exact), sizes.usual(scale)) + abs(at_checks).max(axis=0) * effect
        trouble = find_trouble(reduction, source, residual + missed * effect, doubt, terms, gain)
        return _Image(source, values, error, False, trouble)

    outcome = refine(builder.start(goal, functions, count), attempt, goal, price=0.1)
    reduction, last = outcome.reduction, outcome.attempt
    return FunctionArray(reduction.space, last.values, reduction.extension(last.source)), outcome


def double_integral(builder: Builder, goal: Goal) -> tuple[complex, float]:
    """Return the integral of the builder's kernel over both variables, and its error."""
    one = Constant(1.0, builder.measure.domain.point_shape)
    function, outcome = image(builder, [one], goal)
    space, last = outcome.reduction.space, outcome.attempt
    total = complex(function.integral()[0])
    # An error spreads as the function itself does.
    size = float(abs(space.weights) @ abs(last.values[:, 0]))
    scale = float(Sizes(outcome.reduction, last.values).at_nodes(last.values)[0])
    return total, size * float(last.error[0]) / scale if scale else 0.0
