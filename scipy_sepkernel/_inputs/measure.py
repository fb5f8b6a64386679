"""The domain and the weight as one checked object.

Every integral in the package is taken against a measure w(y) dy on a domain. The user gives it by
three arguments that depend on each other. A weight that is a distribution supplies the domain if
that is left out, and the ends of its support join the user's `points`, since the density is not
smooth there. The domain and the bulk of the distribution then say where callables are tried out.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array, Function
from .callables import Constant, Vectorized
from .domains import Box, Domain, Interval, as_domain
from .interop import Distribution, as_distribution, as_plain
from .validate import as_numbers


@dataclass(frozen=True)
class Measure:
    """The measure w(y) dy on a domain."""

    domain: Domain
    weight: Function | None
    """Takes arrays of points. None is 1."""
    points: Array
    """The user's breakpoints: shape (n,), or (n, d) on a box."""
    distribution: Distribution | None
    """The distribution of which `weight` is the density, if the user gave one."""
    probes: tuple[Array, Array]
    """Six points x and six points y in the domain, at which to try callables out."""

    def absolute(self) -> "Measure":
        """Return the measure |w(y)| dy."""
        weight = None if self.weight is None else _Modulus(self.weight)
        return replace(self, domain=self.domain._absolute(), weight=weight)

    def function(self, value: Any, name: str) -> Function:
        """Return a number or a user's callable as a function on arrays of points."""
        return as_function(value, name, self.probes[0])


class _Modulus:
    """The modulus of a function. Unlike a lambda, it can be pickled."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def __call__(self, x: Array) -> Any:
        return abs(self._function(x))


def as_measure(domain: Any, weight: Any, points: Any) -> Measure:
    """Check the user's `domain`, `weight` and `points`, any of which may be None."""
    distribution = as_distribution(weight)
    checked = _default_domain(distribution) if domain is None else as_domain(domain)
    support, bulk = np.zeros(0), None
    if distribution is not None:
        _require_same_dimension(distribution, checked)
        support, bulk = np.array([distribution.lower, distribution.upper]), distribution.bulk
        weight = distribution.density
    breakpoints = checked._breakpoints(_as_points(points, checked), support)
    probes = checked._probes(bulk)
    if weight is not None:
        weight = as_function(weight, "weight", probes[0])
    return Measure(checked, weight, breakpoints, distribution, probes)


def as_function(value: Any, name: str, probes: Array) -> Function:
    """Return a number or a user's callable as a function on arrays of points.

    A callable is tried out at the `probes`, of shape (6,) or (6, d).
    """
    value = as_plain(value, name, 1)
    if callable(value):
        return Vectorized(value, name, (probes,))
    if value is None or isinstance(value, str | list | tuple) or np.ndim(value):
        raise TypeError(
            f"{name} must be a number or a callable, not {value!r:.60}. Interpolate measured "
            "values with scipy.interpolate, or make their points the domain with Nodes."
        )
    return Constant(as_numbers(value, name).item(), probes.shape[1:])


def _default_domain(distribution: Distribution | None) -> Domain:
    """Return the support of the distribution, or raise if there is none to stand in."""
    if distribution is None:
        raise ValueError(
            "domain is missing; pass a pair (a, b), a Box or Nodes. It may be left out only "
            "when weight is a distribution."
        )
    if distribution.lower.size > 1:
        return Box(distribution.lower, distribution.upper)
    return Interval(distribution.lower.item(), distribution.upper.item())


def _require_same_dimension(distribution: Distribution, domain: Domain) -> None:
    """Raise unless the distribution has as many variables as a point has coordinates."""
    if distribution.lower.size != math.prod(domain.point_shape):
        raise ValueError(
            f"weight is a distribution in {distribution.lower.size} dimensions, which does not "
            f"match the domain {domain!r}; give both the same dimension."
        )


def _as_points(points: Any, domain: Domain) -> Array:
    """Return the user's `points` in the shape ``(n, *domain.point_shape)``."""
    point_shape = domain.point_shape
    if points is None:
        return np.zeros((0, *point_shape))
    array = as_numbers(points, "points", real=True)
    if array.size and array.shape[array.ndim - len(point_shape) :] != point_shape:
        raise ValueError(
            f"points has shape {array.shape}; put the {point_shape[0]} coordinates of "
            "each point on the last axis."
        )
    return array.reshape(-1, *point_shape)
