"""Where on an interval things happen: its core, and the points at which it is scouted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._inputs.domains import Interval
from ..._inputs.measure import Measure
from ..._status import DivergentError
from ..._typing import Array, Function

# Evenly spaced samples of the core: no feature a thousandth of it wide falls between them.
SAMPLE_COUNT = 1280
FRACTIONS = (np.arange(SAMPLE_COUNT) + 0.4142) / SAMPLE_COUNT
# Beyond the core, samples 2% apart reach out to 1e12 times its radius.
OUTWARD = 2.0 ** (np.arange(1, 1281) / 32)
# With floats spaced more widely than this, relative to the core, rounding a point shows.
_COARSE = 2.0**-46
# The core leaves this share of the mass to each tail.
_TAIL_SHARE = 0.02
# A distribution narrower than this share of the domain could slip between the scouts.
_NARROW = 0.02


@dataclass(frozen=True)
class Frame:
    """An interval, with a finite core from `low` to `high` that sets the scale."""

    domain: Interval
    low: float
    high: float
    hints: tuple[float, ...] = ()
    """Breakpoints known beforehand."""

    @cached_property
    def length(self) -> float:
        return self.high - self.low

    @cached_property
    def center(self) -> float:
        """The point from which the tails are measured."""
        if math.isfinite(self.domain.lower) or math.isfinite(self.domain.upper):
            return self.low if math.isfinite(self.domain.lower) else self.high
        middle = (self.low + self.high) / 2
        return 0.0 if abs(middle) < self.length / 4 else middle

    @cached_property
    def coarse(self) -> bool:
        """Whether the core is so far from 0 that every sample needs its rounding undone."""
        return math.ulp(max(abs(self.low), abs(self.high))) > _COARSE * self.length

    @cached_property
    def tails(self) -> list[Array]:
        """The scouts towards each infinite end, in outward order."""
        ends = ((self.domain.lower, self.low), (self.domain.upper, self.high))
        return [self.center + (edge - self.center) * OUTWARD for e, edge in ends if math.isinf(e)]

    @cached_property
    def sample_points(self) -> Array:
        """All the scouts, ascending."""
        core = self.at(FRACTIONS)
        return np.sort(np.concatenate([core, *self.tails])) if self.tails else core

    @cached_property
    def places(self) -> list[tuple[float, float]]:
        """Where formulas tend to break down, and from which side: the finite ends, and 0."""
        ends = (self.domain.lower, 1.0), (self.domain.upper, -1.0)
        places = [(end, side) for end, side in ends if math.isfinite(end)]
        return places + [(0.0, -1.0), (0.0, 1.0)] * (min(-self.low, self.high) > self.length / 64)

    def at(self, fractions: Array) -> Array:
        return self.low + self.length * fractions

    def is_far(self, x: Array) -> Array:
        return (x < self.low) | (x > self.high)

    def settles(self, function: Function) -> bool:
        """Return whether `function` tends to a limit, without ripples, at each infinite end."""
        for tail in self.tails:
            values = function(np.concatenate([self.at(FRACTIONS[::16]), tail[::8]]))
            values = values.reshape(len(values), -1)
            sizes = np.where(np.isfinite(values), abs(values), 0)
            far = values[SAMPLE_COUNT // 16 :]
            with np.errstate(all="ignore"):
                steps = np.diff(far, axis=0)
            moving = abs(steps) > 1e-12 * sizes.max(axis=0)
            last = np.isfinite(steps).sum(axis=0).clip(min=1) - 1
            turns = ((steps[1:] * steps[:-1].conj()).real < 0) & moving[1:]
            if moving[last, np.arange(len(last))].any() or turns[32:].sum(axis=0).max() > 2:
                return False
        return True


def locate(measure: Measure, densities: Iterable[Function]) -> Frame:
    """Return the frame round the weight's mass, or that of the first of `densities` with any."""
    domain, law = measure.domain, measure.distribution
    assert isinstance(domain, Interval)
    a, b, hints = domain.lower, domain.upper, measure.points.tolist()
    bulk = None if law is None else law.bulk
    if bulk is not None and not max(a, bulk[0]) < min(b, bulk[1]):
        bulk = None
    low, high = a, b
    if not domain.finite:
        weight = measure.weight
        candidates = [weight, *(_times(weight, d) for d in densities)] if weight else densities
        found = (_bulk(domain, hints, density) for density in candidates)
        bulk = bulk or next(filter(None, found), None)
        origin = a if math.isfinite(a) else b if math.isfinite(b) else 0.0
        reach = max(1.0, 2.0**-20 * abs(origin))
        marks = [*(bulk or (origin - reach, origin + reach)), *hints]
        margin = (max(marks) - min(marks)) / 8
        low = a if math.isfinite(a) else min(marks) - margin
        high = b if math.isfinite(b) else max(marks) + margin
    if bulk is not None and bulk[1] - bulk[0] < _NARROW * (high - low):
        hints = sorted({*hints, *(x for x in bulk if low < x < high)})
    return Frame(domain, low, high, tuple(hints))


def _times(first: Function, second: Function) -> Function:
    return lambda x: first(x) * second(x)


def _bulk(domain: Interval, hints: list[float], density: Function) -> tuple[float, float] | None:
    """Return where most of the mass of `density` lies, or None if it has no finite mass."""
    ends = [end for end in (domain.lower, domain.upper) if math.isfinite(end)] or [0.0]
    radii = np.concatenate([1 / OUTWARD, [1.0], OUTWARD])
    x = np.unique([origin + side * radii for origin in ends + hints[:8] for side in (-1, 1)])
    x = x[(x > domain.lower) & (x < domain.upper)]
    for zoom in range(3):
        values = abs(density(x))
        mass = np.cumsum(np.where(np.isfinite(values), values, 0) * np.gradient(x))
        if not 0 < mass[-1] < math.inf:
            return None
        first, last = np.searchsorted(mass, np.array([_TAIL_SHARE, 1 - _TAIL_SHARE]) * mass[-1])
        low, high = x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
        if not zoom and max(abs(low - ends[0]), abs(high - ends[0])) > OUTWARD[-1] / 2**8:
            return None
        cliffs = np.flatnonzero(np.isnan(values[2:]) & np.isnan(values[1:-1]))
        if not zoom and (np.diff(mass, prepend=0)[cliffs] > 1e-6 * mass[-1]).any():
            return None  # it overflowed before it decayed
        if last - first > 16:
            break
        x = np.linspace(low, high, 257)
    return float(low), float(high)


def require_convergence(
    frame: Frame,
    integrand: Function,
    name: str = "kernel",
    places: Iterable[tuple[float, float]] | None = None,
) -> None:
    """Raise unless `integrand`, the size of `name` times the weight, is integrable.

    It is tried at the ends, or on these sides of these `places`.
    """
    ends = (frame.domain.lower, 1.0), (frame.domain.upper, -1.0)
    for end, side in ends if places is None else places:
        if math.isinf(end):
            steps = frame.length * np.outer([2.0**18, 2.0**36], np.linspace(1, 2, 9))
            y = frame.center - side * steps
        else:
            closest = max(2.0**-44 * frame.length, 2**10 * math.ulp(end))
            steps = np.array([[math.sqrt(closest * frame.length)], [closest]])
            y = end + side * steps
        with np.errstate(all="ignore"):
            sizes = integrand(y.ravel()).reshape(y.shape) * steps
        outer, inner = np.where(np.isfinite(sizes), sizes, 0).max(axis=1)
        if inner > 0.9 * outer > 0:
            raise DivergentError(
                f"The integral of {name} times weight diverges at y = {end:g}. Make one of them "
                "vanish faster there, or cut the domain short of it."
            )
