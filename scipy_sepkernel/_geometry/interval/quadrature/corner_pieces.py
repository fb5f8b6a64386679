"""Cut the cell beside a singular corner at the scale of the target.

If x lies at the distance s from a corner, the row's mass lies where y is at a distance of about s
too. That may be any number of decades below the width of the cell, where no node would see it and
bisection would not arrive. So the cell is cut at 2 s, and what lies beyond is logarithmic.
"""

import numpy as np

from ...._typing import Array
from ..panels.mesh import Points
from ..survey.corners import Corner
from .cells import Cells
from .pieces import LagCuts, Pieces, target_offsets

# A cell is cut for the targets within this share of its width; its own nodes see the others' mass.
_CLOSE = 2.0**-8
# It is also cut at these shares, so that the rule resolves the panel's polynomials on each piece.
_SHARES = np.exp([-3.0, -9.0, -22.0])


def in_corners(corners: list[Corner], cells: Cells, targets: Points) -> Array | None:
    """Return s, (t, C), for each target that is close to a corner and the cell beside that.

    The other entries are 0. The result is None if there are no `corners`.
    """
    if not corners:
        return None
    distances = np.zeros((len(targets.anchor), len(cells.low)))
    for corner in corners:
        inner_end = cells.low if corner.y.sign > 0 else cells.high
        s = corner.x.distance(targets)
        for cell in np.flatnonzero((cells.anchor == corner.y.anchor) & (inner_end == 0)):
            close = (s > 0) & (s < _CLOSE * (cells.high[cell] - cells.low[cell]))
            distances[close, cell] = s[close]
    return distances


def cut_towards_corners(
    pieces: Pieces, cuts: LagCuts, cells: Cells, targets: Points, distances: Array
) -> Pieces:
    """Return the `pieces`, cut further where `in_corners` has given `distances`."""
    pieces = _by_offsets_if_far(pieces, cuts, cells, targets)
    for share in (0.0, *_SHARES):
        row, cell, by_lag, low, high, _ = pieces
        s, far_end = distances[row, cell], cells.low[cell] + cells.high[cell]
        place = np.copysign(np.maximum(2 * s, share * abs(far_end)), far_end)
        place -= np.where(by_lag, target_offsets(targets, cells, row, cell), 0.0)
        split = (s > 0) & (low < place) & (place < high)
        halves = pieces.take(split).halves(place[split], np.full(split.sum(), np.inf))
        pieces = Pieces.join([pieces.take(~split), halves])
    return pieces


def _by_offsets_if_far(pieces: Pieces, cuts: LagCuts, cells: Cells, targets: Points) -> Pieces:
    """Return the `pieces`, with those that are whole cells at another anchor held by offsets.

    Their lags are too coarse for a corner in which x and y near different breaks.
    """
    row, cell, by_lag, low, high, parent_error = pieces
    x = targets.take(row)
    whole = (low == cells.left.take(cell).minus(x)) & (high == cells.right.take(cell).minus(x))
    far = by_lag & whole & (x.anchor != cells.anchor[cell]) & ~cuts.meet(low, high)
    low, high = np.where(far, cells.low[cell], low), np.where(far, cells.high[cell], high)
    return Pieces(row, cell, by_lag & ~far, low, high, parent_error)
