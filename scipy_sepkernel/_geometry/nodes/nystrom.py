"""The Nyström matrix as a reduction: on nodes, the discrete problem is the problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inputs.budget import Budget, SizeLimitReached
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import FactoredKernel
from ..._linalg.matrices import Dense, Matrix
from ..._typing import EPS, Array
from ..extension import Extension
from ..grid import Grid
from ..operator import DiscreteOperator, Excess, Refinement
from .blocked import Blocked
from .factors import NodeFactors
from .grid import NodeGrid
from .kernel import FLOOR, CloudKernel

# Kernel values for each worker in one matrix-free pass: some minutes.
_MOST_PASS = 2**34


@dataclass(frozen=True, eq=False)
class Nystrom(DiscreteOperator):
    """The nodes are their own check points: there is nothing between them to get wrong."""

    source: NodeGrid
    matrix: Matrix
    checker: Matrix
    """The same matrix without any short cut that `matrix` takes on trust."""
    uncertainty: Callable[[Array], Array]
    """Maps abs(f) at the nodes to the error of T f there."""
    extend: Callable[[Array], Extension]
    """Maps f at the nodes to a formula for T f."""
    flipped: Callable[[], "Nystrom"]
    better: Callable[[Tolerance, Budget], "Nystrom | None"] = lambda *limits: None
    diagonal_error: float = 0.0
    is_nystrom = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "target", self.source)

    def at_checks(self, values: Array) -> Array:
        return self.checker @ values

    def quadrature_error(self, values: Array) -> Array:
        return self.uncertainty(abs(values))

    def residual(self, values: Array, wanted: Array) -> Array:
        return np.asarray(abs(self.at_checks(values) - wanted))

    def matrix_error(self) -> float:
        return self.diagonal_error

    def refinement(self, excess: Excess, tolerance: Tolerance, budget: Budget) -> Refinement | None:
        better = self.better(tolerance, budget)
        return None if better is None else Refinement(0, lambda: better)

    def between(self, source: Grid, target: Grid, budget: Budget) -> DiscreteOperator:
        return self

    def transposed(self, budget: Budget) -> DiscreteOperator:
        return self.flipped()

    def extension(self, values: Array) -> Extension:
        return self.extend(values)


def dense(cloud: CloudKernel, transposed: bool) -> Nystrom:
    """Return the whole Nyström matrix."""
    matrix = Dense((cloud.matrix.T if transposed else cloud.matrix) * cloud.space.weights)
    diagonal_error = cloud.diagonal_error[:, None]
    return Nystrom(
        cloud.grid,
        matrix,
        matrix,
        lambda sizes: 2 * EPS * (abs(matrix.array) @ sizes) + diagonal_error * sizes,
        partial(cloud.extension, transposed=transposed),
        partial(dense, cloud, not transposed),
        diagonal_error=float(np.linalg.norm(diagonal_error)),
    )


def factored(cloud: CloudKernel, product: NodeFactors, transposed: bool) -> Nystrom:
    """Return the Nyström matrix as a product of two thin ones."""
    matrix, masses = product.matrix(transposed), abs(cloud.space.weights)
    left, right = matrix.left, matrix.right
    return Nystrom(
        cloud.grid,
        matrix,
        matrix,
        (lambda sizes: 4 * EPS * (abs(left) @ (abs(right).T @ (masses[:, None] * sizes))))
        if isinstance(cloud.kernel, FactoredKernel)
        else partial(_uniform_doubt, cloud, product.error + 4 * EPS * cloud.survey.peak),
        partial(cloud.extension, transposed=transposed),
        partial(factored, cloud, product, not transposed),
        diagonal_error=product.expansion.error,
    )


def blocked(cloud: CloudKernel, tolerance: float, mirrored: bool, transposed: bool) -> Nystrom:
    """Return the Nyström matrix computed anew, in blocks, for every product."""
    n, entries = cloud.space.size, cloud.computed
    if n * n * entries.kernel.cost > _MOST_PASS * cloud.workers.count:
        raise ValueError(
            f"The kernel has no form of low enough rank on these {n} nodes, and one pass "
            f"over its {n * n:.1e} values would take too long. Use fewer nodes, a larger "
            "rtol, or more workers in IntegralOperator."
        )
    matrix = Blocked(entries, cloud.space.weights, tolerance, mirrored, transposed)

    def better(*limits: object) -> Nystrom | None:
        if matrix.failures:
            raise SizeLimitReached(
                f"GMRES stalled at a relative residual of {matrix.failures[0]:.0e}: z is at or "
                f"among the eigenvalues, and a direct solve needs max_size={n}"
            )
        return blocked(cloud, FLOOR, False, transposed) if mirrored or tolerance > FLOOR else None

    return Nystrom(
        cloud.grid,
        matrix,
        replace(matrix, mirrored=False),
        partial(_uniform_doubt, cloud, 4 * EPS * cloud.survey.peak),
        partial(cloud.extension, transposed=transposed),
        partial(blocked, cloud, tolerance, mirrored, not transposed),
        better,
    )


def _uniform_doubt(cloud: CloudKernel, error: float, sizes: Array) -> Array:
    """Return the error of T f if every entry of the kernel may err by `error`."""
    doubt: Array = (
        error * (abs(cloud.space.weights) @ sizes) + cloud.diagonal_error[:, None] * sizes
    )
    return doubt
