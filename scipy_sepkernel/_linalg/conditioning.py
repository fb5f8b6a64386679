"""Standard normal coefficients xi, given linear measurements A xi + noise = r.

Given the measurements, xi = c + L eta with a standard normal eta. Start from c = 0 and L = I. With
the SVD (A L) / sigma = U s V*, where sigma is the deviation of the noise, a group of measurements
adds L V s / (1 + s²) U* (r - A c) / sigma to c, and shrinks L by 1 / sqrt(1 + s²) along V. For
exact ones the factors are 1 / s and 0. Groups have noise of a like size, and the most exact
come first, since an SVD of rows with very different scales would lose the small ones.

Errors are estimated to first order, from errors of A whose signs are independent.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._typing import EPS, Array
from .svd import thin_svd

# Deviations within one group differ by at most this many powers of ten.
_DECADES = 3
# A matrix of a higher order is diagonalised through its square, which takes a third of the time.
_LARGEST_SVD = 1024


class Posterior(NamedTuple):
    """The law of the k coefficients given N measurements, and its sensitivity to them."""

    center: Array
    """c, shape (k,)."""
    factor: Array
    """L, shape (k, k)."""
    fixed: int
    """The dimension of the null space of L."""
    unmet: Array
    """Shape (N,): the part of each exact r that no xi gives."""
    dependent: Array
    """Shape (N,): which exact measurements follow from the others."""
    gain: float
    """The 2-norm of the map from r to ``amplitudes * c``."""
    multipliers: float
    """The norm of alpha, where c = A* alpha."""


def posterior(a: Array, r: Array, sigma: Array, amplitudes: Array, level: float) -> Posterior:
    """Condition on the N measurements with the (N, k) matrix `a`, whose error is `level`.

    Exact measurements have ``sigma == 0``, and say nothing along singular values below `level`.
    """
    dtype = np.result_type(a, r)
    c, factor = np.zeros(a.shape[1], dtype), np.eye(a.shape[1], dtype=a.dtype)
    unmet, dependent = np.zeros(len(a), dtype), np.zeros(len(a), bool)
    fixed, gain, multipliers = 0, 0.0, 0.0
    groups = np.log10(sigma / (sigma.max(initial=0) or 1))
    groups = np.ceil(groups / _DECADES)  # -inf if exact
    for number, group in enumerate(np.unique(groups)):
        rows, exact = groups == group, group == -np.inf
        unit = 1.0 if exact else sigma[rows].min()
        scales = np.ones(rows.sum()) if exact else unit / sigma[rows]
        b = scales[:, None] * (a[rows] @ factor if number else a[rows])
        rest = scales * (r[rows] - a[rows] @ c)
        u, s, vh = thin_svd(b)
        if exact:
            fixed = int(np.count_nonzero(s > level))
            u, s, vh = u[:, :fixed], s[:fixed], vh[:fixed]
        spread = s if exact else np.hypot(s, unit)
        along, directions = u.conj().T @ rest, factor @ vh.conj().T
        across = rest - u @ along
        steps = directions * (s / spread / spread)
        c = c + steps @ along
        factor -= (directions * (1.0 if exact else 1 - unit / spread)) @ vh
        gain += float(thin_svd(amplitudes[:, None] * steps)[1].max(initial=0))
        multipliers += float(linalg.norm(along / spread / spread))
        if exact:
            # A row of U has the length 1, unless the measurement is part of a dependent set.
            unmet[rows], dependent[rows] = across, (abs(u) ** 2).sum(axis=1) < 1 - EPS**0.5
        elif len(u) > len(s):
            multipliers += float(linalg.norm(scales * across) / unit / unit)
    return Posterior(c, factor, fixed, unmet, dependent, gain, multipliers)


def principal_axes(factor: Array, rank: int) -> tuple[Array, Array]:
    """Return up to `rank` eigenvalues of ``factor @ factor*`` above rounding, and their vectors."""
    if len(factor) <= _LARGEST_SVD:
        vectors, s, _ = thin_svd(factor)
        values, floor = s**2, (len(s) * EPS) ** 2
    else:
        values, vectors = linalg.eigh(factor @ factor.conj().T, driver="evd", overwrite_a=True)
        values, vectors, floor = values[::-1], vectors[:, ::-1], EPS
    count = min(rank, np.count_nonzero(values > floor * values.max(initial=0)))
    return values[:count].copy(), vectors[:, :count]
