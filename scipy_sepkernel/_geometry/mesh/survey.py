"""The first look at a kernel on a mesh: its size, symmetry, narrowest peak and anisotropy.

The kernel is sampled at pairs of scattered points, and along ladders of lags that halve, from the
width of the region down. Over a peak of width l the steps between the rungs are largest near the
lag l. At a singularity they never shrink, and any rule sees that for itself.

Near its diagonal a covariance changes like (lag / l)^p, with a length l for each axis. Patches
serve best if their sides are in the ratio of those lengths.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.recorded import Recorded
from ..._kernels.kernel import CallableKernel
from ..._sampling.symmetry import SymmetryTest
from ..._typing import EPS, Array
from .patch import Patch

_LADDERS, _RUNGS, _PAIRS = 64, 24, 1024
# A step is that of a peak if it is this many times the step two rungs down.
_STANDS_OUT = 1.5
# So many ladders may start right beside an interface, and take its jump for a peak.
_BY_CHANCE = 2
# Lengths are compared at this share of the region's width.
_SHORT_LAG = 2.0**-12
# They cannot be if the powers p differ by more than this, or are nearer than this to 0.
_POWER_SPREAD = 0.2
# A smaller ratio of lengths gains nothing. A larger one counts as the second number, since a
# trend in K, or the region's shape, may vary along the slow axis too.
_LEAST_STRETCH, _MOST_STRETCH = 1.9, 8.0


class Survey(NamedTuple):
    size: float
    """About the integral of |K(x, y) w(y)| over y."""
    is_hermitian: bool
    lags: Array
    """The width of each peak that was seen."""
    masses: Array
    """About the share of `size` that lies in each."""
    record: Recorded
    stretch: Array
    """Shape (d,): how many times faster K changes along each axis than along the slowest."""

    def peak_width(self, rtol: float) -> float:
        """Return the width of the narrowest peak that matters to `rtol`; inf if there is none."""
        lags = np.sort(self.lags[self.masses > rtol / 100])
        return float(lags[_BY_CHANCE:].min(initial=np.inf))


def survey(kernel: CallableKernel, root: Patch) -> Survey:
    region, generator = root.region, np.random.default_rng(0)
    x, y = region.scatter(_PAIRS)[0], generator.permutation(region.scatter(_PAIRS, _PAIRS)[0])
    starts = x[:: _PAIRS // _LADDERS]
    directions = generator.standard_normal(starts.shape)
    directions[: region.dimension * 4] = np.tile(np.eye(region.dimension), (4, 1))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lags = root.width * 0.5 ** np.arange(_RUNGS)
    lags = lags[lags > 2**10 * EPS * abs(root.bounds).max()]
    ends = starts + lags[:, None, None] * directions
    inside = region.mesh._find(ends) >= 0
    x = np.vstack([x, np.broadcast_to(starts, ends.shape)[inside]])
    y = np.vstack([y, ends[inside]])

    values, test = region.finite(kernel, x, y), SymmetryTest()
    test.add(values, region.finite(kernel, y, x))
    weight = np.ones(len(y)) if region.weight is None else abs(region.finite(region.weight, y))
    on_ladders = np.full(inside.shape, np.nan, values.dtype)
    on_ladders[inside] = values[_PAIRS:]
    # Each rung stands for a shell round the start, of about this measure.
    shells = weight.mean() * np.minimum(4 * lags**region.dimension, root.volume / 2)
    near = shells @ abs(np.nan_to_num(on_ladders)).mean(axis=1)
    size = max(float(abs(values * weight)[:_PAIRS].mean() * root.volume), float(near))

    steps = abs(np.diff(on_ladders, axis=0))
    above = np.vstack([np.full((1, _LADDERS), np.nan), steps[:-3]])
    is_peak = (steps[:-2] > _STANDS_OUT * steps[2:]) & (steps[:-2] >= steps[1:-1])
    rungs, ladders = np.nonzero(is_peak & (steps[:-2] > above))
    masses = steps[rungs, ladders] * shells[rungs] / (size or 1.0)
    record = Recorded.at(kernel, x[::8], y[::8])
    is_hermitian = test.passes(abs(values[:_PAIRS]).max())
    return Survey(size, is_hermitian, lags[rungs], masses, record, _stretch(kernel, root, starts))


def _stretch(kernel: CallableKernel, root: Patch, centres: Array) -> Array:
    """Return the `stretch` near some (N, d) points, or ones if it is slight or unclear."""
    region, ones = root.region, np.ones(root.region.dimension)
    offsets = _SHORT_LAG * root.width * np.multiply.outer([1, 2, 4], np.diag(ones))
    ends = centres[:, None, None] + np.array([offsets, -offsets])[:, None]  # (2, N, 3, d, d)
    ends = ends[:, (region.mesh._find(ends) >= 0).all(axis=(0, 2, 3))]
    if not ends.size:
        return ones
    x, y = ends.reshape(-1, len(ones)), ends[::-1].reshape(-1, len(ones))
    # The mean over both orders of a pair is even in the lag, so a trend in K drops out.
    values = region.finite(kernel, x, y).reshape(ends.shape[:-1]).mean(axis=0)
    short, long = np.median(abs(np.diff(values, axis=1)), axis=0)
    if not min(short.min(), long.min()) > 2**6 * EPS * np.median(abs(values)):
        return ones
    powers = np.log2(long / short)
    if np.ptp(powers) > _POWER_SPREAD or abs(powers.mean()) < _POWER_SPREAD:
        return ones
    logs = np.log(short) / powers.mean()
    stretch = np.exp(np.minimum(logs - logs.min(), np.log(_MOST_STRETCH)))
    return np.where(stretch < _LEAST_STRETCH, 1.0, stretch)
