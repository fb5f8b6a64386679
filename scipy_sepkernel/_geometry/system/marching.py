"""A system of Volterra equations, which marches all its components at once.

If every block marches by the same steps, so does the whole. One step then holds the nodes of one
panel in all c components: its own weights are the c by c table of those of the blocks, and its
history is the sum of theirs along each row.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..._linalg.marching import History, Marching
from ..._typing import Array


class MarchingSystem(Marching):
    """The table of `count` by `count` `parts`, by row and column; those not given are 0."""

    blocks: list[Array]

    def __init__(self, parts: Mapping[tuple[int, int], Marching], count: int) -> None:
        self._parts, self._count = parts, count
        first = next(iter(parts.values()))
        self._size = first.order
        index = np.arange(count * self._size).reshape(count, self._size)
        self.blocks = [index[:, block].ravel() for block in first.blocks]
        self.dtype = np.result_type(*{part.dtype for part in parts.values()})

    @property
    def order(self) -> int:
        return self._count * self._size

    def _of(self, values: Array, component: int) -> Array:
        """Return a view of one component's rows."""
        return values[component * self._size : (component + 1) * self._size]

    def __matmul__(self, columns: Array) -> Array:
        product = np.zeros(columns.shape, np.result_type(self.dtype, columns))
        for (i, j), part in self._parts.items():
            self._of(product, i)[...] += part @ self._of(columns, j)
        return product

    @cached_property
    def transposed(self) -> "MarchingSystem":
        parts = {(j, i): part.transposed for (i, j), part in self._parts.items()}
        return MarchingSystem(parts, self._count)

    def own(self, step: int) -> Array:
        size = len(self.blocks[step])
        table = np.zeros((self._count, size // self._count) * 2, self.dtype)
        for (i, j), part in self._parts.items():
            table[i, :, j] = part.own(step)
        return table.reshape(size, size)

    @cached_property
    def block_norms(self) -> Array:
        """The norms in the components' best units: the spectral radius of their table of norms."""
        starts = [block[0] for block in self.blocks]
        tables = np.zeros((len(starts), self._count, self._count))
        for (i, j), part in self._parts.items():
            tables[:, i, j] = part.block_norms[starts]
        radii = abs(np.linalg.eigvals(np.nan_to_num(tables))).max(axis=1)
        return np.asarray(radii[self.steps])

    def history(self, x: Array) -> History:
        histories = [(i, part.history(self._of(x, j))) for (i, j), part in self._parts.items()]
        dtype, width = np.result_type(self.dtype, x), x.shape[1]

        def of_step(step: int) -> Array:
            size = len(self.blocks[step])
            sums = np.zeros((self._count, size // self._count, width), dtype)
            for i, history in histories:
                sums[i] += history(step)
            return sums.reshape(size, width)

        return of_step


def marching_system(
    parts: Mapping[tuple[int, int], Marching | None], count: int
) -> MarchingSystem | None:
    """Return the system of these `parts`, or None unless all march by the same steps."""
    found = {at: part for at, part in parts.items() if part is not None}
    steps = [part.steps for part in found.values()]
    if not found or len(found) < len(parts) or not all(np.array_equal(s, steps[0]) for s in steps):
        return None
    return MarchingSystem(found, count)
