"""The distributions of chaospy, and its polynomials, which are those of numpoly.

chaospy cuts an infinite support off where the mass of the tail is about 1e-14, and sets the
density to 0 beyond. High moments, and so orthogonal polynomials, depend on that tail. In one
dimension it is therefore restored. A distribution is built by shifts, scalings and the like from
*basic* ones, which hold the formulas and the bounds. In a copy, each bound of a basic
distribution that only cuts a tail off is made infinite. This relies on chaospy's private methods.
"""

import copy
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Function
from .distribution import BULK_PROBABILITIES, Distribution, refuse_discrete

# The formulas are tried at a bound and this far past it, in widths of the support.
_PAST_THE_BOUND = np.array([0, 1e-3, 1e-2, 1e-1])
# A tail that was cut off has less mass than this, and less density in units of 1 / width. The
# value lies far from both 1e-14 at a cut and 1 in the body of a distribution.
_THIN_TAIL = 1e-3


def as_distribution(weight: Any) -> Distribution:
    """Return a chaospy distribution as a `Distribution`; in one dimension, with whole tails."""
    if weight.interpret_as_integer:
        refuse_discrete()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        lower, upper = np.array(weight.lower, dtype=float), np.array(weight.upper, dtype=float)
        if len(weight) > 1:
            return Distribution(_Density(weight), lower, upper, bulk=None, chaospy=weight)
        whole = _with_whole_tails(weight)
        low, high = weight.inv(BULK_PROBABILITIES)
        # Arithmetic on infinite bounds may give NaN, which fmin and fmax pass over.
        return Distribution(
            density=_Density(whole, cut_support=(lower.item(), upper.item())),
            lower=np.fmin(whole.lower, lower).reshape(()),
            upper=np.fmax(whole.upper, upper).reshape(()),
            bulk=(float(low), float(high)),
            chaospy=weight,
        )


class _Density:
    """The density of a chaospy distribution, with the coordinates of a point on the last axis.

    chaospy's formulas are not written for points outside `cut_support`, its own bounds. One that
    overflows there stands for 0.
    """

    def __init__(self, distribution: Any, cut_support: tuple[float, float] | None = None) -> None:
        self._distribution, self._cut_support = distribution, cut_support

    def __call__(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        coordinates_first = np.moveaxis(x, -1, 0) if len(self._distribution) > 1 else x
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = self._distribution.pdf(coordinates_first)
        if self._cut_support is None:
            return values
        inside = x == x.clip(*self._cut_support)
        return np.where(inside | np.isfinite(values), values, 0.0)


def _with_whole_tails(distribution: Any) -> Any:
    """Return a copy of a distribution in which the basic distributions are not cut off."""
    chaospy = sys.modules["chaospy"]
    copies: dict[int, Any] = {}  # deepcopy enters here every object that it makes.
    whole = copy.deepcopy(distribution, copies)
    for part in list(copies.values()):
        if isinstance(part, chaospy.Distribution):
            part._lower_cache, part._upper_cache = {}, {}
        if isinstance(part, chaospy.SimpleDistribution):
            for side in _cut_sides(part):
                setattr(part, "_lower" if side < 0 else "_upper", _InfiniteBound(side))
    return whole


def _cut_sides(basic: Any) -> list[int]:
    """Return the sides, -1 for lower and 1 for upper, on which a basic distribution is cut off."""
    try:
        return [side for side in (-1, 1) if _is_cut(basic, side)]
    except Exception:  # chaospy declines in many ways; its own bounds then stand.
        return []


def _is_cut(basic: Any, side: int) -> bool:
    """Return whether the bound on this side cuts a tail off, and is not a true end.

    Past a cut the formulas go on describing a tail: the density is thin, positive and falling,
    and the mass still beyond is small and not negative. Past a true end they give nonsense.
    """
    parameters = basic.get_parameters(0, {}, assert_numerical=True)
    lower, upper = basic.lower.item(), basic.upper.item()
    width = upper - lower
    x = (lower if side < 0 else upper) + side * width * _PAST_THE_BOUND
    density = np.broadcast_to(basic._pdf(x, **parameters) * width, x.shape)
    cdf = basic._cdf(x, **parameters)
    mass_beyond = cdf if side < 0 else 1 - cdf
    falling = 0 < density[1] < density[0] < _THIN_TAIL and (np.diff(density) <= 0).all()
    return bool(falling and np.all((mass_beyond >= 0) & (mass_beyond < _THIN_TAIL)))


@dataclass(frozen=True)
class _InfiniteBound:
    """Stands in for the method that gives a bound. Unlike a lambda, it can be pickled."""

    side: int

    def __call__(self, **parameters: Any) -> float:
        return self.side * np.inf


def as_function(polynomial: Any, name: str, arity: int, variables: str) -> Function:
    """Return one polynomial in the first `arity` of q0, q1, ... as a NumPy function.

    `variables` is how messages write its points.
    """
    used = np.array(polynomial.names)[polynomial.exponents.any(axis=0)]
    if polynomial.ndim or any(_position(variable) >= arity for variable in used):
        raise ValueError(f"{name} must be one polynomial in {variables} = (q0, q1)[:{arity}].")
    return _SumOfMonomials(polynomial)


def _position(variable: str) -> int:
    """Return the argument that a variable stands for: 0 for q0, 1 for q1."""
    return int(variable[1:])


class _SumOfMonomials:
    """A polynomial as a function of arrays that broadcast, one for each variable."""

    def __init__(self, polynomial: Any) -> None:
        self._positions = [_position(variable) for variable in polynomial.names]
        self._terms = list(zip(polynomial.exponents.tolist(), polynomial.coefficients, strict=True))

    def __call__(self, *points: Any) -> Any:
        total = 0 * sum(points)  # This has the full shape, even if a variable does not occur.
        for powers, coefficient in self._terms:
            term = coefficient
            for position, power in zip(self._positions, powers, strict=True):
                if power:
                    term = term * points[position] ** power
            total = total + term
        return total
