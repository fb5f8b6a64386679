"""Orthonormal polynomials of several variables, by a QR factorisation of powers on a given rule.

The variables are standardised first, which leaves about twelve digits up to degree 5.
"""

import itertools

import numpy as np
from scipy import linalg


def exponents(degree, dimension):
    rows = itertools.product(range(degree + 1), repeat=dimension)
    return np.array(sorted((row for row in rows if sum(row) <= degree), key=sum))


def tensor(*rules):
    """Return the product of some pairs (x, weights)."""
    x = np.stack(np.meshgrid(*(x for x, _ in rules), indexing="ij"), axis=-1)
    weights = np.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"), axis=0)
    return x.reshape(-1, len(rules)), weights.ravel()


def gram_schmidt(table, weights, others):
    """Return the sequence of the functions in `table`, where they have the values `others`."""
    r = np.linalg.qr(np.sqrt(weights)[:, None] * table, mode="r")
    return others @ linalg.solve_triangular(r, np.diag(np.sign(r.diagonal())))


def polynomials(degree, x, weights, at):
    """Return the values `at` some points of the polynomials of the rule (x, weights)."""
    mean = weights @ x / weights.sum()
    deviation = np.sqrt(weights @ (x - mean) ** 2 / weights.sum())
    powers = exponents(degree, x.shape[1])
    table, others = ((((y - mean) / deviation)[:, None] ** powers).prod(axis=-1) for y in (x, at))
    return gram_schmidt(table, weights, others)
