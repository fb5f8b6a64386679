"""A first look at a kernel: what the quadrature and the mesh must not miss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._sampling.edges import Edges, distinct, find_edges
from ..._typing import EPS, Array, Function
from .diagonal import Diagonal, study_diagonal
from .frame import FRACTIONS, Frame
from .sampling import NUDGE
from .tips import find_jumps, find_tips

# The kernel is sampled on a square grid, in blocks of eight, that avoids the diagonal.
_BLOCKS = 24
_SIDE = 8 * _BLOCKS
_X, _Y = (np.arange(_SIDE) + 0.37) / _SIDE, (np.arange(_SIDE) + 0.87) / _SIDE
_SEVENTH = np.array([1, -7, 21, -35, 35, -21, 7, -1]) / 128
_ON_DIAGONAL = np.arange(_SIDE)[:, None] // 8 == np.arange(_BLOCKS)
# Read with a row length of one more, the grid's columns run along the diagonal; these wrap.
_WRAPS = abs(8 * np.arange(_BLOCKS - 1)[:, None] + np.arange(_SIDE + 1) - (_SIDE - 4)) < 4
# A seventh difference above this, relative to the kernel, is a feature under an eighth wide.
_ROUGH = 1e-11
# Where one variable is held while the other approaches a break, and by which steps it does.
HELD_FRACTIONS = np.array([0.2137, 0.5413, 0.8329])
_STEPS = np.array([1.1e-4, 1.3e-9, 1.7e-11, 1.9e-14])
# Rows that are scouted finely, in close pairs: an edge that both of a pair have is fixed.
_ROWS = np.array([0.0312, 0.9697, 0.0417, 0.9571])
# How many blocks each block of the first two lies from the diagonal.
_APART = abs(FRACTIONS[4::8] - _ROWS[:2, None]) * len(FRACTIONS) / 8


@dataclass(frozen=True)
class KernelSurvey:
    """What sampling shows of a kernel."""

    x: Array
    y: Array
    grid: Array
    """K at `x` by `y`."""
    diagonal: Diagonal
    mass: float
    """A usual size of the integral of |K w| over y."""
    resolution: float
    """The widest stretch that one quadrature rule may cover."""
    wavelength: float = math.inf
    extra_checks: Array | None = None
    """Points x near which the kernel has features that a mesh's checks could miss."""
    breaks: tuple[float, ...] = ()
    """Edges in x alone or in y alone."""
    lags: tuple[float, ...] = ()
    """Edges along lines y - x = constant, other than 0."""
    curved: bool = False
    """Whether there are edges off the diagonal, other than `breaks`."""
    rough_x: tuple[tuple[float, float], ...] = ()
    rough_y: tuple[tuple[float, float], ...] = ()
    """The points, and sides of them, at which the kernel is singular or noisy in x, or in y."""


def take_survey(
    kernel: Function, repair: Function, weight: Function | None, frame: Frame
) -> KernelSurvey:
    """Sample `kernel`; ``repair(values, x, y, needed)`` makes its values finite."""
    x, y, length = frame.at(_X), frame.at(_Y), frame.length
    raw = kernel(x[:, None], y[None])
    density = np.ones(_SIDE) if weight is None else abs(weight(y)[:, 0])
    grid = repair(raw, x[:, None], y[None], density > 0)
    sizes = abs(grid)
    peak = sizes.max() if weight is None else (sizes * density).max()
    across, along = _rough_blocks(grid, density, _ROUGH * peak)
    diagonal = study_diagonal(kernel, frame, bool((across & _ON_DIAGONAL).any()))
    mass = max(float((sizes @ density).sum()) * length / _SIDE**2, diagonal.mass * density.mean())

    lines = _scan_lines(kernel, frame)
    along[(lines.thin_in_x * _BLOCKS).astype(int)] = True
    rough_in_y, rough_in_x = bool((across & ~_ON_DIAGONAL).any()), bool(along.any())
    resolution = min(lines.resolution, length / (8 if rough_in_y or rough_in_x else 2))
    if diagonal.smooth and diagonal.width >= length / 32:  # cheaper than bisecting every row
        resolution = min(resolution, 2 * diagonal.width)

    breaks, curved = [], lines.curved
    if rough_in_x or (diagonal.width < length / _SIDE and diagonal.narrow):
        breaks = _fixed_edges(
            kernel, frame, np.clip(diagonal.width, length / 2**16, length / _SIDE)
        )
    if rough_in_x and rough_in_y:
        jumps = find_jumps(grid)
        loose = jumps & ~np.isin(np.arange(_SIDE - 1), y.searchsorted(breaks) - 1)
        if (jumps & (abs(np.diff(grid)) > 1e-3 * sizes.max())).any():
            breaks += find_tips(kernel, x, y, grid, jumps)
        curved |= bool(loose.sum() > 8 and diagonal.beta > 0.9 and not diagonal.narrow)
    rough_x, rough_y = _rough_places(kernel, frame)
    breaks += [0.0] * any(frame.domain.lower < a < frame.domain.upper for a, _ in rough_x + rough_y)
    return KernelSurvey(
        x, y, raw, diagonal, mass, resolution,
        wavelength=_wavelength(lines.rows) * length if rough_in_y else math.inf,
        extra_checks=_watch(along, frame) if rough_in_x else None,
        breaks=tuple(breaks),
        lags=lines.lags,
        curved=curved,
        rough_x=rough_x,
        rough_y=rough_y,
    )  # fmt: skip


def _rough_blocks(grid: Array, density: Array, bar: float) -> tuple[Array, Array]:
    """Return which blocks of each row are rough, and which blocks of rows are rough diagonally.

    Along the diagonal's direction, a kernel of x - y shows nothing: only features in x do.
    """
    across = abs(grid.reshape(-1, 8) @ _SEVENTH).reshape(_SIDE, _BLOCKS)
    skewed = grid.ravel()[: (_SIDE - 8) * (_SIDE + 1)].reshape(_BLOCKS - 1, 8, _SIDE + 1)
    last = grid.ravel()[::-1][: 8 * (_SIDE + 1)].reshape(8, _SIDE + 1)
    along = np.vstack([abs(_SEVENTH @ skewed) * ~_WRAPS, abs(_SEVENTH @ last) * ~_WRAPS[0]])
    return across * density.reshape(-1, 8).max(axis=1) > bar, along.max(
        axis=1
    ) * density.max() > bar


def _watch(along: Array, frame: Frame) -> Array:
    # Few rough blocks can be watched closely; many are covered by the grid's own spacing.
    count = 32 if along.sum() <= _BLOCKS // 4 else 8
    return frame.at(
        (np.flatnonzero(along)[:, None] + (np.arange(count) + 0.37) / count).ravel() / _BLOCKS
    )


class _Lines(NamedTuple):
    """What finely sampled rows and columns show."""

    rows: Array
    resolution: float
    lags: tuple[float, ...]
    curved: bool
    thin_in_x: Array
    """Where, as shares of the core, the columns have features too thin for the grid."""


def _scan_lines(kernel: Function, frame: Frame) -> _Lines:
    held, length = frame.at(_ROWS[:2])[:, None], frame.length
    line = frame.at(FRACTIONS)[None]
    both = np.array([kernel(held, line), kernel(line, held)])
    both[~np.isfinite(both)] = 0
    ripples = abs(both.reshape(-1, 8) @ _SEVENTH).reshape(2, 2, -1) / (abs(both).max() or 1.0)
    thin = ((ripples[1] > 30 * ripples[0] + _ROUGH) & (_APART > 3)).any(axis=0)
    lines = _Lines(both[0], math.inf, (), False, FRACTIONS[4::8][thin])
    if not (ripples[0][_APART > 0.6] > 64 * EPS).any():
        return lines
    edges = _row_edges(kernel, frame, both[0])
    gaps = np.diff(np.sort(edges.x + 2 * length * edges.ray))
    sharp = (ripples[0][_APART > 3] > 1e-5).any() and not len(edges.x)
    if sharp or (gaps[gaps > NUDGE * length] < length / 100).any():
        lines = lines._replace(resolution=length / 64)
    if not len(edges.x):
        return lines
    edges = _row_edges(kernel, frame, np.vstack([both[0], kernel(frame.at(_ROWS[2:, None]), line)]))
    fixed = np.array([np.inf, *distinct(edges, [], 2)])
    return lines._replace(
        resolution=min(lines.resolution, length / 8),
        lags=tuple(distinct(edges._replace(x=edges.x - frame.at(_ROWS)[edges.ray]), [], 2)),
        curved=bool((abs(edges.x[:, None] - fixed).min(axis=1) > 8 * edges.uncertainty).any()),
    )


def _rough_places(kernel: Function, frame: Frame) -> list[tuple[tuple[float, float], ...]]:
    """Return at which of the ends, and sides of 0, the kernel has no slope: in x, and in y."""
    places = frame.places
    steps = np.maximum(frame.length * _STEPS, 8 * math.ulp(max(-frame.low, frame.high)))
    t = (
        np.array([anchor + side * steps for anchor, side in places])
        .reshape(-1, 1)
        .repeat(2, axis=1)
    )
    others = 0 * t + frame.at(HELD_FRACTIONS[::2])
    values = kernel(np.concatenate([t, others]), np.concatenate([others, t]))
    values = values.reshape(2, len(places), len(steps), 2)
    with np.errstate(all="ignore"):
        rises = abs(values[:, :, 1:] - values[:, :, :-1]).max(axis=3)
        bar = (
            16 * steps[1] / steps[0] * rises[..., :1]
            + 256 * EPS * abs(values).max(axis=(2, 3))[..., None]
        )
    smooth = (rises[..., 1:] <= bar).all(axis=2).tolist()
    return [tuple(p for p, fine in zip(places, row, strict=True) if not fine) for row in smooth]


def _row_edges(kernel: Function, frame: Frame, rows: Array) -> Edges:
    x = frame.at(_ROWS[: len(rows)])

    def rays(y: Array, row: Array) -> Array:
        values: Array = kernel(x[row], y)
        return values

    y = np.tile(frame.at(FRACTIONS), (len(x), 1))
    return find_edges(rays, y, rows, frame.length, skip=x)


def _fixed_edges(kernel: Function, frame: Frame, lag: float) -> list[float]:
    """Return the edges in one variable that show whatever the other is."""
    # The other variable is held at four places, or follows closely on either side.
    lag = 2.0 ** math.floor(math.log2(lag)) / 32  # so that t + lag is seldom rounded
    start = np.append(frame.at(_ROWS), lag * np.array([3, 7, -5, -6]))
    slope = np.repeat([0.0, 1.0], 4)
    t = np.tile(frame.at(FRACTIONS[2:-2]), (len(start), 1))
    found: list[float] = []
    for order in (1, -1):

        def rays(t: Array, row: Array, order: int = order) -> Array:
            values: Array = kernel(*(t, start[row] + slope[row] * t)[::order])
            return values

        values = rays(t, np.arange(len(start))[:, None])
        edges = find_edges(rays, t, values, frame.length, np.where(slope, -np.inf, start))
        found += distinct(edges, [*found, *frame.hints], 2)
    return found


def _wavelength(rows: Array) -> float:
    """Return the shortest usual distance between two crests, as a share of the core."""
    shortest = math.inf
    for row in (*rows.real, *rows.imag) if np.iscomplexobj(rows) else rows:
        steps = np.diff(row)
        turns = np.flatnonzero(steps[1:] * np.sign(steps[:-1]) < 0) + 1
        swings = abs(np.diff(row[turns])) > 1e-6 * abs(row).max()
        if swings.sum() >= 4:
            shortest = min(shortest, 2 * float(np.median(np.diff(turns)[swings])) / len(row))
    return shortest
