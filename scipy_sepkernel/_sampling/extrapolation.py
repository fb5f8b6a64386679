"""The limit of a function as a step h tends to 0, with an estimate of its error.

The function is known at steps that shrink by a fixed ratio. Its values are extrapolated by
Richardson's method, which removes even powers of h or all whole ones, and by Wynn's epsilon
algorithm, which removes any powers and logarithms. At each step, the extrapolation that has changed
least over the last three steps is the candidate, and that change estimates its error.

A small change is not proof. Values may rest on a plateau before a narrow feature, a divergent
power extrapolates to a finite number, and a formula that cancels ends in noise or exact zeros. So
a candidate counts only if the values after it close in on it, and the candidates that agree with
the earliest such one compete for the least error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import EPS, Array

# The ratio of steps is no power of 2, at which rounding errors repeat and pass for convergence.
_RATIO = 1.9
# Terms of the expansion in the step that extrapolation may remove.
_DEPTH = 5
# The change between extrapolations has been up to this much under the true error.
_SAFETY = 4
# A formula like (1 - cos h) / h**2 errs by eps / h**2. This allows for terms 1000 times as large.
_CANCELLATION = 1e3 * EPS


class Limits(NamedTuple):
    """The limits of n functions, as three arrays of shape (n,)."""

    value: Array
    """NaN where none was found."""
    error: Array
    scale: Array
    """The largest size of the values that led to the limit."""


def shrinking_steps(first: float, count: int) -> Array:
    """Return the steps at which `extrapolate` needs its values; `count` is at least 13."""
    return np.asarray(first / _RATIO ** np.arange(count))


def extrapolate(
    values: Array,
    steps: Array,
    magnitude: Array | float,
    tolerance: float,
    *,
    one_sided: bool = False,
) -> Limits:
    """Return the limit of each column of `values`, if it settles to the relative `tolerance`.

    Row k holds the values at ``steps[k]``. The steps are shares of the domain's width, and
    `magnitude` (at least 1) is the size of the coordinates in that unit, for each column. Values
    that are `one_sided`, and not the means of two sides, have odd powers of the step too.
    """
    with np.errstate(all="ignore"):
        estimates, errors = _candidates(values, one_sided)
        scales = np.fmax.accumulate(np.where(np.isfinite(values), abs(values), np.nan), axis=0)
        usable = errors <= tolerance * scales
        # Cancellation ends in a run of exact zeros, which is no limit unless all was zero before.
        usable &= (values != 0) | (scales == 0)
        noise = _CANCELLATION * (magnitude / steps[:, None]) ** 2
        for k in np.flatnonzero(usable.any(axis=1)):
            usable[k] &= _close_in(
                abs(values[k - 2 :] - estimates[k]),
                tolerance * scales[k],
                noise[k + 1 :] * scales[k],
            )

        columns, earliest = np.arange(values.shape[1]), usable.argmax(axis=0)
        scale = scales[earliest, columns]
        usable &= abs(estimates - estimates[earliest, columns]) <= 10 * tolerance * scale
        # Rounding errors grow as the step shrinks, and by luck they agree now and then. So of two
        # candidates with like errors, the one at the longer step is preferred.
        # The more so from one side, where there are more sequences to be lucky.
        preference = steps[:, None] ** (1.0 if one_sided else 0.5)
        cost = np.where(usable, np.maximum(errors, EPS * scale), np.inf) / preference
    best = cost.argmin(axis=0)
    value = np.where(usable.any(axis=0), estimates[best, columns], np.nan)
    return Limits(value, _SAFETY * errors[best, columns], scale)


def _candidates(values: Array, one_sided: bool) -> tuple[Array, Array]:
    """Return the steadiest extrapolation at each step, and its change; both shaped as `values`."""
    estimates, errors = values.copy(), np.full(values.shape, np.inf)
    for sequence in _accelerated(values, one_sided):
        change = abs(np.diff(sequence, axis=0))
        change = np.maximum(change[1:], change[:-1])
        rows = slice(len(values) - len(change), None)
        better = change < errors[rows]
        np.copyto(estimates[rows], sequence[2:], where=better)
        np.copyto(errors[rows], change, where=better)
    return estimates, errors


def _accelerated(values: Array, one_sided: bool) -> Iterator[Array]:
    """Yield sequences with the same limit; the last entries of all are at the same step."""
    yield values
    for stride in (2, 1) if one_sided else (2,):  # Richardson's method
        table = values
        for power in range(stride, 2 * _DEPTH + 1, stride):
            table = table[1:] + np.diff(table, axis=0) / (_RATIO**power - 1)
            yield table
    before, table = np.zeros_like(values), values
    for order in range(1, 2 * _DEPTH + 1):  # Wynn's algorithm, whose odd columns are auxiliary
        before, table = table, before[1 : len(table)] + 1 / np.diff(table, axis=0)
        if order % 2 == 0:
            yield table


def _close_in(gaps: Array, slack: Array, noise: Array) -> Array:
    """Return, for each column, whether the values close in on a candidate.

    `gaps` are their distances from it, from two steps before the candidate's own. The test is
    ``gaps[j] <= max(gaps[j - 1], gaps[j - 2]) + slack``, with `noise` added for the steps after
    the candidate's. Taking two earlier gaps lets the values pass through their limit.
    """
    allowed = np.maximum(gaps[:-2], gaps[1:-1]) + slack
    allowed[1:] += noise
    return np.asarray(~(gaps[2:] > allowed).any(axis=0))
