"""The Nyström matrix as a reduction: on nodes, the discrete problem is the problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inputs.callables import AtNodes
from ..._inputs.validate import Goal
from ..._linalg.matrices import Dense, Matrix
from ..._sampling.limits import finite_values
from ..._typing import EPS, Array, Function
from ..contracts import LimitReached, Reduction, Trouble
from ..expansion import Factors
from ..space import Extension
from .blocked import Blocked
from .factored import Factored
from .factors import NodeFactors
from .kernel import FLOOR, CloudKernel
from .space import NodeSpace

# Kernel values for each worker in one matrix-free pass: some minutes.
_MOST_PASS = 2**34


@dataclass(frozen=True, eq=False)
class NodesReduction(Reduction):
    """The nodes are their own check points: there is nothing between them to get wrong."""

    space: NodeSpace
    matrix: Matrix
    checker: Matrix
    """The same matrix without any short cut that `matrix` takes on trust."""
    uncertainty: Callable[[Array], Array]
    """Maps abs(f) at the nodes to the error of T f there."""
    extend: Callable[[Array], Extension]
    """Maps f at the nodes to a formula for T f."""
    flipped: Callable[[], "NodesReduction"]
    better: Callable[[Goal], "NodesReduction | None"] = lambda goal: None
    diagonal_error: float = 0.0
    discrete = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "checks", self.space.nodes)
        object.__setattr__(self, "check_weights", abs(self.space.weights))

    @property
    def size(self) -> int:
        return len(self.matrix.scales) if isinstance(self.matrix, Factored) else self.space.size

    def sample(self, function: Function) -> tuple[Array, Array]:
        if isinstance(function, AtNodes):
            return function.values, function.values
        values = finite_values(function, self.space.nodes, getattr(function, "name", "g"))
        return values, values

    def interpolate(self, values: Array) -> Array:
        return values

    def image(self, values: Array) -> Array:
        return self.checker @ values

    def doubt(self, values: Array) -> Array:
        return self.uncertainty(abs(values))

    def envelope(self, sizes: Array) -> Array:
        return sizes

    def refined(self, trouble: Trouble, goal: Goal) -> Reduction | None:
        return self.better(goal)

    def transposed(self) -> Reduction:
        return self.flipped()

    def extension(self, values: Array) -> Extension:
        return self.extend(values)


def dense(cloud: CloudKernel, transposed: bool) -> NodesReduction:
    """Return the whole Nyström matrix."""
    matrix = Dense((cloud.matrix.T if transposed else cloud.matrix) * cloud.space.weights)
    diagonal_error = cloud.diagonal_error[:, None]
    return NodesReduction(
        cloud.space,
        matrix,
        matrix,
        lambda sizes: 2 * EPS * (abs(matrix.array) @ sizes) + diagonal_error * sizes,
        partial(cloud.extension, transposed=transposed),
        partial(dense, cloud, not transposed),
        diagonal_error=float(np.linalg.norm(diagonal_error)),
    )


def factored(cloud: CloudKernel, product: NodeFactors, transposed: bool) -> NodesReduction:
    """Return the Nyström matrix as a product of two thin ones."""
    matrix, masses = product.matrix(transposed), abs(cloud.space.weights)
    left, right = matrix.left, matrix.right
    return NodesReduction(
        cloud.space,
        matrix,
        matrix,
        (lambda sizes: 4 * EPS * (abs(left) @ (abs(right).T @ (masses[:, None] * sizes))))
        if isinstance(cloud.kernel, Factors)
        else partial(_uniform_doubt, cloud, product.error + 4 * EPS * cloud.survey.peak),
        partial(cloud.extension, transposed=transposed),
        partial(factored, cloud, product, not transposed),
        diagonal_error=product.expansion.noise,
    )


def blocked(
    cloud: CloudKernel, tolerance: float, mirrored: bool, transposed: bool
) -> NodesReduction:
    """Return the Nyström matrix computed anew, in blocks, for every product."""
    n, entries = cloud.space.size, cloud.computed
    if n * n * entries.kernel.cost > _MOST_PASS * cloud.workers.count:
        raise ValueError(
            f"The kernel has no form of low enough rank on these {n} nodes, and one pass "
            f"over its {n * n:.1e} values would take too long. Use fewer nodes, a larger "
            "rtol, or more workers in IntegralOperator."
        )
    matrix = Blocked(entries, cloud.space.weights, tolerance, mirrored, transposed)

    def better(goal: Goal) -> NodesReduction | None:
        if matrix.failures:
            raise LimitReached(
                f"GMRES stalled at a relative residual of {matrix.failures[0]:.0e}: z is at or "
                f"among the eigenvalues, and a direct solve needs max_size={n}"
            )
        return blocked(cloud, FLOOR, False, transposed) if mirrored or tolerance > FLOOR else None

    return NodesReduction(
        cloud.space,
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
