"""The builder for a `Box`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.callables import Vectorized
from ..._inputs.domains import Box
from ..._inputs.measure import Measure
from ..._inputs.validate import Goal
from ..._typing import EPS, Array, Function
from ..contracts import Builder, Expansion, Reduction
from ..expansion import Factors, orthonormal_expansion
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
# Two kernel values that differ by less than this share are equal.
_SYMMETRIC = 1e-12
# The most nodes of the grid from which the trace's rules start.
_TRACE_NODES = 2**16
_USE_NODES = "Pass quadrature or Monte Carlo points as the domain instead: Nodes(x, weights)."


class BoxBuilder(Builder):
    """A kernel on a box: thin factors if its rank is low, else rules split at each target."""

    def __init__(self, kernel: Vectorized | Factors, measure: Measure) -> None:
        self._box = box = _usable_box(measure)
        self.measure, self._given = measure, kernel
        self._price, self._factor_nfev = 1, 0
        self._kernel: Function
        if isinstance(kernel, Factors):
            left, right = (partial(self._factor, f) for f in (kernel.left, kernel.right))
            self._kernel = Skeleton(left, right, kernel.coef.shape[1])
        else:
            self._kernel = kernel
            self._price = kernel.cost * (_SCALAR_PENALTY if kernel.cost > 1 else 1)
        self._dense_allowed = len(box.lower) <= MOST_DENSE_DIMENSION and self._kernel is kernel
        self._hints = np.clip(measure.points, box.lower, box.upper)
        self._through = np.vstack([scatter(box, 6, 2), self._hints[:LINES]])
        self._weight = Weight(measure.weight, box, self._hints)
        self._fingerprint = self._probe()
        self._crossed: tuple[tuple[Goal, bool], Skeleton | None] | None = None

    @property
    def nfev(self) -> int:
        return self._factor_nfev if isinstance(self._given, Factors) else self._given.nfev

    @cached_property
    def hermitian(self) -> bool:
        x = scatter(self._box, SEARCH_COUNT // 8)
        y = np.vstack([beside(self._box, x), np.random.default_rng(0).permutation(x)])
        x = np.vstack([x, x])
        forward, backward = self._kernel(x, y), self._kernel(y, x).conj()
        usable = np.isfinite(forward) & np.isfinite(backward)
        forward, backward = forward[usable], backward[usable]
        allowed = _SYMMETRIC * (abs(forward) + abs(forward).sum() / len(x))
        return self._weight.positive and bool((abs(forward - backward) <= allowed).all())

    def unchanged(self) -> bool:
        return np.array_equal(self._probe(), self._fingerprint, equal_nan=True)

    def expansion(self, goal: Goal) -> Expansion | None:
        # An expansion is judged in L2(|w|), so the far tails of a wide box need not add rank.
        importance = self._weight.importance if self._weight.concentrated else uniform_importance
        factored, setting = self._factored(goal, importance), self._setting(goal)
        if factored is None:
            return None
        space, noise = resolving_space(setting, factored, self._axes)
        p, q = factored.left(space.nodes), factored.right(space.nodes)
        # Terms are cut only as far as the tolerance allows, however rough the factors are.
        cut = min(noise, max(_CUT * setting.tolerance, _ROUNDING_CUT) * operator_norm(space, p, q))
        if noise > cut and self._dense_allowed:
            return None
        found = orthonormal_expansion(space, p, q, noise=cut)
        return replace(found, noise=found.noise + noise - cut)

    def start(self, goal: Goal, functions: Sequence[Function] = (), count: int = 0) -> Reduction:
        factored, setting, axes, profiles = (
            self._factored(goal),
            self._setting(goal),
            self._axes,
            [],
        )
        if functions:
            mixed, axes, profile = self._surveyed(functions)
            setting, profiles = replace(setting, sources=(mixed,), uniform=True), [profile]

        def sharper(reached: Axes) -> Reduction | None:
            if factored is None or factored is self._kernel:
                return None
            better = self._cross(goal, ROUNDING, _CROSS_AIM * setting.tolerance / 100)
            if better is not None:
                return Thin(setting, setting.checks(reached), better, lambda _: None)
            return (
                first_split(setting, axes, profiles, count, goal) if self._dense_allowed else None
            )

        if factored is None:
            return first_split(setting, axes, profiles, count, goal)
        first = thin_axes(setting, factored, axes, profiles, PLAN_SHARE * setting.tolerance)
        return Thin(setting, setting.checks(first), factored, sharper)

    def trace(self, goal: Goal) -> tuple[complex, float]:
        function, error = diagonal(self._kernel, self._box)
        _, axes, profile = self._surveyed([function])
        axes = planned(axes, [profile], math.sqrt(EPS), MOST_ORDER // 4)
        space = self._weight.space(shrunk(axes, lambda a: size(a) * self._price <= _TRACE_NODES))
        totals, errors, sizes = space.integrate(np.ones((space.size, 1)), function)
        error = error * abs(space.weights).sum() + (space.mass.error + 8 * EPS) * sizes[0]
        return totals[0].item(), float(error + errors[0])

    def _setting(self, goal: Goal) -> Setting:
        return Setting(self._kernel, self._weight, self._price, _tolerance(goal), self._through)

    def _factored(self, goal: Goal, importance: Function = uniform_importance) -> Skeleton | None:
        if isinstance(self._kernel, Skeleton):
            return self._kernel
        key, tolerance = (goal, importance is uniform_importance), _tolerance(goal)
        if self._crossed is None or self._crossed[0] != key:
            found = self._cross(goal, _CROSS_AIM * tolerance, _CROSS_ENOUGH * tolerance, importance)
            self._crossed = key, found
        if self._crossed[1] is None and not self._dense_allowed:
            raise ValueError(
                "kernel is not smooth, or its rank at this tolerance is too high, for a Box in "
                f"{len(self._box.lower)} dimensions. {_USE_NODES}"
            )
        return self._crossed[1]

    def _cross(
        self, goal: Goal, aim: float, enough: float, importance: Function = uniform_importance
    ) -> Skeleton | None:
        most = goal.max_size if self._price == 1 else min(goal.max_size, _SCALAR_RANK)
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
        self._factor_nfev += len(x)
        return finite(function, self._box, x)

    def _probe(self) -> Array:
        x = scatter(self._box, 32)
        y = np.vstack([beside(self._box, x[:16]), x[:16]])
        return np.concatenate([self._kernel(x, y), self._weight(x)])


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


def _tolerance(goal: Goal) -> float:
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
