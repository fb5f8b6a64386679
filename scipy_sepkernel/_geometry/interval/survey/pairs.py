"""Pairs of unrounded points x and y, and the array steps that every correction of K takes."""

from typing import NamedTuple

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


def blend(kernel: Function, values: Array, x: Array, y: Array, share: Array) -> Array:
    """Move the flat `values`, in place, this `share` of the way to ``kernel(x, y)``."""
    moved = share != 0
    values[moved] += share[moved] * (kernel(x[moved], y[moved]) - values[moved])
    return values
