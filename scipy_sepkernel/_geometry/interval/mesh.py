"""Piecewise polynomials on panels that may be far narrower than the spacing of floats.

A solution like (1 - x)**0.25 changes by 1e-4 between the last two floats below 1. So a point is
an anchor (an end or a breakpoint) plus an offset, and panels near an anchor or towards infinity
are logarithmic in that offset, which makes powers and logarithms smooth.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .frame import Frame
from .rules import chebyshev, rule, transfer

# Nodes on a full panel. Most smooth problems need one or two such panels.
ORDER = 24
# Points evaluated at a time, so that their Chebyshev table stays in the cache.
_CHUNK = 4096

Edge = tuple[float, float]
"""An anchor and an offset. An edge with offset 0 is a break: functions may be rough there."""
Layout = tuple[int, bool]
"""The arguments of `rule`."""


class Points(NamedTuple):
    """The points ``anchor + offset``, not rounded."""

    anchor: Array
    offset: Array

    def take(self, index: Any) -> "Points":
        return Points(self.anchor[index], self.offset[index])

    def floats(self) -> Array:
        """Return the nearest floats that lie on the same side of the anchors."""
        least = 2 * np.spacing(abs(self.anchor))
        x: Array = self.anchor + np.copysign(np.maximum(abs(self.offset), least), self.offset)
        return x

    @classmethod
    def join(cls, parts: "list[Points]") -> "Points":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Panel(NamedTuple):
    """A polynomial with `size` coefficients between two edges.

    A logarithmic panel has both edges on one anchor. A tail is one that holds a constant and
    stands for everything beyond it.
    """

    left: Edge
    right: Edge
    size: int = ORDER
    log: bool = False
    tail: bool = False

    @property
    def width(self) -> float:
        return (self.right[0] - self.left[0]) + (self.right[1] - self.left[1])

    @property
    def span(self) -> float:
        """The length of a logarithmic panel in its own variable."""
        return abs(math.log(self.right[1] / self.left[1]))


class CompositeRule(NamedTuple):
    """A rule on every panel of a mesh."""

    points: Points
    dx: Array
    starts: Array
    """The index of each panel's first point."""
    owner: Array
    """The index of each point's panel."""
    layouts: list[Layout]

    def largest(self, sizes: Array) -> Array:
        """Return the largest of `sizes` on each panel."""
        return np.maximum.reduceat(sizes, self.starts, axis=0)

    def total(self, values: Array) -> Array:
        """Return the sum of `values` on each panel."""
        return np.add.reduceat(values, self.starts, axis=0)


@dataclass(frozen=True)
class PanelMesh:
    """Panels that cover a frame, from left to right."""

    frame: Frame
    panels: tuple[Panel, ...]
    closed: bool = False
    """Whether the nodes include the panels' ends. A narrow kernel needs that to couple them."""

    @cached_property
    def size(self) -> int:
        return sum(panel.size for panel in self.panels)

    @cached_property
    def nodes(self) -> CompositeRule:
        return self._grid([(p.size, self.closed and p.size > 2) for p in self.panels])

    @cached_property
    def checks(self) -> CompositeRule:
        """Points between the nodes, and at the ends of the panels where the nodes are not."""
        return self._grid(
            [(n - 1, False) if ends else (n + 1, True) for n, ends in self.nodes.layouts]
        )

    @cached_property
    def fine(self) -> CompositeRule:
        """A rule that is exact for the product of three functions."""
        return self._grid([(p.size * 3 // 2, False) for p in self.panels])

    @cached_property
    def tails(self) -> list[int]:
        return [i for i in sorted({0, len(self.panels) - 1}) if self.panels[i].tail]

    @cached_property
    def breaks(self) -> list[float]:
        edges = [self.panels[0].left, *(panel.right for panel in self.panels)]
        return [anchor for anchor, offset in edges if not offset]

    @cached_property
    def graded(self) -> dict[int, tuple[float, float]]:
        """The anchor, and the side of it, for each panel that caps a run of logarithmic ones."""
        caps = {}
        for i, (before, after) in enumerate(zip(self.panels, self.panels[1:], strict=False)):
            if after.log and not before.left[1] and before.left[0] == after.left[0]:
                caps[i] = (before.left[0], 1.0)
            if before.log and not after.right[1] and after.right[0] == before.right[0]:
                caps[i + 1] = (after.right[0], -1.0)
        return caps

    @cached_property
    def _geometry(self) -> Array:
        """Rows: left anchor and offset, right anchor and offset, width, signed log span."""
        rows = [
            (*p.left, *p.right, p.width, math.log(p.right[1] / p.left[1]) if p.log else 0.0)
            for p in self.panels
        ]
        return np.array(rows).T

    @cached_property
    def _thresholds(self) -> Array:
        """The first float in each panel but the first."""
        anchor, offset = self._geometry[:2, 1:]
        x = anchor + offset
        return np.asarray(np.where(x - anchor < offset, np.nextafter(x, np.inf), x))

    def _grid(self, layouts: list[Layout]) -> CompositeRule:
        rules = [rule(*layout) for layout in layouts]
        counts = [layout[0] for layout in layouts]
        owner = np.arange(len(counts)).repeat(counts)
        points, stretch = self.at(owner, np.concatenate([r.nodes for r in rules]))
        dx = stretch * np.concatenate([r.weights for r in rules])
        return CompositeRule(points, dx, np.array([0, *counts[:-1]]).cumsum(), owner, layouts)

    def at(self, panel: Array, s: Array) -> tuple[Points, Array]:
        """Return the points at `s` in [-1, 1] on these panels, and dx/ds there."""
        a0, u0, a1, u1, width, span = self._geometry[:, panel]
        left, stretch = s < 0, width / 2
        offset = np.where(left, u0 + (1 + s) * stretch, u1 - (1 - s) * stretch)
        if self._geometry[5].any():
            end, step = np.where(left, u0, u1), np.where(left, 1 + s, s - 1)
            offset = np.where(span != 0, end * np.exp(step * span / 2), offset)
            stretch = np.where(span != 0, offset * span / 2, stretch)
        return Points(np.where(left, a0, a1), offset), stretch

    def coordinate(self, panel: Array, points: Points) -> Array:
        """Return s in [-1, 1] for points on these panels; the inverse of `at`."""
        a0, u0, _, _, width, span = self._geometry[:, panel]
        s: Array = ((points.anchor - a0) - u0 + points.offset) * (2 / width) - 1
        if span.any():
            with np.errstate(all="ignore"):
                logs = np.log(((points.anchor - a0) + points.offset) / u0) * (2 / span) - 1
            s = np.where(span != 0, logs, s)
        return s.clip(-1, 1, out=s)

    def locate(self, x: Array) -> Array:
        """Return the panel of each float; a break belongs to the panel on its right."""
        return self._thresholds.searchsorted(x, side="right")

    def locate_points(self, points: Points) -> Array:
        """Return the panel of each point, however close to its anchor."""
        anchor, offset = self._geometry[:2, 1:]
        low, high = np.zeros(len(points.anchor), int), np.full(len(points.anchor), len(anchor))
        for _ in range(len(anchor).bit_length()):
            middle = np.minimum((low + high) // 2, len(anchor) - 1)
            past = (points.anchor - anchor[middle]) + (points.offset - offset[middle]) >= 0
            low, high = np.where(past, middle + 1, low), np.where(past, high, middle)
        return low

    def resample(self, values: Array, source: CompositeRule, target: CompositeRule) -> Array:
        """Interpolate the (n, m) `values` from one grid of this mesh to another."""
        pairs = zip(source.layouts, target.layouts, strict=True)
        parts = [
            block.reshape(len(block) * block.shape[1], values.shape[1])
            for block in _blocks(values, pairs, transfer)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def coefficients(self, values: Array, grid: CompositeRule) -> Array:
        """Return each panel's Chebyshev coefficients, padded: shape (panels, order, m)."""
        order = max(layout[0] for layout in grid.layouts)
        table = np.zeros((len(self.panels), order, values.shape[1]), values.dtype)
        start, keys = 0, ((layout,) for layout in grid.layouts)
        for block in _blocks(values, keys, lambda layout: rule(*layout).to_coefficients):
            table[start : start + len(block), : block.shape[1]] = block
            start += len(block)
        return table

    def series(self, coefficients: Array, panel: Array, points: Points) -> Array:
        """Return the values of these `coefficients` at points on the given panels."""
        order, count = coefficients.shape[1:]
        values = np.empty((len(panel), count), coefficients.dtype)
        for start in range(0, len(panel), _CHUNK):
            rows = slice(start, start + _CHUNK)
            here = panel[rows]
            s = self.coordinate(here, points.take(rows))
            table = chebyshev(s, order)
            if len(self.panels) == 1:
                values[rows] = table.T @ coefficients[0]
            elif count == 1:
                values[rows, 0] = np.einsum("ij,ji->j", table, coefficients[here, :, 0])
            else:
                for i in np.unique(here):
                    values[rows][here == i] = table[:, here == i].T @ coefficients[i]
        return values

    def evaluate(self, coefficients: Array, x: Array) -> Array:
        """Return the values of these `coefficients` at the floats `x`."""
        return self.series(coefficients, self.locate(x), Points(x, np.broadcast_to(0.0, x.shape)))


def _blocks(values: Array, keys: Any, matrix: Callable[..., Array]) -> Iterator[Array]:
    """Apply ``matrix(*key)`` to each panel's rows, a run of alike panels at a time."""
    start = 0
    for key, run in groupby(keys):
        count, size = len(list(run)), key[0][0]
        block = values[start : start + count * size].reshape(count, size, values.shape[1])
        yield matrix(*key) @ block
        start += count * size
