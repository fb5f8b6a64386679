"""A block Toeplitz matrix with a border: the matrix of a Volterra convolution on a lattice.

The rows and the columns lie in N cells. Most cells are alike, and between those the matrix is
Toeplitz. A *border* cell has more rows or columns than the others. From afar it acts as they do,
through a small matrix that projects its values onto theirs, or interpolates theirs to its own. So

    M = interpolation @ Toeplitz @ projection + diagonal + couplings,

where the few couplings put right what is near a border cell.

Shapes: m columns of values.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from .marching import Coupling, History, Marching, slices_from
from .matrices import Resolvent
from .toeplitz import Toeplitz

# The inverses of the diagonal blocks for one resolvent have at most this many entries.
_MOST_INVERSE_ENTRIES = 2**23

Watch = Callable[[int], AbstractContextManager[Callable[[int], object]]]
"""Given the number of rows in a march, it yields a function that is told of those just done."""


def _unwatched(rows: int) -> AbstractContextManager[Callable[[int], object]]:
    return nullcontext(lambda _: None)


@dataclass(frozen=True)
class CellLayout:
    """How the rows, or the columns, lie in the cells."""

    starts: Array
    """The first index of each cell, and then the number of indices."""
    size: int
    """The number in a cell that is not of the border."""
    border: Mapping[int, Array]
    """For each border cell, a matrix with a row for each of its indices, and `size` columns."""

    def of(self, cell: int) -> slice:
        """Return the indices of a cell."""
        return slice(int(self.starts[cell]), int(self.starts[cell + 1]))

    @cached_property
    def _first_indices(self) -> Array:
        return np.asarray(self.starts[:-1, None] + np.arange(self.size))

    def gathered(self, x: Array) -> Array:
        """Return the values of each cell, (N, size, m), by the transposes of the `border`."""
        if not self.border:
            return x.reshape(-1, self.size, x.shape[1])
        by_cell = x[self._first_indices]
        for cell, matrix in self.border.items():
            by_cell[cell] = matrix.T @ x[self.of(cell)]
        return by_cell

    def scattered(self, by_cell: Array) -> Array:
        """Return the values at all the indices, from the (N, size, m) values `by_cell`."""
        if not self.border:
            return by_cell.reshape(-1, by_cell.shape[2])
        x = np.empty((self.starts[-1], by_cell.shape[2]), by_cell.dtype)
        x[self._first_indices] = by_cell
        for cell, matrix in self.border.items():
            x[self.of(cell)] = matrix @ by_cell[cell]
        return x


@dataclass(frozen=True)
class Bordered:
    """The matrix, which need not be square."""

    toeplitz: Toeplitz
    """Its first block is that by which each cell outside the border acts on itself."""
    rows: CellLayout
    columns: CellLayout
    couplings: Sequence[Coupling]
    forward: bool
    """Whether cells act on those of higher indices."""

    def __matmul__(self, x: Array) -> Array:
        order = slice(None, None, 1 if self.forward else -1)
        by_cell = self.columns.gathered(x)
        own = np.tensordot(by_cell, self.toeplitz.blocks[0], (1, 1)).transpose(0, 2, 1)
        own[list(self.rows.border)] = 0
        product = self.rows.scattered(own + (self.toeplitz @ by_cell[order])[order])
        for rows, columns, weights in self.couplings:
            product[rows] += weights @ x[columns]
        return product


class BorderedMarching(Marching):
    """A square `Bordered` matrix that is marched in steps of the size of a plain cell.

    Each step in a border cell has a coupling to itself.
    """

    def __init__(self, matrix: Bordered, watch: Watch = _unwatched) -> None:
        self._matrix, self._size, self._watch = matrix, matrix.rows.size, watch
        self.dtype = matrix.toeplitz.blocks.dtype
        self.blocks = slices_from(
            range(0, self.order, self._size), self.order, forward=matrix.forward
        )
        self._own: dict[int, Array] = {}
        self._due: dict[int, list[Coupling]] = defaultdict(list)
        for coupling in matrix.couplings:
            step = int(min(self.steps[[coupling.rows.start, coupling.rows.stop - 1]]))
            if coupling.rows == coupling.columns:
                self._own[step] = np.asarray(coupling.weights)
            else:
                self._due[step].append(coupling)

    @property
    def order(self) -> int:
        return int(self._matrix.rows.starts[-1])

    def __matmul__(self, columns: Array) -> Array:
        return self._matrix @ columns

    @cached_property
    def transposed(self) -> "BorderedMarching":
        matrix = self._matrix
        couplings = [Coupling(columns, rows, a.T) for rows, columns, a in matrix.couplings]
        swapped = replace(matrix, rows=matrix.columns, columns=matrix.rows, couplings=couplings)
        return BorderedMarching(
            replace(swapped, toeplitz=matrix.toeplitz.transposed(), forward=not matrix.forward),
            self._watch,
        )

    @cached_property
    def steps(self) -> Array:
        steps = np.arange(self.order) // self._size
        return steps if self._matrix.forward else steps[::-1]

    def own(self, step: int) -> Array:
        return self._own.get(step, self._matrix.toeplitz.blocks[0])

    @cached_property
    def block_norms(self) -> Array:
        norms = np.full(len(self.blocks), abs(self._matrix.toeplitz.blocks[0]).sum(axis=1).max())
        for step, block in self._own.items():
            norms[step] = abs(block).sum(axis=1).max()
        return np.asarray(norms[self.steps])

    @cached_property
    def _openings(self) -> list[tuple[int, int, slice] | None]:
        """For each step that opens a cell: its place in the march, its index, and its rows."""
        rows, forward = self._matrix.rows, self._matrix.forward
        cells = slices_from(rows.starts[:-1].tolist(), self.order, forward=forward)
        openings: list[tuple[int, int, slice] | None] = []
        for place, own in enumerate(cells):
            openings.append((place, place if forward else len(cells) - 1 - place, own))
            openings += [None] * ((own.stop - own.start) // self._size - 1)
        return openings

    def history(self, x: Array) -> History:
        matrix, blocks, due, openings = self._matrix, self.blocks, self._due, self._openings
        interpolations, projections = matrix.rows.border, matrix.columns.border
        by_cell = np.zeros((len(matrix.toeplitz.blocks), self._size, x.shape[1]), x.dtype)
        from_afar, sums = matrix.toeplitz.history(by_cell), np.empty(x.shape, x.dtype)
        last: tuple[int, int, slice] | None = None

        def of_step(step: int) -> Array:
            nonlocal last
            if opening := openings[step]:
                if last:
                    place, cell, rows = last
                    is_plain = cell not in projections
                    by_cell[place] = x[rows] if is_plain else projections[cell].T @ x[rows]
                place, cell, rows = last = opening
                far = from_afar(place)
                if cell not in interpolations and step not in due:
                    return far
                sums[rows] = interpolations[cell] @ far if cell in interpolations else far
            for rows, past, weights in due.get(step, ()):
                sums[rows] += weights @ x[past]
            return sums[blocks[step]]

        return of_step

    def shifts_at_once(self, count: int) -> int:
        return max(_MOST_INVERSE_ENTRIES // ((len(self._own) + 1) * self._size**2), 1)

    def resolvent(self, z: Array) -> Resolvent:
        # Nearly all steps share one block, so multiplying by its inverse is the quickest solve.
        shifts = z[:1] if (z == z[0]).all() else z
        diagonal = np.array([self._matrix.toeplitz.blocks[0], *self._own.values()])[:, None]
        found = np.linalg.inv(diagonal - shifts[:, None, None] * np.eye(self._size))
        is_shared = len(shifts) == 1
        plain, *others = found[:, 0] if is_shared else found
        inverses = [plain] * len(self.blocks)
        for step, inverse in zip(self._own, others, strict=True):
            inverses[step] = inverse
        product = np.matmul if is_shared else _column_by_column

        def solve(b: Array) -> Array:
            x = np.empty(b.shape, np.result_type(self.dtype, z, b))
            history = self.history(x)
            with self._watch(self.order) as advance:
                for step, (block, inverse) in enumerate(zip(self.blocks, inverses, strict=True)):
                    x[block] = product(inverse, b[block] - history(step))
                    advance(self._size)
            return x

        return solve


def _column_by_column(matrices: Array, columns: Array) -> Array:
    """Return each of m `matrices` times its own one of the m `columns`."""
    return np.asarray((matrices @ columns.T[..., None])[..., 0].T)
