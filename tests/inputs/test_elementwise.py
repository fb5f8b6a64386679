"""The shortcuts of the spot check lose nothing."""

import numpy as np
import pytest

from scipy_sepkernel._inputs.callables import Vectorized

PROBES = np.linspace(0.3, 0.6, 6), np.linspace(0.65, 0.35, 6)


def test_sinc_and_where_are_checked_as_other_formulas_are():
    def single_points(function):
        sizes = []

        def kernel(x, y):
            sizes.append(np.size(x))
            return function(x - y)

        t = np.linspace(0, 1, 64)
        Vectorized(kernel, "kernel", PROBES)(t[:, None], t[None])
        return sizes.count(1)

    assert single_points(np.sinc) == single_points(np.sin)
    assert single_points(lambda t: np.where(t < 0, t, 1.0)) == single_points(np.sin)


def test_a_branch_on_a_reduction_of_sinc_is_found():
    def kernel(x, y):
        values = np.sinc(x - y)
        return 2 * values if values.min() < 0.1 else values

    x, y = np.array([0.0, 0.1, 1.0]), np.array([0.1, 0.2, 0.0])
    expected = [kernel(a, b) for a, b in zip(x, y, strict=True)]
    assert Vectorized(kernel, "kernel", PROBES)(x, y) == pytest.approx(expected)


@pytest.mark.parametrize("corner", [0.0, 2.0])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_outermost_entries_of_a_table_are_checked(corner, transposed):
    def kernel(x, y):  # an array that holds the corner is wrong there, and only there
        return x * y + (x + y == corner) * (np.size(x) > 1)

    rng = np.random.default_rng(0)
    x = rng.permutation(np.linspace(0, 1, 40))[:, None]
    y = rng.permutation(np.linspace(0, 1, 50))[None]
    x, y = (y, x) if transposed else (x, y)
    assert Vectorized(kernel, "kernel", PROBES)(x, y) == pytest.approx(x * y)
