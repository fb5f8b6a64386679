"""The result of `approximate_kernel`."""

from dataclasses import dataclass

from .._kernels.separable import SeparableKernel
from .._typing import Array
from .base import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ApproximationResult(Result):
    """The best separable approximation of a kernel.

    Attributes
    ----------
    kernel : SeparableKernel
        Its `p` and its `q` are orthonormal in L2(|w|), and its `coef` is diagonal.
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

    kernel: SeparableKernel
    singular_values: Array
    rank: int
    truncation_error: float

    def __repr__(self) -> str:
        return self._describe(
            f"K(x, y) ~ sum of {self.rank} products s p(x) q(y)",
            singular_values=self.singular_values,
            truncation_error=f"{self.truncation_error:.3g}",
        )
