"""The matrix of kernel values on a cloud, handed out block by block."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._kernels.kernel import CallableKernel
from ..._linalg.tall import row_chunks
from ..._sampling.limits import limits
from ..._typing import Array, Function
from .workers import Workers

Indices = tuple[Array, Array]
"""Rows of shape (..., a) and columns of shape (..., b): they name (..., a, b) entries."""

# Values in one call of the kernel: its temporary arrays then stay in the cache.
_CALL = 2**15
# Values in one job: tens of milliseconds, next to which a scheduler's overhead is small.
JOB = 2**20


class Entries(ABC):
    """An (n, n) matrix of finite values K(x_i, x_j)."""

    nodes: Array

    @abstractmethod
    def blocks(self, parts: Sequence[Indices], label: str) -> Iterator[Array]:
        """Yield a new array of entries for each part; the first part is the largest."""

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the entries in these rows and columns."""
        if not len(rows) * len(columns):
            return np.zeros((len(rows), len(columns)))
        step = max(JOB // len(columns), 1)
        parts = [(rows[chunk], columns) for chunk in row_chunks(len(rows), step)]
        return np.concatenate(list(self.blocks(parts, "kernel matrix")))

    @cached_property
    def neighbours(self) -> Array:
        """An order of the nodes in which those close in the list are close in space."""
        if self.nodes.ndim == 1:
            return np.argsort(self.nodes, kind="stable")
        from scipy.spatial import KDTree

        order: Array = KDTree(self.nodes).indices
        return order


class Stored(Entries):
    """A matrix that is already in memory."""

    def __init__(self, nodes: Array, matrix: Array) -> None:
        self.nodes, self._matrix = nodes, matrix

    def blocks(self, parts: Sequence[Indices], label: str) -> Iterator[Array]:
        return (self._matrix[rows[..., None], columns[..., None, :]] for rows, columns in parts)


class Tile:
    """Some rows and columns of the matrix: all that a worker is sent."""

    def __init__(self, kernel: Function, x: Array, y: Array, diagonal: Array) -> None:
        self._kernel = kernel
        self._x, self._y, self._diagonal = x, y, diagonal

    def narrowed(self, columns: slice) -> "Tile":
        """Return the tile with only these of its columns."""
        return Tile(self._kernel, self._x, self._y[columns], self._diagonal)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._x), len(self._y)

    def strips(self) -> Iterator[tuple[slice, Array]]:
        """Yield the entries, a few indices of the first axis at a time."""
        axes = self._diagonal.ndim
        per_row = self._diagonal[0].size * self._y.shape[axes - 1]
        for rows in row_chunks(len(self._x), max(_CALL // per_row, 1)):
            x = np.expand_dims(self._x[rows], axes)
            y = np.expand_dims(self._y[rows] if axes > 1 else self._y, axes - 1)
            values = self._kernel(x, y)
            if not np.isfinite(values).all():
                values = self._filled(values, x, y, self._diagonal[rows])
            yield rows, values

    def __call__(self) -> tuple[Array]:
        return (np.concatenate([values for _, values in self.strips()]),)

    def _filled(self, values: Array, x: Array, y: Array, diagonal: Array) -> Array:
        holes = np.nonzero(~np.isfinite(values))
        shape = values.shape + self._x.shape[self._diagonal.ndim :]
        x, y = np.broadcast_to(x, shape)[holes], np.broadcast_to(y, shape)[holes]
        apart = (x != y).reshape(len(x), -1).any(axis=1)
        if apart.any():
            raise ValueError(
                f"kernel is NaN or inf at the nodes x = {x[apart.argmax()].tolist()}, "
                f"y = {y[apart.argmax()].tolist()}; it must be finite at every pair of distinct "
                "nodes (np.where helps)."
            )
        values = values.astype(np.result_type(values, diagonal), copy=False)
        values[holes] = diagonal[holes[:-1]]
        return values


class Computed(Entries):
    """A matrix whose entries a user's kernel computes when they are needed."""

    def __init__(self, nodes: Array, kernel: CallableKernel, workers: Workers) -> None:
        self.nodes, self.kernel, self.workers = nodes, kernel, workers

    @cached_property
    def diagonal(self) -> tuple[Array, Array]:
        """K(x, x) with any 0/0 replaced by its limit, and the error of each value."""
        x = self.nodes
        values = np.concatenate([self.kernel(x[c], x[c]) for c in row_chunks(len(x), _CALL)])
        errors, holes = np.zeros(len(x)), np.flatnonzero(~np.isfinite(values))
        if not len(holes):
            return values, errors
        filled, errors[holes] = limits(self.kernel, x[holes], x)
        if np.isnan(filled).any():
            raise ValueError(
                f"kernel is NaN or inf on the diagonal, at x = y = "
                f"{x[holes[np.isnan(filled).argmax()]].tolist()}, and no finite limit was found "
                "there. A quadrature rule cannot integrate it: use an interval or a Box as the "
                "domain, or give the diagonal a value with np.where."
            )
        values = values.astype(np.result_type(values, filled))
        values[holes] = filled
        return values, errors

    def tile(self, rows: Array | slice, columns: Array | slice) -> Tile:
        """Return a tile to be evaluated once, and count its values."""
        diagonal = self.diagonal[0][rows]
        x, y = self.nodes[rows], self.nodes[columns]
        # Threads would lose some of the counts, and processes all of them.
        self.kernel.count(diagonal.size * y.shape[diagonal.ndim - 1])
        return Tile(self.kernel.function, x, y, diagonal)

    def blocks(self, parts: Sequence[Indices], label: str) -> Iterator[Array]:
        size = parts[0][0].size * parts[0][1].shape[-1]
        results = self.workers.run(lambda part: self.tile(*part), parts, size, label)
        return (values for (values,) in results)
