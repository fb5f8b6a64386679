"""Volterra problems and initial values march, from a flat guess."""

import numpy as np
import pytest
from numpy import cos, exp, log, sin
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from scipy_sepkernel import AccuracyWarning, BlockKernel, Volterra, solve_ide, solve_nonlinear
from scipy_sepkernel._adapt.nonlinear.ending import ending
from scipy_sepkernel._linalg.differences import pointwise_derivatives


def logistic(x):
    return 1 / (1 + 99 * exp(-x))


def assert_solves(result, exact, end):
    x = end * np.append(np.linspace(0, 1, 41), 10.0 ** -np.arange(2, 10))
    assert result.success
    assert "unbounded" not in result.message
    assert abs(result.sol(x) - exact(x)).max() <= result.error + 1e-14 * abs(exact(x)).max()


def test_an_epidemic_in_blocks():
    result = solve_nonlinear(
        BlockKernel([[Volterra(1)], [Volterra(lambda x, y: exp(y - x))]]),
        lambda x, u, v: [0.999 - v[0], 0.001 * exp(-x) + v[1]],
        [1, 0],
        (0, 12),
        integrand=lambda x, y, u: [2 * u[0] * u[1]],
        rtol=1e-8,
    )
    expected = solve_ivp(
        lambda x, u: [-2 * u[0] * u[1], (2 * u[0] - 1) * u[1]],
        (0, 12),
        [0.999, 0.001],
        "DOP853",
        [3, 7, 12],
        rtol=1e-11,
        atol=1e-14,
    )
    assert result.success
    assert_allclose(result.sol(expected.t), expected.y.T, atol=1e-8)


def test_a_backward_kernel_typed_as_a_jump():
    result = solve_nonlinear(
        lambda x, y: 1.0 * (y > x),
        lambda x, u, v: 0.01 + v,
        0,
        (0, 30),
        integrand=lambda x, y, u: u * (1 - u),
    )
    assert_solves(result, lambda x: logistic(30 - x), 30)


def test_an_integrand_that_depends_on_x():
    result = solve_nonlinear(
        Volterra(1),
        lambda x, u, v: 0.01 * exp(-x) + v,
        0,
        (0, 15),
        integrand=lambda x, y, u: exp(y - x) * u * (2 - u),
    )
    assert_solves(result, logistic, 15)


def test_a_constraint_fixes_the_rate():
    result = solve_nonlinear(
        Volterra(1),
        lambda x, u, v, p: 0.01 + p[0] * v,
        0,
        (0, 20),
        integrand=lambda x, y, u, p: u * (1 - u),
        p=[0.8],
        constraints=lambda sol, p: [sol(log(99)) - 0.5],
    )
    assert_solves(result, logistic, 20)
    assert_allclose(result.p, 1, rtol=1e-10)


def test_growth_costs_no_digits_and_max_size_bounds_one_step():
    result = solve_ide(Volterra(1), lambda x, u, v: (u + v + 1) / 2, (0, 50), u0=1, max_size=200)
    assert_solves(result, exp, 50)
    assert_allclose(result.sol([1.0, 25.0]), exp([1.0, 25.0]), rtol=1e-10)
    assert result.size == 24


def test_a_complex_oscillation_with_memory():
    # The integral of exp(i y) from 0 is i (1 - exp(i x)).
    result = solve_ide(Volterra(1), lambda x, u, v: (1j - v) * abs(u) ** 2, (0, 8), u0=1, rtol=1e-8)
    assert_solves(result, lambda x: exp(1j * x), 8)


def test_a_stiff_layer():
    result = solve_ide(0, lambda x, u, v: -1e8 * (u - cos(x)) - sin(x), (0, 10), u0=2)
    assert_solves(result, lambda x: cos(x) + exp(-1e8 * x), 10)


def test_a_stiff_layer_is_not_taken_for_a_pole():
    result = solve_nonlinear(
        Volterra(1),
        lambda x, u, v: 1 - 1e8 * v,
        1,
        (0, 10),
        integrand=lambda x, y, u: u + u * u,
        rtol=1e-6,
    )
    assert_solves(result, lambda x: exp(-1e8 * x) / (2 - exp(-1e8 * x)), 10)


def test_a_long_panel_does_not_hide_an_instability():
    result = solve_ide(0, lambda x, u, v: 200 * (u - 1) * (2 - u), (0, 10), u0=1 + 1e-7, rtol=1e-5)
    assert_solves(result, lambda x: 1 + 1 / (1 + (1e7 - 1) * exp(-200 * x)), 10)


def test_a_decay_by_thirty_decades_under_a_logarithm():
    result = solve_ide(0, lambda x, u, v: u * (0.1 * (log(u) + x) - 1), (0, 69), u0=1)
    assert_solves(result, lambda x: exp(-x), 69)
    assert_allclose(result.sol(69), exp(-69), rtol=1e-4)


def test_the_slope_of_a_logarithm_at_tiny_arguments():
    u = 10.0 ** -np.arange(0.0, 40, 3)[:, None]
    slopes = pointwise_derivatives(lambda _, a: log(np.where(a > 0, a, np.nan)), u, log(u))
    assert_allclose(slopes[..., 0] * u, 1, rtol=1e-4)


def test_a_tail_takes_the_limit_that_attracts():
    result = solve_ide(0, lambda x, u, v: u * (1 - u), (0, np.inf), u0=0.01)
    assert_solves(result, logistic, 60)


def test_a_blow_up_says_where():
    with pytest.warns(AccuracyWarning, match=r"blows up near x = 1\.5708,"):
        result = solve_ide(0, lambda x, u, v: 1 + u * u, (0, 3), u0=0)
    assert result.status == -2
    assert_allclose(result.sol([0.5, 2.0]), [np.tan(0.5), np.nan], rtol=1e-6)


@pytest.mark.parametrize(("power", "words"), [(-1, "blows up"), (0.5, "fold"), (1, "not finite")])
def test_an_ending_is_known_by_its_power(power, words):
    distances = 2.0 ** -np.arange(36)
    assert words in ending(1 - distances, 1 + distances[:, None] ** power, 2.0**-36)


def test_overflow_says_where():
    with pytest.warns(AccuracyWarning, match=r"overflows near x = 5[1-4]\b"):
        solve_ide(0, lambda x, u, v: u, (0, 100), u0=1e285)
