"""The builder for a `Box`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.domains import Box
from ..._inputs.measure import Measure
from ..._inputs.recorded import Recorded
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel
from ..._sampling.symmetry import SymmetryTest
from ..._typing import EPS, Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..geometry import Discretization, Estimate
from ..operator import DiscreteOperator
from .axis import Axes, size
from .breaks import LINES, MANY_LINES, find_breaks
from .checks import SEARCH_COUNT
from .cross import Skeleton, cross, uniform_importance
from .grid import MOST_DENSE_DIMENSION, PLAN_SHARE, ROUNDING, Setting
from .plan import MOST_ORDER, Profile, along, planned, shrunk
from .sampling import beside, finite, scatter
from .split import first_split
from .thin import Thin, operator_norm, resolving_space, thin_axes
from .trace import diagonal
from .weight import Weight

# Beyond this dimension no useful grid fits.
_MOST_DIMENSION = 8
# A side must hold this many floating-point numbers, for rules that crowd towards a point.
_FEWEST_FLOATS = 2**24
# Scalar code that takes points as arrays is this much slower than scalar code on numbers,
# and is factored up to this rank only.
_SCALAR_PENALTY, _SCALAR_RANK = 4, 200
# Shares of the tolerance: what a cross approximation aims for, and what it must reach.
_CROSS_AIM, _CROSS_ENOUGH = 1e-5, 1e-2
# The share of the tolerance that an expansion's noise may take, and what rounding always may.
_CUT, _ROUNDING_CUT = 0.25, 1e3 * ROUNDING
# No first grid is planned for a looser tolerance than this.
_LOOSEST = 1e-3
# The most nodes of the grid from which the trace's rules start.
_TRACE_NODES = 2**16
_USE_NODES = "Pass quadrature or Monte Carlo points as the domain instead: Nodes(x, weights)."


class KernelOnBox(Discretization):
    """A kernel on a box: thin factors if its rank is low, else rules split at each target."""

    def __init__(self, kernel: Kernel, measure: Measure) -> None:
        self._box = box = _usable_box(measure)
        self.measure, self.kernel, self._price = measure, kernel, 1
        self._kernel: Function
        if isinstance(kernel, FactoredKernel):
            left, right = (partial(self._factor, f) for f in (kernel.left, kernel.right))
            self._kernel = Skeleton(left, right, kernel.A.shape[1])
        else:
            assert isinstance(kernel, CallableKernel)
            self._kernel = kernel
            self._price = kernel.cost * (_SCALAR_PENALTY if kernel.cost > 1 else 1)
        self._dense_allowed = len(box.lower) <= MOST_DENSE_DIMENSION and not isinstance(
            kernel, FactoredKernel
        )
        self._hints = np.clip(measure.points, box.lower, box.upper)
        self._through = np.vstack([scatter(box, 6, 2), self._hints[:LINES]])
        self._weight = Weight(measure.weight, box, self._hints)
        x = scatter(box, 32)
        y = np.vstack([beside(box, x[:16]), x[:16]])
        self.records = Recorded.at(self._kernel, x, y), Recorded.at(self._weight, x)
        self._crossed: tuple[tuple[Tolerance, int, bool], Skeleton | None] | None = None

    @cached_property
    def hermitian(self) -> bool:
        x = scatter(self._box, SEARCH_COUNT // 8)
        y = np.vstack([beside(self._box, x), np.random.default_rng(0).permutation(x)])
        x = np.vstack([x, x])
        test, forward = SymmetryTest(), self._kernel(x, y)
        test.add(forward, self._kernel(y, x))
        typical = abs(forward[np.isfinite(forward)]).sum() / len(x)
        return self._weight.positive and test.passes(typical)

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        # An expansion is judged in L2(|w|), so the far tails of a wide box need not add rank.
        importance = self._weight.importance if self._weight.concentrated else uniform_importance
        factored, setting = self._factored(tolerance, budget, importance), self._setting(tolerance)
        if factored is None:
            return None
        space, noise = resolving_space(setting, factored, self._axes)
        p, q = factored.left(space.nodes), factored.right(space.nodes)
        # Terms are cut only as far as the tolerance allows, however rough the factors are.
        cut = min(noise, max(_CUT * setting.tolerance, _ROUNDING_CUT) * operator_norm(space, p, q))
        if noise > cut and self._dense_allowed:
            return None
        found = orthonormal_expansion(space, p, q, error=cut)
        return replace(found, error=found.error + noise - cut)

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        factored, setting = self._factored(tolerance, budget), self._setting(tolerance)
        axes, profiles = self._axes, []
        if functions:
            mixed, axes, profile = self._surveyed(functions)
            setting, profiles = replace(setting, sources=(mixed,), uniform=True), [profile]

        def sharper(reached: Axes) -> DiscreteOperator | None:
            if factored is None or factored is self._kernel:
                return None
            better = self._cross(budget, ROUNDING, _CROSS_AIM * setting.tolerance / 100)
            if better is not None:
                grid = setting.grid(reached)
                return Thin(setting, grid, grid, better)
            return (
                first_split(setting, axes, profiles, modes, budget) if self._dense_allowed else None
            )

        if factored is None:
            return first_split(setting, axes, profiles, modes, budget)
        first = thin_axes(setting, factored, axes, profiles, PLAN_SHARE * setting.tolerance)
        grid = setting.grid(first)
        return Thin(setting, grid, grid, factored, sharper)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        function, error = diagonal(self._kernel, self._box)
        _, axes, profile = self._surveyed([function])
        axes = planned(axes, [profile], math.sqrt(EPS), MOST_ORDER // 4)
        space = self._weight.space(shrunk(axes, lambda a: size(a) * self._price <= _TRACE_NODES))
        totals, errors, sizes = space.integrate(np.ones((space.size, 1)), function)
        error = error * abs(space.weights).sum() + (space.mass.error + 8 * EPS) * sizes[0]
        return Estimate(totals[0].item(), float(error + errors[0]))

    def _setting(self, goal: Tolerance) -> Setting:
        return Setting(self._kernel, self._weight, self._price, _tolerance(goal), self._through)

    def _factored(
        self, goal: Tolerance, budget: Budget, importance: Function = uniform_importance
    ) -> Skeleton | None:
        if isinstance(self._kernel, Skeleton):
            return self._kernel
        key, tolerance = (goal, budget.max_size, importance is uniform_importance), _tolerance(goal)
        if self._crossed is None or self._crossed[0] != key:
            found = self._cross(
                budget, _CROSS_AIM * tolerance, _CROSS_ENOUGH * tolerance, importance
            )
            self._crossed = key, found
        if self._crossed[1] is None and not self._dense_allowed:
            raise ValueError(
                "kernel is not smooth, or its rank at this tolerance is too high, for a Box in "
                f"{len(self._box.lower)} dimensions. {_USE_NODES}"
            )
        return self._crossed[1]

    def _cross(
        self, budget: Budget, aim: float, enough: float, importance: Function = uniform_importance
    ) -> Skeleton | None:
        most = budget.max_size if self._price == 1 else min(budget.max_size, _SCALAR_RANK)
        shares = max(aim, ROUNDING), max(enough, 30 * ROUNDING)
        return cross(self._kernel, self._box, self._hints, shares, most, importance)

    @cached_property
    def _axes(self) -> Axes:
        """Panels between the user's breakpoints and those of the kernel and the weight."""
        box, sample = self._box, partial(finite, self._kernel, self._box)
        fixed = scatter(box, LINES, LINES)[None]
        samplers = [lambda x: sample(x, fixed), lambda y: sample(fixed, y), self._on_diagonal]
        cheap: list[Function] = [] if self.measure.weight is None else [self._weight]
        if self._price == 1:
            cheap.append(samplers.pop())
        known = find_breaks(box, cheap, list(self._hints.T), MANY_LINES)
        return self._weight.axes(find_breaks(box, samplers, known))

    def _surveyed(self, functions: Sequence[Function]) -> tuple[Function, Axes, Profile]:
        """Return one function with the features of all, panels for it, and its profile."""
        mixed, peak = _mixed(functions, self._box)
        known = [np.array([panel.lower for panel in axis.panels]) for axis in self._axes]
        axes = self._weight.axes(find_breaks(self._box, [mixed], known, MANY_LINES))
        return mixed, axes, along(mixed, np.vstack([self._through, peak]), 1.0)

    def _on_diagonal(self, x: Array) -> Array:
        values: Array = self._kernel(x, x)
        return values if np.isfinite(values).all() else np.zeros(values.shape)

    def _factor(self, function: Function, x: Array) -> Array:
        self.kernel.tally.nfev += len(x)
        return finite(function, self._box, x)


def _usable_box(measure: Measure) -> Box:
    box = measure.domain
    assert isinstance(box, Box)
    if len(box.lower) > _MOST_DIMENSION:
        raise ValueError(
            f"domain has {len(box.lower)} dimensions; a grid on a Box takes at most "
            f"{_MOST_DIMENSION}. {_USE_NODES}"
        )
    if (
        box.upper - box.lower < _FEWEST_FLOATS * EPS * np.maximum(abs(box.lower), abs(box.upper))
    ).any():
        raise ValueError(
            f"domain {box!r} is too narrow for floating point so far from 0; shift the "
            "variables so that the box starts at 0."
        )
    return box


def _tolerance(goal: Tolerance) -> float:
    """Return the relative error to plan for; refinement makes up for a wrong guess."""
    return min(max(goal.rtol or min(goal.atol, 1e-6), 10 * ROUNDING), _LOOSEST)


def _mixed(functions: Sequence[Function], box: Box) -> tuple[Function, Array]:
    """Return a random combination of size 1 of the `functions`, and where it peaks."""
    x, total, rng = scatter(box, SEARCH_COUNT), np.zeros(SEARCH_COUNT), np.random.default_rng(0)
    terms = []
    for function in functions:
        values = finite(function, box, x)
        factor = rng.uniform(1, 2) / (abs(values).max() or 1.0)
        terms.append((factor, function))
        total = total + factor * values
    scale = abs(total).max() or 1.0

    def mixed(points: Array) -> Array:
        return np.asarray(sum(factor / scale * finite(f, box, points) for factor, f in terms))

    return mixed, x[abs(total).argmax()]
