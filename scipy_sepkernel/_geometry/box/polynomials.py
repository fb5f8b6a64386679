"""The weight on a box, in the forms that its orthonormal polynomials need.

If it is a product, each factor is a measure on a side. Otherwise it gets tensor Gauss rules, on
panels between the planes where it jumps or kinks, and with its powers at their ends.
"""

import math
from functools import cache, partial

import numpy as np

from ..._inputs.measure import Measure, as_measure
from ..._linalg.cubature import Cubature, Rule, tensor_rule
from .axis import Axis
from .breaks import MANY_LINES, find_breaks
from .rules import FINE_MARGIN, MARGIN, whole
from .sampling import scatter
from .weight import BoxWeight

# High degrees depend on the weight where it is faint, so it must equal the product of its factors
# to this share of its own size, at so many points.
_SAME, _SAMPLES = 1e-10, 2**12
# A weight under this has lost digits to underflow.
_UNDERFLOWING = 1e-280


def side_measures(weight: BoxWeight, measure: Measure) -> list[Measure] | None:
    """Return a measure on each side of the box, if the weight is their product."""
    box = weight.box
    if measure.factors:
        return list(measure.factors)
    if not weight.is_product:
        return None
    sides = list(zip(box.lower, box.upper, measure.points.T, strict=True))
    if weight.function is None:
        once = cache(lambda a, b, points: as_measure((a, b), None, points))  # equal sides share
        return [once(a, b, tuple(points)) for a, b, points in sides]
    x = scatter(box, _SAMPLES)
    product = math.prod(weight.factor(i, column) for i, column in enumerate(x.T))
    if not np.allclose(product, weight(x), _SAME, _UNDERFLOWING):
        return None
    return [
        as_measure((a, b), partial(weight.raw_factor, i), points)
        for i, (a, b, points) in enumerate(sides)
    ]


def weighted_rules(weight: BoxWeight, measure: Measure) -> Cubature:
    """Return rules for the weight, with equally many points on each panel."""
    axes = weight.axes(find_breaks(weight.box, [weight], list(measure.points.T), MANY_LINES))

    def rule(count: int) -> Rule:
        # Two rules in a row disagree if the weight follows no power law beside a singular face.
        margin = (MARGIN, FINE_MARGIN)[count % 2]
        sides, safe = zip(*(_on_axis(axis, count, margin) for axis in axes), strict=True)
        x, weights = tensor_rule(sides)
        return Rule(x, weights * weight(tensor_rule(safe).x))

    return Cubature(rule, math.prod(len(axis.panels) for axis in axes))


def _on_axis(axis: Axis, count: int, margin: float) -> tuple[Rule, Rule]:
    """Return a rule on one axis, and the same with the points at which to sample the weight."""
    parts = [whole(panel, count, margin) for panel in axis.panels]
    x, safe, weights = np.hstack([(part.x, part.safe, part.weights) for part in parts])
    return Rule(x, weights), Rule(safe, weights)
