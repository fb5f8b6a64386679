"""Find where a curve along which the kernel jumps turns back in x.

Near such a tip the two jumps in a row close in on each other, until the stretch between them
falls between any quadrature's samples. A break at the tip's y keeps it in sight.
"""

import numpy as np

from ..._typing import Array, Function

# A step this many times larger than the steps beside it is a jump.
_ALONE = 8.0
_MOST_TIPS = 16
_WINDOW = np.linspace(0, 1, 49)


def find_jumps(grid: Array) -> Array:
    """Return where, between neighbours in a row of `grid`, the kernel jumps off the diagonal."""
    steps = abs(np.diff(grid))
    padded = np.pad(steps, ((0, 0), (2, 2)), mode="edge")
    a, b, c, d = (padded[:, k:][:, : steps.shape[1]] for k in (0, 1, 3, 4))
    # The second largest of four, since the other jump of a close pair may be among them.
    beside = np.maximum(np.minimum(np.maximum(a, b), np.maximum(c, d)), np.minimum(a, b))
    beside = np.maximum(beside, np.minimum(c, d))
    jumps: Array = steps > _ALONE * beside + 1e-9 * abs(grid).max()
    jumps &= abs(np.arange(len(grid))[:, None] - np.arange(jumps.shape[1]) - 1) > 1
    return jumps


def find_tips(kernel: Function, x: Array, y: Array, grid: Array, jumps: Array) -> list[float]:
    """Return the x and the y of each place where a pair of `jumps` ends."""
    found: list[float] = []
    counts = np.pad(jumps.cumsum(axis=1), ((0, 0), (1, 0)))
    row, column = np.nonzero(jumps)
    pairs = np.flatnonzero(row[1:] == row[:-1])
    row, first, last = row[pairs], column[pairs], column[pairs + 1]
    low, high = np.maximum(first - 3, 0), np.minimum(last + 4, len(y) - 1)
    for step in (-1, 1):
        beyond = (row + step).clip(0, len(x) - 1)
        for i in np.flatnonzero(counts[beyond, high] == counts[beyond, low])[:_MOST_TIPS]:
            size = abs(grid[row[i], first[i] + 1] - grid[row[i], first[i]])
            found += _follow(kernel, x[row[i]], x[beyond[i]], y[first[i]], y[last[i] + 1], size, y)
    return found


def _follow(
    kernel: Function, inside: float, outside: float, low: float, high: float, size: float, y: Array
) -> list[float]:
    """Bisect between a row that has the pair of jumps and one that has not."""
    sharp = False
    while (middle := (inside + outside) / 2) not in (inside, outside) and high > low:
        margin = (high - low) / 2
        t = (low - margin + _WINDOW * 4 * margin).clip(y[0], y[-1])
        steps = abs(np.diff(kernel(np.full(len(t), middle), t)))
        hits = np.flatnonzero(steps > size / 4 + _ALONE * np.median(steps))
        if len(hits) >= 2:
            inside, low, high = middle, t[hits[0]], t[hits[-1] + 1]
            sharp = bool(steps.max() > size / 2)
        else:
            outside = middle
    # A smooth peak only looks like a pair of jumps from afar.
    return [float(max(inside, outside)), float((low + high) / 2)] if sharp else []
