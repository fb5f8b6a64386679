"""The contract `DiscreteOperator`: T as a matrix from one grid to another.

This is the paper's form K(x, y) ≈ p(x)ᵀ A q(y) for a kernel of any rank: p is the basis of the
target space, and row i of the matrix integrates K(x_i, ·) w against the basis of the source
space. An operator also gives T f at the target's check points, by a rule that did not produce
the matrix, so a residual there is an independent test of an answer.

Equations and eigenproblems need a square operator, whose two grids are one.

Shapes: n nodes of the source, c check points of the target, m functions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.budget import Budget
from .._inputs.tolerance import Tolerance
from .._linalg.marching import Marching, as_triangular
from .._linalg.matrices import Matrix
from .._typing import Array, Function
from .extension import NO_EXTENSION, Extension
from .grid import Grid
from .space import Space
from .symbol import Symbol


@dataclass(frozen=True)
class Excess:
    """Where an answer misses its target: errors over what is allowed, so above 1 is too large."""

    residual: Array
    """Shape (c,). A finer grid lowers this."""
    quadrature: Array
    """Shape (c,): the same for the error of T f itself. A better rule lowers this."""
    magnitude: Array
    """Shape (n,): the modulus of the functions that T was applied to, scaled to at most 1."""
    relative: float = np.inf
    """The largest residual beside the terms that it is the difference of, if that is known."""
    needs_limits: bool = False
    """Whether the answer must be held out to infinity, even if the data have no limits there."""
    is_partial: bool = False
    """Whether there is no answer yet beyond this place. The attempt then limits its own retries."""


@dataclass(frozen=True)
class Refinement:
    """A better operator that is planned but not yet built, so that it can be charged first."""

    order: int
    """The order of the dense algebra to charge for."""
    build: Callable[[], "DiscreteOperator"]


class DiscreteOperator(ABC):
    """(T f)(x) = ∫ K(x, y) f(y) w(y) dy, for f in the space of `source` and x on `target`."""

    source: Grid
    target: Grid
    matrix: Matrix
    """Maps f at the source's nodes to T f at the target's."""
    is_nystrom: bool = False
    """Whether the entries are K(x_i, y_j) w_j. A Hermitian kernel then has a matrix that scaling
    makes Hermitian; by collocation that holds only on functions that the grid resolves."""
    is_spectral: bool = False
    """Whether the operator is known to be for eigenvalues, which need more than marching."""
    underresolved: bool = False
    """Whether `max_size` has kept the grid too coarse to vouch for anything."""

    @property
    def grid(self) -> Grid:
        """The one grid of a square operator."""
        assert self.source is self.target
        return self.source

    @property
    def space(self) -> Space:
        """The one space of a square operator."""
        return self.grid.space

    @property
    def has_exact_spectrum(self) -> bool:
        """Whether no refinement of the grid would move the eigenvalues of `matrix`."""
        return self.source.space.exact

    @cached_property
    def marching(self) -> Marching | None:
        """The matrix in block triangular form, if the equation is one of Volterra's.

        T then has no eigenfunctions, unless the space is exact.
        """
        return as_triangular(self.matrix) if self.space.exact else None

    @cached_property
    def has_long_memory(self) -> bool:
        """Whether the last block of `marching` stands for infinity, where solutions tend to 0."""
        return False

    @cached_property
    def symbols(self) -> list[Symbol]:
        """One for each arc or closed curve on which the kernel has a pole on the diagonal."""
        return []

    def hermitian_form(self) -> tuple[Matrix, Function] | None:
        """Return a Hermitian T in an orthonormal basis, and the map from that to values at nodes.

        It is None if scaling `matrix` by the space's `roots` does as well.
        """
        return None

    def units(self, z: Array) -> Array | None:
        """Return (n, m) sizes of a system's components that balance T - z, for m shifts `z`.

        It is None if the user's own units do that, in the maximum norm.
        """
        return None

    @property
    def balanced_roots(self) -> Array:
        """The space's `roots`, with a factor for each component that balances T in L2."""
        return self.space.roots

    # Applying T, and how wrong that is.

    @abstractmethod
    def at_checks(self, values: Array) -> Array:
        """Return T f at the check points, shape (c, m), for f with these (n, m) `values`."""

    @abstractmethod
    def quadrature_error(self, values: Array) -> Array:
        """Return an estimate of the error of `at_checks`, of the same shape."""

    def residual(self, values: Array, wanted: Array) -> Array:
        """Return |T f - u| at the check points, for u with the values `wanted` at the nodes."""
        at_checks = self.at_checks(values) - self.target.interpolate(wanted)
        # What an eigensolver has left at the nodes could cancel the rest at a check point.
        at_nodes = self.target.interpolate(self.matrix @ values - wanted)
        return np.asarray(np.maximum(abs(at_checks), abs(at_nodes)))

    def matrix_error(self) -> float:
        """Return about the Frobenius norm of the matrix's error, apart from rounding."""
        n = self.source.space.size
        # The errors of a row add up to that of T 1, and are taken to be spread over its entries.
        return float(self.quadrature_error(np.ones((n, 1))).mean() / np.sqrt(n))

    def extension(self, values: Array) -> Extension:
        """Return a formula for T f at the points that the target's space does not cover."""
        return NO_EXTENSION

    # Other operators of the same kernel. Each charges its kernel values to `budget`.

    @abstractmethod
    def between(self, source: Grid, target: Grid, budget: Budget) -> "DiscreteOperator":
        """Return T between two refinements of this operator's grids, by the same rules."""

    @abstractmethod
    def transposed(self, budget: Budget) -> "DiscreteOperator":
        """Return the operator of K(y, x), from `target` to `source`."""

    def confirmed(self, budget: Budget) -> "DiscreteOperator":
        """Return this operator with any costly checks that wait for a converged answer."""
        return self

    def audited(self, budget: Budget) -> "DiscreteOperator":
        """Return this operator, square or not, with any errors that an independent rule proves.

        Unlike `confirmed`, it keeps its grids.
        """
        return self

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        """Plan a square operator that is better where the `excess` is; None if there is none.

        Raises `LimitReached` if the budget does not allow one.
        """
        return self.moved_to(self.grid.refined(excess.residual), budget)

    def uniform_refinement(self, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        """Plan the next square operator of a sequence from which a limit can be extrapolated."""
        return self.moved_to(self.grid.refined_everywhere(), budget)

    def moved_to(self, grid: Grid, budget: Budget) -> Refinement | None:
        """Plan the square operator on another `grid` of this problem; None if it is the same."""
        if grid is self.grid:
            return None
        return Refinement(self.order_on(grid, budget), lambda: self.between(grid, grid, budget))

    def order_on(self, grid: Grid, budget: Budget) -> int:
        """Return `Refinement.order` for this operator on a finer `grid`; raise past a limit."""
        budget.require_size(grid.space.size)
        return grid.space.size
