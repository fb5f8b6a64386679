"""Seeded random arrays, real or complex."""

import numpy as np
import pytest

every_dtype = pytest.mark.parametrize("dtype", [float, complex])


def random(shape, dtype=float, seed=0):
    """Return normal entries. Arrays of different shapes or seeds are independent."""
    real, imaginary = np.random.default_rng([seed, *shape]).standard_normal((2, *shape))
    return real + 1j * imaginary if dtype is complex else real
