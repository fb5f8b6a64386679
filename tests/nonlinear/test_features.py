"""Features that only the solution brings about, singular ends, and infinite ranges."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import scipy_sepkernel as sk

X = np.linspace(0, 1, 101)


def with_solution(solution, integrand, integral, domain=(0, 1), guess=0.0):
    """Solve an equation with the kernel 1, in which v is `integral` at the `solution`."""
    return sk.solve_nonlinear(
        lambda x, y: 1 + 0 * x * y,
        lambda x, u, v: solution(x) - 0.1 * (v - integral),
        guess,
        domain,
        integrand=lambda x, y, u: integrand(y, u),
    )


def assert_right(result, solution, x):
    assert result.success
    assert_allclose(result.sol(x), solution(x), rtol=1e-10, atol=1e-10)


def parabola(x):
    return 1 - (x - 0.4321) ** 2


def test_threshold_that_is_crossed_only_between_two_nodes():
    result = with_solution(parabola, lambda y, u: np.maximum(u - 1 + 0.004**2, 0), 4 / 3 * 0.004**3)
    assert_right(result, parabola, X)
    assert result.size < 100


def test_amari_bump_from_a_guess_with_other_crossings():
    def bump(x):
        left, right = (z * np.exp(-abs(z)) for z in (x + 1.1, x - 1.1))
        return left - right + np.exp(-x * x) / 4

    result = sk.solve_nonlinear(
        lambda x, y: (1 - abs(x - y)) * np.exp(-abs(x - y)),
        lambda x, u, v: v + np.exp(-x * x) / 4,
        lambda x: 1.05 * bump(x),
        (-4, 4),
        integrand=lambda x, y, u: 1.0 * (u > bump(1.1)),
    )
    assert_right(result, bump, 8 * X - 4)


def test_power_at_an_end_other_than_zero_is_right_at_every_float():
    def root(x):
        return (1 - x) ** 0.25

    x = np.append(X, 1 - 2.0 ** -np.arange(20, 54))
    assert_right(with_solution(root, lambda y, u: u * u, 2 / 3), root, x)


def test_two_powers_at_an_end_are_flagged():
    with pytest.warns(sk.AccuracyWarning):
        result = with_solution(lambda x: (1 - x) ** 0.25 + (1 - x) ** 0.5, lambda y, u: u, 22 / 15)
    assert not result.success
    assert abs(result.sol(1.0)) <= result.error


@pytest.mark.parametrize(
    ("integrand", "integral"),
    [
        (lambda y, u: u * u / np.sqrt(1 - y), 86 / 15),
        (lambda y, u: u * np.log(u), np.log(4) - 0.75),
        (
            lambda y, u: u * (1 - np.cos(y)) / y**2,
            quad(lambda y: (1 + y) * np.sinc(y / 2 / np.pi) ** 2 / 2, 0, 1)[0],
        ),
    ],
    ids=["pole at 1", "0 log 0 at the guess", "noisy 0/0"],
)
def test_singular_integrands(integrand, integral):
    assert_right(with_solution(lambda x: 1 + x, integrand, integral), lambda x: 1 + x, X)


def test_zero_over_zero_at_a_check_point():
    result = with_solution(lambda x: np.sin(x) / x, lambda y, u: y * u, 0.0, (-1, 1))
    assert_right(result, lambda x: np.sinc(x / np.pi), X)


def gaussian(x, y):
    return np.exp(-((x - y) ** 2))


def growing(x, u, v):
    return x * x + v - np.sqrt(np.pi / 2) * np.exp(-x * x / 2)


def boltzmann(x, y, u):
    return np.exp(-u)


def test_growing_solution_on_the_line_is_extended_and_pickled(tmp_path):
    result = sk.solve_nonlinear(gaussian, growing, 0.0, (-np.inf, np.inf), integrand=boltzmann)
    x = np.array([-1e5, -7, 0, 2, 30, 1e3])
    assert_right(result, np.square, x)
    assert_right(pickle.loads(pickle.dumps(result)), np.square, x)
    with pytest.warns(UserWarning, match="holds no callables"):
        sk.save(tmp_path / "result.npz", result)
    with pytest.raises(ValueError, match="left behind"):
        sk.load(tmp_path / "result.npz").sol(1e3)


def test_values_off_nodes_are_pointwise_roots():
    result = sk.solve_nonlinear(
        lambda x, y: x * y,
        lambda x, u, v: x + (u * u - x * x) / 9 + (v - 0.4 * x) / 10,
        0.0,
        sk.Nodes(*np.polynomial.legendre.leggauss(8)),
        integrand=lambda x, y, u: u**3,
    )
    assert_right(result, lambda x: x, X)
