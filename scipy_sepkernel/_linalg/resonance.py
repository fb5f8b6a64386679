"""Solve (M - z) x = b when z is an eigenvalue of M: the Fredholm alternative.

M acts on values at nodes. With D the diagonal matrix of `roots`, the square roots of the
quadrature weights, D M D⁻¹ = Z H Zᴴ acts on vectors whose Euclidean norm is the L2 norm. Z has
orthonormal columns, and H is small if M has low rank. Outside the span of Z, M - z is just -z, so
the SVD of H - z tells everything: its negligible singular values give the null space, the part of
b that no solution can match, and the solution of least norm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._typing import Array
from .matrices import Matrix

# z must be this many times the noise, or it is lost among the eigenvalues that gather at 0.
_CLEAR_OF_ZERO = 1e3
# The largest condition number allowed for: noise may move the mean of a cluster of eigenvalues by
# this many times its own size.
_CLUSTER_CONDITION = 1e3


@dataclass(frozen=True)
class Resonance:
    """The SVD H - z = u diag(sigma) vh, whose last `nullity` singular values count as 0.

    `roots` has the shape (n,), and `basis` is Z, (n, r), or None for the identity.
    """

    z: complex
    roots: Array
    basis: Array | None
    u: Array
    sigma: Array
    vh: Array
    nullity: int

    def _down(self, columns: Array) -> Array:
        """Return Zᴴ D `columns`: from values at nodes, (n, m), to coordinates, (r, m)."""
        scaled: Array = self.roots[:, None] * columns
        return scaled if self.basis is None else self.basis.conj().T @ scaled

    def _up(self, small: Array) -> Array:
        """Return D⁻¹ Z `small`: from coordinates, (r, m), to values at nodes, (n, m)."""
        columns: Array = (small if self.basis is None else self.basis @ small) / self.roots[:, None]
        return columns

    @property
    def null(self) -> Array:
        """Columns, (n, nullity), that span the null space and are orthonormal in L2."""
        return self._up(self.vh[-self.nullity :].conj().T)

    def obstruction(self, b: Array) -> Array:
        """Return the part of `b`, (n, m), that is orthogonal to the range of M - z."""
        left = self.u[:, -self.nullity :]
        return self._up(left @ (left.conj().T @ self._down(b)))

    def solve(self, b: Array) -> Array:
        """Return the least-squares solution of least norm for each column of `b`, (n, m)."""
        small, rank = self._down(b), len(self.sigma) - self.nullity
        x = self.vh[:rank].conj().T @ (self.u[:, :rank].conj().T @ small / self.sigma[:rank, None])
        if self.basis is None:
            return self._up(x)
        # The part of b outside the span of Z, which is b - _up(small), is divided by -z.
        return self._up(x + small / self.z) - b / self.z


def find_resonance(matrix: Matrix, roots: Array, z: complex, noise: float) -> Resonance | None:
    """Return the resonance at `z`, if it is an eigenvalue to within the relative `noise`.

    None means that it is not, or that the matrix is too large to decompose.
    """
    dense = matrix.compressed(roots)
    if dense is None:
        return None
    basis, small = dense
    u, sigma, vh = linalg.svd(small - z * np.eye(len(small)), lapack_driver="gesvd")
    noise *= max(sigma[0], abs(z))
    nullity = int((sigma <= noise).sum())
    if not nullity or abs(z) < _CLEAR_OF_ZERO * noise:
        return None
    # An operator far from normal is nearly singular at points that are no eigenvalues.
    if _distance_to_cluster(linalg.eigvals(small), z) > _CLUSTER_CONDITION * noise:
        return None
    return Resonance(z, roots, basis, u, sigma, vh, nullity)


def _distance_to_cluster(values: Array, z: complex) -> float:
    """Return the least distance from z to the mean of its j nearest `values`, over all j.

    Noise scatters the eigenvalues of a Jordan block widely, but hardly moves their mean.
    """
    gaps = values - z
    gaps = gaps[np.argsort(abs(gaps))]
    return float((abs(gaps.cumsum()) / np.arange(1, len(gaps) + 1)).min())
