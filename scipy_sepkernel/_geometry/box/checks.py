"""The check coordinates on one axis of a box. A grid's check points are their tensor product.

They are of three kinds, and come in this order.

- On each panel the Lobatto points, which lie between the nodes and include both ends.
- The coordinates of any features that the nodes and those points would step over.
- A few of the nodes. Where all coordinates but one are nodes, interpolation errs only along that
  one axis, so the residual on such a line of nodes shows which axis to refine.

Shapes: n nodes and c check coordinates on the axis.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg

from ..._typing import Array
from .axis import Axis, lobatto

# The nodes that are checks, as shares of the way along the axis, by the dimension of the box.
# Each adds a whole plane of checks, so there are fewer in three dimensions, and none beyond.
_ON_NODES = {1: (0, 0.3, 0.6, 1), 2: (0, 0.3, 0.6, 1), 3: (0, 0.6)}
# The share of the nearest Lobatto point's weight that goes to a feature, so that it counts in an
# integral; and to a node, which says nothing of the error between nodes, and so next to none.
_FEATURE_SHARE, _NODE_SHARE = 0.25, 1e-12


class CheckAxis:
    """The checks along `axis` of a box of this `dimension`, with the coordinates `features`."""

    def __init__(self, axis: Axis, dimension: int, features: Array) -> None:
        self._axis, self._features = axis, features
        self._between = np.concatenate([p.position(lobatto(p.order)) for p in axis.panels])
        shares = np.array(_ON_NODES.get(dimension, ()))
        self.node_indices = np.unique(np.round(shares * (axis.size - 1)).astype(int))
        """Which nodes are checks too."""
        self.coordinates = np.r_[self._between, features, axis.nodes[self.node_indices]]
        self.on_nodes = slice(len(self._between) + len(features), None)
        """Which checks are nodes."""

    @cached_property
    def from_nodes(self) -> Array:
        """The (c, n) matrix that interpolates from the nodes to the checks."""
        return self._axis.basis(self.coordinates)

    def weights_from(self, x: Array) -> Array:
        """Return the (c, len(x)) matrix that moves a rule's weights from `x` to the checks.

        It is the transpose of interpolation from the Lobatto points to `x`, so the new rule is
        as good as that interpolation. Each other check then takes a share from its neighbour.
        """
        axis, blocks = self._axis, []
        for j, panel in enumerate(axis.panels):
            at_x = legvander(2 * panel.locate(x[axis.owner(x) == j]) - 1, panel.order)
            at_checks = legvander(2 * lobatto(panel.order) - 1, panel.order)
            blocks.append(np.linalg.solve(at_checks.T, at_x.T))
        table: Array = linalg.block_diag(*blocks)
        shares = [_FEATURE_SHARE] * len(self._features) + [_NODE_SHARE] * len(self.node_indices)
        for added, share in zip(self.coordinates[len(self._between) :], shares, strict=True):
            nearest = abs(self._between - added).argmin()
            table = np.vstack([table, share * table[nearest]])
            table[nearest] *= 1 - share
        return table

    def envelope(self, sizes: Array) -> Array:
        """Return at each node the largest of the (c, ...) `sizes` beside it, shape (n, ...)."""
        axis = self._axis
        # Each panel has one more Lobatto point than it has nodes.
        below = np.arange(axis.size) + axis.owner(axis.nodes)
        largest: Array = np.maximum(sizes[below], sizes[below + 1])
        for k in range(len(self._between), len(self.coordinates)):
            nearest = abs(axis.nodes - self.coordinates[k]).argmin()
            largest[nearest] = np.maximum(largest[nearest], sizes[k])
        return largest
