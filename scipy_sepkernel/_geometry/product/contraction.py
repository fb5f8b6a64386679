"""Values of sums of products, from a table for each factor.

Evaluation, inner products and integrals are all such sums. The plain way costs K operations for
each term at each point. For few functions of many terms it is cheaper to split the factors in two:
the sum is then L C Rᵀ, where C has a row for each distinct left half of a term, and a column for
each right half. On a grid, the halves of the points repeat as well.

Shapes: K factors, n terms, m functions, N points.
"""

from collections.abc import Sequence

import numpy as np

from ..._linalg.identity import is_identity
from ..._linalg.tall import row_chunks
from ..._typing import Array
from .terms import distinct

# The entries of a table of products, which then stays in the cache, and the most that C may have.
_CHUNK, _MOST_ENTRIES = 2**18, 2**23
# An operation of a matrix product is this many times faster than one on gathered entries.
_BLAS_GAIN = 30
# Less work than this is not worth a plan.
_LITTLE_WORK = 2**20
# Points lie on a grid if their halves make at most this many times as many pairs.
_GRID_FILL = 4


def product_sums(tables: Sequence[Array], picks: Array, index: Array, values: Array) -> Array:
    """Return the (N, m) sums ``Σ_i values[i] Π_k tables[k][picks[:, k], index[i, k]]``.

    `picks` is (N, K), `index` (n, K), and `values` (n, m), which may be an `identity`.
    """
    count, is_basis = values.shape[1], is_identity(values)
    result = np.empty((len(picks), count), np.result_type(values, *tables))
    if is_basis:
        index = index[:count]
    elif len(picks) * len(index) > _LITTLE_WORK:
        sizes = np.log([table.shape[1] for table in tables]).cumsum()
        half = min(int(abs(sizes - sizes[-1] / 2).argmin()) + 1, len(tables) - 1)
        (left, rows), (right, columns) = distinct(index[:, :half]), distinct(index[:, half:])
        entries = len(left) * len(right) * count
        if entries <= min(_MOST_ENTRIES, _BLAS_GAIN * index.size):
            core = np.zeros((len(left), len(right), count), values.dtype)
            np.add.at(core, (rows, columns), values)
            _by_halves(tables, picks, (left, right), core, result)
            return result
    for chunk in row_chunks(len(picks), max(1, _CHUNK // max(len(index), 1))):
        table = _products(tables, picks[chunk], index)
        result[chunk] = table if is_basis else table @ values
    return result


def _products(tables: Sequence[Array], picks: Array, index: Array) -> Array:
    """Return the (N, n) products themselves."""
    found = np.ones((len(picks), len(index)), np.result_type(*tables))
    for table, rows, columns in zip(tables, picks.T, index.T, strict=True):
        found *= table[rows].take(columns, axis=1)
    return found


def _by_halves(
    tables: Sequence[Array], picks: Array, halves: tuple[Array, Array], core: Array, result: Array
) -> None:
    """Fill the `result`, given the P left and Q right `halves` of the terms, and C as (P, Q, m)."""
    (left, right), half = halves, halves[0].shape[1]
    flat, shape = core.reshape(len(left), -1), core.shape[1:]

    def sides(first: Array, second: Array) -> tuple[Array, Array]:
        partial = _products(tables[:half], first, left) @ flat
        return partial.reshape(len(first), *shape), _products(tables[half:], second, right)

    (first, rows), (second, columns) = distinct(picks[:, :half]), distinct(picks[:, half:])
    held = len(first) * max(flat.shape) + len(second) * len(right)
    if len(first) * len(second) <= _GRID_FILL * len(picks) and held <= _MOST_ENTRIES:
        result[:] = np.tensordot(*sides(first, second), (1, 1))[rows, :, columns]
        return
    for chunk in row_chunks(len(picks), max(1, _CHUNK // max(flat.shape))):
        result[chunk] = np.einsum("nqm,nq->nm", *sides(picks[chunk, :half], picks[chunk, half:]))
