"""Find a function's thin layers at the ends of the domain and at 0.

A term like (x / a) exp(-x / a), with a tiny length a, vanishes at 0 and at every sample point. So
each such place is approached on a ladder of distances that halve. Down the ladder, the increments
of a regular function fall steadily, and those of a singular one fall or grow steadily. At a layer
they grow and then fall again. Grading down to that distance puts check points inside the layer, and
refinement does the rest.
"""

import math

import numpy as np

from ..._typing import Array, Function
from .frame import Frame

# The distances, as shares of the core: from the spacing of the frame's samples down to 1e-60.
_LADDER = 2.0 ** -np.arange(8, 200)
# The ladder stops this many floats from its place, where rounding starts to show in the increments.
_FEWEST_FLOATS = 2**13
# A layer's increment is this many times one above it and one below it on the ladder.
_CONTRAST = 4.0
# An increment under this share of the function's value may be rounding.
_LEAST_INCREMENT = 1e-12
# Noise round a 0/0 also grows and then freezes. A layer is told from it by being smooth: at these
# multiples of its distance, its fourth differences are under that share of its increment.
_ACROSS, _SMOOTH = np.linspace(0.5, 2, 48), 1e-3


def find_layers(function: Function, frame: Frame) -> list[tuple[float, float]]:
    """Return the place of each thin layer, and its signed width.

    `function` maps n floats to shape (n, m).
    """
    found = []
    for place, side in frame.suspect_sides:
        d = frame.length * _LADDER
        d = side * d[d > _FEWEST_FLOATS * math.ulp(place)]
        if len(d) < 4:
            continue
        for level, column, increment in _swells(function(place + d)):
            across = function(place + d[level] * _ACROSS)[:, column]
            if abs(np.diff(across, 4)).max() < _SMOOTH * increment:
                found.append((place, float(d[level])))
    return found


def _swells(values: Array) -> list[tuple[int, int, float]]:
    """Return the level, the column and the size of each function's largest increment that swells.

    `values` has shape (levels, m).
    """
    with np.errstate(all="ignore"):
        increments = abs(values[1:] - values[:-1])
        floor = _LEAST_INCREMENT * abs(values[:-1])
        swells = increments > _CONTRAST * np.fmin.accumulate(increments) + floor
        if not swells.any():
            return []
        swells &= increments > _CONTRAST * np.fmin.accumulate(increments[::-1])[::-1]
    sizes = np.where(swells & np.isfinite(increments), increments, 0)
    levels = sizes.argmax(axis=0).tolist()
    return [(i, j, float(sizes[i, j])) for j, i in enumerate(levels) if sizes[i, j]]
