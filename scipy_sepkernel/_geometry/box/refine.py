"""The next orders and grades of a box's panels, from the excess at the checks along each axis.

Panels are never split, since a cut runs through the whole box. Their orders grow instead. If the
error falls geometrically with the order, and n nodes have reached about rtol, then dividing it by
a further factor e takes n log(e) / log(1 / rtol) more. An error that sits at the ends of a panel
comes from a singularity there, and a higher grade (see `axis`) does more for it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Array
from .axis import Axes, Axis, GradedPanel, size
from .plan import MOST_GRADE, MOST_ORDER, WORTH_GRADING

# An excess below this needs no cure. The errors of the axes add up, and three such stay under 1.
SMALL_EXCESS = 0.3
# A residual this much larger at a panel's ends than in its middle comes from a singularity at an
# end. That of a smooth function is of about one size throughout.
_AT_ENDS = 10.0
# Bounds on the factor by which an order grows. A smaller step would not repay a new matrix, and a
# larger one would trust the forecast too far: in a cube it takes four times the nodes already.
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.6
# The growth when there is no forecast.
USUAL_GROWTH = 1.3
# The growth in a sequence to extrapolate from, of which three grids or more must fit.
SEQUENCE_GROWTH = 1.2
# A step that a limit has cut down to less than this growth in nodes cannot tell anything new.
_WORTHWHILE_GROWTH = 1.05


def enlarged(axes: Axes, growth: float) -> Axes:
    """Return the axes with every order raised by the factor `growth`."""
    return tuple(Axis(tuple(_raised(panel, growth) for panel in axis.panels)) for axis in axes)


def refined_axis(axis: Axis, checks: Array, excess: Array, rtol: float) -> Axis:
    """Return `axis` with better panels where the `excess` at its (c,) `checks` is not small."""
    owner = axis.owner(checks)
    return Axis(tuple(_refined(p, excess[owner == j], rtol) for j, p in enumerate(axis.panels)))


def _refined(panel: GradedPanel, excess: Array, rtol: float) -> GradedPanel:
    """Return a panel that should bring the `excess` down to `SMALL_EXCESS`.

    The first order + 1 entries of `excess` are at the Lobatto points, from end to end.
    """
    if excess.max() <= SMALL_EXCESS:
        return panel
    # Twice the geometric forecast, since convergence slows once a singularity dominates.
    growth = 1 + 2 * math.log(excess.max() / SMALL_EXCESS) / -math.log(rtol)
    n = panel.order
    singular_end = excess[[0, n]].max() > _AT_ENDS * excess[n // 4 : n - n // 4 + 1].max()
    may_grade = n >= WORTH_GRADING and panel.grade < MOST_GRADE
    if singular_end and may_grade and growth > USUAL_GROWTH:
        return _raised(replace(panel, grade=panel.grade + 1), _LEAST_GROWTH)
    return _raised(panel, min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))


def _raised(panel: GradedPanel, growth: float) -> GradedPanel:
    """Return `panel` with a higher order: by two at least, for an even or an odd function."""
    order = max(math.ceil(growth * panel.order), panel.order + 2)
    return replace(panel, order=min(order, MOST_ORDER))


def largest_step(old: Axes, new: Axes, fits: Callable[[Axes], bool]) -> Axes | None:
    """Return as much of the step from `old` to `new` as `fits`, or None if that is too little."""
    if new != old and fits(new):
        return new
    for share in np.linspace(1, 0, 21)[1:]:
        axes = tuple(_partway(a, b, share) for a, b in zip(old, new, strict=True))
        if fits(axes):
            return axes if size(axes) > _WORTHWHILE_GROWTH * size(old) else None
    return None


def _partway(old: Axis, new: Axis, share: float) -> Axis:
    """Return the panels of `new`, with orders this `share` of the way from those of `old`."""
    pairs = zip(old.panels, new.panels, strict=True)
    return new.with_orders([round(p.order + share * (q.order - p.order)) for p, q in pairs])
