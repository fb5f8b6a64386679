"""Which panels of a box to refine, and how, from the residual at the check points."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Array
from .axis import Axes, Axis, GradedPanel, size
from .checks import Checks
from .plan import MOST_GRADE, MOST_ORDER

# The errors of the axes add up, so each must stay below this share of what is allowed.
SHARE = 0.3
# If the lines of nodes see less than this share of the worst residual, it lies between them.
_ON_LINES = 0.05
# A residual this much larger at a panel's ends than in its middle, at such an order, comes from
# a singularity at an end.
_AT_ENDS, _GRADING_ORDER = 10.0, 16
# The least and the most by which an order grows, and its growth when no axis is to blame.
_LEAST_GROWTH, _MOST_GROWTH, _USUAL_GROWTH = 1.15, 1.6, 1.3
# A determinant compares three grids or more, and all must fit.
SEQUENCE_GROWTH = 1.2
# A grid that grows by less than this cannot tell anything new.
_WORTHWHILE = 1.05


def enlarged(axes: Axes, growth: float = _USUAL_GROWTH) -> Axes:
    """Return the axes with every order raised."""
    return tuple(Axis(tuple(_scaled(p, growth) for p in a.panels)) for a in axes)


def excess_of(shares: Array, uniform: bool) -> float:
    """Return by how much a largest error, or else an L2 error, passes what is allowed."""
    worst = float(shares.max())
    if uniform or not 0 < worst < math.inf:
        return worst
    return worst * math.sqrt(np.mean((shares / worst) ** 2))


def grown(checks: Checks, residual: Array, tolerance: float, uniform: bool) -> Axes:
    """Return the axes with higher orders, and grades, where `residual` is above 1."""
    axes = checks.space.axes
    table, indices = residual.reshape(checks.shape), range(len(axes))

    def profile(i: int, on_lines: bool) -> Array:
        part = table[
            tuple(checks.lines(j) if on_lines and j != i else slice(None) for j in indices)
        ]
        return np.asarray(part.swapaxes(0, i).reshape(checks.shape[i], -1).max(axis=1, initial=0))

    worst, profiles = table.max(), [profile(i, True) for i in indices]
    if max(p.max() for p in profiles) < _ON_LINES * worst:
        profiles = [profile(i, False) for i in indices]
    factor = max(excess_of(residual, uniform), 1.0) / (max(p.max() for p in profiles) or 1.0)
    result = []
    for axis, x, excess in zip(axes, checks.coordinates, profiles, strict=True):
        owner = axis.owner(x)
        panels = (
            _grown(p, factor * excess[owner == j], tolerance) for j, p in enumerate(axis.panels)
        )
        result.append(Axis(tuple(panels)))
    return tuple(result)


def _grown(panel: GradedPanel, excess: Array, tolerance: float) -> GradedPanel:
    """Return a better panel; `excess` starts with the checks from one end to the other."""
    if excess.max() <= SHARE:
        return panel
    # The orders so far have bought the digits of the tolerance; those to come cost more.
    growth = 1 + 2 * math.log(excess.max() / SHARE) / -math.log(tolerance)
    n = panel.order
    at_ends = excess[[0, n]].max() > _AT_ENDS * excess[n // 4 : n - n // 4 + 1].max()
    if at_ends and n >= _GRADING_ORDER and panel.grade < MOST_GRADE and growth > _USUAL_GROWTH:
        return _scaled(replace(panel, grade=panel.grade + 1), _LEAST_GROWTH)
    return _scaled(panel, min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))


def _scaled(panel: GradedPanel, growth: float) -> GradedPanel:
    order = max(math.ceil(growth * panel.order), panel.order + 2)
    return replace(panel, order=min(order, MOST_ORDER))


def within(old: Axes, new: Axes, fits: Callable[[Axes], bool]) -> Axes | None:
    """Return as much of the step from `old` to `new` as fits, or None if that is too little."""
    for share in np.linspace(1, 0, 21):
        axes = tuple(_partway(a, b, share) for a, b in zip(old, new, strict=True))
        if fits(axes):
            whole_step = share == 1 and new != old
            return axes if whole_step or size(axes) > _WORTHWHILE * size(old) else None
    return None


def _partway(old: Axis, new: Axis, share: float) -> Axis:
    pairs = zip(old.panels, new.panels, strict=True)
    return new.with_orders([round(p.order + share * (q.order - p.order)) for p, q in pairs])
