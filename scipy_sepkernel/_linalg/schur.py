"""A Schur form, and the eigenvectors and invariant subspaces that follow from it.

M = U T Uᴴ, with U unitary and T upper triangular, is backward stable however far M is from
normal. All that the Jordan form needs is read from this one decomposition, so an eigenvalue keeps
one index throughout: its position on the diagonal of T.

For a real M, LAPACK gives a real T with a 2 × 2 block for each conjugate pair. That *native* form
is kept beside the triangular one, so that what ought to be real comes out exactly real.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._typing import EPS, Array

# An exactly defective eigenvalue has an infinite condition number; this keeps results finite.
_MAX_CONDITION = EPS**-2


@dataclass(frozen=True)
class Schur:
    """matrix = basis @ triangle @ basisᴴ, with one eigenvalue for each diagonal position.

    Attributes
    ----------
    triangle, basis : (n, n) arrays
        Upper triangular, and unitary.
    native_triangle, native_basis : (n, n) arrays
        The same in the matrix's own dtype, so with 2 × 2 blocks if that is real.
    values : (n,) array
        The eigenvalues. Those of a real matrix are exactly real, or exactly conjugate.
    conjugate_index : (n,) int array
        Where the conjugate of each value is, if the matrix is real; otherwise its own index.
    right, left : (n, n) arrays
        Unit eigenvectors of `triangle` as columns, and left ones as rows, with
        left[i] @ right[:, i] = 1.
    condition : (n,) array
        The norm of left[i]: to first order, noise moves values[i] by this times its own norm.
    hermitian : bool
        Whether the matrix is Hermitian to rounding. Then `triangle` is diagonal.
    """

    triangle: Array
    basis: Array
    native_triangle: Array
    native_basis: Array
    values: Array
    conjugate_index: Array
    right: Array
    left: Array
    condition: Array
    hermitian: bool

    @property
    def real(self) -> bool:
        """Whether the matrix is real."""
        return not np.iscomplexobj(self.native_triangle)


class InvariantSubspace(NamedTuple):
    """matrix @ right = right @ block, and right @ left is the spectral projector."""

    block: Array  # (p, p)
    right: Array  # (n, p), with orthonormal columns
    left: Array  # (p, n)


def schur_form(matrix: Array, rounding: float) -> Schur:
    """Decompose an (n, n) matrix of moderate norm; a skew part under `rounding` is dropped."""
    if np.linalg.norm(matrix - matrix.conj().T) <= rounding:
        return _hermitian_form(matrix)

    # Unlike `eig`, `schur` does not balance, so its backward error is small in the given basis.
    native_triangle, native_basis = scipy.linalg.schur(matrix, check_finite=False)
    triangle, basis = native_triangle, native_basis
    values, conjugate_index = triangle.diagonal().copy(), np.arange(len(matrix))
    pairs = np.flatnonzero(triangle.diagonal(-1))
    if len(pairs):
        triangle, basis, upper = _split_pairs(triangle, basis, pairs)
        values = values.astype(complex)
        values[pairs], values[pairs + 1] = upper, upper.conj()
        conjugate_index[pairs], conjugate_index[pairs + 1] = pairs + 1, pairs
    right, left, condition = _triangular_eigenvectors(triangle)
    return Schur(
        triangle=triangle,
        basis=basis,
        native_triangle=native_triangle,
        native_basis=native_basis,
        values=values,
        conjugate_index=conjugate_index,
        right=right,
        left=left,
        condition=condition,
        hermitian=False,
    )


def _hermitian_form(matrix: Array) -> Schur:
    """Return the Schur form of a Hermitian matrix, which is its eigendecomposition."""
    n = len(matrix)
    values, basis = np.linalg.eigh(matrix)
    values = values.astype(matrix.dtype)
    diagonal, identity = np.diag(values), np.eye(n)
    return Schur(
        triangle=diagonal,
        basis=basis,
        native_triangle=diagonal,
        native_basis=basis,
        values=values,
        conjugate_index=np.arange(n),
        right=identity,
        left=identity,
        condition=np.ones(n),
        hermitian=True,
    )


def _split_pairs(triangle: Array, basis: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """Make a real Schur form triangular; return its triangle, its basis and each pair's value.

    `pairs` holds the first row of each block. LAPACK leaves the blocks as [[a, b], [c, a]] with
    b c < 0. The value a + i √(-b c) has the eigenvector (sign(b) √|b|, i √|c|), so a rotation with
    that first column makes the block triangular. Unlike `rsf2csf`, this rotates all blocks at once.
    """
    first, second = pairs, pairs + 1
    b, c = triangle[first, second], triangle[second, first]
    root_b, root_c = np.sqrt(np.abs(b)), np.sqrt(np.abs(c))
    upper = triangle[first, first] + 1j * root_b * root_c
    length = np.hypot(root_b, root_c)
    cos, sin = np.sign(b) * root_b / length, 1j * root_c / length

    def rotate(array: Array) -> Array:
        """Multiply by the rotations from the right."""
        result = array.astype(complex)
        result[:, first] = array[:, first] * cos + array[:, second] * sin
        result[:, second] = array[:, first] * sin + array[:, second] * cos
        return result

    return np.triu(rotate(rotate(triangle).conj().T).conj().T), rotate(basis), upper


def _triangular_eigenvectors(triangle: Array) -> tuple[Array, Array, Array]:
    """Return the `right`, `left` and `condition` of `Schur`, in the order of the diagonal."""
    found, left, right = scipy.linalg.eig(triangle, left=True, check_finite=False)
    # LAPACK returns the diagonal entries, but promises no order; sorting both lists matches them.
    position = np.empty(len(triangle), dtype=int)
    position[np.argsort(triangle.diagonal(), kind="stable")] = np.argsort(found, kind="stable")
    left, right = left[:, position].conj().T, right[:, position]
    overlap = np.einsum("ij,ji->i", left, right)
    overlap[np.abs(overlap) < 1 / _MAX_CONDITION] = 1 / _MAX_CONDITION
    left /= overlap[:, None]
    return right, left, 1 / np.abs(overlap)


def eigenvectors(schur: Schur, chosen: Array) -> tuple[Array, Array]:
    """Return the matrix's unit eigenvectors for m indices, (n, m), and the dual rows, (m, n).

    The largest entry of each eigenvector is positive, so a real eigenvalue of a real matrix has
    real vectors; their imaginary parts are rounding, and are dropped.
    """
    right = schur.basis @ schur.right[:, chosen]
    left = schur.left[chosen] @ schur.basis.conj().T
    phase = leading_phase(right)
    right, left = right / phase, left * phase[:, None]
    if schur.real and np.iscomplexobj(right):
        real = schur.conjugate_index[chosen] == chosen
        right[:, real], left[real] = right[:, real].real, left[real].real
    return right, left


def leading_phase(columns: Array) -> Array:
    """Return the phase of the largest entry of each column: (n, m) to (m,)."""
    largest = columns[np.argmax(np.abs(columns), axis=0), np.arange(columns.shape[1])]
    phase: Array = largest / np.abs(largest)
    return phase


def invariant_subspace(schur: Schur, members: Array) -> InvariantSubspace | None:
    """Return the subspace of the p eigenvalues `members`, or None if they cannot be split off.

    The form is reordered to [[T₁₁, T₁₂], [0, T₂₂]], with the members in T₁₁. If X solves the
    Sylvester equation T₁₁ X - X T₂₂ = T₁₂, the rows [I, X] span the left invariant subspace.
    All arrays are real if the matrix is, and the eigenvalues come with their conjugates.
    """
    n, p = len(schur.values), len(members)
    select = np.zeros(n, dtype=np.int32)
    select[members] = 1
    if select[schur.conjugate_index[members]].all():
        triangle, basis = schur.native_triangle, schur.native_basis
    else:
        triangle, basis = schur.triangle, schur.basis
    if schur.hermitian or p == n:
        right = basis[:, members]
        return InvariantSubspace(triangle[np.ix_(members, members)], right, right.conj().T)

    reorder, sylvester = scipy.linalg.get_lapack_funcs(("trsen", "trsyl"), (triangle,))
    triangle, basis, *_, failed = reorder(select, triangle, basis, job="N")
    block = triangle[:p, :p]
    # LAPACK returns X times a `scale` of at most 1, with which it avoids overflow.
    scaled, scale, singular = sylvester(block, triangle[p:, p:], triangle[:p, p:], isgn=-1)
    if failed or singular or not np.abs(scaled).max() < scale * _MAX_CONDITION:
        return None
    left = basis[:, :p].conj().T + (scaled / scale) @ basis[:, p:].conj().T
    return InvariantSubspace(block, basis[:, :p], left)
