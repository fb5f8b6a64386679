"""Orthonormal polynomials by their three-term recurrence, and their Gauss rules.

The recurrence of a discrete measure with points x and weights w comes from Lanczos's method on
the matrix diag(x), started at sqrt(w): the Lanczos vectors are sqrt(w) p[j](x), and the
tridiagonal matrix is the Jacobi matrix of the measure. The eigenvalues of its leading n by n
block are the nodes of the n-point Gauss rule, and the weights follow from the eigenvectors.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._typing import Array

# A Lanczos vector that cancels to this share of its length has too few correct digits left.
_BREAKDOWN = 1e-12
# One that cancels to this share is orthogonalised a second time, which is always enough.
_CANCELLATION = 0.1
# The entries of the table of Lanczos vectors: 1 GB.
_MOST_ENTRIES = 2**27


@dataclass(frozen=True)
class Recurrence:
    """Orthonormal polynomials p[0], ..., p[degree] with positive leading coefficients.

    With p[0] = 1 / sqrt(mass) and p[-1] = 0,

        beta[j] p[j + 1](x) = (x - center - alpha[j]) p[j](x) - beta[j - 1] p[j - 1](x).

    `alpha`, of length degree + 1, and `beta`, of length degree, are the diagonal and the
    off-diagonal of the Jacobi matrix; `beta` is not squared. Keeping `center` apart saves the
    digits of a narrow measure far from the origin.
    """

    alpha: Array
    beta: Array
    mass: float
    center: float = 0.0

    @property
    def degree(self) -> int:
        """The degree of the last polynomial."""
        return len(self.beta)

    def evaluate(self, x: Array | float, factor: Array | float = 1.0) -> Array:
        """Return the values, with shape ``x.shape + (degree + 1,)``.

        They come times `factor`, shaped as `x`, which may keep them from overflowing.
        """
        t = np.asarray(x) - np.float64(self.center)
        values = np.empty((self.degree + 1, *t.shape), dtype=t.dtype)
        values[0] = factor / np.sqrt(self.mass)
        rows = values.reshape(self.degree + 1, t.size)
        np.subtract(t.ravel(), self.alpha[: self.degree, None], out=rows[1:])
        rows[1:] /= self.beta[:, None]
        for j, row in enumerate(rows[1:]):
            row *= rows[j]
            if j:
                row -= self.beta[j - 1] / self.beta[j] * rows[j - 1]
        return np.moveaxis(values, 0, -1)

    def step(self, j: int) -> tuple[Fraction, Fraction, Fraction]:
        """Return the exact a, b and c with p[j + 1] = (a x + b) p[j] - c p[j - 1]."""
        a = 1 / Fraction(self.beta[j])
        c = a * Fraction(self.beta[j - 1]) if j else Fraction(0)
        return a, -a * (Fraction(self.center) + Fraction(self.alpha[j])), c

    def powers(self) -> Array:
        """Return the triangular matrix whose entry [k, j] is the coefficient of x**k in p[j]."""
        rows = np.zeros((self.degree + 1, self.degree + 1))
        rows[0, 0] = 1 / np.sqrt(self.mass)
        for j, beta in enumerate(self.beta):
            rows[j + 1] = (np.roll(rows[j], 1) - (self.center + self.alpha[j]) * rows[j]) / beta
            if j:
                rows[j + 1] -= self.beta[j - 1] / beta * rows[j - 1]
        return rows.T


class Series(NamedTuple):
    """m polynomials, by their (degree + 1, m) `coefficients` in those of a `recurrence`."""

    recurrence: Recurrence
    coefficients: Array


def check_degree(degree: int) -> None:
    """Raise unless `degree` is an integer of at least 0."""
    if isinstance(degree, bool) or not isinstance(degree, Integral):
        raise TypeError(f"degree must be an integer; got {degree!r}.")
    if degree < 0:
        raise ValueError(f"degree must be at least 0; got {degree}.")


def from_rule(x: Array, weights: Array, degree: int) -> Recurrence:
    """Return the recurrence of the measure with these points and weights, up to `degree`.

    Points of weight 0 are ignored. To stand for a continuous measure, the rule must integrate
    polynomials of degree 2 * degree + 1.
    """
    check_degree(degree)
    x, weights = _support(x, weights)
    point_count = len(x)
    if point_count * (degree + 1) > _MOST_ENTRIES:
        raise ValueError(
            f"degree {degree} makes too many polynomials to hold at {point_count} points; lower "
            "degree, or use fewer points."
        )
    if point_count > degree:
        recurrence, _ = _lanczos(x, weights, degree)
        if recurrence.degree == degree:
            return recurrence
        point_count = recurrence.degree + 1
    raise ValueError(
        f"degree {degree} needs {degree + 1} distinct points of appreciable weight, but there are "
        f"too few points: {point_count}. Lower the degree or add points."
    )


def values_on_rule(x: Array, weights: Array, degree: int) -> Array:
    """Return the (n, degree + 1) values of the polynomials of `from_rule` at its own n points.

    At an isolated point, such as an outlier of a sample, they fall off with the degree, and the
    recurrence loses them to its growing solution. The Lanczos vectors hold them to rounding.
    """
    points, masses = _support(x, weights)
    recurrence, vectors = _lanczos(points, masses, degree)
    values, held = recurrence.evaluate(x), np.isin(x, points)
    values[held] = (vectors / np.sqrt(masses)).T[points.searchsorted(x[held])]
    return values


def gauss_rule(recurrence: Recurrence, n: int) -> tuple[Array, Array]:
    """Return the ascending nodes and the weights of the n-point rule, for n <= degree + 1.

    Tiny weights are accurate relative to their own size, until they underflow to 0.
    """
    if not isinstance(n, Integral) or not 1 <= n <= recurrence.degree + 1:
        raise ValueError(
            f"n must be an integer from 1 to {recurrence.degree + 1}; got {n!r}. "
            "A larger rule needs a recurrence of higher degree."
        )
    alpha, beta = recurrence.alpha[:n], recurrence.beta[: n - 1]
    scale = float(beta.max()) if n > 1 else 1.0
    nodes, vectors = scipy.linalg.eigh_tridiagonal(alpha / scale, beta / scale)
    nodes *= scale
    # Entry j of an eigenvector is sqrt(weight) p[j](node). Its largest entry has full relative
    # accuracy, and up to that entry the recurrence is stable.
    peak, each = np.argmax(np.abs(vectors), axis=0), np.arange(n)
    with np.errstate(all="ignore"):
        values = replace(recurrence, alpha=alpha, beta=beta, center=0.0).evaluate(nodes)
        weights = (vectors[peak, each] / values[each, peak]) ** 2
    return recurrence.center + nodes, np.where(np.isnan(weights), 0.0, weights)


def gauss_rule_of(x: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss rule for the `masses` at the points `x`.

    Both have shape (n,), and no mass is negative. The rule has `count` nodes, or fewer if the
    mass sits on fewer points. With no mass at all it is one node of weight 0.
    """
    carries_mass = masses > 0
    if not carries_mass.any():
        return x[:1], np.zeros(1)
    x, masses = x[carries_mass], masses[carries_mass]
    recurrence, _ = _lanczos(x, masses, min(count, len(x)) - 1)
    return gauss_rule(recurrence, recurrence.degree + 1)


def _support(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct points of positive weight, ascending, and their weights; or raise."""
    if np.iscomplexobj(x) or np.iscomplexobj(weights):
        raise ValueError("x and weights must be real; got complex values. Use abs(weights).")
    x, weights = np.asarray(x, dtype=float), np.asarray(weights, dtype=float)
    if x.shape != weights.shape:
        raise ValueError(f"x and weights must have one shape; got {x.shape} and {weights.shape}.")
    with np.errstate(all="ignore"):
        mass = float(weights.sum())
    if not np.isfinite(mass) or (weights < 0).any():
        raise ValueError("weights must be at least 0 with a finite sum; pass a positive measure.")
    x, weights = x[weights > 0], weights[weights > 0]
    if not np.isfinite(x).all():
        raise ValueError("x must be finite wherever the weight is not 0; drop the other points.")
    points, index = np.unique(x, return_inverse=True)
    return points, np.bincount(index, weights)


def _lanczos(x: Array, weights: Array, degree: int) -> tuple[Recurrence, Array]:
    """Return the recurrence for positive `weights` at `x`, and the Lanczos vectors as rows.

    It has a lower degree than `degree` if the method breaks down, which means that the points
    of appreciable weight are used up. Each vector is orthogonalised against all before it.
    """
    mass = float(weights.sum())
    # Row j holds sqrt(weights) p[j](x), which stays bounded where p[j] itself would overflow.
    vectors = np.empty((degree + 1, len(x)))
    alpha, beta = np.empty(degree + 1), np.empty(degree)
    with np.errstate(under="ignore"):
        vectors[0] = np.sqrt(weights) / np.sqrt(mass)
        center = float(vectors[0] ** 2 @ x)
        t = x - center
        for j in range(degree + 1):
            vector = t * vectors[j]
            alpha[j] = vector @ vectors[j]
            if j == degree:
                break
            length = _norm(vector)
            vector -= alpha[j] * vectors[j] + (beta[j - 1] * vectors[j - 1] if j else 0)
            for _ in range(2):
                vector -= (vectors[: j + 1] @ vector) @ vectors[: j + 1]
                beta[j] = _norm(vector)
                if beta[j] > _CANCELLATION * length:
                    break
            if not beta[j] > _BREAKDOWN * length:
                return Recurrence(alpha[: j + 1], beta[:j], mass, center), vectors[: j + 1]
            vectors[j + 1] = vector / beta[j]
    return Recurrence(alpha, beta, mass, center), vectors


def _norm(vector: Array) -> float:
    """Return the 2-norm, which unlike NumPy's neither overflows nor underflows."""
    return float(scipy.linalg.norm(vector, check_finite=False))
