"""Values of a smooth function close to a 0/0, where its formula is only noise.

A source such as K(x, a) = (f(x) g(a) - g(x) f(a)) / (x - a) is analytic at a, but at the distance d
its rounding errors are magnified by a power of 1 / d. A power law from two samples passes over that
noise to about eight digits. A polynomial does far better: it is fitted by least squares on a wide
stretch, with little weight on the noisy samples, and stands in for the function near a.

Several stretches are tried, each with two degrees. The fit whose two degrees agree best is taken,
provided that it also reproduces the function wherever that is not yet noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...._typing import EPS, Array, Function
from ..panels.frame import SAMPLE_COUNT

# The samples of a fit, as shares of its stretch: Chebyshev points, none of which is at an end.
_SHARES = (1 + chebyshev.chebpts1(96)) / 2
# The degree of the fit, and that of the one with which it is compared.
_DEGREE, _LOWER_DEGREE = 13, 10
# The stretches that are tried, as shares of the longest.
_STRETCHES = 2.0 ** -np.arange(10)
# The polynomial stands in on this share of its stretch. Further out the formula is as good.
_USED_SHARE = 1 / 4
# It is verified there at points as dense as the frame's samples, lest it cover a narrow feature.
_VERIFIED_SHARES = np.linspace(0, _USED_SHARE, SAMPLE_COUNT // 4)
# A fit with a larger relative error than this shows that the function is not smooth there.
_LARGEST_ERROR = 1e-9


class Bridge(NamedTuple):
    """A polynomial for each of m functions, on one side of an `anchor`."""

    anchor: float
    stretch: float
    """The signed length on which they were fitted."""
    coefficients: Array
    """Shape (degree + 1, m)."""
    error: float
    """Relative to the size of the functions on the stretch."""

    def covers(self, offsets: Array) -> Array:
        """Return at which of these `offsets` from the anchor the polynomials stand in."""
        shares = offsets / self.stretch
        return np.asarray((shares >= 0) & (shares < _USED_SHARE))

    def at(self, offsets: Array) -> Array:
        """Return the values, (n, m), at n `offsets` from the anchor."""
        return np.asarray(chebyshev.chebval(2 * offsets / self.stretch - 1, self.coefficients).T)


def bridging_rules(bridge: Bridge, offsets: Array) -> tuple[Array, Array]:
    """Return s floats, and (2, n, s) weights that give from there the fits at n `offsets`.

    The first fit is the bridge's own, and the second that of the lower degree.
    """
    weights, wanted = _SHARES**2, 2 * offsets / bridge.stretch - 1
    rules = [
        chebyshev.chebvander(wanted, degree)
        @ np.linalg.pinv(chebyshev.chebvander(2 * _SHARES - 1, degree) * weights[:, None])
        for degree in (_DEGREE, _LOWER_DEGREE)
    ]
    return bridge.anchor + bridge.stretch * _SHARES, np.array(rules) * weights


def find_bridge(
    function: Function, anchor: float, reach: float, floor: float, noise: float
) -> Bridge | None:
    """Return the best bridge within the signed distance `reach` of a 0/0, or None if none is good.

    `function` maps n floats to shape (n, m). At the distance `floor` its values are still good to
    the relative error `noise`.
    """
    stretches = [s for s in (reach * _STRETCHES).tolist() if abs(s) > 4 * floor]
    fits = [fit for s in stretches if (fit := _fitted(function, anchor, s)) is not None]
    if not fits:
        return None
    best = min(fits, key=lambda fit: fit.error)
    shares = np.append(floor / abs(best.stretch) * np.array([1.0, 2.0, 4.0]), _VERIFIED_SHARES)
    close = anchor + best.stretch * shares[shares >= shares[0]]
    residual = abs(best.at(close - anchor) - function(close)) / abs(best.coefficients).sum(axis=0)
    agrees = residual.max() <= 100 * max(noise, best.error)
    return best if agrees and best.error < _LARGEST_ERROR else None


def _fitted(function: Function, anchor: float, stretch: float) -> Bridge | None:
    """Return the bridge on one `stretch`, or None if the function is not finite there, or is 0."""
    x = anchor + stretch * _SHARES
    values, shares = function(x), (x - anchor) / stretch
    sizes = abs(values).max(axis=0)
    if not (np.isfinite(values).all() and sizes.all()):
        return None
    # The noise may grow as 1 / d**2. The square of the share evens that out.
    weights = shares[:, None] ** 2
    basis = chebyshev.chebvander(2 * shares - 1, _DEGREE) * weights

    def solved(degree: int) -> Array:
        columns = basis[:, : degree + 1]
        inverse = np.linalg.pinv(columns)
        first = inverse @ (values * weights)
        return np.asarray(first + inverse @ (values * weights - columns @ first))  # refined once

    coefficients = solved(_DEGREE)
    gap = chebyshev.chebval(-1, coefficients) - chebyshev.chebval(-1, solved(_LOWER_DEGREE))
    residual = abs(basis @ coefficients - values * weights).max(axis=0)
    # The gap may be small by chance, but the fit is no better than its samples are.
    error = float((np.maximum(abs(gap), 16 * residual) / sizes).max())
    return Bridge(anchor, stretch, coefficients, max(error, EPS))
