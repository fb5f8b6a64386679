"""Stepping off isolated NaN and inf."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from scipy_sepkernel._sampling.holes import EITHER_SIDE, cubic_rule, step_off


def filled(function, x, rules):
    """Return the values, the holes that remain, and each step taken with its number of points."""
    calls = []

    def displaced(step, t):
        calls.append((step, len(t)))
        return function(t + 1e-8 * step)

    with np.errstate(all="ignore"):
        values = function(x)
    holes = ~np.isfinite(values).reshape(len(x), -1).all(axis=1)
    return *step_off(values, holes, [x], displaced, rules), calls


def test_the_cubic_steps_over_cancellation_and_keeps_finite_columns():
    def function(x):
        return np.stack([(1 - np.cos(x)) / x**2, abs(x)], axis=-1)

    values, holes, _ = filled(function, np.array([0.0, np.pi]), [cubic_rule(1e6)])
    assert_allclose(values, [[0.5, 0], [2 / np.pi**2, np.pi]], rtol=1e-9)
    assert not holes.any()


def test_one_side_serves_at_the_border_of_a_region_and_none_inside_it():
    values, holes, calls = filled(lambda x: x / np.sqrt(x) ** 2, np.arange(-1.0, 2), EITHER_SIDE)
    assert_allclose(values, [np.nan, 1, 1])
    assert_array_equal(holes, [True, False, False])
    assert calls == [(-1, 2), (1, 2)]


def test_later_rules_see_only_the_holes_that_are_left():
    def function(x):
        return np.where((x == 0) | (abs(x - 1) < 1e-7), np.inf, 1j)

    values, _, calls = filled(function, np.arange(3.0), [{1: 1.0}, {100: 1.0}, {1e4: 1.0}])
    assert_array_equal(values, 1j)
    assert calls == [(1, 2), (100, 1)]
