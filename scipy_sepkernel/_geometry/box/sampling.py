"""Points in a box, and finite values of a callable at them."""

from functools import lru_cache

import numpy as np

from ..._inputs.domains import Box
from ..._inputs.validate import frozen
from ..._typing import EPS, Array, Function

# A value that is not finite is taken this far away instead, as a share of the box. What is
# still not finite after the last of these is a region, not a point or a line.
_NUDGES = (1e-13, 1e-10, 1e-7)


@lru_cache(maxsize=16)
def _steps(dimension: int) -> Array:
    """Return the powers of the generalised golden ratio, whose multiples spread evenly."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return frozen(ratio ** -np.arange(1.0, dimension + 1))


def scatter(box: Box, count: int, start: int = 0, *, crowded: bool = False) -> Array:
    """Return evenly spread points, or with `crowded` more of them near the faces."""
    t = 0.5 + _steps(len(box.lower))[:, None] * np.arange(start + 1, start + count + 1)
    t -= np.floor(t)
    if crowded:
        t = np.sin(np.pi / 2 * t) ** 2
    points: Array = box.lower + t.T * (box.upper - box.lower)
    return points


def beside(box: Box, x: Array) -> Array:
    """Return a point near each of the (n, d) points `x`, at lags from long to very short."""
    rng = np.random.default_rng(0)
    lags = 10 ** rng.uniform(-6, -1, (len(x), 1)) * rng.uniform(-1, 1, x.shape)
    lags *= box.upper - box.lower
    return np.where((x + lags > box.lower) & (x + lags < box.upper), x + lags, x - lags)


def lines(through: Array, axis: int, coordinates: Array) -> Array:
    """Return the (coordinates, lines, d) points on lines along `axis` `through` some points."""
    points = np.repeat(through[None], len(coordinates), axis=0)
    points[..., axis] = coordinates[:, None]
    return points


def finite(function: Function, box: Box, *points: Array) -> Array:
    """Return `function` at the `points`, stepping off isolated points and lines of NaN or inf."""
    return repaired(function(*points), function, box, *points)


def repaired(values: Array, function: Function, box: Box, *points: Array) -> Array:
    """Return the `values` of `function` at the `points` with all made finite, or raise."""
    if np.isfinite(values).all():
        return values
    points = tuple(np.broadcast_arrays(*points))
    shape, width = points[0].shape[:-1], box.upper - box.lower
    values = np.array(values)
    for nudge in _NUDGES:
        bad = np.nonzero(~np.isfinite(values).reshape(*shape, -1).all(axis=-1))
        *fixed, moved = (p[bad] for p in points)
        step = np.maximum(nudge * width, 8 * EPS * abs(moved)) * _steps(len(width))
        fresh = function(*fixed, moved + np.where(moved < box.lower + width / 2, step, -step))
        values = values.astype(np.result_type(values, fresh), copy=False)
        values[bad] = fresh
        if np.isfinite(fresh).all():
            return values
    worst = np.isfinite(fresh).reshape(len(fresh), -1).all(axis=1).argmin()
    where = [p[worst] for p in (*fixed, moved)]
    if hasattr(function, "refuse"):
        function.refuse(*where)
    raise ValueError(
        f"p, q or weight is NaN or inf on a whole region near {where[-1].tolist()}; make it "
        "finite there (np.where helps) or shrink the domain."
    )
