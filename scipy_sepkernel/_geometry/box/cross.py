"""A kernel of low rank on a box as p(x)ᵀ q(y), by cross approximation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ..._inputs.domains import Box
from ..._typing import Array, Function
from .axis import gauss
from .sampling import beside, finite, lines, scatter

# Past this rank, a dense matrix on a grid is the cheaper way.
MOST_RANK = 600
# Pivots are drawn from this many points. Fresh points at which the result fails join them.
_POOL, _ROUNDS = 1536, 4
# A kernel that is not of this low a rank must be smooth across the diagonal to go on.
_SMALL_RANK = 24
# The check at fresh points may use about four times this many kernel values.
_CHECK_VALUES = 2**18
# Points from which each one is drawn, when they follow a weight.
_CANDIDATES = 16
# The error of a smooth kernel falls like exp(-c rank**(1/d)) or faster. One that has come less
# than this share of the way that this law asks for will not arrive.
_PACE = 0.35


def uniform_importance(x: Array) -> Array:
    """Return the importance under which an error counts the same everywhere."""
    return np.ones(len(x))


@dataclass(frozen=True)
class Skeleton:
    """K(x, y) = left(x) @ right(y), to within ``error / (importance(x) * importance(y))``."""

    left: Function
    right: Function
    rank: int
    error: float = 0.0
    importance: Function = uniform_importance

    def transposed(self) -> "Skeleton":
        return replace(self, left=self.right, right=self.left)

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        p, q = self.left(x.reshape(-1, x.shape[-1])), self.right(y.reshape(-1, y.shape[-1]))
        values: Array = np.einsum("ij,ij->i", p, q).reshape(x.shape[:-1])
        return values


def drawn(box: Box, count: int, start: int, importance: Function) -> Array:
    """Return points crowded towards the faces, and towards where the `importance` is high."""
    if importance is uniform_importance:
        return scatter(box, count, start, crowded=True)
    x = scatter(box, _CANDIDATES * count, _CANDIDATES * start, crowded=True)
    keys = np.random.default_rng(0).exponential(size=len(x)) / np.sqrt(importance(x))
    return np.asarray(x[np.argsort(keys)[:count]])


def cross(
    kernel: Function,
    box: Box,
    hints: Array,
    shares: tuple[float, float],
    most: int,
    importance: Function = uniform_importance,
) -> Skeleton | None:
    """Return the kernel at a rank up to `most`, or None.

    Its relative error is the first of the `shares` if that can be had, and at most the second.
    """
    sample, (aim, enough) = partial(finite, kernel, box), shares
    pool, factored = np.vstack([drawn(box, _POOL, 0, importance), hints]), None
    for attempt in range(1, _ROUNDS + 1):
        found = _eliminate(sample, box, pool, shares, min(most, MOST_RANK), importance)
        if found is None:
            break
        left, right, rank, scale = found
        count, start = min(max(_CHECK_VALUES // (rank + 1), _POOL), 2**13), attempt * 2**13
        x = np.vstack([drawn(box, count, start, importance), scatter(box, count, start)])
        y = beside(box, x)
        p, q, at_x, at_y = left(x), right(y), importance(x), importance(y)
        errors = np.zeros(len(x))
        for shift in (0, 1, 17, len(x) // 3):
            j = np.roll(np.arange(len(x)), shift)
            error = abs(sample(x, y[j]) - np.einsum("ij,ij->i", p, q[j])) * at_x * at_y[j]
            errors = np.max([errors, error, np.roll(error, -shift)], axis=0)
        if errors.max() <= enough * scale:
            factored = Skeleton(left, right, rank, 2 * float(errors.max()), importance)
        if errors.max() <= max(min(100 * aim, enough), enough / 10) * scale:
            break
        if factored and rank == min(most, MOST_RANK):
            break
        pool = np.vstack([pool, x[np.argsort(-errors)[: _POOL // 4]]])
    return factored


def _eliminate(
    sample: Function,
    box: Box,
    x: Array,
    shares: tuple[float, float],
    most: int,
    importance: Function,
) -> tuple[Function, Function, int, float] | None:
    """Return p, q, the rank and the kernel's size, by Gaussian elimination on the points `x`."""
    x, (aim, enough) = np.asfortranarray(x), shares
    y, n = np.asfortranarray(beside(box, x)), len(x)
    at_x, at_y = importance(x), importance(y)
    # The residual is followed on pairs near the diagonal and on pairs far from it.
    partners = np.array([np.arange(n), *(np.random.default_rng(i).permutation(n) for i in (0, 1))])
    residual = sample(x[None], y[partners]) * at_x * at_y[partners]
    scale = float(abs(residual).max())
    lower, upper = (np.zeros((most, n), residual.dtype) for _ in range(2))
    rows: list[int] = []
    columns: list[int] = []
    while (error := abs(residual).max()) > aim * scale:
        r, dimension = len(rows), x.shape[1]
        if error > enough * scale:
            behind = r >= 100 and error > scale * enough ** (_PACE * (r / most) ** (1 / dimension))
            if (
                r == most
                or behind
                or (r == _SMALL_RANK and not _smooth(sample, box, enough * scale))
            ):
                return None
        elif r == most:
            break
        i = int(abs(residual).max(axis=0).argmax())
        while True:  # a pivot near the largest in its row and column keeps both factors small
            row = sample(x[i : i + 1], y) * (at_x[i] * at_y) - lower[:r, i] @ upper[:r]
            j = int(abs(row).argmax())
            column = sample(x, y[j : j + 1]) * (at_x * at_y[j]) - upper[:r, j] @ lower[:r]
            best = int(abs(column).argmax())
            if best == i or abs(column[best]) <= 2 * abs(row[j]) + aim * scale:
                break
            i = best
        if i in rows or j in columns or not row[j]:  # only rounding error is left
            break
        dtype = np.result_type(lower, row, column)
        lower, upper = lower.astype(dtype, copy=False), upper.astype(dtype, copy=False)
        lower[r], upper[r] = column / row[j], row
        residual = residual - lower[r] * row[partners]
        scale = max(scale, abs(row[j]))
        rows.append(i)
        columns.append(j)
    r = len(rows)
    left = partial(
        _solved,
        lambda t: sample(t[None], y[columns][:, None]),
        (upper[:r, columns] / at_y[columns]).T,
    )
    right = partial(
        _solved, lambda t: sample(x[rows][:, None], t[None]), (lower[:r, rows] / at_x[rows]).T
    )
    return left, right, r, scale


def _solved(sections: Function, triangle: Array, points: Array) -> Array:
    """Return a factor at the `points`, from the kernel's sections through the pivots."""
    if not len(triangle):
        return np.zeros((len(points), 0))
    step = max(1, 2**16 // len(triangle))
    table = np.hstack(
        [sections(np.asfortranarray(points[i : i + step])) for i in range(0, len(points), step)]
    )
    values: Array = linalg.solve_triangular(triangle, table, lower=True, check_finite=False).T
    return values


def _smooth(sample: Function, box: Box, tolerance: float) -> bool:
    """Return whether polynomials resolve the kernel on lines that cross the diagonal."""
    s, w = gauss(128)
    last = (legendre.legvander(2 * s - 1, len(s) - 1)[:, -16:] * w[:, None]).T * len(s)
    through = scatter(box, 3)
    for i, (a, b) in enumerate(zip(box.lower, box.upper, strict=True)):
        if abs(last @ sample(through[None], lines(through, i, a + s * (b - a)))).max() > tolerance:
            return False
    return True
