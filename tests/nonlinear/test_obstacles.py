"""Integro-differential equations that no refinement would solve end early, and say why."""

import numpy as np
import pytest

from scipy_sepkernel import AccuracyWarning, Convolution, Volterra, solve_ide, solve_nonlinear


def ruin(**options):
    """Return the result for Cramér and Lundberg's probability of survival, and its true error."""
    kernel, x = Volterra(lambda x, y: np.exp(y - x)), np.append(0, np.geomspace(0.01, 1e9, 200))
    result = solve_ide(kernel, lambda x, u, v: (u - v) / 1.5, (0, np.inf), **options)
    return result, abs(result.sol(x) - (1 - np.exp(-x / 3) / 1.5)).max()


def test_a_neutral_limit_gives_the_best_attempt():
    with pytest.warns(AccuracyWarning, match="grows with the length"):
        result, error = ruin(bc=lambda a, b: b - 1, guess=1)
    assert result.status == -3
    assert error <= result.error < 1e-8


def test_a_neutral_limit_meets_a_larger_tolerance():
    result, error = ruin(u0=1 / 3, rtol=1e-8)
    assert result.success
    assert error < 1e-8


def test_an_oscillation_without_decay_has_no_limit():
    with pytest.warns(AccuracyWarning, match="oscillates without decay"):
        result = solve_ide(0, lambda x, u, v: [u[1], -u[0]], (0, np.inf), u0=[1, 0])
    assert not result.success


def test_sensitivity_is_named_with_its_place():
    # The solution is sin x, and errors grow like exp(x): from 1e-16 to 1e-10 by x = 14 or so.
    with pytest.warns(AccuracyWarning, match=r"too sensitive.* by x = 1\d\b.*shorter domain"):
        result = solve_ide(0, lambda x, u, v: u - np.sin(x) + np.cos(x), (0, 36), u0=0)
    assert not result.success


def test_a_decay_past_underflow_is_no_obstacle():
    width, x = 1e-4, np.append(np.linspace(0, 2, 50), np.linspace(0, 2e-3, 50))
    result = solve_ide(0, lambda x, u, v: -np.tanh(u / width), (0, 2), u0=1e-3)
    # sinh(u / width) falls like exp(-x / width), and this is its arcsinh without overflow.
    s = np.log(np.sinh(1e-3 / width)) - x / width
    exact = width * np.logaddexp(s, np.logaddexp(2 * s, 0) / 2)
    assert result.success
    assert abs(result.sol(x) - exact).max() < 1e-13


def test_a_kink_is_followed_on_a_lattice_beyond_max_size():
    kink, x = 190.3, np.linspace(0, 200, 201)
    result = solve_nonlinear(
        Volterra(Convolution(lambda t: np.cos(4 * t))),
        lambda x, u, v: [x - kink, v],
        [0, 0],
        (0, 200),
        integrand=lambda x, y, u: np.maximum(u[0], 0),
        max_size=100,
    )
    exact = (1 - np.cos(4 * np.maximum(x - kink, 0))) / 16
    assert result.success
    assert abs(result.sol[1](x) - exact).max() < 1e-10 * kink
