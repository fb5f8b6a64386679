"""Systems on one interval, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.linalg import LinAlgWarning

from scipy_sepkernel import (
    AccuracyWarning,
    BlockKernel,
    SeparableKernel,
    Volterra,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)

X = np.linspace(0, 1, 7)


def coupled(kernel, size=1.0):
    """Return [[0, K], [K, 0]], with its first component in units `size` times smaller."""
    return BlockKernel(
        [[0, lambda x, y: size * kernel(x, y)], [lambda x, y: kernel(x, y) / size, 0]]
    )


def test_blocks_of_every_kind_share_a_mesh():
    def log_moment(x):
        return (special.xlogy(x * x, x) + special.xlogy(1 - x * x, 1 - x) - x) / 2 - 0.25

    kernel = BlockKernel([[0.5, lambda x, y: np.log(abs(x - y))], [np.minimum, Volterra(1)]])
    result = solve_fredholm(kernel, [lambda x: 0.5 - log_moment(x), 0], (0, 1))
    assert result.success
    assert_allclose(result.sol(X), np.c_[1 + 0 * X, X], atol=1e-10)


def test_a_jump_in_one_block_breaks_the_mesh_of_all():
    kernel = BlockKernel([[0, lambda x, y: 1.0 * (x - y > 0.3)], [0, 0]])
    result = solve_fredholm(kernel, [0, 1], (0, 1))
    assert result.success
    assert_allclose(result.sol(X)[:, 0], np.maximum(X - 0.3, 0), atol=1e-10)
    assert result.size <= 2 * 3 * 24  # two generations of breaks, and no halving


@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_the_units_of_a_component_change_nothing(size):
    kernel = coupled(np.minimum, size)
    result = solve_fredholm(kernel, [size, 1], (0, 1))
    exact = np.cos(1 - X) / np.cos(1)
    assert (result.status, result.size) == (0, 48)
    assert_allclose(result.sol(X), np.outer(exact, [size, 1]), 1e-10)
    assert_allclose(abs(separable_eig(kernel, (0, 1), k=2).eigenvalues), 4 / np.pi**2, 1e-10)
    assert_allclose(fredholm_det(kernel, (0, 1)).det, np.cos(1) * np.cosh(1), 1e-10)


def test_small_blocks_of_low_rank_are_not_lost_beside_large_ones():
    result = separable_eig(coupled(np.multiply, 1e20), (0, 1))
    assert_allclose(result.eigenvalues, [1 / 3, -1 / 3], 1e-12)
    assert_allclose(abs(result.eigenfunctions(1)), np.sqrt(3) * np.array([[1, 1e-20]] * 2), 1e-12)


def test_separable_blocks_give_jordan_chains():
    root = SeparableKernel([np.sqrt], [np.sqrt], [[2]])
    result = separable_eig(BlockKernel([[root, lambda x, y: np.exp(x + y)], [0, 1]]), (0, 1))
    assert result.block_sizes[0] == 2
    assert_allclose(result.eigenvalues[:2], 1, 1e-10)


def test_a_resonant_system_has_the_solution_of_least_norm():
    with pytest.warns(LinAlgWarning, match="resonant"):
        result = solve_fredholm(BlockKernel([[0, 1], [1, 0]]), [1, -1], (0, 1))
    assert result.nullity == 1
    assert_allclose(result.sol(0.3), [0.5, -0.5])
    with pytest.warns(AccuracyWarning, match="no solution"):
        solve_fredholm(coupled(np.minimum, 1e9), [1e9, 1], (0, 1), lam=np.pi**2 / 4)


def test_a_sweep_broadcasts_against_a_batch():
    lam = np.linspace(0, 1, 40)[:, None]
    result = solve_fredholm(coupled(np.minimum), [[1, 1], [1, -1]], (0, 1), lam=lam)
    exact = np.c_[1 / np.cos(np.sqrt(lam)), 1 / np.cosh(np.sqrt(lam))]
    assert_allclose(result.sol(1)[..., 0], exact, 1e-10)


def test_volterra_blocks_leave_no_spectrum_unless_they_march_both_ways():
    forward, backward = Volterra(1), Volterra(1, backward=True)
    triangular = BlockKernel([[forward, np.minimum], [0, backward]])
    assert not len(separable_eig(triangular, (0, 1), k=2).eigenvalues)
    cycle = BlockKernel([[0, forward], [backward, 0]])
    assert_allclose(separable_eig(cycle, (0, 1), k=2).eigenvalues, [2 / np.pi, -2 / np.pi], 1e-10)
    assert_allclose(fredholm_det(cycle, (0, 1)).det, np.cos(1), 1e-10)


def test_a_component_that_grows_is_right_far_out():
    kernel = BlockKernel([[0, lambda x, y: x * y], [0, 0]])
    result = solve_fredholm(kernel, [1, lambda x: x], weight=stats.norm())
    assert result.success
    assert_allclose(result.sol([0.5, 1e4]), [[1.5, 0.5], [1e4 + 1, 1e4]], 1e-10)


def test_an_unbounded_component_leaves_the_other_right_at_every_point():
    result = solve_fredholm(BlockKernel([[0, 0], [np.add, 0]]), [lambda x: x**-0.25, 0], (0, 1))
    assert result.success
    assert_allclose(result.sol[1](X), 4 * X / 3 + 4 / 7, 1e-10)


def test_max_size_bounds_all_the_components_together():
    kernel = coupled(lambda x, y: 0.003 / (1e-4 + (x - y) ** 2))
    with pytest.warns(AccuracyWarning, match="max_size=60.*in component"):
        assert solve_fredholm(kernel, [1, 1], (0, 1), max_size=60).size <= 60


def test_blocks_that_live_far_apart_on_a_line_are_both_found():
    def bump(center, width):
        return lambda x, y: np.exp(-((x - center) ** 2 + (y - center) ** 2) / width**2) / width

    kernel = BlockKernel([[bump(0, 1), 0], [0, bump(-500, 0.3)]])
    result = solve_fredholm(kernel, [0, 1], (-np.inf, np.inf), lam=0.1, rtol=1e-3)
    assert result.success
    assert_allclose(result.sol(-500)[1], 1 + np.sqrt(np.pi) / (10 - np.sqrt(np.pi / 2)), 1e-3)


def test_volterra_blocks_in_other_units_are_not_stiff():
    kernel = BlockKernel([[0, Volterra(1e12)], [Volterra(-1e-12), 0]])
    result = solve_fredholm(kernel, [1e12, 0], (0, 5))
    assert_allclose(result.sol(5), [1e12 * np.cos(5), -np.sin(5)], 1e-10)
    assert result.size <= 96
