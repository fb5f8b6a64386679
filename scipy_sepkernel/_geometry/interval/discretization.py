"""The builder for a callable kernel on an interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inputs.callables import Vectorized
from ..._inputs.domains import Interval
from ..._inputs.measure import Measure
from ..._inputs.validate import Goal
from ..._results.functions import FunctionArray
from ..._typing import EPS, Array, Function
from ..contracts import Expansion, NoTrace, Reduction
from ..expansion import Factors, is_positive
from .collocation import TIGHTEST, PanelReduction, Purpose
from .factored import SeparableBuilder
from .fit import FULL_PRECISION, Norm, fit
from .frame import FRACTIONS, Frame, require_convergence
from .grid import MeshBuilder, cut_to_size
from .kernel_sampling import KernelSampler
from .mesh import ORDER, Panel, PanelMesh, Points
from .remesh import first_mesh, no_wider_than, with_breaks, with_layers
from .smooth import KernelColumns, separate
from .space import PanelSpace
from .survey import HELD_FRACTIONS

# Kernel values that one call may use; a value of a scalar-only kernel counts as several.
WORK_LIMIT = 10**8
# Bytes of matrices that are kept for later calls.
_KEPT_BYTES = 2**28
# A full panel resolves about this many wavelengths, or this many eigenfunctions.
_WAVES, _MODES = 2.0, 5
# A peaked kernel leaves a layer at each break; up to this many are prepared for.
_MOST_LAYERS = 4
# On more nodes than this, as tabulated data need, a smooth kernel is separated first.
_CROWDED = 600


class _Direction:
    """The kernel, or its transpose, with the work and the store that the two share."""

    def __init__(self, builder: "IntervalBuilder", sampler: KernelSampler) -> None:
        self.builder: MeshBuilder = builder
        self._builder, self.sampler = builder, sampler

    @cached_property
    def transposed(self) -> "_Direction":
        kernel, sampler = self._builder.kernel, self.sampler
        flipped = KernelSampler(
            _Flipped(kernel), _Flipped(kernel.refuse), sampler.weight, sampler.frame
        )
        return _Direction(self._builder, flipped)

    def exhausted(self) -> bool:
        builder = self._builder
        return (builder.nfev + builder.saved - builder.began) * builder.kernel.cost > WORK_LIMIT

    def give_up(self) -> None:
        self._builder.saved += WORK_LIMIT

    def kept(self, key: tuple[object, ...], make: Callable[[], PanelReduction]) -> PanelReduction:
        builder, store = self._builder, self._builder.store
        if key in store:
            builder.saved += store[key][1]  # so that a limit falls where it would afresh
            return store[key][0]
        before = builder.nfev
        reduction = make()
        if not self.exhausted():
            store[key] = reduction, builder.nfev - before
        while sum(r.nbytes for r, _ in store.values()) > _KEPT_BYTES:
            del store[next(iter(store))]
        return reduction


class _Flipped:
    def __init__(self, kernel: Function) -> None:
        self._kernel = kernel

    def __call__(self, x: Array, y: Array) -> Array:
        values: Array = self._kernel(y, x)
        return values


class IntervalBuilder(MeshBuilder):
    """Surveys the kernel once; then separates it if it is smooth, or integrates it on panels."""

    def __init__(self, kernel: Vectorized, measure: Measure) -> None:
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

        super().__init__(measure, [beside, across])
        self.kernel, frame = kernel, self.frame
        self.store: dict[tuple[object, ...], tuple[PanelReduction, int]] = {}
        self.began = self.saved = 0
        self._forward = _Direction(self, KernelSampler(kernel, kernel.refuse, self.weight, frame))
        self._sampler, self._survey = self._forward.sampler, self._forward.sampler.survey
        self._expansions: dict[Goal, Expansion | None] = {}
        self._meshes: dict[tuple[float, int], PanelMesh] = {}
        if self.weight is not None or self._survey.rough_y or frame.tails:
            require_convergence(frame, self._integrand_size)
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

    @property
    def nfev(self) -> int:
        return self.kernel.nfev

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
        pairs = (
            (survey.grid, self.kernel(survey.y[None], survey.x[:, None])),
            (self.kernel(x, y), self.kernel(y, x)),
        )
        with np.errstate(all="ignore"):
            gaps = [np.nan_to_num(abs(a - b.conj()), posinf=0.0) for a, b in pairs]
            size = max(np.nan_to_num(abs(a), posinf=0.0).max() for a, _ in pairs)
        noise = max(law.noise for law in survey.diagonal.power_laws) / abs(y - x).min() * 2**10
        return bool(max(gap.max() for gap in gaps) <= 2**10 * EPS * size + noise)

    def unchanged(self) -> bool:
        return super().unchanged() and self._sampler.record.unchanged()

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
            mesh = self._with_weight(mesh, tolerance, limit)
            sides = [
                (x, side) for x in survey.breaks[:8] for side in (-1.0, 1.0) if x in mesh.breaks
            ]
            for anchor, side in dict.fromkeys([*survey.rough_y, *sides]):
                beta = self._sampler.in_y.power_law(mesh, anchor, side).beta
                if beta < 0.5:
                    pole = _Pole(anchor, min(beta, -0.05), self)
                    mesh = fit(
                        mesh, pole, max(tolerance, FULL_PRECISION), Norm(1), extend=False
                    ).mesh
            require_convergence(frame, self._integrand_size, places=mesh.graded.values())
            self._meshes[tolerance, limit] = mesh
        return self._meshes[tolerance, limit]

    def expansion(self, goal: Goal) -> Expansion | None:
        survey = self._survey
        diagonal = survey.diagonal
        if survey.curved or not diagonal.smooth or diagonal.width < self.frame.length / 200:
            return None
        if goal not in self._expansions:
            mesh = replace(self._first_mesh(FULL_PRECISION, goal.max_size), closed=False)
            flipped = KernelColumns(self.kernel, self.frame.at(HELD_FRACTIONS), transposed=True)
            settled = self._settles and self.frame.settles(flipped)
            found = separate(self._sampler, mesh, goal, settled)
            self._expansions = {goal: found and self._with_weight_noise(found)}
        return self._expansions[goal]

    def start(self, goal: Goal, functions: Sequence[Function] = (), count: int = 0) -> Reduction:
        self.began, self.saved = self.nfev, 0
        # Even a loose goal needs a quadrature that notices the flank of a narrow peak.
        tolerance = min(max(goal.rtol / 100, TIGHTEST), 1e-8)
        mesh, diagonal = self._first_mesh(tolerance / 10, goal.max_size), self._survey.diagonal
        if diagonal.peaked and len(mesh.breaks) <= _MOST_LAYERS:
            mesh = with_layers(mesh, diagonal.width)
        mesh, settled = self._with_functions(mesh, functions, goal)
        if functions and mesh.size > _CROWDED and self.weight is None and self.frame.domain.finite:
            expansion = self.expansion(goal)
            if expansion is not None and len(expansion.sigma):
                return _by_factors(expansion, self.measure).start(goal, functions)
        if count:
            # An eigenfunction that the mesh cannot hold would take its eigenvalue along unseen.
            width = min(
                self.frame.length / math.ceil(count / _MODES), _WAVES * self._survey.wavelength
            )
            mesh = no_wider_than(mesh, width)
            mesh = with_breaks(
                mesh, () if self.hermitian else self._forward.transposed.sampler.survey.breaks
            )
        blind = mesh.size > goal.max_size
        if blind:
            blind = len(mesh.panels) > 1 or count > 0
            mesh = cut_to_size(mesh, goal.max_size) or _core_only(self.frame, goal.max_size)
            if mesh.size > 512 and blind:  # nothing can be vouched for, so spend little
                mesh = _core_only(self.frame, 512)
        tolerances = np.full(len(mesh.panels), tolerance)
        purpose = Purpose(settled and self._settles, count > 0, blind)
        return self._forward.kept(
            (None, mesh.panels, tolerances.tobytes(), purpose),
            lambda: PanelReduction(self._forward, mesh, tolerances, purpose),
        )

    def trace(self, goal: Goal) -> tuple[complex, float]:
        diagonal = self._survey.diagonal
        if not diagonal.continuous:
            raise NoTrace("is unbounded" if diagonal.beta <= 0.05 else "jumps")
        mesh = self._first_mesh(FULL_PRECISION, goal.max_size)
        found = fit(mesh, _OnDiagonal(self._sampler, mesh), FULL_PRECISION, Norm(1))
        total = PanelSpace(found.mesh, None).integral(found.values, None)[0]
        if not np.isfinite(total):
            raise NoTrace("has no finite integral")
        misfit = max(law.extrapolation_error for law in diagonal.power_laws) * (
            found.mesh.nodes.dx @ abs(found.values)
        )
        return complex(total), float(found.error[0] + misfit[0])


def _by_factors(expansion: Expansion, measure: Measure) -> SeparableBuilder:
    p, q = (FunctionArray(expansion.space, values) for values in (expansion.p, expansion.q))
    return SeparableBuilder(Factors(p, q, np.diag(expansion.sigma)), measure, expansion.noise)


def _core_only(frame: Frame, size: int) -> PanelMesh:
    """Return the mesh of last resort: at most `size` nodes, evenly on the core."""
    whole = Panel((frame.low, 0.0), (frame.high, 0.0), min(size, ORDER))
    return no_wider_than(PanelMesh(frame, (whole,)), frame.length / max(size // ORDER, 1))


class _Pole:
    """|y - anchor|**beta times the weight: how the kernel is singular in y at a break."""

    def __init__(self, anchor: float, beta: float, builder: IntervalBuilder) -> None:
        self._anchor, self._beta, self._weight = anchor, beta, builder.weight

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
        values: Array = np.nan_to_num(sampler(points, points, lag, weight != 0, mesh)) * weight
        return values[:, None]

    def raw(self, x: Array) -> Array:
        return self(Points(x, np.zeros(len(x))), self._mesh)
