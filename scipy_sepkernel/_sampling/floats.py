"""The spacing of floats, for the loops that need it at every point."""

import math

import numpy as np

from .._typing import EPS, Array

_EXPONENT_BITS = 0x7FF << 52
# On fewer numbers than this, the one call of `np.spacing` is quicker.
_MANY = 1024


def ulp(x: Array) -> Array:
    """Return ``np.spacing(abs(x))`` for finite doubles `x`, several times sooner if they are many.

    The exponent's bits alone are the power of 2 at or below |x|, and the spacing is eps times that.
    """
    if np.size(x) < _MANY:
        return np.asarray(np.spacing(abs(x)))
    powers = (np.asarray(x, float).view(np.int64) & _EXPONENT_BITS).view(float)
    return np.asarray(np.maximum(powers * EPS, math.ulp(0.0)))
