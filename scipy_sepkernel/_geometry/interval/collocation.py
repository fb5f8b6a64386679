"""Any callable kernel on an interval, by collocation with product integration.

f is a piecewise polynomial, so (T f)(x) is a weighted sum of its values at the nodes. The weights
are the integrals of K(x, ·) w against the Lagrange basis, and adaptive quadrature finds them
whatever kinks, jumps, peaks or singularities the kernel has. In the paper's terms p is that basis,
q[i] = K(x[i], ·), and the weights are B.

Refinement has two levers: a finer mesh where the residual is, and a tighter quadrature on the
panels that cause the quadrature error.

`Collocation` stores the weights. A `LongRange` holds those of a Volterra kernel on many panels in
another way; the two share `ProductIntegration`.

An operator may map one grid to another. Only a square one can be refined.

Shapes: n nodes and P panels of the source, c check points of the target.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.budget import Budget, LimitReached, SizeLimitReached
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel
from ..._linalg.marching import BlockTriangular
from ..._linalg.matrices import Dense
from ..._typing import EPS, Array
from ..extension import NO_EXTENSION, Extension
from ..grid import Grid
from ..operator import Excess, Refinement
from .grid import PanelGrid
from .induced_breaks import induced_breaks
from .operator import PanelOperator
from .panels.mesh import PanelMesh
from .quadrature.audit import Dispute, audit_rows
from .quadrature.integrand import Integrand, value_cost
from .quadrature.quadrature import Quadrature
from .quadrature.rows import Rows, assemble, fresh_entries
from .samples.fit import FULL_PRECISION
from .spaces.kernel_columns import nystrom
from .spaces.weighted_frame import WeightedFrame
from .survey.kernel_sampling import KernelSampler
from .survey.volterra import (
    Direction,
    find_direction,
    has_long_memory,
    is_compact,
    with_rough_diagonal,
)

# No quadrature is asked for more than this.
TIGHTEST = 4 * EPS
# A panel's tolerance is cut by this much more than its excess asks for, since its error may lie
# well under the old tolerance. Within `_NEAR_TIGHTEST` of the end it goes all the way.
_TIGHTENING, _NEAR_TIGHTEST = 8, 32
# Rounding at the diagonal may leave entries of this share of a row where a Volterra matrix has 0.
# A larger one is a feature that the samples missed.
_NEGLIGIBLE_AHEAD = 1e-12
# A residual within about this factor of what the tails cause is put down to them.
_PULL_MARGIN = 8
# Bytes of matrices that are kept for later calls.
_KEPT_BYTES = 2**28


class Purpose(NamedTuple):
    """What an operator and all its refinements are for."""

    spectral: bool
    """Whether functions must have an L2 norm, so that the matrix leaves the tails out."""
    underresolved: bool
    """Whether the mesh is too small to be sure of seeing everything, and vouches for nothing."""
    may_tile: bool = False
    """Whether products and marching are all that is asked, so that no entry need be stored."""


class LongRange(ABC):
    """A way to hold the square operators of one Volterra kernel on meshes of many panels."""

    @abstractmethod
    def takes(self, mesh: PanelMesh, budget: Budget) -> bool:
        """Return whether this is the way for `mesh`."""

    @abstractmethod
    def order(self, mesh: PanelMesh) -> int:
        """Return the order of dense algebra that takes as long, or raise `LimitReached`."""

    @abstractmethod
    def operator(
        self,
        grid: PanelGrid,
        rtols: Array,
        key: Hashable,
        budget: Budget,
        parent: "ProductIntegration | None",
    ) -> "ProductIntegration":
        """Return the operator that `collocation` has been asked for."""


Shortcut = Callable[[PanelGrid, Budget], Refinement | None]
"""Plans a quicker operator for equations, at least as fine as a grid; None if there is none."""


class SampledKernel:
    """A kernel with its survey, and the operators that have been built from it."""

    shortcut: Shortcut | None = None
    long_range: LongRange | None = None

    def __init__(self, kernel: CallableKernel, weighted: WeightedFrame) -> None:
        self.kernel, self._weighted = kernel, weighted
        self.sampler = KernelSampler(kernel, weighted.weight, weighted.frame)
        self.direction = find_direction(self.sampler)
        """The direction of a Volterra kernel, or None for any other."""
        if self.direction is not None:
            self.sampler.survey = with_rough_diagonal(self.sampler)
        self._kept: dict[Hashable, tuple[ProductIntegration, float]] = {}

    @cached_property
    def marches(self) -> bool:
        """Whether a solution is determined step by step from the end at which it starts."""
        direction = self.direction
        return direction is not None and is_compact(self.sampler, direction, to_the_end=False)

    def long_range_on(self, mesh: PanelMesh, purpose: Purpose, budget: Budget) -> LongRange | None:
        """Return the way to hold a square operator on `mesh`, or None if it is to be stored."""
        way = self.long_range if purpose.may_tile else None
        return way if way is not None and way.takes(mesh, budget) else None

    @cached_property
    def transposed(self) -> "SampledKernel":
        other = SampledKernel(self.kernel.transposed(), self._weighted)
        other._kept = self._kept  # one limit on memory for the two
        return other

    def kept(
        self, key: Hashable, budget: Budget, build: Callable[[], "ProductIntegration"]
    ) -> "ProductIntegration":
        """Return the operator that `build` makes, from an earlier call if that has made it.

        It is charged either way, so that a limit falls where it would in a fresh call.
        """
        if key in self._kept:
            operator, cost = self._kept[key]
            budget.charge_values(cost)
            return operator
        before = budget.values_left
        operator = build()
        if not budget.exhausted:  # otherwise its quadrature may have been cut short
            self._kept[key] = operator, before - budget.values_left
        while sum(kept.nbytes for kept, _ in self._kept.values()) > _KEPT_BYTES:
            del self._kept[next(iter(self._kept))]
        return operator


def collocation(
    sampled: SampledKernel,
    source: PanelGrid,
    target: PanelGrid,
    rtols: Array,
    purpose: Purpose,
    budget: Budget,
    parent: "ProductIntegration | None" = None,
) -> "ProductIntegration":
    """Return the operator with each source panel integrated to its entry of `rtols`.

    What `parent` has computed is copied. Its key is part of this one's, since a copied entry
    equals a fresh one only to the tolerance, and no answer may depend on earlier calls.
    """
    grids = [(grid.mesh.panels, grid.has_limits, grid.extra is None) for grid in (source, target)]
    lineage = None if parent is None else parent.key
    key: tuple[Hashable, ...] = (
        sampled,
        lineage,
        *grids,
        source is target,
        rtols.tobytes(),
        purpose,
    )
    key += (budget.max_size,) if purpose.may_tile else ()

    def build() -> ProductIntegration:
        if source is target and (way := sampled.long_range_on(source.mesh, purpose, budget)):
            return way.operator(source, rtols, key, budget, parent)
        known = parent.rows if isinstance(parent, Collocation) else None
        rows = assemble(sampled.sampler, source.mesh, target.mesh, rtols, budget, known)
        return Collocation(sampled, source, target, rows, purpose, key, budget)

    return sampled.kept(key, budget, build)


class ProductIntegration(PanelOperator):
    """T by product integration, however its weights are held. `collocation` makes one."""

    nbytes: int
    _dispute: str | None = None
    """Why an audit has rejected the weights, in the copy whose errors include that."""

    def __init__(
        self,
        sampled: SampledKernel,
        source: PanelGrid,
        target: PanelGrid,
        rtols: Array,
        purpose: Purpose,
        key: Hashable,
    ) -> None:
        self.source, self.target, self.rtols, self.key = source, target, rtols, key
        self._sampled, self._sampler, self._purpose = sampled, sampled.sampler, purpose
        self.is_spectral = purpose.spectral

    @abstractmethod
    def _error_of_rows(self, sizes: Array) -> Array:
        """Return the (c, m) errors of the check rows, for f of these (P, m) `sizes`."""

    def quadrature_error(self, values: Array) -> Array:
        sizes, target = self.source.mesh.nodes.largest(abs(values)), self.target
        error = self._error_of_rows(sizes)
        if self._sampler.survey.singular_in_x:
            relative = self._sampler.in_x.extrapolation_error(target.check_rule.points, target.mesh)
            error += np.reshape(relative, (-1, 1)) * abs(self.at_checks(values))
        return error

    def extension(self, values: Array) -> Extension:
        if self.target.has_limits:
            return NO_EXTENSION
        return nystrom(self._sampled.kernel, *self.source.held(values, FULL_PRECISION))

    def between(self, source: Grid, target: Grid, budget: Budget) -> "ProductIntegration":
        assert isinstance(source, PanelGrid)
        assert isinstance(target, PanelGrid)
        return self._child(source, target, self.rtols, budget)

    def transposed(self, budget: Budget) -> "ProductIntegration":
        rtols = self._inherited(self.rtols, self.target.mesh)
        sampled = self._sampled.transposed
        return collocation(sampled, self.target, self.source, rtols, self._purpose, budget)

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        self._require_hope(budget, excess.magnitude)
        if self._purpose.spectral and self.source.mesh.tails:
            excess = self._without_pull_of_tails(excess)
        by_panel, of_quadrature = self._residual_by_panel(excess), self._quadrature_by_panel(excess)
        breaks = induced_breaks(self._sampler, self.source.mesh, np.flatnonzero(by_panel > 1))
        # A singular diagonal leaves its own integral, one power higher, at each break.
        diagonal = self._sampler.survey.diagonal
        exponent = 1 + diagonal.beta if diagonal.singular else None
        grid = self.source.refined(excess.residual, by_panel, of_quadrature, breaks, exponent)
        return self._planned(grid, _tightened(self.rtols, of_quadrature), budget)

    def uniform_refinement(self, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        self._require_hope(budget, np.ones(self.source.mesh.size))
        return self._planned(self.source.refined_everywhere(), self.rtols, budget)

    def _planned(self, grid: PanelGrid, rtols: Array, budget: Budget) -> Refinement | None:
        """Plan the square operator on `grid`; `rtols` belong to the present panels."""
        if grid is self.source and (rtols == self.rtols).all():
            return None
        grid = grid.on(grid.mesh)  # any extra checks wait for the next converged answer
        shortcut = None if self._purpose.spectral else self._sampled.shortcut
        if shortcut and (plan := shortcut(grid, budget)):
            return plan
        order = self.order_on(grid, budget)
        return Refinement(order, lambda: self._child(grid, grid, rtols, budget))

    def order_on(self, grid: Grid, budget: Budget) -> int:
        assert isinstance(grid, PanelGrid)
        mesh = grid.mesh
        if long_range := self._sampled.long_range_on(mesh, self._purpose, budget):
            return long_range.order(mesh)
        budget.require_size(mesh.size)
        budget.require_values(fresh_entries(mesh, self.source.mesh) * value_cost(self._sampler))
        return mesh.size

    def _child(
        self, source: PanelGrid, target: PanelGrid, rtols: Array, budget: Budget
    ) -> "ProductIntegration":
        """Return the operator between these grids; `rtols` belong to the present panels."""
        rtols = self._inherited(rtols, source.mesh)
        return collocation(self._sampled, source, target, rtols, self._purpose, budget, self)

    def _inherited(self, by_panel: Array, mesh: PanelMesh) -> Array:
        """Return for each panel of `mesh` the entry of the source panel that holds its middle."""
        if mesh is self.source.mesh:
            return by_panel
        middles = mesh.at(np.arange(len(mesh.panels)), np.zeros(len(mesh.panels)))[0]
        return np.asarray(by_panel[self.source.mesh.locate_points(middles)])

    def _require_hope(self, budget: Budget, magnitude: Array) -> None:
        """Raise if refinement cannot succeed, for functions of this `magnitude` at the nodes."""
        budget.require_values(0)
        if self._dispute is not None:
            raise LimitReached(self._dispute)
        if self._purpose.spectral and self.source.escapes(magnitude[:, None])[0]:
            raise LimitReached(
                "the eigenfunctions spread out for ever, so T seems not to be compact"
            )
        if self._outruns_floats():
            raise LimitReached("the solution does not settle at infinity, and T is not compact")
        if self._purpose.underresolved:
            raise SizeLimitReached(
                f"max_size={budget.max_size} is too small to see the whole problem"
            )

    def _without_pull_of_tails(self, excess: Excess) -> Excess:
        """Return the `excess`, with 0 where it is the part of T f that the matrix leaves out."""
        return excess

    def _outruns_floats(self) -> bool:
        """Return whether a tail still acts on itself where floats barely resolve the diagonal."""
        return False


class Collocation(ProductIntegration):
    """Product integration with all the weights stored."""

    _audit: tuple[Dispute | None, float] | None = None
    """The verdict on `rows` and its cost, once there is one."""
    matrix: Dense

    def __init__(
        self,
        sampled: SampledKernel,
        source: PanelGrid,
        target: PanelGrid,
        rows: Rows,
        purpose: Purpose,
        key: Hashable,
        budget: Budget,
    ) -> None:
        super().__init__(sampled, source, target, rows.rtols, purpose, key)
        self.rows, self.nbytes = rows, rows.weights.nbytes
        mesh, size = source.mesh, target.mesh.size
        self.matrix = Dense(rows.weights[:size])
        if purpose.spectral and mesh.tails:
            self.matrix = Dense(self.matrix.array * ~np.isin(mesh.nodes.panel, mesh.tails))
        self._check_rows, self._check_errors = rows.weights[size:], rows.errors[size:]
        self._check_errors = self._check_errors + self._extrapolation_errors()
        if target.extra is not None:
            panels, order = np.arange(len(mesh.panels)), target.extra_order
            integrand = Integrand(self._sampler, mesh, target.mesh, budget)
            weights, errors = Quadrature(integrand, panels, rows.rtols)(target.extra_points)
            self._check_rows = np.concatenate([self._check_rows, weights])[order]
            self._check_errors = np.concatenate([self._check_errors, errors])[order]

    def _extrapolation_errors(self) -> Array | float:
        """Return the (c, P) errors from values of K and w too close to a break to be sampled."""
        sampler, mesh = self._sampler, self.source.mesh
        if not (mesh.caps or sampler.survey.singular_in_y):
            return 0.0
        relative = sampler.in_y.extrapolation_error(mesh.nodes.points, mesh)
        if sampler.weight is not None:
            relative = relative + sampler.weight.extrapolation_error(mesh.nodes.points, mesh)
        if not np.any(relative):
            return 0.0
        return mesh.nodes.total((abs(self._check_rows) * relative).T).T

    @cached_property
    def marching(self) -> BlockTriangular | None:
        if not self._sampled.marches:
            return None
        starts = self.source.mesh.nodes.starts.tolist()
        forward = self._sampled.direction is Direction.FORWARD
        matrix = BlockTriangular.of(self.matrix.array, starts, forward=forward)
        return matrix if matrix.ahead() <= _NEGLIGIBLE_AHEAD else None

    @cached_property
    def has_long_memory(self) -> bool:
        return self.target.has_limits and has_long_memory(self._sampler, self._sampled.direction)

    def at_checks(self, values: Array) -> Array:
        return np.asarray(self._check_rows @ values)

    def _error_of_rows(self, sizes: Array) -> Array:
        error: Array = self._check_errors @ sizes
        if self._purpose.underresolved:  # all of T f may be wrong
            error += sizes.max(axis=0) * abs(self.rows.weights).sum(axis=1).max()
        return error

    def _errors_by_panel(self, checks: Array) -> Array:
        return np.asarray(self._check_errors[checks])

    def confirmed(self, budget: Budget) -> "Collocation":
        """Return the operator audited, and checked where the survey saw narrow features in x."""
        extra, checked = self._sampler.survey.extra_checks, self
        if extra is not None and self.target.extra is None:
            target = self.target.on(self.target.mesh, extra)
            source = target if self.source is self.target else self.source
            found = self.between(source, target, budget)
            assert isinstance(found, Collocation)
            checked = found
        dispute = self._audited(budget)
        if dispute is None:
            return checked
        disputed = copy.copy(checked)
        disputed._check_errors = (
            checked._check_errors + dispute.errors[checked.target.check_rule.panel]
        )
        disputed._dispute = dispute.cause
        return disputed

    def _audited(self, budget: Budget) -> Dispute | None:
        """Return the audit's verdict, which is kept, and is charged each time, as the rows are."""
        if self._audit is None:
            before = budget.values_left
            self._audit = audit_rows(self._sampler, self.rows, budget), before - budget.values_left
        else:
            budget.charge_values(self._audit[1])
        return self._audit[0]

    def _without_pull_of_tails(self, excess: Excess) -> Excess:
        """Return the `excess`, with 0 where it is the part of T f that the matrix leaves out.

        That part shows on every panel, and only moving the tails outward lowers it.
        """
        mesh, magnitude = self.source.mesh, excess.magnitude
        if not (self._residual_by_panel(excess)[mesh.tails] > 1).any():
            return excess
        nodes = mesh.nodes.starts[mesh.tails]
        pull = abs(self._check_rows[:, nodes]) @ magnitude[nodes]
        # The quadrature error and its excess show how much excess an error makes at each check.
        errors = self.quadrature_error(magnitude[:, None])[:, 0]
        explained = excess.residual * errors < _PULL_MARGIN * excess.quadrature * pull
        explained &= ~self.target.checks_in_tails
        return replace(excess, residual=np.where(explained, 0.0, excess.residual))

    def _outruns_floats(self) -> bool:
        """Return whether a tail still acts on itself where floats barely resolve the diagonal."""
        survey, mesh = self._sampler.survey, self.source.mesh
        if not self._sampler.is_square:
            return False
        nodes = mesh.nodes.starts[mesh.tails]
        coarse = np.spacing(abs(self.space.nodes[nodes])) > survey.diagonal.width / 16
        acts = abs(self.rows.weights[nodes, nodes]) > survey.mass / 8
        return bool((coarse & acts).any() and survey.diagonal.beta > 0.9)


def _tightened(rtols: Array, excess: Array) -> Array:
    """Return the panels' tolerances, lowered where their quadrature error has an `excess`."""
    tighter = rtols / (_TIGHTENING * excess.clip(1))
    tighter[tighter < _NEAR_TIGHTEST * TIGHTEST] = TIGHTEST
    return np.where(excess > 1, tighter, rtols)
