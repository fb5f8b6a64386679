"""Distributions that fill only a small part of a cell."""

import chaospy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scipy_sepkernel as sk

SQUARE = sk.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize(
    ("weight", "moment"),
    [
        (stats.multivariate_normal([0.3, 0.4], 1e-8), 0.3 * 0.4),
        (chaospy.J(chaospy.Uniform(0.2, 0.21), chaospy.Uniform(0.5, 0.9)), 0.205 * 0.7),
        (chaospy.J(chaospy.Uniform(0.2, 0.21), chaospy.Uniform(0.5, 1.5)), 0.205 * 0.75 / 2),
    ],
    ids=["peak", "strip", "strip that leaves the mesh"],
)
def test_a_narrow_distribution_is_not_stepped_over(weight, moment):
    result = sk.separable_eig(lambda x, y: x[..., 0] * y[..., 1], SQUARE, weight, k=1)
    assert result.success
    assert_allclose(result.eigenvalues, np.array([moment]), rtol=1e-4)


def test_mass_that_the_rules_beside_a_cusp_step_over_counts_as_error():
    def kernel(x, y):
        return np.exp(-np.linalg.norm(x - y, axis=-1))

    weight = stats.multivariate_normal([0.3, 0.4], 1e-8)  # u is 2 there, and 1 without its mass
    with pytest.warns(sk.AccuracyWarning, match="was reached"):
        result = sk.solve_fredholm(kernel, 1, SQUARE, weight, lam=0.5, max_size=120)
    assert result.error > 0.1


def test_modes_of_a_cusp_under_a_law_that_all_rules_step_over_are_flagged(monkeypatch):
    monkeypatch.setattr("scipy_sepkernel._inputs.budget._KERNEL_VALUES", 1e6)

    def kernel(x, y):
        return np.exp(-np.linalg.norm(x - y, axis=-1))

    weight = stats.multivariate_normal([0.3, 0.4], 1e-8)  # the leading eigenvalue is nearly 1
    with pytest.warns(sk.AccuracyWarning):
        result = sk.separable_eig(kernel, SQUARE, weight, k=2, max_size=120)
    assert result.error >= abs(result.eigenvalues[0] - 1)
