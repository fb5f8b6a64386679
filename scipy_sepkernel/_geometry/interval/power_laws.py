"""Continue a function to distances from a singular point that floats cannot express.

Close to such a point F(d) ≈ A d**beta + B, with log d for beta = 0. Once beta is known, two
samples give F at any closer distance. The same step passes over the rounding noise round a 0/0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import EPS, Array

# Distances of fewer floats than this are always reached by the law.
CLOSEST = 16
# Irregular relative steps so short that a sixth difference over them holds only noise.
_CLUSTER = np.array([0, 3, 7, 12, 16, 21, 23]) * 2.0**-15
_SIXTH = 1 / (_CLUSTER[:, None] - _CLUSTER + np.eye(7)).prod(axis=1)
_SIXTH /= np.linalg.norm(_SIXTH)
# Only noise above this, relative to the values, is a reason to stop sampling early.
_LOUD, _LOUD_POINTWISE = 1e-9, 1e-13
# The slope is taken this far down the ladder: noise has not yet swamped a 0/0 there.
_SLOPE_LEVEL = 14


@dataclass(frozen=True)
class PowerLaw:
    """How a function behaves on one side of a point."""

    beta: float = 1.0
    floor: float = 0.0
    """Samples closer than this are too noisy to use."""
    extrapolation_error: float = 0.0
    """The relative error of the integral over the part that the law replaces."""
    noise: float = 0.0
    """The error that noise leaves in the integral over the rest."""
    pinned: bool = False
    """Whether the value at the point itself is the limit, and so a better second sample."""
    factor: bool = False
    """Whether B = 0, so that the power is a factor of the function."""


REGULAR = PowerLaw()


def ladder(reach: float, size: float) -> Array:
    """Return powers of two from `reach` down to what floats near `size` can resolve."""
    top = math.frexp(reach)[1] - 1
    bottom = max(math.frexp(CLOSEST * math.ulp(size))[1] - 1, top - 56)
    return 2.0 ** np.arange(top, min(bottom, top - 5) - 1, -1)


def find_power_law(
    sample: Callable[[Array], Array], d: Array, values: Array, pointwise: bool = False
) -> PowerLaw:
    """Return the law of functions with these `values`, (rays, len(d)), on a `ladder`.

    `sample` gives their values at other distances. Where they are noisy, the floor is chosen for
    the least error `pointwise`, or else in their integral.
    """
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    sizes, steps = abs(values).max(axis=0), values[:, :-1] - values[:, 1:]
    rises = abs(steps).max(axis=0)
    half = min(len(rises) // 2, _SLOPE_LEVEL)
    bound = 4 * (rises / d[1:])[max(half - 3, 0) : half].max() * d[1:] + 16 * EPS * sizes.max()
    if finite.all() and (rises <= bound)[half:].all():
        return REGULAR
    noise = _noise(sample, d)
    noise[~finite.all(axis=0)] = np.inf
    with np.errstate(all="ignore"):
        # Level k stands for the samples at d[k + 3], 2 d[k + 3], 4 d[k + 3] and 8 d[k + 3].
        coarse, middle, close = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
        unit = np.maximum(rises[2:], np.finfo(float).tiny)
        ratio = (middle / unit * close.conj() / unit).real.sum(axis=0)
        ratio /= (abs(close / unit) ** 2).sum(axis=0)
        clear = (rises[2:] > np.maximum(2**10 * EPS * sizes, 30 * noise)[3:]) & (ratio > 0)
        ratio = np.where(clear, ratio.clip(2.0**-8, 4), 2.0)
        beta = np.log2(ratio)
        defect = abs(coarse - ratio * middle).max(axis=0) / (1 + beta).clip(0.05, 1) ** 2
        heard = np.cumsum(noise * d)[3:]
        nearby = np.maximum.accumulate(np.where(noise < 1e-3 * sizes, sizes, 0))
        loud = (
            noise
            > (_LOUD_POINTWISE if pointwise else _LOUD)
            * nearby[np.minimum(np.arange(len(d)) + 6, len(d) - 1)]
        )
        allowed = np.logical_or.accumulate(np.append(loud[1:], False))[3:]
    if allowed.any():
        costs = defect * d[3:] + heard
        # The defect is seen three levels up, where it is 12 (a slope) to 170 times larger.
        if pointwise:  # closer in, noise may freeze into a constant that looks perfect
            defect = defect / np.maximum(12.0**beta, 4) + np.maximum.accumulate(noise)[3:]
            costs = defect / np.maximum(sizes[3:], np.finfo(float).tiny)
        k = int(np.where(allowed, costs, np.inf).argmin())
    else:
        k = len(beta) - 1
    misfit = min(float(defect[k] / max(sizes[k + 3], np.finfo(float).tiny)), 1.0)
    # An exponent that drifts, as with a power times a logarithm, adds up over many levels.
    misfit *= 8 if beta[k] < -0.05 else 1
    floor = float(d[k + 3]) if allowed.any() else 0.0
    return PowerLaw(
        float(beta[k]) or EPS, floor, misfit, float(np.nan_to_num(heard[k], posinf=0.0))
    )


def _noise(sample: Callable[[Array], Array], d: Array) -> Array:
    """Return the rounding noise at each level that is wide enough to measure it on."""
    wide = d[: max(len(d) - 12, 1)]
    values = sample((wide[:, None] * (1 + _CLUSTER)).ravel()).reshape(-1, len(wide), len(_CLUSTER))
    with np.errstate(all="ignore"):
        noise = np.nan_to_num(abs(values @ _SIXTH), nan=np.inf).max(axis=0)
    # Noise shows on neighbouring levels too; an edge that falls in one cluster does not.
    noise[:-1] = np.minimum(noise[:-1], 16 * noise[1:])
    noise[:3] = 0
    return np.append(noise, np.full(len(d) - len(wide), noise[-1]))


def straddle(
    base: Array, distance: Array, beta: Array | float, floor: Array | float
) -> tuple[Array, Array, Array]:
    """Return floats x1, x2 and t such that F(base + distance) = F(x1) + t (F(x2) - F(x1))."""
    size, side = abs(distance), np.copysign(1.0, distance)
    floor = np.maximum(floor, np.maximum(CLOSEST * np.spacing(abs(base)), 1e-300))
    below = size < floor
    first = base + side * np.maximum(size, floor)
    near = abs(first - base)
    neighbour = np.nextafter(first, np.where(near < size, side, -side) * np.inf)
    second = np.where(below, base + 2 * side * near, neighbour)
    with np.errstate(all="ignore"):
        wanted = np.where(below, np.log(size / near), np.log1p((size - near) / near))
        reached = np.log1p((abs(second - base) - near) / near)
        share = np.expm1(beta * wanted) / np.expm1(beta * reached)
    return first, second, np.where(np.isfinite(share), share, 0.0)
