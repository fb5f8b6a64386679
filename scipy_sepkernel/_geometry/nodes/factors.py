"""The singular functions of a kernel on nodes, from its whole matrix or from a cross."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._linalg.faint import faint_nodes
from ..._linalg.matrices import LowRank
from ..._linalg.tall import column_norms, row_chunks
from ..._typing import EPS, Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..extension import Extension
from .cross import Cross
from .extension import images
from .space import NodeSpace

# A Gram matrix is accurate enough to orthonormalise with while its condition is below this.
_GRAM_CONDITION = 1e9


@dataclass(frozen=True, kw_only=True)
class NodeExpansion(Expansion):
    """An expansion that is cut from a fuller matrix, from which eigenfunctions are improved."""

    uncut: Callable[[bool], LowRank]
    """Returns the Nyström matrix, or if given True that of K(y, x), with all of its terms."""
    rows: tuple[Function, Function] | None
    """The maps from points x to K(x, nodes) and to K(nodes, x), if the kernel is a callable."""

    def eigenfunctions(
        self, coefficients: Array, jordan: Array, *, transposed: bool = False
    ) -> tuple[Array, Extension]:
        """Return φ with T φ Σ⁻¹ at faint nodes and between the nodes, where p V would be poor."""
        values, extension = super().eigenfunctions(coefficients, jordan, transposed=transposed)
        nonzero = jordan.diagonal() != 0
        inverse = np.zeros_like(jordan)
        inverse[np.ix_(nonzero, nonzero)] = np.linalg.inv(jordan[np.ix_(nonzero, nonzero)])
        inverse = inverse.T if transposed else inverse
        if (faint := faint_nodes(self.space.roots)).any():
            image = self.uncut(transposed) @ values @ inverse
            values = np.where(faint[:, None] & nonzero, image, values)
        if self.rows is None or not nonzero.any():
            return values, extension
        nystrom = images(self.rows[transposed], self.space.weights, values) @ inverse
        return values, nystrom if nonzero.all() else extension * ~nonzero + nystrom


@dataclass(frozen=True)
class NodeFactors:
    """``K = (left * scales) @ right.T`` at the nodes, and the same as an expansion."""

    left: Array
    scales: Array
    right: Array
    error: float
    """The largest error of an entry."""
    expansion: Expansion

    def matrix(self, transposed: bool) -> LowRank:
        """Return the Nyström matrix of K(x, y), or of K(y, x)."""
        left, right = (self.right, self.left) if transposed else (self.left, self.right)
        return LowRank(left, right, self.scales, self.expansion.space.weights)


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
    return Expansion(space, p, sigma, q, float(noise), hermitian)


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
