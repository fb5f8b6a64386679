"""Polynomials of any number of variables as sums of monomials, the form that chaospy takes.

Nothing is computed in this form, since its terms cancel. It is only handed out, together with a
measure of that cancellation.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.tall import column_norms
from .._typing import Array


class Monomials(NamedTuple):
    """m polynomials of d variables: the j-th is Σ_i coefficients[i, j] Π_k x_k**exponents[i, k]."""

    exponents: Array
    """Integers, shape (t, d), with distinct rows and t > 0."""
    coefficients: Array
    """Shape (t, m)."""
    cancellation: Array
    """Shape (m,): the sum of the norms of the terms, over the norm of their sum. NaN is as inf."""

    @classmethod
    def of(cls, exponents: Array, coefficients: Array, sizes: Array, norms: Array) -> "Monomials":
        """Return the sums, given the t `sizes` of the monomials and their own m `norms`."""
        terms = np.where(coefficients != 0, sizes[:, None] * abs(coefficients), 0).sum(axis=0)
        return cls(exponents, coefficients, terms / np.where(terms == 0, 1, norms))

    @classmethod
    def on_rule(
        cls, exponents: Array, coefficients: Array, x: Array, weights: Array, norms: Array
    ) -> "Monomials":
        """Return `of`, with the sizes by a rule: n points `x`, (n,) or (n, d), and `weights`."""
        x, weights = x[weights != 0].reshape(-1, exponents.shape[1]), abs(weights[weights != 0])
        sizes = [column_norms((x**row).prod(axis=1)[:, None], weights)[0] for row in exponents]
        return cls.of(exponents, coefficients, np.array(sizes), norms)


def no_polynomial() -> ValueError:
    """Return the error for a function that `Space.monomials` does not find to be a polynomial."""
    return ValueError(
        "to_chaospy needs polynomials, and this function is not a polynomial, or not one whose "
        "degree shows above rounding. Expand it in orthonormal_polynomials p instead: "
        "(p @ p.integral(f)).to_chaospy()."
    )
