"""One decomposition of M that solves (M - z) x = b for many z."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._typing import EPS, Array
from .tall import tall_product

# Eigenvectors are used while their condition number costs no more than this factor.
_WELL_CONDITIONED = 300.0
# Rows solved between two matrix products of a shifted back substitution.
_BLOCK = 16


def for_many_shifts(matrix: Array) -> "Diagonalized | Triangular":
    """Return the faster decomposition that is stable for `matrix`."""
    values, vectors = np.linalg.eig(matrix)
    try:
        diagonal = Diagonalized(matrix, values, vectors)
    except np.linalg.LinAlgError:
        return Triangular(matrix)
    return diagonal if diagonal.sizes.max() < _WELL_CONDITIONED else Triangular(matrix)


def _gaps(values: Array, z: Array) -> Array:
    gaps: Array = values[:, None] - z
    return gaps if gaps.all() else np.where(gaps == 0, EPS * abs(z), gaps)


class Diagonalized:
    """M = V diag(values) V⁻¹. For a real M, V stays real: a conjugate pair is two real columns."""

    def __init__(self, matrix: Array, values: Array, vectors: Array) -> None:
        self._pairs = np.flatnonzero((values.imag > 0) & (not np.iscomplexobj(matrix)))
        self._turn = values.imag[self._pairs, None]
        if not np.iscomplexobj(matrix):
            values, vectors = values.real, np.where(values.imag < 0, -vectors.imag, vectors.real)
        self._values, self._vectors, self._inverse = values, vectors, np.linalg.inv(vectors)
        self.sizes: Array = abs(vectors).max(axis=0) * abs(self._inverse).sum(axis=1)
        """The maximum norm of each eigenvalue's projector."""

    def resolvent(self, z: Array) -> Callable[[Array], Array]:
        gaps, first, turn = _gaps(self._values, z), self._pairs, self._turn

        def solve(b: Array) -> Array:
            c = tall_product(self._inverse, b)
            x, gap, re, im = c / gaps, gaps[first], c[first], c[first + 1]
            size = gap**2 + turn**2
            x[first], x[first + 1] = (gap * re - turn * im) / size, (turn * re + gap * im) / size
            return tall_product(self._vectors, x)

        return solve

    def resolvent_norm(self, z: Array) -> Array:
        """Return 1/z plus the largest term of R + 1/z = Σ P[k] mu[k] / (z (mu[k] - z))."""
        gaps = abs(_gaps(self._values, z))
        values, turn = abs(self._values), self._turn
        for rows, sign in ((self._pairs, 1), (self._pairs + 1, -1)):
            gaps[rows] = abs(self._values[rows, None] + sign * 1j * turn - z)
            values[rows] += turn[:, 0]
        return np.asarray((1 + ((self.sizes * values)[:, None] / gaps).max(axis=0)) / abs(z))


class Triangular:
    """M = Z U Zᴴ, the Schur form: stable however far M is from normal."""

    def __init__(self, matrix: Array) -> None:
        upper, basis = linalg.schur(matrix, check_finite=False)
        if upper.diagonal(-1).any():
            upper, basis = linalg.rsf2csf(upper, basis, check_finite=False)
        self._upper, self._basis, self._dtype = np.ascontiguousarray(upper), basis, matrix.dtype

    def resolvent(self, z: Array) -> Callable[[Array], Array]:
        upper, gaps = self._upper, _gaps(self._upper.diagonal(), z)

        def solve(b: Array) -> Array:
            x = tall_product(self._basis.conj().T, b).astype(np.result_type(gaps, b), copy=False)
            for stop in range(len(x), 0, -_BLOCK):
                start = max(stop - _BLOCK, 0)
                x[start:stop] -= upper[start:stop, stop:] @ x[stop:]
                for i in range(stop - 1, start - 1, -1):
                    x[i] = (x[i] - upper[i, i + 1 : stop] @ x[i + 1 : stop]) / gaps[i]
            x = tall_product(self._basis, x)
            return x if np.result_type(self._dtype, z, b).kind == "c" else x.real.copy()

        return solve

    def resolvent_norm(self, z: Array) -> None:
        return None
