"""Weighted Gram-Schmidt, and orthonormal polynomials."""

import chaospy
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import special, stats

from scipy_sepkernel import AccuracyWarning, Box, Nodes, orthonormal_polynomials, orthonormalize
from tests.references import GRID, UNIT, assert_near, gauss


def beta_rule(n, a, b):
    x, w = special.roots_jacobi(n, b - 1, a - 1)
    return (x + 1) / 2, w / w.sum()


def probability(rule):
    return rule[0], rule[1] / rule[1].sum()


NORMAL = probability(special.roots_hermitenorm(101))
# Each is (domain, weight, a rule that is exact to degree 201).
MEASURES = {
    "legendre": ((-1, 1), None, gauss(101, -1, 1)),
    "offset": ((10, 10.5), None, gauss(101, 10, 10.5)),
    "chebyshev": ((-1, 1), lambda y: (1 - y**2) ** -0.5, special.roots_chebyt(101)),
    "jump": (
        UNIT,
        lambda y: 1 + (y > 0.5),
        gauss(101, 0, 0.5, 1) * np.repeat([[1, 1], [1, 2]], 101, 1),
    ),
    "hermite": ((-np.inf, np.inf), lambda y: np.exp(-(y**2)), special.roots_hermite(101)),
    "laguerre": ((0, np.inf), lambda y: np.exp(-y), special.roots_laguerre(101)),
    "scipy normal": (None, stats.norm(), NORMAL),
    "scipy beta": (None, stats.beta(2, 5), beta_rule(101, 2, 5)),
    "chaospy normal": (None, chaospy.Normal(3, 2), (3 + 2 * NORMAL[0], NORMAL[1])),
    "chaospy gamma": (None, chaospy.Gamma(3), probability(special.roots_genlaguerre(101, 2))),
    "chaospy beta with a + b = 2": (None, chaospy.Beta(0.5, 1.5), beta_rule(101, 0.5, 1.5)),
    "chaospy on part of its support": (
        UNIT,
        chaospy.Uniform(0, 2),
        gauss(101, 0, 1) * np.array([[1], [0.5]]),
    ),
    "chaospy with no closed form": (None, chaospy.Triangle(0, 1, 1), beta_rule(101, 2, 1)),
}


@pytest.mark.parametrize(("domain", "weight", "rule"), MEASURES.values(), ids=MEASURES)
def test_polynomials_are_orthonormal_to_degree_100(domain, weight, rule):
    p = orthonormal_polynomials(100, domain, weight)
    x, w = rule
    values = p(x) * np.sqrt(w)[:, None]
    assert p.shape == (101,)
    assert_near(values.T @ values, np.eye(101), 1e-9)
    assert (p(x.max()) > 0).all()  # beyond every zero, so the leading coefficients are positive


def test_legendre_polynomials_have_their_values():
    n, x = np.arange(101), 2 * GRID - 1
    exact = special.eval_legendre(n, x[:, None]) * np.sqrt(n + 0.5)
    assert_near(orthonormal_polynomials(100, (-1, 1))(x), exact, 1e-11)


def test_degree_zero_is_one_constant():
    assert_near(orthonormal_polynomials(0, (0, 4))(1.0), [0.5])


def test_hermite_polynomials_come_out_as_series_and_expand_functions():
    p = orthonormal_polynomials(12, weight=stats.norm())
    assert_near(
        p[3].to_polynomial().convert(kind=Polynomial).coef, np.array([0, -3, 0, 1]) / 6**0.5
    )
    assert_near(p.integral(np.exp), np.exp(0.5) / np.sqrt(special.factorial(np.arange(13))))


def test_gram_schmidt_keeps_the_order_and_the_sign():
    functions = [np.exp, -1, np.sin, lambda x: 1 if x < 0.3 else 0, lambda x: 1j * x**3]
    e = orthonormalize(functions, UNIT, lambda y: 1 + y)
    x, w = gauss(30, 0, 0.3, 1)
    given = np.array([np.exp(x), -np.ones(60), np.sin(x), x < 0.3, 1j * x**3]).T
    conjugates = e(x).conj().T * w * (1 + x)
    triangle = conjugates @ given
    assert_near(conjugates @ e(x), np.eye(5))
    assert_near(triangle, np.triu(triangle))
    assert_near(triangle.diagonal(), abs(triangle.diagonal()))


def test_nearly_dependent_functions_still_come_out_orthonormal():
    with pytest.warns(AccuracyWarning, match="nearly dependent"):
        e = orthonormalize([lambda x, n=n: x**n for n in range(12)], UNIT)
    x, w = gauss(200, 0, 0.25, 0.5, 0.75, 1)
    assert_near((e(x).T * w) @ e(x), np.eye(12))
    assert_near(e(1.0), np.sqrt(2 * np.arange(12) + 1), 1e-6)


def test_gram_schmidt_of_101_functions():
    n = np.arange(101)
    e = orthonormalize([lambda x, k=k: special.eval_chebyt(k, x) for k in n], (-1, 1))
    assert_near(e(0.3), special.eval_legendre(n, 0.3) * np.sqrt(n + 0.5))


def test_gram_schmidt_of_singular_functions_and_on_infinite_ranges():
    assert_near(orthonormalize([1, np.log], UNIT)(0.1), [1, 1 + np.log(0.1)])
    assert_near(orthonormalize([lambda x: np.exp(-x)], (0, np.inf))(1.0), [2**0.5 / np.e])
    powers = [Polynomial.basis(n) for n in range(3)]
    for x in (2.0, 50.0):
        assert_near(orthonormalize(powers, weight=stats.norm())(x), [1, x, (x**2 - 1) / 2**0.5])


@pytest.mark.parametrize("functions", [[1, 0], [1, 2], [np.sin, lambda x: np.sin(x) / 3]])
def test_a_dependent_function_is_named(functions):
    with pytest.raises(ValueError, match=r"functions\[1\] is 0, or depends on the earlier"):
        orthonormalize(functions, UNIT)


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        (-1, "weight is negative or complex"),
        (lambda y: y - 0.1, "weight is negative or complex"),
        (lambda y: 1 + 1j * y, "weight is negative or complex"),
        (0, "weight is 0"),
        (lambda y: 1 / y, "weight diverges at y = 0"),
    ],
)
def test_a_weight_that_gives_no_norm_is_refused(weight, cause):
    with pytest.raises(ValueError, match=cause):
        orthonormalize([1], UNIT, weight)
    with pytest.raises(ValueError, match=cause):
        orthonormal_polynomials(2, UNIT, weight)


@pytest.mark.parametrize(
    ("weight", "cause"),
    [(None, "diverges"), (stats.cauchy(), "decays too slowly"), (stats.t(5), "decays too slowly")],
)
def test_polynomials_need_the_weights_moments(weight, cause):
    with pytest.raises(ValueError, match=f"weight {cause}"):
        orthonormal_polynomials(3, (-np.inf, np.inf), weight)


@pytest.mark.parametrize(("function", "domain"), [(lambda x: x**-0.5, UNIT), (1, (0, np.inf))])
def test_functions_must_be_square_integrable(function, domain):
    with pytest.raises(ValueError, match=r"squares of functions.*diverges"):
        orthonormalize([function], domain)


@pytest.mark.parametrize("domain", [Box([0, 0], [1, 1]), Nodes.gauss(3, Box([0, 0], [1, 1]))])
def test_gram_schmidt_on_a_square_gives_legendres_polynomials(domain):
    e = orthonormalize([1, lambda x: x[..., 0], lambda x: x[..., 0] + x[..., 1]], domain)
    np.testing.assert_allclose(e([1.0, 0.25]), [1, 3**0.5, -(3**0.5) / 2], rtol=1e-12)


def test_the_polynomials_of_a_gauss_rule_are_legendres():
    p = orthonormal_polynomials(2, Nodes.gauss(5, (0, 1)))
    np.testing.assert_allclose(p(1.0), np.sqrt([1, 3, 5]), rtol=1e-12)
