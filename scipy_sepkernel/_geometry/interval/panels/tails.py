"""Carry a function on beyond the last panel of an infinite range.

A tail starts at the distance r from the frame's center, and its one node lies at 2 r. With the
value at r from the panel beside it, that fixes a power:

    f(x) ≈ f(r) (x / r)**-rate,    rate = log2 |f(r) / f(2 r)|.

Its integral beyond r is f(r) r / (rate - 1). Values of a result, and integrals within a task, use
this model; the operators hold a tail constant instead.

Shapes: n nodes, P panels, m functions.
"""

from typing import NamedTuple

import numpy as np

from ...._typing import Array
from .mesh import CompositeRule, PanelMesh

# A part of an integral that is under this share of its mass may be wrong without a word.
_NEGLIGIBLE_MASS = 1e-8
# An integral converges for rates above 1; this leaves a margin for the error of the rate.
_INTEGRABLE_RATE = 1.01
# A lower rate than this is taken for a function that has come to a limit.
_LEAST_RATE = 0.1
# A tail under this share of the function's peak is rounding, unless its rate is steady. It is
# given one that is fast enough to keep that rounding out of sight.
ROUNDED_TAIL, FAST_RATE = 1e-13, 8.0
# A rate is steady if it changes by less than this share from one doubling to the next.
STEADY = 0.1
_TINY = np.finfo(float).tiny


class _Decay(NamedTuple):
    """The power that m functions follow along one tail."""

    start: float
    """The offset r from the frame's center; it is negative for the left tail."""
    values: Array
    """The functions at r: shape (m,)."""
    rate: Array
    """Shape (m,); it is negative for a function that grows."""


def _decay(mesh: PanelMesh, coefficients: Array, tail: int) -> _Decay:
    """Return the decay on the panel with the index `tail`, from `coefficients`, (P, order, m)."""
    beside, s = (coefficients[1], -1.0) if tail == 0 else (coefficients[tail - 1], 1.0)
    values = s ** np.arange(len(beside)) @ beside  # T_k(±1) = (±1)**k
    rate = np.log2(abs(values) + _TINY) - np.log2(abs(coefficients[tail, 0]) + _TINY)
    _, start = mesh.panels[tail].inner_endpoint
    return _Decay(start, values, rate)


def continue_decay(
    mesh: PanelMesh, values: Array, coefficients: Array, x: Array, at_x: Array
) -> None:
    """Turn the tails' constants in `at_x`, (N, m), into decaying powers, in place.

    The functions have these (n, m) `values` and their `coefficients`. Nothing changes at those of
    the N floats `x` that lie before a tail, nor for a function that does not decay.
    """
    for tail in mesh.tails:
        peaks = abs(values).max(axis=0)
        start, at_start, rate = _decay(mesh, coefficients, tail)
        halfway = mesh.evaluate(coefficients, np.array([mesh.frame.center + start / 2]))[0]
        earlier = np.log2(abs(halfway) + _TINY) - np.log2(abs(at_start) + _TINY)
        steady = abs(earlier - rate) < STEADY * rate
        rounded = (abs(coefficients[tail, 0]) < ROUNDED_TAIL * peaks) & ~steady
        rate = np.where(rounded, FAST_RATE, np.where(rate > _LEAST_RATE, rate, 0.0))
        beyond = mesh.locate(x) == tail
        ratio = (x[beyond, None] - mesh.frame.center) / (2 * start)
        at_x[beyond] *= np.maximum(ratio, np.where(rounded, 1.0, 0.5)) ** -rate


def total(mesh: PanelMesh, rule: CompositeRule, integrand: Array) -> Array:
    """Return the m integrals over the whole domain; NaN for one that diverges.

    `integrand`, (points, m), holds values at the points of `rule`.
    """
    sums: Array = np.where(np.isin(rule.panel, mesh.tails), 0, rule.dx) @ integrand
    for tail in mesh.tails:
        start, values, rate = _decay(mesh, mesh.coefficients(integrand, rule), tail)
        mass, converges = values * abs(start), rate > _INTEGRABLE_RATE
        matters = abs(mass) > _NEGLIGIBLE_MASS * (rule.dx @ abs(integrand))
        sums = sums + mass / np.where(converges, rate - 1, 1)
        sums = np.where(matters & ~converges, np.nan, sums)
    return sums
