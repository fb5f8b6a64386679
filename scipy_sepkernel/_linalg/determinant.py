"""det(I - lam M) for many lam, as logarithms, which neither overflow nor underflow.

For a few lam, each determinant is the product of the pivots of an LU factorisation. For many, the
eigenvalues mu of M are computed once, and each determinant is the product of the 1 - lam mu.

A change dM changes the logarithm by -lam trace((I - lam M)⁻¹ dM), to first order. By the
Cauchy-Schwarz inequality that is at most the *sensitivity* |lam| ‖(I - lam M)⁻¹‖ times ‖dM‖, both
in the Frobenius norm. A factor that is exactly 0 is replaced by EPS, which is as near as it is
known, so that both results stay finite.
"""

import numpy as np
from scipy import linalg

from .._typing import EPS, Array
from .lu import ShiftedLU
from .norms import binary_unit

# The eigenvalues cost about as much as this many LU factorisations.
_EIGENVALUE_COST = 24
# A matrix whose mirrored entries agree to this share is Hermitian but for rounding.
_ROUNDED_SKEW = 4 * EPS
# Entries of the table of lam by eigenvalue that are held at a time.
_CHUNK = 2**22
# Up to this order an inverse is cheap. Beyond it, its norm is estimated from this many columns.
_LARGEST_INVERTED, _RANDOM_COLUMNS = 128, 16


def log_determinants(matrix: Array, lam: Array) -> tuple[Array, Array]:
    """Return the complex logarithms of det(I - lam M), and their sensitivities.

    `matrix` has the shape (n, n); `lam` and both results have the shape (m,).
    """
    if not len(matrix):
        return np.zeros(len(lam), complex), np.zeros(len(lam))
    if len(lam) <= _EIGENVALUE_COST:
        pairs = [_by_lu(matrix, value) for value in lam]
        return np.array([log for log, _ in pairs]), np.array([size for _, size in pairs])
    logs, sensitivities = _by_eigenvalues(_eigenvalues(matrix), lam)
    # Eigenvalues understate the sensitivity of a matrix that is not normal. The factor by which
    # they do is measured at the largest lam and at one of median sensitivity, and applied to all.
    tried = {int(abs(lam).argmax()), int(np.argsort(sensitivities)[len(lam) // 2])}
    understatement = max(_by_lu(matrix, lam[i])[1] / (sensitivities[i] or 1.0) for i in tried)
    return logs, sensitivities * max(understatement, 1.0)


def _eigenvalues(matrix: Array) -> Array:
    """Return the complex eigenvalues, by the much faster Hermitian method if that applies."""
    hermitian = (abs(matrix - matrix.conj().T) <= _ROUNDED_SKEW * abs(matrix)).all()
    unit = binary_unit(abs(matrix).max())
    values = (linalg.eigvalsh if hermitian else linalg.eigvals)(matrix / unit, check_finite=False)
    return np.asarray(values * unit, complex)


def _by_eigenvalues(values: Array, lam: Array) -> tuple[Array, Array]:
    """Return the logarithms, (m,), and the sensitivities that they would have for a normal M."""
    logs, sensitivities = np.empty(len(lam), complex), np.empty(len(lam))
    step = max(_CHUNK // len(values), 1)
    for start in range(0, len(lam), step):
        rows = slice(start, start + step)
        factors = 1 - lam[rows, None] * values
        factors[factors == 0] = EPS
        logs[rows] = np.log(factors).sum(axis=1)
        sensitivities[rows] = abs(lam[rows]) * np.linalg.norm(1 / factors, axis=1)
    return logs, sensitivities


def _by_lu(matrix: Array, lam: complex) -> tuple[complex, float]:
    """Return the logarithm and its sensitivity for one lam, in real arithmetic if possible."""
    lu = ShiftedLU(matrix * (-lam if lam.imag else -lam.real), -1.0)  # That is I - lam M.
    inverse = lu.solve(_norm_probe(len(matrix)))
    return lu.log_determinant(), abs(lam) * float(linalg.norm(inverse.ravel(), check_finite=False))


def _norm_probe(n: int) -> Array:
    """Return columns G, (n, c), such that X G has about the Frobenius norm of X, for any X.

    With independent normal entries of variance 1 / c, the mean of ‖X G‖² is ‖X‖².
    """
    if n <= _LARGEST_INVERTED:
        return np.eye(n)
    normal = np.random.default_rng(0).standard_normal((n, _RANDOM_COLUMNS))
    return np.asarray(normal / np.sqrt(_RANDOM_COLUMNS))
