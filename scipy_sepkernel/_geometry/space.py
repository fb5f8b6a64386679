"""What functions are made of: values at the nodes of a space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Legendre

from .._inputs.domains import Domain
from .._typing import Array, Function


class Space(ABC):
    """Functions on a domain, each held as a column of values at `nodes`.

    A space holds arrays only, never a user's callable, so it pickles and cannot go stale.
    """

    domain: Domain
    nodes: Array
    """Shape (n,) + domain.point_shape."""
    weights: Array
    """The integral of f w is about ``weights @ f(nodes)``."""

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def roots(self) -> Array:
        """Positive numbers near ``sqrt(abs(weights))``: they make the basis near orthonormal."""
        roots: Array = np.sqrt(abs(self.weights))
        return np.maximum(roots, 1e-100 * roots.max() or 1.0)

    @abstractmethod
    def evaluate(self, values: Array, x: Array) -> Array:
        """Return the (n, m) `values` at the points `x`, as (len(x), m).

        Points outside the domain are a ValueError.
        """

    @abstractmethod
    def integral(self, values: Array, h: Function | None) -> Array:
        """Return the integral of f h w for each column f; `h` takes arrays of points."""

    def beyond(self, x: Array) -> Array:
        """Return which points the values say nothing about, so that an extension is needed."""
        return np.zeros(len(x), dtype=bool)

    def guess(self, values: Array, x: Array) -> Array:
        """Return what `evaluate` does, when an extension will answer for the points `beyond`."""
        return self.evaluate(values, x)

    def quadrature(self, values: Array) -> tuple[Array, Array]:
        """Return `values` on a rule that is exact for their products, and its weights with w."""
        return values, self.weights

    def unbounded(self, values: Array, settled: bool) -> Array:
        """Return which columns grow without bound, so that their error is measured in L2.

        If `settled`, they are known to have limits at infinity.
        """
        return np.zeros(values.shape[1], dtype=bool)

    def polynomial(self, values: Array) -> Legendre:
        """Return the one function with these (n,) `values` as a series."""
        raise ValueError(f"to_polynomial needs a function on an interval, not on {self.domain!r}.")

    def inner(self, a: Array, b: Array) -> Array:
        """Return the matrix of the integrals of conj(a_i) b_j |w|."""
        left, weights = self.quadrature(a)
        right = left if b is a else self.quadrature(b)[0]
        gram: Array = (left.conj().T * abs(weights)) @ right
        return gram

    def pairing(self, a: Array, b: Array) -> Array:
        """Return the matrix of the integrals of a_i b_j w."""
        left, weights = self.quadrature(a)
        products: Array = (left.T * weights) @ self.quadrature(b)[0]
        return products

    def norms(self, values: Array) -> Array:
        """Return the L2(|w|) norm of each column."""
        fine, weights = self.quadrature(values)
        return column_norms(fine, abs(weights))

    def full_norms(self, values: Array) -> Array:
        """Return `norms` with what lies beyond the nodes; inf if that diverges."""
        return self.norms(values)


def column_norms(values: Array, weights: Array) -> Array:
    """Return ``sqrt(weights @ abs(values)**2)``, safe from overflow and underflow."""
    scaled = abs(values) * np.sqrt(weights)[:, None]
    peak = scaled.max(axis=0, initial=np.finfo(float).tiny)
    scaled /= peak
    norms: Array = peak * np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    return norms


@dataclass(frozen=True)
class Term:
    """Part of a formula for functions beyond their nodes: ``functions(x) @ mix``."""

    functions: Function
    """Maps N points to (N, r); wrapped in `Kept` if it calls a user's callable."""
    mix: Array
    """Shape (r, m)."""

    def __matmul__(self, matrix: Array) -> "Term":
        return replace(self, mix=self.mix @ matrix)

    def __mul__(self, factors: Array) -> "Term":
        return replace(self, mix=self.mix * factors)


Extension = tuple[Term, ...]
"""Terms to add up. With none, the space's own `evaluate` answers everywhere."""
