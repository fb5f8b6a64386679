"""Fill the holes of a function, where it is NaN or inf, by stepping off them.

A formula such as sin(x - y) / (x - y) or log|x - y| fails on isolated points and lines. These
have no measure, so under an integral any nearby value will do, and no error estimate is needed.
Where the value itself counts, `limits` finds it instead.

The value at a hole x is taken to be sum(weight * f(x + step)) over the terms of a rule. Rules are
tried in turn, each on the holes that those before it left. What a step means, and how it stays in
the domain, is up to the caller. A hole that no rule fills lies in a whole region of NaN or inf.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._typing import Array, Function

StepRule = Mapping[float, float]
"""The weight of the sample at each step."""

# The mean of the two sides, which errs by O(step**2); failing that, the side that is finite.
EITHER_SIDE: tuple[StepRule, ...] = ({-1: 0.5, 1: 0.5}, {-1: 1.0}, {1: 1.0})


def cubic_rule(step: float) -> StepRule:
    """Return the rule that interpolates two samples on each side, and errs by O(step**4)."""
    return {-2 * step: -1 / 6, -step: 4 / 6, step: 4 / 6, 2 * step: -1 / 6}


def step_off(
    values: Array,
    holes: Array,
    points: Sequence[Array],
    displaced: Callable[..., Array],
    rules: Sequence[StepRule],
) -> tuple[Array, Array]:
    """Return a copy of `values` with its `holes` filled, and the mask of those that remain.

    The mask `holes` has the shape of a set of points. `values` has that shape, or one more axis
    for several functions; its finite entries are kept. `points` holds the function's arguments,
    each of that shape or with one more axis for coordinates. ``displaced(step, *points)`` gives
    the values one `step` from a flat list of such points.
    """
    values, holes = np.array(values), holes.copy()
    samples: dict[float, Array] = {}  # at the remaining holes, for rules that share a step
    for rule in rules:
        if not holes.any():
            break
        at_holes = [p[holes] for p in points]
        with np.errstate(all="ignore"):
            samples |= {step: displaced(step, *at_holes) for step in rule if step not in samples}
            estimate = sum(weight * samples[step] for step, weight in rule.items())
        filled = np.where(np.isfinite(values[holes]), values[holes], estimate)
        values = values.astype(filled.dtype, copy=False)
        values[holes] = filled
        remains = ~np.isfinite(filled).reshape(len(filled), -1).all(axis=1)
        holes[holes] = remains
        samples = {step: sample[remains] for step, sample in samples.items()}
    return values, holes


def step_inward(
    values: Array,
    function: Function,
    points: Sequence[Array],
    inward: Callable[[Array, float], Array],
    rules: Sequence[StepRule],
    cure: str,
) -> Array:
    """Return the `values` of `function` at points of several coordinates, all finite, or raise.

    The `points` broadcast to a shape (..., d). The values have shape (...), or (..., m).
    ``inward(x, step)`` moves points into the domain, and `cure` says how to make that smaller.
    """
    if np.isfinite(values).all():
        return values

    def displaced(step: float, *points: Array) -> Array:
        # Only the last argument moves, so that a pair of points leaves the diagonal.
        return np.asarray(function(*points[:-1], inward(points[-1], step)))

    points = np.broadcast_arrays(*points)
    holes = np.asarray(~np.isfinite(values).reshape(*points[0].shape[:-1], -1).all(axis=-1))
    values, holes = step_off(values, holes, points, displaced, rules)
    if not holes.any():
        return values
    where = [p[holes][0] for p in points]
    if hasattr(function, "refuse"):
        function.refuse(*where)
    raise ValueError(
        f"p, q or weight is NaN or inf on a whole region near {where[-1].tolist()}; make it "
        f"finite there (np.where helps) or {cure}."
    )
