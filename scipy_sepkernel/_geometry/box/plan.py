"""The first choice of orders and grades, from functions sampled along the axes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from ..._typing import EPS, Array, Function
from .axis import Axes, Axis, GradedPanel, gauss, size
from .sampling import finite, lines
from .weight import Weight

# A higher grade would put the first nodes within rounding of a face.
MOST_GRADE = 4
# Gauss rules, which cost the square of their order, are kept below this.
MOST_ORDER = 512
_FIRST_ORDER = 40
# The rounding error of a series, for each of its terms.
_ROUNDING = 16 * EPS
# Below this order, grading costs more in the middle of a panel than it saves at the ends.
_WORTH_GRADING = 16
# Points on a line at which the kernel's modes are sketched.
_SKETCH = 96
# The share of a sketched mode's energy that a grid must be able to hold.
_ENERGY = 0.9

Profile = Callable[[int, Array], Array]
"""Maps an axis and coordinates on it to some functions of size 1 there, as columns."""


def along(function: Function, through: Array, scale: float) -> Profile:
    """Return the profile of `function`, over `scale`, on the lines `through` some points."""
    return lambda axis, x: function(lines(through, axis, x)).reshape(len(x), -1) / (scale or 1.0)


def planned(
    axes: Axes, profiles: Sequence[Profile], tolerance: float, most: int, *, uniform: bool = True
) -> Axes:
    """Return `axes` with the lowest orders, up to about `most`, that resolve the `profiles`.

    The error is measured in the largest value if `uniform`, else in the mean square.
    """

    def choose(i: int, panel: GradedPanel) -> GradedPanel:
        best = (math.inf, 1)
        for grade in range(1, MOST_GRADE + 1):
            order = min(_FIRST_ORDER, 2 * most)
            while True:
                trial = replace(panel, order=order, grade=grade)
                x = trial.position(gauss(order)[0])
                values = np.hstack([profile(i, x) for profile in profiles])
                needed = _needed(trial, values, tolerance, uniform)
                if needed < order or order >= min(most, best[0], MOST_ORDER):
                    break
                order = min(2 * order, MOST_ORDER)
            if needed > 0.9 * best[0]:
                break
            best = needed, grade
            if needed <= _WORTH_GRADING:
                break
        return replace(panel, order=min(math.ceil(best[0]), most, MOST_ORDER), grade=best[1])

    return tuple(Axis(tuple(choose(i, p) for p in axis.panels)) for i, axis in enumerate(axes))


def _needed(panel: GradedPanel, values: Array, tolerance: float, uniform: bool) -> float:
    """Return the order that meets the tolerance; a guess past the panel's if the values do not."""
    s, w = gauss(panel.order)
    table = legendre.legvander(2 * s - 1, panel.order - 1)
    coefficients = np.linalg.solve(table, values)
    tails = np.cumsum((table[:, :, None] * coefficients)[:, ::-1], axis=1)[:, ::-1]
    if uniform:
        errors = abs(tails).max(axis=(0, 2))
    else:
        weights = w * panel.slope(s, 1 - s) / panel.width
        errors = np.sqrt(np.einsum("i,ijk->jk", weights, abs(tails) ** 2).max(axis=1))
    errors = np.maximum.accumulate(errors[::-1])[::-1]
    # The last few tails are short, so they look smaller than they are.
    trusted = 3 * panel.order // 4
    # Coefficients level off at the rounding error of the values and of their coordinates.
    rounding = _ROUNDING * panel.order * max(1.0, abs(panel.lower) / panel.width)
    tolerance = max(tolerance, min(8 * errors[trusted], rounding))
    if errors[trusted] <= tolerance:
        return max(1, int(np.argmax(errors <= tolerance)))
    return max(panel.order, trusted * math.log(tolerance) / math.log(min(errors[trusted], 0.5)))


def at_least(axes: Axes, sizes: Sequence[int]) -> Axes:
    """Return `axes` with at least these numbers of nodes, shared out by the panels' widths."""
    result = []
    for axis, least in zip(axes, sizes, strict=True):
        density = least / sum(panel.width for panel in axis.panels)
        shares = [math.ceil(density * p.width * math.sqrt(p.grade)) for p in axis.panels]
        result.append(
            axis.with_orders([max(p.order, n) for p, n in zip(axis.panels, shares, strict=True)])
        )
    return tuple(result)


def shrunk(axes: Axes, fits: Callable[[Axes], bool]) -> Axes:
    """Return `axes` with all orders lowered in proportion until they fit, or are 1."""
    factor, smaller = 1.0, axes
    while not fits(smaller) and size(smaller) > math.prod(len(a.panels) for a in axes):
        factor *= 0.98
        smaller = tuple(
            a.with_orders([math.ceil(factor * p.order) for p in a.panels]) for a in axes
        )
    return smaller


def half_waves(kernel: Function, weight: Weight, count: int, tolerance: float) -> list[int]:
    """Return how many half waves the `count` leading modes may have along each axis.

    They are guessed from the product of the kernel's restrictions to lines. A residual cannot
    reveal a mode that a grid is too coarse to hold at all, as in an oscillating kernel.
    """
    box, t = weight.box, (np.arange(_SKETCH) + 0.5) / _SKETCH
    width = box.upper - box.lower
    cosines = np.cos(np.pi * np.outer(np.arange(_SKETCH), t))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    products, waves = np.ones(1), np.zeros((1, 0), dtype=int)
    through = (box.lower + 0.5731 * width)[None]
    for i in range(len(width)):
        x = lines(through, i, box.lower[i] + t * width[i])
        density = weight.along(i, x[:, 0, i])
        roots = np.sqrt(np.minimum(density, np.quantile(density, 0.9)))
        # Off the diagonal, where the kernel may be infinite.
        table = finite(kernel, box, x, x.swapaxes(0, 1) + width / (4 * _SKETCH))
        left, sigma, right = np.linalg.svd(roots[:, None] * table * roots)
        energy = np.cumsum(abs(cosines @ left) ** 2 + abs(cosines @ right.T) ** 2, axis=0) / 2
        own = np.argmax(energy >= _ENERGY, axis=0)
        products = np.outer(products, sigma / (sigma[0] or 1.0)).ravel()
        waves = np.column_stack([np.repeat(waves, _SKETCH, axis=0), np.tile(own, len(waves))])
        top = np.argsort(-products, kind="stable")[:count]
        top = top[products[top] > tolerance]
        products, waves = products[top], waves[top]
    return [int(n) for n in waves.max(axis=0, initial=0)]
