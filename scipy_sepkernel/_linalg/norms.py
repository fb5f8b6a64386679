"""The size of a matrix, found without a decomposition and without overflow."""

import numpy as np

from .._typing import Array

# Steps of the power method for a norm. It only scales tolerances, so a digit of it is enough.
_POWER_STEPS = 6


def spectral_norm(small: Array) -> float:
    """Return a lower estimate of the 2-norm of a matrix A, by the power method on Aᴴ A."""
    largest_entry = abs(small).max(initial=0)
    if not largest_entry:
        return 0.0
    scaled = small / largest_entry  # Aᴴ A must not overflow.
    # The start is the largest row, which cannot lie in the null space.
    vector = scaled[abs(scaled).sum(axis=1).argmax()].conj()
    for _ in range(_POWER_STEPS):
        vector = scaled.conj().T @ (scaled @ (vector / np.linalg.norm(vector)))
    return float(largest_entry * np.sqrt(np.linalg.norm(vector)))


def binary_unit(size: float) -> float:
    """Return a power of two near `size`, by which division is exact."""
    return float(2.0 ** max(int(np.frexp(size)[1]) - 1, np.finfo(float).minexp))
