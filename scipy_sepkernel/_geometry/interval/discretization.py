"""A callable kernel on an interval: surveyed once, then separated or collocated.

The survey finds the kernel's diagonal, edges, waves and singular ends. A kernel that it shows to
be smooth is separated (`smooth`). For any other, and for equations, it shapes the first mesh of
`collocation`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.domains import Interval
from ..._inputs.measure import Measure
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel
from ..._sampling.symmetry import SymmetryTest
from ..._typing import Array, Function
from ..expansion import Expansion
from ..geometry import Discretization, Estimate, NoTrace
from ..operator import DiscreteOperator
from ..space import is_positive
from .collocation import TIGHTEST, Purpose, SampledKernel, collocation
from .factored import FactoredOnInterval
from .fit import FULL_PRECISION, Norm, fit
from .frame import FRACTIONS, Frame, require_convergence
from .grid import PanelGrid
from .kernel_sampling import KernelSampler
from .mesh import ORDER, Panel, PanelMesh, Points
from .remesh import first_mesh, no_wider_than, with_breaks, with_layers
from .sampling import Sampler
from .smooth import KernelColumns, separate
from .space import PanelSpace
from .survey import HELD_FRACTIONS
from .weighted_frame import WeightedFrame

# A full panel resolves about this many wavelengths, or this many eigenfunctions.
_WAVES, _MODES = 2.0, 5
# A peaked kernel leaves a layer at each break; up to this many are prepared for.
_MOST_LAYERS = 4
# On more nodes than this, as tabulated data need, a smooth kernel is separated first.
_CROWDED = 600


class CallableOnInterval(Discretization):
    """A kernel that is known only by its values."""

    kernel: CallableKernel

    def __init__(self, kernel: CallableKernel, measure: Measure) -> None:
        domain = measure.domain
        assert isinstance(domain, Interval)
        origin = next(filter(math.isfinite, (domain.lower, domain.upper)), 0.0)

        def beside(y: Array) -> Array:  # a convolution kernel shows no decay here
            near = [y + 4 * np.spacing(y - origin), y + 2.0**-20 * (y - origin)]
            pairs = [(y, y), *((y, t) for t in near), *((t, y) for t in near)]
            sizes = abs(np.array([kernel(*pair) for pair in pairs]))
            return np.asarray(np.fmax.reduce(np.where(np.isinf(sizes), np.nan, sizes)))

        def across(y: Array) -> Array:
            held = Points(np.full(len(y), origin), 2.0**-30 * (y - origin)).floats()
            return np.asarray(abs(kernel(held, y)) + abs(kernel(y, held)))

        self.kernel, self._weighted = kernel, WeightedFrame(measure, [beside, across])
        self.frame, self.weight = self._weighted.frame, self._weighted.weight
        self._sampled = SampledKernel(kernel, self._weighted)
        self._sampler, self._survey = self._sampled.sampler, self._sampled.sampler.survey
        self.records = [*(self.weight.records if self.weight else ()), self._sampler.record]
        self._expansions: dict[tuple[Tolerance, int], Expansion | None] = {}
        self._meshes: dict[tuple[float, int], PanelMesh] = {}
        if self.weight is not None or self._survey.rough_y or self.frame.tails:
            require_convergence(self.frame, self._integrand_size)
        self._require_finite_tails()

    def _integrand_size(self, y: Array) -> Array:
        sizes = np.fmax.reduce(abs(self.kernel(self.frame.at(HELD_FRACTIONS)[:, None], y[None])))
        return np.asarray(sizes if self.weight is None else sizes * abs(self.weight.raw(y)[:, 0]))

    def _require_finite_tails(self) -> None:
        """Refuse a kernel that turns to NaN on the way to infinity before it has died out."""
        frame = self.frame
        for tail in frame.tails:
            y = tail[::4]
            weight = np.ones(len(y)) if self.weight is None else abs(self.weight.at(y)[:, 0])
            for flip in (False, True):
                sizes = abs(KernelColumns(self.kernel, frame.at(HELD_FRACTIONS), flip)(y)).max(
                    axis=1
                )
                finite = np.isfinite(sizes) | (weight == 0)
                end = int(np.argmin(finite[:-1] | finite[1:]))
                with np.errstate(all="ignore"):
                    last = (sizes * weight * abs(y - frame.center))[max(end - 1, 0)]
                if not finite[end : end + 2].any() and not last <= 1e-9 * self._survey.mass:
                    self.kernel.refuse(*(y[end], frame.at(HELD_FRACTIONS[0]))[:: -1 if flip else 1])

    @cached_property
    def hermitian(self) -> bool:
        survey = self._survey
        if self.weight and not is_positive(
            np.nan_to_num(self.weight.raw(self.frame.sample_points))
        ):
            return False
        near = self.frame.at(FRACTIONS[5:-5:40])[:, None]
        x = np.broadcast_to(near, (len(near), 4))
        y = near + min(survey.diagonal.width, self.frame.length / 1024) * np.array(
            [0.3, 0.7, 1.3, 2.9]
        )
        test, near_diagonal = SymmetryTest(), self.kernel(x, y)
        test.add(survey.grid, self.kernel(survey.y[None], survey.x[:, None]))
        test.add(near_diagonal, self.kernel(y, x))
        peak = max(np.nan_to_num(abs(a), posinf=0.0).max() for a in (survey.grid, near_diagonal))
        noise = max(law.noise for law in survey.diagonal.power_laws) / abs(y - x).min() * 2**10
        return test.passes(peak, noise)

    @cached_property
    def _settles(self) -> bool:
        return self.frame.settles(KernelColumns(self.kernel, self.frame.at(HELD_FRACTIONS)))

    def _first_mesh(self, tolerance: float, limit: int) -> PanelMesh:
        """Return a mesh that follows the weight, and the kernel's edges and waves."""
        if (tolerance, limit) not in self._meshes:
            survey, frame = self._survey, self.frame
            mesh = with_breaks(first_mesh(frame, survey.diagonal.narrow), survey.breaks)
            if frame.length / 256 < survey.wavelength < math.inf:  # any shorter is noise
                mesh = no_wider_than(mesh, max(_WAVES * survey.wavelength, frame.length / 64))
            mesh = self._weighted.with_weight(mesh, tolerance, limit)
            sides = [
                (x, side) for x in survey.breaks[:8] for side in (-1.0, 1.0) if x in mesh.breaks
            ]
            for anchor, side in dict.fromkeys([*survey.rough_y, *sides]):
                beta = self._sampler.in_y.power_law(mesh, anchor, side).beta
                if beta < 0.5:
                    pole = _Pole(anchor, min(beta, -0.05), self.weight)
                    mesh = fit(
                        mesh, pole, max(tolerance, FULL_PRECISION), Norm(1), extend=False
                    ).mesh
            require_convergence(frame, self._integrand_size, places=mesh.graded.values())
            self._meshes[tolerance, limit] = mesh
        return self._meshes[tolerance, limit]

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        survey, key = self._survey, (tolerance, budget.max_size)
        diagonal = survey.diagonal
        if survey.curved or not diagonal.smooth or diagonal.width < self.frame.length / 200:
            return None
        if key not in self._expansions:
            mesh = replace(self._first_mesh(FULL_PRECISION, budget.max_size), closed=False)
            flipped = KernelColumns(self.kernel, self.frame.at(HELD_FRACTIONS), transposed=True)
            has_limits = self._settles and self.frame.settles(flipped)
            found = separate(self._sampler, mesh, tolerance, budget.max_size, has_limits)
            self._expansions = {key: found and self._weighted.with_weight_error(found)}
        return self._expansions[key]

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        # Even a loose tolerance needs a quadrature that notices the flank of a narrow peak.
        rtol, max_size = min(max(tolerance.rtol / 100, TIGHTEST), 1e-8), budget.max_size
        mesh, diagonal = self._first_mesh(rtol / 10, max_size), self._survey.diagonal
        if diagonal.peaked and len(mesh.breaks) <= _MOST_LAYERS:
            mesh = with_layers(mesh, diagonal.width)
        mesh, has_limits = self._weighted.with_functions(mesh, functions, tolerance)
        if functions and mesh.size > _CROWDED and self.weight is None and self.frame.domain.finite:
            expansion = self.expansion(tolerance, budget)
            if expansion is not None and len(expansion.sigma):
                return self._by_factors(expansion).first_operator(tolerance, budget, functions)
        if modes:
            # An eigenfunction that the mesh cannot hold would take its eigenvalue along unseen.
            width = min(
                self.frame.length / math.ceil(modes / _MODES), _WAVES * self._survey.wavelength
            )
            mesh = no_wider_than(mesh, width)
            if not self.hermitian:
                mesh = with_breaks(mesh, self._sampled.transposed.sampler.survey.breaks)
        underresolved = False
        if mesh.size > max_size:
            underresolved = len(mesh.panels) > 1 or modes > 0
            mesh = _cut_to_size(mesh, max_size) or _core_only(self.frame, max_size)
            if mesh.size > 512 and underresolved:  # nothing can be vouched for, so spend little
                mesh = _core_only(self.frame, 512)
        grid = PanelGrid(self._weighted, mesh, has_limits and self._settles)
        rtols, purpose = np.full(len(mesh.panels), rtol), Purpose(modes > 0, underresolved)
        return collocation(self._sampled, grid, grid, rtols, purpose, budget)

    def _by_factors(self, expansion: Expansion) -> FactoredOnInterval:
        p, q = (partial(expansion.space.evaluate, values) for values in (expansion.p, expansion.q))
        kernel = FactoredKernel(p, q, np.diag(expansion.sigma))
        return FactoredOnInterval(kernel, self._weighted.measure, expansion.error)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        diagonal = self._survey.diagonal
        if not diagonal.continuous:
            raise NoTrace("is unbounded" if diagonal.beta <= 0.05 else "jumps")
        mesh = self._first_mesh(FULL_PRECISION, budget.max_size)
        found = fit(mesh, _OnDiagonal(self._sampler, mesh), FULL_PRECISION, Norm(1))
        total = PanelSpace(found.mesh, None).integral(found.values, None)[0]
        if not np.isfinite(total):
            raise NoTrace("has no finite integral")
        misfit = max(law.extrapolation_error for law in diagonal.power_laws) * (
            found.mesh.nodes.dx @ abs(found.values)
        )
        return Estimate(complex(total), float(found.error[0] + misfit[0]))


def _cut_to_size(mesh: PanelMesh, size: int) -> PanelMesh | None:
    """Return `mesh` with fewer nodes on each panel, `size` in all; None if it has too many."""
    share = size // len(mesh.panels)
    panels = tuple(p._replace(size=min(p.size, share)) for p in mesh.panels)
    return replace(mesh, panels=panels) if share else None


def _core_only(frame: Frame, size: int) -> PanelMesh:
    """Return the mesh of last resort: at most `size` nodes, evenly on the core."""
    whole = Panel((frame.low, 0.0), (frame.high, 0.0), min(size, ORDER))
    return no_wider_than(PanelMesh(frame, (whole,)), frame.length / max(size // ORDER, 1))


class _Pole:
    """|y - anchor|**beta times the weight: how the kernel is singular in y at a break."""

    def __init__(self, anchor: float, beta: float, weight: Sampler | None) -> None:
        self._anchor, self._beta, self._weight = anchor, beta, weight

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        power = abs((points.anchor - self._anchor) + points.offset)[:, None] ** self._beta
        return np.asarray(power * (self._weight(points, mesh) if self._weight else 1))

    def raw(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            power = abs(x - self._anchor)[:, None] ** self._beta
            return np.asarray(power * (self._weight.raw(x) if self._weight else 1))


class _OnDiagonal:
    """K(x, x) w(x), as the limit from the side that faces the middle of the core."""

    def __init__(self, sampler: KernelSampler, mesh: PanelMesh) -> None:
        self._sampler, self._mesh = sampler, mesh

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        sampler, frame = self._sampler, mesh.frame
        lag = np.where(points.floats() < (frame.low + frame.high) / 2, 1e-300, -1e-300)
        weight = sampler.weight(points, mesh)[:, 0] if sampler.weight else np.ones(len(lag))
        values: Array = (
            np.nan_to_num(sampler(points, points, lag, weight != 0, mesh, mesh)) * weight
        )
        return values[:, None]

    def raw(self, x: Array) -> Array:
        return self(Points(x, np.zeros(len(x))), self._mesh)
