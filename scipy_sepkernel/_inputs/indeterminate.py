"""The limit of a callback at isolated arguments where it is 0/0, as sin(x) / x and u log u are.

All arguments are moved at once, to either side. NaN that comes of leaving the callback's domain
stays, since one side then lies outside too.

Shapes: N points, m values at each.
"""

import numpy as np

from .._typing import Array, Function
from .pointwise import Arguments

# Relative steps. The short one suits thin layers; a cubic through the long ones has less noise.
_SHORT, _LONG = 2.0**-30, 2.0**-13
# The two sides of a limit agree to the first share, and the two long steps to the second.
_CONTINUOUS, _SMOOTH = 1e-3, 1e-6
# Values of 0 are approached from above by these steps, and a limit under the third is 0.
_TINY_STEPS, _VANISHING = (1e-150, 1e-100), 1e-30
# More NaN than this, at arguments none of which is 0, lie in a region.
_MOST_ISOLATED = 64


def with_limits(function: Function, arguments: Arguments, values: Array) -> Array:
    """Return the (N, m) `values` of `function`, with the limits in place of isolated NaN."""
    holes = np.isnan(values).any(axis=1)
    states = np.vstack(arguments.values)
    holes &= np.isfinite(states).all(axis=0)
    if holes.sum() > _MOST_ISOLATED:
        holes &= (states == 0).any(axis=0)
    if not len(rows := np.flatnonzero(holes)):
        return values
    points, own = [x[rows] for x in arguments.points], [u[..., rows] for u in arguments.values]

    def at(step: float) -> Array:
        # Unequal factors take the arguments off a line such as x = u. Points stay among the others.
        moved = [
            (x + step * 0.7**i * np.ptp(whole, axis=0)).clip(whole.min(axis=0), whole.max(axis=0))
            for i, (x, whole) in enumerate(zip(points, arguments.points, strict=True))
        ]
        state = [u + step * 0.3 * 0.6**i * _unit(u) for i, u in enumerate(own)]
        return np.asarray(function(Arguments(moved, state, arguments.constants)))

    above, below = at(_SHORT), at(-_SHORT)
    limits = np.full(above.shape, np.nan)
    if np.isfinite(above + below).any():
        near, far = ((at(s) + at(-s)) / 2 for s in (_LONG, 2 * _LONG))
        size = abs(above) + abs(below)
        limits = np.where(abs(above - below) <= _CONTINUOUS * size, (above + below) / 2, np.nan)
        is_smooth = abs(near - far) <= _SMOOTH * (abs(near) + abs(at(_LONG) - near) * 1e-3)
        limits = np.where(is_smooth, (4 * near - far) / 3, limits)
    if np.isnan(limits).any() and not states[:, rows].all():
        closer, close = (
            function(Arguments(points, [np.where(u == 0, s, u) for u in own], arguments.constants))
            for s in _TINY_STEPS
        )
        settled = abs(closer - close) <= _SMOOTH * abs(closer) + _VANISHING
        limits = np.where(np.isnan(limits) & settled, closer * (abs(closer) > _VANISHING), limits)
    if values.dtype.kind != "c":
        limits = np.where(limits.imag == 0, limits.real, np.nan)
    values = values.copy()
    values[rows] = np.where(np.isnan(values[rows]), limits, values[rows])
    return values


def _unit(u: Array) -> Array:
    """Return the size to which a step in `u` is relative. Each component has its own factor."""
    factors = 1 + np.sin(np.arange(len(u)))[:, None] / 2 if u.ndim > 1 else 1.0
    return np.asarray(np.where(u == 0, 1.0, abs(u)) * factors)
