"""Where functions on a box jump or kink along a plane x[i] = constant."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._inputs.domains import Box
from ..._typing import EPS, Array
from .sampling import lines, scatter

# A plane is a break if it shows on two of these lines; a curve or a diagonal shows on one.
LINES = 12
# A function of one point is cheap enough for this many, two of which meet a patch of 3% a side.
MANY_LINES = 128
_CELLS = 384
# A break stands out from the fourth differences this many cells away, by this factor.
_REACH, _CONTRAST = 9, 5.0
# Differences below this share of the values are rounding error.
_NOISE = 1e3 * EPS
# Each zoom divides the spacing by four. Smooth differences then fall by 256, and those across
# a jump in the second derivative by 16.
_SMOOTH_FALL = 80.0
# Breaks nearer than this to a face or to each other, as a share of the width, are one.
_SAME = 1e-6
# More panels than this on one axis would leave no room for their polynomials.
_MOST_BREAKS = 16

Sampler = Callable[[Array], Array]
"""Maps points of shape (n, lines, d) to finite values of shape (n, lines)."""


def find_breaks(
    box: Box, samplers: Sequence[Sampler], known: Sequence[Array], count: int = LINES
) -> list[Array]:
    """Return, for each axis, the sorted `known` breaks and those that `count` lines show."""
    through, breaks = scatter(box, count), []
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        found = [x for sampler in samplers for x in _scan(sampler, through, axis, lower, upper)]
        kept = [lower, upper]
        for x in [*known[axis], *found[:_MOST_BREAKS]]:
            if lower < x < upper and abs(x - np.array(kept)).min() > _SAME * (upper - lower):
                kept.append(x)
        breaks.append(np.sort(kept[2:]))
    return breaks


def _scan(sampler: Sampler, through: Array, axis: int, lower: float, upper: float) -> list[float]:
    inset = _SAME / 8 * (upper - lower)
    coarse = np.linspace(lower + inset, upper - inset, _CELLS + 1)
    values = sampler(lines(through, axis, coarse))
    floor = (_NOISE + 16 * EPS * abs(lower) / (upper - lower)) * np.quantile(
        abs(values).max(axis=1), 0.99
    )
    rough = _roughness(values)
    padded = np.pad(rough, _REACH, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1)
    background = np.fmin(around[:, :4].max(axis=1), around[:, -4:].max(axis=1))
    nearby = np.nanmax(around[:, _REACH - 3 : _REACH + 4], axis=1)
    peaks = np.flatnonzero((rough == nearby) & (rough > _CONTRAST * background + floor))
    found = []
    for peak in peaks[np.argsort(-rough[peaks], kind="stable")][:_MOST_BREAKS]:
        x, at, sizes = coarse, peak, [rough[peak]]
        steepest = abs(np.diff(values[peak : peak + 5], 4, axis=0))[0].argsort()[-LINES:]
        chosen = through[np.sort(steepest)]
        while sizes[-1] > floor and x[1] - x[0] > EPS * max(abs(lower), abs(upper)) / 2:
            x = np.linspace(x[max(at - 1, 0)], x[min(at + 5, len(x) - 1)], 25)
            zoomed = _roughness(sampler(lines(chosen, axis, x)))
            at = zoomed.argmax()
            sizes.append(zoomed[at])
        # A feature that only two lines share by chance vanishes at once, like a smooth one.
        if len(sizes) > 4 and sizes[-4] < _SMOOTH_FALL**3 * sizes[-1] + _SMOOTH_FALL * floor:
            found.append(float(x[at + 2]))
    return found


def _roughness(values: Array) -> Array:
    """Return the second largest fourth difference among the lines."""
    second: Array = np.partition(abs(np.diff(values, 4, axis=0)), -2, axis=1)[:, -2]
    return second
