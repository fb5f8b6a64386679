"""An identity matrix that takes no room, for the coefficients of a large basis in itself."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array


def identity(n: int, m: int) -> Array:
    """Return ``np.eye(n, m)`` for 0 < m <= n, read-only, with rows that overlap in memory."""
    spike = np.zeros(n + m - 1)
    spike[n - 1] = 1.0
    return sliding_window_view(spike, m)[::-1]


def is_identity(a: Array) -> bool:
    """Return whether `a` is such a matrix, from its strides and its first row and column."""
    if a.ndim != 2 or not 1 < a.shape[1] <= len(a) or a.strides[0] != -a.strides[1]:
        return False
    return bool(a.dtype == float and a[0, 0] == 1 and not (a[0, 1:].any() or a[1:, 0].any()))


def times(a: Array, b: Array) -> Array:
    """Return ``a @ b``, without forming `a` if it is an `identity`."""
    if not is_identity(a):
        return np.asarray(a @ b)
    return np.concatenate([b, np.zeros((len(a) - len(b), *b.shape[1:]))])


def used_rows(a: Array) -> Array:
    """Return the numbers of the rows of `a` that are not 0."""
    return np.arange(a.shape[1]) if is_identity(a) else np.flatnonzero(a.any(axis=1))


def applied(table: Array, a: Array, rows: Array) -> Array:
    """Return ``table @ a[rows]``, where `rows` are the `used_rows` of `a`."""
    return table if is_identity(a) else np.asarray(table @ (a if len(rows) == len(a) else a[rows]))
