"""A low-rank form of a kernel matrix from a few of its rows and columns, checked afresh."""

import math

import numpy as np
from scipy import linalg

from ..._typing import Array
from .entries import JOB, Entries
from .space import row_chunks

# Rows and columns among which one round looks for pivots; it takes at most half of them.
_SAMPLE = 768
# Pivots go this far below the tolerance, since the nodes outside the sample do worse.
_MARGIN = 8
# Smooth kernels pass their checks in about five rounds.
_MOST_ROUNDS = 12
# A diagonal pivot this small next to the largest entry would make the factors grow.
_DOMINANCE = 0.25
# Each check tries every row and every column against this many others,
_PARTNERS = 16
# and the last against more, if this many entries in all allow it: all of a small matrix.
_THOROUGH = 2**22


class Indefinite(Exception):
    """The matrix needs pivots off the diagonal, so its two factors must differ."""


class Cross:
    """``K = left @ diag(pivots) @ right.T``, by Gaussian elimination that stops early.

    Each round eliminates on a sample, extends the new pivots' rows and columns to the whole
    cloud, and compares the product with entries that it has not used: every node against
    itself, its neighbours and strangers. The worst of those join the next sample.

    If `symmetric`, the pivots lie on the diagonal and only `left` is stored.
    """

    def __init__(self, entries: Entries, max_rank: int, *, symmetric: bool, dtype: type) -> None:
        self._entries, self._max_rank, self._n = entries, max_rank, len(entries.nodes)
        self._left = _Table(self._n, dtype)
        self._right = None if symmetric else _Table(self._n, dtype)
        self._rng = np.random.default_rng(0)
        self.pivots: Array = np.zeros(0, dtype)
        self.error = math.inf
        """The largest error that the last checks saw in an entry."""

    def factors(self) -> tuple[Array, Array | None]:
        """Return `left` and `right` (None for the conjugate of `left`), once `reach` is over."""
        return self._left.array, None if self._right is None else self._right.array

    def reach(self, tolerance: float) -> bool:
        """Add pivots until no checked entry errs by more than `tolerance`; return if so."""
        rows = columns = np.zeros(0, dtype=int)
        for _ in range(_MOST_ROUNDS):
            if not self._extend(rows, columns, tolerance):
                break
            self.error, rows, columns = self._check(tolerance)
            if self.error <= tolerance:
                return True
        return False

    def _extend(self, rows: Array, columns: Array, tolerance: float) -> bool:
        """Eliminate on a sample with these rows and columns; return whether there is hope."""
        if self._right is None:
            rows = columns = self._sample(np.concatenate([rows, columns]))
        else:
            rows, columns = self._sample(rows), self._sample(columns)
        rank = len(self.pivots)
        residual = self._entries.block(rows, columns) - self._product(rows, columns)
        room = self._max_rank - rank
        most = min(room, _SAMPLE // 2)
        i, j, pivots, lower, upper = _eliminated(
            residual, tolerance / _MARGIN, most + 1, self._right is None
        )
        if len(pivots) > most and not _decays(abs(pivots), tolerance, room):
            return False
        if not len(pivots):
            return True
        right_rows, left_rows = self._right_at(columns[j]), self._left.array[rows[i], :rank]
        done = self._append(self._left, columns[j], right_rows, upper, pivots)
        if done and self._right is not None:
            done = self._append(self._right, rows[i], left_rows, lower.T, pivots)
        self.pivots = np.concatenate([self.pivots, pivots])
        return done

    def _sample(self, wanted: Array) -> Array:
        others = self._rng.choice(self._n, min(self._n, _SAMPLE), replace=False)
        wanted = np.unique(wanted)
        return np.concatenate([wanted, others[~np.isin(others, wanted)]])[:_SAMPLE]

    def _append(
        self, table: "_Table", chosen: Array, opposite: Array, upper: Array, pivots: Array
    ) -> bool:
        """Extend the chosen columns (rows, for `right`) of the residual to every node."""
        rank, is_left = len(self.pivots), table is self._left
        table.widen(rank + len(pivots))
        known = (opposite * self.pivots).T
        chunks = list(row_chunks(self._n, min(JOB // len(pivots), JOB // 64)))
        ranges = [np.arange(chunk.start, chunk.stop) for chunk in chunks]
        parts = [(index, chosen) if is_left else (chosen, index) for index in ranges]
        (trsm,) = linalg.get_blas_funcs(("trsm",), (upper,))
        for values, chunk in zip(self._entries.blocks(parts, "low rank"), chunks, strict=True):
            residual = (values if is_left else values.T) - table.array[chunk, :rank] @ known
            if residual.dtype != table.array.dtype:
                return False  # complex values, where the first ones were all real
            solved = trsm(1.0, upper, residual.T, trans_a=1, diag=1, overwrite_b=True).T
            np.divide(solved, pivots, out=table.array[chunk, rank : rank + len(pivots)])
        return True

    def _right_at(self, index: Array) -> Array:
        rows: Array = (self._right or self._left).array[index, : len(self.pivots)]
        return rows.conj() if self._right is None else rows

    def _product(self, rows: Array, columns: Array) -> Array:
        left = self._left.array[rows, : len(self.pivots)]
        right = left.conj() if self._right is None and rows is columns else self._right_at(columns)
        product: Array = (left * self.pivots) @ right.swapaxes(-1, -2)
        return product

    def _check(self, tolerance: float) -> tuple[float, Array, Array]:
        """Return the largest error seen, and the rows and columns of some that are too large."""
        n, largest = self._n, 0.0
        widths = sorted({min(_PARTNERS, n), min(max(_THOROUGH // n, _PARTNERS), n)})
        for near, width in [(True, widths[0]), *((False, width) for width in widths)]:
            shape = (-(-n // width), width)
            rows = np.resize(self._entries.neighbours if near else np.arange(n), shape)
            columns = rows if near else np.resize(self._rng.permutation(n), shape)
            errors, partners = self._errors(rows, columns)
            largest = max(largest, float(errors.max()))
            failed = np.flatnonzero(~(errors <= tolerance))
            if len(failed):
                # The very worst crowd into one corner, so take as many from everywhere.
                worst = failed[np.argsort(-errors[failed], kind="stable")[: _SAMPLE // 8]]
                chosen = np.concatenate([worst, self._rng.choice(failed, _SAMPLE // 4)])
                return math.inf, rows.ravel()[chosen], partners[chosen]
        return largest, np.zeros(0, dtype=int), np.zeros(0, dtype=int)

    def _errors(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return, for each row of these square tiles, its largest error and the column."""
        width = rows.shape[1]
        step = max(JOB // (width * max(width, 128)), 1)
        parts = [(rows[chunk], columns[chunk]) for chunk in row_chunks(len(rows), step)]
        errors, partners = [], []
        for values, (i, j) in zip(self._entries.blocks(parts, "checks"), parts, strict=True):
            gaps = abs(values - self._product(i, i if rows is columns else j))
            errors.append(gaps.max(axis=-1).ravel())
            partners.append(np.take_along_axis(j, gaps.argmax(axis=-1), axis=1).ravel())
        return np.concatenate(errors), np.concatenate(partners)


def _eliminated(
    residual: Array, tolerance: float, most: int, symmetric: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """Return rows, columns, pivots and the unit triangular factors, by complete pivoting."""
    work = np.asfortranarray(residual)
    complex_ = work.dtype.kind == "c"
    largest = linalg.blas.izamax if complex_ else linalg.blas.idamax
    update = linalg.blas.zgeru if complex_ else linalg.blas.dger
    rows, columns, pivots, lower, upper = [], [], [], [], []
    for _ in range(most):
        j, i = divmod(int(largest(work.ravel(order="F"))), len(work))
        size = abs(work[i, j])
        if size <= tolerance:
            break
        if symmetric:
            i = j = int(abs(work.diagonal().real).argmax())
            if abs(work[i, j].real) < _DOMINANCE * size:
                if size > _MARGIN * tolerance:
                    raise Indefinite
                break
        pivot = work[i, j].real if symmetric else work[i, j]
        rows.append(i)
        columns.append(j)
        pivots.append(pivot)
        lower.append(work[:, j] / pivot)
        upper.append(lower[-1].conj() if symmetric else work[i] / pivot)
        work = update(-pivot, lower[-1], upper[-1], a=work, overwrite_a=True)
    left = np.array(lower, work.dtype).reshape(len(rows), len(work))
    right = np.array(upper, work.dtype).reshape(len(rows), len(work))
    return (
        np.array(rows, dtype=int),
        np.array(columns, dtype=int),
        np.array(pivots, work.dtype),
        left[:, rows].T,
        np.asfortranarray(right[:, columns]),
    )


def _decays(sizes: Array, tolerance: float, room: int) -> bool:
    """Return whether pivots that fall as fast as these reach the tolerance within `room`."""
    half = len(sizes) // 2
    if len(sizes) > room:
        return False
    fall, needed = math.log(sizes[half] / sizes[-1]), math.log(sizes[-1] / tolerance)
    return fall * (room - len(sizes)) >= needed * half


class _Table:
    """A tall array that gains columns without a second copy of it in memory."""

    def __init__(self, n: int, dtype: type) -> None:
        self._flat: Array = np.zeros(0, dtype)
        self._shape = (n, 0)

    @property
    def array(self) -> Array:
        """A view, which must not be kept across `widen`."""
        return self._flat.reshape(self._shape)

    def widen(self, width: int) -> None:
        n, old = self._shape
        self._flat.resize(n * width, refcheck=False)
        self._shape = (n, width)
        for chunk in reversed(list(row_chunks(n))) if old else ():
            rows = self._flat[chunk.start * old : chunk.stop * old]
            self.array[chunk, :old] = rows.reshape(-1, old)
