"""The Nyström matrix of a kernel of low rank, held as its factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.matrices import Dense, LowRank, Matrix, Resolvent
from ..._typing import Array
from ..space import Space

# `compressed` makes about eight copies of a factor; this many entries keep them under 2 GB.
_MOST_COMPRESSED = 2**25
# At a smaller relative shift the solve cancels digits, which one more step restores.
_SMALL_SHIFT = 1e-2


@dataclass(frozen=True, eq=False)
class Factored(Matrix):
    """``(left * scales) @ right.T * space.weights``, with no copy of either tall factor."""

    space: Space
    left: Array
    scales: Array
    right: Array

    def _coefficients(self, columns: Array) -> Array:
        weighted = self.space.weights[:, None] * columns
        coefficients: Array = self.scales[:, None] * tall_product(self.right.T, weighted)
        return coefficients

    @cached_property
    def _core(self) -> Dense:
        return Dense(self.scales[:, None] * self.space.pairing(self.right, self.left))

    def __matmul__(self, columns: Array) -> Array:
        return tall_product(self.left, self._coefficients(columns))

    def resolvent(self, z: Array) -> Resolvent:
        solve = self._core.resolvent(z)

        def once(b: Array) -> Array:
            x: Array = (tall_product(self.left, solve(self._coefficients(b))) - b) / z
            return x

        def twice(b: Array) -> Array:
            x = once(b)
            return np.asarray(x + once(b - self @ x + z * x))

        return twice if abs(z).min() < _SMALL_SHIFT * abs(self._core.array).max(initial=0) else once

    def compressed(self, roots: Array) -> tuple[Array, Array] | None:
        if self.left.size > _MOST_COMPRESSED:
            return None
        right = self.right.T * self.space.weights
        return LowRank(self.left * self.scales, right).compressed(roots)


def tall_product(factor: Array, columns: Array) -> Array:
    """Return ``factor @ columns`` without a complex copy of a real `factor`."""
    if factor.dtype.kind == "c" or columns.dtype.kind != "c":
        product: Array = factor @ columns
        return product
    parts: Array = factor @ np.ascontiguousarray(columns).view(float)
    return parts.view(complex)
