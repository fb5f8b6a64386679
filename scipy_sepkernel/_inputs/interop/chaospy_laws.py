"""The distributions of chaospy in one variable.

A distribution is built by shifts, powers, truncations and the like from *basic* ones, which hold
the formulas. chaospy's own ``pdf`` gets several of these operations wrong, and takes a discrete
distribution for a continuous one once it is shifted. So the construction is read, and repeated
with the operations of law.py. Only the basic formulas are used, each checked against its cdf.

chaospy also cuts an infinite support off where the mass of the tail is about 1e-14. High moments,
and so orthogonal polynomials, depend on that tail, and it is restored.

All this relies on chaospy's private attributes.
"""

import sys
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..._typing import Array, Function
from . import stats_adapter
from .distribution import MOST_ATOMS, Atoms, refuse_discrete
from .joint import NormalMixture
from .law import Affine, Exponential, Law, Logarithm, Map, mapped, raised, truncated
from .law_check import checked
from .law_from_cdf import from_cdf

# The formulas are tried at a bound and this far past it, in widths of the support.
_PAST_THE_BOUND = np.array([0, 1e-3, 1e-2, 1e-1])
# A tail that was cut off has less mass than this, and less density in units of 1 / width. The
# value lies far from both 1e-14 at a cut and 1 in the body of a distribution.
_THIN_TAIL = 1e-3
# Bounds that leave out more than this mass do not belong to the cdf.
_LOST_MASS = 1e-11


def as_law(dist: Any) -> Law | Atoms:
    """Return a chaospy distribution of one variable."""
    chaospy = sys.modules["chaospy"]
    if isinstance(dist, chaospy.J):
        return _variable(*dist._owners[0])
    if isinstance(dist, chaospy.ItemDistribution):
        return _variable(int(dist._parameters["index"]), dist._parameters["parent"])
    if isinstance(dist, chaospy.GaussianKDE):
        return normal_mixture(dist).as_law()
    if isinstance(dist, chaospy.OperatorDistribution):
        return _operation(dist)
    if isinstance(dist, chaospy.ShiftScaleDistribution | chaospy.LowerUpperDistribution):
        _require_numbers(dist, *dist._parameters.values())
        given = dist.get_parameters(0, {}, assert_numerical=True)
        return _changed(as_law(dist._dist), Affine(_item(given["scale"]), _item(given["shift"])))
    if isinstance(dist, chaospy.Trunc):
        return _truncation(dist)
    _require_numbers(dist, *dist._parameters.values())
    return _basic(dist)


def marginals(dist: Any) -> list[Law | Atoms] | None:
    """Return the variables of a joint distribution, if it joins independent single ones."""
    return [as_law(variable) for variable in independent_variables(dist)] or None


def independent_variables(dist: Any) -> list[Any]:
    """Return the same variables as chaospy's own objects; none if `dist` is no such join."""
    if not isinstance(dist, sys.modules["chaospy"].J) or dist.stochastic_dependent:
        return []
    owners = [dist._owners[i][1] for i in range(len(dist))]
    if all(len(owner) == 1 for owner in owners):
        return owners
    return []


def normal_mixture(dist: Any) -> NormalMixture:
    """Return a kernel density estimate, or a mixture of normal distributions."""
    return NormalMixture(dist.samples.T, dist.h_mat, dist.weights)


def _variable(index: int, parent: Any) -> Law | Atoms:
    """Return one variable of a joint distribution."""
    if len(parent) == 1:
        return as_law(parent)
    if not isinstance(parent, sys.modules["chaospy"].J):
        _refuse_compound(parent)
    return _variable(*parent._owners[index])


def _item(value: Any) -> float:
    return float(np.asarray(value).item())


def _require_numbers(dist: Any, *parameters: Any) -> None:
    """Raise if a parameter of `dist` is itself random."""
    if any(isinstance(value, sys.modules["chaospy"].Distribution) for value in parameters):
        _refuse_compound(dist)


def _refuse_compound(dist: Any) -> NoReturn:
    raise ValueError(
        f"weight holds {dist!s:.80}, which depends on several random variables, and chaospy has "
        "no density for it; pass their joint distribution, chaospy.J(...), as the weight."
    )


# Operations.


def _changed(law: Law | Atoms, change: Map) -> Law | Atoms:
    if isinstance(law, Atoms):
        return Atoms.of(change(law.values), law.masses)
    return mapped(law, change)


def _operation(dist: Any) -> Law | Atoms:
    """Return the result of an operation between a distribution and a number."""
    chaospy = sys.modules["chaospy"]
    inner, other = dist._parameters["left"], dist._parameters["right"]
    number_first = not isinstance(inner, chaospy.Distribution)
    if number_first:
        inner, other = other, inner
    _require_numbers(dist, other)
    law, number = as_law(inner), _item(other)
    if isinstance(dist, chaospy.Add):
        return _changed(law, Affine(1.0, number))
    if isinstance(dist, chaospy.Multiply):
        return _changed(law, Affine(number))
    if isinstance(dist, chaospy.Negative):
        return _changed(law, Affine(-1.0))
    if isinstance(dist, chaospy.Logn):
        return _changed(law, Logarithm(number))
    if not isinstance(dist, chaospy.Power):
        _refuse_compound(dist)
    if number_first:
        return _changed(law, Exponential(number))
    if isinstance(law, Atoms):
        return Atoms.of(law.values**number, law.masses)
    if law.lower < 0 and not number.is_integer():
        raise ValueError(
            f"weight raises a variable that can be negative to the power {number:g}, which is "
            "not real; truncate the variable at 0."
        )
    return raised(law, number)


def _truncation(dist: Any) -> Law:
    _require_numbers(dist, *dist._parameters.values())
    law = as_law(dist._dist)
    if isinstance(law, Atoms):
        refuse_discrete("that is truncated, where chaospy keeps a part of each end's mass")
    lower, upper = (_item(dist._parameters[name]) for name in ("lower", "upper"))
    # In place of a bound that is left out, chaospy puts the one at which it cuts the tail off.
    return truncated(
        law,
        -np.inf if lower == _item(dist._dist.lower) else lower,
        np.inf if upper == _item(dist._dist.upper) else upper,
    )


# Basic distributions.


def _basic(dist: Any) -> Law | Atoms:
    """Return a distribution that holds its own formulas."""
    twin = _twin(dist)
    if twin is not None:
        return stats_adapter.as_law(twin)
    lower, upper = _item(dist.lower), _item(dist.upper)
    if not lower < upper:
        raise ValueError(f"weight has the support ({lower}, {upper}); give it valid parameters.")
    if dist.interpret_as_integer:
        return _integers(dist, lower, upper)
    pdf, cdf = partial(_formula, dist, "_pdf"), partial(_formula, dist, "_cdf")
    if not _has_density(pdf, lower, upper):
        law = from_cdf(cdf, lower, upper)
    else:
        whole = partial(_whole_density, pdf, lower, upper), partial(_whole_cdf, cdf, lower, upper)
        start, stop = (_true_end(pdf, cdf, lower, upper, side) for side in (-1, 1))
        law = Law(*whole, start, stop)
    first, last = law.cumulative(np.array([law.lower, law.upper]))
    if not max(abs(first), abs(1 - last)) <= _LOST_MASS:
        raise ValueError(
            f"weight has a cdf that goes from {first:.3g} to {last:.12g} between its bounds, and "
            "not from 0 to 1; check its parameters and its bounds."
        )
    return checked(law)


def _twin(dist: Any) -> Any:
    """Return the same distribution from scipy.stats, if chaospy's formulas for it are faulty."""
    from scipy import stats

    if not type(dist).__module__.startswith("chaospy."):
        return None
    name, given = type(dist).__name__, {key: _item(v) for key, v in dist._parameters.items()}
    if name == "logistic":  # The density lacks the factor c.
        return stats.genlogistic(given["c"])
    if name == "burr":  # The density is not the derivative of the cdf.
        return stats.burr(given["alpha"], given["kappa"])
    if name == "generalized_gamma":  # The density is held constant below 1e-15.
        return stats.gengamma(given["a"], given["c"])
    if name == "binomial":  # The masses overflow, and the cdf cancels in the upper tail.
        return stats.binom(round(given["size"]), given["prob"])
    if name == "trunc_normal":  # The bounds stop at 8.22 deviations, whatever is asked for.
        mu, sigma = given["mu"], given["sigma"]
        return stats.truncnorm((given["a"] - mu) / sigma, (given["b"] - mu) / sigma, mu, sigma)
    return None


def _formula(dist: Any, name: str, x: Array) -> Array:
    """Return the values of one of a distribution's formulas, which take flat arrays."""
    values = getattr(dist, name)(np.array(x, dtype=float).ravel(), **dist.get_parameters(0, {}))
    return np.broadcast_to(values, np.size(x)).reshape(np.shape(x))


def _has_density(pdf: Function, lower: float, upper: float) -> bool:
    try:
        pdf(np.array([np.clip(0.5, lower, upper)]))
    except sys.modules["chaospy"].UnsupportedFeature:
        return False
    return True


def _integers(dist: Any, lower: float, upper: float) -> Atoms:
    """Return a distribution of integers, each of which chaospy spreads over a unit interval."""
    if not upper - lower <= MOST_ATOMS:
        refuse_discrete(f"with more than {MOST_ATOMS} values")
    values = np.arange(np.ceil(lower), np.floor(upper) + 1)
    return Atoms.of(values, np.diff(_formula(dist, "_cdf", values[:-1] + 0.5), prepend=0, append=1))


def _whole_density(pdf: Function, lower: float, upper: float, x: Array) -> Array:
    """Return the density. The formula is not written for the tails, where overflow stands for 0."""
    values = pdf(x)
    return np.where(((x >= lower) & (x <= upper)) | np.isfinite(values), values, 0.0)


def _whole_cdf(cdf: Function, lower: float, upper: float, x: Array) -> Array:
    """Return the cdf, with its limits where the formula breaks down at or past a bound."""
    values = cdf(x)
    low = (x <= lower) & ~((abs(values) < _THIN_TAIL) & np.isfinite(x))
    high = (x >= upper) & ~((abs(1 - values) < _THIN_TAIL) & np.isfinite(x))
    return np.where(low, 0.0, np.where(high, 1.0, values))


def _true_end(pdf: Function, cdf: Function, lower: float, upper: float, side: int) -> float:
    """Return the end of the support on one side, -1 or 1, given chaospy's bounds.

    Past a cut the formulas go on describing a tail: the density is thin, positive and falling,
    and the mass still beyond is small and not negative. Past a true end they give nonsense.
    """
    bound, width = lower if side < 0 else upper, upper - lower
    x = bound + side * width * _PAST_THE_BOUND
    try:
        if side < 0 < bound < _THIN_TAIL * width:  # A positive variable may be cut short of 0.
            nearer, at_bound = cdf(np.array([bound / 2, bound]))
            if 0 <= nearer < at_bound <= _LOST_MASS:
                return 0.0
        density, mass_beyond = pdf(x) * width, cdf(x) if side < 0 else 1 - cdf(x)
    except Exception:  # A formula may decline such points in any way; the bound then stands.
        return bound
    falling = 0 < density[1] < density[0] < _THIN_TAIL and (np.diff(density) <= 0).all()
    is_cut = falling and np.all((mass_beyond >= 0) & (mass_beyond < _THIN_TAIL))
    return side * np.inf if is_cut else bound
