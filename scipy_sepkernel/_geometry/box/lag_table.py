"""A stationary kernel K(x, y) = k(y - x), as a piecewise polynomial on a tensor mesh of lags.

The interpolant is a sum of products of one polynomial for each axis. Its integral against a product
of functions of one coordinate is therefore the table of k, contracted on each axis with a matrix of
one-dimensional integrals. One table serves all targets, so it can be far finer than a rule for
each, as a kink at a fixed distance needs. Panels are split where their Legendre series end high.

Shapes: l lags on an axis, m functions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._inputs.domains import Box
from ..._kernels.kernel import Kernel
from ..._typing import Array, Function
from .axis import Axes, Axis, GradedPanel, gauss, outer, tensor_points
from .rules import Columns, composite
from .sampling import finite
from .weight import BoxWeight

# The lags on a panel. A kink gains nothing from more, and a smooth kernel needs few panels.
_ORDER = 8
_UNIT = GradedPanel(0.0, 1.0, _ORDER)
# Kernel values in one call: few enough to stay in the cache.
_CHUNK = 2**15
# A panel that is cut in n is forecast to err n to this power times less, as with a kink.
_RATE = 3
# The panel beside lag 0 is cut in this ratio instead, which suits a power of the distance.
_RATIO = 0.3
# No panel is made narrower than this share of the box's coordinates, whose rounding would show.
_NARROWEST = 1e-12


def declared_convolution(kernel: Function) -> Function | None:
    """Return the function of x - y, if the user has given the kernel as one."""
    return kernel.convolution if isinstance(kernel, Kernel) else None


def at_lags(kernel: Function, box: Box, lags: Array) -> Array:
    """Return k at (n, d) `lags`, from pairs of points about the centre, which lie in the box."""
    if (k := declared_convolution(kernel)) is not None and np.isfinite(values := k(-lags)).all():
        return np.asarray(values)
    x = np.clip(box.lower + (box.upper - box.lower - lags) / 2, box.lower, box.upper)
    return finite(kernel, box, x, np.clip(x + lags, box.lower, box.upper))


@dataclass(frozen=True, eq=False)
class LagTable:
    """The values of k at the Gauss nodes of a tensor mesh. They are computed on first use."""

    kernel: Function
    weight: BoxWeight
    edges: tuple[Array, ...]
    """On each axis the ends of the panels, which ascend through 0."""
    points: int
    """The size of the Gauss rules for the one-dimensional integrals."""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(_ORDER * (len(edges) - 1) for edges in self.edges)

    @cached_property
    def values(self) -> Array:
        """The table, with one array axis for each axis of the box."""
        first, *rest = map(_nodes, self.edges)
        slabs = [
            at_lags(self.kernel, self.weight.box, tensor_points([part, *rest]))
            for part in np.array_split(first, min(len(first), 1 + self.size // _CHUNK))
        ]
        return np.concatenate(slabs).reshape(len(first), *map(len, rest))

    def reach(self, i: int) -> tuple[float, float]:
        """Return about the least and the greatest lag on axis `i` at which k is not 0."""
        edges = self.edges[i]
        lags = np.r_[edges[0], _nodes(edges), edges[-1]]
        inside = np.flatnonzero(np.moveaxis(self.values, i, 0).reshape(len(lags) - 2, -1).any(1))
        return lags[inside.min(initial=len(lags) - 1)], lags[inside.max(initial=-2) + 2]

    # Integrals.

    def integrals(self, axes: Axes, targets: Sequence[Array], columns: Columns) -> Array:
        """Return T f, shape (targets, products), for each product f of one column an axis."""
        table, count, blocks = self.values, len(axes) - 1, []
        # Each pass sums over the lags of the next axis, and puts its targets and columns last.
        for i in range(1, len(axes)):
            moments = np.stack([self._moments(i, axes[i], x, columns) for x in targets[i]], axis=1)
            table = np.tensordot(table, moments, (1, 0))
        for x in targets[0]:
            moments = self._moments(0, axes[0], x, columns)
            reached = np.flatnonzero(moments.any(axis=1))  # about half of the lags
            used = slice(reached.min(initial=len(moments)), reached.max(initial=0) + 1)
            block = np.tensordot(moments[used], table[used], (0, 0))
            block = block.transpose(*range(1, 2 * count, 2), *range(0, 2 * count + 1, 2))
            blocks.append(block.reshape(math.prod(block.shape[:count]), -1))
        return np.concatenate(blocks)

    def _moments(self, i: int, axis: Axis, x: float, columns: Columns) -> Array:
        """Return the (l, m) integrals along axis `i` of lag basis, column and weight, for x."""
        edges, owners, parts = self.edges[i], [], []
        for j, panel in enumerate(axis.panels):
            rule = composite(panel, x + edges, self.points)  # by piece and point
            lags = rule.x - x
            owner = np.searchsorted(edges[1:-1], lags.mean(axis=1))
            shares = (lags - edges[owner, None]) / np.diff(edges)[owner, None]
            weights = rule.weights * self.weight.factor(i, rule.safe)
            basis = _UNIT.basis(np.clip(shares, 0, 1)) * weights[..., None]
            parts.append(basis.transpose(0, 2, 1) @ columns(i, j, rule))
            owners.append(owner)
        moments = np.zeros((len(edges) - 1, *parts[0].shape[1:]))
        panels, starts = np.unique(np.concatenate(owners), return_index=True)
        moments[panels] = np.add.reduceat(np.concatenate(parts), starts)
        return moments.reshape(-1, moments.shape[-1])

    # Refinement.

    def refined(self, size: float) -> "LagTable":
        """Return a table of about this `size`, by cutting the panels that err most."""
        box = self.weight.box
        narrowest = _NARROWEST * np.maximum(abs(box.lower), abs(box.upper))
        counts = [len(edges) - 1 for edges in self.edges]
        starts, axis_of = np.cumsum(counts)[:-1], np.repeat(np.arange(len(counts)), counts)
        errors = np.concatenate([self._errors(i) for i in range(len(counts))])
        pieces = np.ones(len(errors), dtype=int)
        while True:
            worst = np.argmax(errors / pieces**_RATE)
            counts[axis_of[worst]] += 1
            if math.prod(_ORDER * count for count in counts) > size:
                break
            pieces[worst] += 1
        edges = tuple(map(_cut, self.edges, np.split(pieces, starts), narrowest))
        return LagTable(self.kernel, self.weight, edges, self.points)

    def _errors(self, i: int) -> Array:
        """Return for each panel of axis `i` about the integral of the error that it causes.

        That is read from the last two Legendre terms. An edge of k between a panel's end and its
        outermost node leaves those small, but shows as a step to the next panel's polynomial.
        """
        nodes, weights = gauss(_ORDER)
        last_terms = np.linalg.inv(legvander(2 * nodes - 1, _ORDER - 1))[-2:]
        forms = np.vstack([last_terms, _UNIT.basis(np.array([0.0, 1.0]))])
        widths = [np.diff(edges) for edges in self.edges]
        across = outer([np.outer(w, weights).ravel() for j, w in enumerate(widths) if j != i])
        found = forms @ np.moveaxis(self.values, i, 0).reshape(-1, _ORDER, len(across))
        steps = nodes[0] * (abs(found[1:, 2] - found[:-1, 3]) @ across)
        steps[self.edges[i][1:-1] == 0] = 0  # k may jump there
        tails = (abs(found[:, :2]) @ across).sum(axis=1)
        return np.asarray(widths[i] * (tails + np.r_[0, steps] + np.r_[steps, 0]))


def _nodes(edges: Array) -> Array:
    """Return the lags on the panels between the `edges`."""
    return np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * gauss(_ORDER)[0])


def _cut(edges: Array, pieces: Array, narrowest: float) -> Array:
    """Return the `edges` with each panel cut in so many `pieces`, as far as `narrowest` allows."""
    parts = [edges]
    for a, b, count in zip(edges[:-1], edges[1:], pieces.tolist(), strict=True):
        if a == 0 or b == 0:
            inner = (a + b) * _RATIO ** np.arange(1, count)
            parts.append(inner[abs(inner) > narrowest])
        else:
            parts.append(np.linspace(a, b, min(count, int((b - a) / narrowest)) + 1)[1:-1])
    return np.sort(np.concatenate(parts))
