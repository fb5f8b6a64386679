"""Newton's method finds the root that is there, and a root that is not isolated is no success."""

import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import scipy_sepkernel as sk
from scipy_sepkernel._adapt.newton import newton
from scipy_sepkernel._linalg.differences import pointwise_derivatives

X, UNIT = np.linspace(0, 1, 21), (0, 1)
# Bratu's solutions have one parameter t, and lam = 8 (t / cosh t)² peaks where t tanh t = 1.
AT_FOLD = brentq(lambda t: t * np.tanh(t) - 1, 1, 2, xtol=1e-16)


def green(x, y):
    return np.minimum(x, y) * (1 - np.maximum(x, y))


def lam_of(t):
    return 8 * (t / np.cosh(t)) ** 2


def profile(t, x=X):
    return 2 * np.log(np.cosh(t) / np.cosh(t * (2 * x - 1)))


def solve(fun, guess, h=None, kernel=green, **options):
    integrand = h and (lambda x, y, u, *p: h(u))
    return sk.solve_nonlinear(kernel, fun, guess, UNIT, integrand=integrand, **options)


def bratu(lam, **options):
    return solve(lambda x, u, v: lam * v, 0.0, np.exp, **options)


def gap(coupling, guess):
    def integrand(x, y, u):
        return u / np.hypot(y, u)

    return sk.solve_nonlinear(1, lambda x, u, v: coupling * v, guess, UNIT, integrand=integrand)


@pytest.mark.parametrize(
    ("distance", "options"), [(1e-2, {}), (1e-4, {"rtol": 1e-3}), (1e-5, {"atol": 0.1})]
)
def test_the_error_holds_near_a_fold(distance, options):
    result = bratu(lam_of(AT_FOLD - distance), **options)
    assert result.success
    assert abs(result.sol(X) - profile(AT_FOLD - distance)).max() <= result.error < distance


def test_a_tolerance_missed_near_a_fold_is_explained():
    with pytest.warns(sk.AccuracyWarning, match="above the goal.*near a fold"):
        assert bratu(lam_of(AT_FOLD - 1e-3), rtol=1e-13).status == -3


@pytest.mark.parametrize(("beyond", "status"), [(0, -3), (1e-4, -4)])
def test_no_tolerance_accepts_a_fold_or_what_is_beyond_it(beyond, status):
    with pytest.warns(sk.AccuracyWarning, match="no solution"):
        assert bratu(lam_of(AT_FOLD) + beyond, rtol=1e-3).status == status


@pytest.mark.parametrize(
    ("fun", "guess", "h"),
    [
        pytest.param(lambda x, u, v: pi**2 * v, 0.0, None, id="zero at an eigenvalue"),
        pytest.param(lambda x, u, v: (12 * pi) ** 2 * v, 0.0, None, id="unresolved eigenvalue"),
        pytest.param(lambda x, u, v: pi**2 * v + 1, 0.0, None, id="resonance"),
        pytest.param(lambda x, u, v: pi**2 * v, 1.0, np.sin, id="pitchfork"),
        pytest.param(lambda x, u, v: 15 * v, 1 + 1j, lambda u: u / (1 + abs(u) ** 2), id="phase"),
        pytest.param(lambda x, u, v: u - (x - 0.4) ** 2 * (u - 1) + 1e-9, 0.0, None, id="pole"),
    ],
)
def test_a_singular_jacobian_is_no_success(fun, guess, h):
    with pytest.warns(sk.AccuracyWarning, match="not isolated.*constraint"):
        result = solve(fun, guess, h, rtol=1e-3)
    assert (result.status, result.error) == (-3, np.inf)


@pytest.mark.parametrize("h", [None, lambda u: np.exp(u) - 1, lambda u: u**1.5])
def test_zero_is_reached_and_named(h):
    result = solve(lambda x, u, v: v, 1.0, h)
    assert result.success
    assert "u = 0" in result.message
    assert not result.sol(X).any()


@pytest.mark.parametrize("guess", [1.0, 1e-8])
def test_a_tiny_gap_is_not_taken_for_zero(guess):
    result = gap(0.05, guess)
    assert result.success
    assert_allclose(result.sol(X), 1 / np.sinh(20), rtol=1e-10)


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_components_may_have_any_size(size):
    lam = lam_of(0.8)
    alone = solve(lambda x, u, v: lam * size * v, 0.0, lambda u: np.exp(u / size))
    pair = solve(
        lambda x, u, v: [lam * v[0], lam * size * v[1]],
        [0.3, 0.3 * size],
        lambda u: [np.exp(u[1] / size), np.exp(u[0])],
    )
    assert alone.success
    assert pair.success
    for values in (alone.sol(X) / size, pair.sol[0](X), pair.sol[1](X) / size):
        assert_allclose(values, profile(0.8), atol=1e-10)


def test_a_solution_may_touch_the_edge_of_the_domain():
    result = solve(lambda x, u, v: x * x - (x - x**3) / 6 + v, 1.0, np.sqrt)
    assert result.success
    assert_allclose(result.sol(X), X**2, atol=1e-10)


def test_a_constraint_finds_the_fold():
    height = profile(AT_FOLD, 0.5)
    options = {"p": [1.0], "constraints": lambda sol, p: sol(0.5) - height}
    result = solve(lambda x, u, v, p: p[0] * v, 0.0, np.exp, **options)
    assert result.success
    assert_allclose(result.p, lam_of(AT_FOLD), rtol=1e-10)


@pytest.mark.parametrize(
    ("slope", "constraints"),
    [(1, lambda sol, p: (sol(1) - 1) ** 2 + 1e-14), (0, lambda sol, p: 1e-20 * (p[0] ** 2 + 1))],
)
def test_a_constraint_that_is_small_but_has_no_root_is_no_success(slope, constraints):
    options = {"p": [2.0], "constraints": constraints, "rtol": 1e-4}
    with pytest.warns(sk.AccuracyWarning, match="no solution"):
        assert not solve(lambda x, u, v, p: v + slope * p[0] * x, slope, **options).success


def test_the_error_counts_a_derivative_that_a_constraint_reads():
    options = {"p": [240.0], "constraints": lambda sol, p: sol.derivative()(0) - 5 * pi}
    result = solve(lambda x, u, v, p: p[0] * v, lambda x: np.sin(5 * pi * x), rtol=1e-3, **options)
    assert abs(result.sol(X) - np.sin(5 * pi * X)).max() <= result.error <= 1e-3
    assert_allclose(result.p, 25 * pi**2, rtol=result.error)


def test_a_constant_may_be_zero():
    options = {"p": [3.0], "constraints": lambda sol, p: sol(1) - 1}
    result = solve(lambda x, u, v, p: v + x + p[0] * x * x, 1.0, **options)
    assert result.success
    assert_allclose(result.p, 0, atol=1e-10)


def test_a_first_grid_beyond_max_size_is_refused():
    with pytest.raises(ValueError, match="Raise max_size"):
        sk.solve_nonlinear(
            green, lambda x, u, v: 1 + v, [0, 0], UNIT, integrand=lambda x, y, u: x * u, max_size=20
        )


def test_damping_keeps_newton_in_the_domain():
    class Logarithm:
        def residual(self, z):
            return np.log(z) + 7

        def solver(self, z):
            return lambda b: z * b

        def sizes(self, z):
            return abs(z)

    with np.errstate(invalid="ignore"):
        root = newton(Logarithm(), np.array([5.0]))
    assert root.converged
    assert_allclose(root.z, np.exp(-7), rtol=1e-14)


def test_differences_bear_noise_where_an_argument_is_small():
    rng, a = np.random.default_rng(0), np.array([[0.0], [1e-7], [1.0]])

    def noisy(_, a):
        return 1 + np.sin(a) + 1e-11 * rng.normal(size=a.shape)

    assert_allclose(pointwise_derivatives(noisy, a, noisy(None, a))[:, 0], np.cos(a), rtol=1e-4)
