"""The integrals of K(x, ·) w against the basis of a box, for points x of another domain.

Each point climbs a ladder of tensor rules until two in a row agree, and keeps the finer. A point in
or near the box has rules that are split at it, or at the nearest point of the box, and that crowd
towards there (see `rows`). For a point far off, Gauss's own rules do.

Shapes: N points x, n nodes, d dimensions.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._inputs.budget import Budget
from ..._kernels.kernel import CallableKernel
from ..._linalg.matrices import Dense
from ..._typing import EPS, Array
from ..general_block import anchors_of
from ..site import Rows
from .calibration import is_affordable
from .grid import BoxGrid
from .rows import Integrator, points_per_target
from .rules import FINE_MARGIN, MARGIN, SplitRule
from .sampling import finite_from_outside
from .setting import MOST_DENSE_DIMENSION

# The first rules. This crowding makes 1/r as smooth as a cusp. Towards the faces it serves a
# domain of fewer dimensions that lies on one.
_PLAIN, _CROWDED, _CROWDED_AT_FACES = SplitRule(2), SplitRule(6, 4), SplitRule(6, 4, 3)
# A point is far off from this share of the longest side on.
_FAR = 1 / 4
# Each rule of a ladder has this many times the points of the last, along each axis.
_GROWTH = 1.3
# At a kink that growth only about halves the error, so the finer rule's is as large as the change.
_MARGIN = 2.0


def point_rows(
    kernel: CallableKernel, grid: BoxGrid, x: Array, rtol: float, budget: Budget
) -> Rows:
    """Return `Site.rows` for a grid on a box."""
    box, axes = grid.weight.box, grid.axes
    integrator = Integrator(partial(finite_from_outside, kernel, box), grid.weight)
    anchors = anchors_of(x, len(axes))
    splits, is_alike = anchors.clip(box.lower, box.upper), x.shape[1:] == box.point_shape
    is_far = abs(anchors - splits).max(axis=1) > _FAR * (box.upper - box.lower).max()
    is_far = is_far & is_alike | (len(axes) > MOST_DENSE_DIMENSION)
    splits[is_far] = box.lower

    def by_rule(index: Array, rule: SplitRule) -> Array:
        budget.charge_values(kernel.cost * len(index) * points_per_target(axes, rule))
        return integrator.scattered_rows(axes, x[index], splits[index], rule)

    ladders = [(np.flatnonzero(is_far), _PLAIN)]
    ladders.append((np.flatnonzero(~is_far), _CROWDED if is_alike else _CROWDED_AT_FACES))
    ladders = [(index, rule) for index, rule in ladders if len(index)]
    first = np.concatenate([by_rule(*ladder) for ladder in ladders])
    rows = first[np.argsort(np.concatenate([index for index, _ in ladders]))]
    errors = np.zeros(len(x))
    for index, rule in ladders:
        while len(index):
            rule = _next(rule)
            finer = by_rule(index, rule)
            errors[index] = _MARGIN * abs(finer - rows[index]).sum(axis=1)
            rows = rows.astype(np.result_type(rows, finer), copy=False)
            rows[index] = finer
            index = index[errors[index] > rtol * abs(rows).sum(axis=1).max()]
            values = kernel.cost * len(index) * points_per_target(axes, _next(rule))
            if values > budget.values_left or not is_affordable(axes, _next(rule), kernel.cost):
                break
    of_terms = grid.space.stored_weight.error + math.sqrt(grid.size) * EPS
    return Rows(Dense(rows), errors + of_terms * abs(rows).sum(axis=1))


def _next(rule: SplitRule) -> SplitRule:
    """Return the next rule of a ladder, which also samples a singular weight in another way."""
    margin = FINE_MARGIN if rule.margin == MARGIN else MARGIN
    return replace(rule, density=_GROWTH * rule.density, margin=margin)
