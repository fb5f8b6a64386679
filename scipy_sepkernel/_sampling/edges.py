"""Find the jumps, kinks and singular points of functions of one variable.

Fourth differences peak at such a point however far one zooms in, until they sink into rounding;
at a smooth peak they spread out first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import EPS, Array

Rays = Callable[[Array, Array], Array]
"""Maps points (k, m), and for each row the index of a function (k, 1), to values (k, m)."""

# Samples in one step of a zoom; each step narrows the window tenfold.
_STEPS = np.linspace(0, 1, 65)
# A difference this many times the median of its window stands alone.
_ALONE = 30.0
# Below this, relative to the function's size, a difference that spreads out is only noise.
_NOISE = 1e-10
# Above this, one that spreads out and does not fall may be features not yet resolved.
_FEATURE = 1e-3
# More candidates than this are noise, or more edges than a mesh could hold.
_MOST = 4096


class Edges(NamedTuple):
    """Points where functions are not smooth."""

    ray: Array
    """Which function."""
    x: Array
    uncertainty: Array
    """How far off `x` may be."""


def find_edges(
    rays: Rays, x: Array, values: Array, length: float, skip: Array | None = None
) -> Edges:
    """Return the edges of functions that have these `values` at the rows of `x`.

    Each row of `x` ascends smoothly. `skip` holds a point of each row to leave out.
    """
    values = np.where(np.isfinite(values), values, 0)
    scale = abs(values).max(axis=1)
    bumps = np.pad(abs(np.diff(values, 4)), ((0, 0), (2, 2)))
    peaks = bumps[:, 2:-2] > 2**8 * EPS * scale[:, None]
    for shift in (0, 1, 3, 4):
        peaks &= bumps[:, 2:-2] >= bumps[:, shift:][:, : peaks.shape[1]]
    # Higher differences grow at an edge, and shrink at a smooth crest.
    peaks &= abs(np.diff(np.pad(np.diff(values, 4), ((0, 0), (1, 1))), 2)) > bumps[:, 2:-2] / 2
    ray, index = np.nonzero(peaks)
    strongest = np.argsort(-bumps[ray, index + 2] / scale[ray], kind="stable")[:_MOST]
    ray, index = ray[strongest], index[strongest]
    low, high = x[ray, np.maximum(index - 1, 0)], x[ray, np.minimum(index + 5, x.shape[1] - 1)]
    if skip is not None:
        clear = (skip[ray] < low) | (skip[ray] > high)
        ray, low, high = ray[clear], low[clear], high[clear]
    found = [Edges(ray[:0], low[:0], low[:0])]
    for _ in range(3):  # a window may hold several edges: look again on both sides of one
        if not len(ray):
            break
        where, uncertainty, real = _zoom(rays, ray, low, high, scale[ray], length)
        real &= (where - low > 2 * uncertainty) & (high - where > 2 * uncertainty)
        ray, low, high, where, uncertainty = (a[real] for a in (ray, low, high, where, uncertainty))
        found.append(Edges(ray, where, uncertainty))
        gap = np.maximum(4 * uncertainty, (high - low) * 1e-6)
        ray = np.tile(ray, 2)
        low, high = np.append(low, where + gap), np.append(where - gap, high)
        ray, low, high = ray[low < high], low[low < high], high[low < high]
    return Edges(*map(np.concatenate, zip(*found, strict=True)))


def distinct(edges: Edges, known: list[float], witnesses: int = 1) -> list[float]:
    """Return the new points that at least `witnesses` of the rays agree on."""
    order = np.argsort(edges.x)
    ray, x, uncertainty = (a[order] for a in edges)
    splits = np.flatnonzero(np.diff(x) > 2 * (uncertainty[1:] + uncertainty[:-1])) + 1
    points, taken = [], np.array([np.inf, *known])
    for group in np.split(np.arange(len(x)), splits):
        if len(set(ray[group].tolist())) >= witnesses:
            best = group[uncertainty[group].argmin()]
            if abs(taken - x[best]).min() > 4 * uncertainty[best]:
                points.append(float(x[best]))
    return points


def _zoom(
    rays: Rays, ray: Array, low: Array, high: Array, scale: Array, length: float
) -> tuple[Array, Array, Array]:
    """Return the roughest point of each window, its uncertainty, and whether it is an edge."""
    where, uncertainty = (low + high) / 2, high - low
    real = np.zeros(len(ray), dtype=bool)
    live, before = np.arange(len(ray)), np.full(len(ray), np.inf)
    spread_out = np.zeros(len(ray), dtype=bool)
    while len(live):
        step = (high - low) / (len(_STEPS) - 1)
        ulp = np.spacing(np.maximum(abs(low), abs(high)))
        last = step < np.maximum(ulp, 2.0**-64 * length)
        # Whole numbers of floats between samples keep rounding out of the differences.
        step = np.maximum(np.round(step / ulp), 1) * ulp
        x = np.round(low / ulp)[:, None] * ulp[:, None] + step[:, None] * np.arange(len(_STEPS))
        x = np.minimum(x, high[:, None])
        values = rays(x, ray[live, None])
        finite = np.isfinite(values)
        values = np.where(finite, values, 0)
        bumps = abs(np.diff(values, 4)) * (x[:, 4:] - x[:, 3:-1] > 0.99 * step[:, None])
        peak, index, rows = bumps.max(axis=1), bumps.argmax(axis=1), np.arange(len(live))
        slope = np.median(abs(np.diff(values)), axis=1) / step
        signal = peak > 32 * (EPS * abs(values).max(axis=1) + slope * ulp * ~last)
        # The other variable may be larger than this one, and round the lag more coarsely.
        signal &= (peak > 32 * slope * EPS * length) | (peak > _NOISE * scale[live])
        alone = signal & (last | (peak > _ALONE * np.median(bumps, axis=1)))
        alone &= ~last | (real[live] & (peak > _NOISE * scale[live]))
        real[live] = alone | (real[live] & (~signal | (peak < _NOISE * scale[live])))
        where[live[alone]], uncertainty[live[alone]] = x[rows, index + 2][alone], 2 * step[alone]
        where[live[alone]] += _towards_kink(values[alone], index[alone]) * step[alone]
        for i in np.flatnonzero(alone & last):
            where[live[i]] = _exact(x[i], values[i], finite[i])
        # Noise neither stands alone nor falls; any closer, its steps would pass for jumps.
        go = signal & ~last & (peak > 4 * EPS * scale[live])
        go &= alone | (peak < before / _ALONE) | ((peak > _FEATURE * scale[live]) & ~spread_out)
        before, spread_out = peak[go], (np.isfinite(before) & ~alone)[go]
        low, high = x[rows, np.maximum(index - 1, 0)][go], x[rows, np.minimum(index + 5, 64)][go]
        live = live[go]
    at_zero = real & (abs(where) <= uncertainty) & (uncertainty < 2.0**-50 * length)
    if at_zero.any():
        # 0 itself belongs to the side whose value it has.
        values = rays(uncertainty[at_zero, None] * np.array([-4.0, 0.0, 4.0]), ray[at_zero, None])
        left = abs(values[:, 1] - values[:, 0]) < abs(values[:, 1] - values[:, 2]) / 2**20
        where[at_zero] = np.where(left, np.nextafter(0, 1), 0.0)
    return where, uncertainty, real


def _towards_kink(values: Array, index: Array) -> Array:
    """Return how many steps a kink lies from the middle of the five samples at `index`; else 0."""
    bends = np.diff(np.take_along_axis(values, index[:, None] + np.arange(5), axis=1), 2)
    total = bends.sum(axis=1)
    # A kink shares its bend between two samples, in proportion to how near it is.
    is_kink = (abs(total) > 0.9 * abs(bends).sum(axis=1)) & (
        abs(bends).min(axis=1) < abs(total) / 16
    )
    return np.asarray(((bends[:, 2] - bends[:, 0]) / np.where(is_kink, total, np.inf)).real)


def _exact(x: Array, values: Array, finite: Array) -> float:
    """Return the float to anchor at, among neighbouring floats that hold an edge."""
    if not finite.all():
        return float(x[finite.argmin()])
    steps = np.pad(abs(np.diff(values)), 1)
    j = int(steps.argmax())
    before, after = steps[j - 1], steps[j + 1]
    # A side that still varies is singular, and its anchor is the float just beyond it.
    if after > 0.02 * steps[j] and before > 0.02 * steps[j]:
        return float(x[j] if after > before else x[j - 1])
    return float(x[j - 1] if after > 0.02 * steps[j] else x[j])
