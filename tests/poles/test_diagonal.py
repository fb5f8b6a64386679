"""Equations of the second kind with a pole on the diagonal, against closed forms."""

import numpy as np
import pytest
from numpy import exp, pi

import scipy_sepkernel as sk
from scipy_sepkernel import PrincipalValue

X = np.array([-0.99, -0.3, 0.5, 0.99])


def cauchy(x, y):
    return 1 / (pi * (y - x))


def on_circle(x, y):
    """Cauchy's operator, which is 1 on exp(ikx) for k >= 0 and else -1. The formula cancels."""
    return exp(1j * y) / (exp(1j * y) - exp(1j * x)) / pi


def carleman(lam):
    power = np.arctan(lam) / pi
    return np.cos(pi * power) * ((1 - X) / (1 + X)) ** power


def test_a_sweep_gives_the_square_integrable_solutions_or_flags_the_spectrum():
    with pytest.warns(sk.AccuracyWarning, match="continuous spectrum"):
        result = sk.solve_fredholm(PrincipalValue(cauchy), 1, (-1, 1), lam=[2, 0.5j, 2j], rtol=1e-4)
    assert result.success.tolist() == [True, True, False]
    np.testing.assert_allclose(result.sol(X)[:, :2].T, [carleman(2), carleman(0.5j)], atol=1e-6)


def test_a_side_adds_the_residue_times_the_weight():
    kernel = PrincipalValue(sk.Convolution(lambda t: -1 / (pi * t)), side=-1)
    result = sk.solve_fredholm(kernel, 1, (-1, 1), lambda y: 0.5 + 0 * y, rtol=1e-5)
    np.testing.assert_allclose(result.sol(X), carleman(0.5 / (1 + 0.5j)) / (1 + 0.5j), atol=1e-6)


def test_a_noisy_formula_on_a_closed_curve():
    def source(x):
        return exp(2j * x) + exp(-1j * x)

    result = sk.solve_fredholm(PrincipalValue(on_circle), source, (-pi, pi), lam=0.5)
    expected = 2 * exp(6j * X) + exp(-3j * X) / 1.5
    np.testing.assert_allclose(result.sol(3 * X), expected, atol=1e-11)


def test_a_logarithm_beside_the_pole_of_a_closed_curve():
    def kernel(x, y):  # It multiplies the first harmonic by i - 1/2.
        angle = pi * (y - x) / 1.3
        return (1 / np.tan(angle) + np.log(abs(2 * np.sin(angle)))) / 1.3

    def wave(x):
        return exp(2j * pi * x / 1.3)

    result = sk.solve_fredholm(PrincipalValue(kernel), wave, (0.2, 1.5))
    x = 0.85 + 0.65 * X
    np.testing.assert_allclose(result.sol(x), wave(x) / (1.5 - 1j), atol=1e-11)


def test_a_system_with_poles_off_its_diagonal():
    kernel = PrincipalValue(sk.BlockKernel([[0, cauchy], [cauchy, 0]]))
    result = sk.solve_fredholm(kernel, [1, -1], (-1, 1), lam=0.3, rtol=1e-4)
    np.testing.assert_allclose(result.sol(X).T, [carleman(-0.3), -carleman(-0.3)], atol=1e-5)


@pytest.mark.parametrize("turns", [1, -1])
def test_a_nonzero_index_is_flagged(turns):
    kernel = PrincipalValue(lambda x, y: 2 * exp(1j * turns * x) * on_circle(x, y), side=1)
    with pytest.warns(sk.AccuracyWarning, match=f"index {-turns} "):
        assert not sk.solve_fredholm(kernel, 1, (0, 2 * pi)).success


def test_a_declared_kernel_with_no_pole_is_that_kernel():
    result = sk.solve_fredholm(PrincipalValue(lambda x, y: 1.0 * (y < x)), 1, (-1, 1))
    np.testing.assert_allclose(result.sol(X), exp(X + 1), rtol=1e-10)


@pytest.mark.parametrize("kernel", [lambda x, y: (y - x) ** -2.0, lambda x, y: 1 / abs(y - x)])
def test_only_a_simple_pole_has_a_principal_value(kernel):
    with pytest.raises(ValueError, match="not a simple pole"):
        sk.solve_fredholm(PrincipalValue(kernel), 1, (0, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda k: sk.separable_eig(k, (0, 1)),
        lambda k: sk.fredholm_det(k, (0, 1)),
        lambda k: sk.approximate_kernel(k, (0, 1)),
        lambda k: sk.karhunen_loeve(k, (0, 1), k=2),
        lambda k: sk.solve_nonlinear(k, lambda x, u, v: v, 1, (0, 1)),
        lambda k: sk.solve_ide(k, lambda x, u, v: v, (0, 1), u0=1),
        lambda k: sk.solve_fredholm(k, 1, sk.Box([0, 0], [1, 1])),
        sk.Volterra,
        PrincipalValue,
    ],
)
def test_what_cannot_take_a_pole_says_so(call):
    with pytest.raises(ValueError, match="PrincipalValue"):
        call(PrincipalValue(cauchy))


@pytest.mark.parametrize(("name", "value"), [("side", 2), ("at", np.inf), ("at", [0, 1])])
def test_a_bad_option_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        PrincipalValue(cauchy, **{name: value})


def test_a_parameter_near_the_continuous_spectrum_is_no_resonance():
    result = sk.solve_fredholm(PrincipalValue(cauchy), 1, (-1, 1), lam=0.97j, rtol=1e-3)
    assert result.size < 500
    np.testing.assert_allclose(result.sol(X), carleman(0.97j), atol=1e-6)
