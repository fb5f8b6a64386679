"""The matrix of an indefinite integral on panels, which is never stored."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array
from .marching import History, Marching


class RunningSum(Marching):
    """The square blocks `own`, and the products of `left` and `right` at all earlier steps.

    For an integral, `left` is 1, and `right` holds the weights of the nodes.
    """

    blocks: Sequence[slice]

    def __init__(
        self, blocks: Sequence[slice], own: Sequence[Array], left: Array, right: Array
    ) -> None:
        self.blocks, self._own, self._left, self._right = blocks, own, left[:, None], right
        self.dtype = np.dtype(float)

    @property
    def order(self) -> int:
        return len(self._right)

    def __matmul__(self, columns: Array) -> Array:
        product, history = np.empty(columns.shape, columns.dtype), self.history(columns)
        for step, block in enumerate(self.blocks):
            product[block] = history(step) + self._own[step] @ columns[block]
        return product

    @cached_property
    def transposed(self) -> "RunningSum":
        own = [block.T for block in self._own[::-1]]
        return RunningSum(self.blocks[::-1], own, self._right, self._left[:, 0])

    def own(self, step: int) -> Array:
        return self._own[step]

    def history(self, x: Array) -> History:
        total = np.zeros(x.shape[1], x.dtype)

        def of_step(step: int) -> Array:
            if step:
                last = self.blocks[step - 1]
                total[:] += self._right[last] @ x[last]
            return np.asarray(self._left[self.blocks[step]] * total)

        return of_step
