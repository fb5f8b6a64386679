"""T on a box as two thin factors, on a grid that may be far larger than a dense one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.validate import Goal
from ..._linalg.matrices import LowRank
from ..._typing import Array, Function
from ..contracts import LimitReached, Reduction, Trouble
from .axis import Axes, grid, size, transform
from .checks import SEARCH_COUNT, Checks
from .cross import Skeleton, drawn
from .grid import (
    FEWEST_NODES,
    MOST_DENSE_DIMENSION,
    PLAN_SHARE,
    ROUNDING,
    OnGrid,
    Setting,
    at_rounding,
)
from .plan import MOST_ORDER, Profile, along, at_least, planned, shrunk
from .refine import SHARE, enlarged, excess_of, grown, within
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


class Thin(OnGrid):
    """The left factor at the nodes, and the integrals of the right one against the basis.

    If a finer grid does not lower the doubt, the factors are at fault: `fallback` then
    supplies a reduction that does without them, or None. `last` holds the doubt and the whole
    excess of the step before.
    """

    def __init__(
        self,
        setting: Setting,
        checks: Checks,
        factored: Skeleton,
        fallback: Callable[[Axes], Reduction | None],
        last: tuple[float, float] = (math.inf, math.inf),
    ) -> None:
        super().__init__(setting, checks)
        self._factored, self._fallback, self._last = factored, fallback, last
        self._moments, self._error = self._integrals(0.0), _kernel_error(factored, self.space)
        # Two rules on one grid agree on a feature in y that both step over.
        hidden = [
            checks.hidden(f, PLAN_SHARE * setting.tolerance) for f in setting.transposed().scouts()
        ]
        self._error += sum(found[1] for found in hidden if found)
        self.matrix = LowRank(factored.left(self.space.nodes), self._moments)

    def _integrals(self, growth: float) -> Array:
        """Return the matrix from f at the nodes to the integrals of q f w."""
        rule = self.space.rule(growth)
        return rule.moments(self._factored.right(grid(rule.coordinates))).T

    @cached_property
    def _check_factors(self) -> tuple[Array, Array]:
        return self._factored.left(self.checks), self._integrals(0.4 / len(self.space.axes))

    def image(self, values: Array) -> Array:
        left, moments = self._check_factors
        image: Array = left @ (moments @ values)
        return image

    def doubt(self, values: Array) -> Array:
        left, moments = self._check_factors
        fine, weights = self.space.quadrature(values)
        doubt: Array = 2 * abs(left @ ((moments - self._moments) @ values))
        doubt += self._error * (abs(weights) @ abs(fine))
        return doubt

    def refined(self, trouble: Trouble, goal: Goal) -> Reduction | None:
        if at_rounding(trouble, goal):
            return None
        old, setting = self.space.axes, self._setting
        doubt, residual = (excess_of(t, setting.uniform) for t in (trouble.doubt, trouble.residual))
        doubtful = SHARE < doubt < math.inf
        if doubtful and doubt > _STALLED * self._last[0]:
            if better := self._fallback(old):
                return better
            if self._factored.error and residual < doubt:
                return None
        # Each step on a large grid is dear, and one that gains nothing shows a jump.
        stalled = _STALLED * self._last[1] < residual + doubt < math.inf
        # The doubt does not say along which axis q is rough.
        wanted = enlarged(old)
        if residual > doubt:
            wanted = grown(self._checks, trouble.residual, setting.tolerance, setting.uniform)
        axes = within(old, wanted, partial(_fits, self._factored.rank, setting.price))
        if axes is None or (stalled and size(old) > _LARGE_NODES):
            raise LimitReached(f"a grid of {size(old)} nodes does not resolve the functions")
        last = doubt if doubtful else math.inf, residual + doubt
        return Thin(setting, setting.checks(axes), self._factored, self._fallback, last)

    def transposed(self) -> Reduction:
        return Thin(
            self._setting.transposed(), self._checks, self._factored.transposed(), lambda _: None
        )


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
