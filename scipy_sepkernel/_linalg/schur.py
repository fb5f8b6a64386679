"""A Schur form, and the eigenvectors and invariant subspaces that follow from it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._typing import EPS, Array

# An exactly defective eigenvalue has an infinite condition number; this keeps results finite.
MAX_CONDITION = EPS**-2


@dataclass(frozen=True)
class Schur:
    """matrix = basis @ triangle @ basis^H, with one eigenvalue for each diagonal position."""

    triangle: Array
    basis: Array
    native: tuple[Array, Array]  # The same pair in the matrix's own dtype, so quasi-triangular.
    values: Array
    mirror: Array  # Where the conjugate of each value is, if the matrix is real.
    right: Array  # Unit eigenvectors of `triangle`, as columns.
    left: Array  # Its left eigenvectors, as rows, with left[i] @ right[:, i] = 1.
    condition: Array
    hermitian: bool

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.native[0])


def schur_form(matrix: Array, rounding: float) -> Schur:
    """Decompose a matrix of moderate norm; a skew part under `rounding` is dropped."""
    n = len(matrix)
    mirror = np.arange(n)
    if np.linalg.norm(matrix - matrix.conj().T) <= rounding:
        values, basis = np.linalg.eigh(matrix)
        values = values.astype(matrix.dtype)
        triangle, eye = np.diag(values), np.eye(n)
        return Schur(triangle, basis, (triangle, basis), values, mirror, eye, eye, np.ones(n), True)

    # Unlike `eig`, `schur` does not balance, so its backward error is small in the given basis.
    triangle, basis = native = scipy.linalg.schur(matrix, check_finite=False)
    values = triangle.diagonal().copy()
    pairs = np.flatnonzero(triangle.diagonal(-1))
    if len(pairs):
        triangle, basis, upper = _split_pairs(triangle, basis, pairs)
        values = values.astype(complex)
        values[pairs], values[pairs + 1] = upper, upper.conj()
        mirror[pairs], mirror[pairs + 1] = pairs + 1, pairs

    found, left, right = scipy.linalg.eig(triangle, left=True, check_finite=False)
    position = np.empty(n, dtype=int)
    position[np.argsort(triangle.diagonal(), kind="stable")] = np.argsort(found, kind="stable")
    left, right = left[:, position].conj().T, right[:, position]
    overlap = np.einsum("ij,ji->i", left, right)
    overlap[np.abs(overlap) < 1 / MAX_CONDITION] = 1 / MAX_CONDITION
    left /= overlap[:, None]
    return Schur(triangle, basis, native, values, mirror, right, left, 1 / np.abs(overlap), False)


def _split_pairs(triangle: Array, basis: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """Triangularise all 2 x 2 blocks [[a, b], [c, a]] at once; also return a + i sqrt(-bc)."""
    first, second = pairs, pairs + 1
    b, c = triangle[first, second], triangle[second, first]
    root_b, root_c = np.sqrt(np.abs(b)), np.sqrt(np.abs(c))
    upper = triangle[first, first] + 1j * root_b * root_c
    length = np.hypot(root_b, root_c)
    cos, sin = np.sign(b) * root_b / length, 1j * root_c / length

    def rotate(array: Array) -> Array:
        result = array.astype(complex)
        result[:, first] = array[:, first] * cos + array[:, second] * sin
        result[:, second] = array[:, first] * sin + array[:, second] * cos
        return result

    return np.triu(rotate(rotate(triangle).conj().T).conj().T), rotate(basis), upper


def eigenvectors(schur: Schur, chosen: Array) -> tuple[Array, Array]:
    """Return unit right eigenvectors as columns, and the dual left ones as rows."""
    right = schur.basis @ schur.right[:, chosen]
    left = schur.left[chosen] @ schur.basis.conj().T
    phase = leading_phase(right)
    right, left = right / phase, left * phase[:, None]
    if schur.real and np.iscomplexobj(right):
        real = schur.mirror[chosen] == chosen
        right[:, real], left[real] = right[:, real].real, left[real].real
    return right, left


def leading_phase(columns: Array) -> Array:
    """Return the phase of the largest entry of each column."""
    largest = columns[np.argmax(np.abs(columns), axis=0), np.arange(columns.shape[1])]
    phase: Array = largest / np.abs(largest)
    return phase


def invariant_subspace(schur: Schur, members: Array) -> tuple[Array, Array, Array] | None:
    """Return (block, right, left) for some eigenvalues, or None if they cannot be split off.

    `right` is orthonormal, matrix @ right = right @ block, and right @ left is the spectral
    projector. All are real if the matrix is and the eigenvalues come with their conjugates.
    """
    n, p = len(schur.values), len(members)
    select = np.zeros(n, dtype=np.int32)
    select[members] = 1
    closed = select[schur.mirror[members]].all()
    triangle, basis = schur.native if closed else (schur.triangle, schur.basis)
    if schur.hermitian or p == n:
        return triangle[np.ix_(members, members)], basis[:, members], basis[:, members].conj().T
    reorder, sylvester = scipy.linalg.get_lapack_funcs(("trsen", "trsyl"), (triangle,))
    triangle, basis, *_, failed = reorder(select, triangle, basis, job="N")
    block = triangle[:p, :p]
    coupling, scale, singular = sylvester(block, triangle[p:, p:], triangle[:p, p:], isgn=-1)
    if failed or singular or not np.abs(coupling).max() < scale * MAX_CONDITION:
        return None
    left = basis[:, :p].conj().T + (coupling / scale) @ basis[:, p:].conj().T
    return block, basis[:, :p], left
