"""Equations whose z is an eigenvalue, or nearly one."""

import numpy as np
import pytest
from scipy.linalg import LinAlgWarning

from scipy_sepkernel import AccuracyWarning, SeparableKernel, fredholm2_separable, solve_fredholm
from tests.causes import NO_SOLUTION, RESONANT_BUT_SOLVABLE, assert_failed
from tests.references import GRID, UNIT, assert_near, assert_solves, gauss, product, volterra

rank_one = pytest.mark.parametrize("kernel", [product, SeparableKernel([abs], [abs])])


def mode(k):
    """Return an eigenfunction of min(x, y), for lam = ((k - 1/2) π)²."""
    return lambda x: np.sqrt(2) * np.sin((k - 0.5) * np.pi * x)


@rank_one
def test_a_solvable_resonance_gives_the_least_norm_and_the_null_space(kernel):
    with pytest.warns(LinAlgWarning, match=f"{RESONANT_BUT_SOLVABLE}.*nullspace"):
        result = solve_fredholm(kernel, lambda x: 2 - 3 * x, UNIT, lam=3)
    assert (result.status, result.nullity, result.cond) == (1, 1, np.inf)
    assert_solves(result, lambda x: 2 - 3 * x)
    assert_near(abs(result.nullspace()(GRID)), np.sqrt(3) * GRID[:, None])


@rank_one
@pytest.mark.parametrize("source", [1, 1e-30, lambda x: 2 - 3 * x + 1e-7])
def test_an_unsolvable_resonance_is_status_minus_1_and_nan(kernel, source):
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION):
        result = solve_fredholm(kernel, source, UNIT, lam=3)
    assert_failed(result, -1, NO_SOLUTION)
    assert result.nullity == 1
    assert np.isnan(result.sol(GRID)).all()


def test_solvability_is_decided_by_the_left_eigenfunction():
    def kernel(x, y):
        return 2 * x + 0 * y

    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = solve_fredholm(kernel, lambda x: 1 - 2 * x, UNIT)
    assert_solves(result, lambda x: 1 - 1.5 * x)
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION):
        result = solve_fredholm(kernel, lambda x: 2 - 3 * x, UNIT)
    assert_failed(result, -1, NO_SOLUTION)


def test_the_least_norm_is_in_the_weights_norm():
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = solve_fredholm(lambda x, y: 3 * x, lambda x: 2 - 3 * x, UNIT, lambda y: y)
    assert_solves(result, lambda x: 2 - 8 * x / 3)


def test_a_double_eigenvalue_has_an_orthonormal_null_space_of_two():
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = fredholm2_separable(lambda x, y: np.cos(x - y), 1, np.pi, (0, 2 * np.pi))
    x, w = gauss(30, 0, 2 * np.pi)
    null = result.nullspace()(x)
    assert result.nullity == 2
    assert_solves(result, lambda x: 0 * x - 1 / np.pi, x)
    assert_near((null.T * w) @ null, np.eye(2))
    assert_near(null @ null.T, np.cos(x[:, None] - x) / np.pi)


def test_a_complex_eigenvalue_of_a_real_kernel_resonates():
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = fredholm2_separable(lambda x, y: np.sin(x - y), 1, 1j * np.pi, (0, 2 * np.pi))
    null = result.nullspace()[0]
    assert_solves(result, lambda x: 0 * x + 1j / np.pi)
    assert_near(null(GRID) / null(0), np.exp(-1j * GRID))


def test_a_kinked_kernel_resonates_solvably():
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = solve_fredholm(np.minimum, mode(2), UNIT, lam=np.pi**2 / 4)
    assert_solves(result, lambda x: 9 / 8 * mode(2)(x))
    assert_near(abs(result.nullspace()[0](GRID)), mode(1)(GRID))


@pytest.mark.parametrize("k", [1, 12])
def test_a_kinked_kernel_resonates_unsolvably(k):
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION):
        result = solve_fredholm(np.minimum, 1, UNIT, lam=((k - 0.5) * np.pi) ** 2)
    assert_failed(result, -1, NO_SOLUTION)
    assert result.nullity == 1


def test_resonance_on_a_half_line():
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = solve_fredholm(lambda x, y: np.exp(-x - y), 0, (0, np.inf), lam=2)
    x = np.array([0, 1, 10, 1e4])
    assert_near(abs(result.nullspace()[0](x)), np.sqrt(2) * np.exp(-x))


def test_without_resonance_the_null_space_is_empty():
    result = solve_fredholm(product, 1, UNIT)
    assert result.nullspace().shape == (0,)
    assert result.nullspace()(GRID).shape == (len(GRID), 0)
    assert 1 <= result.cond < 20


def test_cond_grows_towards_an_eigenvalue():
    result = solve_fredholm(product, 1, UNIT, lam=3 * (1 - 1e-4))
    assert 1e3 < result.cond < 1e6


@rank_one
def test_near_an_eigenvalue_the_error_admits_the_conditioning(kernel):
    gap = 2.0**-33
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        result = solve_fredholm(kernel, 1, UNIT, lam=3 * (1 - gap))
    assert_failed(result, -3, "ill-conditioned")
    assert result.nullity == 0
    assert abs(result.sol(1) - (1 + 1.5 * (1 - gap) / gap)) <= result.error < 1e-2 / gap


def test_a_volterra_equation_never_resonates():
    result = solve_fredholm(volterra, 1, UNIT, lam=40)
    assert (result.status, result.nullity) == (0, 0)
    assert_near(result.sol(1) / np.exp(40), 1)


def test_the_null_function_of_a_homogeneous_equation_meets_the_tolerance():
    def transition(x, y):  # of the autoregression x = 0.7 y + 0.3 noise
        return np.exp(-(((x - 0.7 * y) / 0.3) ** 2) / 2) / (0.3 * np.sqrt(2 * np.pi))

    with pytest.warns(LinAlgWarning, match="resonant"):
        result = solve_fredholm(transition, 0, (-20, 20))
    x, variance = np.linspace(-4, 4, 101), 0.09 / 0.51
    stationary = np.exp(-x * x / (2 * variance)) / (np.pi * variance) ** 0.25
    np.testing.assert_allclose(abs(result.nullspace()[0](x)), stationary, atol=2e-10)
