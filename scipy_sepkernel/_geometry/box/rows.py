"""Integrals of a kernel over a box, by tensor rules that are split at each target.

The rule for a target x is a product of rules on the axes, each cut at x[i] and crowded towards
it. That one form covers a cusp or a weak singularity at y = x and kinks along y[i] = x[i], and
targets on a grid share their rules, so all the work but the kernel is matrix products.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array, Function
from .axis import Axes, GradedPanel
from .rules import FINE_MARGIN, PanelRule, SplitRule, split
from .sampling import repaired
from .weight import Weight

# Kernel values in one call: few enough to stay in the cache.
_CHUNK = 2**15
# How the rules that are tried crowd towards the target and towards the faces.
_CROWDING = ((1, 1), (2, 1), (3, 1), (4, 1), (6, 1), (3, 3))
# The most points that one target's rule may have, in all and on one panel.
_MOST_POINTS, _MOST_EXTRA = 2**18, 300
# A way of crowding that errs this much more than the best will not catch up.
_BEHIND = 300.0
# Targets at which rules are tried, as shares of an axis: beside a face, inside, on a face.
_TRIALS = np.array([0.0137, 0.5731, 1.0])

Columns = Callable[[int, int, PanelRule], Array]
"""Maps an axis, a panel and points on it to the values of some functions there."""


@dataclass(frozen=True)
class Integrator:
    """A kernel and a weight."""

    kernel: Function
    weight: Weight

    def rows(self, axes: Axes, targets: Sequence[Array], rule: SplitRule) -> Array:
        """Return the matrix from f at the nodes to T f on the grid of `targets`."""

        def basis(i: int, j: int, points: PanelRule) -> Array:
            panels = axes[i].panels
            start = sum(panel.order for panel in panels[:j])
            table = np.zeros((*points.s.shape, axes[i].size))
            table[..., start : start + panels[j].order] = panels[j].basis(points.s)
            return table

        return self.integrals(axes, targets, rule, basis)

    def integrals(
        self, axes: Axes, targets: Sequence[Array], rule: SplitRule, columns: Columns
    ) -> Array:
        """Return T f on the grid of `targets`, for each product f of one column an axis."""
        ys, safes, tables = [], [], []
        for i, axis in enumerate(axes):
            parts = [split(panel, targets[i], rule) for panel in axis.panels]
            ys.append(np.hstack([part.x for part in parts]))
            safes.append(np.hstack([part.safe for part in parts]))
            weights = np.hstack([part.weights for part in parts]) * self.weight.factor(i, safes[i])
            table = np.hstack([columns(i, j, part) for j, part in enumerate(parts)])
            tables.append(table * weights[..., None])
        index = np.indices([len(t) for t in targets]).reshape(len(axes), -1)
        result = np.empty((index.shape[1], math.prod(t.shape[-1] for t in tables)))
        step = max(1, _CHUNK // points_per_target(axes, rule))
        for start in range(0, len(result), step):
            chosen = index[:, start : start + step]
            x = np.array([t[c] for t, c in zip(targets, chosen, strict=True)]).T[:, None]
            y = _grids(ys, chosen)
            values = repaired(self.kernel(x, y), self.kernel, self.weight.box, x, y)
            if not self.weight.product:
                values = values * self.weight(_grids(safes, chosen))
            for table, c in zip(tables, chosen, strict=True):
                values = values.reshape(len(c), table.shape[1], -1).transpose(0, 2, 1) @ table[c]
            result = result.astype(np.result_type(result, values), copy=False)
            result[start : start + step] = values.reshape(len(values), -1)
        return result

    def calibrated(
        self, axes: Axes, tolerance: float, least: SplitRule | None = None, price: int = 1
    ) -> tuple[SplitRule, float, float]:
        """Return a cheap rule that meets the relative `tolerance`, or else the best allowed.

        Rules are tried against a far finer one, on a function of size 1 that the basis just
        resolves; `least` fixes the crowding and the fewest points. With the rule come its
        error and the size of the integrals.
        """
        box, trials = self.weight.box, _TRIALS[: 3 if len(axes) < 3 else 2]
        targets = [a + trials * (b - a) for a, b in zip(box.lower, box.upper, strict=True)]

        def attempt(rule: SplitRule) -> Array:
            return self.integrals(
                axes, targets, rule, lambda i, j, p: _trial(axes[i].panels[j], p, tolerance)
            )

        rules = [least] if least else [SplitRule(4, near, far) for near, far in _CROWDING]
        reference = SplitRule(0, 6, 2, FINE_MARGIN)
        while True:
            extra = rules[0].extra
            if reference.extra < 2 * extra:
                reference = replace(reference, extra=max(3 * extra, 96 // len(axes)))
                exact = attempt(reference)
                scale = float(abs(exact).max())
            errors = np.array([abs(attempt(rule) - exact).max() for rule in rules])
            best = int(np.argmin(np.maximum(errors, tolerance * scale)))
            following = replace(rules[best], extra=next_extra(extra))
            if errors[best] <= tolerance * scale or not affordable(axes, following, price):
                return rules[best], float(errors[best]), scale
            # Too few points say little about which crowding will win.
            kept = errors <= errors[best] * (_BEHIND if extra > 16 else np.inf)
            rules = [
                replace(r, extra=following.extra) for r, k in zip(rules, kept, strict=True) if k
            ]


def next_extra(extra: int) -> int:
    return math.ceil(1.3 * extra) + 3


def affordable(axes: Axes, rule: SplitRule, price: int) -> bool:
    """Return whether a rule is within the limits, if a kernel value costs `price`."""
    return (
        rule.extra <= _MOST_EXTRA
        and points_per_target(axes, rule) * math.sqrt(price) <= _MOST_POINTS
    )


def points_per_target(axes: Axes, rule: SplitRule) -> int:
    return math.prod(sum(rule.count(panel) for panel in axis.panels) for axis in axes)


def _trial(panel: GradedPanel, points: PanelRule, tolerance: float) -> Array:
    """Return a polynomial whose coefficients fall from 1 to about `tolerance`."""
    degrees = np.arange(panel.order)
    coefficients = tolerance ** (degrees / panel.order) * np.cos(2.4 * degrees)
    values: Array = np.cos(np.arccos(np.clip(2 * points.s - 1, -1, 1))[..., None] * degrees)
    return np.asarray(values @ coefficients[:, None])


def _grids(coordinates: Sequence[Array], chosen: Array) -> Array:
    """Return the (targets, points, d) tensor grids of the `chosen` rows of each table.

    Each coordinate is contiguous in memory, which makes a sum over the last axis fast.
    """
    dimension, count = chosen.shape
    points = np.empty((dimension, count, *(table.shape[1] for table in coordinates)))
    for i, (table, rows) in enumerate(zip(coordinates, chosen, strict=True)):
        points[i] = table[rows].reshape(count, *(-1 if j == i else 1 for j in range(dimension)))
    return points.reshape(dimension, count, -1).transpose(1, 2, 0)
