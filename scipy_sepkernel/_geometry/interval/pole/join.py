"""The numerator across the join of a closed curve, where x is near one end and y near the other.

There the user's formula forms a short lag from a long one, and leaves noise of the size eps / lag.
But the join is no special place on the curve. So N is taken at the same lag at several places on
either side of it, and interpolated along the diagonal. That holds even if N is not smooth in the
lag, as with a logarithm beside the pole.
"""

from dataclasses import dataclass

import numpy as np

from ...._typing import EPS, Array, Function
from .numerator import Numerator

# Lags under this share of the length are replaced. The places lie at twice that apart.
_REACH = 2.0**-11
_PLACES = np.array([-5.0, -4, -3, -2, -1, 1, 2, 3, 4, 5])
# Lagrange's weights for the value at 0.
_WEIGHTS = np.array([1.0, -10, 45, -120, 210, 210, -120, 45, -10, 1]) / 252


@dataclass(frozen=True)
class AcrossJoin:
    """N on a closed curve, as a function of floats that broadcast."""

    numerator: Numerator

    def __call__(self, x: Array, y: Array) -> Array:
        values, frame = self.numerator(x, y), self.numerator.frame
        if (across := np.asarray(abs(y - x) > (1 - _REACH) * frame.length)).any():
            x, y = (np.broadcast_to(t, across.shape)[across][:, None] for t in (x, y))
            x, y = (t - np.where(t > y / 2 + x / 2, frame.high, frame.low) for t in (x, y))
            shifts = 2 * _REACH * frame.length * _PLACES
            ends = np.where(shifts > 0, frame.low, frame.high)
            values[across] = -self.numerator(ends + (shifts + x), ends + (shifts + y)) @ _WEIGHTS
        return values


def with_join(numerator: Numerator) -> Function:
    """Return `AcrossJoin` if that agrees with the formula to within its noise, and else N."""
    frame = numerator.frame
    if not numerator.closed or numerator.step:
        return numerator
    shares = _REACH * 0.6 * 4.0 ** -np.arange(5)
    low, high = frame.low + shares * frame.length, frame.high - shares * frame.length / 2
    x, y, joined = np.append(low, high), np.append(high, low), AcrossJoin(numerator)
    noise = 8 * EPS * max(abs(frame.low), abs(frame.high), frame.length) / frame.length
    raw = numerator(x, y)
    agrees = abs(joined(x, y) - raw) <= noise / np.tile(shares, 2) * abs(raw)
    return joined if agrees.all() else numerator
