"""The integrals v(x) = ∫ K(x, y) h(x, y, u(y)) w(y) dy, as functions of u at the nodes.

The integrand h is interpolated in y, so v is a weighted sum of its values at the nodes. If it is
free of x, that sum is a product with the matrix of T, in whatever form T holds it. Otherwise h is a
table with a row for each x, and so are the weights: see `tabulated`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._inputs.callbacks import Callbacks
from ..._linalg.differences import pointwise_derivatives
from ..._typing import Array
from .weights import Part, Weights


class CheckedIntegrals(NamedTuple):
    """The integrals at the check points, and what limits their accuracy."""

    values: Array
    """Shape (c, r)."""
    quadrature_error: Array
    """Shape (c, r)."""
    missed: Array
    """Shape (c, k): the modulus of what interpolation in y misses of the integrand."""
    terms: Array
    """Shape (c, k): the size of the terms that set the integrand's rounding."""
    slopes: Array
    """Shape (c, k, m): the modulus of its derivative by u."""
    magnitude: Array
    """Shape (n, k): its modulus at the nodes."""


class Integrals(ABC):
    """v for the integrand of `callbacks`, with these `weights`."""

    def __init__(self, weights: Weights, callbacks: Callbacks) -> None:
        self.weights, self._callbacks, self._grid = weights, callbacks, weights.grid

    @abstractmethod
    def __call__(self, u: Array, p: Array) -> Array:
        """Return the (n, r) integrals at the nodes."""

    @abstractmethod
    def slopes(self, u: Array, p: Array) -> Array:
        """Return the integrand's derivatives by u at the nodes: (n, k, m), or (n, n, k, m)."""

    @abstractmethod
    def checked(self, u: Array, at_checks: Array, p: Array) -> CheckedIntegrals:
        """Return the integrals at the check points, where u has the values `at_checks`."""

    def worst_case(self, sizes: Array) -> Array | float:
        """Return the (n, r) change of v by an error of these (n, k) `sizes` that depends on x."""
        return 0.0

    def with_slopes(self, x: Array | None, y: Array, u: Array, p: Array) -> tuple[Array, Array]:
        """Return the (N, k) integrand at N pairs of points, and its (N, k, m) derivatives by u."""
        integrand = self._callbacks.integrand
        h = integrand(x, y, u, p)
        if h is u:
            return h, np.broadcast_to(np.eye(u.shape[1]), (*u.shape, u.shape[1]))

        def moved(index: Array, values: Array) -> Array:
            return integrand(None if x is None else x[index], y[index], values, p)

        return h, pointwise_derivatives(moved, u, h)


class FreeIntegrals(Integrals):
    """For an integrand that is free of x."""

    _last: tuple[Array, Array] | None = None

    def __call__(self, u: Array, p: Array) -> Array:
        h = self._callbacks.integrand(None, self._grid.space.nodes, u, p)
        # A Jacobian is taken where a residual was, and a product may cost seconds.
        if self._last is None or not np.array_equal(h, self._last[0]):
            self._last = h.copy(), self.weights @ h
        return self._last[1].copy()

    def slopes(self, u: Array, p: Array) -> Array:
        return self.with_slopes(None, self._grid.space.nodes, u, p)[1]

    def checked(self, u: Array, at_checks: Array, p: Array) -> CheckedIntegrals:
        grid, weights = self._grid, self.weights
        h = self._callbacks.integrand(None, grid.space.nodes, u, p)
        sampled, slopes = self.with_slopes(None, grid.checks, at_checks, p)
        missed, slopes = abs(sampled - grid.interpolate(h)), abs(slopes)
        terms = abs(sampled) + product(slopes, abs(at_checks))
        integrals = weights.at_checks(h), weights.quadrature_error(h)
        return CheckedIntegrals(*integrals, missed, terms, slopes, abs(h))


def product(matrices: Array, vectors: Array) -> Array:
    """Return the (N, a) products of N matrices (a, b) with N vectors."""
    return np.asarray((matrices * vectors[:, None]).sum(axis=2))


def coupling(parts: list[Part], by_v: Array, slopes: Array) -> Array:
    """Return the derivative of fun by u through the integrals: shape (N, m, n, m).

    `parts` are weights from n nodes to N points, `by_v` holds the (N, m, r) derivatives of fun by
    v, and `slopes` is as from `Integrals.slopes`.
    """

    def of(part: Part) -> Array:
        left = by_v @ part.mix
        if slopes.ndim == 4:
            chained = (left[:, None] @ slopes).transpose(0, 2, 1, 3)
        else:
            n, k, m = slopes.shape
            chained = left.reshape(-1, k) @ slopes.transpose(1, 0, 2).reshape(k, n * m)
            chained = chained.reshape(*left.shape[:2], n, m)
        return np.asarray(chained * part.array[:, None, :, None])

    total = of(parts[0])
    for part in parts[1:]:
        total += of(part)
    return total
