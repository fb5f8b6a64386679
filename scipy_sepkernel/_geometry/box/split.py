"""T on a box as a dense matrix, for any kernel that split rules can integrate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs.budget import Budget, LimitReached
from ..._inputs.tolerance import Tolerance
from ..._linalg.matrices import Dense
from ..._typing import Array
from ..grid import Grid
from ..operator import DiscreteOperator, Excess, Refinement
from .axis import Axes, size
from .grid import FEWEST_NODES, PLAN_SHARE, ROUNDING, BoxGrid, Setting, at_rounding
from .plan import Profile, at_least, half_waves, planned, shrunk
from .refine import SEQUENCE_GROWTH, SHARE, enlarged, excess_of, within
from .rows import Integrator, affordable, next_extra, points_per_target
from .rules import PanelRule, SplitRule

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


class Split(DiscreteOperator):
    """Collocation at the nodes, with each row from a rule that is split at its node."""

    source: BoxGrid
    target: BoxGrid

    def __init__(
        self, setting: Setting, source: BoxGrid, target: BoxGrid, request: _Request, budget: Budget
    ) -> None:
        self._setting, self.source, self.target = setting, source, target
        axes, self._integrator = source.space.axes, Integrator(setting.kernel, setting.weight)
        self._rule, self._error, scale = self._integrator.calibrated(
            axes, request.accuracy, request.least, setting.price
        )
        self._saturated = self._error > request.accuracy * scale
        budget.charge_values(_work(axes, self._rule, setting.price, target.space.axes))
        self._request = replace(request, least=self._rule)
        self._rows = self._integrator.rows(axes, [a.nodes for a in target.space.axes], self._rule)
        self.matrix = Dense(self._rows)

    @cached_property
    def _check_rows(self) -> Array:
        coordinates = self.target.tensor.coordinates
        return self._integrator.rows(self.source.space.axes, coordinates, self._rule.finer())

    def at_checks(self, values: Array) -> Array:
        image: Array = self._check_rows @ values
        return image

    def quadrature_error(self, values: Array) -> Array:
        # Where a check is also a node, the two rules have computed the same integral.
        among_checks, among_nodes = self.target.tensor.crossings()
        change = abs((self._check_rows[among_checks] - self._rows[among_nodes]) @ values)
        error = change.max(axis=0) + self._error * abs(values).max(axis=0)
        if self._request.blind:
            error += abs(self.at_checks(values)).max(axis=0)
        return np.tile(error, (len(self.target.checks), 1))

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        if at_rounding(excess, tolerance):
            return None
        setting, axes = self._setting, self.source.space.axes
        if self._request.blind:
            raise budget.size_limit()
        request = self._better_rule(excess_of(excess.quadrature, setting.uniform))
        if request is None or excess_of(excess.residual, setting.uniform) > SHARE:
            wanted = self.source.grown_axes(excess.residual)
            larger = within(axes, wanted, lambda new: size(new) <= budget.max_size)
            if larger is None and request is None:
                raise budget.size_limit()
            axes = larger or axes
        return self._planned(axes, request or self._request, budget)

    def uniform_refinement(self, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        old = self.source.space.axes
        axes = within(old, enlarged(old, SEQUENCE_GROWTH), lambda a: size(a) <= budget.max_size)
        if axes is None or self._request.blind:
            raise budget.size_limit()
        # The change between grids must show the rule's error.
        rtol = tolerance.rtol or self._setting.tolerance
        accuracy = max(min(self._request.accuracy / 4, _QUADRATURE_SHARE * rtol), ROUNDING)
        return self._planned(axes, replace(self._request, accuracy=accuracy), budget)

    def _planned(self, axes: Axes, request: _Request, budget: Budget) -> Refinement:
        setting = self._setting
        budget.require_values(_work(axes, request.least or self._rule, setting.price))

        def build() -> Split:
            grid = setting.grid(axes)
            return Split(setting, grid, grid, request, budget)

        return Refinement(size(axes), build)

    def between(self, source: Grid, target: Grid, budget: Budget) -> DiscreteOperator:
        assert isinstance(source, BoxGrid)
        assert isinstance(target, BoxGrid)
        return Split(self._setting, source, target, self._request, budget)

    def _better_rule(self, doubt: float) -> _Request | None:
        """Return the request for a finer rule, if one is needed and allowed."""
        if not SHARE < doubt < math.inf:
            return None
        rule = replace(self._rule, extra=next_extra(self._rule.extra))
        if not self._saturated and affordable(self.source.space.axes, rule, self._setting.price):
            accuracy = max(self._request.accuracy * SHARE / min(4 * doubt, 1e3), ROUNDING)
            return replace(self._request, least=rule, accuracy=accuracy)
        if doubt > 1:
            raise LimitReached(
                "the kernel or the weight is too singular for a Box, or jumps or kinks along a "
                "curve (pass a rule that fits it as Nodes)"
            )
        return None

    def transposed(self, budget: Budget) -> DiscreteOperator:
        request = replace(self._request, least=None)
        return Split(self._setting.transposed(), self.target, self.source, request, budget)


def first_split(
    setting: Setting, axes: Axes, profiles: Sequence[Profile], count: int, budget: Budget
) -> Split:
    """Return a reduction that resolves the `profiles` and the images of some waves."""
    box, price, tolerance = setting.weight.box, setting.price, setting.tolerance
    cells = math.prod(len(axis.panels) for axis in axes)
    if cells > budget.max_size:
        raise ValueError(
            f"The breakpoints cut the box into {cells} cells, more than "
            f"max_size={budget.max_size}; pass fewer points or raise max_size."
        )
    waves = half_waves(setting.kernel, setting.weight, max(count, 1), tolerance)
    # A polynomial needs π/2 nodes for each half wave, and a few more to show it at all.
    needed = [math.ceil(math.pi / 2 * n) + 3 for n in waves]
    least = [max(n, FEWEST_NODES) for n in needed]
    integrator, accuracy = Integrator(setting.kernel, setting.weight), _QUADRATURE_SHARE * tolerance
    trial = at_least(axes, [2 * n + FEWEST_NODES for n in needed])
    trial = shrunk(trial, lambda a: size(a) <= budget.max_size)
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
    most = int(2 * budget.max_size ** (1 / len(axes))) + 1
    axes = at_least(planned(axes, [images, *profiles], aim, most, uniform=setting.uniform), least)
    axes = shrunk(
        axes, lambda a: size(a) <= budget.max_size and _work(a, rule, price) <= budget.values_left
    )
    blind = count > 0 and any(axis.size < n for axis, n in zip(axes, needed, strict=True))
    grid = setting.grid(axes)
    return Split(setting, grid, grid, _Request(rule, accuracy, blind), budget)


def _work(axes: Axes, rule: SplitRule, price: int, targets: Axes | None = None) -> float:
    """Return the cost of the rows at the nodes and at the checks."""
    targets = targets or axes
    checks = math.prod(axis.size + len(axis.panels) + 2 for axis in targets)
    at_nodes = size(targets) * points_per_target(axes, rule)
    return price * (at_nodes + checks * points_per_target(axes, rule.finer()))
