"""Floors that shrink towards a break, as the kernel's own scale does.

A floor is measured in the body of the core. But a formula like (√x - √y) / (x - y) cancels when
x - y is small beside x, and (f(x + y) - f(y - x)) / x when x is small beside y. Near the origin
such a kernel bends on the scale of x and y themselves, and the core's floor would cover all of
that. So within a distance S of a break, at the distance s from it, a floor is multiplied by

    share = max(s / S, least share).

The least share is measured. The pair of points at the floor is moved towards the break, with all
distances halved at each step, for as long as its relative noise stays level. For a formula like
(1 - cos(x - y)) / (x - y)**2 the noise rises at once, and the least share is 1.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ...._typing import EPS, Array, Function
from ..panels.frame import Frame
from ..panels.mesh import Points
from ..panels.power_laws import CLUSTER, CLUSTER_FLOATS, cluster_noise, find_power_law, ladder

# S, as a share of the core. The floors are measured at about this distance from the ends, or more.
_REACH = 1 / 8
# Halvings that are tried. A noise that is level so far is taken to stay level.
_LEVELS = 56
# After j halvings, noise has risen if it is this many times 1 + j above its first value. A
# logarithm in the formula makes it grow like j.
_RISE = 8
# A noise that doubles at each halving began to rise about this many before it passed that test.
_DELAY = 8
# Where y is held, as shares of S, to find a lower floor in x.
_CLOSER = 0.71 * 2.0 ** -np.array([2, 5, 8])
# With more breaks than this the kernel is a table, and only the ends are studied.
_MOST_BREAKS = 64

Line = Literal["x", "y", "diagonal"]
"""What a floor keeps clear of: x = a break, y = a break, or x = y."""


class Side(NamedTuple):
    """One side of a break: `sign` is 1.0 for the right, and -1.0 for the left."""

    anchor: float
    sign: float
    room: float
    """The distance to the next break, or the core's length if that is less."""

    def distance(self, points: Points) -> Array:
        """Return how far the `points` lie from the break; it is negative on the other side."""
        return np.asarray(self.sign * ((points.anchor - self.anchor) + points.offset))


def sides_of(frame: Frame, found: Iterable[float]) -> list[Side]:
    """Return the sides of the finite ends, of the frame's breaks, and of those `found` besides."""
    ends = [frame.domain.lower, frame.domain.upper]
    breaks = sorted({*ends, *frame.known_breaks, *found})
    sides = []
    for left, right in pairwise(breaks):
        room = min(right - left, frame.length)
        sides += [Side(left, 1.0, room), Side(right, -1.0, room)]
    if len(breaks) > _MOST_BREAKS:
        sides = [sides[0], sides[-1]]
    return [side for side in sides if math.isfinite(side.anchor)]


class LocalFloors:
    """The shares by which a kernel's floors shrink towards its breaks."""

    def __init__(self, kernel: Function, frame: Frame) -> None:
        self._kernel, self._frame = kernel, frame
        self._least_shares: dict[tuple[Line, Side, float], float] = {}

    def share(self, line: Line, side: Side, floor: float, distance: Array) -> Array | float:
        """Return the factors, powers of two, of a `floor` round `line` at this `distance`."""
        reach = 2.0 ** math.floor(math.log2(min(_REACH * self._frame.length, side.room / 2)))
        if not (distance < reach).any():
            return 1.0
        key = line, side, floor
        if key not in self._least_shares:
            least = self._least_share(line, side, floor, reach)
            if least and line == "x":
                least = min(least, self._lowest_floor_in_x(side, floor, reach) / floor)
            self._least_shares[key] = least
        shares = (distance / reach).clip(max(self._least_shares[key], 1e-280), 1)
        return np.asarray(2.0 ** np.ceil(np.log2(shares)))

    def _lowest_floor_in_x(self, side: Side, floor: float, reach: float) -> float:
        """Return the least of `floor` and the floors that suit a few y closer to the break.

        Although the noise rises there, the power law may fail faster, if the kernel bends on a
        scale far below the core's. Values in x count pointwise, so that error would show in full.
        """
        d = ladder(reach, abs(side.anchor))
        for y in side.anchor + side.sign * reach * _CLOSER:

            def sample(distances: Array, y: float = y) -> Array:
                x = side.anchor + side.sign * distances
                return np.asarray(self._kernel(x, np.full(len(x), y))[None])

            floor = min(floor, find_power_law(sample, d, sample(d), pointwise=True).floor or floor)
        return floor

    def _least_share(self, line: Line, side: Side, floor: float, reach: float) -> float:
        """Return the share at which the relative noise at the `floor` begins to rise, or 0."""
        shares = 2.0 ** -np.arange(_LEVELS)
        held = side.anchor + side.sign * reach * shares[:, None] * np.array([1, 0.71, 0.53])
        start = held if line == "diagonal" else np.full(held.shape, side.anchor)
        wide = floor * shares >= CLUSTER_FLOATS * np.spacing(abs(start).max(axis=1))
        if floor > reach / 2 or wide.sum() <= _DELAY:
            return 1.0
        shares, held, start = shares[wide], held[wide, :, None], start[wide, :, None]
        moving = start + side.sign * floor * shares[:, None, None] * (1 + CLUSTER)
        pairs = {"x": [(moving, held)], "y": [(held, moving)]}.get(
            line, [(moving, held), (held, moving)]
        )
        values = np.concatenate([self._kernel(x, y) for x, y in pairs], axis=1)
        with np.errstate(all="ignore"):
            noise = cluster_noise(values).max(axis=1) / abs(values).max(axis=(1, 2))
        level = noise <= _RISE * np.arange(1, len(noise) + 1) * max(noise[:2].max(), EPS)
        return 0.0 if level.all() else float(shares[max(level.argmin() - _DELAY, 0)])
