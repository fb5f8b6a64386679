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
# Values are scaled by this, so that sums of them are finite.
_SCALE = 2.0**-100
# The step that overflows has no residual. It is halved until it could grow by no more than about
# the exponential of this.
_MOST_GROWTH = 10.0


def excess_before_overflow(
    T: DiscreteOperator, matrix: Marching, values: Array, z: Array, g: Array
) -> Excess:
    """Return where to refine for (n, m) `values` that overflow; `g` is at the check points."""
    steps = matrix.steps[:, None]
    first = np.where(np.isfinite(values), len(matrix.blocks), steps).min(axis=0)
    late = steps >= first
    f, g = _SCALE * np.where(late, 0, values), _SCALE * g
    zf = z * T.grid.interpolate(f)
    modulus = abs(T.at_checks(f) - zf - g) + EPS * abs(zf)
    on_entry = abs(z) * T.grid.interpolate(matrix.largest_before(abs(f))) + abs(g).max(axis=0)
    gain = (T.grid.interpolate(1.0 * late) < 1 / 2) / (_RESOLVED * on_entry)
    too_long = (steps == first) & (matrix.block_norms[:, None] > _MOST_GROWTH * abs(z))
    halved = 2 * (T.grid.interpolate(1.0 * too_long) > 1 / 2)
    nothing = np.zeros_like(modulus)
    excess = np.where(gain > 0, gain * modulus, halved)
    return Residual(excess, nothing, nothing).excess(f, nothing + 1)


def place_of_overflow(T: DiscreteOperator, matrix: Marching, values: Array) -> str:
    """Return words for where the n `values` of one solution first cease to be finite."""
    steps = matrix.steps
    on_step = steps == steps[~np.isfinite(values)].min()
    checks = np.flatnonzero(T.grid.interpolate(1.0 * on_step[:, None]) > 1 / 2)
    place = T.grid.place(int(checks[len(checks) // 2])) if len(checks) else ""
    return place or f"at about node {on_step.argmax()}"
