"""The value that a function should have had at a node where it computes 0/0.

A node has a weight of its own, so the value there counts in full, and stepping off it (see
`holes`) would not do. The function is sampled on a line through the node, at steps that shrink
towards it, and the mean of the two sides is extrapolated to the step 0. A mean hides a jump or an
odd pole, and one line hides a dependence on direction. So a second limit, from one side and if
possible along another line, must agree with the first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, Function
from .extrapolation import extrapolate, shrinking_steps

# Steps towards the point, from a quarter of the cloud's width down to about 1e-9 of it.
_STEPS = shrinking_steps(0.25, 32)
# An extrapolation that settles no better than this has found no limit.
_SETTLED = 1e-9
# The two ways to the point must agree this well; the one-sided way is the less accurate.
_AGREEMENT = 1e-6
# A limit whose error is passed on to no estimate must be this close to rounding.
_EXACT = 1e-11
# Points handled at once, so that the tables of extrapolations stay in the cache.
_CHUNK = 512


def limits(
    function: Callable[[Array, Array], Array], points: Array, nodes: Array
) -> tuple[Array, Array]:
    """Return the limit of ``function(x, y)`` as y tends to each x of `points`, and its error.

    `points` has shape (n,) or (n, d), and the `nodes` give the scale of lengths. From the first
    point with no finite limit on, limits may be NaN.
    """
    width = float(np.ptp(nodes, axis=0).max()) or float(abs(nodes).max()) or 1.0
    values, errors = [], []
    for start in range(0, len(points), _CHUNK):
        with np.errstate(all="ignore"):
            value, error = _limits_at(function, points[start : start + _CHUNK], width)
        values.append(value)
        errors.append(error)
        if np.isnan(value).any():
            break
    missing = np.full(len(points) - sum(map(len, values)), np.nan)
    return np.concatenate([*values, missing]), np.concatenate([*errors, missing])


def finite_values(function: Function, nodes: Array, name: str) -> Array:
    """Return `function` at the n nodes, with any removable 0/0 filled, or raise.

    The values have shape (n,), or (n, m) if `function` is m functions side by side.
    """
    values: Array = function(nodes)
    if values.ndim == 2:
        for j in np.flatnonzero(~np.isfinite(values).all(axis=0)):
            values[:, j] = finite_values(partial(_column, function, int(j)), nodes, name)
        return values
    holes = np.flatnonzero(~np.isfinite(values))
    if not len(holes):
        return values
    filled, errors = limits(lambda _, y: function(y), nodes[holes], nodes)
    sizes = abs(np.concatenate([values[np.isfinite(values)], filled[np.isfinite(filled)]]))
    failed = ~(errors <= _EXACT * sizes.max(initial=0.0))
    if failed.any():
        raise ValueError(
            f"{name} is NaN or inf at the node {nodes[holes[failed.argmax()]].tolist()}, and no "
            "limit was found there; make it finite (np.where helps) or move the node."
        )
    values = values.astype(np.result_type(values, filled))
    values[holes] = filled
    return values


def _column(functions: Function, j: int, x: Array) -> Any:
    """Return the values of function `j` of several side by side."""
    return functions(x)[..., j]


def _limits_at(
    function: Callable[[Array, Array], Array], x: Array, width: float
) -> tuple[Array, Array]:
    """Return the limits at the points `x` and their errors; both are NaN where there is none."""

    def along(direction: Array) -> Array:
        """Return the values at each step in this direction, of shape (steps, points)."""
        return function(x[None], x + np.multiply.outer(width * _STEPS, direction)[:, None])

    first, second = _directions(x.shape[1:])
    ahead, behind = along(first), along(-first)
    # At the edge of its domain a function may exist on one side only.
    one_side = np.where(np.isfinite(ahead[-1]), ahead, behind)
    two_sided = np.isfinite(ahead[-1]) & np.isfinite(behind[-1])
    mean = np.where(two_sided, (ahead + behind) / 2, one_side)
    other_way = one_side
    if x.ndim > 1:
        across = along(second)
        other_way = np.where(np.isfinite(across[-1]), across, one_side)

    magnitude = np.maximum(abs(x).reshape(len(x), -1).max(axis=1) / width, 1.0)
    limit = extrapolate(mean, _STEPS, magnitude, _SETTLED)
    check = extrapolate(other_way, _STEPS, magnitude, _AGREEMENT / 10)
    agree = abs(limit.value - check.value) <= _AGREEMENT * np.maximum(limit.scale, check.scale)
    return np.where(agree, limit.value, np.nan), np.where(agree, limit.error, np.nan)


def _directions(point_shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return two unit vectors that lie along no axis or diagonal; on a line, both are 1."""
    if not point_shape:
        return np.ones(()), np.ones(())
    counts = np.arange(1.0, point_shape[0] + 1)
    first, second = np.cos(counts), np.sqrt(counts)
    return first / np.linalg.norm(first), second / np.linalg.norm(second)
