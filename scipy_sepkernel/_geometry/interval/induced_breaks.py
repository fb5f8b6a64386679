"""Where the kernel's edges make T f rough, although f is smooth there.

Let K(x, y) jump or kink along a curve, and let f be rough at y = b, as it always is at an end of
the domain. Then T f is rough at each x where that curve crosses the line y = b. So a jump at the
lag h puts a kink into the solution at a distance h from the end, that puts a milder one at 2 h,
and so on. Halving panels would close in on such a point slowly; a break there resolves it at once.
"""

import numpy as np

from ..._sampling.edges import distinct
from ..._typing import Array
from .fit import panel_edges
from .kernel_sampling import KernelSampler
from .mesh import PanelMesh, Points

# Inner breaks whose lines are searched in one step.
_MOST_LINES = 48
# Without a curved edge in the survey, only panels under this share of the core are searched:
# halving has been tried on those for a while.
_SHORT_PANEL = 1 / 32
# The lines lie this share of the core inside the domain, which keeps them off a singular end.
_INSET = 2.0**-50
# That, and rounding in the lag, move a crossing by up to this share.
_UNCERTAINTY = 16 * _INSET


def induced_breaks(sampler: KernelSampler, mesh: PanelMesh, panels: Array) -> list[float]:
    """Return where, in these `panels`, an edge of the kernel crosses y = a break of `mesh`.

    The ends of the domain induce the strongest roughness, and all their crossings are taken. If
    there are none, the inner breaks are tried, and give one crossing to a panel.
    """
    if not sampler.survey.has_moving_edges:
        limit = _SHORT_PANEL * mesh.frame.length
        short = np.array([not panel.log and panel.width < limit for panel in mesh.panels])
        panels = panels[short[panels] & ~np.isin(panels, list(mesh.caps))]
    if not len(panels):
        return []
    breaks, domain = np.array(mesh.breaks), mesh.frame.domain
    is_end = (breaks == domain.lower) | (breaks == domain.upper)
    sides = np.where(breaks == domain.upper, -1, 1)
    lines = Points(breaks, sides * _INSET * mesh.frame.length).floats()
    found = _crossings(sampler, mesh, panels, lines[is_end])
    if not len(found):
        inner = lines[~is_end][:: 1 + len(breaks) // _MOST_LINES]
        found = _crossings(sampler, mesh, panels, inner)
        _, first, counts = np.unique(mesh.locate(found), return_index=True, return_counts=True)
        found = found[first + counts // 2]
    return [float(x) for x in found]


def _crossings(sampler: KernelSampler, mesh: PanelMesh, panels: Array, lines: Array) -> Array:
    """Return the edges of x -> K(x, y) in these `panels`, for y in `lines`, that are no breaks."""
    edges = panel_edges(mesh, panels, lambda x, which: sampler.kernel(x, lines[which]), len(lines))
    uncertainty = edges.uncertainty + _UNCERTAINTY * mesh.frame.length
    return np.array(distinct(edges._replace(uncertainty=uncertainty), mesh.breaks))
