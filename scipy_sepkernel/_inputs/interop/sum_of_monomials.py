"""A user's polynomial in q0, q1, ..., as a function of points.

A polynomial need not contain all the variables of its domain: q0**2 is a function on a line, and
on a square. So it learns whether points are numbers or vectors only when it meets a domain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array


@dataclass(frozen=True, eq=False)
class SumOfMonomials:
    """The sum over i of coefficients[i] times the product over k of q_k**exponents[i, k]."""

    exponents: Array
    coefficients: Array
    takes_vectors: bool
    """Whether the variables are the coordinates of one argument, and not an argument each."""

    @classmethod
    def of(cls, exponents: Array, coefficients: Array) -> "SumOfMonomials":
        """Return the sum without terms that are 0, and without variables past its last."""
        exponents, coefficients = exponents[coefficients != 0], coefficients[coefficients != 0]
        dimension = 1 + int(np.flatnonzero(exponents.any(axis=0)).max(initial=0))
        return cls(exponents[:, :dimension], coefficients, dimension > 1)

    @property
    def dimension(self) -> int:
        """The fewest variables that it can be given."""
        return int(self.exponents.shape[1])

    def on(self, point_shape: tuple[int, ...], name: str) -> "SumOfMonomials":
        """Return it as a function of one point of this shape."""
        if self.dimension > (count := math.prod(point_shape)):
            raise ValueError(
                f"{name} is a polynomial in q{self.dimension - 1}, but the points of this domain "
                f"have the coordinates {'q0' if count == 1 else f'q0 to q{count - 1}'}; rename "
                "its variables, or pass a domain or a weight with more of them."
            )
        return replace(self, takes_vectors=bool(point_shape))

    def sum_of_monomials(self, dimension: int) -> tuple[Array, Array]:
        """Return the (s, dimension) exponents, and the s coefficients."""
        return np.pad(self.exponents, [(0, 0), (0, dimension - self.dimension)]), self.coefficients

    def __call__(self, *points: Any) -> Any:
        variables = np.moveaxis(points[0], -1, 0) if self.takes_vectors else points
        if len(variables) < self.dimension:
            raise ValueError(f"A polynomial in q{self.dimension - 1} needs more coordinates.")
        # This has the full shape, even if a variable does not occur.
        total = np.zeros(np.broadcast_shapes(*map(np.shape, variables)))
        for powers, coefficient in zip(self.exponents.tolist(), self.coefficients, strict=True):
            factors = (np.power(variables[k], n) for k, n in enumerate(powers) if n)
            total = total + math.prod(factors, start=coefficient)
        return total


def with_common_points(*families: Any) -> Sequence[Any]:
    """Return the families with all their polynomials taking vectors, if one of them does."""
    lists = [family for family in families if isinstance(family, tuple)]
    if not any(isinstance(f, SumOfMonomials) and f.takes_vectors for fs in lists for f in fs):
        return families
    return [
        tuple(replace(f, takes_vectors=True) if isinstance(f, SumOfMonomials) else f for f in fs)
        if isinstance(fs, tuple)
        else fs
        for fs in families
    ]
