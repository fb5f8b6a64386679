"""Panels of high order, on which many eigenfunctions are found, and the way back from them.

A polynomial with n coefficients holds exp(i κ s) on [-1, 1] to about the Bessel function J_n(κ),
which past its turning point is exp(-(2 (n - κ))**1.5 / (3 sqrt(κ))). So the error exp(-D) takes

    n = κ + (3 D)**(2/3) κ**(1/3) / 2.

The m-th eigenfunction of a panel has κ = m π / 2. For eight digits that is 4.2 nodes for each
eigenfunction at `ORDER`, and 2.1 at `HIGHEST_ORDER`: an eighth of the work in an eigenproblem.

Only straight panels of a spectral operator have a high order. What a result keeps is moved to
panels of the usual order, which is all that the operations on functions know.
"""

import math
from dataclasses import replace

import numpy as np

from ...._typing import Array
from .mesh import HIGHEST_ORDER, ORDER, Panel, PanelMesh
from .panel_refinement import divided

# Panels are planned up to this order, which leaves refinement room to raise it.
_PLANNED_ORDER = 7 * HIGHEST_ORDER // 8
# A part of the usual order first stands for this many nodes of a high one.
_NODES_PER_PART = 10
# After this many halvings, parts hold any polynomial of `HIGHEST_ORDER` to rounding.
_MOST_HALVINGS = 6


def for_modes(panel: Panel, modes: float, log_accuracy: float) -> list[Panel]:
    """Return equal parts of `panel` that hold its leading `modes` to ``exp(-log_accuracy)``."""

    def nodes(parts: int) -> int:
        kappa = math.pi / 2 * modes / parts
        return math.ceil(kappa + math.cbrt(9 * log_accuracy**2 * kappa) / 2)

    parts = 1
    while nodes(parts) > (ORDER if panel.log else _PLANNED_ORDER):
        parts += 1
    return divided(panel._replace(size=max(nodes(parts), min(panel.size, ORDER))), parts)


def at_usual_order(mesh: PanelMesh, values: Array, rtol: float) -> tuple[PanelMesh, Array]:
    """Return a mesh with no panel of high order, and the functions with (n, m) `values` on it.

    Each part is halved until its last coefficients are under `rtol` of each function's peak.
    """
    if all(panel.size <= ORDER for panel in mesh.panels):
        return mesh, values
    coefficients, allowed = mesh.coefficients(values, mesh.nodes), rtol * abs(values).max(axis=0)
    panels: list[Panel] = []
    blocks: list[Array] = []

    def add(parts: list[Panel], parent: int, halvings: int) -> None:
        local = PanelMesh(mesh.frame, tuple(parts), mesh.closed)
        table = mesh.series(coefficients, np.full(local.size, parent), local.nodes.points)
        last = abs(local.coefficients(table, local.nodes)[:, -2:])
        for part, block, tail in zip(parts, np.split(table, len(parts)), last, strict=True):
            if halvings < _MOST_HALVINGS and (tail > allowed).any():
                add(divided(part, 2), parent, halvings + 1)
            else:
                panels.append(part)
                blocks.append(block)

    for i, (panel, start) in enumerate(zip(mesh.panels, mesh.nodes.starts, strict=True)):
        if panel.size > ORDER:
            add(divided(panel._replace(size=ORDER), math.ceil(panel.size / _NODES_PER_PART)), i, 0)
        else:
            panels.append(panel)
            blocks.append(values[start : start + panel.size])
    return replace(mesh, panels=tuple(panels)), np.concatenate(blocks)
