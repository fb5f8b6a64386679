"""The norm in which a function's error is measured: the largest value, or L2 if it has none."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._geometry.contracts import Reduction
from .._geometry.space import column_norms
from .._inputs.validate import frozen
from .._typing import Array, Function


def sampled(reduction: Reduction, functions: Sequence[Function]) -> tuple[Array, Array]:
    """Return `functions` as columns, at the nodes and at the check points."""
    pairs = [reduction.sample(function) for function in functions]
    return np.array([p[0] for p in pairs]).T, np.array([p[1] for p in pairs]).T


@lru_cache(maxsize=16)
def ragged(n: int) -> Array:
    """Return a fixed column with a smooth part and a part that is like noise."""
    phase = np.arange(1, n + 1) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    return frozen(np.where(phase < 0.6, 1.0, -0.5)[:, None] * (0.75 + phase[:, None] / 4))


class Sizes:
    """Norms for the columns of `values`, and for arrays that go with them."""

    def __init__(self, reduction: Reduction, values: Array) -> None:
        self._reduction = reduction
        self.unbounded = reduction.space.unbounded(values, reduction.exposed is None)
        self.mixed = bool(self.unbounded.any())
        self._relief: tuple[Array, Array] | None = None
        if reduction.core is not None:  # where f outgrows the core, its error is relative to it
            scale = abs(values[reduction.core]).max(axis=0) + np.finfo(float).tiny
            at_nodes, at_checks = (abs(v) / scale for v in (values, reduction.interpolate(values)))
            self._relief = np.fmax(at_nodes, 1), np.fmax(at_checks, 1)

    def at_nodes(self, values: Array) -> Array:
        largest: Array = abs(values if self._relief is None else values / self._relief[0]).max(
            axis=0
        )
        if not self.mixed:
            return largest
        return np.where(
            self.unbounded, column_norms(values, abs(self._reduction.space.weights)), largest
        )

    def at_checks(self, values: Array) -> Array:
        reduction = self._reduction
        sizes = abs(values if self._relief is None else values / self._relief[1])
        largest: Array = (sizes if reduction.exposed is None else sizes[reduction.exposed]).max(
            axis=0
        )
        if not self.mixed:
            return largest
        weights = reduction.check_weights * (1 if reduction.exposed is None else reduction.exposed)
        return np.where(self.unbounded, column_norms(values, weights), largest)

    def through_kernel(self, sizes: Array) -> Array:
        """Return the norm of T r for an r of unknown sign with these `sizes` at the checks."""
        spread = self._reduction.envelope(sizes)
        return 3 * self.at_nodes(self._reduction.matrix @ (spread * ragged(len(spread))))

    def shares(self) -> Array:
        """Return the factors that turn a value at one check point into a share of the norm."""
        plain = np.ones((1, 1)) if self._relief is None else 1 / self._relief[1]
        if not self.mixed:
            return plain
        weights = self._reduction.check_weights
        return np.where(self.unbounded, np.sqrt(weights * len(weights))[:, None], plain)

    def usual(self, norms: Array) -> Array:
        """Return the usual value of functions with these `norms`."""
        if not self.mixed:
            return norms
        mass = np.sqrt(self._reduction.check_weights.sum())
        return np.where(self.unbounded, norms / mass, norms)
