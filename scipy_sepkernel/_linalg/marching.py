"""Block triangular matrices, as a Volterra kernel gives, and their solution by marching.

In (M - z) x = b each block of x follows from those before it, by one small solve with a diagonal
block. That costs O(n²) for each shift z. Rounding errors are then relative to the values met so
far, and not to the largest of all, so a solution may grow by any factor that floats can hold.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from .._typing import Array
from .matrices import Dense, Matrix, Resolvent
from .tall import tall_product

# Rows of a triangular matrix that are solved together: few, as pivoting mixes their rounding.
_STEP = 16


class BlockTriangular(Matrix):
    """The (n, n) `array`, in which the rows of each block have only 0 in those of later blocks.

    The `blocks` are slices that cover the indices, in the order of marching: ascending or
    descending.
    """

    def __init__(self, array: Array, blocks: Sequence[slice]) -> None:
        self.array, self.blocks = array, blocks
        self._diagonal = [Dense(array[block, block]) for block in blocks]

    @classmethod
    def of(cls, array: Array, starts: Sequence[int], *, forward: bool) -> "BlockTriangular":
        """Return the matrix whose blocks begin at the ascending indices `starts`."""
        blocks = [slice(start, stop) for start, stop in pairwise([*starts, len(array)])]
        return cls(array, blocks if forward else blocks[::-1])

    @property
    def order(self) -> int:
        return len(self.array)

    def __matmul__(self, columns: Array) -> Array:
        return tall_product(self.array, columns)

    @cached_property
    def transposed(self) -> "BlockTriangular":
        """The transpose, which marches the other way. Nothing is conjugated."""
        return BlockTriangular(self.array.T, self.blocks[::-1])

    def resolvent(self, z: Array) -> Resolvent:
        solvers = [block.resolvent(z) for block in self._diagonal]
        forward = self.blocks[0].start == 0

        def solve(b: Array) -> Array:
            x = np.empty(b.shape, np.result_type(self.array, z, b))
            for block, solver in zip(self.blocks, solvers, strict=True):
                past = slice(0, block.start) if forward else slice(block.stop, None)
                x[block] = solver(b[block] - tall_product(self.array[block, past], x[past]))
            return x

        return solve

    def ahead(self) -> float:
        """Return the largest entry that marching takes for 0, as a share of its row's sum."""
        forward, largest = self.blocks[0].start == 0, 0.0
        for block in self.blocks[:-1]:
            rows = self.array[block]
            future = rows[:, block.stop :] if forward else rows[:, : block.start]
            if future.any():
                largest = max(largest, float(abs(future).max() / abs(rows).sum(axis=1).max()))
        return largest

    @cached_property
    def block_norms(self) -> Array:
        """For each of the n rows, the maximum norm of its diagonal block."""
        norms = np.empty(self.order)
        for block in self.blocks:
            norms[block] = abs(self.array[block, block]).sum(axis=1).max()
        return norms

    def by_block(self, reduction: np.ufunc, values: Array) -> Array:
        """Return in each row of the (n, m) `values` their sum or maximum over that row's block."""
        starts = sorted(block.start for block in self.blocks)
        reduced = reduction.reduceat(values, starts, axis=0)
        return np.asarray(reduced.repeat(np.diff([*starts, self.order]), axis=0))

    def largest_before(self, sizes: Array) -> Array:
        """Return in each row the largest of the (n, m) `sizes` in the block before, or else 0."""
        largest = np.zeros(sizes.shape)
        for before, block in pairwise(self.blocks):
            largest[block] = sizes[before].max(axis=0)
        return largest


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
