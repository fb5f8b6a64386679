"""SeparableKernel, and the kernels of other libraries."""

import math
import pickle
from fractions import Fraction

import chaospy
import numpy as np
import pytest
import sympy
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.polynomial import polyval2d
from scipy import interpolate, stats

from scipy_sepkernel import SeparableKernel, orthonormal_polynomials, separable_eig, solve_fredholm
from tests.references import GRID, UNIT, assert_near, assert_solves, exp_xy, gauss, love


def test_a_kernel_is_its_sum_of_products():
    kernel = SeparableKernel([1, math.sin], [np.cos, 2, abs], [[1, 0, 2j], [0, 3, 0]])
    x, y = GRID[:, None], GRID[:5]
    assert_near(kernel(x, y), np.cos(y) + 2j * y + 6 * np.sin(x), 1e-15)
    assert_near(kernel(0.0, 1.0), np.cos(1) + 2j, 1e-15)
    assert (len(kernel.p), len(kernel.q), kernel.coef.shape) == (2, 3, (2, 3))


def test_the_default_coef_is_the_identity():
    kernel = SeparableKernel([np.sin, np.cos], [np.cos, np.sin])
    assert np.array_equal(kernel.coef, np.eye(2))
    assert_near(kernel(GRID, 0.3), np.sin(GRID + 0.3), 1e-15)


@pytest.mark.parametrize("one", [1, lambda x: 1, lambda x: 1 if x < 2 else 0])
@pytest.mark.parametrize("shape", [(), (1,), (0,), (3,), (3, 1), (2, 3)])
def test_constant_factors_broadcast(one, shape):
    assert_near(SeparableKernel([one], [one])(np.zeros(shape), 0.5), np.ones(shape))


def test_from_polynomial_is_ordered_as_polyval2d():
    coef = np.arange(6.0).reshape(2, 3)
    kernel = SeparableKernel.from_polynomial(coef)
    assert_near(kernel(GRID, GRID**2), polyval2d(GRID, GRID**2, coef), 1e-15)
    assert [q(2.0) for q in kernel.q] == [1, 2, 4]
    assert_near(SeparableKernel.from_polynomial([[Fraction(1, 4)]])(0, 0), 0.25)


def test_a_kernel_copies_its_inputs_and_cannot_be_changed():
    p, coef = [np.sin], np.array([[2.0]])
    kernel = SeparableKernel(p, p, coef)
    p[0], coef[0, 0] = np.cos, 5
    assert_near(kernel(1, 1), 2 * np.sin(1) ** 2)
    with pytest.raises(ValueError, match="read-only"):
        kernel.coef[0, 0] = 1
    with pytest.raises(AttributeError, match="no setter"):
        kernel.coef = coef


def test_a_kernel_pickles():
    kernel = pickle.loads(pickle.dumps(SeparableKernel.from_polynomial([[0, 1], [2, 0]])))
    assert kernel(3, 4) == 10


@pytest.mark.parametrize(
    "x",
    [
        lambda x: x,
        math.fabs,
        Polynomial([0, 1]),
        Chebyshev([0.5, 0.5], UNIT),
        interpolate.CubicSpline(GRID, GRID),
        orthonormal_polynomials(1, UNIT) @ [1 / 2, 12**-0.5],
        sympy.Lambda(sympy.Symbol("t"), sympy.Symbol("t")),
        chaospy.variable(),
    ],
    ids=lambda x: type(x).__name__,
)
def test_any_callable_is_a_factor_or_a_source(x):
    kernel = SeparableKernel([x], [x])
    assert_near(kernel(GRID, 0.5), GRID / 2)
    assert_solves(solve_fredholm(kernel, x, UNIT), lambda t: 1.5 * t)


def test_dependent_factors_of_different_counts_are_cut_to_the_rank():
    p = [np.sin, np.cos, lambda x: np.sin(x + 1), 0]
    kernel = SeparableKernel(p, [np.sin, np.cos], [[1, 0], [0, 3], [0, 0], [5, 5]])
    assert_near(separable_eig(kernel, (0, 2 * np.pi)).eigenvalues, [3 * np.pi, np.pi])


def test_factors_of_very_different_sizes_keep_their_rank():
    p = [lambda x: 1e-100 * np.sin(x), lambda x: 1e100 * np.cos(x)]
    kernel = SeparableKernel(p, [np.sin, np.cos], [[2e100, 0], [0, 1e-100]])
    assert_near(separable_eig(kernel, (0, 2 * np.pi)).eigenvalues, [2 * np.pi, np.pi])


@pytest.mark.parametrize(
    ("p", "q", "domain", "value"),
    [
        (lambda x: x**-0.25, np.log, UNIT, -16 / 9),
        (lambda x: 1 if x < 0.3 else 0, abs, UNIT, 0.045),
        (lambda x: np.exp(-x), lambda y: np.exp(-2 * y), (0, np.inf), 1 / 3),
        (lambda x: x, lambda y: np.exp(-y), (0, np.inf), 1),
    ],
)
def test_factors_may_be_singular_jump_or_live_on_a_half_line(p, q, domain, value):
    assert_near(separable_eig(SeparableKernel([p], [q]), domain).eigenvalues, [value])


def test_high_powers_do_not_suffer_from_the_hilbert_matrix():
    kernel = SeparableKernel.from_polynomial(np.diag([1 / math.factorial(n) for n in range(25)]))
    x, w = gauss(30, 0, 1)
    exact = np.linalg.eigvalsh(exp_xy(x[:, None], x) * np.sqrt(np.outer(w, w)))[::-1]
    assert_near(separable_eig(kernel, UNIT, k=6).eigenvalues, exact[:6], 1e-13)


def test_a_polynomial_kernel_under_a_distribution():
    kernel = SeparableKernel.from_polynomial([[1, 0, -1], [0, 3, 0], [-1, 0, 1]])
    assert_near(separable_eig(kernel, weight=stats.norm()).eigenvalues, [3, 2])


def test_from_taylor_keeps_terms_up_to_the_total_degree():
    kernel = SeparableKernel.from_taylor(lambda x, y: np.exp(x + y), 2, center=(1, -1))
    assert_near(kernel(1.5, -0.75), 1 + 0.75 + 0.75**2 / 2)


def test_a_taylor_kernel_solves_loves_equation_inside_its_radius():
    domain, x = (-0.2, 0.2), np.linspace(-0.2, 0.2, 9)
    nodes, w = gauss(20, *domain)
    values = np.linalg.solve(np.eye(20) + love(nodes[:, None], nodes) * w, np.ones(20))
    result = solve_fredholm(SeparableKernel.from_taylor(love, 30), 1, domain, lam=-1)
    assert_near(result.sol(x), 1 - love(x[:, None], nodes) @ (w * values))


def test_a_sympy_lambda_is_a_kernel_and_takes_args():
    x, y, c = sympy.symbols("x y c")
    assert_near(solve_fredholm(sympy.Lambda((x, y), x * y**2), 1, UNIT).sol(1), 13 / 9)
    kinked = sympy.Lambda((x, y, c), c * sympy.Min(x, y))
    assert_near(separable_eig(kinked, UNIT, k=1, args=np.pi**2).eigenvalues, [4])


def test_in_a_chaospy_polynomial_q0_is_x_and_q1_is_y():
    q0, q1 = chaospy.variable(2)
    assert_near(solve_fredholm(q0 * q1**2, 1, UNIT).sol(1), 13 / 9)
    assert_near(solve_fredholm(q1, 1, UNIT).sol(GRID), 2 + 0 * GRID)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        (([1, 2], [1]), ValueError, r"coef with shape \(2, 1\)"),
        (([1], [1], [[1, 2]]), ValueError, r"coef with shape \(1, 1\)"),
        (([1], [1], [[np.nan]]), ValueError, "coef holds NaN or inf.*finite"),
        (([1], [np.inf]), ValueError, r"q\[0\] holds NaN or inf.*finite"),
        (([], []), ValueError, "p is empty"),
        ((np.sin, [1]), TypeError, r"p must be a list.*\[f\]"),
        (([1], [None]), TypeError, r"q\[0\] must hold numbers"),
        (([sympy.Symbol("x")], [1]), TypeError, r"p\[0\] is a bare SymPy expression.*Lambda"),
    ],
)
def test_a_separable_kernel_checks_its_parts(arguments, kind, words):
    with pytest.raises(kind, match=words):
        SeparableKernel(*arguments)


@pytest.mark.parametrize(
    ("coef", "cause"),
    [
        *((coef, "has shape.*matrix") for coef in (1, [1, 2], [[]], np.ones((2, 2, 2)))),
        ([[1, 2], [3]], "is ragged"),
        ([[np.inf]], "holds NaN or inf"),
    ],
)
def test_polynomial_coefficients_must_be_a_finite_matrix(coef, cause):
    with pytest.raises(ValueError, match=f"^coef {cause}"):
        SeparableKernel.from_polynomial(coef)


def test_a_separable_kernel_takes_no_args():
    with pytest.raises(TypeError, match=r"callable kernel only.*leave args out"):
        separable_eig(SeparableKernel([1], [1]), UNIT, args=(1,))
