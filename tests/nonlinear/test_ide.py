"""Integro-differential equations: conditions, layers, singular right sides and infinite ranges."""

import numpy as np
import pytest
from numpy import cos, exp, inf, log, pi, sin, sqrt
from scipy import special

import scipy_sepkernel as sk

HALF_LINE = (0, inf)


def check(result, exact, domain=(0, 1)):
    """The first component is right to the reported error, up to the very ends."""
    a, b = domain
    if np.isfinite(b - a):
        near = np.logspace(-14, 0, 57)
        x = (a + (b - a) * np.r_[near, 1 - near, np.linspace(0, 1, 41)]).clip(a, b)
    else:
        x = np.r_[0, np.logspace(-3, 20, 93)]
        x = np.r_[x, -x] if a == -inf else x
    assert result.success
    first = result.sol(x).reshape(len(x), -1)[:, 0]
    assert abs(first - exact(x)).max() <= result.error + 2e-15


def one_then_zero(ua, ub):
    return [ua[0] - 1, ub[0]]


def test_equations_of_gelmi_and_jorquera():
    def logarithmic(x, u, v):
        return u - x / 2 + 1 / (1 + x) - log(1 + x) + v / log(2) ** 2

    def periodic(x, u, v):
        return u - cos(2 * pi * x) - 2 * pi * sin(2 * pi * x) - sin(4 * pi * x) / 2 + v

    result = sk.solve_ide(lambda x, y: x / (1 + y), logarithmic, (0, 1), u0=0)
    check(result, np.log1p)
    x = np.linspace(0, 1, 9)
    np.testing.assert_allclose(result.sol.derivative()(x), 1 / (1 + x), rtol=1e-10)
    result = sk.solve_ide(lambda x, y: sin(2 * pi * (2 * x + y)), periodic, (0, 1), u0=1)
    check(result, lambda x: cos(2 * pi * x))


def test_complex_memory():
    result, root = (
        sk.solve_ide(sk.Volterra(1), lambda x, u, v: 5 * u + 1 - 3j * v, (0, 1), u0=0),
        sqrt(25 - 12j),
    )
    check(result, lambda x: 2 * exp(2.5 * x) * np.sinh(root * x / 2) / root)


def test_right_side_that_is_zero():
    check(sk.solve_ide(0, lambda x, u, v: 0, (0, 1), u0=1), np.ones_like)


def test_second_order_with_periodic_conditions():
    result = sk.solve_ide(
        lambda x, y: cos(pi * (x - y)),
        lambda x, u, v: [u[1], 25 * (sin(5 * pi * x) + u[0] - v[0])],
        (-1, 1),
        bc=lambda ua, ub: ua - ub,
        guess=[0, 0],
    )
    check(result, lambda x: -sin(5 * pi * x) / (1 + pi**2), (-1, 1))


def test_period_of_van_der_pol():
    result = sk.solve_ide(
        0,
        lambda x, u, v, p: [p[0] * u[1], p[0] * ((1 - u[0] ** 2) * u[1] - u[0])],
        (0, 1),
        bc=lambda ua, ub, p: [*(ua - ub), ua[1]],
        guess=[lambda x: 2 * cos(2 * pi * x), lambda x: -2 * sin(2 * pi * x)],
        p=[6.3],
    )
    assert result.success
    assert result.p[0] == pytest.approx(6.6632868593231302, rel=1e-10)


def test_terminal_condition_with_a_backward_kernel():
    result = sk.solve_ide(
        lambda x, y: y > x, lambda x, u, v: v, (0, 1), bc=lambda ua, ub: ub - 1, guess=0
    )
    check(result, lambda x: cos(1 - x))


def test_nonlinear_terminal_condition_of_a_stiff_equation():
    def fun(x, u, v):
        return 500 * (np.sinh(u) - 1 - x) + 1 / np.hypot(1, 1 + x)

    result = sk.solve_ide(0, fun, (0, 1), bc=lambda ua, ub: np.sinh(ub) - 2, guess=0)
    check(result, lambda x: np.arcsinh(1 + x))


def test_rounding_in_bc_counts():
    def bc(ua, ub):
        return (ua + 1e8) - (1e8 + 1)

    with pytest.warns(sk.AccuracyWarning):
        result = sk.solve_ide(0, lambda x, u, v: u, (0, 1), bc=bc, guess=0.3)
    assert not result.success


@pytest.mark.parametrize("is_convective", [True, False])
def test_thin_boundary_layer(is_convective):
    width = 1e-8 if is_convective else 1e-4

    def fun(x, u, v):
        return [u[1] / width, (-u[1] if is_convective else u[0]) / width]

    result = sk.solve_ide(0, fun, (0, 1), bc=one_then_zero, guess=[0, 0])
    check(result, lambda x: exp(-x / width))
    assert result.size < 700


def test_right_side_that_is_singular_away_from_zero():
    result = sk.solve_ide(0, lambda x, u, v: u / sqrt(1 - x), (0, 1), u0=1)
    check(result, lambda x: exp(2 - 2 * sqrt(1 - x)))


def test_lane_emden():
    result = sk.solve_ide(
        0,
        lambda x, u, v: [u[1], -2 * u[1] / x - u[0]],
        (0, 1),
        bc=lambda ua, ub: [ua[1], ub[0] - sin(1)],
        rtol=1e-6,
        guess=[1, 0],
    )
    check(result, lambda x: special.spherical_jn(0, x))


def test_domain_far_from_zero():
    a = 1e9
    result = sk.solve_ide(1, lambda x, u, v: v - sin(1) - sin(x - a), (a, a + 1), u0=1)
    check(result, lambda x: cos(x - a), (a, a + 1))


@pytest.mark.parametrize(
    ("fun", "exact"),
    [
        (lambda x, u, v: v, lambda x: 3 - 2 * exp(-x)),
        (lambda x, u, v: -((1 + x) ** -1.5) / 2, lambda x: 1 / sqrt(1 + x)),
        (lambda x, u, v: -x * u, lambda x: exp(-x * x / 2)),
    ],
)
def test_half_line(fun, exact):
    check(sk.solve_ide(lambda x, y: exp(-x - y), fun, HALF_LINE, u0=1), exact, HALF_LINE)


def test_conditions_at_both_infinities():
    result = sk.solve_ide(
        0,
        lambda x, u, v: [u[1], u[0] + (4 * x * x - 3) * exp(-x * x)],
        (-inf, inf),
        bc=lambda ua, ub: [ua[0], ub[0]],
        guess=[0, 0],
    )
    check(result, lambda x: exp(-x * x), (-inf, inf))


@pytest.mark.parametrize(
    ("fun", "domain"),
    [
        pytest.param(lambda x, u, v: u, (-inf, 0), id="any multiple of exp(x)"),
        pytest.param(lambda x, u, v: u / (2 * x) + 1, (0, 1), id="any multiple of sqrt(x)"),
    ],
)
def test_no_success_if_u0_leaves_the_solution_free(fun, domain):
    with pytest.warns(sk.AccuracyWarning):
        assert not sk.solve_ide(0, fun, domain, u0=0).success


def test_slow_drift_beyond_the_mesh_counts():
    def fun(x, u, v):
        return 1e-14 + exp(-x)

    with pytest.warns(sk.AccuracyWarning):
        result = sk.solve_ide(0, fun, HALF_LINE, bc=lambda ua, ub: ua, guess=0, max_size=150)
    assert not result.success


def test_several_pieces_are_refused():
    with pytest.raises(ValueError, match="one interval"):
        sk.solve_ide(1, lambda x, u, v: v, sk.Intervals((0, 1), (2, 3)), u0=1)


def test_tiny_solution_from_the_guess_zero():
    result = sk.solve_ide(1, lambda x, u, v: -v, (0, 1), bc=lambda ua, ub: ua - 1e-20, guess=0)
    assert result.success
    assert result.sol(1) * 1e20 == pytest.approx(1 / 3, rel=1e-10)
