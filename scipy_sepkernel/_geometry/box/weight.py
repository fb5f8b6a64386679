"""A weight on a box: its powers at the faces, its factors, and its arrays for a space."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._inputs.domains import Box
from ..._typing import EPS, Array, Function
from .axis import Axes, Axis, GradedPanel, grid, outer, size, transform
from .rules import FINE_MARGIN, MARGIN, PanelRule, whole
from .sampling import finite, lines, scatter
from .space import BoxSpace, Mass

_SAMPLES = 2**13
# A weight is a product if it is one to this share of its peak, at every sample.
_PRODUCT = 1e-12
# The power at an end is read at this share of a panel: rounding spoils shorter distances, and
# the smooth factor spoils longer ones.
_POWER_LAG = 2.0**-19
# A power this near a whole number, or this high, is smooth as far as a Gauss rule can tell.
_WHOLE, _HIGH_POWER = 1e-3, 6.0
# Points on one panel for a factor of the weight, in steps that keep Gauss rules shared.
_LINE_POINTS, _MOST_LINE_POINTS = 128, 1024
# Such long rules, and a weight read beside a face, carry this much rounding error.
_LINE_SETTLED = 1e-9
# A weight that is no product is held on at most this many points, and this many a panel.
_MOST_POINTS, _MOST_ORDER = 2**17, 256
_SETTLED = 1e-12
# A weight below this share of its peak is faint.
_FAINT = 1e-3
# A power below 1/2 leaves w / importance² a small integral.
_IMPORTANCE_POWER, _LOWEST_IMPORTANCE = 0.4, 1e-6


class Weight:
    """w(y) as a product of one factor for each axis and, unless that is all, a rest."""

    def __init__(self, function: Function | None, box: Box, hints: Array) -> None:
        self.function, self.box = function, box
        self.positive = self.product = True
        self.concentrated = False
        """Whether most of the box carries almost no weight."""
        if function is None:
            return
        x = np.vstack(
            [scatter(box, _SAMPLES), hints[((hints > box.lower) & (hints < box.upper)).all(1)]]
        )
        values = self(x)
        if not values.any():
            raise ValueError(
                f"weight is 0 at all {len(x)} points tried in {box!r}; shrink the Box to where "
                "it is not, or give such a place in points."
            )
        self.positive = not values.imag.any() and bool((values.real >= 0).all())
        # The factors are read on the lines through a point where the weight is large, but
        # not beside a face at which it is singular.
        depth = np.minimum(x - box.lower, box.upper - x) / (box.upper - box.lower)
        best = (abs(values) * depth.prod(axis=1)).argmax()
        self._center, self._peak = x[best], abs(values[best])
        self.concentrated = bool(np.median(abs(values)) < _FAINT * self._peak)
        self.product = self.positive
        if self.product:
            product = np.prod([self.factor(i, column) for i, column in enumerate(x.T)], axis=0)
            allowed = _PRODUCT * np.maximum(abs(values), self._peak)
            self.product = bool((abs(product - values) <= allowed).all())

    def __call__(self, x: Array) -> Array:
        if self.function is None:
            return np.ones(x.shape[:-1])
        return finite(self.function, self.box, x)

    def importance(self, x: Array) -> Array:
        """Return how much an error at each point matters in L2(|w|), from 1 down."""
        shares = abs(self(x)) / self._peak
        return np.asarray(np.clip(shares**_IMPORTANCE_POWER, _LOWEST_IMPORTANCE, 1.0))

    def factor(self, axis: int, coordinates: Array) -> Array:
        """Return the factor for one axis: 1 if the weight is no product."""
        if self.function is None or not self.product:
            return np.ones(coordinates.shape)
        values = self.along(axis, coordinates.ravel()).reshape(coordinates.shape)
        return values / self._peak if axis else values

    def along(self, axis: int, coordinates: Array) -> Array:
        """Return |w| on a line through its bulk."""
        if self.function is None:
            return np.ones(len(coordinates))
        return abs(self(lines(self._center[None], axis, coordinates)[:, 0]))

    def axes(self, breaks: Sequence[Array]) -> Axes:
        """Return panels between the `breaks`, with the weight's powers at their ends."""
        axes = []
        for i, inner in enumerate(breaks):
            edges = [float(self.box.lower[i]), *inner.tolist(), float(self.box.upper[i])]
            panels = (
                GradedPanel(a, b, powers=(self._power(i, a, b - a), self._power(i, b, a - b)))
                for a, b in pairwise(edges)
            )
            axes.append(Axis(tuple(panels)))
        return tuple(axes)

    def _power(self, axis: int, end: float, width: float) -> float:
        x = end + width * _POWER_LAG * np.array([1.0, 2.0, 4.0])
        values, lags = self.along(axis, x), (x - end) / width
        if self.function is None or not (values.all() and np.diff(np.r_[0, lags]).all()):
            return 0.0
        terms = np.column_stack([np.log(lags), lags / _POWER_LAG, np.ones(3)])
        power = float(np.linalg.solve(terms, np.log(values / values[0]))[0])
        if power <= -1 + _WHOLE:
            raise ValueError(
                f"weight grows like distance**{power:.3g} at x[{axis}] = {end:g}, so it has no "
                "integral; a power above -1 is needed."
            )
        return 0.0 if abs(power - round(power)) < _WHOLE or power > _HIGH_POWER else power

    def space(self, axes: Axes) -> BoxSpace:
        """Return the space on `axes`, with this weight as arrays."""
        if self.function is None:
            return BoxSpace(self.box, axes, Mass())
        rows, error = [], 0.0
        for i, axis in enumerate(axes):
            measures = [self._line(i, panel) for panel in axis.panels]
            rows.append(tuple((s, masses) for s, masses, _ in measures))
            error += sum(m[2] for m in measures) / (sum(m[1].sum() for m in measures) or 1.0)
        mass = Mass(tuple(rows), error=error)
        return BoxSpace(self.box, axes, mass) if self.product else self._with_rest(axes, mass)

    def _line(self, axis: int, panel: GradedPanel) -> tuple[Array, Array, float]:
        """Return s, the masses and the error of a fine rule for one factor on one panel."""

        def masses(points: PanelRule) -> Array:
            factor = self.factor(axis, points.safe) if self.product else _powers(panel, points.safe)
            result: Array = points.weights * factor
            return result

        count = _LINE_POINTS * (2 + panel.order // _LINE_POINTS)
        while True:
            coarse, fine = whole(panel, count, FINE_MARGIN), whole(panel, 3 * count // 2, MARGIN)
            kept = masses(fine)
            change = kept @ panel.basis(fine.s) - masses(coarse) @ panel.basis(coarse.s)
            error, count = 2 * float(abs(change).sum()), 2 * count
            if error <= _LINE_SETTLED * kept.sum() or count > _MOST_LINE_POINTS:
                return fine.s, kept, error

    def _with_rest(self, axes: Axes, mass: Mass) -> BoxSpace:
        """Return the space with the rest of the weight on a grid that resolves it."""
        order, previous = 3, None
        while True:
            own = _uniform(axes, order)
            # Ungraded nodes stay clear of the faces, where the powers lose their digits.
            powers = [
                np.concatenate([_powers(p, x) for p, x in zip(a.panels, _by_panel(a), strict=True)])
                for a in own
            ]
            rest = self(grid([a.nodes for a in own])) / outer(powers)
            order = math.ceil(1.5 * order)
            last = order > _MOST_ORDER or size(_uniform(axes, order)) > _MOST_POINTS
            if previous is not None:
                tables = [a.basis(b.nodes) for a, b in zip(previous[0], own, strict=True)]
                change = abs(transform(tables, previous[1][:, None])[:, 0] - rest)
                settled = change.max() <= _SETTLED * abs(rest).max() and self._fits(own, rest)
                if settled or last:
                    break
            previous = own, rest
        space = BoxSpace(self.box, axes, replace(mass, axes=own, rest=rest))
        error = 0.0
        if not settled:
            rough = BoxSpace(self.box, axes, replace(mass, axes=previous[0], rest=previous[1]))
            error = 2 * abs(space.weights - rough.weights).sum() / (abs(space.weights).sum() or 1)
        space.mass = replace(space.mass, error=mass.error + error + EPS)
        return space

    def _fits(self, axes: Axes, rest: Array) -> bool:
        """Return whether a grid that looks settled agrees with the weight between its nodes."""
        x = scatter(self.box, _SAMPLES)
        values = self(x)
        for axis, column in zip(axes, x.T, strict=True):
            owner = axis.owner(column)
            for j, panel in enumerate(axis.panels):
                values[owner == j] /= _powers(panel, column[owner == j])
        fitted = BoxSpace(self.box, axes, Mass()).evaluate(rest[:, None], x)[:, 0]
        return bool(abs(fitted - values).max() <= 100 * _SETTLED * abs(rest).max())


def _uniform(axes: Axes, order: int) -> Axes:
    return tuple(Axis(tuple(replace(p, order=order, grade=1) for p in a.panels)) for a in axes)


def _by_panel(axis: Axis) -> list[Array]:
    return np.split(axis.nodes, len(axis.panels))


def _powers(panel: GradedPanel, x: Array) -> Array:
    low, high = panel.powers
    powers: Array = ((x - panel.lower) / panel.width) ** low * (
        (panel.upper - x) / panel.width
    ) ** high
    return powers
