"""The integrand of product integration, K(x, y) w(y), charged to the budget as it is sampled."""

import numpy as np

from ..._inputs.budget import Budget
from ..._typing import Array
from .kernel_sampling import KernelSampler
from .mesh import PanelMesh, Points

# Adaptive quadrature spends about this many times a cheap kernel's own time on each value.
_OVERHEAD = 6


def value_cost(sampler: KernelSampler) -> int:
    """Return what one kernel value costs the budget, with the bookkeeping that goes with it."""
    return _OVERHEAD * sampler.kernel.cost


class Integrand:
    """K(x, y) w(y), for y on the mesh `source` and x on the mesh `target`."""

    def __init__(
        self, sampler: KernelSampler, source: PanelMesh, target: PanelMesh, budget: Budget
    ) -> None:
        self.sampler, self.source, self.target, self.budget = sampler, source, target, budget

    def weight(self, y: Points) -> Array | None:
        """Return w in the shape of ``y.offset``, or None if there is no weight."""
        if self.sampler.weight is None:
            return None
        flat = Points(np.broadcast_to(y.anchor, y.offset.shape).ravel(), y.offset.ravel())
        return self.sampler.weight(flat, self.source).reshape(y.offset.shape)

    def __call__(self, x: Points, y: Points, lag: Array | None, weight: Array | None) -> Array:
        """Return the values at points that broadcast, given the `weight` at `y`.

        `lag` is the exact y - x, or None if it does not matter.
        """
        count = np.broadcast(x.anchor, y.offset).size
        self.budget.charge_values(count * value_cost(self.sampler))
        if weight is None:
            return self.sampler(x, y, lag, None, self.target, self.source)
        values = self.sampler(x, y, lag, weight != 0, self.target, self.source)
        with np.errstate(over="ignore"):
            return np.asarray(values * weight)

    def remove_overflow(self, values: Array) -> Array | None:
        """Set to 0, in place, those `values`, (..., nodes), that are not finite.

        That happens only far out on an infinite range, where a formula like y**2 * exp(-y)
        overflows. It is harmless if the integrand has died out by then. So the result, of shape
        (...), is the largest value left in each row that overflowed, and 0 in the other rows. It
        is None if all values are finite.
        """
        if not self.source.tails or np.isfinite(values).all():
            return None
        overflowed = ~np.isfinite(values)
        values[overflowed] = 0
        before_overflow: Array = abs(values).max(axis=-1) * overflowed.any(axis=-1)
        return before_overflow
