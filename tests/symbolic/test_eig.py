"""Separation at minimal rank, and spectra of every kind."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, I, Lambda, Rational, cos, cosh, exp, log, oo, pi, sin, sqrt

from scipy_sepkernel.symbolic import fredholm_det, separable_eig

x, y, a, L = sp.symbols("x y a L")


@pytest.mark.parametrize(
    ("kernel", "rank"),
    [
        (0, 0),
        ((1 + x) * (1 + y), 1),
        ((x + y) ** 3, 4),
        (sin(x + y + 1), 2),
        (cos(x - y) ** 2, 3),
        (sin(x + y) ** 2 + cos(x + y) ** 2, 1),
        (cosh(x - y) - exp(x - y) / 2, 1),
        (exp(x - y) * cos(x + y), 2),
        (2 ** (x + y), 1),
        (1 / (1 + x**2 + y**2 + x**2 * y**2), 1),
        (y / (x * (x + 1)) - y / x + y / (x + 1) + 1, 1),
        ((x**2 - y**2) / (x - y), 2),
        (log(2 * x * y), 2),
        (Abs(x * y), 1),
    ],
    ids=str,
)
def test_kernel_is_separated_at_minimal_rank_and_keeps_its_trace(kernel, rank):
    result = fredholm_det(Lambda((x, y), kernel), (1, 2), lam=a)
    assert result.size == rank
    nodes, weights = np.polynomial.legendre.leggauss(20)
    diagonal = sp.lambdify(x, sp.cancel(kernel).subs(y, x))(1.5 + nodes / 2)
    trace = np.sum(weights * diagonal) / 2
    assert float(-result.det.diff(a).subs(a, 0)) == pytest.approx(trace, rel=1e-12)


@pytest.mark.parametrize("kernel", [exp(x * y), sp.Min(x, y), 1 / (1 + x + y), Abs(x - y)], ids=str)
def test_inseparable_kernel_points_to_the_alternatives(kernel):
    with pytest.raises(ValueError, match=r"not be separated.*numerical functions.*from_taylor"):
        separable_eig(Lambda((x, y), kernel), (0, 1))


def test_root_of_a_product_splits_only_where_a_factor_keeps_its_sign():
    mu, _ = separable_eig(lambda x, y: sqrt((1 - x**2) * (1 - y**2)), (-1, 1))
    assert list(mu) == [Rational(4, 3)]
    with pytest.raises(ValueError, match="could not be separated"):
        separable_eig(lambda x, y: sqrt(x * y), (-1, 1))


def test_unproved_dependence_is_refused_rather_than_counted_as_an_eigenvalue():
    with pytest.raises(ValueError, match="seem to be linearly dependent"):
        separable_eig(lambda x, y: sp.Heaviside(x - 2) * y + 1, (0, 1))


@pytest.mark.parametrize(
    ("kernel", "domain", "weight", "expected"),
    [
        (0, (0, 1), 1, []),
        (y, (-1, 1), 1, [0]),
        (x - y, (0, 1), 1, [I / sqrt(12), -I / sqrt(12)]),
        (cos(x - y), (0, 1), 1, [(1 + sin(1)) / 2, (1 - sin(1)) / 2]),
        (cos(x - y) ** 2, (0, 2 * pi), 1, [pi, pi / 2, pi / 2]),
        (1 + x * y, (-1, 1), x, [Rational(2, 3), Rational(-2, 3)]),
        (1 + x * y, (-1, 1), 1 / sqrt(1 - x**2), [pi, pi / 2]),
        (x + y, (0, oo), exp(-x), [1 + sqrt(2), 1 - sqrt(2)]),
        (1 + x * y, (-oo, oo), exp(-(x**2)), [sqrt(pi), sqrt(pi) / 2]),
    ],
    ids=str,
)
def test_eigenvalues_are_the_known_ones_in_order(kernel, domain, weight, expected):
    mu, _ = separable_eig(Lambda((x, y), kernel), domain, Lambda(x, weight))
    assert [sp.expand(value) for value in mu] == [sp.expand(value) for value in expected]


@cache
def root_value(root):
    return root.eval_approx(40)


def at(expr, values):
    expr = expr.xreplace(values)
    return expr.xreplace({root: root_value(root) for root in expr.atoms(sp.CRootOf)}).evalf(30)


@pytest.mark.parametrize(
    ("kernel", "end", "sizes", "hermitian"),
    [
        ((1 + x * y) ** 4, 1, (1,) * 5, True),  # an irreducible quintic
        ((x - y) ** 3 + x**2, 1, (1,) * 4, False),  # complex roots of a quartic
        ((sqrt(2) + x * y) ** 2, 1, (1,) * 3, True),  # a cubic over Q(√2)
        (pi * (1 + x * y) ** 2, 1, (1,) * 3, True),  # π times the roots of a cubic
        (4 - 6 * x - 6 * y + 12 * x * y, 1, (1, 1), True),  # a projection
        (I * (x - y), 1, (1, 1), True),
        (cos(x - y) + sin(x) * cos(y), 2 * pi, (2,), False),
        (sin(x) * sin(2 * y) + sin(2 * x) * sin(3 * y), pi, (2,), False),  # nilpotent
        (
            sin(x) * sin(2 * y) + sin(2 * x) * sin(3 * y) + a * sin(3 * x) * sin(y),
            pi,
            (1,) * 3,
            False,
        ),
        (a * x + y, 1, (1, 1), False),
        (cos(a * (x - y)), L, (1, 1), True),
    ],
    ids=str,
)
def test_identities_and_norms_hold_under_gauss_quadrature(kernel, end, sizes, hermitian):
    result = separable_eig(Lambda((x, y), kernel), (0, end))
    assert (result.block_sizes, result.hermitian) == (sizes, hermitian)

    values = {a: Rational(-7, 5), L: Rational(5, 4)}
    half = float(sp.S(end).xreplace(values)) / 2
    nodes, weights = np.polynomial.legendre.leggauss(30)
    nodes, weights = half * (nodes + 1), half * weights
    K = sp.lambdify((x, y), kernel.xreplace(values))(nodes[:, None], nodes)
    phi, psi = (
        np.array([sp.lambdify(x, at(f(x), values))(nodes) + 0 * nodes for f in functions]).T
        for functions in (result.eigenfunctions, result.psi)
    )
    jordan = np.array(result.jordan.applyfunc(lambda e: at(e, values)), complex)
    np.testing.assert_allclose(K * weights @ phi, phi @ jordan, atol=1e-10)
    np.testing.assert_allclose(psi.T * weights @ phi, jordan, atol=1e-10)
    np.testing.assert_allclose(phi @ psi.T, K, atol=1e-10)
    gram = phi.conj().T * weights @ phi
    np.testing.assert_allclose(gram.diagonal()[np.cumsum([0, *sizes[:-1]])], 1, atol=1e-10)
    if hermitian:
        np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-10)


def test_conditions_exclude_the_parameter_at_which_eigenvalues_merge_into_a_chain():
    result = separable_eig(lambda x, y: a * x + y, (0, 1), normalize=False)
    assert [bool(result.conditions.subs(a, value)) for value in (-3, 0, 2)] == [False, False, True]
    assert separable_eig(lambda x, y: -3 * x + y, (0, 1)).block_sizes == (2,)


def test_characteristic_values_are_the_textbook_lam():
    result = separable_eig(lambda x, y: x + y, (0, 1))
    assert list(result.characteristic_values) == [-6 + 4 * sqrt(3), -6 - 4 * sqrt(3)]


def test_cubic_with_transcendental_coefficients_is_refused():
    with pytest.raises(ValueError, match=r"no usable formula.*fredholm_det gives"):
        separable_eig(lambda x, y: (1 + x * y) ** 2, (0, pi))


def test_eigenfunction_without_a_norm_needs_normalize_false():
    with pytest.raises(ValueError, match=r"unit norm.*pass normalize=False"):
        separable_eig(lambda x, y: x * exp(-y), (0, oo))
    mu, phi = separable_eig(lambda x, y: x * exp(-y), (0, oo), normalize=False)
    assert (mu[0], phi[0](x)) == (1, x)


def test_imaginary_eigenvalues_without_a_short_formula_are_found_and_ordered():
    result = separable_eig(lambda s, t: (s - t) ** 3, (0, 1), normalize=False)
    t, w = np.polynomial.legendre.leggauss(4)
    expected = np.linalg.eigvals((t[:, None] - t) ** 3 * w / 16)
    expected = np.sort(expected.imag)[[3, 0, 2, 1]] * 1j
    assert [complex(mu.evalf(4)) for mu in result.eigenvalues] == pytest.approx(expected, rel=1e-3)
