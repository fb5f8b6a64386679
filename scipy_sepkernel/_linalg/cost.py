"""What dense decompositions cost, in units where an LU factorisation of order n takes n³.

LAPACK cannot be interrupted, so a method that is given a `Charge` calls it before each SVD,
eigendecomposition or Schur form. The `Charge` raises if the work is not allowed.
"""

from collections.abc import Callable
from typing import TypeAlias

from .._typing import Array

Charge: TypeAlias = Callable[[float], None]

# Measured times of large decompositions, over that of an LU factorisation of the same order.
HERMITIAN, SVD, SCHUR = 5, 12, 20
# Below about this order they run well short of the speed of a matrix product.
_SLOW_ORDER = 1000
# Complex arithmetic takes four times the operations, at a better speed.
COMPLEX = 3


def cost_of_order(kind: float, order: int) -> float:
    """Return the cost of a decomposition of this `kind`, such as `SCHUR`, of a real matrix."""
    return kind * float(order) ** 2 * (order + _SLOW_ORDER)


def cost_of(kind: float, matrix: Array) -> float:
    """Return the same for a square `matrix`, real or complex."""
    return cost_of_order(kind, len(matrix)) * (COMPLEX if matrix.dtype.kind == "c" else 1)


def free(cost: float) -> None:
    """Allow any work."""
