"""The domain and the weight as one checked object."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array, Function
from .callables import Constant, Vectorized
from .domains import Box, Domain, Interval, Nodes, as_domain
from .interop import Distribution, as_distribution, as_plain
from .validate import as_numbers

# Where callables are tried out, as fractions of the domain: pairs on both sides of the
# diagonal, at lags from long to very short, so that narrow kernels show too.
_X = np.array([0.1273, 0.8191, 0.4513, 0.6827, 0.2939, 0.5651])
_Y = _X + np.array([0.6143, -0.4217, 0.0531, -1.3e-3, 3.1e-5, -0.2473])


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

    @property
    def default_rtol(self) -> float:
        return 1e-6 if isinstance(self.domain, Box) else 1e-10

    def absolute(self) -> "Measure":
        """Return the measure |w(y)| dy."""
        domain, weight = self.domain, self.weight
        if isinstance(domain, Nodes):
            domain = Nodes(domain.x, abs(domain.weights))
        return replace(self, domain=domain, weight=weight and _Modulus(weight))

    def function(self, value: Any, name: str) -> Function:
        """Return a number or a user's callable as a function on arrays of points."""
        return _as_function(value, name, self.probes[0])

    def kernel(
        self, value: Function, args: tuple[Any, ...] = (), vectorized: bool | None = None
    ) -> Vectorized:
        """Return a user's kernel as a function on arrays of points."""
        return Vectorized(value, "kernel", self.probes, args, vectorized)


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
    hints = _as_points(points, region)
    if law is not None and isinstance(region, Interval):
        hints = np.append(hints, [law.lower, law.upper])
    if isinstance(region, Interval):
        hints = hints[(hints > region.lower) & (hints < region.upper)]
        hints = np.unique(hints) if len(hints) > 1 else hints
    probes = _probes(region, law)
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


def _probes(domain: Domain, law: Distribution | None) -> tuple[Array, Array]:
    if isinstance(domain, Nodes):
        n = len(domain.x)
        return domain.x[(_X * n).astype(int)], domain.x[(_Y * n).astype(int)]
    if isinstance(domain, Box):
        turns = (np.arange(6)[:, None] + np.arange(len(domain.lower))) % 6
        x = _X[turns]
        y = np.clip(x + (_Y - _X)[:, None] * np.cos(turns - turns[:, :1]), 0.01, 0.99)
        width = domain.upper - domain.lower
        return domain.lower + x * width, domain.lower + y * width
    a, b = domain.lower, domain.upper
    if law is not None and law.bulk is not None and max(a, law.bulk[0]) < min(b, law.bulk[1]):
        a, b = max(a, law.bulk[0]), min(b, law.bulk[1])
    if math.isinf(a):
        a = -2.0 if math.isinf(b) else b - 4
    if math.isinf(b):
        b = a + 4
    return a + _X * (b - a), a + _Y * (b - a)
