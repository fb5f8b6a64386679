"""The singular functions of a kernel on nodes, from its whole matrix or from a cross."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._typing import EPS, Array
from ..contracts import Expansion
from ..expansion import orthonormal_expansion
from ..space import column_norms
from .cross import Cross
from .factored import Factored, tall_product
from .space import NodeSpace, row_chunks

# A Gram matrix is accurate enough to orthonormalise with while its condition is below this.
_GRAM_CONDITION = 1e9


@dataclass(frozen=True)
class NodeFactors:
    """``K = (left * scales) @ right.T`` at the nodes, and the same as an expansion."""

    left: Array
    scales: Array
    right: Array
    error: float
    """The largest error of an entry."""
    expansion: Expansion

    def matrix(self, transposed: bool) -> Factored:
        """Return the Nyström matrix of K(x, y), or of K(y, x)."""
        left, right = (self.right, self.left) if transposed else (self.left, self.right)
        return Factored(self.expansion.space, left, self.scales, right)


def whole_expansion(
    space: NodeSpace, columns: Array, rows: Array, hermitian: bool, diagonal_error: float
) -> Expansion:
    """Return the expansion from the kernel's `columns` and `rows` at the few nodes with a weight.

    `diagonal_error` is the norm of their own error.
    """
    roots = np.sqrt(abs(space.weights))
    support = np.flatnonzero(roots)
    if not len(support):
        return Expansion(space, columns, np.zeros(0), columns, 0.0, hermitian)
    scaled = roots[support, None] * columns[support] * roots[support]
    if hermitian:
        values, u = np.linalg.eigh(scaled)
        order = np.argsort(-abs(values), kind="stable")
        sigma, u = abs(values[order]), u[:, order]
        v = u.conj() * np.sign(values[order])
    else:
        u, sigma, v = linalg.svd(scaled, lapack_driver="gesvd")
        v = v.T
    rounding = _rounding(sigma, len(support))
    rank = np.count_nonzero(sigma > rounding + diagonal_error)
    noise = rounding + diagonal_error + sigma[rank:].max(initial=0.0)
    u, sigma, v = u[:, :rank], sigma[:rank], v[:, :rank]
    p = _unscaled(columns, roots, u, sigma, v)
    q = _unscaled(rows.T, roots, v, sigma, u)

    def uncut(values: Array, transposed: bool) -> Array:
        weighted = space.weights[support, None] * values[support]
        return tall_product(rows.T if transposed else columns, weighted)

    return Expansion(space, p, sigma, q, float(noise), hermitian, uncut=uncut)


def _unscaled(matrix: Array, roots: Array, u: Array, sigma: Array, v: Array) -> Array:
    """Return ``u / roots``; at a node of little weight, the kernel's own row is more accurate."""
    support = np.flatnonzero(roots)
    rows, roots = matrix * roots[support], roots[support, None]
    values: Array = rows @ v.conj() / sigma
    light = roots * column_norms(rows[support].T, np.ones(len(support)))[:, None] < sigma
    values[support] = np.where(light, values[support], u / roots)
    return values


def _rounding(sigma: Array, n: int) -> float:
    """Return the level of the singular values that rounding makes."""
    return EPS * max(8.0, math.sqrt(min(n, 1024))) * float(linalg.norm(sigma))


def cross_product(
    space: NodeSpace, cross: Cross, hermitian: bool, diagonal_error: float
) -> NodeFactors:
    """Turn the factors of `cross` into singular functions, in place where that is accurate."""
    left, right = cross.factors()
    noise = cross.error * float(abs(space.weights).sum()) + diagonal_error
    first = _triangle(space, left)
    second = _triangle(space, right) if right is not None else first
    if first is None or second is None:
        right = left.conj() if right is None else right
        expansion = orthonormal_expansion(space, left * cross.pivots, right, noise)
        return NodeFactors(left, cross.pivots, right, cross.error, expansion)
    if right is None:
        scales, u = linalg.eigh((first * cross.pivots) @ first.conj().T, driver="evd")
        order = np.argsort(-abs(scales), kind="stable")
        scales = scales[order]
        _rotate(left, linalg.solve_triangular(first, u[:, order]))
        right = left.conj() if left.dtype.kind == "c" else left
    else:
        u, scales, v = linalg.svd((first * cross.pivots) @ second.T, lapack_driver="gesvd")
        _rotate(left, linalg.solve_triangular(first, u))
        _rotate(right, linalg.solve_triangular(second, v.T))
    sigma = abs(scales)
    rounding = _rounding(sigma, space.size)
    rank = np.count_nonzero(sigma > rounding + diagonal_error)
    p = left[:, :rank]
    q = p if right is left else right[:, :rank]
    if (scales[:rank] < 0).any():
        q = q * np.sign(scales[:rank])
    noise += rounding + sigma[rank:].max(initial=0.0)
    expansion = Expansion(space, p, sigma[:rank], q, float(noise), hermitian)
    return NodeFactors(left, scales, right, cross.error, expansion)


def _triangle(space: NodeSpace, factor: Array) -> Array | None:
    """Return R with ``factor @ inv(R)`` orthonormal, or None if the Gram matrix is too poor."""
    gram = space.inner(factor, factor)
    norms = np.sqrt(gram.diagonal().real)
    if not len(norms) or not norms.all():
        return None
    gram = gram / norms / norms[:, None]
    values = linalg.eigvalsh(gram)
    if values[0] * _GRAM_CONDITION < values[-1]:
        return None
    triangle: Array = linalg.cholesky(gram) * norms
    return triangle


def _rotate(factor: Array, matrix: Array) -> None:
    for rows in row_chunks(len(factor)):
        factor[rows] = factor[rows] @ matrix
