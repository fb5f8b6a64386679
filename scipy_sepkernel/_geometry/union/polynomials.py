"""Orthonormal polynomials on a union, from those of its pieces.

In the orthonormal polynomials of one piece, multiplication by x is that piece's Jacobi matrix, and
the function 1 is sqrt(mass) times the first of them. So Lanczos's method on the direct sum of
those matrices gives the recurrence of the union, with no quadrature. Its vectors are the
coefficients of the union's polynomials on each piece, and results are evaluated from those. The
union's own recurrence would not do: on a short or a distant piece it follows a solution that
decays, and loses it to the one that grows.

Shapes: K pieces, d + 1 polynomials.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._linalg.recurrence import Recurrence
from ..._typing import Array


class Merged(NamedTuple):
    """The orthonormal polynomials of a sum of measures."""

    recurrence: Recurrence
    coefficients: Array
    """Shape (K (d + 1), d + 1): each polynomial in those of each piece, piece by piece."""


def merged(pieces: Sequence[Recurrence], shift: float = 0.0) -> Merged:
    """Return the polynomials of the sum of the measures of `pieces`, which have one degree.

    x is measured from the mean, plus this `shift`. That changes only the rounding.
    """
    degree, masses = pieces[0].degree, np.array([piece.mass for piece in pieces])
    centers = np.array([piece.center for piece in pieces])
    center = float(masses @ (centers + [piece.alpha[0] for piece in pieces]) / masses.sum()) + shift
    diagonal = (np.array([piece.alpha for piece in pieces]) + (centers - center)[:, None]).ravel()
    beside = np.concatenate([np.append(piece.beta, 0.0) for piece in pieces])[:-1]

    vectors, alpha, beta = np.zeros((degree + 1, len(diagonal))), [], []
    vectors[0, :: degree + 1] = np.sqrt(masses / masses.sum())
    for j in range(degree + 1):
        vector = diagonal * vectors[j]
        vector[1:] += beside * vectors[j, :-1]
        vector[:-1] += beside * vectors[j, 1:]
        alpha.append(vector @ vectors[j])
        if j < degree:
            for _ in range(2):  # the second pass restores what cancellation cost the first
                vector -= (vectors[: j + 1] @ vector) @ vectors[: j + 1]
            beta.append(linalg.norm(vector))
            vectors[j + 1] = vector / beta[j]
    return Merged(Recurrence(np.array(alpha), np.array(beta), masses.sum(), center), vectors.T)


def rounding_errors(pieces: Sequence[Recurrence], found: Merged) -> Array:
    """Return the norms, (d + 1,), by which the polynomials move when they are rounded otherwise.

    They grow at a degree that resolves a piece which is tiny beside its distance from the mean.
    """
    spread = found.recurrence.beta[:1].sum()
    other = merged(pieces, spread / 3)
    return np.asarray(np.linalg.norm(other.coefficients - found.coefficients, axis=0))
