"""Orthonormal polynomials by their three-term recurrence, and their Gauss rules."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array

# A Lanczos vector that cancels to this share of its length has too few correct digits left.
BREAKDOWN = 1e-12
# One that cancels to this share is orthogonalised a second time, which is always enough.
CANCELLATION = 0.1
# A closed form is wrong if it misses a moment by this share, far more than rounding explains.
WRONG_MOMENT = 1e-9
# The Beta law's first entry is 0/0 at a + b = 2: wrong there, and inexact this close to it.
BETA_POLE_WIDTH = 0.1
# With integer a and b, the Beta law forms (a + b + 2 * degree)**4 in 64 bits, which wraps here.
BETA_INTEGER_LIMIT = 55_000
# The lognormal law forms exp(sigma**2) - 1, which keeps under 12 digits for a smaller sigma.
LEAST_LOGNORMAL_SIGMA = 0.01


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
        return len(self.beta)

    def evaluate(self, x: Array | float) -> Array:
        """Return the values, with shape ``x.shape + (degree + 1,)``."""
        t = np.asarray(x) - np.float64(self.center)
        values = np.empty((self.degree + 1, *t.shape), dtype=t.dtype)
        values[0] = 1 / np.sqrt(self.mass)
        for j, beta in enumerate(self.beta):
            values[j + 1] = (t - self.alpha[j]) / beta * values[j]
            if j:
                values[j + 1] -= self.beta[j - 1] / beta * values[j - 1]
        return np.moveaxis(values, 0, -1)


def _check_degree(degree: int) -> None:
    if isinstance(degree, bool) or not isinstance(degree, Integral):
        raise TypeError(f"degree must be an integer; got {degree!r}.")
    if degree < 0:
        raise ValueError(f"degree must be at least 0; got {degree}.")


def from_rule(x: Array, weights: Array, degree: int) -> Recurrence:
    """Return the recurrence of the measure with these points and weights, by Lanczos's method.

    Points of weight 0 are ignored. To stand for a continuous measure, the rule must integrate
    polynomials of degree 2 * degree + 1.
    """
    _check_degree(degree)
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
    distinct = len(np.unique(x))
    if distinct <= degree:
        raise _too_few(degree, distinct)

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
                if beta[j] > CANCELLATION * length:
                    break
            if not beta[j] > BREAKDOWN * length:
                raise _too_few(degree, j + 1)
            vectors[j + 1] = vector / beta[j]
    return Recurrence(alpha, beta, mass, center)


def _norm(vector: Array) -> float:
    """The 2-norm, which unlike NumPy's neither overflows nor underflows."""
    return float(scipy.linalg.norm(vector, check_finite=False))


def _too_few(degree: int, count: int) -> ValueError:
    return ValueError(
        f"degree {degree} needs {degree + 1} distinct points of appreciable weight, but there are "
        f"too few points: {count}. Lower the degree or add points."
    )


def from_chaospy(dist: Any, degree: int) -> Recurrence | None:
    """Return chaospy's closed-form recurrence of a univariate distribution, with mass 1.

    Return None if there is no closed form, if the moments up to order 2 * degree do not exist
    or overflow, or if the closed form is inexact or contradicts the first two moments.
    """
    _check_degree(degree)
    with _quiet():
        try:
            if len(dist) != 1:
                return None
            diagonal, squares = np.array(dist.ttr(np.arange(degree + 1)), dtype=float)
        except Exception:  # chaospy declines in many ways, failed assertions among them.
            return None
        mean, second = _moment(dist, 1), _moment(dist, 2)

    law, shapes = _standard_law(dist)
    if law == "beta_":
        total = np.ravel(shapes["a"] + shapes["b"])[0]
        if isinstance(total, Integral) and int(total) + 2 * degree > BETA_INTEGER_LIMIT:
            return None
        if abs(total - 2) < BETA_POLE_WIDTH:
            diagonal[0] = mean
    if law == "log_normal" and np.abs(shapes["a"]).max() < LEAST_LOGNORMAL_SIGMA:
        return None

    # squares[0] is not the mass. Past Student's last moment, a square is negative or infinite.
    squares, center = squares[1:], float(diagonal[0])
    if not np.isfinite([*diagonal, *squares]).all() or (squares < np.finfo(float).tiny).any():
        return None
    if degree:
        implied = center * center + float(squares[0])
        if abs(second - implied) > WRONG_MOMENT * implied:
            return None
        if abs(mean - center) > WRONG_MOMENT * np.sqrt(implied):
            return None
    return Recurrence(diagonal - center, np.sqrt(squares), 1.0, center)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back chaospy's warnings, and the log record that it makes for each moment."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("chaospy.distributions.baseclass.distribution")
    logger.addFilter(drop)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.removeFilter(drop)


def _standard_law(dist: Any) -> tuple[str, dict[str, Any]]:
    """Return the class name and parameters of the law under any shifts and scalings.

    chaospy has no public way to ask this.
    """
    parameters = getattr(dist, "_parameters", {})
    for inner in (getattr(dist, "_dist", None), *parameters.values()):
        if hasattr(inner, "ttr"):
            return _standard_law(inner)
    return type(dist).__name__, parameters


def _moment(dist: Any, order: int) -> float:
    """Return a raw moment in closed form, or NaN, which contradicts nothing."""
    try:
        moment = float(np.ravel(dist.mom(order, allow_approx=False))[0])
    except Exception:
        return np.nan
    return moment if np.isfinite(moment) else np.nan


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
