"""The stretches of a mesh that one quadrature rule covers."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..._typing import Array
from .mesh import Panel, PanelMesh, Points
from .remesh import divided
from .rules import chebyshev, rule

# Closed, since an open rule misses a jump near its ends; exact to degree 63.
RULE = rule(33, True, 2.0**-47)
# The longest logarithmic cell, on which the rule resolves a kernel's factor of exp(t).
_LONGEST = 8.0
# The cells of a tail end at these logarithms of the distance from its start.
_TAIL = (0, 1, 3, 7, 15, 31, 63, 127)


class Cells:
    """Some panels of a mesh, cut to at most `resolution`, each cell measured from one anchor."""

    def __init__(self, mesh: PanelMesh, panels: Array, resolution: float) -> None:
        rows, counts = [], []
        for i in panels:
            parts = _parts(mesh.panels[i], resolution, mesh.frame.length)
            counts.append(len(parts))
            for part in parts:
                (a0, u0), (a1, u1) = part.left, part.right
                anchor = a0 if abs(u0) <= abs(u1) else a1
                low, high = (a0 - anchor) + u0, (a1 - anchor) + u1
                rows.append((a0, u0, a1, u1, anchor, low, high, part.log))
        table = np.array(rows).T
        self.left, self.right = Points(*table[:2]), Points(*table[2:4])
        self.anchor, self.low, self.high = table[4:7]
        self.log = table[7] != 0
        self.column = np.arange(len(panels)).repeat(counts)
        """Each cell's position in `panels`."""
        self.panel = panels[self.column]
        self.starts = np.array([0, *counts[:-1]]).cumsum()
        self.offsets, self.stretch = spread(self.low, self.high, self.log)
        self.points = Points(self.anchor.repeat(len(RULE.nodes))[None], self.offsets.reshape(1, -1))
        self.order = max(mesh.panels[i].size for i in panels)
        s = mesh.coordinate(self.panel[:, None], Points(self.anchor[:, None], self.offsets))
        self.basis = chebyshev(s, self.order, RULE.weights).transpose(1, 2, 0).copy()
        """The rule's weights times each Chebyshev polynomial: shape (cells, nodes, order)."""


def cells_of(mesh: PanelMesh, panels: Array, resolution: float) -> Cells:
    """Return the cells of these `panels`; those of a single panel are kept for later calls."""
    return (
        _only_panel(mesh, resolution) if len(mesh.panels) == 1 else Cells(mesh, panels, resolution)
    )


@lru_cache(maxsize=16)
def _only_panel(mesh: PanelMesh, resolution: float) -> Cells:
    return Cells(mesh, np.zeros(1, int), resolution)


def spread(low: Array, high: Array, log: Array) -> tuple[Array, Array]:
    """Return the rule's nodes on each interval, evenly or in `log` scale, and dy/ds there."""
    low, high, s = low[:, None], high[:, None], RULE.nodes
    half = (high - low) / 2
    left = s < 0
    nodes = np.where(left, low, high) + half * np.where(left, 1 + s, s - 1)
    if not log.any():
        return nodes, half
    span = np.log(high[log] / low[log]) / 2
    nodes[log] = np.where(left, low[log], high[log]) * np.exp(span * np.where(left, 1 + s, s - 1))
    stretch = half.repeat(len(s), axis=1)
    stretch[log] = nodes[log] * span
    return nodes, stretch


def _parts(panel: Panel, resolution: float, length: float) -> list[Panel]:
    if panel.tail:
        anchor, start = min(panel.left, panel.right, key=lambda edge: abs(edge[1]))
        edges = sorted((anchor, start * math.exp(t)) for t in _TAIL)
        return [Panel(a, b, 1, True) for a, b in pairwise(edges)]
    if not panel.log:
        count = math.ceil(panel.width / resolution - 1e-9) if panel.width <= length else 8
        return divided(panel, max(count, 1 + (panel.left[0] != panel.right[0])))
    # Inside the core the resolution binds at the panel's wide end.
    widest = min(max(abs(panel.left[1]), abs(panel.right[1])), length)
    parts = divided(panel, math.ceil(panel.span / _LONGEST))
    while True:
        wide = [
            p.width <= 2 * length and p.span * widest > 4 * resolution < 4 * p.width for p in parts
        ]
        if not any(wide):
            return parts
        parts = [q for p, w in zip(parts, wide, strict=True) for q in divided(p, 1 + w)]
