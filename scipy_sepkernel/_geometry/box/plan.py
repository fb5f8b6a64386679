"""The first orders and grades of a box's panels, from functions sampled along the axes.

A tensor grid is dear, but a line is cheap. So each panel is planned in one dimension: some
functions that resemble the answer are expanded in Legendre polynomials on lines across it, and
the order is where their series may be cut. This is done for each grade in turn, as long as a
higher one pays. A plan is only a start: the residual decides whether a grid is good enough.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from ..._typing import EPS, Array, Function
from .axis import Axes, Axis, GradedPanel, gauss, size
from .sampling import lines

# The share of the tolerance that a first grid is planned for, so that it usually passes.
PLAN_SHARE = 0.1
# A higher grade would put the first nodes within rounding of a face.
MOST_GRADE = 4
# Gauss rules, which cost the square of their order, are kept below this.
MOST_ORDER = 512
# Below this order, grading costs more in the middle of a panel than it saves at the ends.
WORTH_GRADING = 16
# A higher grade is taken only if it needs less than this share of the order.
_GRADING_GAIN = 0.9
# The first series has this many terms, which settles most panels at once.
_FIRST_ORDER = 40
# The rounding error of a series, for each of its terms.
_ROUNDING_PER_TERM = 16 * EPS

Profile = Callable[[int, Array], Array]
"""Maps an axis and k coordinates on it to the (k, m) values of some functions of size 1."""


def along(function: Function, through: Array, scale: float) -> Profile:
    """Return the profile of `function`, over `scale`, on the lines `through` some points."""
    return lambda axis, x: function(lines(through, axis, x)).reshape(len(x), -1) / (scale or 1.0)


def planned(
    axes: Axes, profiles: Sequence[Profile], rtol: float, most: int, *, max_norm: bool = True
) -> Axes:
    """Return `axes` with the lowest orders, up to `most`, that resolve the `profiles`.

    The error is the largest one if `max_norm`, and otherwise the root mean square.
    """
    planner = _PanelPlanner(profiles, rtol, min(most, MOST_ORDER), max_norm)
    return tuple(
        Axis(tuple(planner.best(i, panel) for panel in axis.panels)) for i, axis in enumerate(axes)
    )


@dataclass(frozen=True)
class _PanelPlanner:
    """The arguments of `planned`, applied to one panel at a time."""

    profiles: Sequence[Profile]
    rtol: float
    most: int
    max_norm: bool

    def best(self, axis: int, panel: GradedPanel) -> GradedPanel:
        """Return `panel` with the grade that needs the lowest order, and that order."""
        best_order, best_grade = math.inf, 1
        for grade in range(1, MOST_GRADE + 1):
            order = self._order(axis, replace(panel, grade=grade), min(self.most, best_order))
            if order > _GRADING_GAIN * best_order:
                break
            best_order, best_grade = order, grade
            if order <= WORTH_GRADING:
                break
        return replace(panel, order=min(math.ceil(best_order), self.most), grade=best_grade)

    def _order(self, axis: int, panel: GradedPanel, useful: float) -> float:
        """Return the order that `panel` needs; past the highest `useful` one, only a forecast."""
        terms = min(_FIRST_ORDER, 2 * self.most)
        while True:
            trial = replace(panel, order=terms)
            x = trial.position(gauss(terms)[0])
            values = np.hstack([profile(axis, x) for profile in self.profiles])
            errors = _truncation_errors(trial, values, self.max_norm)
            needed = _terms_needed(trial, errors, self.rtol)
            if needed < terms or terms >= useful:
                return needed
            terms = min(2 * terms, MOST_ORDER)


def _truncation_errors(panel: GradedPanel, values: Array, max_norm: bool) -> Array:
    """Return the (n,) errors of keeping 0, ..., n - 1 Legendre terms, made monotone.

    `values` has shape (n, m), at the nodes of `panel`, and the worst of the m functions counts.
    """
    s, w = gauss(panel.order)
    table = legendre.legvander(2 * s - 1, panel.order - 1)
    coefficients = np.linalg.solve(table, values)
    weights = w * panel.slope(s, 1 - s) / panel.width
    tail, errors = np.zeros_like(coefficients), np.empty(panel.order)
    for degree in reversed(range(panel.order)):
        tail += table[:, degree, None] * coefficients[degree]
        sizes = abs(tail)
        errors[degree] = sizes.max() if max_norm else math.sqrt((weights @ sizes**2).max())
    return np.maximum.accumulate(errors[::-1])[::-1]


def _terms_needed(panel: GradedPanel, errors: Array, rtol: float) -> float:
    """Return how many terms bring the truncation `errors` down to `rtol`, or to rounding.

    If the panel's own do not, the errors are continued geometrically, from 1 at no terms.
    """
    # The last tails are short, so they look smaller than they are.
    trusted = 3 * panel.order // 4
    # The errors level off at the rounding of the values and of their coordinates. A level below
    # that bound is such a plateau, and the series is cut where it comes within a digit of it.
    rounding = _ROUNDING_PER_TERM * panel.order * max(1.0, abs(panel.lower) / panel.width)
    aim = max(rtol, min(8 * errors[trusted], rounding))
    if errors[trusted] <= aim:
        return max(1, int(np.argmax(errors <= aim)))
    # An error that has not even halved gives no rate, and is taken as if it had.
    return max(panel.order, trusted * math.log(aim) / math.log(min(errors[trusted], 0.5)))


def at_least(axes: Axes, sizes: Sequence[int]) -> Axes:
    """Return `axes` with at least these numbers of nodes, shared out by the panels' widths.

    Grading thins out the nodes in the middle of a panel, by about the root of the grade.
    """
    result = []
    for axis, least in zip(axes, sizes, strict=True):
        density = least / sum(panel.width for panel in axis.panels)
        orders = [
            max(panel.order, math.ceil(density * panel.width * math.sqrt(panel.grade)))
            for panel in axis.panels
        ]
        result.append(axis.with_orders(orders))
    return tuple(result)


def shrunk(axes: Axes, fits: Callable[[Axes], bool]) -> Axes:
    """Return `axes` with all orders lowered in proportion until they fit, or are 1."""
    factor, smaller = 1.0, axes
    while not fits(smaller) and size(smaller) > cell_count(axes):
        factor *= 0.98
        smaller = tuple(
            axis.with_orders([math.ceil(factor * p.order) for p in axis.panels]) for axis in axes
        )
    return smaller


def cell_count(axes: Axes) -> int:
    """Return the number of cells into which the panels cut the box."""
    return math.prod(len(axis.panels) for axis in axes)
