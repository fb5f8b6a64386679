"""Refine a mesh until it resolves given functions of one variable."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._sampling.edges import Edges, Rays, distinct, find_edges
from ..._typing import Array
from .frame import SAMPLE_COUNT
from .mesh import ORDER, PanelMesh, Points
from .remesh import refined, rough_ends
from .sampling import Sampler

# About the best that interpolation from rounded values can do.
FULL_PRECISION = 2e-14
# A fit stops once it has passed this many nodes; its error then says what is left.
MOST_NODES = 2**14
# Errors below this that no longer fall with the degree are the function's own noise.
_NOISE = 1e-12
# Panels this deep in a graded run do not set the scale: their mass may be infinite.
_DEEP = 1e-10


class Source(Protocol):
    """What can be fitted; `Sampler` is the model."""

    def __call__(self, points: Points, mesh: PanelMesh) -> Array: ...

    def raw(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class Fit:
    """Functions on a mesh."""

    mesh: PanelMesh
    values: Array
    error: Array
    """For each function, the error in the norm that was asked for."""


@dataclass(frozen=True)
class Norm:
    """The norm in which functions are resolved: ``(∫ |f|**power |weight|)**(1 / power)``."""

    power: float = math.inf
    weight: Sampler | None = None

    def factors(self, dx: Array, weight: Array | None) -> Array:
        mass = dx if weight is None else dx * abs(weight[:, 0])
        factors: Array = mass[:, None] ** (1 / self.power)
        return factors


SUP = Norm()


def fit(
    mesh: PanelMesh,
    source: Source,
    tolerance: float,
    norm: Norm = SUP,
    *,
    limit: int = MOST_NODES,
    grade: bool = True,
    extend: bool = True,
) -> Fit:
    """Return the functions of `source` on a refinement of `mesh`, to a relative `tolerance`.

    Without `grade`, singularities at the breaks are left unresolved; without `extend`, the
    tails stay where they are, and are left out of an integral norm.
    """
    scouts = _Scouts(mesh, source, norm)
    scouts.integrable &= extend
    while True:
        grid = mesh.checks
        both = source(Points.join([mesh.nodes.points, grid.points]), mesh)
        values, fresh = both[: mesh.size], both[mesh.size :]
        errors = abs(mesh.resample(values, mesh.nodes, grid) - fresh)
        sizes = abs(fresh)
        if norm is not SUP:
            factors = norm.factors(grid.dx, norm.weight(grid.points, mesh) if norm.weight else None)
            errors, sizes = errors * factors, sizes * factors
            for i in mesh.tails:  # what a tail holds is lost to an integral, so must be small
                errors[grid.owner == i] = (errors + sizes)[grid.owner == i] * scouts.integrable
        own, seen = grid.largest(sizes), grid.largest(errors)
        coefficients = mesh.coefficients(values, mesh.nodes)
        missed = scouts.errors(mesh, coefficients)
        scale = _scale(mesh, sizes, scouts.size, norm)
        relative = np.maximum(seen, missed) / np.maximum(scale, own)
        if mesh.size <= limit and (relative > tolerance).any():
            noisy = _is_flat(coefficients) & (relative < max(_NOISE, 100 * tolerance))
            hidden = np.asarray((missed > 30 * seen).any(axis=1))
            rough = rough_ends(mesh, (errors / scale).max(axis=1))
            relative[noisy & ~hidden[:, None]] = 0
            searched = np.flatnonzero(relative.max(axis=1) > tolerance)
            for i, (_, side) in mesh.graded.items() if norm is not SUP else ():
                if mesh.panels[i].width < _DEEP * mesh.frame.length:
                    # A mass that does not shrink on the way to the cap is infinite.
                    run = sizes[grid.owner == i + int(side)][:: int(side)]
                    relative[i] *= run[0] < 0.99 * run[-1]
            excess = relative.max(axis=1) / tolerance
            excess[mesh.tails] *= extend
            excess *= grade | hidden | ~rough.any(axis=1)
            breaks = _edges(mesh, source, searched, scale)
            finer = refined(mesh, excess, rough, breaks)
            if finer is not mesh:
                mesh = finer
                continue
        return Fit(mesh, values, _combined(np.maximum(_by_panel(mesh, errors, norm), missed), norm))


def panel_edges(mesh: PanelMesh, panels: Array, rays: Rays, count: int) -> Edges:
    """Return the edges, inside these `panels`, of `count` functions."""
    panels = np.array([i for i in panels if not mesh.panels[i].tail], dtype=int)
    widest = max([mesh.panels[i].width / mesh.frame.length for i in panels], default=0)
    samples = int(np.clip(SAMPLE_COUNT * widest, 2 * ORDER, SAMPLE_COUNT))
    s = np.linspace(-1, 1, samples) * (1 - 2.0**-20)
    x = mesh.at(panels[:, None], s)[0].floats()
    x = np.repeat(x[abs(np.diff(x)).min(axis=1) > 64 * np.spacing(abs(x)).max(axis=1)], count, 0)
    which = np.arange(len(x)) % count

    def by_row(t: Array, row: Array) -> Array:
        return rays(t, which[row])

    edges = find_edges(by_row, x, rays(x, which[:, None]), mesh.frame.length)
    return edges._replace(ray=which[edges.ray])


def _edges(mesh: PanelMesh, source: Source, panels: Array, scale: Array) -> list[float]:
    # An edge of any of the functions is an edge of this sum of them.
    mix = (1 + np.sin(np.arange(len(scale))) / 2) / scale

    def rays(x: Array, _: Array) -> Array:
        with np.errstate(all="ignore"):
            values: Array = (source.raw(x.ravel()) @ mix).reshape(x.shape)
        return values

    found = distinct(panel_edges(mesh, panels, rays, 1), mesh.breaks)
    # A 0/0 is no edge, and nor is the noise round it; but that needs a law, and so a break.
    places = np.unique([x for x, _ in mesh.frame.places])
    for x in places[np.isnan(source.raw(places)).any(axis=1)].tolist():
        found = [x, *(other for other in found if abs(other - x) > 1e-4 * mesh.frame.length)]
    return found


class _Scouts:
    """Samples all over the frame, for features that fall between a mesh's own points."""

    def __init__(self, mesh: PanelMesh, source: Source, norm: Norm) -> None:
        frame = mesh.frame
        self._x, self._norm = frame.sample_points, norm
        values = source.raw(self._x)
        self._known = np.isfinite(values)
        self._values = np.where(self._known, values, 0)
        self._factors = self._known * 1.0
        if norm is not SUP:
            weight = norm.weight.at(self._x) if norm.weight else None
            self._factors *= norm.factors(np.gradient(self._x), weight)
        sizes = abs(self._values) * self._factors
        near = ~frame.is_far(self._x) if frame.tails else slice(None)
        self.size = sizes[near].max(axis=0)
        self.integrable = np.ones(values.shape[1], dtype=bool)
        for tail in frame.tails:
            outermost = sizes[np.isin(self._x, tail[-64:])].max(axis=0)
            self.integrable &= outermost <= 1e-2 * sizes.max(axis=0)

    def errors(self, mesh: PanelMesh, coefficients: Array) -> Array:
        """Return the largest error at the scouts of each panel."""
        errors = abs(mesh.evaluate(coefficients, self._x) - self._values) * self._factors
        if len(mesh.panels) == 1:
            largest: Array = errors.max(axis=0, keepdims=True)
            return largest
        largest = np.zeros((len(mesh.panels), errors.shape[1]))
        owners, starts = np.unique(mesh.locate(self._x), return_index=True)
        largest[owners] = np.maximum.reduceat(errors, starts, axis=0)
        if self._norm is not SUP:
            largest[mesh.tails] *= self.integrable
        return largest


def _by_panel(mesh: PanelMesh, sizes: Array, norm: Norm) -> Array:
    largest = mesh.checks.largest(sizes)
    if norm is SUP:
        return largest
    unit = np.maximum(largest, np.finfo(float).tiny)
    shares = (sizes / unit[mesh.checks.owner]) ** norm.power
    norms: Array = unit * mesh.checks.total(shares) ** (1 / norm.power)
    return norms


def _combined(sizes: Array, norm: Norm) -> Array:
    unit: Array = sizes.max(axis=0, initial=np.finfo(float).tiny)
    if norm is SUP:
        return unit
    norms: Array = unit * ((sizes / unit) ** norm.power).sum(axis=0) ** (1 / norm.power)
    return norms


def _scale(mesh: PanelMesh, sizes: Array, scouted: Array, norm: Norm) -> Array:
    """Return the size of each function, leaving out the ends, where it may be unbounded."""
    length = mesh.frame.length
    usual = [_DEEP * length < p.width < length / _DEEP**0.25 for p in mesh.panels]
    inner = np.array(usual)[mesh.checks.owner]
    inner[mesh.checks.starts] = inner[mesh.checks.starts - 1] = False
    scale: Array = np.maximum(_combined(sizes[inner], norm), np.maximum(scouted, 1e-290))
    return scale


def _is_flat(coefficients: Array) -> Array:
    """Return where the coefficients of a full panel have stopped falling."""
    if coefficients.shape[1] < ORDER:
        return np.zeros(coefficients[:, 0].shape, dtype=bool)
    sizes = abs(coefficients)
    flat: Array = 4 * sizes[:, -ORDER // 4 :].max(axis=1) > sizes[:, ORDER // 2 :].max(axis=1)
    return flat
