"""A `SeparableKernel` on an interval: the paper's method as it stands.

The mesh only has to hold p, q and g. The matrix has the order of the kernel's rank.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._inputs.callables import Kept
from ..._inputs.measure import Measure
from ..._inputs.validate import Goal
from ..._kernels.separable import Powers
from ..._linalg.matrices import LowRank
from ..._typing import EPS, Array, Function
from ..contracts import Expansion, LimitReached, Reduction, Trouble
from ..expansion import Factors, orthonormal_expansion
from ..space import Extension, Term
from .fit import FULL_PRECISION, MOST_NODES, Norm, fit
from .frame import require_convergence
from .grid import MeshBuilder, MeshReduction
from .mesh import ORDER, PanelMesh, Points
from .remesh import first_mesh
from .sampling import ProductSampler, Sampler
from .space import PanelSpace
from .survey import HELD_FRACTIONS


class SeparableBuilder(MeshBuilder):
    """Builds from the kernel's own factors, which stand for it up to `noise` in norm."""

    def __init__(self, kernel: Factors, measure: Measure, noise: float = 0.0) -> None:
        def size(y: Array) -> Array:
            with np.errstate(all="ignore"):
                sizes: Array = abs(kernel.left(y) * kernel.right(y)).sum(axis=1)
            return sizes

        super().__init__(measure, [size, lambda y: abs(kernel.right(y)).sum(axis=1)])
        self.kernel, frame = kernel, self.frame
        self.p, self.q = Sampler(kernel.p, frame, True), Sampler(kernel.q, frame)
        self.qw = self.q if self.weight is None else ProductSampler(self.q, self.weight)
        self.samples, self.noise = 0, noise
        # Powers on one finite panel are exact as they stand.
        self._plain = frame.domain.finite and self.weight is None
        self._plain &= all(isinstance(f, Powers) and len(f) < ORDER for f in (kernel.p, kernel.q))
        if not self._plain:
            require_convergence(frame, self._integrand_size)

    def _integrand_size(self, y: Array) -> Array:
        left = self.kernel.left
        sizes: Array = abs(self.qw.raw(y)) * (
            abs(left(self.frame.at(HELD_FRACTIONS))).max(axis=0) + abs(left(y))
        )
        return np.asarray(sizes.sum(axis=1))

    @property
    def nfev(self) -> int:
        return self.samples

    @property
    def hermitian(self) -> bool:
        return self.expansion(Goal(0.0)).hermitian

    def unchanged(self) -> bool:
        return super().unchanged() and self.p.unchanged() and self.q.unchanged()

    def _first_mesh(self) -> PanelMesh:
        mesh = self._with_weight(first_mesh(self.frame), FULL_PRECISION)
        if not self._plain:
            mesh = fit(mesh, self.qw, FULL_PRECISION, Norm(1)).mesh
            require_convergence(self.frame, self._integrand_size, places=mesh.graded.values())
        return mesh

    def extension(self, side: Function) -> Extension:
        """Return the formula for p or q in the tails."""
        probes = self.measure.probes[0]
        return (Term(Kept(side, probes, "kernel"), np.eye(side(probes).shape[1])),)

    def expansion(self, goal: Goal) -> Expansion:
        mesh, coef, frame = self._first_mesh(), self.kernel.coef, self.frame
        check_rank(coef, goal)
        p_error, q_error = np.zeros(coef.shape[0]), np.zeros(coef.shape[1])
        if not self._plain:
            # A mesh that grows for q may show more of p, and a factor that does not decay
            # needs the other to be followed further out.
            norm = Norm(2, self.weight)
            mesh = fit(mesh, self.p, FULL_PRECISION, norm).mesh
            found = fit(mesh, self.q, FULL_PRECISION, norm)
            mesh = fit(
                found.mesh, ProductSampler(self.p, self.qw, coef), FULL_PRECISION, Norm(1)
            ).mesh
            p_error = fit(mesh, self.p, FULL_PRECISION, norm, limit=0).error
            q_error = found.error
        space = PanelSpace(mesh, self.weight)
        p, q = self.p(mesh.nodes.points, mesh), self.q(mesh.nodes.points, mesh)
        self.samples += mesh.size
        p_size, q_size = space.norms(p), space.norms(q)
        noise = p_error @ space.norms(q @ coef.T) + q_error @ space.norms(p @ coef)
        noise += 2 * EPS * linalg.norm((p_size[:, None] * coef * q_size).ravel())
        left, right = (
            () if frame.settles(f) else self.extension(f) for f in (self.kernel.p, self.kernel.q)
        )
        cut = orthonormal_expansion(space, p @ coef, q, noise, tuple(t @ coef for t in left), right)
        return self._with_weight_noise(replace(cut, whole=len(cut.sigma) == min(coef.shape)))

    def start(self, goal: Goal, functions: Sequence[Function] = (), count: int = 0) -> Reduction:
        check_rank(self.kernel.coef, goal)
        mesh, settled = self._with_functions(self._first_mesh(), functions, goal)
        if not self._plain:
            settles = self.frame.settles(self.kernel.left)
            tolerance = max(goal.rtol / 4, FULL_PRECISION)
            mesh = fit(mesh, self.p, tolerance, grade=False, extend=settles).mesh
            settled &= settles
        return SeparableReduction(self, mesh, settled)

    def trace(self, goal: Goal) -> tuple[complex, float]:
        expansion = self.expansion(goal)
        return complex(expansion.matrix.trace()), expansion.noise * len(expansion.sigma)


def check_rank(coef: Array, goal: Goal) -> None:
    if min(coef.shape) > goal.max_size:
        raise ValueError(
            f"kernel has {min(coef.shape)} terms, over max_size={goal.max_size}; raise max_size."
        )


class SeparableReduction(MeshReduction):
    """T = p A ∫ q w, with the integral by the mesh's own rule."""

    def __init__(self, builder: SeparableBuilder, mesh: PanelMesh, settled: bool) -> None:
        super().__init__(PanelSpace(mesh, builder.weight), builder, mesh.checks, settled)
        self._builder, n, coef = builder, mesh.size, builder.kernel.coef
        points: Points = self._points
        p, qw = builder.p(points, mesh), builder.qw(points, mesh)
        builder.samples += len(p)
        # A goes with the longer side, so that the matrix has the order of the shorter.
        self._mix = coef if coef.shape[0] >= coef.shape[1] else np.eye(len(coef))
        p, qw = (p @ coef, qw) if self._mix is coef else (p, qw @ coef.T)
        self._right = qw[:n].T * mesh.nodes.dx
        self.matrix, self._left = LowRank(p[:n], self._right), p[n:]
        errors = abs(self.interpolate(qw[:n]) - qw[n:])
        errors = np.maximum(
            errors - 16 * EPS * mesh.checks.largest(abs(qw[n:]))[mesh.checks.owner], 0
        )
        for i in mesh.tails:
            errors[mesh.checks.owner == i] = 8 * abs(qw[n:][mesh.checks.owner == i])
        for sampler in filter(None, (builder.q, builder.weight)) if mesh.graded else ():
            errors += abs(qw[n:]) * np.reshape(
                sampler.extrapolation_error(mesh.checks.points, mesh), (-1, 1)
            )
        self._errors = mesh.checks.total(errors * mesh.checks.dx[:, None]).T

    def image(self, values: Array) -> Array:
        image: Array = self._left @ (self._right @ values)
        return image

    def doubt(self, values: Array) -> Array:
        sizes = abs(values)
        moments = self._errors @ self.mesh.nodes.largest(sizes) + EPS / 2 * (
            abs(self._right) @ sizes
        )
        doubt: Array = abs(self._left) @ moments + 4 * self._builder.noise * sizes.max(axis=0)
        return doubt

    def _doubt_by_panel(self, checks: Array) -> Array:
        doubt: Array = abs(self._left[checks]) @ self._errors
        return doubt

    def refined(self, trouble: Trouble, goal: Goal) -> Reduction | None:
        excess, rough = self._excess(trouble)
        blame = self._blame(trouble)
        # Rounding is no reason to refine: only where q w has been cut off can more be had.
        excess[self.mesh.tails] = np.maximum(excess, blame)[self.mesh.tails]
        mesh = self._finer_mesh(excess, rough, blame, [])
        if mesh is self.mesh:
            return None
        if mesh.size > MOST_NODES:
            raise LimitReached(f"p and g are not resolved by {MOST_NODES} samples")
        return SeparableReduction(self._builder, mesh, self._settled)

    def transposed(self) -> Reduction:
        kernel = self._builder.kernel
        builder = SeparableBuilder(
            Factors(kernel.q, kernel.p, kernel.coef.T), self._builder.measure
        )
        return SeparableReduction(builder, self.mesh, self._settled)

    def extension(self, values: Array) -> Extension:
        if self._settled:
            return ()
        mix = self._mix @ (self._right @ values)
        return tuple(term @ mix for term in self._builder.extension(self._builder.kernel.p))
