"""The choice of one split rule for all the rows of a matrix.

How far a rule should crowd towards the target depends on the kernel: not at all for a kink along
the axes, and strongly for 1/r. So several crowdings are tried at a few targets, with more and
more points, against a far finer rule, and the first to meet the tolerance is taken. The function
that they integrate is one that the basis only just resolves, as an answer will be.

The trials are not charged to the budget, since constants bound their targets and their points.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .axis import Axes, GradedPanel
from .rows import SplitIntegrator, points_per_target
from .rules import FINE_MARGIN, PanelRule, SplitRule

# The first rules to try, by how they crowd towards the target and towards the faces.
_CANDIDATES = tuple(
    SplitRule(4, near, far) for near, far in [(1, 1), (2, 1), (3, 1), (4, 1), (6, 1), (3, 3)]
)
# The reference rule crowds towards both, and starts with this many extra points over all axes.
_REFERENCE, _REFERENCE_EXTRA = SplitRule(0, 6, 2, FINE_MARGIN), 96
# The most points that one target's rule may have, and the most extra ones on a panel.
_MOST_POINTS, _MOST_EXTRA = 2**18, 300
# A crowding that errs this many times more than the best is dropped, but only past this many
# extra points: with fewer, a strong crowding is still behind that will win in the end.
_FAR_BEHIND, _TELLING_EXTRA = 300.0, 16
# The coordinates of the targets, as shares of an axis: beside a face, inside, and on a face.
_TARGETS = np.array([0.0137, 0.5731, 1.0])
# An angle whose multiples do not repeat, so that their cosines have no pattern of signs.
_GOLDEN_ANGLE = 2.4


class CalibratedRule(NamedTuple):
    """A rule, and how it did in the trials."""

    rule: SplitRule
    error: float
    """Its largest error, for a function of size 1."""
    scale: float
    """The size of the integrals."""


def calibrated(
    integrator: SplitIntegrator, axes: Axes, rtol: float, cost: int, least: SplitRule | None = None
) -> CalibratedRule:
    """Return a cheap rule that meets `rtol`, or else the best that is affordable.

    A kernel value has this `cost`. The rule `least` fixes the crowding and the fewest points.
    """
    box = integrator.weight.box
    # In a cube, three coordinates an axis would make 27 targets, each with a large rule.
    shares = _TARGETS if len(axes) < 3 else _TARGETS[:2]
    # Rounding may take a + (b - a) past b.
    targets = [
        np.minimum(a + shares * (b - a), b) for a, b in zip(box.lower, box.upper, strict=True)
    ]

    def trial_function(i: int, j: int, points: PanelRule) -> Array:
        return _barely_resolved(axes[i].panels[j], points.s, rtol)

    def integrals(rule: SplitRule) -> Array:
        return integrator.integrals(axes, targets, rule, trial_function)

    rules, reference = [least] if least else list(_CANDIDATES), _REFERENCE
    while True:
        extra = rules[0].extra
        # The reference stays at least twice as fine, and is renewed with some room.
        if reference.extra < 2 * extra:
            reference = replace(reference, extra=max(3 * extra, _REFERENCE_EXTRA // len(axes)))
            exact = integrals(reference)
            scale = float(abs(exact).max())
        errors = np.array([abs(integrals(rule) - exact).max() for rule in rules])
        # Of the rules that pass, the first crowds least and so has the fewest points.
        best = int(np.argmin(np.maximum(errors, rtol * scale)))
        if errors[best] <= rtol * scale or not is_affordable(axes, next_rule(rules[best]), cost):
            return CalibratedRule(rules[best], float(errors[best]), scale)
        hopeful = _FAR_BEHIND * errors[best] if extra > _TELLING_EXTRA else math.inf
        rules = [next_rule(r) for r, error in zip(rules, errors, strict=True) if error <= hopeful]


def next_rule(rule: SplitRule) -> SplitRule:
    """Return the next larger rule with the same crowding."""
    return replace(rule, extra=math.ceil(1.3 * rule.extra) + 3)


def is_affordable(axes: Axes, rule: SplitRule, cost: int) -> bool:
    """Return whether a rule is within the limits, if a kernel value has this `cost`.

    A slow kernel gets fewer points, but only by the root of its cost, or it would get too few.
    """
    points = points_per_target(axes, rule)
    return rule.extra <= _MOST_EXTRA and points * math.sqrt(cost) <= _MOST_POINTS


def _barely_resolved(panel: GradedPanel, s: Array, rtol: float) -> Array:
    """Return a Chebyshev series whose terms fall from 1 to `rtol`, shape ``s.shape + (1,)``."""
    degrees = np.arange(panel.order)
    coefficients = rtol ** (degrees / panel.order) * np.cos(_GOLDEN_ANGLE * degrees)
    chebyshev = np.cos(np.arccos(np.clip(2 * s - 1, -1, 1))[..., None] * degrees)
    return np.asarray(chebyshev @ coefficients[:, None])
