"""The diagonal of a kernel on a box, as a limit."""

from functools import partial

import numpy as np

from ..._inputs.domains import Box
from ..._typing import EPS, Array, Function
from ..contracts import NoTrace
from .sampling import finite, scatter

# Lags, as shares of the box, down which the limit is followed until rounding takes over.
_LAGS = 2.0 ** -np.arange(12, 45, 4)
# A change that stays above this share of the kernel as the lag shrinks is no rounding error.
_PERSISTENT = 1e-5
# A change that falls by less than this from one lag to the next has stopped falling.
_FALL = 0.9


def diagonal(kernel: Function, box: Box) -> tuple[Function, float]:
    """Return the limit of K(x, y) as y goes to x, and its error; or raise `NoTrace`."""
    sample, width = partial(finite, kernel, box), box.upper - box.lower
    x = box.lower + 0.01 * width + 0.98 * (scatter(box, 64) - box.lower)
    directions = np.random.default_rng(0).uniform(-1, 1, (4, 1, len(width))) * width
    directions = np.vstack([directions, -directions])
    spacing = EPS * (np.maximum(abs(box.lower), abs(box.upper)) / width).max()
    lags = _LAGS[_LAGS / spacing > 8]
    values = np.array([sample(x[None], x + lag * directions) for lag in np.r_[2.0**-8, lags]])
    means, scale = values.mean(axis=1), abs(values[:2]).max()
    changes = abs(np.diff(means, axis=0)).max(axis=1)
    best = 0
    while best + 1 < len(changes) and (not best or changes[best + 1] < _FALL * changes[best]):
        best += 1
    if best + 1 < len(changes) and changes[best] > _PERSISTENT * scale:
        raise NoTrace("The kernel is unbounded on the diagonal")
    before, spread = abs(values - means[:, None]).max(axis=(1, 2))[best : best + 2]
    if spread > max(_FALL * before, _PERSISTENT * scale):
        raise NoTrace("The kernel jumps on the diagonal")
    error = 4 * float(changes[best])
    if (abs(kernel(x, x) - means[best + 1]) <= error + 8 * EPS * scale).all():
        return lambda t: sample(t, t), 0.0

    def limit(t: Array) -> Array:
        sides = (np.clip(t + lags[best] * d[0], box.lower, box.upper) for d in directions[::4])
        return np.asarray(sum(sample(t, side) for side in sides) / 2)

    return limit, error + float(abs(limit(x) - means[best + 1]).max())
