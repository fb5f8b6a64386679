"""The frame of an interval: the part of it that sets the scale, and where it is sampled.

The core is a finite stretch of the domain. On a finite domain it is the whole. On an infinite one
it holds nearly all the mass of the weight, or of the kernel, and what lies beyond it towards each
infinite end is a tail. Widths and distances are judged as shares of the core's length.

The sample points are a fixed set that no mesh decides: evenly spaced on the core, and in
geometric progression along the tails. They show features that a mesh's own points step over.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._inputs.domains import Interval
from ...._typing import EPS, Array, Function

# Evenly spaced samples of the core: no feature a thousandth of it wide falls between them.
SAMPLE_COUNT = 1280
# Their places, as shares of the core. The shift keeps them off round numbers.
SAMPLE_FRACTIONS = (np.arange(SAMPLE_COUNT) + 0.4142) / SAMPLE_COUNT
# Along a tail, samples 2% apart (32 to a doubling) reach out to 1e12 times the core's radius.
OUTWARD = 2.0 ** (np.arange(1, 1281) / 32)
# Beyond a tail's samples, a function is tried at these multiples of the last, out to 2**200.
_BEYOND_SAMPLES = 2.0 ** np.arange(0, 161, 2)
# With floats spaced more widely than this share of the core, rounding a point shows.
_COARSE_SPACING = 64 * EPS
# Along a tail, a function that moves by less than this share of its size stands still.
_SETTLED_STEP = 1e-12
# One that has stood still must stay within this share of its size from there on.
_SETTLED_DRIFT = 1e-10
# A damped wave can be followed if it dies out within the first factor of the distance at which it
# falls under the second share of its peak.
_RIPPLE_REACH, _BULK = 32.0, 1e-3


@dataclass(frozen=True)
class Frame:
    """An interval, with a finite core from `low` to `high` that sets the scale."""

    domain: Interval
    low: float
    high: float
    known_breaks: tuple[float, ...] = ()
    """Breaks that are known before any function is sampled."""

    @cached_property
    def length(self) -> float:
        """The length of the core."""
        return self.high - self.low

    @cached_property
    def center(self) -> float:
        """The point from which the tails are measured: a finite end, or else the core's middle."""
        if math.isfinite(self.domain.lower):
            return self.low
        if math.isfinite(self.domain.upper):
            return self.high
        middle = (self.low + self.high) / 2
        # Offsets from 0 are floats themselves, so 0 is preferred if it is near the middle.
        return 0.0 if abs(middle) < self.length / 4 else middle

    @cached_property
    def coarse(self) -> bool:
        """Whether the core is so far from 0 that every sample needs its rounding undone."""
        return math.ulp(max(abs(self.low), abs(self.high))) > _COARSE_SPACING * self.length

    @cached_property
    def tail_points(self) -> list[Array]:
        """The sample points of each tail, in outward order; the list is empty if there is none."""
        ends = (self.domain.lower, self.low), (self.domain.upper, self.high)
        radii = [start - self.center for end, start in ends if math.isinf(end)]
        return [self.center + radius * OUTWARD for radius in radii]

    @cached_property
    def sample_points(self) -> Array:
        """The sample points of the core and of the tails, ascending."""
        core = self.at(SAMPLE_FRACTIONS)
        return np.sort(np.concatenate([core, *self.tail_points])) if self.tail_points else core

    @cached_property
    def suspect_sides(self) -> list[tuple[float, float]]:
        """Where formulas tend to break down: the finite ends, and 0 if it is well inside the core.

        Each point comes with the side from which it is approached: 1.0 for the right, and -1.0
        for the left.
        """
        ends = (self.domain.lower, 1.0), (self.domain.upper, -1.0)
        places = [(end, side) for end, side in ends if math.isfinite(end)]
        if min(-self.low, self.high) > self.length / 64:
            places += [(0.0, -1.0), (0.0, 1.0)]
        return places

    def at(self, fractions: Array) -> Array:
        """Return the points at these shares of the way along the core."""
        return self.low + self.length * fractions

    def outside_core(self, x: Array) -> Array:
        """Return which of the points `x` lie outside the core."""
        return (x < self.low) | (x > self.high)

    def settles(self, function: Function) -> bool:
        """Return whether `function` tends to a limit, without ripples, at each infinite end.

        It maps n points to shape (n,) or (n, m), and all m columns must settle.
        """
        for tail in self.tail_points:
            core = self.at(SAMPLE_FRACTIONS[::16])  # these only give the function's size
            beyond = self.center + (tail[-1] - self.center) * _BEYOND_SAMPLES
            values = function(np.concatenate([core, tail[::8], beyond]))
            values, far = np.split(values.reshape(len(values), -1), [-len(beyond)])
            sizes = np.where(np.isfinite(values), abs(values), 0).max(axis=0)
            if not _levels_off(values[len(core) :], sizes):
                return False
            with np.errstate(all="ignore"):
                drift = abs(far - far[0])
            if (np.isfinite(drift) & (drift > _SETTLED_DRIFT * sizes)).any():
                return False  # its own scale lies beyond the samples
        return True

    def dies_out(self, function: Function) -> bool:
        """Return whether `function` falls quickly to nothing, however it ripples on the way."""
        x = self.sample_points
        sizes, radii = abs(function(x)), np.maximum(abs(x - self.center), self.length)
        # A formula may overflow far out, and then gives NaN.
        bulk, reach = (
            radii[sizes > share * np.nanmax(sizes)].max(initial=0)
            for share in (_BULK, _SETTLED_STEP)
        )
        return bool(0 < reach < min(_RIPPLE_REACH * bulk, radii.max() / _RIPPLE_REACH))


def _levels_off(values: Array, sizes: Array) -> bool:
    """Return whether m functions of these `sizes` come to rest along a tail.

    `values`, (n, m), has four samples to each doubling of the distance. The last finite step must
    be negligible, and beyond 2**8 radii of the core a function may turn back at most twice. The
    second test catches a ripple that dies out, like sin(x) / x, which no mesh could follow.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
    moving = abs(steps) > _SETTLED_STEP * sizes
    last_finite = np.isfinite(steps).sum(axis=0).clip(min=1) - 1
    if moving[last_finite, np.arange(len(sizes))].any():
        return False
    turns = ((steps[1:] * steps[:-1].conj()).real < 0) & moving[1:]
    return bool(turns[4 * 8 :].sum(axis=0).max() <= 2)
