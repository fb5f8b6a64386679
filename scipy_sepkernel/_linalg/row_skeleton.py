"""A table that is smooth down its columns, from a few of its rows and columns.

Some columns show which rows span the others, by an interpolative decomposition. Those rows are then
taken whole. The result is tested on the diagonal, and at further entries in every row and column.
If it fails, the worst columns join the sample for one more try.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._typing import Array

# The columns that a try adds to the sample, and the highest rank that they can vouch for.
_COLUMNS, _HIGHEST_RANK = 32, 28
_TRIES = 2
# The random entries that are tested in each row and column.
_TESTS = 3
# An entry may err by this many times the tolerance of the rank.
_GROWTH = 50
# A column counts as at least this share of a row, since a smaller one is mostly noise.
_LEAST_COLUMN = 1e-2
SAMPLES_PER_ROW = _TRIES * (_COLUMNS + _HIGHEST_RANK) + _TESTS + 1

Entries = Callable[[Array, Array], Array]
"""Gives the (N, ...) entries at N pairs of indices."""


def from_rows(entries: Entries, n: int, rtol: float) -> Array | None:
    """Return the (n, n, ...) table, or None unless it is finite and of low rank."""
    rng, every = np.random.default_rng(0), np.arange(n)
    i = np.concatenate([every, *(rng.permutation(n) for _ in range(_TESTS))])
    j = np.tile(every, _TESTS + 1)
    tests, columns = entries(i, j), rng.permutation(n)[:_COLUMNS]
    shape = tests.shape[1:]
    sampled = np.zeros((n, 0, *shape))
    for _ in range(_TRIES):
        new = entries(every.repeat(len(columns)), np.tile(columns, n))
        sampled = np.hstack([sampled, new.reshape(n, -1, *shape)])
        if (found := _interpolation(sampled.reshape(n, -1), rtol)) is None:
            break
        index, mix = found
        rows = entries(index.repeat(n), np.tile(every, len(index))).reshape(-1, n, *shape)
        of_row, of_column = abs(sampled).max(axis=1)[i], abs(rows).max(axis=0)[j]
        allowed = _GROWTH * rtol * np.clip(of_column, _LEAST_COLUMN * of_row, of_row)
        errors = abs(np.einsum("pr,rp...->p...", mix[i], rows[:, j]) - tests)
        if (errors <= allowed).all():
            return np.tensordot(mix, rows, 1)
        excess = (errors / (allowed + np.finfo(float).tiny)).reshape(_TESTS + 1, n, -1)
        columns = excess.max(axis=(0, 2)).argsort()[-_COLUMNS:]
    return None


def _interpolation(sampled: Array, rtol: float) -> tuple[Array, Array] | None:
    """Return r rows of the (n, ·) `sampled` columns, and the (n, r) matrix from them to all."""
    if not np.isfinite(sampled).all():
        return None
    scaled = sampled / np.maximum(abs(sampled).max(axis=0), np.finfo(float).tiny)
    r, order = linalg.qr(scaled.T, mode="r", pivoting=True)
    rank = int((abs(r.diagonal()) > rtol * abs(r[0, 0])).sum())
    if not 0 < rank <= _HIGHEST_RANK:
        return None
    mix = np.empty((len(sampled), rank))
    mix[order] = linalg.solve_triangular(r[:rank, :rank], r[:rank]).T
    return order[:rank], mix
