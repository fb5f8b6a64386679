"""Whether a Volterra kernel vanishes on the diagonal faster than any power.

Such a kernel, as exp(-1/(x - y)) in heat conduction, joins the 0 on its other side smoothly. Its
equation of the first kind is as ill posed as that of any smooth kernel.
"""

import numpy as np

from ...._typing import Array
from ..panels.differences import finite_part
from ..sampled_kernel import SampledKernel

# The places x, and the lags from them, as shares of the core. The lags halve.
_PLACES, _LAGS = np.array([[0.1319], [0.3727], [0.6143], [0.8531]]), 2.0 ** -np.arange(3, 40)
# A fall by more than this in one halving is steeper than any power that could be inverted.
_STEEPEST = 2.0**12
# Cancellation can also make a steep fall, or end in 0. But it leaves no value under the first share
# of the largest, and does not reach 0 from the second.
_BELOW_CANCELLATION, _ABOVE_CANCELLATION = 1e-40, 1e-3


def is_flat(sampled: SampledKernel, direction: int) -> bool:
    """Return whether a kernel that lives where x - y has the sign `direction` is flat at y = x."""
    frame = sampled.sampler.frame
    x, lags = frame.at(_PLACES), frame.length * _LAGS
    lags = lags[lags > np.spacing(abs(x).max())]  # or y would round to x
    sizes = finite_part(abs(sampled.kernel(x, x - direction * lags)))
    return all(map(_falls_abruptly, sizes))


def _falls_abruptly(sizes: Array) -> bool:
    """Return whether |K|, at lags that halve, falls faster than a power or stops short of 0."""
    seen = sizes[sizes > 0]
    if len(seen) < len(sizes) and (not len(seen) or seen[-1] > _ABOVE_CANCELLATION * seen.max()):
        return bool(sizes[-1] == 0)
    is_steep = seen[:-1] > _STEEPEST * seen[1:]
    return bool((is_steep & (seen[1:] < _BELOW_CANCELLATION * seen.max())).any())
