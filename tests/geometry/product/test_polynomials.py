"""Orthonormal polynomials of several variables, against closed forms and independent rules."""

import math
import pickle
import tracemalloc

import chaospy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from scipy_sepkernel import (
    AccuracyWarning,
    Box,
    Nodes,
    SeparableKernel,
    karhunen_loeve,
    orthonormal_polynomials,
    orthonormalize,
    separable_eig,
    solve_fredholm,
)

from ...causes import OUTSIDE
from ...graded_reference import exponents, gram_schmidt, polynomials, tensor

SQUARE = Box([0, 0], [1, 1])
X = np.array([[0.3, 0.9], [0.05, 0.4], [0.8, 0.6]])
GRID = tensor(*[special.roots_sh_legendre(16)] * 2)
NORMALS = tensor(*[(np.sqrt(2) * special.roots_hermite(20)[0], special.roots_hermite(20)[1])] * 2)
MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[1, 0.8], [0.8, 2]])
Q0, Q1 = chaospy.variable(2)


def legendre(n, x):
    return np.sqrt(2 * n + 1) * special.eval_sh_legendre(n, x)


def hermite(n, x):
    return special.eval_hermitenorm(n, x) / np.sqrt(special.factorial(n))


def coupled(x):
    return 1 + x[..., 0] * x[..., 1]


@pytest.fixture(scope="module")
def independent():
    return orthonormal_polynomials(3, weight=chaospy.J(chaospy.Normal(), chaospy.Uniform()))


@pytest.fixture(scope="module")
def weighted():
    return orthonormal_polynomials(3, SQUARE, coupled)


def test_independent_variables_give_products_in_graded_order_with_no_tail_cut(independent):
    x, (i, j) = np.array([[0.3, 0.9], [40.0, 0.1]]), exponents(3, 2).T
    expected = hermite(i, x[:, :1]) * legendre(j, x[:, 1:])
    assert_allclose(independent(x), expected, rtol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(independent))(x), expected, rtol=1e-12)
    assert_allclose(independent.to_chaospy()(*x.T).T, expected, rtol=1e-12)
    with pytest.raises(ValueError, match=OUTSIDE):
        independent([0.0, 1.5])


def test_a_discrete_variable_may_join_a_heavy_tail():
    p = orthonormal_polynomials(1, weight=chaospy.J(chaospy.LogNormal(), chaospy.Binomial(4, 0.5)))
    expected = [1, 0.5, (3 - np.exp(0.5)) / np.sqrt(np.e**2 - np.e)]
    assert_allclose(p([3, 2.5]), expected)


def test_ten_thousand_polynomials_of_twenty_variables_take_little_room():
    x = np.random.default_rng(0).random((5, 20))
    p = orthonormal_polynomials(4, Box(np.zeros(20), np.ones(20)))
    assert len(pickle.dumps(p)) < 5e6
    tracemalloc.start()
    values, tail, total, norms = p(x), p[1:](x), (p @ np.ones(10626))(x), p.norm()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7
    assert_allclose(values[:, [1, -1]], np.c_[legendre(1, x[:, -1]), legendre(4, x[:, 0])])
    assert_allclose(np.c_[tail, total], np.c_[values[:, 1:], values.sum(axis=1)])
    assert_allclose([norms, p.integral()], [np.ones(10626), np.eye(1, 10626)[0]], atol=1e-14)
    with pytest.raises(ValueError, match="tensor rule would have too many points"):
        p.integral(lambda y: y[..., 0])


def test_a_correlated_normal_is_exact():
    p = orthonormal_polynomials(4, weight=stats.multivariate_normal(MEAN, COVARIANCE))
    x = MEAN + NORMALS[0] @ np.linalg.cholesky(COVARIANCE).T
    expected = polynomials(4, x, NORMALS[1] / np.pi, X)
    assert_allclose(p(X), expected, atol=1e-11)
    assert_allclose(p.to_chaospy()(*X.T).T, expected, atol=1e-11)


def test_students_law_has_polynomials_while_it_has_moments():
    law = stats.multivariate_t(MEAN, np.eye(2), df=6)
    # The variance is 3/2, and the fourth moment 27/2.
    y = X[:, 1] - MEAN[1]
    assert_allclose(orthonormal_polynomials(2, weight=law)(X)[:, 3], (y**2 - 1.5) / 11.25**0.5)
    with pytest.raises(ValueError, match="decays too slowly"):
        orthonormal_polynomials(3, weight=law)


def test_a_weight_that_is_no_product(weighted):
    expected = polynomials(3, GRID[0], GRID[1] * coupled(GRID[0]), X)
    assert_allclose(weighted(X), expected, atol=1e-11)
    assert_allclose(weighted.to_chaospy()(*X.T).T, expected, atol=1e-11)


def test_a_weight_that_no_tensor_rule_resolves_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="so rough"):
        orthonormal_polynomials(0, SQUARE, lambda x: 1.0 * (x[..., 0] > x[..., 1]))


def test_polynomials_on_nodes_are_orthonormal_at_high_degree_and_extend():
    x = np.random.default_rng(0).random((1500, 2))
    x = x[x.sum(axis=1) < 1]
    p = orthonormal_polynomials(14, Nodes(x, np.ones(len(x))))
    assert_allclose(p(x).T @ p(x), np.eye(120), atol=1e-13)
    expected = polynomials(3, x, np.ones(len(x)), X)
    assert_allclose([p[:10](X), p[:10].to_chaospy()(*X.T).T], [expected] * 2, atol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((30, Box(np.zeros(20), np.ones(20))), "too many to hold"),
        ((2, Nodes(X, np.ones(3))), "too few points"),
        ((1, Nodes(X[:, :1] * [1, 3], np.ones(3))), "degree 1 vanishes"),
        ((4, Nodes.gauss(4, SQUARE)), "too few|degree 4 vanishes"),
        ((1, SQUARE, lambda x: x[..., 0] - x[..., 1]), "negative or complex"),
        ((3, Box(np.zeros(12), np.ones(12)), coupled), "no product"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        orthonormal_polynomials(*arguments)


def test_integrals_follow_a_growing_function_and_warn_of_a_jump(independent):
    i, j = exponents(3, 2).T
    expected = np.exp(0.5) / np.sqrt(special.factorial(i)) * (j == 0)
    assert_allclose(independent.integral(lambda x: np.exp(x[..., 0])), expected, atol=1e-12)
    assert_allclose(independent.integral(Q0), (i == 1) & (j == 0), atol=1e-13)
    with pytest.warns(AccuracyWarning, match="too rough"):
        independent[0].integral(lambda x: 1.0 * (x[..., 0] > 2.1))


def test_sums_and_products_are_exact(independent, weighted):
    for p, q in (independent, independent), (weighted, orthonormal_polynomials(3, SQUARE)):
        assert_allclose((p * q[::-1] + q - 2)(X), p(X) * q(X)[:, ::-1] + q(X) - 2, atol=1e-11)
        assert_allclose((p * p).integral(), 1)
    assert_allclose((independent[2] * independent[2]).norm(), math.sqrt(3))


def test_a_product_that_has_no_norm_is_refused():
    p = orthonormal_polynomials(2, weight=chaospy.J(chaospy.StudentT(5), chaospy.Normal()))
    with pytest.raises(ValueError, match="decays too slowly"):
        p[-1] * p[-1]


def test_an_integral_over_a_part_is_a_product():
    p = orthonormal_polynomials(1, SQUARE)
    expected = [1 / 8, -3 * np.sqrt(3) / 32, -np.sqrt(3) / 16]
    assert_allclose(p.integral(over=Box([0, 0], [0.5, 0.25])), expected)


def test_a_sampled_function_may_join_a_normal_law():
    e = orthonormalize([lambda x: x[..., 1]], weight=stats.multivariate_normal([0, 0], [1, 4]))
    assert_allclose(e[0](X), X[:, 1] / 2, rtol=1e-6)


def test_orthonormalize_takes_monomials_of_high_degree_in_any_order():
    e = orthonormalize([Q0**40 * Q1, Q0**39 * Q1, Q0**41 * Q1], SQUARE)
    assert_allclose(e([1.0, 1.0]) ** 2, [3 * 81, 3 * 79, 3 * 83])
    given = chaospy.monomial(4, dimensions=2, graded=True)
    table, weights = given(*GRID[0].T).T, GRID[1] * coupled(GRID[0])
    expected = gram_schmidt(table, weights, given(*X.T).T)
    assert_allclose(orthonormalize(given, SQUARE, coupled)(X), expected, atol=1e-11)


def test_a_chaospy_polynomial_may_lack_some_variables():
    # u = q0 + q1 c / 2, where c is the integral of q0 u q1: 1/6 + c / 12.
    sol = solve_fredholm(SeparableKernel([Q1], [Q0]), Q0, SQUARE, Q1, lam=0.5).sol
    assert_allclose(sol(X), X[:, 0] + X[:, 1] / 11)
    assert_allclose(sol.to_chaospy()(*X.T), X[:, 0] + X[:, 1] / 11)
    assert_allclose(SeparableKernel([Q1], [Q0])(X, X), X.prod(axis=1))
    field = karhunen_loeve(SeparableKernel([Q0], [Q0]), SQUARE, k=1, mean=Q1**2)
    assert_allclose(field.mean(X), X[:, 1] ** 2)
    with pytest.raises(ValueError, match=r"polynomial in q1.*coordinates q0;"):
        solve_fredholm(np.minimum, Q1, (0, 1))


@pytest.mark.parametrize("domain", [SQUARE, Nodes(*GRID)])
def test_only_polynomials_go_to_chaospy(domain):
    mode = separable_eig(SeparableKernel([Q0 * Q1**2], [Q0]), domain).eigenfunctions[0]
    assert_allclose(abs(mode.to_chaospy()(*X.T)), 15**0.5 * X[:, 0] * X[:, 1] ** 2)
    with pytest.raises(ValueError, match="not a polynomial"):
        orthonormalize([lambda x: np.exp(x[..., 0])], domain).to_chaospy()
