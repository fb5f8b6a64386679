"""Orthonormal sets at their limits, and covariances with a nugget or with rounding errors."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import scipy_sepkernel as sk
from tests.references import UNIT


def test_hermite_polynomials_of_a_high_degree():
    p = sk.orthonormal_polynomials(260, (-np.inf, np.inf), stats.norm.pdf)
    assert_allclose(p[260](0.0) ** 2, math.comb(260, 130) / 2**260, rtol=1e-10)


def test_a_degree_that_outlasts_the_weight_is_refused():
    with pytest.raises(ValueError, match="weight underflows"):
        sk.orthonormal_polynomials(180, (0, np.inf), lambda x: np.exp(-x))


def test_polynomials_far_from_0():
    p = sk.orthonormal_polynomials(30, (1e9, 1e9 + 1))[30]
    assert_allclose(p(1e9 + 0.25), 61**0.5 * special.eval_legendre(30, -0.5), rtol=1e-10)


def test_a_series_does_not_cancel_under_a_narrow_weight():
    p = sk.orthonormal_polynomials(40, weight=stats.beta(60, 60))[40]
    assert_allclose(p.to_polynomial()(0.5), p(0.5), rtol=1e-10)


def test_polynomials_of_a_sample_with_outliers_and_ties():
    x = np.random.default_rng(1).standard_cauchy(500).round(1)
    values = sk.orthonormal_polynomials(25, sk.Nodes(x, np.ones(500)))(x)
    assert_allclose(values.T @ values, np.eye(26), rtol=0, atol=1e-12)


@pytest.mark.slow
def test_gram_schmidt_of_a_kink_across_a_box_warns():
    with pytest.warns(sk.AccuracyWarning, match="too rough"):
        sk.orthonormalize([lambda x: abs(x.sum(axis=-1) - 1)], sk.Box([0, 0], [1, 1]))


@pytest.mark.parametrize("domain", [UNIT, sk.Box([0, 0], [1, 2])])
def test_a_nugget_is_variance_that_no_mode_explains(domain):
    def covariance(x, y):
        return 3 + 1.0 * ((x == y) if domain is UNIT else (x == y).all(axis=-1))

    assert_allclose(sk.karhunen_loeve(covariance, domain, k=1).explained, 0.75, rtol=1e-9)
    with pytest.raises(ValueError, match="the rest is a nugget"):
        sk.karhunen_loeve(covariance, domain, explained=0.8)


def test_a_matrix_is_symmetric_and_definite_to_its_rounding():
    x = np.linspace(0, 1, 60)
    nodes, exact = sk.Nodes(x, np.ones(60)), np.exp(-((x[:, None] - x) ** 2))
    for matrix in (exact + 1e-12 * np.tri(60, k=-1), exact.astype(np.float32)):
        expected = np.linalg.eigvalsh((matrix + matrix.T).astype(float) / 2)[:-3:-1]
        assert_allclose(sk.karhunen_loeve(matrix, nodes, k=2).eigenvalues, expected, rtol=1e-10)
    with pytest.raises(ValueError, match="not symmetric"):
        sk.karhunen_loeve(exact + 1e-3 * np.tri(60, k=-1), nodes, k=2)
