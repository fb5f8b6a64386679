"""A kernel on a box, in each of its two forms.

A `FactoredKernel` is a skeleton p(x)ᵀ q(y) already. For a callable, cross approximation looks for
one. Given a skeleton, a task gets an expansion, or a `SkeletonOperator` on a grid that resolves the
factors. A callable that has none gets a `BoxCollocation`, in up to three dimensions.

The eigenproblem first asks whether a callable is a product, and then needs none of this.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.domains import Box
from ..._inputs.knots import knot_points
from ..._inputs.measure import Measure
from ..._inputs.recorded import Recorded
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel
from ..._typing import EPS, Array, Function
from ..expansion import Expansion
from ..extension import one
from ..factorization import Factorization
from ..geometry import Discretization, Estimate
from ..operator import DiscreteOperator, Refinement
from .axis import Axes, size
from .breaks import LINES
from .cross import Skeleton, cross, uniform_importance
from .factors import factor_axes, skeleton_expansion
from .first_grid import first_collocation
from .grid import BoxGrid
from .plan import MOST_ORDER, PLAN_SHARE, Profile, planned, shrunk
from .sampling import beside, finite, scatter
from .setting import MOST_DENSE_DIMENSION, TIGHTEST_RTOL, Setting, planning_rtol
from .skeleton import Replacement, planned_skeleton
from .survey import is_hermitian, kernel_axes, survey_functions
from .trace import diagonal
from .weight import BoxWeight

USE_NODES = "Pass quadrature or Monte Carlo points as the domain instead: Nodes(x, weights)."
# In one more dimension, the largest grid has under five check points on an axis.
_MOST_DIMENSION = 8
# A side must hold this many floating-point numbers, for rules that crowd towards a point.
_FEWEST_FLOATS = 2**24
# Scalar code that takes points as arrays is this much slower than scalar code on numbers.
_SCALAR_PENALTY = 4
# Such code is factored up to this rank only, since a failed search costs thousands of calls a term.
_SCALAR_RANK = 200
# Shares of the tolerance: what a cross approximation aims for, and what it must reach. A smooth
# kernel gains digits cheaply, and an equation may magnify the error.
_CROSS_AIM, _CROSS_ENOUGH = 1e-5, 1e-2
# What it must reach if the first skeleton has proved too coarse: two digits beyond that aim.
_SHARPER_ENOUGH = _CROSS_AIM / 100
# Elimination sums many rounded terms, so this relative error is always enough.
_CROSS_ROUNDING = 30 * TIGHTEST_RTOL
# The most nodes of the grid from which the trace's rules start, for a cheap kernel.
_TRACE_NODES = 2**16


class _Start(NamedTuple):
    """What a first operator is planned from."""

    setting: Setting
    axes: Axes
    """The panels, whose orders are yet to be chosen."""
    profiles: list[Profile]
    """Those of the user's functions."""


class BoxDiscretization(Discretization):
    """What both forms share. `values` maps pairs of points to K, each at this `cost`."""

    def __init__(
        self, kernel: Kernel, values: Function, cost: int, box: Box, measure: Measure
    ) -> None:
        self.kernel, self._values, self._cost, self._box = kernel, values, cost, box
        self._hints, self._through = hints_and_lines(box, measure)
        self._measure = measure
        # The record has pairs close together, for a kernel of short range, and pairs far apart.
        x = scatter(box, 32)
        y = np.vstack([beside(box, x[:16]), x[:16]])
        self.records = Recorded.at(values, x, y), Recorded.at(measure.weight or one, x)

    @cached_property
    def _weight(self) -> BoxWeight:
        """The weight, with which all work on a grid starts. A product needs no grid of its own."""
        require_usable(self._box)
        weight = BoxWeight(self._measure.weight, self._box, self._hints)
        self._measure.require_thin_tails(lambda x: self._values(x, x), "kernel")
        return weight

    @cached_property
    def hermitian(self) -> bool:
        return self._weight.is_positive and is_hermitian(self._values, self._box)

    @abstractmethod
    def skeleton(self, tolerance: Tolerance, budget: Budget) -> Skeleton | None:
        """Return the factors for a first operator, or None if the kernel is to be collocated."""

    def sharper(self, rtol: float, budget: Budget) -> Skeleton | None:
        """Return better factors than those that were found for `rtol`, if there are any."""
        return None

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        """Return the integral of the diagonal, as far as Gauss rules of a bounded size get."""
        weight = self._weight
        function, diagonal_error = diagonal(self._values, self._box)
        surveyed = survey_functions([function], weight, self.axes, self._through)
        # A Gauss rule integrates to twice the digits to which its nodes interpolate.
        axes = planned(surveyed.axes, [surveyed.profile], math.sqrt(EPS), MOST_ORDER // 4)
        space = self._weight.space(shrunk(axes, lambda a: size(a) * self._cost <= _TRACE_NODES))
        found = space.integrate(np.ones((space.size, 1)), function)
        of_diagonal = diagonal_error * abs(space.weights).sum()
        of_weights = (space.stored_weight.error + 8 * EPS) * found.of_modulus[0]
        return Estimate(found.values[0].item(), float(of_diagonal + of_weights + found.errors[0]))

    @cached_property
    def axes(self) -> Axes:
        """Panels between the user's breakpoints and those of the kernel and the weight."""
        return kernel_axes(self._values, self._cost, self._weight, self._hints)

    def setting(self, tolerance: Tolerance) -> Setting:
        """Return the setting of a call that has no functions of the user's."""
        rtol = planning_rtol(tolerance)
        return Setting(self._values, self._weight, self._cost, rtol, self._through)

    def _start(self, tolerance: Tolerance, functions: Sequence[Function]) -> _Start:
        """Return the setting and the panels of a call, with the features of its `functions`."""
        setting = self.setting(tolerance)
        if not functions:
            return _Start(setting, self.axes, [])
        knots = knot_points(functions, self._box)
        surveyed = survey_functions(functions, self._weight, self.axes, self._through, knots)
        setting = replace(setting, functions=(surveyed.combined,))
        return _Start(setting, surveyed.axes, [surveyed.profile])


class FactoredOnBox(BoxDiscretization):
    """A kernel whose factors the user has given."""

    def __init__(self, kernel: FactoredKernel, box: Box, measure: Measure) -> None:
        def counted(factor: Function, x: Array) -> Array:
            kernel.tally.nfev += len(x)
            return finite(factor, box, x)

        left, right = partial(counted, kernel.left), partial(counted, kernel.right)
        self._skeleton = Skeleton(left, right, kernel.A.shape[1])
        super().__init__(kernel, self._skeleton, 1, box, measure)

    def skeleton(self, tolerance: Tolerance, budget: Budget) -> Skeleton:
        return self._skeleton

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        setting = self.setting(tolerance)
        return skeleton_expansion(setting, self._skeleton, self.axes, only_if_accurate=False)

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        return _first_of_skeleton(self._start(tolerance, functions), self._skeleton, budget)


class CallableOnBox(BoxDiscretization):
    """A kernel that is known only by its values."""

    def __init__(self, kernel: CallableKernel, box: Box, measure: Measure) -> None:
        cost = _SCALAR_PENALTY * kernel.cost if kernel.cost > 1 else 1
        super().__init__(kernel, kernel, cost, box, measure)
        self._may_collocate = len(box.lower) <= MOST_DENSE_DIMENSION
        # The latest search for a skeleton, by its rtol, max_size and whether it was weighted.
        self._searched: dict[tuple[float, int, bool], Skeleton | None] = {}

    @cached_property
    def factorization(self) -> Factorization | None:
        from ..product.kernels import factorization

        assert isinstance(self.kernel, CallableKernel)
        return factorization(self.kernel, self._measure)

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        setting = self.setting(tolerance)
        # An expansion is judged in L2(|w|), so the far tails of a wide box need not add rank.
        weighted = self._weight.is_concentrated
        skeleton = self._skeleton(setting.rtol, budget.max_size, weighted=weighted)
        if skeleton is None:
            return None
        return skeleton_expansion(
            setting, skeleton, self.axes, only_if_accurate=self._may_collocate
        )

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        skeleton = self.skeleton(tolerance, budget)
        start = self._start(tolerance, functions)
        if skeleton is None:
            return first_collocation(*start, modes, budget).build()
        return _first_of_skeleton(start, skeleton, budget, partial(self._replacement, start, modes))

    def skeleton(self, tolerance: Tolerance, budget: Budget) -> Skeleton | None:
        return self._skeleton(planning_rtol(tolerance), budget.max_size, weighted=False)

    def sharper(self, rtol: float, budget: Budget) -> Skeleton | None:
        enough = _SHARPER_ENOUGH * rtol
        return self._cross(TIGHTEST_RTOL, enough, budget.max_size, uniform_importance)

    def _replacement(
        self, start: _Start, modes: int, grid: BoxGrid, budget: Budget
    ) -> Refinement | None:
        """Plan what follows a skeleton that is too coarse: a sharper one, or else collocation."""
        if (sharper := self.sharper(start.setting.rtol, budget)) is not None:
            return planned_skeleton(start.setting, grid, sharper, budget)
        return first_collocation(*start, modes, budget) if self._may_collocate else None

    def _skeleton(self, rtol: float, max_size: int, *, weighted: bool) -> Skeleton | None:
        """Return a skeleton for this tolerance, or None if the kernel is to be collocated.

        If it is `weighted`, its error may be larger where the weight is faint.
        """
        key = rtol, max_size, weighted
        if key not in self._searched:
            importance = self._weight.importance if weighted else uniform_importance
            found = self._cross(_CROSS_AIM * rtol, _CROSS_ENOUGH * rtol, max_size, importance)
            self._searched = {key: found}
        if self._searched[key] is None and not self._may_collocate:
            raise ValueError(
                "kernel is not smooth, or its rank at this tolerance is too high, for a Box in "
                f"{len(self._box.lower)} dimensions. {USE_NODES}"
            )
        return self._searched[key]

    def _cross(
        self, aim: float, enough: float, max_size: int, importance: Function
    ) -> Skeleton | None:
        """Return a skeleton with a relative error of `aim`, or at least of `enough`; or None."""
        most = max_size if self._cost == 1 else min(max_size, _SCALAR_RANK)
        shares = max(aim, TIGHTEST_RTOL), max(enough, _CROSS_ROUNDING)
        return cross(self._values, self._box, self._hints, shares, most, importance)


def _first_of_skeleton(
    start: _Start, skeleton: Skeleton, budget: Budget, replacement: Replacement | None = None
) -> DiscreteOperator:
    """Return the operator of `skeleton`, on a grid that resolves its factors and the profiles."""
    setting = start.setting
    axes = factor_axes(setting, skeleton, start.axes, start.profiles, PLAN_SHARE * setting.rtol)
    return planned_skeleton(setting, setting.grid(axes), skeleton, budget, replacement).build()


def hints_and_lines(box: Box, measure: Measure) -> tuple[Array, Array]:
    """Return the user's points within the box, and those through which functions are sampled."""
    hints = np.clip(measure.points, box.lower, box.upper)
    return hints, np.vstack([scatter(box, 6, 2), hints[:LINES]])


def require_usable(box: Box) -> None:
    """Raise unless a tensor grid can serve this box."""
    if len(box.lower) > _MOST_DIMENSION:
        raise ValueError(
            f"domain has {len(box.lower)} dimensions; a grid on a Box takes at most "
            f"{_MOST_DIMENSION}, and only the modes of a product over groups of coordinates need "
            f"none (up to 20). {USE_NODES}"
        )
    spacing = EPS * np.maximum(abs(box.lower), abs(box.upper))
    if (box.upper - box.lower < _FEWEST_FLOATS * spacing).any():
        raise ValueError(
            f"domain {box!r} is too narrow for floating point so far from 0; shift the "
            "variables so that the box starts at 0."
        )
