"""The least-squares problem of a trial space, factorised once for all that is asked of it.

The columns are scaled to norm 1, since a narrow panel acts only faintly, and those of low degree
come first. One QR factorisation then serves the whole space, its part of low degree, and either
with some coefficients held at 0.

Shapes: r rows, N columns, m right-hand sides.
"""

import numpy as np
from scipy import linalg

from ..._linalg.tall import column_norms
from ..._typing import EPS, Array

# A singular value under this share of the largest is 0, if the next is this many times larger.
# The gap tells a null function from the steady decay that grading causes.
_NULL, _GAP = 3e-13, 1e5
# No more null functions than this are looked for.
_MOST_NULL = 6


class LeastSquares:
    """Minimises ‖weights (A c - b)‖; the first `low` columns of A are those of low degree."""

    def __init__(self, A: Array, weights: Array, low: int) -> None:
        self._weights, self._low = weights[:, None], low
        scaled = A * self._weights
        norms = column_norms(scaled, np.ones(len(A)))
        self._norms = np.where(norms > 0, norms, 1)[:, None]
        self._Q, self._R = linalg.qr(scaled / self._norms.T, mode="economic", check_finite=False)
        diagonal = np.einsum("ii->i", self._R)
        diagonal[abs(diagonal) < EPS**2] = EPS**2

    def solve(self, b: Array, zeros: Array | None = None, *, low: bool = False) -> Array:
        """Return the (N, m) coefficients for (r, m) right-hand sides.

        Those that the (N, m) mask `zeros` marks are held at exactly 0. They must be of low degree.
        """
        size = self._low if low else len(self._R)
        R, y = self._R[:size, :size], (self._Q[:, :size].T @ (self._weights * b).conj()).conj()
        if zeros is not None and zeros.any():
            marked = np.flatnonzero(zeros.any(axis=1))
            units = 1.0 * (np.arange(size)[:, None] == marked)
            normals = linalg.solve_triangular(R, units, trans="C", check_finite=False)
            for pattern in np.unique(zeros[marked], axis=1).T:
                which = (pattern == zeros[marked].T).all(axis=1)
                Z = np.linalg.qr(normals[:, pattern])[0]
                y[:, which] -= Z @ (Z.conj().T @ y[:, which])
        c = np.zeros((len(self._R), b.shape[1]), y.dtype)
        c[:size] = linalg.solve_triangular(R, y, check_finite=False)
        return np.asarray(c / self._norms if zeros is None else np.where(zeros, 0, c / self._norms))

    def null_space(self) -> Array:
        """Return the (N, k) coefficients that A annihilates, by a step of inverse iteration."""
        R = self._R
        start = np.random.default_rng(0).standard_normal((len(R), min(_MOST_NULL + 1, len(R))))
        images = linalg.solve_triangular(R, start, trans="C", check_finite=False)
        if not abs(images).max() * _NULL > 1 / len(R):
            return start[:, :0]
        left = np.linalg.qr(np.nan_to_num(images))[0]
        right = np.nan_to_num(linalg.solve_triangular(R, left, check_finite=False))
        vectors, inverses, _ = np.linalg.svd(right, full_matrices=False)
        gaps = (inverses[:-1] * _NULL > 1) & (inverses[:-1] > _GAP * inverses[1:])
        return np.asarray(vectors[:, : np.flatnonzero(gaps).max(initial=-1) + 1] / self._norms)
