"""The eigenvalues of largest modulus of a `Matrix`, by whichever method suits its size."""

import numpy as np
from scipy import linalg

from .._typing import Array
from .eigen import leading_subspace
from .matrices import Compressed, Dense, Matrix

# Up to these orders a dense general, or Hermitian, eigensolver beats a Krylov method.
_SMALL, _SMALL_HERMITIAN = 200, 1300
# A clustered spectrum defeats Krylov methods; up to this order LAPACK then takes over.
_LARGEST_DENSE = 1300
# A subspace is cut at the widest gap among this many eigenvalues past those asked for.
_SPARE = 8
# Entries of a Krylov basis.
_MOST_ENTRIES = 2**25
# A dense eigensolver, and a Krylov method with the scaling of its matrix, cost about this many LU
# factorisations.
_DENSE_COST, _KRYLOV_COST = 12, 2


def eigenproblem_cost(order: int, k: int) -> float:
    """Return about the work for `k` eigenvalues, where an LU factorisation takes order³."""
    dense = order <= max(_LARGEST_DENSE, 8 * k)
    return (_DENSE_COST if dense else _KRYLOV_COST) * float(order) ** 3


def projection(
    matrix: "Matrix | Paired", roots: Array, k: int, tolerance: float, hermitian: bool = False
) -> tuple[Array | None, Array]:
    """Return an orthonormal Z that holds the `k` leading eigenvectors, and Zᴴ M Z.

    M is `matrix` in the basis scaled by `roots`. None stands for Z = I.
    """
    n = len(roots)
    dense = matrix.compressed(roots) if n <= max(_LARGEST_DENSE, 8 * k) else None
    if dense is not None and len(dense[1]) <= max(_SMALL, 8 * k):
        return dense
    column = roots[:, None]
    width = max(min(n // 2, max(600, 12 * k), _MOST_ENTRIES // n), min(3 * k, n))
    basis, small, converged = leading_subspace(
        lambda x: column * (matrix @ (x / column)),
        n,
        k,
        hermitian=hermitian,
        tolerance=tolerance,
        max_dimension=width,
    )
    return (basis, small) if converged or dense is None else dense


def nearly_hermitian_vectors(
    matrix: "Matrix | Paired",
    roots: Array,
    k: int,
    tolerance: float,
    exactly: bool,
    signed: bool = False,
) -> Array:
    """Return scaled columns that span the `k` leading eigenvectors of a Hermitian operator.

    Collocation makes its matrix Hermitian only on well-resolved functions, unless `exactly`.
    With `signed`, the leading eigenvalues are the most positive ones.
    """
    dense = matrix.compressed(roots) if len(roots) <= _SMALL_HERMITIAN else None
    found = None
    if dense is not None:
        basis, small = dense
        values, vectors = np.linalg.eigh((small + small.conj().T) / 2)
        order = np.argsort(-(values if signed else abs(values)), kind="stable")
        values, vectors = values[order], vectors[:, order]
        unit, top = abs(values).max() or 1.0, vectors[:, :k]
        if np.linalg.norm((small @ top - top * values[:k]) / unit, axis=0).max() <= tolerance:
            return np.asarray(top if basis is None else basis @ top)
        inner = _corrected(small / unit, values / unit, vectors, k, tolerance)
        if inner is not None:
            found = inner if basis is None else basis @ inner, inner.conj().T @ (small @ inner)
    basis, small = found or projection(matrix, roots, 2 * k if signed else k, tolerance, exactly)
    values, vectors = np.linalg.eigh(small) if exactly else np.linalg.eig(small)
    vectors = vectors[:, np.argsort(-(values.real if signed else abs(values)), kind="stable")[:k]]
    if not np.iscomplexobj(small) and np.iscomplexobj(vectors):  # close pairs may come out complex
        parts = np.hstack([vectors.real, vectors.imag])
        vectors = linalg.svd(parts, full_matrices=False)[0][:, : vectors.shape[1]]
    return np.asarray(vectors if basis is None else basis @ vectors)


def _corrected(
    matrix: Array, values: Array, vectors: Array, k: int, tolerance: float
) -> Array | None:
    """Return an orthonormal invariant subspace of `matrix` with its `k` leading eigenvalues.

    The ordered eigenpairs of its Hermitian part are corrected by perturbation steps. None means
    that the matrix is too far from Hermitian for that.
    """
    gaps = abs(np.diff(abs(values[k - 1 : k + _SPARE])))
    if len(gaps) < _SPARE:
        return None
    cut = k + int(gaps.argmax())
    kept, rest = vectors[:, :cut], vectors[:, cut:]
    basis, before = kept, np.inf
    while True:
        image = matrix @ basis
        residual = rest.conj().T @ (image - basis @ (kept.conj().T @ image))
        size = float(np.linalg.norm(residual))
        if size <= tolerance:
            return np.asarray(np.linalg.qr(basis)[0])
        if not size < before / 2:
            return None
        basis, before = basis - rest @ (residual / (values[cut:, None] - values[:cut])), size


def spectral_norm(small: Array) -> float:
    """Return the 2-norm of a matrix, roughly, and from below."""
    unit = abs(small).max(initial=0)
    if not unit:
        return 0.0
    scaled = small / unit
    vector = scaled[abs(scaled).sum(axis=1).argmax()].conj()
    for _ in range(6):
        vector = scaled.conj().T @ (scaled @ (vector / np.linalg.norm(vector)))
    return float(unit * np.sqrt(np.linalg.norm(vector)))


class Paired:
    """[[0, M], [conj(N), 0]]: if N is the transposed kernel's matrix, its spectrum is ±sigma."""

    def __init__(self, forward: Matrix, transposed: Matrix) -> None:
        self._forward, self._transposed = forward, transposed

    def __matmul__(self, columns: Array) -> Array:
        u, v = np.split(columns, 2)
        return np.vstack([self._forward @ v, (self._transposed @ u.conj()).conj()])

    def rows(self, index: Array) -> Array | None:
        """Return these rows, if both matrices have theirs stored."""
        if not (isinstance(self._forward, Dense) and isinstance(self._transposed, Dense)):
            return None
        n = self._forward.order
        upper = self._forward.rows(index[index < n])
        lower = self._transposed.rows(index[index >= n] - n)
        return np.block([[np.zeros_like(upper), upper], [lower.conj(), np.zeros_like(lower)]])

    def compressed(self, roots: Array) -> Compressed | None:
        half = roots[: len(roots) // 2]
        first, second = self._forward.compressed(half), self._transposed.compressed(half)
        if first is None or second is None or first.basis is not None:
            return None
        zero = np.zeros_like(first.small)
        return Compressed(None, np.block([[zero, first.small], [second.small.conj(), zero]]))
