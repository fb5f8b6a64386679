"""The monomials of several variables in graded order.

They go by total degree, and then by ascending exponents: 002, 011, 020, 101, 110, 200. Multiplying
two monomials by one variable keeps their order. So if z = U x + c, with U upper triangular, the
first k monomials of z span the same polynomials as the first k of x.
"""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array

# Arithmetic on a whole basis makes a square table of coefficients, which is then 2 GB.
MOST_POLYNOMIALS = 2**14


def graded_count(degree: int, dimension: int) -> int:
    """Return the number of monomials up to a total `degree`, or raise if they are too many."""
    count = math.comb(degree + dimension, dimension)
    if count > MOST_POLYNOMIALS:
        raise ValueError(
            f"degree {degree} in {dimension} variables makes {count} polynomials, too many "
            f"to hold; lower degree until there are at most {MOST_POLYNOMIALS}."
        )
    return count


def graded_exponents(degree: int, dimension: int) -> Array:
    """Return the (n, dimension) exponents of the monomials up to a total `degree`."""
    graded_count(degree, dimension)
    rows = np.zeros((1, 0), dtype=int)
    for _ in range(dimension):
        row, last = np.nonzero(rows.sum(axis=1)[:, None] + np.arange(degree + 1) <= degree)
        rows = np.column_stack([rows[row], last])
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


def positions(rows: Array, table: Array) -> Array:
    """Return where each of the (k, d) `rows` is in the (n, d) `table`; -1 if it is not."""
    place = {tuple(row): i for i, row in enumerate(table.tolist())}
    return np.array([place.get(tuple(row), -1) for row in rows.tolist()], dtype=int)


def parents(exponents: Array) -> tuple[Array, Array]:
    """Return, for each monomial but 1, a variable and the earlier monomial whose product it is."""
    variables = exponents.argmax(axis=1)
    lowered = exponents - np.eye(exponents.shape[1], dtype=int)[variables]
    return variables, positions(lowered, exponents)


def positive_r(table: Array) -> Array:
    """Return the R of a real QR factorisation, with no negative entry on its diagonal."""
    r = np.asarray(np.linalg.qr(table, mode="r"))
    return np.asarray(np.copysign(1.0, r.diagonal())[:, None] * r)


class Whitening(NamedTuple):
    """The variables z = matrix @ (x - mean), which are uncorrelated and have variance 1."""

    mean: Array
    matrix: Array
    """Upper triangular with a positive diagonal, so that it keeps the graded order."""

    @classmethod
    def of(cls, mean: Array, root: Array) -> "Whitening":
        """Return the whitening for the covariance ``root.T @ root``, where `root` is (k, d)."""
        factor = positive_r(root[:, ::-1])
        return cls(mean, np.triu(np.linalg.inv(factor).T[::-1, ::-1]))

    def __call__(self, x: Array) -> Array:
        """Return z at (N, d) points."""
        return np.asarray((x - self.mean) @ self.matrix.T)

    def inverse(self, z: Array) -> Array:
        """Return x at (N, d) points."""
        return np.asarray(z @ np.linalg.inv(self.matrix).T + self.mean)

    def times(self, exponents: Array, coefficients: Array, variables: Array) -> Array:
        """Return m polynomials of x, the j-th times z[variables[j]].

        They are (n, m) `coefficients` of the graded monomials, whose degree must have room.
        """
        rows = self.matrix[variables]
        result = coefficients * -(rows @ self.mean)
        used = np.flatnonzero(coefficients.any(axis=1))
        for unit, factors in zip(np.eye(len(self.mean), dtype=int), rows.T, strict=True):
            result[positions(exponents[used] + unit, exponents)] += coefficients[used] * factors
        return np.asarray(result)
