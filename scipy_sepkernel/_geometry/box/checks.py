"""Check points on a box: a grid between the nodes, with a few lines through them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg

from ..._typing import Array, Function
from .axis import Axis, grid, lobatto, transform
from .sampling import finite, scatter
from .space import BoxSpace

# On a line of nodes, interpolation errs along that line only, which shows the axis to blame.
# These are the places of such lines, as shares of an axis's nodes, by dimension.
_LINES = {1: (0, 0.3, 0.6, 1), 2: (0, 0.3, 0.6, 1), 3: (0, 0.6)}
# Points at which a function is searched for features that the grid would step over.
SEARCH_COUNT = 2**14
# A feature is hidden if the error there is this much above the worst on the grid.
_HIDDEN = 4.0
# The shares of its neighbour's weight that a hidden feature and a line of nodes take.
_FEATURE_SHARE, _LINE_SHARE = 0.25, 1e-12


class Checks:
    """The check points of a space, with planes through any of the (n, d) `features`."""

    def __init__(self, space: BoxSpace, features: Sequence[Array] = ()) -> None:
        self.space = space
        shares = np.array(_LINES.get(len(space.axes), ()))
        self.on_nodes = [np.unique(np.round(shares * (a.size - 1)).astype(int)) for a in space.axes]
        """For each axis, which nodes are check coordinates too; they come last."""
        self._between = [_between(axis) for axis in space.axes]
        self._features = np.reshape(features, (-1, len(space.axes)))
        self.coordinates = [
            np.r_[self._between[i], self._features[:, i], axis.nodes[self.on_nodes[i]]]
            for i, axis in enumerate(space.axes)
        ]
        self.shape = tuple(len(x) for x in self.coordinates)
        self.points = grid(self.coordinates)
        self.tables = [a.basis(x) for a, x in zip(space.axes, self.coordinates, strict=True)]

    @classmethod
    def scouted(cls, space: BoxSpace, functions: Sequence[Function], tolerance: float) -> "Checks":
        """Return checks that also pass through the worst hidden feature of each function."""
        plain = cls(space)
        features = [found[0] for f in functions if (found := plain.hidden(f, tolerance))]
        return cls(space, features) if features else plain

    def hidden(self, function: Function, tolerance: float) -> tuple[Array, float] | None:
        """Return the place and height of a feature that the nodes and the checks step over."""
        space, box = self.space, self.space.domain
        x, values = scatter(box, SEARCH_COUNT), finite(function, box, space.nodes)[:, None]
        seen = abs(self.interpolate(values)[:, 0] - finite(function, box, self.points)).max()
        errors = abs(space.evaluate(values, x)[:, 0] - finite(function, box, x))
        if errors.max() <= max(_HIDDEN * seen, tolerance * abs(values).max()):
            return None
        return x[errors.argmax()], float(errors.max())

    def interpolate(self, values: Array) -> Array:
        return transform(self.tables, values)

    @cached_property
    def weights(self) -> Array:
        """Positive weights, with |w| in them."""
        rule, tables = self.space.rule(0.25), []
        for i, axis in enumerate(self.space.axes):
            x, blocks = rule.coordinates[i], []
            for j, panel in enumerate(axis.panels):
                s = panel.locate(x[axis.owner(x) == j]), lobatto(panel.order)
                at_rule, at_checks = (legvander(2 * t - 1, panel.order) for t in s)
                blocks.append(np.linalg.solve(at_checks.T, at_rule.T))
            table = linalg.block_diag(*blocks)
            for k, added in enumerate(self.coordinates[i][len(table) :]):
                share = _FEATURE_SHARE if k < len(self._features) else _LINE_SHARE
                nearest = abs(self._between[i] - added).argmin()
                table = np.vstack([table, share * table[nearest]])
                table[nearest] *= 1 - share
            tables.append(table)
        weights: Array = abs(transform(tables, abs(rule.weights)[:, None])[:, 0])
        return weights

    def lines(self, axis: int) -> slice:
        """Return which check coordinates on an axis are nodes."""
        return slice(self.shape[axis] - len(self.on_nodes[axis]), None)

    def crossings(self) -> tuple[Array, Array]:
        """Return the points that are both checks and nodes, as indices into each."""
        among_checks = np.arange(len(self.points)).reshape(self.shape)
        among_nodes = np.arange(self.space.size).reshape([a.size for a in self.space.axes])
        lines = tuple(self.lines(i) for i in range(len(self.shape)))
        return among_checks[lines].ravel(), among_nodes[np.ix_(*self.on_nodes)].ravel()

    def envelope(self, sizes: Array) -> Array:
        """Return, at each node, the largest of the `sizes` at the checks on either side."""
        table = sizes.reshape(*self.shape, *sizes.shape[1:])
        for i, axis in enumerate(self.space.axes):
            below = np.arange(axis.size) + axis.owner(axis.nodes)
            near = np.maximum(table.take(below, i), table.take(below + 1, i))
            for k in range(len(self._between[i]), self.shape[i]):
                slab = near.swapaxes(0, i)[abs(axis.nodes - self.coordinates[i][k]).argmin(), ...]
                np.maximum(slab, table.swapaxes(0, i)[k], out=slab)
            table = near
        return table.reshape(self.space.size, *sizes.shape[1:])


def _between(axis: Axis) -> Array:
    return np.concatenate([panel.position(lobatto(panel.order)) for panel in axis.panels])
