"""Logarithmic, power and kinked kernels, against closed forms."""

import numpy as np
import pytest
from numpy import cos, exp, log, pi, sin, sqrt
from scipy import special
from scipy.linalg import LinAlgWarning

import scipy_sepkernel as sk

STRIP = (-1, 1)
X = np.array([-1 + 1e-15, -1 + 1e-7, -0.4, 0.3, 1 - 1e-12])


def logarithm(x, y):
    return log(abs(x - y))


def root(x):
    return sqrt((1 - x) * (1 + x))


def of_semicircle(x):
    return pi / 2 * (x * x - 0.5 - log(2))


def test_a_batch_has_poles_only_where_its_solutions_do():
    result = sk.solve_first_kind(logarithm, [lambda x: 1 + x, of_semicircle], STRIP)
    charge, semicircle = result.sol
    assert result.success.all()
    assert "L1" in result.message
    np.testing.assert_allclose(charge(X), -(1 / log(2) + X) / (pi * root(X)), rtol=1e-10)
    np.testing.assert_allclose(semicircle([-1, *X, 1]), [0, *root(X), 0], atol=1e-11)
    np.testing.assert_allclose(result.sol.integral(), [-1 / log(2), pi / 2], rtol=1e-11)
    np.testing.assert_allclose(result.sol.norm(), [np.inf, sqrt(4 / 3)], rtol=1e-11)


@pytest.mark.parametrize(("mu", "above"), [(0.98, 1), (0.37, 2.3), (0.6, 1 + 1j), (1.2437, 1)])
def test_powers_come_from_the_two_sides(mu, above):
    lower = log((above + exp(-1j * pi * mu)) / (above + exp(1j * pi * mu))) / (2j * pi)
    lower -= np.ceil(lower.real)
    upper, t = -mu - lower, (1 + X) / 2
    g = np.real_if_close(above * special.gamma(mu + lower) * special.gamma(1 + upper))
    g = g / special.gamma(mu + lower + upper + 1)
    result = sk.solve_first_kind(
        lambda x, y: np.where(y < x, 1, above) * abs(x - y) ** (mu - 1), g.item(), (0, 1)
    )
    assert (result.success, result.size) == (True, 24)
    np.testing.assert_allclose(result.sol(t), t**lower * (1 - t) ** upper, rtol=1e-9)
    square = special.beta(1 + 2 * lower.real, 1 + 2 * upper.real) if mu < 1 else np.inf
    assert result.sol.norm() ** 2 == pytest.approx(square, rel=1e-9)


def test_a_jump_beside_a_logarithm_moves_the_powers():
    # g' = 0 is the Cauchy equation whose solution is (1 + x)**-0.75 (1 - x)**-0.25.
    result = sk.solve_first_kind(lambda x, y: logarithm(x, y) + pi * (y > x), 1, STRIP)
    shape = result.sol(X) * (1 + X) ** 0.75 * (1 - X) ** 0.25
    assert result.success
    np.testing.assert_allclose(shape, shape[2], rtol=1e-9)


def test_data_made_from_a_smooth_solution_need_no_powers():
    def g(x):
        return special.xlogy(1 + x, 1 + x) + special.xlogy(1 - x, 1 - x) - 2

    result = sk.solve_first_kind(logarithm, g, STRIP)
    assert result.message == "Converged."
    np.testing.assert_allclose(result.sol([-1, 0.2, 1]), 1, atol=1e-11)


def test_a_kink_in_g_is_graded_towards():
    result = sk.solve_first_kind(logarithm, abs, STRIP, rtol=1e-3)
    assert result.success
    # By symmetry of T, the total charge is the mean of g under the equilibrium measure.
    assert abs(result.sol.integral() + 2 / (pi * log(2))) <= result.error


def test_the_power_of_the_weight_counts():
    result = sk.solve_first_kind(logarithm, of_semicircle, STRIP, root)
    assert result.message == "Converged."
    assert result.size < 100
    np.testing.assert_allclose(result.sol(X), 1, atol=1e-9)


def test_a_green_function_gives_the_second_derivative():
    result = sk.solve_first_kind(
        lambda x, y: np.minimum(x, y) - x * y, lambda x: sin(9 * pi * x), (0, 1)
    )
    t = np.linspace(0, 1, 101)
    assert result.success
    assert abs(result.sol(t) - 81 * pi**2 * sin(9 * pi * t)).max() <= result.error


def test_the_strip_of_capacity_one_has_many_solutions_or_none():
    with pytest.warns(LinAlgWarning, match="singular, but"):
        result = sk.solve_first_kind(logarithm, lambda x: x, (-2, 2))
    assert (result.status, result.nullity, result.cond) == (1, 1, np.inf)
    np.testing.assert_allclose(result.sol(2 * X), -X / (pi * root(X)), rtol=1e-9)
    null = result.nullspace()[0](2 * X) * root(X)
    np.testing.assert_allclose(null, null[2], rtol=1e-9)
    with pytest.warns(sk.AccuracyWarning, match="no solution.*singular"):
        result = sk.solve_first_kind(logarithm, 1, (-2, 2))
    assert result.status == -1
    assert np.isnan(result.sol(0))


def test_a_closed_curve_has_no_ends():
    result = sk.solve_first_kind(
        lambda x, y: log(abs(sin((x - y) / 2))), lambda x: 1 + cos(x), (0, 2 * pi)
    )
    t = np.array([0, 1, 2 * pi])
    assert result.message == "Converged."
    np.testing.assert_allclose(result.sol(t), -1 / (2 * pi * log(2)) - cos(t) / pi, atol=1e-10)


@pytest.mark.parametrize(("center", "radius"), [(1e6, 1.0), (0, 1e-12)])
def test_a_strip_may_be_far_away_or_tiny(center, radius):
    result = sk.solve_first_kind(logarithm, 1, (center - radius, center + radius))
    assert result.success
    assert result.sol.integral() == pytest.approx(1 / log(radius / 2), rel=1e-10)


def test_a_small_max_size_is_named():
    with pytest.warns(sk.AccuracyWarning, match="max_size=30"):
        result = sk.solve_first_kind(logarithm, lambda x: cos(40 * x), STRIP, max_size=30)
    assert result.status == -2


def test_a_narrow_feature_of_the_kernel_in_x_is_seen():
    def bump(x):
        return exp(-1e6 * (x - 0.2137) ** 2)

    # f = 1 would leave 2 * bump in T f, so f must cancel that by its second derivative.
    result = sk.solve_first_kind(
        lambda x, y: abs(x - y) + 1e-7 * bump(x), lambda x: 1 + x * x, STRIP, rtol=1e-4
    )
    assert result.success
    assert result.sol(0.2137) == pytest.approx(1 + 1e-7 * 2e6, rel=1e-4)
