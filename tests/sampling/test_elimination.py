"""Cross approximation of matrices whose rank is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._sampling.elimination import Elimination


def eliminated(matrix, most, hermitian=False):
    """Return the elimination with every entry watched, and the number of lines that it read."""
    n, reads = len(matrix), []

    def line(values):
        reads.append(values)
        return values

    found = Elimination(
        lambda i: line(matrix[i]), lambda j: line(matrix[:, j]), n, most, hermitian=hermitian
    )
    partners = (np.arange(n) + np.arange(n)[:, None]) % n
    found.watch(partners, matrix[np.arange(n), partners])
    while found.rank < most and found.error > 1e-12 and found.step(1e-12):
        pass
    return found, len(reads)


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_finite_rank_is_found_from_a_few_rows_and_columns(hermitian):
    p, q = np.random.default_rng(0).normal(size=(2, 60, 5, 2)) @ [1, 1j]
    matrix = p @ (p if hermitian else q).conj().T
    found, reads = eliminated(matrix, 20, hermitian)
    assert (found.rank, reads) == (5, 5 if hermitian else 10)
    assert_allclose(found.lower.T @ found.upper, matrix, atol=1e-12)
    assert_allclose(np.prod(found.pivots), np.linalg.det(matrix[np.ix_(found.rows, found.columns)]))


def test_the_pivot_is_sought_beyond_the_watched_entries():
    matrix = np.array([[1e-3, 1.0, 0], [0, 10, 100], [0, 0, 1e-4]])
    found = Elimination(lambda i: matrix[i], lambda j: matrix[:, j], 3, 3)
    found.watch(np.zeros((1, 3), dtype=int), matrix[None, :, 0])
    assert found.step(0.0)
    assert (found.rows, found.columns) == ([1], [2])


def test_a_hermitian_matrix_with_a_small_diagonal_has_no_pivot():
    found, _ = eliminated(np.array([[0.1, 1.0], [1.0, 0.1]]), 2, hermitian=True)
    assert (found.rank, found.error) == (0, 1)
