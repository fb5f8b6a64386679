"""Edges of functions with known jumps, kinks and poles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._sampling.edges import Edges, distinct, find_common_edges, find_edges

X = np.linspace(-1, 1, 400)


def edges_of(function, **options):
    with np.errstate(all="ignore"):
        found = find_edges(lambda x, ray: function(x), X[None], function(X)[None], 2.0, **options)
    return distinct(found, [])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: np.sin(x) + (x >= 0.3), 0.3),
        (lambda x: np.sin(x) + (x > 0.3), np.nextafter(0.3, 1)),
        (lambda x: abs(x - 0.3) ** -0.5, 0.3),
        (lambda x: 1.0 * (x >= 0), 0.0),
        (lambda x: 1.0 * (x > 0), np.nextafter(0, 1)),
    ],
)
def test_jumps_and_poles_are_found_to_the_last_bit(function, expected):
    assert edges_of(function) == [expected]


def test_two_kinks_between_neighbouring_samples_are_both_found():
    found = edges_of(lambda x: abs(x - 0.3) + abs(x - 0.301) * np.exp(x))
    assert_allclose(found, [0.3, 0.301], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "function",
    [lambda x: np.exp(-((x / 3e-3) ** 2)), lambda x: np.cos(300 * x), lambda x: x**3 + 1e6 - 1e6],
    ids=["peak", "wave", "noise"],
)
def test_smooth_or_noisy_functions_have_no_edges(function):
    assert edges_of(function) == []


def test_a_skipped_point_is_not_reported():
    assert edges_of(lambda x: abs(x - 0.3), skip=np.array([0.3])) == []


def test_distinct_needs_its_witnesses_and_leaves_out_known_points():
    x = np.array([0.1, 0.1 + 1e-9, 0.5, 0.7, 0.7])
    edges = Edges(np.array([0, 1, 0, 0, 1]), x, np.array([1e-12, 1e-9, 1e-9, 1e-9, 1e-9]))
    assert distinct(edges, [0.7], witnesses=2) == [0.1]


def test_a_weak_common_edge_is_found_among_strong_ones_that_move():
    def rays(x, ray):
        return 0.01 * (x >= -0.6) + (x >= ray / 300)

    values = rays(X, np.arange(200)[:, None])
    assert find_common_edges(rays, X, values, 2.0, 16, 12) == [-0.6]


@pytest.mark.parametrize(("width", "expected"), [(1e-1, []), (1e-3, [0.4]), (1e-7, [])])
def test_a_smooth_front_is_a_common_edge_if_thin_but_not_too_thin(width, expected):
    def rays(x, ray):
        return (1 + ray) * np.tanh((x - 0.4) / width)

    values = rays(X, np.arange(3)[:, None])
    assert_allclose(find_common_edges(rays, X, values, 2.0, 16, 12), expected, atol=2 * width)
