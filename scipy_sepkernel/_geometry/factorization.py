"""The contract `Factorization`: an operator that is a tensor product of smaller ones.

If K(x, y) = phase · Π K_k(x_k, y_k) and w(y) = Π w_k(y_k), where x_k is a group of coordinates,
then T = phase · T_1 ⊗ ... ⊗ T_K. Its eigenvalues are the products of those of the factors, and so
are its eigenfunctions, which are kept as tuples of indices.

Shapes: K factors, n products.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._typing import Array, Function
from .space import Held

if TYPE_CHECKING:
    from .geometry import Discretization, Estimate, Geometry


@dataclass(frozen=True)
class Factorization(ABC):
    """Two or more factors, of which equal ones are listed once."""

    distinct: Sequence[tuple["Geometry", "Discretization"]]
    which: Sequence[int]
    """For each of the K factors, its place in `distinct`."""
    phase: complex
    """Of modulus 1. A factor that is a multiple of a covariance has been turned into one."""
    kernel_error: float
    """The mean distance of the kernel from the product."""
    weight_error: float
    """That of the weight, as a share of its mean."""

    @abstractmethod
    def products(self, functions: Sequence[Held], index: Array, *, orthonormal: bool) -> Held:
        """Return the products that the (n, K) `index` picks from each factor's `functions`.

        `orthonormal` says that those of every factor are.
        """

    @abstractmethod
    def with_function(self, f: Held, function: Function, name: str) -> tuple[Held, Held, float]:
        """Return some `products` and a user's `function` in one space, and its relative error."""

    @abstractmethod
    def variance_with_nugget(self, declared: Function | None) -> "Estimate | None":
        """Return `Geometry.variance_with_nugget`, or the integral of a `declared` variance."""
