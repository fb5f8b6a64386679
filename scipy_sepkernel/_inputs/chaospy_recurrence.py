"""The three-term recurrence of a chaospy distribution, where chaospy has a sound closed form.

chaospy's ``ttr`` gives the recurrence of the monic polynomials: the diagonal of the Jacobi matrix
and the squares of its off-diagonal. Some of its formulas fail for some parameters without a
word. So the known cases are mended or declined here, and every result is compared with the
distribution's first two moments. A caller that gets None uses quadrature instead.

A distribution of scipy.stats gets the recurrence of its twin, and a finite interval with no weight
that of the uniform distribution.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from .._linalg.recurrence import Recurrence, check_degree
from .._typing import EPS
from .domains import Interval
from .interop.chaospy_import import import_chaospy
from .interop.stats_twins import Twin, twin_of
from .measure import Measure

# A closed form is wrong if it misses a moment by this share, far more than rounding explains.
_WRONG_MOMENT = 1e-9
# For Beta(a, b), the first entry is 0/0 at a + b = 2: wrong there, and inexact this close to it.
_BETA_POLE_WIDTH = 0.1
# With integer a and b, chaospy forms (a + b + 2 * degree)**4 in 64 bits, which wraps here.
_BETA_INTEGER_LIMIT = 55_000
# For the lognormal it forms exp(sigma**2) - 1, which keeps under 12 digits for a smaller sigma.
_LEAST_LOGNORMAL_SIGMA = 0.01
# It rounds the diagonal to the size of a shift. That may be this share of the off-diagonal.
_SHIFT_ROUNDING = 1e-13


def closed_form(measure: Measure, degree: int) -> Recurrence | None:
    """Return the recurrence of a measure on an interval, if chaospy has a sound one."""
    law, domain = measure.distribution, measure.domain
    assert isinstance(domain, Interval)
    if law is None:
        if measure.weight is not None or not domain.finite:
            return None
        length = domain.upper - domain.lower
        return _of_twin(Twin("Uniform", (), domain.lower, length), degree, length)
    if law.lower < domain.lower or law.upper > domain.upper:
        return None
    if law.chaospy is not None:
        return from_chaospy(law.chaospy, degree)
    twin = None if law.stats is None else twin_of(law.stats)
    return None if twin is None else _of_twin(twin, degree, 1.0)


def _of_twin(twin: Twin, degree: int, mass: float) -> Recurrence | None:
    """Return the standard law's recurrence, shifted and scaled, and for this total `mass`."""
    found = from_chaospy(getattr(import_chaospy(), twin.name)(*twin.shapes), degree)
    if found is None:
        return None
    alpha = twin.scale * (found.alpha + found.center)
    return Recurrence(alpha, abs(twin.scale) * found.beta, mass, twin.shift)


def from_chaospy(dist: Any, degree: int) -> Recurrence | None:
    """Return chaospy's closed-form recurrence of a univariate distribution, with mass 1.

    Return None if there is no closed form, if the moments up to order 2 * degree do not exist
    or overflow, or if the closed form is inexact or contradicts the first two moments.
    """
    check_degree(degree)
    with _quiet():
        try:
            if len(dist) != 1:
                return None
            diagonal, squares = np.array(dist.ttr(np.arange(degree + 1)), dtype=float)
        except Exception:  # chaospy declines in many ways, failed assertions among them.
            return None
        mean, second_moment = _first_moments(dist)

    family, shapes = _standard_form(dist)
    if family == "beta_":
        total = np.ravel(shapes["a"] + shapes["b"])[0]
        if isinstance(total, Integral) and int(total) + 2 * degree > _BETA_INTEGER_LIMIT:
            return None
        if abs(total - 2) < _BETA_POLE_WIDTH:
            diagonal[0] = mean
    if family == "log_normal" and np.abs(shapes["a"]).max() < _LEAST_LOGNORMAL_SIGMA:
        return None

    # squares[0] is not the mass. Past Student's last moment, a square is negative or infinite.
    squares, center = squares[1:], float(diagonal[0])
    if not np.isfinite([*diagonal, *squares]).all() or (squares < np.finfo(float).tiny).any():
        return None
    if degree and _contradicts(center, float(squares[0]), mean, second_moment):
        return None
    # The normal diagonal is the shift itself, so nothing is rounded.
    if family != "normal" and (EPS * abs(center) > _SHIFT_ROUNDING * np.sqrt(squares)).any():
        return None
    return Recurrence(diagonal - center, np.sqrt(squares), 1.0, center)


def _contradicts(center: float, variance: float, mean: float, second_moment: float) -> bool:
    """Return whether a recurrence's first entries, its mean and variance, miss the moments."""
    implied = center * center + variance
    return bool(
        abs(second_moment - implied) > _WRONG_MOMENT * implied
        or abs(mean - center) > _WRONG_MOMENT * np.sqrt(implied)
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back NumPy's warnings, and the log record that chaospy makes for each moment."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("chaospy.distributions.baseclass.distribution")
    logger.addFilter(drop)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.removeFilter(drop)


def _standard_form(dist: Any) -> tuple[str, dict[str, Any]]:
    """Return the class name and parameters of the distribution under any shifts and scalings.

    chaospy has no public way to ask this.
    """
    parameters = getattr(dist, "_parameters", {})
    for inner in (getattr(dist, "_dist", None), *parameters.values()):
        if hasattr(inner, "ttr"):
            return _standard_form(inner)
    return type(dist).__name__, parameters


def _first_moments(dist: Any) -> tuple[float, float]:
    """Return the mean and the second raw moment.

    A shift and a scale are applied here, since chaospy takes 15 ms to multiply out a polynomial.
    """
    chaospy = import_chaospy()
    if not isinstance(dist, chaospy.ShiftScaleDistribution | chaospy.LowerUpperDistribution):
        return _moment(dist, 1), _moment(dist, 2)
    parameters = dist.get_parameters(0, {})
    shift, scale = (float(np.ravel(parameters[name])[0]) for name in ("shift", "scale"))
    mean, second = _first_moments(parameters["dist"])
    return shift + scale * mean, shift * (shift + 2 * scale * mean) + scale * scale * second


def _moment(dist: Any, order: int) -> float:
    """Return a raw moment in closed form, or NaN, which contradicts nothing."""
    try:
        moment = float(np.ravel(dist.mom(order, allow_approx=False))[0])
    except Exception:
        return np.nan
    return moment if np.isfinite(moment) else np.nan
