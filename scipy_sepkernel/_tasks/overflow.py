"""Volterra equations whose solutions pass the largest float, and where they do.

No grid makes such an answer right. But a panel that is too long for the growth holds only a part
of it, and so puts the place of the overflow too late. The steps before the overflow are therefore
refined until the residual on each is small beside the solution as it enters that step.

Shapes: n nodes, c check points, m equations.
"""

import numpy as np

from .._adapt.residual import Residual
from .._geometry.operator import DiscreteOperator, Excess
from .._linalg.marching import Marching
from .._typing import EPS, Array

# A residual of this share of the solution changes its logarithm, of about 700, by next to nothing.
_RESOLVED = 1e-2
# Sums of values up to this are still finite.
_LARGE = 1e280


def _from_first(matrix: Marching, marked: Array) -> Array:
    """Return which of the (n, m) nodes lie in or after the first step with one that is `marked`."""
    steps = matrix.steps[:, None]
    return np.asarray(steps >= np.where(marked, steps, len(matrix.blocks)).min(axis=0))


def excess_before_overflow(
    T: DiscreteOperator, matrix: Marching, values: Array, z: Array, g: Array
) -> Excess:
    """Return where to refine for (n, m) `values` that overflow; `g` is at the check points."""
    late = _from_first(matrix, ~(abs(values) < _LARGE))
    f = np.where(late, 0, values)
    zf = z * T.grid.interpolate(f)
    modulus = abs(T.at_checks(f) - zf - g) + EPS * abs(zf)
    on_entry = abs(z) * T.grid.interpolate(matrix.largest_before(abs(f))) + abs(g).max(axis=0)
    gain = (T.grid.interpolate(1.0 * late) < 1 / 2) / (_RESOLVED * on_entry)
    nothing = np.zeros_like(modulus)
    return Residual(modulus, nothing, nothing).excess(f, gain)


def place_of_overflow(T: DiscreteOperator, matrix: Marching, values: Array) -> str:
    """Return words for where the n `values` of one solution first cease to be finite."""
    steps = matrix.steps
    on_step = steps == steps[~np.isfinite(values)].min()
    checks = np.flatnonzero(T.grid.interpolate(1.0 * on_step[:, None]) > 1 / 2)
    return T.grid.place(int(checks[len(checks) // 8])) if len(checks) else ""
