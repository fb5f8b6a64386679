"""Sums and products of series in the polynomials of three-term recurrences.

No fixed basis will do. The square of Hermite's polynomial of degree 30 is of size 1 in the middle,
but its coefficients in Hermite's polynomials reach 1e13, and cancel there. So each result gets a
basis of its own. With S(x) the size of the result and of its rounding, that basis is orthonormal
for the masses 1 / S**2 on a dense set of points. Rounding the coefficients then changes the value
at each point by about eps S(x).

Shapes: N points, m polynomials.
"""

import numpy as np

from .._typing import Array
from .recurrence import Recurrence, Series, from_rule

# An operand counts as at least this share of its rounding over eps. A share of 1 would let that
# bound compound along a chain of products, and a far smaller one would give weight to noise.
_ROUNDING_SHARE = 0.1
# The points are Chebyshev's on nested stretches, each this many times longer than the last. The
# longest is as much again beyond the zeros of the bases, where the leading terms prevail.
_STRETCH_RATIO, _MOST_STRETCHES = 4.0, 24
# The masses must be floats, so sizes may be this factor above or below 1.
_LARGEST_SIZE = 1e145


def degrees(coefficients: Array) -> Array:
    """Return the (m,) degrees of series; 0 for one that vanishes."""
    return np.asarray(((coefficients != 0) * np.arange(len(coefficients))[:, None]).max(axis=0))


def combined(
    a: Series, b: Series, operation: np.ufunc, lower: float, upper: float
) -> tuple[Series, float]:
    """Return the m sums or products of series between two limits, and their largest error.

    That error is relative to the size of each result at each point.
    """
    a, b = _trimmed(a), _trimmed(b)
    each = (np.maximum if operation is np.add else np.add)(
        degrees(a.coefficients), degrees(b.coefficients)
    )
    x = _points([a.recurrence, b.recurrence], int(each.max()), lower, upper)
    (u, u_sizes), (v, v_sizes) = _sampled(a, x), _sampled(b, x)
    values, sizes = operation(u, v), operation(u_sizes, v_sizes)
    # A series that is 0 or NaN has no say in the basis.
    least = np.where(np.isfinite(sizes), sizes, np.inf).min(axis=0)
    counted = (least > 0) & np.isfinite(least)
    common = (sizes[:, counted] / least[counted]).max(axis=1, initial=1.0) / _LARGEST_SIZE
    held = common < _LARGEST_SIZE
    x, values, sizes, common = x[held], values[held], sizes[held], common[held]
    common /= np.sqrt(common.min() * common.max())
    recurrence = from_rule(x, common**-2.0, int(each.max()))
    table, scaled = recurrence.evaluate(x, 1 / common), values / common[:, None]
    within = np.arange(recurrence.degree + 1)[:, None] <= each
    coefficients = within * (table.T @ scaled)
    # The table is orthonormal only to rounding times the degree; one more step removes that.
    coefficients += within * (table.T @ (scaled - table @ coefficients))
    errors = abs(table @ coefficients - scaled) * common[:, None] / sizes
    return Series(recurrence, coefficients), float(errors[:, counted].max(initial=0))


def _trimmed(series: Series) -> Series:
    """Return the series without the polynomials above their highest degree."""
    old, count = series.recurrence, int(degrees(series.coefficients).max()) + 1
    new = Recurrence(old.alpha[:count], old.beta[: count - 1], old.mass, old.center)
    return Series(new, series.coefficients[:count])


def _points(bases: list[Recurrence], degree: int, lower: float, upper: float) -> Array:
    """Return points that determine a polynomial of this `degree` on every scale of the `bases`."""
    shares, points = (1 - np.cos(np.linspace(0, np.pi, 2 * degree + 8))) / 2, []
    for basis in bases:
        if basis.degree:
            middle, width = basis.center + basis.alpha[0], basis.beta[0]
            reach = abs(basis.alpha - basis.alpha[0]).max() + 2 * basis.beta.max()
            count = min(np.log(reach / width) / np.log(_STRETCH_RATIO) + 1, _MOST_STRETCHES)
            radii = np.geomspace(_STRETCH_RATIO * width, _STRETCH_RATIO * reach, int(count) + 1)
            points += [(max(lower, middle - r), min(upper, middle + r)) for r in radii]
    if np.isfinite([lower, upper]).all():
        points.append((lower, upper))
    stretches = set(points) or {(bases[0].center + bases[0].alpha[0],) * 2}
    x = np.concatenate([low + (high - low) * shares for low, high in stretches])
    return np.unique(x.clip(lower, upper))


def _sampled(series: Series, x: Array) -> tuple[Array, Array]:
    """Return the (N, m) values, and positive sizes that also cover their rounding."""
    table, coefficients = series.recurrence.evaluate(x), series.coefficients
    values = table @ coefficients
    bounds = np.maximum.accumulate(abs(table), axis=1)[:, degrees(coefficients)]
    return values, abs(values) + _ROUNDING_SHARE * bounds * abs(coefficients).max(axis=0)
