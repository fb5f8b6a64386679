"""The domain and the weight as one checked object."""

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
    probes: tuple[Array, Array]
    """Six pairs of points in the domain, at which to try callables out."""

    def absolute(self) -> "Measure":
        """Return the measure |w(y)| dy."""
        weight = None if self.weight is None else _Modulus(self.weight)
        return replace(self, domain=self.domain._absolute(), weight=weight)

    def function(self, value: Any, name: str) -> Function:
        """Return a number or a user's callable as a function on arrays of points."""
        return _as_function(value, name, self.probes[0])


class _Modulus:
    def __init__(self, function: Function) -> None:
        self._function = function

    def __call__(self, x: Array) -> Any:
        return abs(self._function(x))


def _as_function(value: Any, name: str, probes: Array) -> Function:
    value = as_plain(value, name, 1)
    if callable(value):
        return Vectorized(value, name, (probes,))
    if value is None or isinstance(value, str | list | tuple) or np.ndim(value):
        raise TypeError(
            f"{name} must be a number or a callable, not {value!r:.60}. Interpolate measured "
            "values with scipy.interpolate, or make their points the domain with Nodes."
        )
    return Constant(as_numbers(value, name).item(), probes.shape[1:])


def as_measure(domain: Any, weight: Any, points: Any) -> Measure:
    """Check the user's `domain`, `weight` and `points`."""
    law = as_distribution(weight)
    region = _support(law) if domain is None else as_domain(domain)
    if law is not None and law.lower.size != math.prod(region.point_shape):
        raise ValueError(
            f"weight is a distribution in {law.lower.size} dimensions, which does not match "
            f"the domain {region!r}; give both the same dimension."
        )
    support = np.zeros(0) if law is None else np.array([law.lower, law.upper])
    hints = region._breakpoints(_as_points(points, region), support)
    probes = region._probes(None if law is None else law.bulk)
    if weight is not None:
        weight = _as_function(weight if law is None else law.density, "weight", probes[0])
    return Measure(region, weight, hints, law, probes)


def _support(law: Distribution | None) -> Domain:
    if law is None:
        raise ValueError(
            "domain is missing; pass a pair (a, b), a Box or Nodes. It may be left out only "
            "when weight is a distribution."
        )
    if law.lower.size > 1:
        return Box(law.lower, law.upper)
    return Interval(law.lower.item(), law.upper.item())


def _as_points(points: Any, domain: Domain) -> Array:
    if points is None:
        return np.zeros((0, *domain.point_shape))
    hints = as_numbers(points, "points", real=True)
    if hints.size and hints.shape[hints.ndim - len(domain.point_shape) :] != domain.point_shape:
        raise ValueError(
            f"points has shape {hints.shape}; put the {domain.point_shape[0]} coordinates of "
            "each point on the last axis."
        )
    return hints.reshape(-1, *domain.point_shape)
