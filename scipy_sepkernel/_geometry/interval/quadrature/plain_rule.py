"""A plain composite rule for the raw integrand K(x, y) w(y), on a logarithmic scale.

For each of a few floats x, the domain is cut at the endpoints of the mesh's panels, and at
distances from x, from the ends and from the singular breaks that shrink by a factor of 4, down to
the spacing of floats. Each piece gets one Lobatto rule. So a feature is sampled if it is a tenth as
wide as its distance from the diagonal or from an end, however small that is.

Nothing here comes from the survey, and no value is bridged or extrapolated. Singularities and
noise therefore make the rule inaccurate, but its error estimate then says so.

Shapes: a points x, P panels, k pieces; nodes are those of `_RULE`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._typing import Array, Function
from ..panels.mesh import PanelMesh
from ..panels.rules import rule

# Closed, since an open rule misses a jump near its ends. On a piece that spans a factor of 4 in
# the distance, it integrates a power of that distance to rounding.
_RULE = rule(17, True)
_RATIO = 4.0
# Maps samples to their last four Chebyshev coefficients, whose sum bounds the rule's error.
_TO_LAST_COEFFICIENTS = _RULE.to_coefficients[-4:].T
# The cuts come to within this many floats of a point. Near 0, where floats set no limit, those at
# the nearest x are meant.
CLOSEST_CUT = 2**12
# Towards an infinite end they go this many times as far as the mesh.
_FURTHEST = 1e9
# The mass of d**-0.999 that lies before a rule's first node is some hundred times what it sees.
_UNSEEN_MASS = 1e3


class PlainPieces(NamedTuple):
    """Stretches of y, each within one panel and for one x. All fields have shape (k,)."""

    entry: Array
    """The index of the pair of x and the panel, in a flat table of shape (a, P)."""
    x: Array
    low: Array
    high: Array

    def take(self, index: Array) -> "PlainPieces":
        """Return the pieces at this NumPy `index`."""
        return PlainPieces(*(field[index] for field in self))

    def split(self, count: int) -> "PlainPieces":
        """Return each piece cut into `count` equal parts."""
        cuts = np.linspace(self.low, self.high, count + 1, axis=1)
        entry, x = self.entry.repeat(count), self.x.repeat(count)
        return PlainPieces(entry, x, cuts[:, :-1].ravel(), cuts[:, 1:].ravel())

    def nodes(self) -> "PlainNodes":
        """Return the rule's nodes, which lie strictly inside the pieces wherever floats allow."""
        low, high = self.low[:, None], self.high[:, None]
        y = low + (high - low) * ((1 + _RULE.nodes) / 2)
        y = np.minimum(np.maximum(y, np.nextafter(low, high)), np.nextafter(high, low))
        return PlainNodes(self.x[:, None], y, (self.high - self.low) / 2)


class PlainNodes(NamedTuple):
    """The rule on k pieces."""

    x: Array
    """Shape (k, 1)."""
    y: Array
    """Shape (k, nodes)."""
    half_width: Array
    """Shape (k,)."""

    def sample(self, kernel: Function, weight: Function | None) -> Array:
        """Return K w, finite or not: shape (k, nodes). `weight` maps flat points to a column."""
        values: Array = kernel(self.x, self.y)
        return values if weight is None else values * weight(self.y.ravel()).reshape(self.y.shape)

    def integrals(self, values: Array) -> Array:
        """Return the (k,) integrals of these samples."""
        return np.asarray(values @ _RULE.weights * self.half_width)

    def errors(self, values: Array) -> Array:
        """Return bounds, (k,), on the errors of those integrals; inf if a sample is not finite.

        They cover the rule's error, the rounding of its nodes, and a singularity at an endpoint,
        which shows as a sample there that dwarfs its neighbour.
        """
        sizes = abs(values)
        of_rule = abs(values @ _TO_LAST_COEFFICIENTS).sum(axis=1) * self.half_width
        singular = (sizes[:, [0, -1]] > 2 * sizes[:, [1, -2]]).any(axis=1)
        of_nodes = 2 * np.spacing(abs(self.y).max(axis=1)) * sizes.max(axis=1)
        errors = of_rule * np.where(singular, _UNSEEN_MASS, 1) + of_nodes
        return np.where(np.isnan(errors), np.inf, errors)


def plain_pieces(mesh: PanelMesh, x: Array, more_cuts: Array | None = None) -> PlainPieces:
    """Return the pieces for the (a,) floats `x`; `more_cuts` broadcasts to (a, any number)."""
    frame, count = mesh.frame, len(mesh.panels)
    furthest = _FURTHEST * (mesh.panels[0].width + mesh.panels[-1].width + frame.length)
    lower = max(frame.domain.lower, frame.center - furthest)
    upper = min(frame.domain.upper, frame.center + furthest)
    inner_endpoints = np.array([sum(panel.left) for panel in mesh.panels[1:]])

    # Distances are judged against the nearest x, since a kernel may sharpen towards a corner.
    anchors = {frame.low, frame.high, frame.center, *(anchor for anchor, _ in mesh.caps.values())}
    shared = [inner_endpoints, np.array([lower, upper])]
    for anchor in anchors:
        size = max(abs(anchor), abs(x - anchor).min())
        shared.append(anchor + _ladder(frame.length, upper - lower, size))
    own = x[:, None] + _ladder(frame.length, upper - lower, abs(x).min() or frame.length)
    own = np.where(
        abs(own - x[:, None]) < CLOSEST_CUT * np.spacing(abs(x))[:, None], x[:, None], own
    )

    parts = [own, np.concatenate(shared)[None].repeat(len(x), axis=0)]
    if more_cuts is not None:
        parts.append(np.broadcast_to(more_cuts, (len(x), more_cuts.shape[-1])))
    cuts = np.concatenate(parts, axis=1).clip(lower, upper)
    cuts.sort(axis=1)
    row, column = np.nonzero(cuts[:, :-1] < cuts[:, 1:])
    low, high = cuts[row, column], cuts[row, column + 1]
    panel = inner_endpoints.searchsorted(low, side="right")
    return PlainPieces(row * count + panel, x[row], low, high)


def _ladder(length: float, longest: float, size: float) -> Array:
    """Return 0 and ± `length` times powers of `_RATIO`, from `longest` to the floats at `size`."""
    closest = CLOSEST_CUT * math.ulp(size)
    first, last = (math.log(d / length, _RATIO) for d in (closest, longest))
    distances = length * _RATIO ** np.arange(math.ceil(first), max(last, 0.0))
    return np.concatenate([-distances, [0.0], distances])
