"""Refuse a kernel whose integral against the weight does not exist.

Quadrature alone would not notice. It stops somewhere short of a singular point or of infinity,
and takes NaN far out for the overflow of a formula that has long since vanished. So the kernel is
tried beforehand, with one variable held at a few places in the core. The diagonal has its own
test, in `diagonal`.
"""

from collections.abc import Iterable

import numpy as np

from ..._typing import Array
from .panels.divergence import require_convergence
from .spaces.kernel_columns import KernelColumns
from .survey.kernel_sampling import KernelSampler
from .survey.survey import HELD_FRACTIONS

# A kernel has died out where its mass per unit of log(distance) is under this share of a row's.
_DIED_OUT = 1e-9


def require_integrable(
    sampler: KernelSampler, sides: Iterable[tuple[float, float]] | None = None
) -> None:
    """Raise unless K w is integrable in y at these `sides` of breaks, or else at the ends."""
    frame, weight = sampler.frame, sampler.weight

    def integrand_size(y: Array) -> Array:
        held = sampler.x_frame.at(HELD_FRACTIONS)
        sizes = np.fmax.reduce(abs(sampler.kernel(held[:, None], y[None])))
        return np.asarray(sizes if weight is None else sizes * abs(weight.raw(y)[:, 0]))

    require_convergence(frame, integrand_size, places=sides)


def require_finite_tails(sampler: KernelSampler) -> None:
    """Raise if the kernel turns to NaN or inf on the way to infinity, before it has died out.

    This is for any formula that overflows, or leaves its domain, while it decays only like a
    power: exp(y) / (1 + exp(y)) / (1 + y**2) is one. Its integral would be cut short unseen.
    """
    frame, kernel = sampler.frame, sampler.kernel
    for tail in frame.tail_points:
        points, held = tail[::4], sampler.x_frame.at(HELD_FRACTIONS)  # eight points to a doubling
        if sampler.is_square:
            x = _early_breakdown(sampler, KernelColumns(kernel, held), points)
            if x is not None:
                kernel.refuse(x, held[0])
        y = _early_breakdown(sampler, KernelColumns(kernel, held, transposed=True), points)
        if y is not None:
            kernel.refuse(held[0], y)


def _early_breakdown(sampler: KernelSampler, columns: KernelColumns, points: Array) -> float | None:
    """Return the first of a tail's `points` from which `columns` are not finite, if that matters.

    Two such points in a row make a breakdown, since a single one may be an isolated 0/0.
    """
    sizes = abs(columns(points)).max(axis=1)
    weight = 1.0 if sampler.weight is None else abs(sampler.weight.at(points)[:, 0])
    bad = ~np.isfinite(sizes) & (weight != 0)
    breakdowns = np.flatnonzero(bad[:-1] & bad[1:])
    if not len(breakdowns):
        return None
    first = breakdowns[0]
    with np.errstate(all="ignore"):
        masses = sizes * weight * abs(points - sampler.frame.center)
    died_out = masses[max(first - 1, 0)] <= _DIED_OUT * sampler.survey.mass
    return None if died_out else float(points[first])
