"""What the builders and the reductions on an interval have in common."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inputs.callables import Constant, Vectorized, is_series
from ..._inputs.measure import Measure
from ..._inputs.validate import Goal
from ..._typing import EPS, Array, Function
from ..contracts import Builder, Expansion, Reduction, Trouble
from .fit import FULL_PRECISION, MOST_NODES, Norm, fit
from .frame import Frame, locate
from .mesh import CompositeRule, PanelMesh, Points
from .remesh import refined, rough_ends
from .sampling import Sampler
from .space import PanelSpace


class MeshBuilder(Builder):
    """A builder on an interval; the first of `densities` with finite mass places its core."""

    def __init__(self, measure: Measure, densities: Iterable[Function]) -> None:
        self.measure = measure
        self._samplers: dict[Function, Sampler] = {}
        self.frame: Frame = locate(measure, densities)
        self.weight = measure.weight and Sampler(measure.weight, self.frame)
        if self.weight is not None and not self.weight.raw(self.frame.sample_points).any():
            raise ValueError(
                "weight is 0 wherever it was sampled; if it is a narrow peak, give the peak's "
                "place in points."
            )

    def unchanged(self) -> bool:
        return self.weight is None or self.weight.unchanged()

    def sampler_of(self, function: Function) -> Sampler:
        """Return the sampler of one of this call's functions; it keeps the laws that it finds."""
        if function not in self._samplers:
            self._samplers[function] = Sampler(function, self.frame, pointwise=True)
        return self._samplers[function]

    def _with_weight(self, mesh: PanelMesh, tolerance: float, limit: int = MOST_NODES) -> PanelMesh:
        """Return `mesh` refined until its nodes integrate the weight, or are past `limit`."""
        if self.weight is None:
            return mesh
        return fit(mesh, self.weight, max(tolerance, FULL_PRECISION), Norm(1), limit=limit).mesh

    def _with_weight_noise(self, expansion: Expansion) -> Expansion:
        """Return `expansion` with the noise of a weight that its mesh could not fully resolve."""
        space, weight = expansion.space, self.weight
        assert isinstance(space, PanelSpace)
        if weight is None or not len(expansion.sigma):
            return expansion
        mesh, masses = space.mesh, space.weights
        gaps = abs(
            mesh.nodes.total(masses)
            - mesh.checks.total(mesh.checks.dx * weight(mesh.checks.points, mesh)[:, 0])
        )
        gaps = np.maximum(gaps - 64 * EPS * mesh.nodes.total(abs(masses)), 0)
        gaps += mesh.nodes.total(abs(masses) * weight.extrapolation_error(mesh.nodes.points, mesh))
        gaps[mesh.nodes.largest(mesh.frame.is_far(space.nodes))] = (
            0  # the factors' errors cover those
        )
        p, q = (np.sqrt(abs(side) ** 2 @ expansion.sigma) for side in (expansion.p, expansion.q))
        return replace(
            expansion,
            noise=expansion.noise + float(gaps[gaps > 0] @ mesh.nodes.largest(p * q)[gaps > 0]),
        )

    def _with_functions(
        self, mesh: PanelMesh, functions: Sequence[Function], goal: Goal
    ) -> tuple[PanelMesh, bool]:
        """Return a mesh that sees the features of `functions`, and whether all have limits."""
        settled, self._samplers = True, {}
        for function in functions:
            if not _is_plain(function, mesh):
                sampler, settles = self.sampler_of(function), self.frame.settles(function)
                # The solution may be smoother than g at a break, so the residual decides there.
                tolerance = max(goal.rtol / 4, FULL_PRECISION)
                mesh = fit(mesh, sampler, tolerance, grade=False, extend=settles).mesh
                settled &= settles
        return mesh, settled


def _is_plain(function: Function, mesh: PanelMesh) -> bool:
    """Return whether `function` is a polynomial that `mesh` holds exactly."""
    if isinstance(function, Vectorized) and is_series(function.function):
        return all(len(function.function.coef) <= p.size and not p.log for p in mesh.panels)
    return isinstance(function, Constant)


class MeshReduction(Reduction):
    """A reduction on a mesh, checked at `grid`.

    Unless `settled`, functions have no limit at infinity: the tails then count only through
    their effect on the rest, and an extension gives the values there.
    """

    space: PanelSpace

    def __init__(
        self, space: PanelSpace, builder: MeshBuilder, grid: CompositeRule, settled: bool
    ) -> None:
        self.space, self.mesh, self._weight = space, space.mesh, builder.weight
        self._sampler = builder.sampler_of
        self._grid, self._settled = grid, settled
        if not settled:
            self.exposed = ~np.isin(grid.owner, self.mesh.tails)
            self.core = ~self.mesh.frame.is_far(space.nodes)

    @cached_property
    def checks(self) -> Array:  # type: ignore[override]
        return self._grid.points.floats()

    @cached_property
    def check_weights(self) -> Array:  # type: ignore[override]
        if self._weight is None:
            return self._grid.dx
        weights: Array = self._grid.dx * abs(self._weight(self._grid.points, self.mesh)[:, 0])
        return weights

    @cached_property
    def _points(self) -> Points:
        return Points.join([self.mesh.nodes.points, self._grid.points])

    def sample(self, function: Function) -> tuple[Array, Array]:
        if isinstance(function, Constant):
            values = function(self._points.anchor)
        else:
            values = self._sampler(function)(self._points, self.mesh)[:, 0]
        return values[: self.mesh.size], values[self.mesh.size :]

    def extrapolation_error(self, function: Function) -> Array | float:
        if isinstance(function, Constant):
            return 0.0
        return self._sampler(function).extrapolation_error(self._grid.points, self.mesh)

    def interpolate(self, values: Array) -> Array:
        mesh = self.mesh
        if self._grid is mesh.checks:
            return mesh.resample(values, mesh.nodes, mesh.checks)
        return mesh.series(
            mesh.coefficients(values, mesh.nodes), self._grid.owner, self._grid.points
        )

    def envelope(self, sizes: Array) -> Array:
        spread: Array = self._grid.largest(sizes)[self.mesh.nodes.owner]
        return spread

    def place(self, check: int) -> str:
        if self._grid.owner[check] in self.mesh.tails:
            return f"towards x = {np.copysign(np.inf, self._grid.points.offset[check])}"
        return super().place(check)

    @abstractmethod
    def _doubt_by_panel(self, checks: Array) -> Array:
        """Return the doubt at these checks that each panel causes, for a function of size 1."""

    def _blame(self, trouble: Trouble) -> Array:
        """Return by what factor each panel's share of the doubt is too large."""
        worst = np.flatnonzero(trouble.doubt > 1)
        if not len(worst):
            return np.zeros(len(self.mesh.panels))
        shares = self._doubt_by_panel(worst) * self.mesh.nodes.largest(trouble.magnitude)
        shares /= shares.sum(axis=1, keepdims=True) + np.finfo(float).tiny
        excess = np.minimum(trouble.doubt[worst, None], 1e30)
        blame: Array = (shares * excess).max(axis=0) * len(self.mesh.panels)
        return blame

    def _excess(self, trouble: Trouble) -> tuple[Array, Array]:
        """Return by what factor each panel's residual is too large, and its rough ends."""
        mesh = self.mesh
        excess = self._grid.largest(trouble.residual)
        rough = np.zeros((len(excess), 2), dtype=bool)
        if np.isinf(excess).all():
            excess[mesh.tails] = 0
            return excess, rough
        if not self._settled:
            inside = (mesh.nodes.owner[:, None] == mesh.tails) * 1.0
            effect = abs(self.matrix @ np.hstack([inside, trouble.magnitude[:, None]])).max(axis=0)
            scale = max(effect[-1] / (trouble.magnitude.max() or 1.0), np.finfo(float).tiny)
            excess[mesh.tails] *= effect[:-1] / scale
        if self._grid is mesh.checks:
            rough = rough_ends(mesh, trouble.residual, 0.25)
        return excess, rough

    def _finer_mesh(
        self,
        excess: Array,
        rough: Array,
        blame: Array,
        breaks: list[float],
        exponent: float | None = None,
    ) -> PanelMesh:
        """Return the refined mesh; a cap that is to `blame` for doubt is graded further."""
        for i, (_, side) in self.mesh.graded.items():
            if blame[i] > 1:
                excess[i], rough[i, int(side < 0)] = max(excess[i], blame[i]), True
        return refined(self.mesh, excess, rough, breaks, exponent)


def with_extra_checks(mesh: PanelMesh, x: Array) -> tuple[CompositeRule, Points, Array]:
    """Return the mesh's checks with the floats `x` among them, those points, and the order."""
    grid, panel = mesh.checks, mesh.locate(x)
    extra = mesh.at(panel, mesh.coordinate(panel, Points(x, 0 * x)))[0]
    owner = np.append(grid.owner, panel)
    order = np.argsort(owner, kind="stable")
    dx = np.append(grid.dx, np.full(len(x), np.diff(x).min()))
    starts = owner[order].searchsorted(np.arange(len(mesh.panels)))
    points = Points.join([grid.points, extra]).take(order)
    return CompositeRule(points, dx[order], starts, owner[order], []), extra, order


def cut_to_size(mesh: PanelMesh, size: int) -> PanelMesh | None:
    """Return `mesh` with fewer nodes on each panel, `size` in all; None if it has too many."""
    share = size // len(mesh.panels)
    panels = tuple(p._replace(size=min(p.size, share)) for p in mesh.panels)
    return replace(mesh, panels=panels) if share else None
