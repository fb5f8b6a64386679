"""Polynomials of one variable: chaospy's recurrences, polynomial objects, and `to_chaospy`."""

import decimal
import logging
import sys

import chaospy
import numpy as np
import pytest
from numpy import polynomial
from numpy.polynomial import Polynomial
from scipy import special, stats

import scipy_sepkernel as sk
from scipy_sepkernel._inputs.chaospy_recurrence import closed_form
from scipy_sepkernel._inputs.interop.chaospy_import import import_chaospy
from scipy_sepkernel._inputs.measure import as_measure
from tests.references import UNIT, assert_near, gauss

X = np.array([0.1, 0.45, 0.9])
KERNEL = sk.SeparableKernel.from_polynomial([[1, 2, 0], [2, 0, 1], [0, 1, 3]])


def moved(rule, shift, scale):
    return shift + scale * rule[0], rule[1]


def times(rule, density):
    return rule[0], rule[1] * density(rule[0])


def beta_rule(a, b):
    return special.roots_sh_jacobi(101, a + b - 1, a)


NORMAL = special.roots_hermitenorm(101)
# Each has a rule that is exact to degree 201, but for its mass.
LAWS = {
    "normal": (chaospy.Normal(1, 2), moved(NORMAL, 1, 2)),
    "uniform": (chaospy.Uniform(-1, 3), gauss(101, -1, 3)),
    "gamma": (chaospy.Gamma(2.5, 0.5), moved(special.roots_genlaguerre(101, 1.5), 0, 0.5)),
    "exponential": (chaospy.Exponential(2, 1), moved(special.roots_laguerre(101), 1, 2)),
    "beta": (chaospy.Beta(2, 5), beta_rule(2, 5)),
    "arcsine": (chaospy.Beta(0.5, 0.5, -1, 1), special.roots_chebyt(101)),
    "semicircle": (chaospy.Wigner(), special.roots_chebyu(101)),
    "power": (chaospy.PowerLaw(3), beta_rule(3, 1)),
    "triangle": (chaospy.Triangle(-1, 0, 1), times(gauss(102, -1, 0, 1), lambda x: 1 - abs(x))),
    "log-uniform": (chaospy.LogUniform(0, 1), times(gauss(130, 1, np.e), np.reciprocal)),
}


@pytest.mark.parametrize(("law", "rule"), LAWS.values(), ids=LAWS)
def test_polynomials_are_chaospys_at_low_degree_and_orthonormal_at_degree_100(law, rule):
    p, (x, w) = sk.orthonormal_polynomials(100, weight=law), rule
    values = p(x) * np.sqrt(w / w.sum())[:, None]
    assert abs(values.T @ values - np.eye(101)).max() < 1e-10
    theirs, x = chaospy.generate_expansion(3, law, normed=True), law.inv(X)
    assert_near(p(x)[:, :4], theirs(x).T, 1e-9)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.chi2(3, scale=2),
        stats.beta(a=2, b=3, loc=1),
        stats.rdist(3),
        stats.lognorm(0.5, 1, 2),
        stats.t(9),
    ],
)
def test_a_law_of_scipys_has_the_recurrence_of_its_twin(law):
    found = closed_form(as_measure(None, law, None), 2)
    skewness = (found.alpha[1] - found.alpha[0]) / found.beta[0]
    assert_near([found.center + found.alpha[0], found.beta[0] ** 2, skewness], law.stats("mvs"))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy has no random variables yet")
def test_a_random_variable_has_a_twin_unless_it_is_truncated():
    found = closed_form(as_measure(None, 1 - 2 * stats.Uniform(a=1, b=4), None), 1)
    assert_near([found.center + found.alpha[0], found.beta[0] ** 2], [-4, 3])
    assert closed_form(as_measure(None, stats.truncate(stats.Normal(), 0, 1), None), 1) is None


def test_a_recurrence_that_goes_wrong_after_two_moments_is_not_used():
    law = chaospy.UserDistribution(
        cdf=lambda x: x,
        pdf=lambda x: 1 + 0 * x,
        lower=lambda: 0,
        upper=lambda: 1,
        ttr=lambda k: (0.5, 1 / 12),
    )
    p = sk.orthonormal_polynomials(4, weight=law)
    assert_near(p(1.0) ** 2, [1, 3, 5, 7, 9])


def test_importing_chaospy_leaves_logging_alone(tmp_path, monkeypatch):
    # This does what the real one does on import, which would take a second and a fresh process.
    (tmp_path / "chaospy.py").write_text("import logging; logging.basicConfig(level=1); fresh = 1")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        patch.delitem(sys.modules, "chaospy")
        patch.setattr(logging, "root", logging.RootLogger(logging.WARNING))
        assert import_chaospy().fresh
        assert (logging.root.handlers, logging.root.level) == ([], logging.WARNING)


@pytest.mark.parametrize("domain", [UNIT, sk.Nodes.gauss(51, UNIT)])
def test_powers_in_any_order_give_muntzs_polynomials(domain):
    degrees = np.array([50, 3, *range(49, 30, -1), 0])
    with decimal.localcontext(prec=3, traps=[decimal.Inexact, decimal.FloatOperation]):
        e = sk.orthonormalize([Polynomial.basis(n) for n in degrees], domain)
    assert_near(e(1.0) ** 2, 2 * degrees + 1)
    assert_near(e[0](X), 101**0.5 * X**50)


@pytest.mark.parametrize("order", [range(8), [3, 7, 0, 1, 6, 2, 5, 4]])
def test_every_kind_of_polynomial_object_is_read_as_it_evaluates(order):
    given = [
        -2j,
        polynomial.Laguerre([1, 2]),
        polynomial.Chebyshev([0.3, 1j, -1], domain=[2, 0]),
        np.poly1d([-1, 0, 2, 1]),
        polynomial.Hermite([0, 0, 1, 0, 1 + 1j], domain=[0, 1], window=[-3, 1]),
        sk.orthonormal_polynomials(5, (-0.2, 1.1))[5],
        chaospy.variable() ** 6 - 2,
        polynomial.Legendre.basis(7, domain=[1, 0]),
    ]
    given, (x, w) = [given[i] for i in order], gauss(10, 0, 1)
    e = sk.orthonormalize(given, UNIT, lambda y: 1 + y)(x)
    conjugates = e.conj().T * w * (1 + x)
    triangle = conjugates @ np.transpose([f(x) if callable(f) else f + 0 * x for f in given])
    assert_near(conjugates @ e, np.eye(8))
    assert_near(triangle, np.triu(triangle))
    assert_near(triangle.diagonal(), abs(triangle.diagonal()))


@pytest.mark.parametrize(
    "given",
    [
        [Polynomial([0.1, 0.2, 0.7]), 3 * Polynomial([0.1, 0.2, 0.7])],
        [Polynomial([1, 0, 1]), polynomial.Chebyshev([3, 0, 1])],
        [1, Polynomial([0, 0])],
    ],
)
def test_a_dependent_polynomial_is_named(given):
    with pytest.raises(ValueError, match=r"functions\[1\] is 0, or depends on the earlier"):
        sk.orthonormalize(given, UNIT)


def test_rounded_coefficients_that_nearly_cancel_draw_a_warning():
    f = Polynomial([0.1, 0.2, 0.7])
    with pytest.warns(sk.AccuracyWarning, match="coefficients are rounded"):
        sk.orthonormalize([f, f + 1e-9], UNIT)


def test_a_degree_beyond_the_number_of_nodes_is_sampled():
    e = sk.orthonormalize([Polynomial.basis(9)], sk.Nodes([1.0, 2.0], [1, 1]))
    assert_near(e(1.5), [1.5**9 / np.hypot(1, 2**9)])


def test_a_table_too_large_for_the_nodes_is_refused():
    with pytest.raises(ValueError, match="too many polynomials to hold"):
        sk.orthonormal_polynomials(500, sk.Nodes(np.arange(3e5), np.ones(300_000)))


def test_mehlers_kernel_is_reduced_in_hermites_polynomials():
    n = np.arange(21)
    p = [polynomial.HermiteE.basis(i) for i in n]
    kernel = sk.SeparableKernel(p, p, np.diag(0.5**n / special.factorial(n)))
    eig = sk.separable_eig(kernel, weight=chaospy.Normal())
    assert_near(eig.eigenvalues, 0.5**n, 1e-14)
    found = eig.eigenfunctions[12].to_chaospy()  # far out, this needs the coefficients
    assert_near(abs(found(30.0)) * special.factorial(12) ** 0.5 / p[12](30.0), 1, 1e-6)


def test_an_operator_notices_a_changed_polynomial_factor():
    f = Polynomial([0.0, 1.0])
    T = sk.IntegralOperator(sk.SeparableKernel([f], [f]), weight=chaospy.Uniform())
    assert_near(sk.separable_eig(T).eigenvalues, [1 / 3])
    f.coef[1] = 2
    assert_near(sk.separable_eig(T).eigenvalues, [4 / 3])


def test_a_basis_serves_chaospys_fits():
    law = chaospy.Beta(2, 3)
    basis, (x, w) = sk.orthonormal_polynomials(3, weight=law).to_chaospy(), beta_rule(2, 3)
    assert_near(chaospy.fit_regression(basis, x, x**3)(X), X**3)
    assert_near(chaospy.fit_quadrature(basis, x, w / w.sum(), x**3)(X), X**3)


@pytest.mark.parametrize("domain", [UNIT, sk.Nodes.gauss(7, UNIT)])
def test_polynomial_results_of_any_shape_go_to_chaospy_and_others_do_not(domain):
    sources = [[1, Polynomial([0, 1j, 0, 2])], [0, np.square]]
    sol = sk.solve_fredholm(KERNEL, sources, domain, lam=0.1).sol
    for f in sol, sol[1, 1], sol[:0], sk.separable_eig(KERNEL, domain).eigenfunctions:
        assert f.to_chaospy().shape == f.shape
        if 0 not in f.shape:
            assert_near(f.to_chaospy()(0.3), f(0.3))
    for source in np.exp, lambda x: np.sin(900 * x):
        with pytest.raises(ValueError, match="is not a polynomial"):
            sk.solve_fredholm(KERNEL, source, domain, lam=0.1).sol.to_chaospy()


def test_the_results_of_a_taylor_kernel_are_polynomials_though_their_series_fade():
    taylor = sk.SeparableKernel.from_polynomial(np.diag(1 / special.factorial(np.arange(13))))
    sol = sk.solve_fredholm(taylor, 1, UNIT, lam=0.1).sol
    for f in sol, sk.separable_eig(taylor, UNIT, k=1).eigenfunctions[0]:
        assert_near(f.to_chaospy()(X), f(X))
    other = sk.solve_fredholm(taylor, np.exp, UNIT, lam=0.1).sol
    for f in other, sol + other, other * sol:
        with pytest.raises(ValueError, match="is not a polynomial"):
            f.to_chaospy()


@pytest.mark.parametrize(("degree", "domain"), [(20, UNIT), (4, (1000, 1001))])
def test_powers_that_cancel_draw_a_warning(degree, domain):
    with pytest.warns(sk.AccuracyWarning, match="sums of powers"):
        sk.orthonormal_polynomials(degree, domain).to_chaospy()


def test_chaospy_does_not_take_a_result_for_zero():
    eig = sk.separable_eig(KERNEL, UNIT)
    for given in eig, eig.eigenfunctions, eig.eigenfunctions[0], list(eig.eigenfunctions):
        with pytest.raises(TypeError, match="to_chaospy"):
            chaospy.polynomial(given)
    assert np.array(list(eig.eigenfunctions)).shape == (3,)
