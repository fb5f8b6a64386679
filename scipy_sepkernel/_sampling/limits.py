"""The value that a function should have had where it computes 0/0."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._typing import EPS, Array, Function

# Steps towards the point, from a quarter of the cloud's width down to about 1e-9 of it. The
# ratio is no power of 2, at which rounding errors repeat and pass for convergence.
_RATIO = 1.9
_STEPS = 0.25 / _RATIO ** np.arange(32)
# Terms of the expansion in the step that extrapolation may remove.
_DEPTH = 5
# An extrapolation that settles no better than this has found no limit.
_SETTLED = 1e-9
# The change between extrapolations has been up to this much under the true error.
_SAFETY = 4
# Two ways to the point must agree this well; the one-sided way is the less accurate.
_AGREEMENT = 1e-6
# Cancellation may spoil a value at the relative step h by this much over h².
_CANCELLATION = 1e3 * EPS
# A limit that no error estimate accounts for must be this close to rounding.
_EXACT = 1e-11
# Points handled at once, so that the tables of extrapolations stay in the cache.
_POINTS = 512


def limits(
    function: Callable[[Array, Array], Array], points: Array, nodes: Array
) -> tuple[Array, Array]:
    """Return the limit of ``function(x, y)`` as y tends to each x of `points`, and its error.

    From the first point with no finite limit on, limits may be NaN. `nodes` give the scale.
    """
    width = float(np.ptp(nodes, axis=0).max()) or float(abs(nodes).max()) or 1.0
    values, errors = [], []
    for start in range(0, len(points), _POINTS):
        with np.errstate(all="ignore"):
            value, error = _limits(function, points[start : start + _POINTS], width)
        values.append(value)
        errors.append(error)
        if np.isnan(value).any():
            break
    missing = np.full(len(points) - sum(map(len, values)), np.nan)
    return np.concatenate([*values, missing]), np.concatenate([*errors, missing])


def finite_values(function: Function, nodes: Array, name: str) -> Array:
    """Return `function` at the nodes, with any removable 0/0 filled."""
    values: Array = function(nodes)
    if values.ndim == 2:  # a family of functions
        for j in np.flatnonzero(~np.isfinite(values).all(axis=0)):
            values[:, j] = finite_values(partial(_column, function, int(j)), nodes, name)
        return values
    holes = np.flatnonzero(~np.isfinite(values))
    if not len(holes):
        return values
    filled, errors = limits(lambda _, y: function(y), nodes[holes], nodes)
    scale = abs(np.concatenate([values[np.isfinite(values)], filled[np.isfinite(filled)]]))
    failed = ~(errors <= _EXACT * scale.max(initial=0.0))
    if failed.any():
        raise ValueError(
            f"{name} is NaN or inf at the node {nodes[holes[failed.argmax()]].tolist()}, and no "
            "limit was found there; make it finite (np.where helps) or move the node."
        )
    values = values.astype(np.result_type(values, filled))
    values[holes] = filled
    return values


def _column(family: Function, j: int, x: Array) -> Any:
    return family(x)[..., j]


def _limits(
    function: Callable[[Array, Array], Array], x: Array, width: float
) -> tuple[Array, Array]:
    def along(direction: Array) -> Array:
        return function(x[None], x + np.multiply.outer(width * _STEPS, direction)[:, None])

    first, second = _directions(x.shape[1:])
    ahead, behind = along(first), along(-first)
    both = np.isfinite(ahead[-1]) & np.isfinite(behind[-1])
    # At the edge of its domain a function may exist on one side only.
    one_side = np.where(np.isfinite(ahead[-1]), ahead, behind)
    if x.ndim > 1:
        across = along(second)
        other = np.where(np.isfinite(across[-1]), across, one_side)
    else:
        other = one_side
    reach = np.maximum(abs(x).reshape(len(x), -1).max(axis=1) / width, 1.0)
    noise = _CANCELLATION * (reach / _STEPS[:, None]) ** 2
    value, error, scale = _settled(np.where(both, (ahead + behind) / 2, one_side), noise, _SETTLED)
    # The mean of two sides hides a jump or a pole, and one line hides a dependence on direction.
    check, _, other_scale = _settled(other, noise, _AGREEMENT / 10)
    agree = abs(value - check) <= _AGREEMENT * np.maximum(scale, other_scale)
    return np.where(agree, value, np.nan), np.where(agree, _SAFETY * error, np.nan)


def _directions(point_shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return two unit vectors that lie along no axis or diagonal."""
    if not point_shape:
        return np.ones(()), np.ones(())
    turns = np.arange(1.0, point_shape[0] + 1)
    first, second = np.cos(turns), np.sqrt(turns)
    return first / np.linalg.norm(first), second / np.linalg.norm(second)


def _settled(values: Array, noise: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Return the limit of each column (NaN if none), its error, and the size of its terms."""
    estimates, errors = values.copy(), np.full(values.shape, np.inf)
    for table in _extrapolations(values):
        change = abs(np.diff(table, axis=0))
        change = np.maximum(change[1:], change[:-1])
        rows = slice(len(values) - len(change), None)
        better = change < errors[rows]
        np.copyto(estimates[rows], table[2:], where=better)
        np.copyto(errors[rows], change, where=better)
    scales = np.fmax.accumulate(np.where(np.isfinite(values), abs(values), np.nan), axis=0)
    usable = errors <= tolerance * scales
    # Cancellation ends in a run of exact zeros, which is no limit unless all was zero before.
    usable &= (values != 0) | (scales == 0)
    # The later values must close in on a limit. They leave a plateau that ends at a narrow
    # feature, and the finite number to which a divergent power extrapolates.
    for k in np.flatnonzero(usable.any(axis=1)):
        gaps = abs(values[k - 2 :] - estimates[k])
        allowed = np.maximum(gaps[:-2], gaps[1:-1])
        allowed += tolerance * scales[k]
        allowed[1:] += noise[k + 1 :] * scales[k]
        usable[k] &= ~(gaps[2:] > allowed).any(axis=0)
    columns, earliest = np.arange(values.shape[1]), usable.argmax(axis=0)
    scale = scales[earliest, columns]
    usable &= abs(estimates - estimates[earliest, columns]) <= 10 * tolerance * scale
    # Rounding errors grow as the step shrinks, and by luck they agree now and then.
    penalty = np.where(usable, np.maximum(errors, EPS * scale), np.inf) / np.sqrt(_STEPS[:, None])
    best = penalty.argmin(axis=0)
    found = usable.any(axis=0)
    return np.where(found, estimates[best, columns], np.nan), errors[best, columns], scale


def _extrapolations(values: Array) -> Iterator[Array]:
    """Yield sequences with the same limit; the last entries of all are at the same step."""
    yield values
    table = values
    for order in range(1, _DEPTH + 1):  # Richardson's, for even powers of the step
        table = table[1:] + np.diff(table, axis=0) / (_RATIO ** (2 * order) - 1)
        yield table
    before, table = np.zeros_like(values), values
    for order in range(1, 2 * _DEPTH + 1):  # Wynn's, for any powers and logarithms
        before, table = table, before[1 : len(table)] + 1 / np.diff(table, axis=0)
        if order % 2 == 0:
            yield table
