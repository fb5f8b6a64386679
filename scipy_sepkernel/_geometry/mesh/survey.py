"""The first look at a kernel on a mesh: its size, its symmetry, and its narrowest peak.

The kernel is sampled at pairs of scattered points, and along ladders of lags that halve, from the
width of the region down. Over a peak of width l the steps between the rungs are largest near the
lag l. At a singularity they never shrink, and any rule sees that for itself.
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


class Survey(NamedTuple):
    size: float
    """About the integral of |K(x, y) w(y)| over y."""
    is_hermitian: bool
    lags: Array
    """The width of each peak that was seen."""
    masses: Array
    """About the share of `size` that lies in each."""
    record: Recorded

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
    return Survey(size, test.passes(abs(values[:_PAIRS]).max()), lags[rungs], masses, record)
