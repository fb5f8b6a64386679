"""The trial space on an interval: powers of the distances from the ends, times Chebyshev series.

The fine mesh is the coarse one, graded so deep at each end with a power that its cap holds no mass
to speak of. The unknowns are coefficients on the coarse panels only, so that grading costs kernel
values, but does not harm the conditioning.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...._inputs.domains import Domain
from ...._typing import Array
from ...trial import TrialSpace
from ..grid import PanelGrid
from ..panels.mesh import ORDER, PanelMesh, Points
from ..panels.panel_refinement import graded
from ..panels.remesh import refined
from ..panels.rules import chebyshev
from .neighbours import gaps, graded_to_gaps
from .singularity import Powers

# The fine mesh's cap holds the share exp(-_MASS_DEPTH) of the mass of a power.
_MASS_DEPTH = 36.0
# The spans of its logarithmic panels start short, to hold the polynomials, and grow to the last.
_FIRST_SPANS, _GROWTH, _LONGEST_SPAN = (1.5, 2.5), 1.5, 16.0


class PanelTrialSpace(TrialSpace):
    """The polynomials of the `coarse` grid, times these `powers` at the two ends."""

    coarse: PanelGrid
    fine: PanelGrid

    def __init__(self, coarse: PanelGrid, powers: Powers) -> None:
        self.coarse, self.powers, mesh = coarse, powers, coarse.mesh
        self.fine = coarse.on(_graded_for(mesh, powers))
        points, nodes = self.fine.mesh.nodes.points, mesh.nodes
        self._panel = mesh.locate_points(points)
        """The coarse panel of each fine node."""
        degree = np.arange(mesh.size) - nodes.starts[nodes.panel]
        self.low = 3 * degree < 2 * np.bincount(nodes.panel)[nodes.panel]
        series = chebyshev(mesh.coordinate(self._panel, points), ORDER).T
        series = series * self._omega(points)[:, None]
        self.basis = series[:, degree] * (self._panel[:, None] == nodes.panel)

    def _omega(self, points: Points) -> Array:
        """Return the product of the two powers at flat `points`."""
        frame = self.coarse.mesh.frame
        omega = np.ones(len(points.offset))
        for end, power in zip((frame.domain.lower, frame.domain.upper), self.powers, strict=True):
            if power:
                omega = omega * (abs(points.anchor - end + points.offset) / frame.length) ** power
        return omega

    def beside(self, others: Sequence[Domain]) -> "PanelTrialSpace":
        mesh = self.coarse.mesh
        below, above = gaps(mesh.frame.domain, others)
        powers = self.powers[0] if below else 0.0, self.powers[1] if above else 0.0
        return PanelTrialSpace(self.coarse.on(graded_to_gaps(mesh, below, above)), powers)

    def refined(self, excess: Array) -> "PanelTrialSpace":
        mesh = self.coarse.mesh
        by_panel = np.zeros(len(mesh.panels))
        np.maximum.at(by_panel, self._panel, excess)
        finer = refined(mesh, by_panel, np.zeros((len(by_panel), 2), dtype=bool))
        return self if finer is mesh else PanelTrialSpace(self.coarse.on(finer), self.powers)


def _spans(power: float, width: float) -> list[float]:
    """Return the spans of the logarithmic panels that hold this `power`, outermost first."""
    spans = list(_FIRST_SPANS)
    while sum(spans) * (1 + min(power, 0)) < _MASS_DEPTH:
        spans.append(min(_GROWTH * spans[-1], _LONGEST_SPAN))
    return spans


def _graded_for(mesh: PanelMesh, powers: Powers) -> PanelMesh:
    """Return `mesh` graded towards each end that has a power."""
    if not any(powers):
        return mesh
    spans = partial(_spans, min(power.real for power in powers))
    panels, last = [], len(mesh.panels) - 1
    for i, panel in enumerate(mesh.panels):
        ends = i == 0 and bool(powers[0]), i == last and bool(powers[1])
        panels += graded(panel, ends, spans) if any(ends) else [panel]
    return replace(mesh, panels=tuple(panels))
