"""Cross approximation: Gaussian elimination that stops early, on a matrix that is never formed.

A step takes a pivot (i, j) of the residual R, and subtracts the cross R[:, j] R[i, :] / R[i, j].
After r steps the matrix is a product of two factors of rank r, plus the residual, and only about
r of its rows and columns have been read. The kernel of a smooth operator leaves a tiny residual
at a small rank.

The whole residual is not known, so a few entries in each row are watched and kept up to date. The
largest of them stands for the error, and starts the search for the next pivot. It is the caller's
task to choose them well, and to check the result at entries that played no part in it.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array

# A pivot is at least this share of the largest entry in its column, which bounds the growth of
# the factors. A pivot that has to lie on the diagonal is allowed to be smaller.
_DOMINANCE, _DIAGONAL_DOMINANCE = 0.5, 0.25


class Elimination:
    """A factorisation ``A ≈ lower.T @ upper`` of an (n, n) matrix, which grows by `step`.

    ``row(i)`` and ``column(j)`` give the n entries of a row and of a column. There is room for
    `most` pivots. If A is `hermitian`, the pivots lie on its diagonal and no rows are read.
    `watch` must be called before the first step.
    """

    def __init__(
        self,
        row: Callable[[int], Array],
        column: Callable[[int], Array],
        n: int,
        most: int,
        *,
        hermitian: bool = False,
    ) -> None:
        self._row, self._column, self._hermitian = row, column, hermitian
        self._lower: Array = np.zeros((most, n))
        self._upper: Array = np.zeros((most, n))
        self._partners: Array = np.zeros((0, n), dtype=int)
        self._watched: Array = np.zeros((0, n))
        self.pivots: Array = np.zeros(0)
        self.rows: list[int] = []
        self.columns: list[int] = []
        """Pivot k is the entry in ``rows[k]`` and ``columns[k]``."""

    @property
    def rank(self) -> int:
        """The number of pivots so far."""
        return len(self.rows)

    @property
    def lower(self) -> Array:
        """The (rank, n) columns of the residuals through the pivots, each divided by its pivot."""
        return self._lower[: self.rank]

    @property
    def upper(self) -> Array:
        """The (rank, n) rows of the residuals through the pivots."""
        return self._upper[: self.rank]

    @property
    def error(self) -> float:
        """The size of the largest watched entry of the residual."""
        return float(abs(self._watched).max())

    def watch(self, partners: Array, residuals: Array) -> None:
        """Watch the entries (i, partners[k, i]), whose present values are ``residuals[k, i]``.

        Both have shape (any, n). For a Hermitian matrix, ``partners[0]`` must be the diagonal.
        """
        self._partners, self._watched = partners, residuals

    def step(self, negligible: float) -> bool:
        """Eliminate one more pivot, and return whether a sound one was found.

        Entries under `negligible` do not count against a pivot. There is none if only rounding
        error is left, or if the diagonal of a Hermitian residual is small next to the rest.
        """
        found = self._diagonal_pivot() if self._hermitian else self._rook_pivot(negligible)
        if found is None:
            return False
        i, j, row, column = found
        if i in self.rows or j in self.columns or not row[j]:
            return False
        dtype = np.result_type(self._lower, row, column)  # complex values may show only late
        self._lower = self._lower.astype(dtype, copy=False)
        self._upper = self._upper.astype(dtype, copy=False)
        self._lower[self.rank], self._upper[self.rank] = column / row[j], row
        self._watched = self._watched - self._lower[self.rank] * row[self._partners]
        self.pivots = np.append(self.pivots, self._upper[self.rank, j])
        self.rows.append(i)
        self.columns.append(j)
        return True

    def _rook_pivot(self, negligible: float) -> tuple[int, int, Array, Array]:
        """Return i, j, and the residual's row and column, for a pivot that dominates both.

        The search starts in the row of the worst watched entry, and moves like a rook: to the
        largest entry of that row, to the largest of that column, and so on.
        """
        i = int(abs(self._watched).max(axis=0).argmax())
        while True:
            row = self._row(i) - self.lower[:, i] @ self.upper
            j = int(abs(row).argmax())
            column = self._residual_column(j)
            largest = int(abs(column).argmax())
            if largest == i or abs(column[largest]) <= abs(row[j]) / _DOMINANCE + negligible:
                return i, j, row, column
            i = largest

    def _diagonal_pivot(self) -> tuple[int, int, Array, Array] | None:
        """Return the same for the largest diagonal entry, or None if that is too small."""
        i = int(abs(self._watched[0].real).argmax())
        column = self._residual_column(i)
        column[i] = column[i].real
        if abs(column[i]) < _DIAGONAL_DOMINANCE * max(self.error, abs(column).max()):
            return None
        return i, i, column.conj(), column

    def _residual_column(self, j: int) -> Array:
        """Return column `j` of the residual."""
        return np.asarray(self._column(j) - self.upper[:, j] @ self.lower)
