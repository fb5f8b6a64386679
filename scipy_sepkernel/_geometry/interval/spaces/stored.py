"""Stored functions where they are tiny, and beyond their mesh, with an estimate of the error.

A panel's series errs by a share of the largest value on it. That is too much for an integral
whose other factors bring up the smallest. So on a panel where a function keeps its sign and falls
by decades, its logarithm is interpolated instead, if that series converges as well.

Beyond the mesh, log |f| is continued as a straight line in log |x| (a power) or in x (an
exponential), whichever has the steadier slope over three outer nodes. The line with the earlier
slope gives the error.

Shapes: n points of a rule, P panels, N points asked for, m functions.
"""

from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ..panels.mesh import CompositeRule, PanelMesh, Points
from ..panels.tails import FAST_RATE, ROUNDED_TAIL

# The logarithm is tried on a panel over which a function varies by more than this factor.
_WIDE_RANGE = 1e3
# Its series is good enough if it converges to this, the rounding of a logarithm of some hundreds.
_LOG_ROUNDING = 1e-13
# A slope is steady if it changes by less than this share.
_STEADY = 0.1
# A function that moves by less than this share over the last doubling has come to its limit.
_LEVEL = 1e-3
# A tail whose phase turns by more than this follows neither line.
_TURN = 1e-6
_TINY, _LARGEST_LOG = np.finfo(float).tiny, 700.0


def truncation_errors(coefficients: Array, rule: CompositeRule) -> Array:
    """Return the (P, m) sizes of the first terms that the series on `rule` leave out.

    They are the last two `coefficients`, times the factor by which those fell from the two before.
    """
    counts = np.array([count for count, _ in rule.layouts])
    index = (counts[:, None] - np.arange(1, 5)).clip(0)
    sizes = abs(coefficients[np.arange(len(counts))[:, None], index])
    last, before = sizes[:, :2].max(axis=1), sizes[:, 2:].max(axis=1)
    return np.asarray(last * (last / np.maximum(before, last + _TINY)))


class _Line(NamedTuple):
    """The continuation of m functions along one tail."""

    offset: float
    """The outermost node before the tail, from the frame's center."""
    values: Array
    is_power: Array
    rates: Array
    """Shape (2, m): the slope of -log |f| from that node to the tail's, and the one before it."""
    relative_errors: Array
    """The relative error that the line has from its start."""


class Stored:
    """The functions with these (n, m) `values` on a `rule` of `mesh`.

    If they are `bounded`, they do not grow in the tails, and rounding there does not last.
    """

    def __init__(self, mesh: PanelMesh, values: Array, rule: CompositeRule, *, bounded: bool):
        self._mesh, self._series = mesh, mesh.coefficients(values, rule)
        sizes = abs(values)
        largest, errors = rule.largest(sizes), truncation_errors(self._series, rule)
        self._first = values[rule.starts]
        with np.errstate(all="ignore"):
            ratios = values / self._first[rule.panel]
            usable = (ratios.real > 0) & np.isfinite(ratios)
            self._logs = mesh.coefficients(np.log(np.where(usable, ratios, 1)), rule)
        log_errors = truncation_errors(self._logs, rule)
        self._by_log = (
            ~rule.largest(~usable)
            & (largest > -_WIDE_RANGE * rule.largest(-sizes))
            & (log_errors * largest <= np.maximum(errors, _LOG_ROUNDING * largest))
        )
        self._errors = np.where(self._by_log, log_errors, errors)
        self._lines = {tail: self._line(values, rule, tail, bounded) for tail in mesh.tails}

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the values at N flat `points`, and their errors: both of shape (N, m)."""
        mesh = self._mesh
        panel = mesh.locate_points(points)
        values, errors = mesh.series(self._series, panel, points), self._errors[panel]
        with np.errstate(all="ignore"):
            if (by_log := self._by_log[panel]).any():
                from_logs = self._first[panel] * np.exp(mesh.series(self._logs, panel, points))
                values = np.where(by_log, from_logs, values)
                errors = np.where(by_log, errors * abs(values), errors)
            for tail, line in self._lines.items():
                beyond = panel == tail
                offsets = abs(points.floats()[beyond, None] - mesh.frame.center)
                steps = np.where(
                    line.is_power, np.log(offsets / line.offset), offsets - line.offset
                )
                later, earlier = np.exp(np.minimum(-line.rates[:, None] * steps, _LARGEST_LOG))
                values[beyond] = line.values * later
                errors[beyond] = abs(line.values) * (
                    abs(later - earlier) + line.relative_errors * later
                )
        return values, errors

    def _line(self, values: Array, rule: CompositeRule, tail: int, bounded: bool) -> _Line:
        """Return the continuation on the panel with the index `tail`."""
        side, node = (-1 if tail == 0 else 1), int(rule.starts[tail])
        offsets = side * (rule.points.floats() - self._mesh.frame.center)
        last = node - side
        nodes = [int(abs(offsets - offsets[last] / 2).argmin()), last, node]
        r, three = offsets[nodes, None], values[nodes]
        falls = -np.diff(np.log(abs(three) + _TINY), axis=0)[::-1]
        with np.errstate(all="ignore"):
            powers, exponentials = (
                np.nan_to_num(falls / np.diff(t, axis=0)[::-1]) for t in (np.log(r), r)
            )
            drifts = [abs(rates[1] / rates[0] - 1) for rates in (powers, exponentials)]
        is_power = ~(drifts[1] < drifts[0])
        rates = np.where(is_power, powers, exponentials)
        start, relative_errors = three[1], 1.0 * (abs(np.angle(three[2] * three[1].conj())) > _TURN)
        if bounded:
            rounded = abs(three[2]) < ROUNDED_TAIL * abs(values).max(axis=0)
            noise = rounded & ~(np.fmin(*drifts) < _STEADY) & (powers.min(axis=0) < FAST_RATE)
            rates, is_power = np.where(noise, FAST_RATE, rates.clip(0)), is_power | noise
            step = abs(three[2] - three[1]) / (abs(three[2]) + _TINY)
            level = (step < _LEVEL) & ~rounded
            start, rates = np.where(level, three[2], start), np.where(level, 0.0, rates)
            relative_errors = np.where(level, step, relative_errors)
        return _Line(float(offsets[last]), start, is_power, rates, relative_errors)
