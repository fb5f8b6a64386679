"""An SVD that is fast on a large matrix, and does not fail."""

from contextlib import suppress

import numpy as np
from scipy import linalg

from .._typing import Array

# Beyond this order, divide and conquer is several times faster than QR iteration.
_LARGE_ORDER = 100


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, the singular values and Vᴴ; by QR iteration if divide and conquer fails."""
    if not matrix.size:  # SciPy 1.13 refuses an empty matrix
        u, sigma, vh = np.linalg.svd(matrix, full_matrices=False)
        return u, sigma, vh
    if min(matrix.shape) > _LARGE_ORDER:
        with suppress(np.linalg.LinAlgError):
            u, sigma, vh = linalg.svd(matrix, full_matrices=False)
            return u, sigma, vh
    u, sigma, vh = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, sigma, vh
