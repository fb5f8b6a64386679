"""Values at faint nodes are spoilt, and must come back from the equation M f = f Σ + g."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scipy_sepkernel._linalg.faint import faint_nodes, with_faint_values
from scipy_sepkernel._linalg.matrices import Dense, LowRank
from tests.linalg.random_arrays import every_dtype, random

ROOTS = np.array([1e-9, 1, 0.5, 0.01, 2, 1e-12])
FAINT = [0, 5]
CHAIN = np.array([[2.0, 1.0], [0.0, 2.0]])


def spoilt(values):
    values = values.copy()
    values[FAINT] += 1
    return values


def test_faint_is_relative_to_the_largest_weight():
    assert np.flatnonzero(faint_nodes(1e-30 * ROOTS)).tolist() == FAINT


@every_dtype
@pytest.mark.parametrize("coupling", [1e-4, 1], ids=["weak", "strong"])
def test_faint_nodes_that_act_on_each_other_are_solved_for(dtype, coupling):
    array, f = random((6, 6), dtype), random((6, 2), dtype)
    array[np.ix_(FAINT, FAINT)] *= coupling
    g = array @ f - f @ CHAIN
    found = with_faint_values(Dense(array), ROOTS, spoilt(f), CHAIN, g, nystrom=False)
    assert_allclose(found, f, atol=1e-13)


@pytest.mark.parametrize("stored", [True, False])
def test_one_substitution_serves_if_columns_carry_their_weights(stored):
    left, right, f = random((6, 3)), random((6, 3), seed=1), random((6, 2))
    array = left @ right.T * ROOTS**2
    matrix = Dense(array) if stored else LowRank(left, right, weights=ROOTS**2)
    found = with_faint_values(
        matrix, ROOTS, spoilt(f), CHAIN, array @ f - f @ CHAIN, nystrom=stored
    )
    assert_allclose(found, f, atol=1e-13)


@pytest.mark.parametrize("nystrom", [True, False])
def test_an_eigenvector_is_mended_unless_its_eigenvalue_is_zero(nystrom):
    array = np.outer(np.ones(6), ROOTS**2)
    values, sigma = spoilt(np.ones((6, 2))), np.diag([np.sum(ROOTS**2), 0])
    found = with_faint_values(Dense(array), ROOTS, values, sigma, nystrom=nystrom)
    assert_allclose(found[:, 0], 1, atol=1e-14)
    assert_array_equal(found[:, 1], values[:, 1])
    assert_array_equal(values, spoilt(np.ones((6, 2))))


def test_without_faint_nodes_nothing_changes():
    f = random((6, 2))
    assert_array_equal(with_faint_values(Dense(np.eye(6)), np.ones(6), f, CHAIN, nystrom=False), f)
