"""Volterra equations that grow, tolerances that atol governs, and sweeps with hard values."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.linalg import LinAlgWarning

from scipy_sepkernel import AccuracyWarning, Nodes, fredholm2_separable, solve_fredholm
from scipy_sepkernel._linalg import matrices
from tests.causes import NO_SOLUTION, RESONANT_BUT_SOLVABLE
from tests.references import GRID, UNIT


def forward(x, y):
    return 1.0 * (y < x)


def abel(x, y):
    return np.where(y < x, (np.pi * abs(x - y)) ** -0.5, 0)


def assert_right(result, x, exact, rtol=1e-10):
    assert np.all(result.success), result.message
    assert (abs(result.sol(x) - exact) <= rtol * abs(exact).max(axis=0)).all()


@pytest.mark.parametrize("lam", [40, 120, 30 + 90j, -1e6])
def test_fast_growth_and_decay_in_both_directions(lam):
    exact = np.exp(lam * GRID)
    assert_right(solve_fredholm(forward, 1, UNIT, lam=lam), GRID, exact)
    assert_right(solve_fredholm(lambda x, y: forward(y, x), 1, (-1, 0), lam=lam), -GRID, exact)


def test_a_bounded_solution_of_an_equation_that_magnifies_errors():
    def source(x):
        return x * x * np.cos(x) + (1 - x) * np.sin(x)

    result = solve_fredholm(lambda x, y: x * y * (y < x), source, (0, np.pi))
    assert_right(result, np.pi * GRID, np.sin(np.pi * GRID))


def test_errors_that_outgrow_the_solution_are_admitted():
    with pytest.warns(AccuracyWarning, match="errors grow fast"):
        result = solve_fredholm(forward, lambda x: np.cos(x) - 40 * np.sin(x), UNIT, lam=40)
    assert abs(result.sol(1) - np.cos(1)) <= result.error


def test_a_singular_kernel_that_grows_with_the_lag():
    x = 30 * GRID
    result = solve_fredholm(lambda x, y: abel(x, y) * np.exp(x - y), np.exp, (0, 30))
    assert_right(result, x, np.exp(x) * special.erfcx(-np.sqrt(x)))


def test_growth_from_far_below_atol():
    result = solve_fredholm(forward, np.exp(-100), UNIT, lam=100, rtol=0, atol=1e-4)
    assert_right(result, GRID, np.exp(100 * (GRID - 1)), 1e-4)


def test_an_overflow_is_named():
    with pytest.warns(AccuracyWarning, match="past the largest float"):
        assert not solve_fredholm(forward, 1, UNIT, lam=2000).success


def test_growth_on_nodes():
    nodes = Nodes(np.arange(300) / 300, np.full(300, 1 / 300))
    assert_right(solve_fredholm(forward, 1, nodes, lam=60), 299 / 300, np.array([1.2**299]))


def test_a_renewal_density_that_is_not_square_integrable():
    def density(t):
        return np.exp(-t) / np.sqrt(np.pi * t)

    x = np.array([0.01, 1, 10])
    result = solve_fredholm(lambda x, y: abel(x, y) * np.exp(y - x), density, (0, 10))
    assert_right(result, x, density(x) + 1 + special.erf(np.sqrt(x)))


def test_a_renewal_equation_has_no_limit_on_a_half_line():
    with pytest.warns(AccuracyWarning, match="not compact"):
        result = solve_fredholm(lambda x, y: np.exp(y - x) * (y < x), 1, (0, np.inf))
    assert result.size < 200


def test_a_loose_atol_hides_no_resonance():
    rate, options = 20.5 * np.pi, {"rtol": 0, "atol": 1e-3}
    result = solve_fredholm(np.minimum, 1e-6, UNIT, lam=(rate + 1e-6) ** 2, **options)
    assert_right(result, 1, np.array([1e-6 / np.cos(rate + 1e-6)]), 1e-3)
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION):
        solve_fredholm(np.minimum, 1e-6, UNIT, lam=rate**2, **options)


@pytest.mark.parametrize("nullity", [1, 10, 70])
def test_a_resonance_of_a_large_matrix(nullity):
    n = 200
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    values = np.append(np.ones(nullity), np.linspace(-0.5, 0.5, n - nullity))
    nodes, last = Nodes(np.arange(n), np.ones(n)), basis[:, -1]
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = fredholm2_separable(basis * values @ basis.T, last, 1, nodes)
    assert result.nullity == nullity
    assert_right(result, np.arange(n), -2 * last)


def test_a_hopeless_value_leaves_the_others_right():
    lam = np.append(1e9, np.linspace(-2, 2, 100))
    with pytest.warns(AccuracyWarning, match=r"1 of 101 problems, the first at index \(0,\)"):
        result = solve_fredholm(np.minimum, 1, UNIT, lam=lam, max_size=400)
    assert_allclose(result.sol(1)[1:], 1 / np.cos(np.sqrt(lam[1:] + 0j)).real, rtol=1e-10)


def test_a_few_shifts_of_a_large_matrix_are_factored_in_turn(monkeypatch):
    monkeypatch.setattr(matrices, "_MOST_LU_ENTRIES", 2 * 50**2)
    monkeypatch.setattr(matrices, "for_many_shifts", None)
    table, lam = np.random.default_rng(1).random((50, 50)), np.array([0.3, -1, 0.1, 0.3, 0.7, -2])
    result = solve_fredholm(table, 1, Nodes(np.arange(50), np.full(50, 0.02)), lam=lam)
    exact = [np.linalg.solve(np.eye(50) - 0.02 * each * table, np.ones(50)) for each in lam]
    assert_right(result, np.arange(50), np.transpose(exact))


@pytest.mark.parametrize("lam", [np.broadcast_to(0.5, 10**8), range(10**8)])
def test_a_huge_sweep_is_refused_before_it_is_copied(lam):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"lam makes 100000000 problems.*split the sweep"):
            solve_fredholm(np.minimum, 1, UNIT, lam=lam)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_long_sweep_of_unbounded_solutions():
    lam, x = np.linspace(-1, 1, 40), np.array([[0.01], [0.5], [1]])
    result = solve_fredholm(lambda x, y: x * y, lambda x: x**-0.3, UNIT, lam=lam)
    assert_right(result, x[:, 0], x**-0.3 + lam * x / 1.7 / (1 - lam / 3))


def test_a_long_sweep_of_a_kernel_with_a_pole():
    lam, x = np.linspace(-1, 0.5, 40), np.array([[0.01], [0.5], [1]])
    result = solve_fredholm(lambda x, y: x**-0.3 * y, 1, UNIT, lam=lam)
    assert_right(result, x[:, 0], 1 + lam * x**-0.3 / 2 / (1 - lam / 1.7))
