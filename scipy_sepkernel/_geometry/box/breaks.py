"""Where functions on a box jump or kink along a plane x[i] = constant.

For each axis, the function is sampled on scattered lines parallel to that axis. A plane across
the axis cuts all the lines that meet it at one coordinate, whereas a curved surface, or the
diagonal of a kernel, cuts each line at a coordinate of its own. So the breaks are the edges that
two or more lines have in common.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._inputs.domains import Box
from ..._sampling.edges import find_common_edges
from ..._typing import Array
from .sampling import lines, scatter

# The number of lines along each axis for a kernel.
LINES = 12
# A function of one point is cheap enough for this many, two of which meet a patch of 3% a side.
MANY_LINES = 128
# Each line is first sampled at the ends of this many equal cells.
_CELLS = 384
# Breaks nearer than this to a face or to each other, as a share of the width, are one.
_SAME_BREAK = 1e-6
# More panels than this on one axis would leave no room for their polynomials.
_MOST_BREAKS = 16

LineSampler = Callable[[Array], Array]
"""Maps points of shape (n, lines, d) to finite values of shape (n, lines).

If there are `LINES` lines, it always gets all of them in their order, so it may pair each line
with a point of its own, as the other argument of a kernel.
"""


def find_breaks(
    box: Box, samplers: Sequence[LineSampler], known: Sequence[Array], count: int = LINES
) -> list[Array]:
    """Return, for each axis, the sorted `known` breaks and those that `count` lines show."""
    through, breaks = scatter(box, count), []
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        found = [x for sampler in samplers for x in _scan(sampler, through, axis, lower, upper)]
        kept = [lower, upper]
        for x in [*known[axis], *found[:_MOST_BREAKS]]:
            if lower < x < upper and abs(x - np.array(kept)).min() > _SAME_BREAK * (upper - lower):
                kept.append(x)
        breaks.append(np.sort(kept[2:]))
    return breaks


def _scan(
    sampler: LineSampler, through: Array, axis: int, lower: float, upper: float
) -> list[float]:
    """Return the common edges of the lines along `axis` `through` some (lines, d) points."""

    def rays(x: Array, line: Array) -> Array:
        if len(through) == LINES:
            return _on_all_lines(sampler, through, axis, x, line[:, 0])
        return sampler(lines(through[line[:, 0]], axis, x.T)).T

    # The lines stop short of the faces, where the function may be infinite.
    inset = _SAME_BREAK / 8 * (upper - lower)
    x = np.linspace(lower + inset, upper - inset, _CELLS + 1)
    values = sampler(lines(through, axis, x)).T
    return find_common_edges(rays, x, values, upper - lower, _MOST_BREAKS, LINES)


def _on_all_lines(sampler: LineSampler, through: Array, axis: int, x: Array, line: Array) -> Array:
    """Return the (k, m) values at the coordinates ``x[i]`` on line ``line[i]``, in one call.

    The rows of `x` are dealt into layers, each with room for one row on every line. Places that
    stay empty repeat the first row.
    """
    layer = np.tril(line[:, None] == line, -1).sum(axis=1)  # earlier rows on the same line
    table = np.empty((layer.max() + 1, x.shape[1], len(through)))
    table[...] = x[0, :, None]
    table[layer, :, line] = x
    values = sampler(lines(through, axis, table.reshape(-1, len(through))))
    return np.asarray(values.reshape(table.shape)[layer, :, line])
