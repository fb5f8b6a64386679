"""The mesh on which an integral over a part of an interval starts.

The part gets a frame of its own, so that a narrow bin is sampled as densely as a whole domain, and
judged by its own mass. A limit that lies many cores away counts as an infinite end, with a break
at which the integrand drops to 0: the samples then thin out towards it, as along any tail.
"""

from collections.abc import Sequence

import numpy as np

from ...._inputs.domains import Interval
from ...._typing import Array
from ..panels.frame import Frame
from ..panels.mesh import PanelMesh, Points
from ..panels.overlay import cut, endpoints, reaching
from ..panels.remesh import first_mesh, with_breaks

# A limit this many cores away is approached along a tail.
_FAR_LIMIT = 4.0


def part_mesh(mesh: PanelMesh, part: Interval | None, points: Sequence[float]) -> PanelMesh:
    """Return a mesh of the `part` that follows `mesh`, and has the `points` in it as breaks."""
    if part is not None:
        whole, own = mesh, first_mesh(_frame(mesh.frame, part))
        inner = endpoints(whole)
        inner = inner.take(within(inner, part))
        points = [part.lower, part.upper, *whole.breaks, *points]
        mesh = reaching(own, inner.floats())
    domain = mesh.frame.domain
    breaks = [x for x in points if domain.lower < x < domain.upper]
    if part is not None:
        breaks = [x for x in breaks if part.lower <= x <= part.upper]
    mesh = with_breaks(reaching(mesh, np.array(breaks)), breaks)
    return mesh if part is None else cut(mesh, inner, np.ones(len(mesh.panels), dtype=bool))


def within(points: Points, part: Interval) -> Array:
    """Return which of the `points` lie in the `part`, however near its limits."""
    above, below = ((points.anchor - limit) + points.offset for limit in (part.lower, part.upper))
    return np.asarray((above >= 0) & (below <= 0))


def _frame(whole: Frame, part: Interval) -> Frame:
    """Return the frame of the `part`, with its core where it is nearest to the `whole` core."""
    start = min(max(whole.center, part.lower), part.upper)
    reach = max(whole.length, abs(start - whole.center))
    lower = part.lower if start - part.lower <= _FAR_LIMIT * reach else -np.inf
    upper = part.upper if part.upper - start <= _FAR_LIMIT * reach else np.inf
    low, high = (start - reach if np.isinf(lower) else lower), upper
    return Frame(Interval(lower, upper), low, start + reach if np.isinf(upper) else high)
