"""The result of `approximate_kernel`."""

from dataclasses import dataclass

from .._inputs.validate import frozen
from .._kernels.block import BlockKernel
from .._kernels.separable import SeparableKernel
from .._typing import Array
from .base import Result
from .functions import FunctionArray
from .mixed import components


class SeparableBlocks(BlockKernel):
    """The `BlockKernel` whose block (a, b) is ``SeparableKernel(p[:, a], q[:, b], coef)``."""

    def __init__(self, p: FunctionArray, q: FunctionArray, coef: Array) -> None:
        self._p, self._q, self._coef = p, q, frozen(coef)
        super().__init__(
            [
                [SeparableKernel(left, right, coef) if len(coef) else 0 for right in components(q)]
                for left in components(p)
            ]
        )

    @property
    def p(self) -> FunctionArray:
        """The functions of x, shape (rank, components)."""
        return self._p

    @property
    def q(self) -> FunctionArray:
        """The functions of y, in the same shape."""
        return self._q

    @property
    def coef(self) -> Array:
        """The paper's matrix A."""
        return self._coef


def as_kernel(p: FunctionArray, q: FunctionArray, coef: Array) -> SeparableKernel | SeparableBlocks:
    """Return the kernel p(x)ᵀ coef q(y), for functions with components or without."""
    if p.shape[1:]:
        return SeparableBlocks(p, q, coef)
    return SeparableKernel(p, q, coef) if len(coef) else SeparableKernel([0], [0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ApproximationResult(Result):
    """The best separable approximation of a kernel.

    Attributes
    ----------
    kernel : SeparableKernel or BlockKernel
        Its `p` and its `q` are orthonormal in L2(|w|), and its `coef` is diagonal. For a
        system it is a `BlockKernel` with these three attributes too; `p` and `q` then have the
        shape (rank, components), and are orthonormal when summed over the components.
    singular_values : ndarray, shape (rank,)
        That diagonal, descending.
    rank : int
        The number of terms.
    truncation_error : float
        The L2 norm, under ``|w(x) w(y)|``, of what `kernel` leaves out; inf if the given
        kernel is not square integrable.

    Examples
    --------
    >>> from scipy_sepkernel import approximate_kernel
    >>> result = approximate_kernel(lambda x, y: 1 + x * y, (-1, 1), rank=1)  # drops x y
    >>> print(result.singular_values.round(6), round(result.truncation_error, 6))
    [2.] 0.666667
    """

    kernel: SeparableKernel | SeparableBlocks
    singular_values: Array
    rank: int
    truncation_error: float

    def __repr__(self) -> str:
        return self._describe(
            f"K(x, y) ~ sum of {self.rank} products s p(x) q(y)",
            singular_values=self.singular_values,
            truncation_error=f"{self.truncation_error:.3g}",
        )
