"""Taylor coefficients against closed forms, and refusal where there is no series."""

import cmath
import math

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.special import binom, factorial, j0

from scipy_sepkernel._kernels.taylor import taylor_coefficients

X, Y = sympy.symbols("x y")


def table(formula, degree):
    i, j = np.indices((degree + 1, degree + 1))
    return np.where(i + j <= degree, formula(i, j), 0)


def exponential(a, b):
    return lambda i, j: a**i / factorial(i) * b**j / factorial(j)


def exp_xy(i, j):
    return (i == j) / factorial(i)


def geometric(i, j):
    return binom(i + j, i)


def of_lag(even_coefficient):
    """The table of sum even_coefficient(m) (x - y)**(2 m)."""
    return lambda i, j: (
        ((i + j) % 2 == 0) * even_coefficient((i + j) // 2) * binom(i + j, i) * (-1.0) ** j
    )


SINC = of_lag(lambda m: (-1.0) ** m / factorial(2 * m + 1))
SERIES = {
    "entire": (lambda x, y: np.exp(x * y), 30, exp_xy),
    "pole": (lambda x, y: 1 / (1 - x - y), 20, geometric),
    "complex poles": (lambda x, y: 1 / (1 + (x - y) ** 2), 12, of_lag(lambda m: (-1.0) ** m)),
    "branch point": (
        lambda x, y: np.sqrt(1 + x) + 0 * y,
        12,
        lambda i, j: binom(0.5, i) * (j == 0),
    ),
    "removable": (lambda x, y: np.sin(x - y) / (x - y), 10, SINC),
    "complex": (lambda x, y: np.exp(1j * x + y), 8, exponential(1j, 1.0)),
    "unequal scales": (lambda x, y: np.exp(1e6 * x - 1e-4 * y), 10, exponential(1e6, -1e-4)),
    "tiny": (lambda x, y: 1e-200 * np.exp(x * y), 6, lambda i, j: 1e-200 * exp_xy(i, j)),
    "scalar only": (lambda x, y: cmath.exp(x * y), 6, exp_xy),
    "falsely vectorised": (lambda x, y: np.exp(np.dot(x, y)), 4, exp_xy),
    "constant": (lambda x, y: 3, 2, lambda i, j: 3.0 * (i + j == 0)),
    "zero": (lambda x, y: 0 * x, 2, lambda i, j: 0.0 * i),
    "high degree": (lambda x, y: (1 + x * y) ** 15, 30, lambda i, j: (i == j) * binom(15, i)),
    "monomial": (lambda x, y: x**2 * y**2, 5, lambda i, j: 1.0 * (i == 2) * (j == 2)),
    "aliased monomial": (lambda x, y: 1 + x**32, 3, lambda i, j: 1.0 * (i + j == 0)),
    "cancelling": (lambda x, y: (1 + x) * (1 + y) - x * y, 3, lambda i, j: 1.0 * (i + j < 2)),
    "sympy": (sympy.Lambda((X, Y), sympy.exp(X * Y)), 12, exp_xy),
    "sympy complex": (sympy.Lambda((X, Y), sympy.exp(sympy.I * X + Y)), 4, exponential(1j, 1.0)),
    "sympy removable": (sympy.Lambda((X, Y), sympy.sin(X - Y) / (X - Y)), 6, SINC),
}


@pytest.mark.parametrize("name", SERIES)
def test_every_coefficient_is_accurate_relative_to_itself(name):
    kernel, degree, formula = SERIES[name]
    expected = table(formula, degree)
    coef = taylor_coefficients(kernel, degree, (0.0, 0.0), None)
    assert coef.dtype == expected.dtype
    assert_allclose(coef, expected, rtol=1e-10)


@pytest.mark.parametrize(
    "kernel", [lambda x, y: np.exp(x - 2 * y), sympy.Lambda((X, Y), sympy.exp(X - 2.0 * Y))]
)
@pytest.mark.parametrize("center", [(0.5, -0.1), (2000.0, 1000.0)])
@pytest.mark.parametrize("radius", [None, 1, (30.0, 2.0)])
def test_center_and_radius(kernel, center, radius):
    expected = np.exp(center[0] - 2 * center[1]) * table(exponential(1.0, -2.0), 5)
    assert_allclose(taylor_coefficients(kernel, 5, center, radius), expected, rtol=1e-10)


def test_a_pole_is_not_drowned_by_large_values():
    coef = taylor_coefficients(lambda x, y: x**12 + 1 / (1 - x), 16, (0, 0), None)
    assert_allclose(coef[:, 0], 1 + (np.arange(17) == 12), rtol=1e-10)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y: np.abs(x - y),
        lambda x, y: np.exp(-np.abs(x - y)),
        lambda x, y: np.abs(x) + y,
        lambda x, y: np.exp(x) + np.abs(x) ** 5,
        lambda x, y: 1 / (1 - 1e6 * x) + np.abs(y) ** 3,
        lambda x, y: np.exp(x / 1e6) + np.abs(x / 1e6) ** 5,
        np.minimum,
        lambda x, y: np.where(x < 0.5, np.exp(x * y), 0.0),
        lambda x, y: np.exp(np.real(x * y)),
        lambda x, y: np.sqrt(x + y),
        lambda x, y: 1 / (x - y),
        lambda x, y: np.nan * x,
        sympy.Lambda((X, Y), sympy.Abs(X - Y)),
        sympy.Lambda((X, Y), sympy.Min(X, Y)),
        sympy.Lambda((X, Y), sympy.log(X + Y)),
    ],
)
def test_a_kernel_that_is_not_analytic_is_refused(kernel):
    with pytest.raises(ValueError, match="kernel is not analytic"):
        taylor_coefficients(kernel, 6, (0.0, 0.0), None)


@pytest.mark.parametrize(
    ("kernel", "radius"),
    [(lambda x, y: 1 / (1 + x**2), 1.5), (lambda x, y: np.exp(x) + 1 / (1 - x), 60.0)],
)
def test_a_pole_inside_the_radius_is_refused(kernel, radius):
    with pytest.raises(ValueError, match=r"not analytic within radius.*smaller radius"):
        taylor_coefficients(kernel, 4, (0.0, 0.0), radius)


def test_a_radius_inside_one_piece_expands_that_piece():
    assert_allclose(taylor_coefficients(np.minimum, 1, (0.2, 0.8), 0.1), [[0.2, 0], [1, 0]])


@pytest.mark.parametrize("kernel", [lambda x, y: math.exp(x * y), lambda x, y: j0(x - y)])
def test_a_kernel_for_real_arguments_only_is_refused(kernel):
    with pytest.raises(ValueError, match="must accept complex"):
        taylor_coefficients(kernel, 4, (0.0, 0.0), None)


def test_the_kernels_own_exception_reaches_the_caller():
    with pytest.raises(KeyError, match="length"):
        taylor_coefficients(lambda x, y: {}["length"], 2, (0.0, 0.0), None)


# Each is (argument, bad values, exception, the words that follow the argument's name).
BAD = [
    ("degree", [-1, 101], ValueError, "from 0 to 100"),
    ("degree", [2.0, True], TypeError, "an integer"),
    ("center", [0.0, (0, np.nan), (0, 0, 0), None], ValueError, "a pair.*of finite"),
    ("center", [(1j, 0), "ab"], TypeError, "real numbers"),
    ("radius", [0, (1, -1), np.inf, (1, 1, 1)], ValueError, "positive finite number or a pair"),
    ("radius", ["1"], TypeError, "positive finite number"),
    ("kernel", [np.eye(2)], TypeError, "must be a callable"),
    ("kernel", [X * Y], TypeError, "bare.*expression"),
    ("kernel", [sympy.Lambda(X, X)], ValueError, "two variables"),
    ("kernel", [sympy.Lambda((X, Y), X * sympy.Symbol("a"))], ValueError, "depends on a besides"),
    ("kernel", [lambda x, y: np.array([x, y]), lambda x, y: None], ValueError, "one number"),
]


@pytest.mark.parametrize(
    ("name", "value", "kind", "cause"),
    [(name, value, kind, cause) for name, values, kind, cause in BAD for value in values],
)
def test_bad_input_is_refused_with_its_name_and_cause(name, value, kind, cause):
    arguments = {"kernel": np.multiply, "degree": 2, "center": (0, 0), "radius": None}
    with pytest.raises(kind, match=f"^{name}.*{cause}"):
        taylor_coefficients(**{**arguments, name: value})
