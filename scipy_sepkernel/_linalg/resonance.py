"""Solve (M - z) x = b when z is an eigenvalue of M: the Fredholm alternative.

M acts on values at nodes. With D the diagonal matrix of `roots`, the square roots of the
quadrature weights, D M D⁻¹ = Z H Zᴴ acts on vectors whose Euclidean norm is the L2 norm. Z has
orthonormal columns, and H is small if M has low rank. Outside the span of Z, M - z is just -z, so
the negligible singular values of H - z tell everything. Their right vectors V span the null space,
and their left vectors U the part of b that no solution can match.

A full SVD costs some hundred LU factorisations, so for a large H the two come from inverse
iteration. Either way H - z + s U Vᴴ is regular, for any s of the size of H, and on the range of
H - z its inverse gives the solution of least norm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._typing import Array
from .cost import SCHUR, Charge, cost_of
from .lu import ShiftedLU
from .matrices import Matrix

# z must be this many times the noise, or it is lost among the eigenvalues that gather at 0.
_CLEAR_OF_ZERO = 1e3
# The largest condition number allowed for: noise may move the mean of a cluster of eigenvalues by
# this many times its own size.
_CLUSTER_CONDITION = 1e3
# Up to this order a full SVD takes milliseconds.
_SMALL_ORDER = 128
# Inverse iteration starts with this many vectors, and takes four times more while all are null.
_FIRST_BLOCK = 8
# Each step gains the square of the gap between the negligible singular values and the block's last.
_STEPS = 3
# All the steps cost this many n² for each vector, where an LU factorisation costs n³.
_VECTOR_COST = 30
# The cost of an SVD by QR iteration, which is slower than the usual method but always converges.
_QR_SVD = 5 * SCHUR


@dataclass(frozen=True)
class Resonance:
    """The singular vectors U and V of H - z, (r, nullity), whose singular values count as 0.

    `roots` has the shape (n,), and `basis` is Z, (n, r), or None for the identity.
    """

    z: complex
    roots: Array
    basis: Array | None
    left: Array
    right: Array
    deflated: ShiftedLU
    """The factors of H - z + s U Vᴴ."""

    @property
    def nullity(self) -> int:
        return int(self.right.shape[1])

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
        return self._up(self.right)

    def obstruction(self, b: Array) -> Array:
        """Return the part of `b`, (n, m), that is orthogonal to the range of M - z."""
        return self._up(self.left @ (self.left.conj().T @ self._down(b)))

    def solve(self, b: Array) -> Array:
        """Return the least-squares solution of least norm for each column of `b`, (n, m)."""
        small = self._down(b)
        x = self.deflated.solve(small - self.left @ (self.left.conj().T @ small))
        if self.basis is None:
            return self._up(x)
        # The part of b outside the span of Z, which is b - _up(small), is divided by -z.
        return self._up(x + small / self.z) - b / self.z


def find_resonance(
    matrix: Matrix, roots: Array, z: complex, noise: float, charge: Charge
) -> Resonance | None:
    """Return the resonance at `z`, if it is an eigenvalue to within the relative `noise`.

    None means that it is not, or that the matrix is too large to decompose. `charge` is told the
    cost of each step beforehand, with n³ for an LU factorisation of order n, and may raise.
    """
    dense = matrix.compressed(roots)
    if dense is None or not len(dense.small):
        return None
    basis, small = dense
    size = max(_shifted_norm(small, z), abs(z))
    noise *= size
    if not abs(z) >= _CLEAR_OF_ZERO * noise:
        return None
    left, right = _null_vectors(small, z, noise, charge)
    if not right.shape[1]:
        return None
    # An operator far from normal is nearly singular at points that are no eigenvalues. There, as
    # at the head of a Jordan chain, the left and the right vectors are nearly orthogonal.
    if linalg.svdvals(left.conj().T @ right)[0] < 1 / _CLUSTER_CONDITION:
        charge(cost_of(SCHUR, small))
        if _distance_to_cluster(linalg.eigvals(small), z) > _CLUSTER_CONDITION * noise:
            return None
    deflated = ShiftedLU(small + (size * left) @ right.conj().T, z)
    return Resonance(z, roots, basis, left, right, deflated)


def _start(order: int, count: int) -> Array:
    """Return `count` fixed columns that are like noise."""
    return np.random.default_rng(0).standard_normal((order, count))


def _shifted_norm(small: Array, z: complex) -> float:
    """Return about the largest singular value of `small` - z, by the power method."""
    x, size = _start(len(small), 1), 0.0
    for _ in range(_STEPS):
        x = x / (linalg.norm(x[:, 0], check_finite=False) or 1.0)
        x = small @ x - z * x
        size = float(linalg.norm(x[:, 0], check_finite=False))
        x = (x / (size or 1.0)).conj()
        x = (small.T @ x - z * x).conj()
    return size


def _null_vectors(small: Array, z: complex, noise: float, charge: Charge) -> tuple[Array, Array]:
    """Return the left and right singular vectors of `small` - z for the values up to `noise`."""
    order, count = len(small), _FIRST_BLOCK
    if order > _SMALL_ORDER:
        charge(float(order) ** 3)
        lu = ShiftedLU(small, z)
        while count < order / 4:
            right = _start(order, count)
            for _ in range(_STEPS):
                left = np.linalg.qr(lu.solve(noise * right, adjoint=True))[0]
                right, triangle = np.linalg.qr(lu.solve(noise * left))
            if not np.isfinite(triangle).all():  # only a matrix far from normal overflows
                return left[:, :0], right[:, :0]
            # The triangle is the inverse of H - z between the two subspaces, times the noise.
            v, inverses, uh = linalg.svd(triangle, lapack_driver="gesvd")
            null = inverses >= 1
            if not null.all():
                return left @ uh[null].conj().T, right @ v[:, null]
            count *= 4
            charge(_VECTOR_COST * float(order) ** 2 * count)
        charge(cost_of(_QR_SVD, small))
    u, sigma, vh = linalg.svd(small - z * np.eye(order), lapack_driver="gesvd")
    return u[:, sigma <= noise], vh[sigma <= noise].conj().T


def _distance_to_cluster(values: Array, z: complex) -> float:
    """Return the least distance from z to the mean of its j nearest `values`, over all j.

    Noise scatters the eigenvalues of a Jordan block widely, but hardly moves their mean.
    """
    gaps = values - z
    gaps = gaps[np.argsort(abs(gaps))]
    return float((abs(gaps.cumsum()) / np.arange(1, len(gaps) + 1)).min())
