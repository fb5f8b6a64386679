"""SymPy's lambdas in the numerical functions: names, special functions and vectors."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import special

from scipy_sepkernel import Box, SeparableKernel, separable_eig, symbolic
from scipy_sepkernel._inputs.interop import as_plain

X, Y, S, T = sympy.symbols("x y s t")
POINTS = np.array([0.2, 0.55, 0.9])
SQUARE = Box([0, 0], [1, 1])


@pytest.mark.parametrize("name", ["e", "pi", "exp", "lambda", "x y"])
def test_a_variable_may_have_any_name(name):
    v = sympy.Symbol(name)
    f = sympy.Lambda(v, sympy.E + sympy.pi * sympy.exp(v))
    assert_allclose(as_plain(f, "f", 1)(POINTS), np.e + np.pi * np.exp(POINTS), rtol=1e-15)


def test_an_exact_kernel_may_name_its_variables_as_constants_are():
    e, pi = sympy.symbols("e pi")
    result = symbolic.separable_eig(sympy.Lambda((e, pi), sympy.E * e * pi), (0, 1))
    assert list(result.eigenvalues) == [sympy.E / 3]


@pytest.mark.parametrize(
    ("expr", "values"),
    [
        (sympy.elliptic_k(X), special.ellipk(POINTS)),
        (sympy.expint(sympy.S.Half, X), np.sqrt(np.pi / POINTS) * special.erfc(np.sqrt(POINTS))),
        (sympy.factorial(X - 2), special.gamma(POINTS - 1)),
        (sympy.polylog(2, X), special.spence(1 - POINTS)),
        (sympy.hyper([1, 1], [2], X), -np.log1p(-POINTS) / POINTS),
        (sympy.Derivative(sympy.sin(X), X), np.cos(POINTS)),
        (sympy.sqrt(X + 10**40), np.full(3, 1e20)),
    ],
    ids=str,
)
def test_special_functions(expr, values):
    function = pickle.loads(pickle.dumps(as_plain(sympy.Lambda(X, expr), "f", 1)))
    assert_allclose(function(POINTS), values, rtol=1e-13)


@pytest.mark.parametrize("expr", [sympy.DiracDelta(X), sympy.Function("f")(X)], ids=str)
def test_a_function_without_values_is_refused(expr):
    with pytest.raises(ValueError, match=r"kernel holds .* no numerical values"):
        separable_eig(sympy.Lambda((X, Y), expr), (0, 1))


@pytest.mark.parametrize("signature", [((X, Y), (S, T)), (X, Y, S, T)])
def test_a_kernel_on_a_box(signature):
    result = separable_eig(sympy.Lambda(signature, X * S * Y**2), SQUARE)
    assert_allclose(result.eigenvalues, [1 / 9])


def test_a_lambda_of_too_many_coordinates_is_refused():
    with pytest.raises(ValueError, match="3 variables, which does not fit the domain"):
        separable_eig(SeparableKernel([sympy.Lambda((X, Y, S), X)], [1]), SQUARE)
