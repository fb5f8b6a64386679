"""The integrals v(x) = ∫ K(x, y) h(x, y, u(y)) w(y) dy, as functions of u at the nodes.

The integrand h is interpolated in y, so v is a weighted sum of its values at the nodes. If it is
free of x, that sum is a product with the matrix of T, in whatever form T holds it. Otherwise h is a
table with a row for each x, and so are the weights.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.callbacks import Callbacks
from ..._linalg.differences import pointwise_derivatives
from ..._typing import EPS, Array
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

    def __call__(self, u: Array, p: Array) -> Array:
        return self.weights @ self._callbacks.integrand(None, self._grid.space.nodes, u, p)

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


class TabulatedIntegrals(Integrals):
    """For an integrand that depends on x. Errors in it are taken at the worst x."""

    def __call__(self, u: Array, p: Array) -> Array:
        nodes = self._grid.space.nodes
        return self._summed(self.weights.entries, self._table(nodes, nodes, u, p))

    def slopes(self, u: Array, p: Array) -> Array:
        nodes = self._grid.space.nodes
        slopes = self.with_slopes(*_pairs(nodes, nodes, u), p)[1]
        return slopes.reshape(len(nodes), len(nodes), *slopes.shape[1:])

    def checked(self, u: Array, at_checks: Array, p: Array) -> CheckedIntegrals:
        grid, nodes = self._grid, self._grid.space.nodes
        h = self._table(grid.checks, nodes, u, p)
        sampled, slopes = self.with_slopes(*_pairs(grid.checks, grid.checks, at_checks), p)
        count, k = len(h), h.shape[2]
        fitted = grid.interpolate(h.transpose(1, 0, 2).reshape(len(nodes), -1))
        sampled = sampled.reshape(count, count, k)
        missed = abs(sampled.transpose(1, 0, 2) - fitted.reshape(count, count, k)).max(axis=1)
        slopes = abs(slopes).reshape(count, count, k, -1).max(axis=0)
        terms = abs(sampled).max(axis=0) + product(slopes, abs(at_checks))
        magnitude = abs(h).max(axis=0)
        errors = self.weights.quadrature_error(magnitude)
        errors = errors + EPS * self._summed(self._check_rows, abs(h), moduli=True)
        return CheckedIntegrals(
            self._summed(self._check_rows, h), errors, missed, terms, slopes, magnitude
        )

    def worst_case(self, sizes: Array) -> Array:
        parts = self.weights.parts(self.weights.entries, sizes.shape[1])
        return np.asarray(sum(abs(array) @ sizes @ abs(mix).T for array, mix in parts))

    @cached_property
    def _check_rows(self) -> Array:
        T = self.weights.T
        return T.at_checks(np.eye(T.space.size))

    def _table(self, x: Array, y: Array, u: Array, p: Array) -> Array:
        """Return the integrand for all pairs: shape (len(x), len(y), k)."""
        return self._callbacks.integrand(*_pairs(x, y, u), p).reshape(len(x), len(y), -1)

    def _summed(self, rows: Array, table: Array, moduli: bool = False) -> Array:
        parts = self.weights.parts(rows, table.shape[2])
        if moduli:
            parts = [Part(abs(array), abs(mix)) for array, mix in parts]
        return np.asarray(sum((array[:, None] @ table)[:, 0] @ mix.T for array, mix in parts))


def _pairs(x: Array, y: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return all pairs of `x` and `y` as lists, with y running fastest, and `u` at each y."""
    index = np.arange(len(x) * len(y)) % len(y)
    return x.repeat(len(y), axis=0), y[index], u[index]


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
