"""However the callables of a nonlinear equation are written, they mean their values at points."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipy_sepkernel as sk
from scipy_sepkernel._inputs.callback_forms import Form
from scipy_sepkernel._inputs.pointwise import Arguments, Pointwise
from scipy_sepkernel._inputs.unused import UsesX, WithoutX

X, UNIT = np.linspace(0, 1, 7), (0, 1)
BUFFER = np.zeros(10**5)
FORM = Form("fun", ("x", "u"), "numbers")


def masks(x, u):
    out = np.zeros(len(u))
    out[u > 1] = u[u > 1]
    return out


def in_buffer(x, u):
    return np.multiply(x, u, out=BUFFER[: np.size(u)])


def overwrites(x, u):
    u *= x
    x *= 0
    return u


def hides_the_error(x, u):
    try:
        return math.sqrt(u)
    except TypeError:
        return 1.0 + 0 * u


ROUNDED = np.vectorize(lambda u: 0 if u < 1 else u)
SCALARS = {
    "if": (lambda x, u: u if u > 1 else 0, lambda x, u: u * (u > 1)),
    "math": (lambda x, u: math.log(u - 1), lambda x, u: np.log(np.where(u > 1, u - 1, np.nan))),
    "max": (lambda x, u: max(u, 1), lambda x, u: np.maximum(u, 1)),
    "sum": (lambda x, u: x + 1e-8 * np.sum(u), lambda x, u: x + 1e-8 * u),
    "mean": (lambda x, u: np.mean(u), lambda x, u: u),
    "norm": (lambda x, u: x * np.linalg.norm(u), np.multiply),
    "any": (lambda x, u: u * (0 if np.any(u > 1) else 1), lambda x, u: u * (u <= 1)),
    "number": (lambda x, u: 2, lambda x, u: 2 + 0 * u),
    "list of one": (lambda x, u: [x * u], np.multiply),
    "vectorize": (np.vectorize(lambda x, u: 0 if u < 1 else u), lambda x, u: u * (u > 1)),
    "hidden vectorize": (lambda x, u: x + ROUNDED(u), lambda x, u: x + u * (u > 1)),
    "masks": (masks, lambda x, u: u * (u > 1)),
    "buffer": (in_buffer, np.multiply),
    "overwrites": (overwrites, np.multiply),
    "hides the error": (hides_the_error, lambda x, u: np.sqrt(u)),
    "masked": (lambda x, u: np.ma.masked_less(u, 1), lambda x, u: np.where(u < 1, np.nan, u)),
}
A = np.array([[1.0, 2.0], [3.0, 5.0]])
SYSTEMS = {
    "matrix": (lambda x, u: A @ u, lambda x, u: A @ u),
    "transposed": (lambda x, u: u @ A, lambda x, u: A.T @ u),
    "scaled": (lambda x, u: A[0] * u, lambda x, u: A[0][:, None] * u),
    "bare number": (lambda x, u: [u[1], 3], lambda x, u: [u[1], 3 + 0 * x]),
    "constant": (lambda x, u: A[0], lambda x, u: np.outer(A[0], x**0)),
    "sum": (lambda x, u: [np.sum(u), x], lambda x, u: [u.sum(axis=0), x]),
    "norm": (lambda x, u: u / np.linalg.norm(u), lambda x, u: u / np.hypot(*u)),
    "max": (lambda x, u: (max(u), min(u)), lambda x, u: np.sort(u, axis=0)[::-1]),
}


@pytest.mark.parametrize("first", [2, 9])
@pytest.mark.parametrize(
    ("written", "meant", "shape"),
    [pytest.param(*pair, (), id=name) for name, pair in SCALARS.items()]
    + [pytest.param(*pair, (2,), id=f"system, {name}") for name, pair in SYSTEMS.items()],
)
def test_a_callable_gives_its_values_at_single_points(written, meant, shape, first):
    function, rng = Pointwise(written, FORM, math.prod(shape)), np.random.default_rng(0)
    found, expected = [], []
    for size, spread in [(first, 0), (first, 0), (40, 1), (2, 1), (1, 1), (30, 1)]:
        x, u = rng.random(size), 0.7 + spread * rng.random((*shape, size))
        found.append(function(Arguments([x], [u], [])))
        expected.append(np.atleast_2d(meant(x, u)).T)
    assert_allclose(np.vstack(found), np.vstack(expected), rtol=1e-14)


def test_a_formula_is_seldom_called_at_single_points():
    sizes = []

    def formula(x, u):
        sizes.append(np.size(x))
        return [u[0] * np.exp(u[1]), np.where(x > 0.5, x, u[0])]

    function = Pointwise(formula, FORM, 2)
    for _ in range(100):
        function(Arguments([X], [np.array([X, X])], []))
    assert sizes.count(len(X)) == 100
    assert sizes.count(1) < 20


def hides_its_use(x, y, u):
    try:
        return x * u
    except Exception:
        return u


@pytest.mark.parametrize(
    "integrand",
    [
        hides_its_use,
        lambda x, y, u: x,
        lambda x, y, u: [u, x],
        lambda x, y, u: math.sin(x),
        lambda x, y, u: u * np.ndim(x),
        lambda x, y, u: u * isinstance(x, float),
        lambda x, y, u: u * (y < x),
        lambda x, y, u: u * len(f"{x}"),
        lambda x, y, u: math.log(-1) if x else u,
    ],
)
def test_any_use_of_x_is_noticed(integrand):
    with pytest.raises(UsesX):
        WithoutX(integrand)(X, X)


def test_scalar_code_on_both_sides_solves_the_equation():
    def fun(x, u, v):  # u = 1 + x, for which v = x (2 log 2 - 1)
        return 1 + x + v - x * (2 * math.log(2) - 1) if u > 0 else math.nan

    result = sk.solve_nonlinear(lambda x, y: x, fun, 4, UNIT, integrand=lambda x, y, u: math.log(u))
    assert_allclose(result.sol(X), 1 + X, rtol=1e-10)


def test_an_integrand_that_uses_x_only_away_from_the_guess_is_given_it():
    def integrand(x, y, u):
        return x if u > 2 else 0.0

    result = sk.solve_nonlinear(1, lambda x, u, v: 3 + v, 1, UNIT, integrand=integrand)
    assert_allclose(result.sol(X), 3 + X, rtol=1e-10)


def test_points_that_are_vectors_have_their_coordinates_last():
    nodes = sk.Nodes.gauss(2, sk.Box([0, 0], [1, 1]))
    for first in (lambda x: x[0], lambda x: x[..., 0]):
        result = sk.solve_nonlinear(1, lambda x, u, v, f=first: f(x) + v**2 / 2.25, 0, nodes)
        assert_allclose(result.sol(nodes.x), nodes.x[:, 0] + 0.25, rtol=1e-10)


@pytest.mark.parametrize("root", [lambda u: float(u) ** 0.5, np.emath.sqrt, math.sqrt])
def test_a_trial_step_into_complex_values_leaves_the_problem_real(root):
    seen = []

    def fun(x, u, v):  # From 9, Newton's step for sqrt(u) = 0.1 is far below 0.
        seen.append(np.min(u.real))
        return u - root(u) + 0.1 + 0 * v

    result = sk.solve_nonlinear(1, fun, 9, UNIT)
    assert min(seen) < 0
    assert result.sol(X).dtype == float
    assert_allclose(result.sol(X), 0.01, rtol=1e-10)


def test_a_callable_that_is_complex_on_a_small_part_makes_the_problem_complex():
    result = sk.solve_nonlinear(1, lambda x, u, v: v / 2 + (1j if x > 0.98 else 0), 0, UNIT)
    assert_allclose(result.sol([0, 1]), [0.02j, 1.02j], rtol=1e-9)


@pytest.mark.parametrize(
    ("constraints", "p"),
    [(lambda sol, p: sol(1.0).imag - 4, 2.0), (lambda sol, p: sol(1.0) - 4, -2j)],
)
def test_constants_are_complex_only_if_their_constraints_are(constraints, p):
    def fun(x, u, v, p):
        return 1j * p + v / 2

    result = sk.solve_nonlinear(1, fun, 1, UNIT, p=[1], constraints=constraints)
    assert result.p.dtype == type(p)
    assert_allclose(result.p, [p], rtol=1e-10)


@pytest.mark.parametrize(
    ("integrand", "ndim"), [(lambda x, y, u, p: p * u, 0), (lambda x, y, u, p: [p[0] * u], 1)]
)
def test_v_has_an_axis_only_if_the_integrand_is_a_list(integrand, ndim):
    def fun(x, u, v, p):
        assert np.ndim(v) == np.ndim(x) + ndim
        return 1 + v

    options = {"integrand": integrand, "p": 0.1, "constraints": lambda sol, p: sol(0.0) - 2}
    assert_allclose(sk.solve_nonlinear(1, fun, 1, UNIT, **options).p, [0.5], rtol=1e-10)


@pytest.mark.parametrize("kind", [KeyError, ValueError, TypeError, FloatingPointError])
@pytest.mark.parametrize("name", ["fun", "integrand"])
def test_an_exception_away_from_the_guess_reaches_the_user(kind, name):
    error = kind("mine")

    def checked(u):
        if np.any(u > 1.5):
            raise error
        return u

    callables = {"fun": lambda x, u, v: 1 + v / 2, "integrand": lambda x, y, u: u}
    callables[name] = {"fun": lambda x, u, v: 1 + v / 2 + 0 * checked(u)}.get(
        name, lambda x, y, u: checked(u)
    )
    with pytest.raises(kind) as caught:
        sk.solve_nonlinear(1, guess=1, domain=UNIT, **callables)
    assert caught.value is error


def coupled(x, u, v):  # u = (x, 2)
    return [x + v[1] - 2, 1.5 + v[0] * u[1] / 2]


@pytest.mark.parametrize(
    "guess", [lambda x: [x, 2.1], lambda x: np.array([x, 2 + x]), np.array([0.5, 2]), (np.sin, 2)]
)
def test_a_guess_at_a_system_takes_any_form(guess):
    result = sk.solve_nonlinear(1, coupled, guess, UNIT)
    again = sk.solve_nonlinear(1, coupled, result.sol, UNIT)
    assert_allclose([result.sol(X), again.sol(X)], [np.c_[X, 2 + 0 * X]] * 2, atol=1e-10)
    assert again.nit <= 1


def test_a_guess_on_nodes_may_be_an_array_and_picks_the_root():
    nodes = sk.Nodes.gauss(20, UNIT)
    signs = np.where(np.arange(20) % 3, 1.0, -1.0)
    result = sk.solve_nonlinear(1, lambda x, u, v: 1 / u + 0 * v, 2 * signs, nodes)
    assert_allclose(result.sol(nodes.x), signs, rtol=1e-10)


@pytest.mark.parametrize("domain", [(0, np.inf), sk.Nodes.gauss(30, (0, 20))])
def test_continuation_may_change_what_the_callables_close_over(domain):
    def fun(x, u, v):  # u = c exp(-x), with c = a + c / 2
        return a * np.exp(-x) + v

    guess = 0
    for a in (1, 2):  # noqa: B007
        guess = sk.solve_nonlinear(lambda x, y: np.exp(-x - y), fun, guess, domain).sol
    assert_allclose(guess(1.0), 4 / np.e, rtol=1e-8)


def halved(x, u, v):
    return x + v / 2


def unchanged(x, y, u):
    return u


def test_a_pickle_keeps_the_callables_that_give_values_off_the_nodes():
    result = sk.solve_nonlinear(1, halved, 0, sk.Nodes.gauss(3, UNIT), integrand=unchanged)
    assert_allclose(pickle.loads(pickle.dumps(result)).sol(X), X + 0.5, rtol=1e-10)
