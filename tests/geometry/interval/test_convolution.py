"""Volterra convolutions on a lattice, against closed forms."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from numpy.testing import assert_allclose
from scipy import special

from scipy_sepkernel import AccuracyWarning, Convolution, IntegralOperator, Volterra, solve_fredholm

SHARES = np.append(np.geomspace(1e-9, 1e-2, 15), np.linspace(0.0113, 0.9991, 400))


def wave(x):
    """The solution of u = 1 - 3 ∫ sin(x - y) u dy."""
    return (1 + 3 * cos(2 * x)) / 4


def delayed(x):
    """The solution of u = 1 - ∫ u dy / 50 over y < x - 17.3, by steps."""
    n = np.arange(12)[:, None]
    return ((np.maximum(x - 17.3 * n, 0) / -50) ** n / special.factorial(n)).sum(axis=0)


def with_peak(t):
    return sin(t) + exp(-(((t - 133.3) / 0.02) ** 2))


def one_plus_integral_of_peak(x):
    return 2 - cos(x) + 0.01 * pi**0.5 * special.erfc((133.3 - x) / 0.02)


def turning(f):
    """Multiplying k, the source and u by exp(i x) leaves an equation true."""
    return lambda x: exp(1j * x) * f(x)


# k, lam, the source and the solution, as functions of the distance from the start; the length.
CASES = {
    "waves": (sin, -3, np.ones_like, wave, 1500),
    "growth": (sin, 2, np.ones_like, lambda x: 2 * np.cosh(x) - 1, 300),
    "growing kernel": (
        lambda t: exp((1 + 3j) * t),
        0.1,
        np.ones_like,
        lambda x: 1 + 0.1 * np.expm1((1.1 + 3j) * x) / (1.1 + 3j),
        150,
    ),
    "jump of the source": (
        sin,
        -3,
        lambda x: 1.0 * (x > 123.4),
        lambda x: wave(x - 123.4) * (x > 123.4),
        300,
    ),
    "singular": (
        turning(lambda t: (pi * t) ** -0.5),
        -1,
        turning(np.ones_like),
        turning(lambda x: special.erfcx(x**0.5)),
        200,
    ),
    "delay": (turning(lambda t: t > 17.3), -0.02, turning(np.ones_like), turning(delayed), 200),
    "far peak": (with_peak, -1, one_plus_integral_of_peak, np.ones_like, 300),
    "0/0": (
        lambda t: (1 - cos(t)) / t**2,
        -1,
        lambda x: 1 + special.sici(x)[0] - x / 2 * np.sinc(x / (2 * pi)) ** 2,
        np.ones_like,
        400,
    ),
}
BACKWARD = ["jump of the source", "singular", "delay"]


@pytest.mark.parametrize(("name", "side"), [(n, 1) for n in CASES] + [(n, -1) for n in BACKWARD])
def test_long_equations_are_right_to_their_error(name, side):
    k, lam, source, exact, length = CASES[name]

    def of_lag(t):
        assert ((side * t > 0) & (side * t <= length)).all()
        return k(side * t)

    kernel, domain = Volterra(Convolution(of_lag), backward=side < 0), sorted((0, side * length))
    result = solve_fredholm(kernel, lambda x: source(side * x), domain, lam=lam, max_size=24)
    x = length * SHARES
    assert result.success  # which max_size allows only on a lattice
    assert abs(result.sol(side * x) - exact(x)).max() <= result.error


def test_waves_that_only_the_solution_has_are_found_with_few_kernel_values():
    result = solve_fredholm(Volterra(1), 1, (0, 2500), lam=1j, rtol=1e-8)
    assert_allclose(result.sol(2500 * SHARES), exp(2500j * SHARES), atol=1e-8)
    assert result.size > 4096


def test_a_kernel_that_cancels_at_the_lag_0_takes_few_values():
    damped = Volterra(Convolution(lambda t: exp(-t / 3) * cos(t - pi / 2)))
    result = solve_fredholm(damped, 1, (0, 356), lam=-3)
    assert_allclose(result.sol(356), 1 / (1 + 3 * 0.9))  # 0.9 is the integral of k
    assert result.nfev < 10**6


def test_a_sweep_and_a_batch():
    lam, x = np.array([[-3.0], [0.0], [-1.25]]), 300 * SHARES[:, None, None]
    result = solve_fredholm(Volterra(Convolution(sin)), [1, 2], (0, 300), lam=lam)
    exact = [1, 2] * (1 - lam * cos((1 - lam) ** 0.5 * x)) / (1 - lam)
    assert (abs(result.sol(x.ravel()) - exact) <= result.error).all()


def test_an_image_and_its_calculus():
    image, x = IntegralOperator(Volterra(Convolution(sin)), (0, 2000)).apply(1), 2000 * SHARES
    assert_allclose(image(x), 1 - cos(x), atol=1e-10)
    assert_allclose(image.derivative()(x), sin(x), atol=1e-8)
    assert_allclose(image.antiderivative()(x), x - sin(x), atol=1e-8)


def test_an_operator_notices_that_its_kernel_has_changed():
    height = [3.0]
    T = IntegralOperator(Volterra(Convolution(lambda t: height[0] * sin(t))), (0, 300))
    assert_allclose(solve_fredholm(T, 1, lam=-1).sol(299), wave(299))
    height[0] = 8.0
    assert_allclose(solve_fredholm(T, 1, lam=-1).sol(299), (1 + 8 * cos(3 * 299)) / 9)


def test_a_tolerance_that_rounding_forbids_is_flagged():
    with pytest.warns(AccuracyWarning, match="rounding"):
        result = solve_fredholm(Volterra(Convolution(sin)), 1, (0, 600), lam=-3, rtol=1e-13)
    assert abs(result.sol(600 * SHARES) - wave(600 * SHARES)).max() <= result.error


def test_a_wave_as_source_is_freed_of_the_rounding_of_x():
    result = solve_fredholm(Volterra(Convolution(sin)), cos, (0, 1500), lam=-3)
    assert result.success
    assert result.size < 10_000
    assert_allclose(result.sol(1500 * SHARES), cos(3000 * SHARES), rtol=0, atol=1e-10)


def test_noise_that_a_long_range_magnifies_ends_refinement():
    def noisy(x):
        return 1 + 3e-12 * sin(1e7 * x)

    with pytest.warns(AccuracyWarning, match="noise"):
        result = solve_fredholm(Volterra(Convolution(sin)), noisy, (0, 300), lam=-3)
    assert result.status == -3
