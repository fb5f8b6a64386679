"""The space of functions on a box."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._inputs.domains import Box
from ..._linalg.recurrence import gauss_rule_of
from ..._status import AccuracyWarning
from ..._typing import EPS, Array, Function
from ..space import Space
from .axis import Axes, GradedPanel, grid, outer, transform
from .rules import whole
from .sampling import finite

# Entries of the table that one step of an evaluation may fill.
_CHUNK = 2**20
# An integral against a user's function may use this many points.
_MOST_POINTS = 2**21
# It stops once two rules agree to the first of these, and warns if they miss the second.
_SETTLED, _ACCEPTABLE = 1e-13, 1e-6


@dataclass(frozen=True)
class Mass:
    """A weight as arrays: a product of measures on the axes, times a piecewise polynomial."""

    lines: tuple[tuple[tuple[Array, Array], ...], ...] | None = None
    """For each axis and panel, many values of s and their positive masses. None is dx."""
    axes: Axes | None = None
    rest: Array | None = None
    """The factor that is no product, at the nodes of `axes`."""
    error: float = 0.0
    """The relative error of an integral."""


@dataclass(frozen=True)
class TensorRule:
    """A rule with the weight in it, and the tables that take a space's values to its points."""

    coordinates: list[Array]
    tables: list[Array]
    weights: Array

    def moments(self, values: Array) -> Array:
        """Return the integrals of each basis function times the columns of `values`."""
        return transform([table.T for table in self.tables], self.weights[:, None] * values)


class BoxSpace(Space):
    """The tensor product of the bases on `axes`."""

    domain: Box

    def __init__(self, domain: Box, axes: Axes, mass: Mass) -> None:
        self.domain, self.axes, self.mass = domain, axes, mass
        self.nodes = grid([axis.nodes for axis in axes])
        self._exact = self.rule()
        self.weights = self._exact.moments(np.ones((len(self._exact.weights), 1)))[:, 0]

    @cached_property
    def roots(self) -> Array:
        """The norms of the basis functions; unlike `weights`, they cannot cancel to zero."""
        rule = self._exact
        squares = transform([table.T**2 for table in rule.tables], abs(rule.weights)[:, None])
        roots = np.sqrt(squares[:, 0])
        floored: Array = np.maximum(roots, EPS * roots.max() or 1.0)
        return floored

    def rule(self, growth: float = 0.0) -> TensorRule:
        """Return a rule that is exact for products, with a share `growth` more points."""
        mass, coordinates, tables, masses = self.mass, [], [], []
        for i, axis in enumerate(self.axes):
            parts = []
            for j, panel in enumerate(axis.panels):
                count = panel.order + math.ceil(growth * (panel.order + 4))
                count += mass.axes[i].panels[j].order // 2 if mass.axes else 0
                parts.append(_line(panel, count, mass.lines[i][j] if mass.lines else None))
            pairs = list(zip(axis.panels, parts, strict=True))
            coordinates.append(np.concatenate([p.position(s) for p, (s, _) in pairs]))
            tables.append(linalg.block_diag(*(p.basis(s) for p, (s, _) in pairs)))
            masses.append(np.concatenate([w for _, w in parts]))
        weights = outer(masses)
        if mass.axes is not None and mass.rest is not None:
            to_rule = [axis.basis(x) for axis, x in zip(mass.axes, coordinates, strict=True)]
            rest = transform(to_rule, mass.rest[:, None])[:, 0]
            # Interpolation must not make a positive weight change sign.
            weights = weights * (abs(rest) if (mass.rest == abs(mass.rest)).all() else rest)
        return TensorRule(coordinates, tables, weights)

    def quadrature(self, values: Array) -> tuple[Array, Array]:
        if self.mass.lines is None and all(p.grade == 1 for a in self.axes for p in a.panels):
            return values, self.weights  # the nodes are that rule already
        return transform(self._exact.tables, values), self._exact.weights

    def evaluate(self, values: Array, x: Array) -> Array:
        lower, upper = self.domain.lower, self.domain.upper
        slack = 16 * EPS * np.maximum(abs(lower), abs(upper))
        outside = ~((x >= lower - slack) & (x <= upper + slack)).all(axis=1)
        if outside.any():
            raise ValueError(
                f"x = {x[outside][0].tolist()} lies outside the domain {self.domain!r}; "
                "the function is known only inside it."
            )
        result = np.empty((len(x), values.shape[1]), np.result_type(values, float))
        if not result.size:
            return result
        first, *others = self.axes
        slabs = values.reshape(first.size, -1)
        step = max(1, _CHUNK // max(*slabs.shape))
        for start in range(0, len(x), step):
            points = x[start : start + step]
            partial = first.basis(points[:, 0]) @ slabs
            for axis, column in zip(others, points.T[1:], strict=True):
                partial = axis.basis(column)[:, None] @ partial.reshape(len(points), axis.size, -1)
            result[start : start + step] = partial.reshape(len(points), -1)
        return result

    def integral(self, values: Array, h: Function | None) -> Array:
        if h is None:
            totals: Array = self.weights @ values
            return totals
        totals, errors, sizes = self.integrate(values, h)
        if (errors > _ACCEPTABLE * sizes).any():
            warnings.warn(
                f"The integral may be off by {errors.max():.1e}: h is too rough for a tensor "
                "rule. If it has kinks or jumps along the axes, compute the result with points=.",
                AccuracyWarning,
                stacklevel=3,
            )
        return totals

    def integrate(self, values: Array, h: Function) -> tuple[Array, Array, Array]:
        """Return the integrals of f h w, their errors, and about the integrals of |f h w|."""
        history: list[Array] = []
        # Two coarse rules could both miss a peak of h, so the first has thousands of points.
        growth = max(0.0, (2**12 / self.size) ** (1 / len(self.axes)) - 1) / 2
        while True:
            rule = self.rule(growth)
            moments = rule.moments(finite(h, self.domain, grid(rule.coordinates))[:, None])[:, 0]
            history.append(moments @ values)
            sizes = abs(moments) @ abs(values)
            if len(history) > 1:
                errors = 2 * abs(history[-1] - history[-2])
                counts = [len(x) for x in rule.coordinates]
                crowded = len(rule.weights) * 1.5 ** len(counts) > _MOST_POINTS or max(counts) > 600
                if crowded or (errors <= _SETTLED * sizes).all():
                    return history[-1], errors, sizes
            growth = 1.5 * growth + 1 / len(self.axes)


def _line(panel: GradedPanel, count: int, line: tuple[Array, Array] | None) -> tuple[Array, Array]:
    """Return s and the weights of a Gauss rule for one panel's measure."""
    if line is None:
        points = whole(panel, count + panel.grade - 1)
        return points.s, points.weights
    s, masses = line
    if not masses.sum():
        return s[:1], masses[:1]
    return gauss_rule_of(s, masses, count)
