"""Quadrature along one panel, split at a target where a kernel may be singular."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._typing import Array
from .axis import GradedPanel, gauss, ramp, ramp_slope

# A weight that is singular at an end is sampled no nearer than this share of the panel, since
# the distance loses its digits; its power law takes over from there. The two differ so that a
# weight which follows no power law makes two rules disagree.
MARGIN, FINE_MARGIN = 2.0**-26, 2.0**-30


@dataclass(frozen=True)
class SplitRule:
    """A recipe for Gauss rules on both sides of a target."""

    extra: int
    """Points beyond those that the basis needs."""
    near: int = 1
    """The points crowd towards the target like this power of their index."""
    far: int = 1
    """The same towards the ends of the panel."""
    margin: float = MARGIN
    density: float = 1.0

    def count(self, panel: GradedPanel) -> int:
        """Return the number of points on a panel; crowding thins them out elsewhere."""
        stretch = 0.85 * math.sqrt(self.near + self.far - 1)
        return math.ceil(self.density * (stretch * panel.order + self.extra)) + 2 * panel.grade

    def finer(self) -> "SplitRule":
        """Return the rule that checks this one."""
        return replace(self, density=1.25 * self.density, margin=FINE_MARGIN)


@dataclass(frozen=True)
class PanelRule:
    """A rule: the integral of f w is ``sum(weights * f(x) * w(safe))`` on the last axis."""

    s: Array
    x: Array
    safe: Array
    weights: Array


@lru_cache(maxsize=1024)
def _side(count: int, near: int, far: int, low: float, high: float) -> Array:
    """Return t, 1 - t and the weights of a graded rule for t**low (1 - t)**high on [0, 1]."""
    u, w = gauss(count, low and near * (low + 1) - 1, high and far * (high + 1) - 1)
    return np.array(
        [ramp(u, near, far), ramp(1 - u, far, near), w * ramp_slope(u, 1 - u, near, far)]
    )


def _exponents(panel: GradedPanel) -> tuple[float, float]:
    """Return the powers of s and of 1 - s in w dx, or 0 where that is smooth."""
    low, high = (power and panel.grade * (power + 1) - 1 for power in panel.powers)
    return low, high


def whole(panel: GradedPanel, count: int, margin: float = MARGIN) -> PanelRule:
    """Return the Gauss rule on the whole panel."""
    s, rest, weights = _side(count, 1, 1, *_exponents(panel))
    return _placed(panel, s, rest, weights, margin)


def split(panel: GradedPanel, targets: Array, rule: SplitRule) -> PanelRule:
    """Return one rule for each target, as rows; a target outside draws it to the nearer end."""
    count, (low, high) = rule.count(panel), _exponents(panel)
    table = np.empty((3, len(targets), count))
    for i, s in enumerate(panel.locate(targets).tolist()):
        # Each side needs points for the target, and for its share of the basis's zeros.
        # Eighths keep the number of different Gauss rules small.
        eighths = round(1.6 + 4.8 * math.acos(1 - 2 * s) / math.pi) if 0 < s < 1 else 8 * s
        left = round(count * eighths / 8)
        if left:
            t, rest, w = _side(left, rule.near, rule.far, high if s == 1 else 0.0, low)
            table[:, i, :left] = s * rest, 1 - s + s * t, s * w
        if left < count:
            t, rest, w = _side(count - left, rule.near, rule.far, low if s == 0 else 0.0, high)
            table[:, i, left:] = s + (1 - s) * t, (1 - s) * rest, (1 - s) * w
    return _placed(panel, table[0], table[1], table[2], rule.margin)


def _placed(panel: GradedPanel, s: Array, rest: Array, weights: Array, margin: float) -> PanelRule:
    x = safe = panel.position(s)
    weights = weights * panel.slope(s, rest)
    if any(panel.powers):
        low, high = panel.powers
        gap = margin * panel.width
        safe = np.clip(x, panel.lower + gap * bool(low), panel.upper - gap * bool(high))
        weights *= (panel.distance(s) / (safe - panel.lower)) ** low
        weights *= (panel.distance(rest) / (panel.upper - safe)) ** high
    return PanelRule(s, x, safe, weights)
