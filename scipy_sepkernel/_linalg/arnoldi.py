"""Orthonormal polynomials of several variables for a discrete measure, by Arnoldi's method.

Each new polynomial is an earlier one times one variable, made orthogonal to all before it. That
gives the Gram-Schmidt sequence of the graded monomials, and no power is ever formed. The
coefficients of those steps are a recurrence, which gives the polynomials at any other point. All
polynomials of one total degree are treated as a block.

Unlike the three-term recurrence of one variable, this one gains errors at high degree, so a caller
must test what it gives.

Shapes: N points, n polynomials, d variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from .._typing import EPS, Array
from .graded import Whitening, graded_exponents, parents, positive_r
from .tall import column_norms

# A vector that cancels to this share of its length has too few correct digits left.
_BREAKDOWN = 1e-11


class Degenerate(ValueError):
    """A polynomial vanishes, to rounding, on all points of appreciable weight."""

    def __init__(self, degree: int) -> None:
        super().__init__(
            f"A polynomial of degree {degree} vanishes wherever the weight is appreciable: the "
            "points are too few, or lie on a curve, a surface or a coarse grid. Lower degree to "
            f"{degree - 1}, add points, or leave out variables that the others determine."
        )


@dataclass(frozen=True, eq=False)
class ArnoldiBasis:
    """Polynomials p[j] in graded order, with positive leading coefficients.

    With z = whitening(x), and the `parents` of the monomials,

        z[variable[j]] p[parent[j]] = Σ_i steps[i, j] p[i]  for i <= j,  and  1 = steps[0, 0] p[0].
    """

    degree: int
    whitening: Whitening
    steps: Array

    @cached_property
    def exponents(self) -> Array:
        """The (n, d) leading monomials."""
        return graded_exponents(self.degree, len(self.whitening.mean))

    @cached_property
    def _blocks(self) -> list[tuple[slice, Array, Array]]:
        return list(_blocks(self.exponents))

    def __call__(self, x: Array) -> Array:
        """Return the (N, n) values at (N, d) points."""
        z, values = self.whitening(x), np.empty((len(x), len(self.steps)), order="F")
        values[:, 0] = 1 / self.steps[0, 0]
        for block, variables, earlier in self._blocks:
            self._step(values, block, z[:, variables] * values[:, earlier])
        return values

    def coefficients(self) -> Array:
        """Return the (n, n) coefficients of the monomials of x, a column for each polynomial."""
        table = np.zeros(self.steps.shape)
        table[0, 0] = 1 / self.steps[0, 0]
        for block, variables, earlier in self._blocks:
            products = self.whitening.times(self.exponents, table[:, earlier], variables)
            self._step(table, block, products)
        return np.triu(table)

    def _step(self, table: Array, block: slice, products: Array) -> None:
        """Fill the columns `block` of the `table`, given their parents times their variables."""
        products -= table[:, : block.start] @ self.steps[: block.start, block]
        table[:, block] = _divided(products, self.steps[block, block])


def arnoldi(x: Array, weights: Array, degree: int) -> tuple[ArnoldiBasis, Array]:
    """Return the basis for the (N,) `weights` >= 0 at (N, d) points, and its values there."""
    exponents, mass = graded_exponents(degree, x.shape[1]), weights.sum()
    whitening, roots = _whitening(x, weights / mass, degree), np.sqrt(weights)[:, None]
    z, count = whitening(x), len(exponents)
    values, steps = np.empty((len(x), count), order="F"), np.zeros((count, count))
    values[:, 0], steps[0, 0] = 1 / np.sqrt(mass), np.sqrt(mass)
    for level, (block, variables, earlier) in enumerate(_blocks(exponents), 1):
        new, before = z[:, variables] * values[:, earlier], values[:, : block.start]
        lengths, factor = column_norms(new, weights), np.eye(len(variables))
        for _ in range(2):  # the second pass restores what cancellation cost the first
            overlaps = before.T @ (weights[:, None] * new)
            new -= before @ overlaps
            steps[: block.start, block] += overlaps @ factor
            r = positive_r(roots * new)
            if len(x) < block.stop or not ((r @ factor).diagonal() > _BREAKDOWN * lengths).all():
                raise Degenerate(level)
            # Unlike the Q of the factorisation, this keeps the digits of points of tiny weight.
            new, factor = _divided(new, r), r @ factor
        values[:, block], steps[block, block] = new, factor
    return ArnoldiBasis(degree, whitening, steps), values


def _whitening(x: Array, shares: Array, degree: int) -> Whitening:
    """Return the whitening of points with these probabilities; raise if they lie in a plane."""
    mean = shares @ x
    if not degree:
        return Whitening(mean, np.eye(len(mean)))
    root = positive_r((np.sqrt(shares)[:, None] * (x - mean))[:, ::-1])
    # Each variable must vary, given the later ones, by more than rounding explains.
    noise = _BREAKDOWN * column_norms(root) + 64 * EPS * abs(mean[::-1])
    if len(x) <= len(mean) or not (root.diagonal() > noise).all():
        raise Degenerate(1)
    return Whitening.of(mean, root[:, ::-1])


def _blocks(exponents: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Yield the polynomials of each total degree from 1 on, with their variables and parents."""
    variables, earlier = parents(exponents)
    for start, stop in pairwise(np.cumsum(np.bincount(exponents.sum(axis=1))).tolist()):
        yield slice(start, stop), variables[start:stop], earlier[start:stop]


def _divided(table: Array, r: Array) -> Array:
    """Return ``table @ inv(r)`` for an upper triangular `r`."""
    return np.asarray(linalg.solve_triangular(r, table.T, trans="T", check_finite=False).T)
