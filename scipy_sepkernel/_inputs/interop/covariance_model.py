"""A covariance model of another library, as the rest of the package gets it.

A model has two parts. Its `values` at pairs of points leave out any nugget, which has no effect
on an integral. Its `variance` at single points includes it, as the diagonal of a Gram matrix does.

The libraries' formulas fail at tiny distances r: they overflow, give 0, or are cut to their value
at r = 0. `Radial` finds where, and continues the formula from there by a power law.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Function

# Distances that halve, in correlation lengths. The square of the last is still a normal float.
_LADDER = 2.0 ** -np.arange(2, 400)
# No covariance has C(0) - C(2r) > 4 (C(0) - C(r)). The excess over 4 allows for rounding.
_STEEPEST = 4.2
# Beyond this many correlation lengths, a formula that is not finite is 0 times an overflow.
_FAR = 100


class CovarianceModel(ABC):
    """A covariance whose points always have d coordinates on their last axis, even if d is 1."""

    has_nugget: bool = False
    """Whether `variance` may differ from `values` at y = x."""

    @abstractmethod
    def values(self, x: Array, y: Array) -> Array:
        """Return C(x, y) without the nugget, for points that broadcast."""

    def variance(self, x: Array) -> Array:
        """Return C(x, x) with the nugget, for (N, d) points."""
        return self.values(x, x)


@dataclass(frozen=True)
class ModelKernel:
    """A `model` as a vectorised kernel, of points that are numbers unless they `are_vectors`."""

    model: CovarianceModel
    are_vectors: bool
    with_nugget: bool
    """Whether the values at y = x include the nugget."""

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = self._as_vectors(x), self._as_vectors(y)
        values = self.model.values(x, y)
        if self.with_nugget and (same := (x == y).all(axis=-1)).any():
            values = np.array(values)
            values[same] = self.model.variance(np.broadcast_to(x, same.shape + x.shape[-1:])[same])
        return values

    def variance(self, x: Array) -> Array:
        """Return C(x, x) with the nugget."""
        x = self._as_vectors(x)
        return self.model.variance(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])

    def _as_vectors(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            raise ValueError(
                "kernel is a covariance model, which takes no complex points; pass real ones, or "
                "write its formula as a callable."
            )
        return np.asarray(x if self.are_vectors else x[..., None], dtype=float)


class Radial:
    """A covariance C(r) that falls from C(0) = `peak` over the first quarter of its `length`.

    `formula` maps a flat array of distances to C. It is believed down to the floor: the last
    distance of a ladder at which C(0) - C(r) still falls, and no faster than a covariance can.
    """

    @np.errstate(all="ignore")
    def __init__(self, formula: Function, peak: float, length: float) -> None:
        self._formula, self._peak, self._far = formula, peak, _FAR * length
        drops = peak - formula(length * _LADDER)
        ratios = drops[:-1] / drops[1:]
        last = int(np.append((ratios > 1) & (ratios < _STEEPEST), False).argmin())
        self._floor = length * _LADDER[last] if last else 0.0
        self._drop, self._power = drops[last], min(np.log2(ratios[last - 1]), 2.0)

    @np.errstate(all="ignore")
    def __call__(self, r: Array) -> Array:
        values: Array = self._formula(r.ravel()).reshape(r.shape)
        if (near := r < self._floor).any():
            values[near] = self._peak - self._drop * (r[near] / self._floor) ** self._power
        if not (finite := np.isfinite(values)).all():
            values[~finite & (r > self._far)] = 0
        return values


def lengths(vectors: Array) -> Array:
    """Return the Euclidean norms over the last axis."""
    if vectors.shape[-1] == 1:
        return np.asarray(abs(vectors[..., 0]))
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))
