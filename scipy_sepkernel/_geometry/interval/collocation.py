"""Any callable kernel on an interval: p is a piecewise Lagrange basis, and q[i] = K(x[i], ·).

The paper's B then holds product-integration weights, which adaptive quadrature finds whatever
kinks, jumps, peaks or singularities the kernel has.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..._inputs.validate import Goal
from ..._linalg.matrices import Dense
from ..._sampling.edges import distinct
from ..._typing import EPS, Array
from ..contracts import LimitReached, Reduction, Trouble
from ..space import Extension
from .fit import panel_edges
from .grid import MeshBuilder, MeshReduction, with_extra_checks
from .kernel_sampling import KernelSampler
from .mesh import CompositeRule, PanelMesh, Points
from .quadrature import Quadrature, Work
from .smooth import nystrom
from .space import PanelSpace

# Breaks whose echoes in the solution are looked for, besides the ends of the domain.
_MOST_SOURCES = 48
# No quadrature is asked for more than this.
TIGHTEST = 4 * EPS
# Eigenfunctions that still live at the mesh's far end, this many cores away, never settle.
_ESCAPED = 100.0


class Purpose(NamedTuple):
    """What a reduction and all its refinements are for."""

    settled: bool
    """Whether the functions involved have limits at infinity."""
    spectral: bool = False
    """Whether functions must have an L2 norm, so that the matrix leaves the tails out."""
    blind: bool = False
    """Whether the mesh is too small to be sure of seeing everything, and vouches for nothing."""


class Owner(Work, Protocol):
    """What a reduction needs of its builder."""

    builder: MeshBuilder
    sampler: KernelSampler

    @property
    def transposed(self) -> "Owner": ...

    def kept(
        self, key: tuple[object, ...], make: Callable[[], "PanelReduction"]
    ) -> "PanelReduction": ...


class PanelReduction(MeshReduction):
    """Collocation at the nodes of `mesh`, with each panel integrated to its `tolerance`.

    What a `parent` has computed for panels that did not change is copied.
    """

    matrix: Dense
    _watch: Array | None = None

    def __init__(
        self,
        owner: Owner,
        mesh: PanelMesh,
        tolerance: Array,
        purpose: Purpose,
        parent: "PanelReduction | None" = None,
    ) -> None:
        weight = owner.sampler.weight
        super().__init__(PanelSpace(mesh, weight), owner.builder, mesh.checks, purpose.settled)
        self._owner, self._tolerance, self._purpose = owner, tolerance, purpose
        self.key: tuple[object, ...] = (
            parent and parent.key,
            mesh.panels,
            tolerance.tobytes(),
            purpose,
        )
        self._rows, self._doubts = self._assemble(parent)
        self.matrix = Dense(self._rows[: mesh.size])
        if purpose.spectral and mesh.tails:
            self.matrix = Dense(self.matrix.array * ~np.isin(mesh.nodes.owner, mesh.tails))
        self._at_checks, self._doubt = self._rows[mesh.size :], self._doubts[mesh.size :]
        if (
            mesh.graded or owner.sampler.survey.rough_y
        ):  # what stands in for samples too close to a break has its own error
            sampler, nodes = owner.sampler, mesh.nodes.points
            misfit = sampler.in_y.extrapolation_error(nodes, mesh) + (
                weight.extrapolation_error(nodes, mesh) if weight else 0
            )
            if np.any(misfit):
                self._doubt = self._doubt + mesh.nodes.total((abs(self._at_checks) * misfit).T).T

    @property
    def nbytes(self) -> int:
        return 2 * self._rows.nbytes

    def _quadrature(self, panels: Array) -> Quadrature:
        owner = self._owner
        return Quadrature(owner.sampler, self.mesh, panels, self._tolerance, owner)

    def _assemble(self, parent: "PanelReduction | None") -> tuple[Array, Array]:
        mesh = self.mesh
        everything = self._quadrature(np.arange(len(mesh.panels)))
        known = {} if parent is None else {panel: i for i, panel in enumerate(parent.mesh.panels)}
        source = np.array([known.get(panel, -1) for panel in mesh.panels])
        if parent is None or (source < 0).all():
            return everything(self._points)
        old_rows, from_rows = _matches(source, (mesh.nodes, mesh.checks), parent.mesh)
        source[parent._tolerance[source] != self._tolerance] = -1
        old_columns, from_columns = _matches(source, (mesh.nodes,), parent.mesh)
        blocks = [(np.ix_(old_rows, old_columns), parent._rows[np.ix_(from_rows, from_columns)])]
        doubts = np.empty((len(old_rows), len(source)))
        doubts[np.ix_(old_rows, source >= 0)] = parent._doubts[
            np.ix_(from_rows, source[source >= 0])
        ]
        if not old_rows.all():
            fresh, doubts[~old_rows] = everything(self._points.take(~old_rows))
            blocks.append(((np.flatnonzero(~old_rows),), fresh))
        if (source < 0).any():
            fresh, doubt = self._quadrature(np.flatnonzero(source < 0))(self._points.take(old_rows))
            doubts[np.ix_(old_rows, source < 0)] = doubt
            blocks.append((np.ix_(old_rows, ~old_columns), fresh))
        rows = np.empty((len(old_rows), mesh.size), np.result_type(*(b for _, b in blocks)))
        for index, block in blocks:
            rows[index] = block
        return rows, doubts

    def image(self, values: Array) -> Array:
        image: Array = self._at_checks @ values
        return image

    def doubt(self, values: Array) -> Array:
        sizes, sampler = self.mesh.nodes.largest(abs(values)), self._owner.sampler
        doubt: Array = self._doubt @ sizes
        if sampler.survey.rough_x:
            misfit = np.reshape(
                sampler.in_x.extrapolation_error(self._grid.points, self.mesh), (-1, 1)
            )
            doubt += misfit * abs(self.image(values))
        return (
            doubt + sizes.max(axis=0) * abs(self._rows).sum(axis=1).max()
            if self._purpose.blind
            else doubt
        )

    def _doubt_by_panel(self, checks: Array) -> Array:
        doubt: Array = self._doubt[checks]
        return doubt

    def confirmed(self) -> Reduction:
        watch = self._owner.sampler.survey.extra_checks
        if watch is None or self._watch is not None:
            return self
        return self._owner.kept((self.key, "watched"), lambda: self._with_watch(watch))

    def _with_watch(self, watch: Array) -> "PanelReduction":
        """Return this reduction with further checks at the floats `watch`."""
        mesh = self.mesh
        grid, extra, order = with_extra_checks(mesh, watch)
        rows, doubt = self._quadrature(np.arange(len(mesh.panels)))(extra)
        other = copy.copy(self)
        for name in ("checks", "check_weights", "_points", "_transposed"):
            vars(other).pop(name, None)
        MeshReduction.__init__(other, self.space, self._owner.builder, grid, self._settled)
        other._watch = watch
        other._at_checks = np.concatenate([self._at_checks, rows])[order]
        other._doubt = np.concatenate([self._doubt, doubt])[order]
        return other

    def refined(self, trouble: Trouble, goal: Goal) -> Reduction | None:
        owner, old = self._owner, self.mesh
        if owner.exhausted():
            raise LimitReached("the work limit was reached")
        if self._purpose.spectral and self._escaped(trouble.magnitude):
            raise LimitReached(
                "the eigenfunctions spread out for ever, so T seems not to be compact"
            )
        if self._outruns_floats():
            raise LimitReached("the solution does not settle at infinity, and T is not compact")
        if self._purpose.blind:
            raise LimitReached(f"max_size={goal.max_size} is too small to see the whole problem")
        excess, rough = self._excess(trouble)
        blame = self._blame(trouble)
        breaks = self._echoes(np.flatnonzero(excess > 1)) if np.isfinite(excess).all() else []
        # A singular diagonal leaves its own integral, one power higher, at each break.
        beta = owner.sampler.survey.diagonal.beta
        mesh = self._finer_mesh(excess, rough, blame, breaks, 1 + beta if beta < 0.9 else None)
        tolerance = np.where(blame > 1, self._tolerance / (8 * blame.clip(1)), self._tolerance)
        tolerance[(blame > 1) & (tolerance < 32 * TIGHTEST)] = TIGHTEST
        if mesh is old and (tolerance == self._tolerance).all():
            return None
        if mesh.size > goal.max_size:
            raise LimitReached(f"max_size={goal.max_size} was reached")
        middles = mesh.at(np.arange(len(mesh.panels)), np.zeros(len(mesh.panels)))[0]
        tolerance = tolerance[old.locate_points(middles)]
        key = (self.key, mesh.panels, tolerance.tobytes(), self._purpose)
        return owner.kept(key, lambda: PanelReduction(owner, mesh, tolerance, self._purpose, self))

    def _outruns_floats(self) -> bool:
        """Return whether a tail still acts on itself where floats barely resolve the diagonal."""
        survey, nodes = self._owner.sampler.survey, self.mesh.nodes.starts[self.mesh.tails]
        coarse = np.spacing(abs(self.space.nodes[nodes])) > survey.diagonal.width / 16
        return bool(
            (coarse & (abs(self._rows[nodes, nodes]) > survey.mass / 8)).any()
            and survey.diagonal.beta > 0.9
        )

    def _escaped(self, magnitude: Array) -> bool:
        mesh = self.mesh
        distance = abs(self.space.nodes - mesh.frame.center)
        reach = distance[~np.isin(mesh.nodes.owner, mesh.tails)].max()
        mass = magnitude**2 * abs(self.space.weights)
        return bool(
            reach > _ESCAPED * mesh.frame.length
            and mass[distance > reach / 4].sum() > mass.sum() / 2
        )

    def _echoes(self, panels: Array) -> list[float]:
        """Return where, in these panels, an edge of the kernel crosses y = a break.

        T f is rough at such x. The ends of the domain give the strongest echoes, and all of
        theirs are taken; of the echoes of echoes, one to a panel.
        """
        sampler, mesh = self._owner.sampler, self.mesh
        if not sampler.survey.curved:  # then only where halving has been tried for a while
            short = [not p.log and p.width < mesh.frame.length / 32 for p in mesh.panels]
            panels = panels[np.array(short)[panels] & ~np.isin(panels, list(mesh.graded))]
        if not len(panels):
            return []
        breaks, domain = np.array(mesh.breaks), mesh.frame.domain
        is_end = (breaks == domain.lower) | (breaks == domain.upper)
        sides = np.where(breaks == domain.upper, -1, 1)
        inside = Points(breaks, sides * 2.0**-50 * mesh.frame.length).floats()
        found = self._crossings(panels, inside[is_end])
        if not len(found):
            found = self._crossings(panels, inside[~is_end][:: 1 + len(breaks) // _MOST_SOURCES])
            _, first, counts = np.unique(mesh.locate(found), return_index=True, return_counts=True)
            found = found[first + counts // 2]
        return [float(x) for x in found]

    def _crossings(self, panels: Array, sources: Array) -> Array:
        mesh, kernel = self.mesh, self._owner.sampler.kernel
        edges = panel_edges(mesh, panels, lambda x, which: kernel(x, sources[which]), len(sources))
        blur = edges.uncertainty + 2.0**-46 * mesh.frame.length
        return np.array(distinct(edges._replace(uncertainty=blur), mesh.breaks))

    def transposed(self) -> Reduction:
        return self._transposed

    @cached_property
    def _transposed(self) -> Reduction:
        other = PanelReduction(self._owner.transposed, self.mesh, self._tolerance, self._purpose)
        return other if self._watch is None else other._with_watch(self._watch)

    def extension(self, values: Array) -> Extension:
        return () if self._settled else nystrom(self._owner.sampler.kernel, self.space, values)


def _matches(
    source: Array, grids: tuple[CompositeRule, ...], old: PanelMesh
) -> tuple[Array, Array]:
    """Return which points of `grids` are on panels with a `source` in `old`, and where there."""
    kept, index, before = [], [], 0
    for grid, old_grid in zip(grids, (old.nodes, old.checks), strict=False):
        mask = source[grid.owner] >= 0
        shift = old_grid.starts[source] - grid.starts + before
        kept.append(mask)
        index.append((np.arange(len(mask)) + shift[grid.owner])[mask])
        before += len(old_grid.owner)
    return np.concatenate(kept), np.concatenate(index)
