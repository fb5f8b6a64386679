"""T on a box for a kernel of low rank, on a grid that may be far larger than a dense one.

With K(x, y) ≈ p(x)ᵀ q(y), T f is p(x)ᵀ ∫ q f w. So the matrix is the product of p at the nodes
and of the moments of q against the basis, and the algebra has the order of the rank. At the checks
the moments come from a finer Gauss rule, and the change estimates the quadrature error.

That error also holds the skeleton's own, which no grid lowers. An equation that is close to
singular may magnify it beyond the tolerance. The operator then hands over to a `Replacement`.

Shapes: n nodes, c check points, m functions, rank r.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._inputs.budget import Budget, LimitReached
from ..._inputs.tolerance import Tolerance
from ..._linalg.matrices import LowRank
from ..._typing import Array
from ..grid import Grid
from ..operator import DiscreteOperator, Excess, Refinement
from .axis import Axes, size, tensor_points
from .cross import Skeleton
from .factors import STALLED, factors_fit, kernel_error
from .grid import BoxGrid
from .refine import SMALL_EXCESS
from .setting import Setting, is_rounding

# The finer rule has this share more points than the matrix's, spread over the axes.
_CHECK_RULE_GROWTH = 0.4
# On a grid with more nodes than this, a step that gains nothing ends the refinement. On a smaller
# one steps are cheap, and a feature may be about to be resolved.
_LARGE_NODES = 2**14

Replacement = Callable[[BoxGrid, Budget], Refinement | None]
"""Plans an operator without the present skeleton, given the grid that has been reached."""


class _Excesses(NamedTuple):
    """The excess that led to an operator, by which the next step judges its progress."""

    quadrature: float = math.inf
    """Infinite if it was too small to need a cure."""
    total: float = math.inf


class SkeletonOperator(DiscreteOperator):
    """The left factor at the nodes of `target`, times the moments of the right one."""

    source: BoxGrid
    target: BoxGrid

    def __init__(
        self,
        setting: Setting,
        source: BoxGrid,
        target: BoxGrid,
        skeleton: Skeleton,
        budget: Budget,
        replacement: Replacement | None = None,
        before: _Excesses | None = None,
    ) -> None:
        self._setting, self.source, self.target = setting, source, target
        self.skeleton, self._replacement = skeleton, replacement
        self._before = before or _Excesses()
        budget.charge_values(_cost(setting, skeleton, source.axes, target.axes))
        self._moments = self._moments_by_rule(0.0)
        self.matrix = LowRank(skeleton.left(target.space.nodes), self._moments.T)
        # The two rules would agree on a narrow feature in y that both step over.
        hidden = [source.hidden_feature(f) for f in setting.transposed().kernel_slices()]
        self._kernel_error = kernel_error(skeleton, source.space)
        self._kernel_error += sum(feature.height for feature in hidden if feature)

    # Applying T, and how wrong that is.

    def _moments_by_rule(self, growth: float) -> Array:
        """Return the (r, n) matrix from f at the nodes to ∫ q f w, by ``space.rule(growth)``."""
        rule = self.source.space.rule(growth)
        return rule.moments(self.skeleton.right(tensor_points(rule.coordinates))).T

    @cached_property
    def _finer_moments(self) -> Array:
        """The (r, n) moments by the rule of the checks."""
        return self._moments_by_rule(_CHECK_RULE_GROWTH / len(self.source.axes))

    @cached_property
    def _left_at_checks(self) -> Array:
        """p at the check points, shape (c, r)."""
        values: Array = self.skeleton.left(self.target.checks)
        return values

    def at_checks(self, values: Array) -> Array:
        image: Array = self._left_at_checks @ (self._finer_moments @ values)
        return image

    def quadrature_error(self, values: Array) -> Array:
        change = self._left_at_checks @ ((self._finer_moments - self._moments) @ values)
        # A change of K by at most e changes T f by at most e ∫ |f w|.
        fine, weights = self.source.space.quadrature(values)
        of_kernel = self._kernel_error * (abs(weights) @ abs(fine))
        # The change is doubled, since on a rough factor the finer rule is not much better.
        return np.asarray(2 * abs(change) + of_kernel)

    # Other operators of the same kernel.

    def between(self, source: Grid, target: Grid, budget: Budget) -> DiscreteOperator:
        assert isinstance(source, BoxGrid)
        assert isinstance(target, BoxGrid)
        return SkeletonOperator(
            self._setting, source, target, self.skeleton, budget, self._replacement
        )

    def transposed(self, budget: Budget) -> DiscreteOperator:
        setting, skeleton = self._setting.transposed(), self.skeleton.transposed()
        return SkeletonOperator(setting, self.target, self.source, skeleton, budget)

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        if is_rounding(excess, tolerance):
            return None
        grid = self.source
        quadrature, residual = grid.overall(excess.quadrature), grid.overall(excess.residual)
        if self.is_too_coarse(quadrature):
            if self._replacement and (plan := self._replacement(grid, budget)):
                return plan
            # Factors that the user gave have no error, so for them only the grid can be at fault.
            if self.skeleton.error and residual < quadrature:
                return None
        now = _Excesses(
            quadrature if quadrature > SMALL_EXCESS else math.inf, residual + quadrature
        )
        if now.total > STALLED * self._before.total and grid.size > _LARGE_NODES:
            raise self._too_rough()
        # The quadrature error does not say along which axis q is rough.
        wanted = (
            grid.refined_at_worst(excess.residual) if residual > quadrature else grid.enlarged()
        )
        return self._step_towards(wanted, budget, now)

    def uniform_refinement(self, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        return self._step_towards(self.source.refined_everywhere(), budget)

    def is_too_coarse(self, excess: float) -> bool:
        """Return whether this `excess` of quadrature error is the skeleton's own.

        It is if a finer grid has not lowered it.
        """
        return excess > max(STALLED * self._before.quadrature, SMALL_EXCESS)

    def fits(self, axes: Axes) -> bool:
        """Return whether the factors are within the limits on these `axes`."""
        return factors_fit(self.skeleton.rank, self._setting.cost, axes)

    def moved(self, excess: float, grid: BoxGrid, budget: Budget) -> Callable[[], DiscreteOperator]:
        """Plan the operator on a `grid` that is chosen for it, after this quadrature `excess`."""
        setting, skeleton = self._setting, self.skeleton
        budget.require_values(_cost(setting, skeleton, grid.axes, grid.axes))
        before = _Excesses(excess if excess > SMALL_EXCESS else math.inf)
        return partial(SkeletonOperator, setting, grid, grid, skeleton, budget, None, before)

    def _step_towards(
        self, wanted: BoxGrid, budget: Budget, before: _Excesses | None = None
    ) -> Refinement:
        """Plan the operator on as much of the grid `wanted` as the factors fit on."""
        setting, skeleton = self._setting, self.skeleton
        grid = self.source.towards(wanted, self.fits)
        if grid is None:
            raise self._too_rough()
        budget.require_values(_cost(setting, skeleton, grid.axes, grid.axes))
        return planned_skeleton(setting, grid, skeleton, budget, self._replacement, before)

    def _too_rough(self) -> LimitReached:
        """Return the exception for functions that no affordable grid resolves."""
        return LimitReached(f"a grid of {self.source.size} nodes does not resolve the functions")


def planned_skeleton(
    setting: Setting,
    grid: BoxGrid,
    skeleton: Skeleton,
    budget: Budget,
    replacement: Replacement | None = None,
    before: _Excesses | None = None,
) -> Refinement:
    """Plan the square operator on `grid`, with checks at the features that it would miss."""

    def build() -> SkeletonOperator:
        checked = setting.with_features(grid)
        return SkeletonOperator(setting, checked, checked, skeleton, budget, replacement, before)

    return Refinement(skeleton.rank, build)


def _cost(setting: Setting, skeleton: Skeleton, source: Axes, target: Axes) -> float:
    """Return about the cost of the factors: p at the nodes and the checks, and q on two rules."""
    points = 2 * size(target) + (2 + _CHECK_RULE_GROWTH) * size(source)
    return setting.cost * skeleton.rank * points
