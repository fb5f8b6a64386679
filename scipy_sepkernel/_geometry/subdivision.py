"""Adaptive quadrature of K(x, y) f(y) w(y) at many given points x, each with regions of its own.

A geometry supplies a `RegionRule`: the first regions for each x, a rule with an error estimate,
and a way to split a region. Each round splits, for every x that misses its target, the regions
with more than their share of the error. The regions of many x go to the kernel in one call.

Shapes: N points x, k regions, m functions.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.measure import Measure
from .._inputs.tolerance import Tolerance
from .._kernels.kernel import CallableKernel
from .._linalg.tall import row_chunks
from .._typing import EPS, Array, Function

CANCELLATION = 1e-3
"""T f may cancel to nothing. Its accuracy is then relative to this share of ∫ |K f w|."""
# An error under this is lost to underflow.
_UNDERFLOW = 1e-290
# An error under this share of a region's mass is rounding, which adds up as a random walk does.
_NOISE = 1e-11
# Refinement aims at this share of the target, as an estimate at a kink may be 4 times too small.
_AIM = 1 / 4
# A region waits while another has this many times its error.
_WAITING = 1e3
# Values of the integrand in one call of the rule, which then works within the cache.
_VALUES_PER_CALL = 2**16
# Regions that are held at a time, times the functions: a few megabytes. One point may have more.
_MOST_HELD = 2**15
# The most values of the integrand for one point: about a second's worth.
MOST_VALUES = 2**22
# Once the points that failed have taken this many values, each further point may have only a few
# times its first regions. So a hopeless call ends soon, however many points it has.
_MOST_WASTED, _LEAST_GROWTH = 2**22, 2
# From this many regions on, a point's error must fall threefold while they grow fourfold. If it
# does not, and is under the share of the mass below, it is noise and not an unresolved wave.
_MANY_REGIONS, _LOUDEST_NOISE = 2**8, 1e-4


class Integrals(NamedTuple):
    """Integrals of m functions, for each point or each region. Each field has m columns."""

    values: Array
    errors: Array
    """Absolute; inf where the integral diverges, or the integrand is not finite."""
    masses: Array
    """The integrals of the modulus."""

    def targets(self, tolerance: Tolerance) -> Array:
        """Return the largest acceptable errors."""
        scale = np.maximum(abs(self.values), CANCELLATION * self.masses)
        return np.asarray(tolerance.target(scale) + _UNDERFLOW)

    def missed(self, tolerance: Tolerance) -> Array:
        """Return which of the integrals miss the `tolerance`."""
        return np.asarray(~((self.errors <= self.targets(tolerance)) & np.isfinite(self.errors)))

    def take(self, index: Any) -> "Integrals":
        """Return the rows at this NumPy `index`."""
        return Integrals(*(field[index] for field in self))

    def replaced(self, index: Array, other: "Integrals") -> "Integrals":
        """Return a copy that has `other` in the rows at this NumPy `index`."""
        fields = [a.astype(np.result_type(a, b)) for a, b in zip(self, other, strict=True)]
        for field, new in zip(fields, other, strict=True):
            field[index] = new
        return Integrals(*fields)

    @classmethod
    def join(cls, parts: "list[Integrals]") -> "Integrals":
        """Return the rows of all `parts`, one after the other."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class RegionRule(ABC):
    """A quadrature rule on regions of a domain. k regions are an array with k rows."""

    size: int
    """The rule's nodes on one region."""
    count: int
    """The number m of functions."""
    cost: int
    """The time of one value of the kernel, in entries of a vectorised call."""

    @abstractmethod
    def first_regions(self, x: Array) -> tuple[Array, Array]:
        """Return regions that cover the domain once for each point, and their points' indices."""

    @abstractmethod
    def integrate(self, x: Array, regions: Array) -> tuple[Integrals, Array]:
        """Return the integrals over k regions, each for its own x, and how each is best split.

        The second result holds integers for `split`. It is negative where splitting cannot help.
        """

    @abstractmethod
    def split(self, regions: Array, how: Array) -> tuple[Array, Array]:
        """Return the parts of the regions, and the index of the region that each comes from."""


def density_at(measure: Measure, functions: Sequence[Function], y: Array) -> Array:
    """Return f w, (k, m, nodes), at (k, nodes, d) points."""
    values = np.stack([f(y) for f in functions], axis=1)
    if measure.weight is None:
        return values
    weight = measure.weight(y)[:, None]
    return np.where(weight == 0, 0, values * weight)


def times_kernel(kernel: CallableKernel, x: Array, y: Array, fw: Array) -> Array:
    """Return K f w, shaped as `fw`, for (k, d) points `x` and (k, nodes, d) points `y`."""
    return np.where(fw == 0, 0, kernel(x[:, None], y)[:, None] * fw)


class _Worklist(NamedTuple):
    """k regions, with the index of the point that each belongs to."""

    point: Array
    regions: Array
    how: Array
    found: Integrals

    def take(self, index: Array) -> "_Worklist":
        return _Worklist(
            self.point[index], self.regions[index], self.how[index], self.found.take(index)
        )

    def joined(self, other: "_Worklist") -> "_Worklist":
        """Return the regions of both, in the order of their points."""
        point, regions, how = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        both = _Worklist(point, regions, how, Integrals.join([self.found, other.found]))
        return both.take(np.argsort(point, kind="stable"))


class _Progress:
    """The errors of N points, as they were when their regions last grew fourfold."""

    def __init__(self, points: int, functions: int, regions: int) -> None:
        self._due, self._errors = np.full(points, regions), np.full((points, functions), np.inf)

    def stalled(self, own: Array, counts: Array, totals: Integrals, tolerance: Tolerance) -> Array:
        """Return which of the points `own`, with `counts` regions, have only noise left."""
        due = counts >= self._due[own]
        noise = totals.errors > self._errors[own] / 3
        noise &= totals.errors < _LOUDEST_NOISE * totals.masses
        self._due[own[due]], self._errors[own[due]] = 4 * counts[due], totals.errors[due]
        return np.asarray(due & noise.any(axis=1) & (noise | ~totals.missed(tolerance)).all(axis=1))


def subdivide(
    rule: RegionRule, x: Array, tolerance: Tolerance, most_values: int = MOST_VALUES
) -> Integrals:
    """Return the (N, m) integrals at N > 0 points, for each of which `most_values` may be spent."""
    first = len(rule.first_regions(x[:1])[0])
    price, held = rule.size * rule.cost, max(_MOST_HELD // rule.count, 1)
    least = _LEAST_GROWTH * first
    most = max(min(most_values // price, 64 * held), least)
    points, parts, wasted = [], [], 0
    progress = _Progress(len(x), rule.count, max(least, _MANY_REGIONS))
    for chunk in row_chunks(len(x), max(held // least, 1)):
        regions, point = rule.first_regions(x[chunk])
        stack = [_integrated(rule, x, regions, point + chunk.start)]
        while stack:
            work = stack.pop()
            own, starts, counts = np.unique(work.point, return_index=True, return_counts=True)
            if len(own) > 1 and len(work.point) * max(1, rule.size // 64) > held:
                early = work.point < own[len(own) // 2]
                stack += [work.take(~early), work.take(early)]
                continue
            totals = _totals(work.found, starts)
            chosen = _to_split(work, totals, tolerance, starts, counts)
            may_grow = counts < (most if wasted < _MOST_WASTED else least)
            chosen &= np.repeat(
                may_grow & ~progress.stalled(own, counts, totals, tolerance), counts
            )
            done = ~np.logical_or.reduceat(chosen, starts)
            points.append(own[done])
            parts.append(totals.take(done))
            wasted += price * int((counts - first)[done & totals.missed(tolerance).any(1)].sum())
            if not done.all():
                regions, parent = rule.split(work.regions[chosen], work.how[chosen])
                new = _integrated(rule, x, regions, work.point[chosen][parent])
                stack.append(work.take(~chosen & np.repeat(~done, counts)).joined(new))
    return Integrals.join(parts).take(np.argsort(np.concatenate(points)))


def _integrated(rule: RegionRule, x: Array, regions: Array, point: Array) -> _Worklist:
    """Apply the `rule` to the regions, a few at a time."""
    step = max(_VALUES_PER_CALL // (rule.size * min(rule.count, 16)), 1)
    parts = [rule.integrate(x[point[i]], regions[i]) for i in row_chunks(len(point), step)]
    found, how = zip(*parts, strict=True)
    return _Worklist(point, regions, np.concatenate(how), Integrals.join(list(found)))


def _totals(found: Integrals, starts: Array) -> Integrals:
    """Return the sums over each point's regions, which begin at the indices `starts`."""
    values, masses = (np.add.reduceat(field, starts) for field in (found.values, found.masses))
    noise = np.where(found.errors <= _NOISE * found.masses, found.errors, 0)
    errors = np.add.reduceat(found.errors - noise, starts) + np.hypot.reduceat(noise, starts)
    return Integrals(values, np.where(np.isfinite(masses), errors + EPS * masses, np.inf), masses)


def _to_split(
    work: _Worklist, totals: Integrals, tolerance: Tolerance, starts: Array, counts: Array
) -> Array:
    """Return which regions to split: those with over half the mean of the allowed error.

    What is allowed is the target, or the error that no splitting can remove if that is more.
    """
    errors, final = work.found.errors, work.how[:, None] < 0
    lasting = np.add.reduceat(np.where(final, errors, 0), starts) + EPS * totals.masses
    target = totals.targets(tolerance)
    allowed = np.where(lasting < target, lasting + _AIM * (target - lasting), 2 * lasting)
    share = np.where(totals.errors > allowed, (allowed - lasting) / (2 * counts[:, None]), np.inf)
    # While a few regions hold nearly all the error, the rest wait: the target may yet change.
    largest = np.maximum.reduceat(np.where(final, 0, errors), starts)
    share = np.maximum(share, np.nan_to_num(largest, posinf=0.0) / _WAITING)
    return np.asarray(((errors > np.repeat(share, counts, axis=0)) & ~final).any(axis=1))
