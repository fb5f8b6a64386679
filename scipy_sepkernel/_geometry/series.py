"""Recognise polynomials of one variable among results, and turn them into sums of powers.

A result that was built from a three-term recurrence still has it, in its space or its extension.
Any other is interpolated at Chebyshev points, and is a polynomial if that series ends abruptly.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev

from .._linalg.recurrence import Recurrence, Series
from .._linalg.tall import column_norms
from .._typing import EPS, Array, Function
from .extension import Extension
from .monomials import Monomials, no_polynomial

# A polynomial is looked for under this degree.
HIGHEST_DEGREE = 128
# A solution is as exact as the default tolerance, 1e-10 of its peak. Coefficients under a tenth
# of that are dropped, and the rest must fit to that tolerance.
_DROPPED_COEFFICIENT, POLYNOMIAL_FIT = 1e-11, 1e-10
# The series of any smooth function fades below that level. A polynomial's ends abruptly: its last
# coefficient is above this share of their sum, and this many times all that follow.
LEAST_LEADING_COEFFICIENT, _ABRUPT_END = 1e-8, 1e5
# That many must follow; a series that is cut off has not ended.
_LEAST_SEEN = 4
# One that may fade is cut off at this share, which is clear of the rounding of the interpolation.
_FADED = 1e-13
# An orthonormal coefficient under this share of the norm is rounding, which powers would magnify.
_ROUNDING = 16 * EPS


def exact_degree(coefficients: Array) -> int | None:
    """Return the degree at which a Chebyshev series ends abruptly, or None if it only fades."""
    sizes = abs(coefficients)
    sizes /= max(sizes.sum(), np.finfo(float).tiny)
    degree = int(np.flatnonzero(sizes > _DROPPED_COEFFICIENT).max(initial=0))
    least = max(LEAST_LEADING_COEFFICIENT, _ABRUPT_END * sizes[degree + 1 :].max(initial=0))
    ends = sizes[degree] > least and degree < len(sizes) - _LEAST_SEEN
    return degree if degree == 0 or ends else None


def series_in(extension: Extension) -> Series | None:
    """Return the series that the formula is, if all its terms evaluate one recurrence."""
    owners = [getattr(term.functions, "__self__", None) for term in extension.terms]
    if not owners or not isinstance(first := owners[0], Recurrence):
        return None
    if any(owner is not first for owner in owners):
        return None
    return Series(first, np.asarray(sum(term.mix for term in extension.terms)))


def interpolants(functions: Function, nodes: Array, may_fade: bool = False) -> list[Legendre]:
    """Return m functions as series on the span of the nodes; raise if one does not end.

    Those that are known to be polynomials `may_fade` into rounding, as Taylor's do.
    """
    if isinstance(functions, Extension) and not functions:
        raise no_polynomial()
    middle, radius = (nodes.max() + nodes.min()) / 2, np.ptp(nodes) / 2 or 1.0
    t = chebyshev.chebpts1(HIGHEST_DEGREE + 1)
    table = np.linalg.solve(chebyshev.chebvander(t, HIGHEST_DEGREE), functions(middle + radius * t))
    span, found = [middle - radius, middle + radius], []
    for column in table.T:
        degree = exact_degree(column)
        if degree is None and may_fade:
            degree = int(np.flatnonzero(abs(column) > _FADED * abs(column).sum()).max(initial=0))
        if degree is None or not np.isfinite(column).all():
            raise no_polynomial()
        found.append(Chebyshev(column[: degree + 1], span).convert(span, Legendre))
    return found


def as_one_series(polynomials: Sequence[Legendre]) -> Series:
    """Return m series in Legendre's polynomials, which share their domain, as one."""
    low, high = polynomials[0].domain
    n = np.arange(max(map(len, polynomials)))
    beta = (high - low) / 2 * n[1:] / np.sqrt(4 * n[1:] ** 2 - 1)
    table = np.array([np.pad(p.coef, (0, len(n) - len(p))) for p in polynomials])
    return Series(Recurrence(0.0 * n, beta, 1.0, (low + high) / 2), (table / np.sqrt(2 * n + 1)).T)


def distances(series: Series, values: Array, x: Array, weights: Array) -> Array:
    """Return how far m series are from (n, m) `values` at `x`, relative and in L2(|weights|)."""
    held = weights != 0
    values, masses = values[held], abs(weights[held])
    gaps = column_norms(series.recurrence.evaluate(x[held]) @ series.coefficients - values, masses)
    return np.asarray(gaps / np.where(gaps == 0, 1, column_norms(values, masses)))


def in_powers(series: Series, x: Array, weights: Array, norms: Array) -> Monomials:
    """Return m series with these `norms` as sums of powers, judged by the rule (x, weights)."""
    coefficients = series.coefficients
    matters = ~(abs(coefficients) <= _ROUNDING * column_norms(coefficients))
    below_the_last = np.logical_or.accumulate(matters[::-1])[::-1]
    count = max(1, int(below_the_last.any(axis=1).sum()))
    coefficients = np.where(below_the_last, coefficients, 0)[:count]
    table, exponents = series.recurrence.powers()[:count, :count], np.arange(count)[:, None]
    # The terms are rounded before they are collected by powers, and may cancel there too.
    sums = Monomials.on_rule(exponents, abs(table) @ abs(coefficients), x, weights, norms)
    return sums._replace(coefficients=table @ coefficients)
