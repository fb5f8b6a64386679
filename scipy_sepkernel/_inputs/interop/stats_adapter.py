"""The distributions of scipy.stats.

SciPy has two kinds: frozen ones, such as ``stats.gamma(2)``, and the newer random variables, such
as ``stats.Normal()``. Both have `pdf` and `support`. The quantile function is `ppf` in the first
kind and `icdf` in the second.
"""

import sys
from typing import Any

import numpy as np

from .distribution import BULK_PROBABILITIES, Distribution, refuse_discrete


def as_distribution(weight: Any) -> Distribution | None:
    """Return an object of scipy.stats as a `Distribution`.

    None means that it has no support, and is to be used as any other callable. A kernel density
    estimate is such an object.
    """
    if not hasattr(weight, "support"):
        if hasattr(weight, "pdf") and not callable(weight):
            raise TypeError(
                "weight is a distribution of several variables; pass weight.pdf and a Box."
            )
        return None
    if _is_discrete(weight):
        refuse_discrete()
    try:
        lower, upper = (np.asarray(end, dtype=float) for end in weight.support())
    except TypeError:
        raise TypeError("weight lacks its parameters; freeze it, as in stats.gamma(2).") from None
    if lower.ndim or upper.ndim or not lower < upper:
        raise ValueError(
            f"weight has the support ({lower}, {upper}); give it valid scalar parameters."
        )
    quantile = weight.ppf if hasattr(weight, "ppf") else weight.icdf
    low, high = quantile(BULK_PROBABILITIES)
    return Distribution(weight.pdf, lower, upper, (float(low), float(high)))


def _is_discrete(weight: Any) -> bool:
    """Return whether a distribution of either kind is discrete."""
    # The base class of the newer kind is not public, so it is known by its name.
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(weight).__mro__):
        return True
    family = getattr(weight, "dist", weight)  # A frozen distribution keeps its family there.
    return isinstance(family, sys.modules["scipy.stats"].rv_discrete)
