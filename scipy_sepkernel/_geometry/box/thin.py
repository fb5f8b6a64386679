"""T on a box as two thin factors, on a grid that may be far larger than a dense one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.budget import Budget, LimitReached
from ..._inputs.tolerance import Tolerance
from ..._linalg.matrices import LowRank
from ..._typing import Array, Function
from ..grid import Grid
from ..operator import DiscreteOperator, Excess, Refinement
from .axis import Axes, grid, size, transform
from .checks import SEARCH_COUNT
from .cross import Skeleton, drawn
from .grid import (
    FEWEST_NODES,
    MOST_DENSE_DIMENSION,
    PLAN_SHARE,
    ROUNDING,
    BoxGrid,
    Setting,
    at_rounding,
)
from .plan import MOST_ORDER, Profile, along, at_least, planned, shrunk
from .refine import SEQUENCE_GROWTH, SHARE, enlarged, excess_of, within
from .sampling import scatter
from .space import BoxSpace

# Entries that a factor may have on the check points, and the most such points.
_MOST_ENTRIES, _MOST_POINTS = 2**25, 2**20
# A kernel's sections through this many fixed points are summed with random signs.
_SECTIONS = 256
# Check points start past the pivots, where a factor would read the diagonal and so a nugget.
_PAST_PIVOTS = 2**16
# The share of the tolerance that interpolating the factors may take.
_INTERPOLATION_SHARE = 1e-2
# On a larger grid than this, the factors are resolved only as far as the tolerance needs.
_CHEAP_NODES = 2**12
# An error that keeps this share of its size over a step has stalled; past this many nodes,
# that ends the refinement.
_STALLED, _LARGE_NODES = 0.8, 2**14


class Thin(DiscreteOperator):
    """The left factor at the nodes, and the integrals of the right one against the basis.

    If a finer grid does not lower the doubt, the factors are at fault: `fallback` then
    supplies a reduction that does without them, or None. `last` holds the doubt and the whole
    excess of the step before.
    """

    source: BoxGrid
    target: BoxGrid

    def __init__(
        self,
        setting: Setting,
        source: BoxGrid,
        target: BoxGrid,
        factored: Skeleton,
        fallback: Callable[[Axes], DiscreteOperator | None] = lambda axes: None,
        last: tuple[float, float] = (math.inf, math.inf),
    ) -> None:
        self._setting, self.source, self.target = setting, source, target
        self._factored, self._fallback, self._last = factored, fallback, last
        self._moments, self._error = self._integrals(0.0), _kernel_error(factored, source.space)
        # Two rules on one grid agree on a feature in y that both step over.
        hidden = [
            source.tensor.hidden(f, PLAN_SHARE * setting.tolerance)
            for f in setting.transposed().scouts()
        ]
        self._error += sum(found[1] for found in hidden if found)
        self.matrix = LowRank(factored.left(target.space.nodes), self._moments.T)

    @property
    def has_exact_spectrum(self) -> bool:
        return True

    def _integrals(self, growth: float) -> Array:
        """Return the matrix from f at the nodes to the integrals of q f w."""
        rule = self.source.space.rule(growth)
        return rule.moments(self._factored.right(grid(rule.coordinates))).T

    @cached_property
    def _check_factors(self) -> tuple[Array, Array]:
        growth = 0.4 / len(self.source.space.axes)
        return self._factored.left(self.target.checks), self._integrals(growth)

    def at_checks(self, values: Array) -> Array:
        left, moments = self._check_factors
        image: Array = left @ (moments @ values)
        return image

    def quadrature_error(self, values: Array) -> Array:
        left, moments = self._check_factors
        fine, weights = self.source.space.quadrature(values)
        error: Array = 2 * abs(left @ ((moments - self._moments) @ values))
        error += self._error * (abs(weights) @ abs(fine))
        return error

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        if at_rounding(excess, tolerance):
            return None
        old, setting = self.source.space.axes, self._setting
        doubt, residual = (
            excess_of(t, setting.uniform) for t in (excess.quadrature, excess.residual)
        )
        doubtful = SHARE < doubt < math.inf
        if doubtful and doubt > _STALLED * self._last[0]:
            if better := self._fallback(old):
                return Refinement(better.matrix.order, lambda: better)
            if self._factored.error and residual < doubt:
                return None
        # Each step on a large grid is dear, and one that gains nothing shows a jump.
        stalled = _STALLED * self._last[1] < residual + doubt < math.inf
        if stalled and size(old) > _LARGE_NODES:
            raise self._too_rough()
        # The doubt does not say along which axis q is rough.
        wanted = self.source.grown_axes(excess.residual) if residual > doubt else enlarged(old)
        return self._planned(wanted, (doubt if doubtful else math.inf, residual + doubt))

    def uniform_refinement(self, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        wanted = enlarged(self.source.space.axes, SEQUENCE_GROWTH)
        return self._planned(wanted, (math.inf, math.inf))

    def _planned(self, wanted: Axes, last: tuple[float, float]) -> Refinement:
        setting, rank = self._setting, self._factored.rank
        axes = within(self.source.space.axes, wanted, partial(_fits, rank, setting.price))
        if axes is None:
            raise self._too_rough()

        def build() -> Thin:
            finer = setting.grid(axes)
            return Thin(setting, finer, finer, self._factored, self._fallback, last)

        return Refinement(rank, build)

    def _too_rough(self) -> LimitReached:
        return LimitReached(f"a grid of {self.space.size} nodes does not resolve the functions")

    def between(self, source: Grid, target: Grid, budget: Budget) -> DiscreteOperator:
        assert isinstance(source, BoxGrid)
        assert isinstance(target, BoxGrid)
        return Thin(self._setting, source, target, self._factored, self._fallback)

    def transposed(self, budget: Budget) -> DiscreteOperator:
        setting, factored = self._setting.transposed(), self._factored.transposed()
        return Thin(setting, self.target, self.source, factored)


def _kernel_error(factored: Skeleton, space: BoxSpace) -> float:
    """Return the error of the factors and of the weight, as a largest change of K."""
    if not space.mass.error:
        return factored.error
    x = scatter(space.domain, _SECTIONS)
    return factored.error + space.mass.error * float(
        abs(factored.left(x) @ factored.right(x).T).max()
    )


def thin_axes(
    setting: Setting, factored: Skeleton, axes: Axes, profiles: Sequence[Profile], aim: float
) -> Axes:
    """Return a grid that resolves both factors and the `profiles`, as far as one fits."""
    x = np.vstack([scatter(setting.weight.box, _SECTIONS), setting.through])
    own = [along(f, setting.through, abs(f(x)).max()) for f in _sections(setting, factored)]
    axes = planned(axes, [*profiles, *own], aim, MOST_ORDER // len(axes))
    if len(axes) <= MOST_DENSE_DIMENSION:
        axes = at_least(axes, [FEWEST_NODES] * len(axes))
    return shrunk(axes, partial(_fits, factored.rank, setting.price))


def resolving_space(setting: Setting, factored: Skeleton, axes: Axes) -> tuple[BoxSpace, float]:
    """Return a space that holds both factors, and the norm of the error of T in it."""
    box, sections = setting.weight.box, _sections(setting, factored)
    crowded = scatter(box, SEARCH_COUNT // 8, _PAST_PIVOTS, crowded=True)
    x = [crowded, scatter(box, SEARCH_COUNT // 4), setting.through]
    points = np.vstack(x)
    pairs, importance = [(f, f(points)) for f in sections], factored.importance(points)[:, None]
    scale = max(float(abs(importance * values).max()) for _, values in pairs)
    enough = _INTERPOLATION_SHARE * setting.tolerance
    # A finite rank is worth full precision, if that is cheap: it decides Jordan blocks.
    aim = max(min(factored.error / (scale or 1.0), enough), ROUNDING)
    precise = thin_axes(setting, factored, axes, [], aim)
    trial: Axes | None = precise
    if size(precise) > _CHEAP_NODES:
        trial = thin_axes(setting, factored, axes, [], enough / (2 * len(axes)))
    error = math.inf
    while trial is not None:
        space, before = setting.weight.space(trial), error
        misses = (space.evaluate(f(space.nodes), points) - values for f, values in pairs)
        error = sum(float(abs(importance * miss).max()) for miss in misses)
        if error <= max(enough, 100 * ROUNDING) * scale or error > _STALLED * before:
            break
        trial = within(trial, enlarged(trial), partial(_fits, factored.rank, setting.price))
    rule = space.rule()
    mass = abs(rule.weights) @ factored.importance(grid(rule.coordinates)) ** -2.0
    return space, float(mass * (error + _kernel_error(factored, space)))


def operator_norm(space: BoxSpace, p: Array, q: Array) -> float:
    """Return about the norm of the operator with the kernel ``p @ q.T``, from below."""
    rule = space.rule()
    rule = replace(rule, weights=abs(rule.weights))
    values = np.random.default_rng(0).standard_normal((space.size, 1))
    for inner, outer in [(q, p), (p, q)] * 3:
        moments = rule.moments(transform(rule.tables, values / (space.norms(values)[0] or 1.0)))
        values = (outer @ (inner.T @ moments)).conj()
    return float(space.norms(values)[0])


def _sections(setting: Setting, factored: Skeleton) -> list[Function]:
    """Return a few sums of K(x, y) over fixed y, as functions of x; and the same for y."""
    box = setting.weight.box
    fixed = np.vstack([drawn(box, _SECTIONS, 0, factored.importance), setting.through])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(fixed), 3)) / math.sqrt(_SECTIONS)
    signs *= factored.importance(fixed)[:, None]

    def section(free: Function, mix: Array, x: Array) -> Array:
        return np.asarray(free(x.reshape(-1, x.shape[-1])) @ mix).reshape(*x.shape[:-1], -1)

    pairs = (factored.left, factored.right), (factored.right, factored.left)
    return [partial(section, free, other(fixed).T @ signs) for free, other in pairs]


def _fits(rank: int, price: int, axes: Axes) -> bool:
    checks = math.prod(axis.size + len(axis.panels) for axis in axes)
    return checks <= _MOST_POINTS and checks * (rank + 1) * math.sqrt(price) <= _MOST_ENTRIES
