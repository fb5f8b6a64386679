"""Dense and low-rank matrices, against NumPy on the array that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._linalg.lu import ShiftedLU
from scipy_sepkernel._linalg.matrices import Dense, LowRank
from scipy_sepkernel._linalg.shifts import Diagonalized, Triangular, for_many_shifts
from tests.linalg.random_arrays import every_dtype, random

N = 20
SHIFTS = {
    "one": np.full(3, 1.5),
    "a few": np.array([1.5, -2, 1.5]),
    "complex": np.array([1.5j, 2 - 1j]),
    "many": np.linspace(1.5, 3, 40),
    "many complex": 2 * np.exp(1j * np.arange(40)),
}
every_shift = pytest.mark.parametrize("z", SHIFTS.values(), ids=SHIFTS)


def dense(rows, columns, dtype):
    array = random((rows, columns), dtype) / 10
    return Dense(array), array


def low_rank(rows, columns, dtype):
    left, right = random((rows, 4), dtype), random((columns, 4), dtype, seed=1)
    scales, weights = np.array([1, -0.5, 0.25, 0.1]), np.linspace(-0.02, 0.1, columns)
    return LowRank(left, right, scales, weights), left @ np.diag(scales) @ right.T @ np.diag(
        weights
    )


every_form = pytest.mark.parametrize("form", [dense, low_rank])


def solutions(array, z, b):
    shifted = array - z[:, None, None] * np.eye(len(array))
    return np.linalg.solve(shifted, b.T[:, :, None])[:, :, 0].T


@every_form
@every_dtype
@pytest.mark.parametrize("shape", [(N, N), (7, N), (N, 7)])
def test_products_may_be_rectangular(form, dtype, shape):
    matrix, array = form(*shape, dtype)
    columns = random((shape[1], 3), complex)
    assert_allclose(matrix @ columns, array @ columns, atol=1e-13)


def test_scales_and_weights_are_one_by_default():
    left, right = random((5, 2)), random((3, 2))
    matrix = LowRank(left, right)
    assert matrix.order == 2
    assert_allclose(matrix @ np.eye(3), left @ right.T, atol=1e-14)


@every_form
@every_dtype
@every_shift
@pytest.mark.parametrize("b_dtype", [float, complex])
def test_a_resolvent_solves_each_column_with_its_shift(form, dtype, z, b_dtype):
    matrix, array = form(N, N, dtype)
    b = random((N, len(z)), b_dtype)
    assert_allclose(matrix.resolvent(z)(b), solutions(array, z, b), atol=1e-12, strict=True)


@every_shift
@pytest.mark.parametrize("rotation", [0, 0.3], ids=["real spectrum", "conjugate pairs"])
def test_a_defective_matrix_takes_the_schur_form(z, rotation):
    array = np.kron(np.eye(N // 2), [[0.1, rotation], [-rotation, 0.1]]) + np.eye(N, k=2) / 2
    decomposition, b = for_many_shifts(array), random((N, len(z)))
    assert isinstance(decomposition, Triangular)
    assert_allclose(decomposition.resolvent(z)(b), solutions(array, z, b), atol=1e-12, strict=True)


def test_the_estimate_of_a_resolvents_norm_sees_a_conjugate_pair():
    array, z = np.array([[1.0, 2.0], [-2.0, 1.0]]), np.array([1 + 2.001j, 1 - 2.001j, 1.5, 10])
    decomposition = for_many_shifts(array)
    assert isinstance(decomposition, Diagonalized)
    norms = [np.linalg.norm(np.linalg.inv(array - shift * np.eye(2)), np.inf) for shift in z]
    ratios = decomposition.resolvent_norm(z) / norms
    assert ((ratios > 1 / 3) & (ratios < 3)).all()


def test_a_kept_factorisation_serves_only_its_own_shift():
    (matrix, array), b = dense(N, N, float), random((N, 1))
    for z in map(np.atleast_1d, (2.0, 2 + 0j, 2.0, 3.0)):
        assert_allclose(matrix.resolvent(z)(b), solutions(array, z, b), atol=1e-13, strict=True)


@pytest.mark.parametrize("count", [1, 2, 40])
def test_a_resolvent_is_huge_but_finite_at_an_eigenvalue(count):
    z = 2.0 + np.arange(count)
    x = Dense(np.diag([1.0, 2.0])).resolvent(z)(np.ones((2, count)))
    assert np.isfinite(x).all()
    assert abs(x[1, 0]) > 1e14


def test_a_small_shift_of_a_low_rank_matrix_keeps_its_digits():
    factor, b, z = np.linalg.qr(random((4, 4)))[0], random((4, 1)), np.array([1e-7])
    assert_allclose(LowRank(factor, factor).resolvent(z)(b), b / (1 - z), atol=1e-14)


@every_form
@every_dtype
def test_compressing_leaves_nothing_of_the_scaled_matrix_out(form, dtype):
    (matrix, array), roots = form(N, N, dtype), np.linspace(0.5, 2, N)
    compressed = matrix.compressed(roots)
    basis = compressed.lifted(np.eye(len(compressed.small)))
    scaled = np.diag(roots) @ array @ np.diag(1 / roots)
    assert_allclose(basis.conj().T @ basis, np.eye(basis.shape[1]), atol=1e-14)
    assert_allclose(basis @ compressed.small @ basis.conj().T, scaled, atol=1e-13)

    basis, small = compressed.restricted(np.linalg.qr(random((basis.shape[1], 2), dtype))[0])
    assert_allclose(small, basis.conj().T @ scaled @ basis, atol=1e-13)


@every_dtype
@pytest.mark.parametrize("z", [0.5, -1j])
def test_the_pivots_give_the_determinant_with_its_sign(dtype, z):
    array = random((5, 5), dtype)
    determinant = np.exp(ShiftedLU(array, z).log_determinant())
    assert_allclose(determinant, np.prod(np.linalg.eigvals(array) - z), rtol=1e-12)
