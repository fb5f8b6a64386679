"""Pairs of unrounded points x and y, and the array steps that every correction of K takes."""

from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array, Function
from ..panels.mesh import PanelMesh, Points
from .corners import APART_FLOATS


class Pairs(NamedTuple):
    """Pairs of points, with the meshes that they lie on. The arrays broadcast."""

    x: Points
    y: Points
    lag: Array | None
    x_mesh: PanelMesh
    y_mesh: PanelMesh

    def take(self, mask: Array) -> "Pairs":
        """Return, flat, the pairs that `mask` selects."""
        x, y = (Points(masked(p.anchor, mask), masked(p.offset, mask)) for p in (self.x, self.y))
        return self._replace(x=x, y=y, lag=None if self.lag is None else masked(self.lag, mask))


def clear_of(breaks: list[float], pairs: Pairs) -> Pairs:
    """Return the `pairs`, with those on one side of any of the `breaks` held clear of it.

    One point might otherwise fall on the kernel's other side, and so into a singular corner.
    """
    x, y = pairs.x, pairs.y
    same_sign = (x.offset > 0) == (y.offset > 0)
    one_side = np.isin(x.anchor, breaks) & (x.anchor == y.anchor) & same_sign
    least = np.where(one_side, APART_FLOATS * np.spacing(abs(x.anchor)), 0.0)
    x, y = (
        Points(p.anchor, np.copysign(np.maximum(abs(p.offset), least), p.offset)) for p in (x, y)
    )
    return pairs._replace(x=x, y=y)


def masked(array: Array, mask: Array) -> Array:
    """Return the entries that `mask` selects from an `array` that broadcasts to it."""
    return np.asarray(np.broadcast_to(array, mask.shape)[mask])


class Selection:
    """The entries of a table of this `shape` at which a `mask`, which broadcasts to it, is true.

    Whole rows or columns stay a table, on which a kernel is quicker than on a list of pairs.
    """

    def __init__(self, mask: Array, shape: tuple[int, ...]) -> None:
        long_axes = [axis for axis in range(-mask.ndim, 0) if mask.shape[axis] > 1]
        self._axis = long_axes[0] if len(long_axes) == 1 else None
        self.index: tuple[Any, ...]
        """Selects the entries from an array of the full shape."""
        if self._axis is None:
            self.index = (np.broadcast_to(mask, shape),)
        else:
            self.index = (..., mask.ravel(), *[slice(None)] * (-1 - self._axis))

    def of(self, array: Array) -> Array:
        """Return the selected part of an `array` that broadcasts to the table."""
        if self._axis is None:
            return masked(array, self.index[0])
        is_repeated = array.ndim < -self._axis or array.shape[self._axis] == 1
        return array if is_repeated else array[self.index]


def blend(kernel: Function, values: Array, x: Array, y: Array, share: Array | None) -> Array:
    """Move the `values`, in place, this `share` of the way to ``kernel(x, y)``; all broadcast."""
    if share is not None and share.any():
        moved = Selection(share != 0, values.shape)
        step = kernel(moved.of(x), moved.of(y)) - values[moved.index]
        values[moved.index] += moved.of(share) * step
    return values
