"""Thresholds, jumps and singular ends on the pieces of a union, and thresholds on a region."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipy_sepkernel as sk

APART = (-1, -0.5), (0, 1)


def assert_right(result, solution, pieces):
    x = np.concatenate([np.linspace(*piece, 41) for piece in pieces])
    assert result.success
    assert_allclose(result.sol(x), solution(x), rtol=0, atol=1e-10)


def parabola(x):
    return 1 - (x - 0.4321) ** 2


@pytest.mark.parametrize("kernel", [1, sk.BlockKernel([[1], [2]])], ids=["plain", "blocks"])
def test_threshold_that_is_crossed_only_between_two_nodes_of_the_second_piece(kernel):
    result = sk.solve_nonlinear(
        kernel,
        lambda x, u, v: parabola(x) - (v if kernel == 1 else v[1] - v[0]) + 4 / 3 * 0.004**3,
        0.0,
        sk.Intervals(*APART),
        integrand=lambda x, y, u: np.maximum(u - 1 + 0.004**2, 0),
    )
    assert_right(result, parabola, APART)


def test_amari_bump_with_a_jump_on_each_of_two_pieces():
    def bump(x):
        left, right = (z * np.exp(-abs(z)) for z in (x + 1.1, x - 1.1))
        return left - right + np.exp(-x * x) / 4

    pieces = (-4, 0.3), (0.3, 2), (3, 4)
    result = sk.solve_nonlinear(
        lambda x, y: (1 - abs(x - y)) * np.exp(-abs(x - y)),
        lambda x, u, v: v + np.exp(-x * x) / 4,
        lambda x: 1.05 * bump(x),
        sk.Intervals(*pieces),
        integrand=lambda x, y, u: 1.0 * (u > bump(1.1)),
    )
    assert_right(result, bump, pieces)


def test_pole_of_the_integrand_at_the_end_of_a_piece():
    pieces = (0, 0.5), (0.5, 1)
    result = sk.solve_nonlinear(
        1,
        lambda x, u, v: 1 + x - 0.1 * (v - 86 / 15),
        0.0,
        sk.Intervals(*pieces),
        integrand=lambda x, y, u: u * u / np.sqrt(1 - y),
    )
    assert_right(result, lambda x: 1 + x, pieces)


def test_threshold_that_is_crossed_between_the_checks_of_a_mesh_is_flagged():
    # The second component is 1, but it is 0 on a grid that misses the disc.
    with pytest.warns(sk.AccuracyWarning):
        result = sk.solve_nonlinear(
            1,
            lambda x, u, v: [parabola(x[..., 0]) - (x[..., 1] - 0.57) ** 2, v / (np.pi * 0.02**2)],
            [0.0, 0.0],
            sk.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]),
            integrand=lambda x, y, u: 1.0 * (u[0] > 1 - 0.02**2),
            rtol=1e-2,
            max_size=200,
        )
    assert not result.success
