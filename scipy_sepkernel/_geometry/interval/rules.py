"""Quadrature rules and Chebyshev series on [-1, 1]."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.chebyshev import chebvander

from ..._typing import Array

# A closed rule samples this far inside its ends, so that it takes the near side of a jump.
INSET = 2.0**-39
# For fewer points than this, one call of cos beats a loop over the degrees.
_FEW = 100


@dataclass(frozen=True)
class Rule:
    """Nodes, weights, and the matrix from values at the nodes to Chebyshev coefficients."""

    nodes: Array
    weights: Array
    to_coefficients: Array


def chebyshev(s: Array, count: int, first: Array | float = 1.0) -> Array:
    """Return ``first * T_k(s)`` for k < `count`, with k on a new first axis."""
    if s.size < _FEW:
        return np.asarray(np.cos(np.multiply.outer(np.arange(count), np.arccos(s))) * first)
    table = np.empty((count, *s.shape), np.result_type(first, s))
    table[0] = first
    if count > 1:
        np.multiply(s, table[0], out=table[1])
    twice = 2 * s
    for k in range(2, count):
        np.multiply(twice, table[k - 1], out=table[k])
        table[k] -= table[k - 2]
    return table


@cache
def rule(count: int, closed: bool, inset: float = INSET) -> Rule:
    """Return the Gauss rule, or if `closed` the Lobatto rule, with `count` nodes."""
    if closed:
        top = legendre.Legendre.basis(count - 1)
        inner = top.deriv().roots().real
        inner -= top.deriv()(inner) / top.deriv(2)(inner)
        nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
        nodes[[0, -1]] *= 1 - inset
    else:
        nodes = legendre.leggauss(count)[0]
    to_coefficients = np.linalg.inv(chebvander(nodes, count - 1))
    integrals = np.zeros(count)
    integrals[::2] = 2 / (1 - np.arange(0, count, 2) ** 2)
    weights = integrals @ to_coefficients
    return Rule(nodes, (weights + weights[::-1]) / 2, to_coefficients)


@cache
def transfer(source: tuple[int, bool], target: tuple[int, bool]) -> Array:
    """Return the matrix that interpolates from one rule's nodes to another's."""
    matrix: Array = chebvander(rule(*target).nodes, source[0] - 1) @ rule(*source).to_coefficients
    return matrix
