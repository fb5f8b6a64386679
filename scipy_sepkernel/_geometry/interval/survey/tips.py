"""Find where a curve along which the kernel jumps turns back in x.

Think of the indicator of a disc. A row K(x, ·) that crosses the disc has two jumps, and towards
the disc's leftmost or rightmost point, a tip, they close in on each other until the stretch
between them falls between any quadrature's samples. A break at the tip's y keeps that stretch in
sight, and one at its x marks where T f is rough.

On the survey's grid, a tip lies between a row with a pair of jumps and a neighbouring row with no
jump near that pair. Bisection in x then follows the pair until it vanishes.
"""

import numpy as np

from ...._sampling.zoom import median
from ...._typing import Array, Function

# A step this many times larger than the steps beside it is a jump.
_JUMP_RATIO = 8.0
# A step below this share of the kernel's largest value is not, however flat its surroundings.
_SMALLEST_JUMP = 1e-9
# A pair goes on in the next row if that has a jump within this many columns of it.
_DRIFT = 3
# At most this many pairs are followed in each direction; each takes some 50 calls of the kernel.
_MOST_TIPS = 16
# Where a row is sampled, as shares of a window round the pair.
_WINDOW = np.linspace(0, 1, 49)


def find_jumps(grid: Array) -> Array:
    """Return where the kernel jumps between neighbours in a row, away from the diagonal.

    `grid` is the survey's, of shape (n, n), in which x[i] lies between y[i - 1] and y[i]. Entry
    (i, j) of the boolean result, (n, n - 1), is for the step from y[j] to y[j + 1].
    """
    steps = abs(np.diff(grid))
    count = steps.shape[1]
    padded = np.pad(steps, ((0, 0), (2, 2)), mode="edge")
    # Of the two steps on each side, the largest may be the other jump of a close pair.
    beside = _second_largest(*(padded[:, k : k + count] for k in (0, 1, 3, 4)))
    jumps: Array = steps > _JUMP_RATIO * beside + _SMALLEST_JUMP * abs(grid).max()
    steps_from_diagonal = abs(np.arange(len(grid))[:, None] - 1 - np.arange(count))
    jumps &= steps_from_diagonal > 1
    return jumps


def _second_largest(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return the second largest of four arrays, entry by entry."""
    lesser_winner = np.minimum(np.maximum(a, b), np.maximum(c, d))
    greater_loser = np.maximum(np.minimum(a, b), np.minimum(c, d))
    second: Array = np.maximum(lesser_winner, greater_loser)
    return second


def find_tips(kernel: Function, x: Array, y: Array, grid: Array, jumps: Array) -> list[float]:
    """Return the x and the y of each place where a pair of `jumps` ends, in one flat list.

    `grid` holds the kernel at `x` by `y`, and `jumps` is what `find_jumps` makes of it.
    """
    rows, columns = np.nonzero(jumps)
    pairs = np.flatnonzero(rows[1:] == rows[:-1])
    row, first, second = rows[pairs], columns[pairs], columns[pairs + 1]
    start, stop = np.maximum(first - _DRIFT, 0), np.minimum(second + 1 + _DRIFT, len(y) - 1)
    jumps_before = np.pad(jumps.cumsum(axis=1), ((0, 0), (1, 0)))

    found: list[float] = []
    for direction in (-1, 1):
        next_row = (row + direction).clip(0, len(x) - 1)
        vanishes = jumps_before[next_row, stop] == jumps_before[next_row, start]
        for i in np.flatnonzero(vanishes)[:_MOST_TIPS]:
            found += _follow_pair(
                kernel,
                inside=x[row[i]],
                outside=x[next_row[i]],
                bracket=(y[first[i]], y[second[i] + 1]),
                height=abs(grid[row[i], first[i] + 1] - grid[row[i], first[i]]),
                y_range=(y[0], y[-1]),
            )
    return found


def _follow_pair(
    kernel: Function,
    inside: float,
    outside: float,
    bracket: tuple[float, float],
    height: float,
    y_range: tuple[float, float],
) -> list[float]:
    """Return the x and the y of the tip of a pair of jumps, or nothing if they are not jumps.

    The row x = `inside` has two jumps of about this `height` within the `bracket` of y, and the
    row x = `outside` has none. Each bisection samples a window twice as wide as the bracket, and
    shrinks the bracket to the jumps that it finds. A step counts as one if

        step > height / 4 + _JUMP_RATIO * median step,

    where the median stands for the smooth background, and the quarter lets the height vary.
    """
    low, high = bracket
    still_sharp = False
    while (middle := (inside + outside) / 2) not in (inside, outside) and high > low:
        margin = (high - low) / 2
        y = (low - margin + _WINDOW * 4 * margin).clip(*y_range)
        steps = abs(np.diff(kernel(np.full(len(y), middle), y)))
        jumps = np.flatnonzero(steps > height / 4 + _JUMP_RATIO * median(steps))
        if len(jumps) >= 2:
            inside, low, high = middle, y[jumps[0]], y[jumps[-1] + 1]
            still_sharp = bool(steps.max() > height / 2)
        else:
            outside = middle
    # A smooth peak looks like a pair of jumps from afar, but its steps shrink with the window.
    return [float(max(inside, outside)), float((low + high) / 2)] if still_sharp else []
