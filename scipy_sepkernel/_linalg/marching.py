"""Block triangular matrices, as a Volterra kernel gives, and their solution by marching.

In (M - z) x = b each block of x follows from those before it, by one small solve with a diagonal
block. That costs O(n²) for each shift z. Rounding errors are then relative to the values met so
far, and not to the largest of all, so a solution may grow by any factor that floats can hold.

`Marching` is the contract. It keeps two things apart: a step's `own` weights, and the `history`
that earlier steps leave on it. So any equation for one step, linear or not, can be marched.
`BlockTriangular` holds all its entries, and `Coupled` only pieces that can be multiplied by.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from .._typing import Array
from .matrices import Dense, Matrix, Resolvent
from .tall import tall_product

# Rows of a triangular matrix that are solved together: few, as pivoting mixes their rounding.
_STEP = 16

History = Callable[[int], Array]
"""Maps a step to the sum that all earlier steps add to its rows: shape (rows of the step, m)."""


class Marching(Matrix):
    """A square matrix in which the rows of each step have only 0 in the columns of later steps."""

    blocks: Sequence[slice | Array]
    """The indices of each step, in the order of marching. Together they hold each index once."""
    dtype: np.dtype[np.generic]

    @abstractmethod
    def own(self, step: int) -> Array:
        """Return the square block by which a step acts on itself."""

    @abstractmethod
    def history(self, x: Array) -> History:
        """Return the history of the (n, m) array `x`, which the caller fills as it marches.

        It must be asked for each step once, in order, when `x` holds the steps before that one.
        """

    @property
    @abstractmethod
    def transposed(self) -> "Marching":
        """The transpose, which marches the other way. Nothing is conjugated."""

    def transposed_product(self, columns: Array) -> Array:
        return self.transposed @ columns

    def resolvent(self, z: Array) -> Resolvent:
        solvers = [block.resolvent(z) for block in self._diagonal]

        def solve(b: Array) -> Array:
            x = np.empty(b.shape, np.result_type(self.dtype, z, b))
            history = self.history(x)
            for step, (block, solver) in enumerate(zip(self.blocks, solvers, strict=True)):
                x[block] = solver(b[block] - history(step))
            return x

        return solve

    @cached_property
    def _diagonal(self) -> list[Dense]:
        return [Dense(self.own(step)) for step in range(len(self.blocks))]

    @cached_property
    def steps(self) -> Array:
        """The step of each of the n rows."""
        steps = np.empty(self.order, int)
        for step, block in enumerate(self.blocks):
            steps[block] = step
        return steps

    @cached_property
    def block_norms(self) -> Array:
        """For each of the n rows, the maximum norm of its diagonal block."""
        norms = [abs(self.own(step)).sum(axis=1).max() for step in range(len(self.blocks))]
        return np.asarray(np.array(norms)[self.steps])

    def by_block(self, reduction: np.ufunc, values: Array) -> Array:
        """Return in each row of the (n, m) `values` their sum or maximum over that row's block."""
        return np.asarray(self._reduced(reduction, values)[self.steps])

    def largest_before(self, sizes: Array) -> Array:
        """Return in each row the largest of the (n, m) `sizes` in the block before, or else 0."""
        largest = np.roll(self._reduced(np.maximum, sizes), 1, axis=0)
        largest[0] = 0
        return np.asarray(largest[self.steps])

    def _reduced(self, reduction: np.ufunc, values: Array) -> Array:
        """Return the reduction of the (n, m) `values` over each step: shape (steps, m)."""
        order, starts = self._by_step
        return np.asarray(reduction.reduceat(values[order], starts, axis=0))

    @cached_property
    def _by_step(self) -> tuple[Array, Array]:
        """The indices sorted by their step, and where each step starts among them."""
        order = self.steps.argsort(kind="stable")
        return order, self.steps[order].searchsorted(np.arange(len(self.blocks)))


def slices_from(starts: Sequence[int], size: int, *, forward: bool) -> list[slice]:
    """Return the steps that begin at the ascending indices `starts`, in the order of marching."""
    blocks = [slice(start, stop) for start, stop in pairwise([*starts, size])]
    return blocks if forward else blocks[::-1]


class BlockTriangular(Marching):
    """The (n, n) `array`, with `blocks` that ascend or descend."""

    blocks: Sequence[slice]

    def __init__(self, array: Array, blocks: Sequence[slice]) -> None:
        self.array, self.blocks, self.dtype = array, blocks, array.dtype

    @classmethod
    def of(cls, array: Array, starts: Sequence[int], *, forward: bool) -> "BlockTriangular":
        """Return the matrix whose blocks begin at the ascending indices `starts`."""
        return cls(array, slices_from(starts, len(array), forward=forward))

    @property
    def order(self) -> int:
        return len(self.array)

    def __matmul__(self, columns: Array) -> Array:
        return tall_product(self.array, columns)

    @cached_property
    def transposed(self) -> "BlockTriangular":
        return BlockTriangular(self.array.T, self.blocks[::-1])

    def own(self, step: int) -> Array:
        return self.array[self.blocks[step], self.blocks[step]]

    def history(self, x: Array) -> History:
        forward = self.blocks[0].start == 0

        def of_step(step: int) -> Array:
            block = self.blocks[step]
            past = slice(0, block.start) if forward else slice(block.stop, None)
            return tall_product(self.array[block, past], x[past])

        return of_step

    def ahead(self) -> float:
        """Return the largest entry that marching takes for 0, as a share of its row's sum."""
        forward, largest = self.blocks[0].start == 0, 0.0
        for block in self.blocks[:-1]:
            rows = self.array[block]
            future = rows[:, block.stop :] if forward else rows[:, : block.start]
            if future.any():
                largest = max(largest, float(abs(future).max() / abs(rows).sum(axis=1).max()))
        return largest


class Factor(Protocol):
    """What multiplies columns and has a transpose, as a two-dimensional array does."""

    def __matmul__(self, columns: Array, /) -> Array: ...

    @property
    def T(self) -> "Factor": ...


class Coupling(NamedTuple):
    """A rectangle of a matrix. All the steps of its `columns` come before those of its `rows`."""

    rows: slice
    columns: slice
    weights: Factor


class Coupled(Marching):
    """The sum of the square blocks `own`, one for each of the `blocks`, and of some `couplings`.

    A coupling is applied as soon as its last column is known, and to all its rows at once. So a
    march costs as much as one product, however each coupling is held.
    """

    blocks: Sequence[slice]

    def __init__(
        self,
        blocks: Sequence[slice],
        own: Sequence[Array],
        couplings: Sequence[Coupling],
        dtype: np.dtype[np.generic],
    ) -> None:
        self.blocks, self._own, self._couplings, self.dtype = blocks, own, couplings, dtype
        self._due: list[list[Coupling]] = [[] for _ in blocks]
        for coupling in couplings:
            first, last = coupling.columns.start, coupling.columns.stop - 1
            self._due[max(self.steps[first], self.steps[last]) + 1].append(coupling)

    @property
    def order(self) -> int:
        return int(max(self.blocks[0].stop, self.blocks[-1].stop))

    def __matmul__(self, columns: Array) -> Array:
        product = np.empty(columns.shape, np.result_type(self.dtype, columns))
        for block, own in zip(self.blocks, self._own, strict=True):
            product[block] = own @ columns[block]
        for rows, past, weights in self._couplings:
            product[rows] += weights @ columns[past]
        return product

    @cached_property
    def transposed(self) -> "Coupled":
        couplings = [
            Coupling(columns, rows, weights.T) for rows, columns, weights in self._couplings
        ]
        return Coupled(self.blocks[::-1], [a.T for a in self._own[::-1]], couplings, self.dtype)

    def own(self, step: int) -> Array:
        return self._own[step]

    def history(self, x: Array) -> History:
        sums = np.zeros(x.shape, np.result_type(self.dtype, x))

        def of_step(step: int) -> Array:
            for rows, past, weights in self._due[step]:
                sums[rows] += weights @ x[past]
            return sums[self.blocks[step]]

        return of_step


def as_triangular(matrix: Matrix) -> BlockTriangular | None:
    """Return `matrix` ready for marching, if it is stored entry by entry and is triangular."""
    if not isinstance(matrix, Dense) or matrix.order < 2:
        return None
    array = matrix.array
    if array[0, -1] and array[-1, 0]:
        return None
    below, above = linalg.bandwidth(array)
    if below and above:
        return None
    return BlockTriangular.of(array, range(0, len(array), _STEP), forward=not above)
