"""What the other pieces of a union do to the solution of T f = g at the ends of one piece.

Where two pieces touch there is no end, and f has no power. Across a gap δ the power holds only
within δ of the end: between two charged strips f is like 1 / √(d (d + δ)) at the distance d. So the
mesh is graded down to the width of the gap.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...._inputs.domains import Domain, Interval
from ..panels.mesh import PanelMesh
from ..panels.panel_refinement import graded

# In log d, a power of d + δ has branch points π off the axis. Two thirds of the nodes of a panel of
# this span resolve them to nine digits.
_SPAN = 3.2
# A panel is graded only if it is wider than this many gaps.
_LEAST_GAPS = 8.0


def gaps(own: Interval, others: Sequence[Domain]) -> tuple[float, float]:
    """Return the distances to the nearest of the `others` below and above; inf if there is none."""
    intervals = [other for other in others if isinstance(other, Interval)]
    below = [own.lower - other.upper for other in intervals if other.upper <= own.lower]
    above = [other.lower - own.upper for other in intervals if other.lower >= own.upper]
    return min(below, default=math.inf), min(above, default=math.inf)


def graded_to_gaps(mesh: PanelMesh, below: float, above: float) -> PanelMesh:
    """Return `mesh` graded towards each end at which a narrow gap lies."""
    panels = list(mesh.panels)
    for end, gap in ((0, below), (-1, above)):
        if 0 < _LEAST_GAPS * gap < panels[end].width:

            def spans(width: float, gap: float = gap) -> list[float]:
                depth = math.log(width / gap)
                count = math.ceil(depth / _SPAN)
                return [depth / count] * count

            run = graded(panels[end], (end == 0, end != 0), spans)
            panels = run + panels[1:] if end == 0 else panels[:-1] + run
    return mesh if tuple(panels) == mesh.panels else replace(mesh, panels=tuple(panels))
