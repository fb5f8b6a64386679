"""The distributions of scipy.stats.

SciPy has two kinds of one variable: frozen ones, such as ``stats.gamma(2)``, and the newer random
variables, such as ``stats.Normal()``. Both have `pdf`, `cdf` and `support`. The quantile function
is `ppf` in the first kind and `icdf` in the second. The bins of a histogram and the components of
a mixture become points, and the density is checked against the cdf.

Of several variables, the normal and Student distributions and kernel density estimates are known.
"""

import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array, Function
from . import joint_rules
from .distribution import BULK_PROBABILITIES, MOST_ATOMS, Atoms, Distribution, refuse_discrete
from .joint import NormalMixture
from .law import Law, marks_of_parts
from .law_check import checked

# The masses of a discrete distribution sum to 1 within this, for the rounding of its formula.
_MASS_ROUNDING = 1e-9
# Further than this from an end, the rounding of a standardised point costs under three digits.
_NEAR_END = 1e-3
# An end at 0 has no such rounding, but closer than this some of SciPy's densities raise.
_LEAST_Z = 1e-290


def as_distribution(weight: Any) -> Distribution | Atoms | None:
    """Return an object of scipy.stats as a weight; None if it is to be used as any callable."""
    if not hasattr(weight, "support"):
        return _of_several_variables(weight)
    law = as_law(weight)
    if isinstance(law, Atoms):
        return law
    # The pdf is 0 outside the support, except that a circular one repeats, as a domain may need.
    return replace(law.as_distribution(_quantile(weight)), density=law.formula, stats=weight)


def as_law(weight: Any) -> Law | Atoms:
    """Return a distribution of one variable."""
    try:
        lower, upper = (np.asarray(end, dtype=float) for end in weight.support())
    except TypeError:
        raise TypeError("weight lacks its parameters; freeze it, as in stats.gamma(2).") from None
    if lower.ndim or upper.ndim or not lower <= upper:
        raise ValueError(
            f"weight has the support ({lower}, {upper}); give it valid scalar parameters."
        )
    family = getattr(weight, "dist", weight)  # A frozen distribution keeps its family there.
    if _is_discrete(family):
        return _atoms(weight, family, float(lower), float(upper))
    if isinstance(family, type(sys.modules["scipy.stats"].vonmises)) and np.isinf(upper):
        _, center, scale = family._parse_args(*weight.args, **weight.kwds)
        lower, upper = center - np.pi * scale, center + np.pi * scale
    law = Law(partial(_density, weight), weight.cdf, float(lower), float(upper))
    return checked(replace(law, points=_points(weight, family, law)), _quantile(weight))


def _density(weight: Any, x: Array) -> Any:
    """Return the pdf. In a tail with no mass left, a formula that overflows stands for 0."""
    values = _pdf(weight, x)
    broken = ~np.isfinite(values)
    if broken.any():
        low, high = _quantile(weight)(BULK_PROBABILITIES)
        lower, upper = weight.support()
        values[broken & (((x < low) & np.isinf(lower)) | ((x > high) & np.isinf(upper)))] = 0
    return values


def _pdf(weight: Any, x: Array) -> Array:
    """Return the pdf, without the noise that `loc` and `scale` cause beside a finite end.

    SciPy rounds z = (x - loc) / scale, which changes a short distance d from an end by a large
    share, and a density like d**beta with it. So there the family is sampled at two distances that
    floats hold exactly, and the power law through those values is taken at the true d.
    """
    family: Any = getattr(weight, "dist", None)
    if not hasattr(family, "_parse_args"):
        return np.array(weight.pdf(x), dtype=float)
    shapes, loc, scale = family._parse_args(*weight.args, **weight.kwds)
    x, ends = np.asarray(x, dtype=float), family._get_support(*shapes)
    distances = (x - (ends[0] * scale + loc)) / scale, (ends[1] * scale + loc - x) / scale
    reaches = [_NEAR_END if end else _LEAST_Z for end in ends]
    nears = [(d > 0) & (d < reach) for d, reach in zip(distances, reaches, strict=True)]
    if not (nears[0].any() or nears[1].any()):
        return np.array(weight.pdf(x), dtype=float)
    values = np.array(weight.pdf(np.where(nears[0] | nears[1], np.nan, x)), dtype=float)
    for end, side, distance, near in zip(ends, (1, -1), distances, nears, strict=True):
        if near.any():
            d, least = np.asarray(distance)[near], max(math.ulp(end), _LEAST_Z)
            z = end + side * np.outer([1, 2], np.maximum(d, least))
            (first, second), held = family.pdf(z, *shapes) / scale, abs(z - end)
            with np.errstate(all="ignore"):
                beta = np.log(second / first) / np.log(held[1] / held[0])
                values[near] = first * (d / held[0]) ** np.where(np.isfinite(beta), beta, 0)
    return values


def _quantile(weight: Any) -> Function:
    """Return the quantile function."""
    return partial(_quantiles, weight)


def _quantiles(weight: Any, probabilities: Array) -> Any:
    try:
        return (weight.ppf if hasattr(weight, "ppf") else weight.icdf)(probabilities)
    except (RuntimeError, ValueError, OverflowError) as error:  # SciPy's root finder gave up.
        raise ValueError(
            "weight has a cdf that does not go from 0 to 1; make its pdf integrate to 1, or pass "
            "that as a callable, with a domain."
        ) from error


def _points(weight: Any, family: Any, law: Law) -> Array:
    """Return the edges of a histogram's bins, or the ends and the places of a mixture's parts."""
    if isinstance(family, sys.modules["scipy.stats"].rv_histogram):
        edges = np.asarray(family._hbins, dtype=float)
        steps = edges[1:-1][np.diff(family._hpdf[1:-1]) != 0]
        if weight is family:
            return np.asarray(steps)
        _, shift, scale = family._parse_args(*weight.args, **weight.kwds)
        return np.asarray(steps * scale + shift)
    parts = getattr(weight, "components", ())
    if not parts:
        return np.zeros(0)
    lows, highs = np.transpose([part.icdf(BULK_PROBABILITIES) for part in parts])
    points = np.append([part.support() for part in parts], marks_of_parts(lows, highs))
    if np.isinf([law.lower, law.upper]).any():
        # The bulk of the whole leaves out a light part, however far away that is.
        low, high = weight.icdf(BULK_PROBABILITIES)
        points = np.concatenate([points, lows[highs < low], highs[lows > high]])
    return np.unique(points[(points > law.lower) & (points < law.upper)])


def _is_discrete(family: Any) -> bool:
    """Return whether a distribution of either kind is discrete."""
    # The base class of the newer kind is not public, so it is known by its name.
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(family).__mro__):
        return True
    return isinstance(family, sys.modules["scipy.stats"].rv_discrete)


def _atoms(weight: Any, family: Any, lower: float, upper: float) -> Atoms:
    """Return all the values of a discrete distribution whose masses do not underflow."""
    if hasattr(family, "xk"):  # It was made from a table, and may be shifted.
        return Atoms.of(family.xk + (lower - family.xk.min()), np.asarray(family.pk, dtype=float))
    median, radius = float(_quantiles(weight, np.array(0.5))), 64
    while radius <= MOST_ATOMS // 2:
        values = median + np.arange(-radius, radius + 1)
        inside = (values >= lower) & (values <= upper)
        masses = np.zeros(len(values))
        masses[inside] = weight.pmf(values[inside])
        has_ended = not (masses[[0, 1, -2, -1]] >= np.finfo(float).tiny).any()
        if has_ended and abs(masses.sum() - 1) <= _MASS_ROUNDING:
            return Atoms.of(values, masses / masses.sum())
        radius *= 4
    refuse_discrete(f"whose masses do not sum to 1 on {MOST_ATOMS} values, or go on past them")


def _of_several_variables(weight: Any) -> Distribution | None:
    """Return a distribution that has no `support`, or None if the object is just a callable."""
    if isinstance(weight, sys.modules["scipy.stats"].gaussian_kde):
        return NormalMixture(weight.dataset.T, weight.covariance, weight.weights).as_distribution()
    # The classes of frozen distributions are not public, so they are known by their names.
    kind = type(weight).__name__
    if kind == "multivariate_normal_frozen":
        return NormalMixture(weight.mean[None], weight.cov, 1.0).as_distribution()
    if kind == "multivariate_t_frozen" and weight.dim > 1:
        whole = np.full(weight.dim, np.inf)
        cubature = partial(joint_rules.of_student, weight.loc, weight.shape, weight.df)
        return Distribution(partial(_keeping_shape, weight.pdf), -whole, whole, cubature=cubature)
    if callable(weight):
        return None
    if hasattr(weight, "pmf"):
        refuse_discrete("of several variables")
    if hasattr(weight, "pdf"):
        raise TypeError(
            "weight is a distribution of several variables whose support is not a box; pass its "
            "density as a callable with a Box, or samples as the domain: Nodes(x, weights)."
        )
    return None


def _keeping_shape(pdf: Function, x: Array) -> Array:
    """Return a density at (..., d) points. SciPy's own drops the axes of length 1."""
    return np.reshape(pdf(x.reshape(-1, x.shape[-1])), x.shape[:-1])
