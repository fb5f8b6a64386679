"""Where the kernel's edges make T f rough, although f is smooth there.

Let K(x, y) jump or kink along a curve, and let f be rough at y = b, as it always is at an end of
the domain. Then T f is rough at each x where that curve crosses the line y = b. So a jump at the
lag h puts a kink into the solution at a distance h from the end, that puts a milder one at 2 h,
and so on. Halving panels would close in on such a point slowly; a break there resolves it at once.

For edges along known lags these points are sums, and each generation of them is one derivative
smoother than the last. So the earliest generations are taken first, and late ones are left to the
polynomials. For curved edges the crossings are searched for.
"""

import math

import numpy as np

from ..._sampling.edges import distinct
from ..._typing import Array
from .panels.mesh import PanelMesh, Points
from .samples.fit import panel_edges
from .survey.kernel_sampling import KernelSampler

# Inner breaks whose lines are searched in one step.
_MOST_LINES = 48
# Without a curved edge in the survey, only panels under this share of the core are searched:
# halving has been tried on those for a while.
_SHORT_PANEL = 1 / 32
# The lines lie this share of the core inside the domain, which keeps them off a singular end.
_INSET = 2.0**-50
# That, and rounding in the lag, move a crossing by up to this share.
_UNCERTAINTY = 16 * _INSET
# After this many generations, a panel as long as the lag resolves what is left of a kink.
_GENERATIONS = 10
# A panel is broken at this many generations in one step.
_GENERATIONS_AT_ONCE = 2
# No further generation is formed from more points than this, which no mesh could hold.
_MOST_POINTS = 400
# Sums of lags that are within this many floats of each other are one point.
_SAME_FLOATS = 2**12


def induced_breaks(sampler: KernelSampler, mesh: PanelMesh, panels: Array) -> list[float]:
    """Return where, in these `panels`, an edge of the kernel crosses y = a break of `mesh`."""
    survey = sampler.survey
    if not survey.edge_lags or not len(panels):
        return _searched_breaks(sampler, mesh, panels)
    found = breaks_at_lags(np.array(survey.edge_lags), mesh, panels)
    if survey.has_curved_edges:
        found += _searched_breaks(sampler, mesh, panels)
    return found


def breaks_at_lags(lags: Array, mesh: PanelMesh, panels: Array) -> list[float]:
    """Return, for each of these `panels`, the earliest generations that are not yet breaks."""
    x, generation = _descendants(lags, mesh)
    new = ~_is_among(x, np.array(mesh.breaks), lags)
    x, generation = x[new], generation[new]
    panel = mesh.locate(x)
    earliest = np.full(len(mesh.panels), _GENERATIONS)
    np.minimum.at(earliest, panel, generation)
    chosen = np.isin(panel, panels) & (generation < earliest[panel] + _GENERATIONS_AT_ONCE)
    return [float(point) for point in x[chosen]]


def _descendants(lags: Array, mesh: PanelMesh) -> tuple[Array, Array]:
    """Return the points that the `lags` lead to from the mesh's breaks, and their generations.

    Generation 0 holds the ends, and each break that does not descend from an earlier one.
    """
    domain = mesh.frame.domain
    ends = [end for end in (domain.lower, domain.upper) if math.isfinite(end)]
    x, generation = np.zeros(0), np.zeros(0, int)
    waiting, roots = np.array(mesh.added_breaks), np.array(ends)
    while True:
        family, latest = roots, roots
        x, generation = np.append(x, roots), np.append(generation, np.zeros(len(roots), int))
        for count in range(1, _GENERATIONS + 1):
            latest = np.sort((latest[:, None] - lags).ravel())
            latest = latest[np.diff(latest, prepend=-np.inf) > _same_within(latest, lags)]
            latest = latest[(domain.lower < latest) & (latest < domain.upper)]
            latest = latest[~_is_among(latest, np.sort(family), lags)]
            family, x = np.append(family, latest), np.append(x, latest)
            generation = np.append(generation, np.full(len(latest), count))
            if not 0 < len(latest) <= _MOST_POINTS:
                break
        waiting = waiting[~_is_among(waiting, np.sort(family), lags)]
        if not len(waiting):
            return x, generation
        roots = waiting[:1]


def _same_within(x: Array, lags: Array) -> Array:
    """Return how far rounding may move the sums of `lags` that lie at `x`."""
    return np.asarray(_SAME_FLOATS * np.spacing(abs(x) + abs(lags).max()))


def _is_among(x: Array, points: Array, lags: Array) -> Array:
    """Return which of `x` are one of the ascending `points`, but for rounding."""
    slack = _same_within(x, lags)
    return np.asarray(points.searchsorted(x - slack) < points.searchsorted(x + slack))


def _searched_breaks(sampler: KernelSampler, mesh: PanelMesh, panels: Array) -> list[float]:
    """Return the crossings that samples along the lines y = a break show in these `panels`.

    The ends of the domain induce the strongest roughness, and all their crossings are taken. If
    there are none, the inner breaks are tried, and give one crossing to a panel.
    """
    if not sampler.survey.has_curved_edges:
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
