"""A kernel that is given as p(x)ᵀ A q(y), on nodes.

The factors are tabulated at the nodes, so that K = left @ right.T there. That is the matrix, with
no error but rounding, and making the two tables orthonormal gives the expansion. Between the
nodes, T f is a combination of the user's own factors.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.measure import Measure
from ..._inputs.recorded import Recorded, guarded
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import FactoredKernel
from ..._linalg.matrices import LowRank
from ..._linalg.tall import tall_product
from ..._sampling.limits import finite_values
from ..._typing import Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..extension import Extension
from .discretization import MOST_BYTES, KernelOnNodes
from .entries import KernelDiagonal
from .nystrom import PRODUCT_ROUNDING, Nystrom


class FactorTables(NamedTuple):
    """p(x)ᵀ A and q(y) at the nodes, both of shape (n, r)."""

    left: Array
    right: Array


class FactorsOnNodes(KernelOnNodes):
    """The discretisation of a `FactoredKernel`."""

    kernel: FactoredKernel

    def __init__(self, kernel: FactoredKernel, measure: Measure) -> None:
        super().__init__(measure)
        self.kernel, self._probes = kernel, measure.probes[0]
        x = self._recorded_nodes()
        self.records += [Recorded.at(kernel.left, x), Recorded.at(kernel.right, x)]

    @cached_property
    def tables(self) -> FactorTables:
        """The factors at the nodes, with any removable 0/0 filled."""
        kernel, nodes = self.kernel, self.space.nodes
        if np.dtype(float).itemsize * len(nodes) * sum(kernel.A.shape) > MOST_BYTES:
            raise ValueError(
                f"A kernel of {kernel.A.shape} terms on {len(nodes)} nodes needs over "
                f"{MOST_BYTES >> 30} GB; use fewer nodes or fewer terms."
            )
        return FactorTables(
            finite_values(kernel.left, nodes, "p"), finite_values(kernel.right, nodes, "q")
        )

    @cached_property
    def exact_expansion(self) -> Expansion:
        """The expansion, which depends on no tolerance."""
        left, right = self.tables
        identity = np.eye(left.shape[1])
        return orthonormal_expansion(
            self.space,
            left,
            right,
            p_extension=Extension.of(self._guarded(self.kernel.left), identity),
            q_extension=Extension.of(self._guarded(self.kernel.right), identity),
        )

    @property
    def hermitian(self) -> bool:
        return self.exact_expansion.hermitian

    @property
    def diagonal(self) -> KernelDiagonal:
        return KernelDiagonal(np.einsum("ij,ij->i", *self.tables), np.zeros(self.space.size))

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion:
        return self.exact_expansion

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> Nystrom:
        return FactoredNystrom(self)

    def extension(self, values: Array, transposed: bool) -> Extension:
        """Return the factor of x, times the sums of f w against the factor of y."""
        of_x: Function
        if transposed:
            of_x, of_y = self.kernel.right, self.tables.left
        else:
            of_x, of_y = self.kernel.left, self.tables.right
        moments = tall_product(of_y.T, self.space.weights[:, None] * values)
        return Extension.of(self._guarded(of_x), moments)

    def _guarded(self, factor: Function) -> Function:
        """Return one of the kernel's factors, fit for a result to keep."""
        return guarded(factor, self._probes, "kernel")


class FactoredNystrom(Nystrom):
    """The Nyström matrix as the product of the user's factors. There is no better one."""

    discretization: FactorsOnNodes
    matrix: LowRank

    def __init__(self, discretization: FactorsOnNodes, is_transposed: bool = False) -> None:
        left, right = discretization.tables
        if is_transposed:
            left, right = right, left
        matrix = LowRank(left, right, weights=discretization.space.weights)
        super().__init__(discretization, matrix, is_transposed)

    def quadrature_error(self, values: Array) -> Array:
        """Return the rounding error, which is relative to the product of the factors' moduli."""
        weighted = self.discretization.space.masses[:, None] * abs(values)
        terms = abs(self.matrix.left) @ (abs(self.matrix.right).T @ weighted)
        return np.asarray(2 * PRODUCT_ROUNDING * terms)  # there are two products

    def matrix_error(self) -> float:
        return self.discretization.exact_expansion.error

    def transposed(self, budget: Budget) -> "FactoredNystrom":
        return FactoredNystrom(self.discretization, not self.is_transposed)
