"""T on a box as a dense matrix, for any kernel that split rules can integrate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs.validate import Goal
from ..._linalg.matrices import Dense
from ..._typing import Array
from ..contracts import LimitReached, Reduction, Trouble
from .axis import Axes, size
from .checks import Checks
from .grid import FEWEST_NODES, PLAN_SHARE, ROUNDING, OnGrid, Setting, at_rounding
from .plan import Profile, at_least, half_waves, planned, shrunk
from .refine import SHARE, excess_of, grown, within
from .rows import Integrator, affordable, next_extra, points_per_target
from .rules import PanelRule, SplitRule

# Kernel values that one task may use: about ten seconds' worth.
_MOST_WORK = 6e8
# The share of the tolerance that quadrature may take.
_QUADRATURE_SHARE = 0.03


@dataclass(frozen=True)
class _Request:
    """What a reduction is asked for, and what came before it."""

    least: SplitRule | None
    """The rule to start from."""
    accuracy: float
    """The relative error asked of the rule."""
    blind: bool
    """Whether the grid may be too coarse to hold a wanted mode at all."""
    spent: float = 0.0


class Split(OnGrid):
    """Collocation at the nodes, with each row from a rule that is split at its node."""

    def __init__(self, setting: Setting, checks: Checks, request: _Request) -> None:
        super().__init__(setting, checks)
        axes, self._integrator = self.space.axes, Integrator(setting.kernel, setting.weight)
        self._rule, self._error, scale = self._integrator.calibrated(
            axes, request.accuracy, request.least, setting.price
        )
        self._saturated = self._error > request.accuracy * scale
        spent = request.spent + _work(axes, self._rule, setting.price)
        self._request = replace(request, least=self._rule, spent=spent)
        self._rows = self._integrator.rows(axes, [axis.nodes for axis in axes], self._rule)
        self.matrix = Dense(self._rows)

    @cached_property
    def _check_rows(self) -> Array:
        return self._integrator.rows(self.space.axes, self._checks.coordinates, self._rule.finer())

    def image(self, values: Array) -> Array:
        image: Array = self._check_rows @ values
        return image

    def doubt(self, values: Array) -> Array:
        # Where a check is also a node, the two rules have computed the same integral.
        among_checks, among_nodes = self._checks.crossings()
        change = abs((self._check_rows[among_checks] - self._rows[among_nodes]) @ values)
        doubt = change.max(axis=0) + self._error * abs(values).max(axis=0)
        if self._request.blind:
            doubt += abs(self.image(values)).max(axis=0)
        return np.tile(doubt, (len(self.checks), 1))

    def refined(self, trouble: Trouble, goal: Goal) -> Reduction | None:
        if at_rounding(trouble, goal):
            return None
        setting, axes = self._setting, self.space.axes
        too_small = LimitReached(f"max_size={goal.max_size} was reached")
        if self._request.blind:
            raise too_small
        request = self._better_rule(excess_of(trouble.doubt, setting.uniform))
        if request is None or excess_of(trouble.residual, setting.uniform) > SHARE:
            wanted = grown(self._checks, trouble.residual, setting.tolerance, setting.uniform)
            larger = within(axes, wanted, lambda new: size(new) <= goal.max_size)
            if larger is None and request is None:
                raise too_small
            axes = larger or axes
        request = request or self._request
        if np.isinf(trouble.residual).all():  # the change between grids must show the rule's error
            accuracy = min(
                request.accuracy / 4, _QUADRATURE_SHARE * (goal.rtol or setting.tolerance)
            )
            request = replace(request, accuracy=max(accuracy, ROUNDING))
        if request.spent + _work(axes, request.least or self._rule, setting.price) > _MOST_WORK:
            raise LimitReached("the work limit was reached")
        return Split(setting, setting.checks(axes), request)

    def _better_rule(self, doubt: float) -> _Request | None:
        """Return the request for a finer rule, if one is needed and allowed."""
        if not SHARE < doubt < math.inf:
            return None
        rule = replace(self._rule, extra=next_extra(self._rule.extra))
        if not self._saturated and affordable(self.space.axes, rule, self._setting.price):
            accuracy = max(self._request.accuracy * SHARE / min(4 * doubt, 1e3), ROUNDING)
            return replace(self._request, least=rule, accuracy=accuracy)
        if doubt > 1:
            raise LimitReached(
                "the kernel or the weight is too singular for a Box, or jumps or kinks along a "
                "curve (pass a rule that fits it as Nodes)"
            )
        return None

    def transposed(self) -> Reduction:
        return Split(self._setting.transposed(), self._checks, replace(self._request, least=None))


def first_split(
    setting: Setting, axes: Axes, profiles: Sequence[Profile], count: int, goal: Goal
) -> Split:
    """Return a reduction that resolves the `profiles` and the images of some waves."""
    box, price, tolerance = setting.weight.box, setting.price, setting.tolerance
    cells = math.prod(len(axis.panels) for axis in axes)
    if cells > goal.max_size:
        raise ValueError(
            f"The breakpoints cut the box into {cells} cells, more than "
            f"max_size={goal.max_size}; pass fewer points or raise max_size."
        )
    waves = half_waves(setting.kernel, setting.weight, max(count, 1), tolerance)
    # A polynomial needs π/2 nodes for each half wave, and a few more to show it at all.
    needed = [math.ceil(math.pi / 2 * n) + 3 for n in waves]
    least = [max(n, FEWEST_NODES) for n in needed]
    integrator, accuracy = Integrator(setting.kernel, setting.weight), _QUADRATURE_SHARE * tolerance
    trial = at_least(axes, [2 * n + FEWEST_NODES for n in needed])
    trial = shrunk(trial, lambda a: size(a) <= goal.max_size)
    rule, error, scale = integrator.calibrated(trial, accuracy, price=price)

    def images(axis: int, x: Array) -> Array:
        def columns(i: int, _: int, points: PanelRule) -> Array:
            t = (points.x[..., None] - box.lower[i]) / (box.upper[i] - box.lower[i])
            return np.asarray(np.cos(t * ([0, math.pi * waves[i]] if i == axis else [1]) + 0.4))

        # A largest error lies on an edge, where the corners' singularities show.
        through = box.lower if setting.uniform else setting.through[0]
        targets = [x if i == axis else np.array([t]) for i, t in enumerate(through)]
        return integrator.integrals(trial, targets, rule, columns) / (scale or 1.0)

    # A grid finer than the quadrature can serve would be wasted.
    aim = min(max(PLAN_SHARE * tolerance, 3 * error / (scale or 1.0)), 0.1)
    most = int(2 * goal.max_size ** (1 / len(axes))) + 1
    axes = at_least(planned(axes, [images, *profiles], aim, most, uniform=setting.uniform), least)
    axes = shrunk(axes, lambda a: size(a) <= goal.max_size and _work(a, rule, price) <= _MOST_WORK)
    blind = count > 0 and any(axis.size < n for axis, n in zip(axes, needed, strict=True))
    return Split(setting, setting.checks(axes), _Request(rule, accuracy, blind))


def _work(axes: Axes, rule: SplitRule, price: int) -> float:
    """Return the cost of the rows at the nodes and at the checks."""
    checks = math.prod(axis.size + len(axis.panels) + 2 for axis in axes)
    at_nodes = size(axes) * points_per_target(axes, rule)
    return price * (at_nodes + checks * points_per_target(axes, rule.finer()))
