"""Products and norms of tall tables, against the plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._linalg.tall import column_norms, row_chunks, tall_product, weighted_products
from tests.linalg.random_arrays import every_dtype, random


@pytest.mark.parametrize("n", [0, 1, 4, 9])
def test_chunks_cover_every_row_once(n):
    assert [i for rows in row_chunks(n, 4) for i in range(rows.start, rows.stop)] == list(range(n))


@every_dtype
@pytest.mark.parametrize("factor_dtype", [float, complex])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_tall_product_is_the_matrix_product(factor_dtype, dtype, order):
    factor, columns = random((9, 4), factor_dtype), random((4, 3), dtype).copy(order)
    assert_allclose(tall_product(factor, columns), factor @ columns, atol=1e-14, strict=True)


@every_dtype
@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("with_itself", [False, True])
@pytest.mark.parametrize("lowest_weight", [0, -1])
def test_weighted_products_add_up_over_chunks(dtype, conjugate, with_itself, lowest_weight):
    n = 5000
    a, weights = random((n, 3), dtype), np.linspace(lowest_weight, 2, n) / n
    b = a if with_itself else random((n, 2), dtype)
    expected = np.einsum("ni,n,nj->ij", a.conj() if conjugate else a, weights, b)
    assert_allclose(weighted_products(a, weights, b, conjugate=conjugate), expected, atol=1e-13)


@pytest.mark.parametrize("scale", [0, 1e-300, 1, 1e300])
def test_norms_neither_overflow_nor_underflow(scale):
    values = scale * np.array([[3, 1], [4j, 0]])
    assert_allclose(column_norms(values), [5 * scale, scale], rtol=1e-15)
    assert_allclose(column_norms(values, np.array([4, 0])), [6 * scale, 2 * scale], rtol=1e-15)


def test_columns_without_rows_have_the_norm_zero():
    assert column_norms(np.zeros((0, 2))).tolist() == [0, 0]
