"""Eigenvalues, chains and left eigenfunctions."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.polynomial import Legendre
from scipy import linalg, special, stats

from scipy_sepkernel import AccuracyWarning, SeparableKernel, separable_eig
from tests.causes import MAX_SIZE_REACHED, assert_failed
from tests.references import (
    GRID,
    UNIT,
    assert_equal_to_rounding,
    assert_near,
    brownian_eigenvalues,
    exp_xy,
    gauss,
    product,
    split_image,
    volterra,
)


def acting_as(matrix, plain=False):
    """Return the kernel on [0, 1] that acts as `matrix` on the orthonormal Legendre basis."""
    n = len(matrix)
    scales = np.sqrt(2 * np.arange(n) + 1)
    coef = scales[:, None] * np.asarray(matrix) * scales
    if not plain:
        basis = [Legendre.basis(i, UNIT) for i in range(n)]
        return SeparableKernel(basis, basis, coef)

    def table(x):
        return special.eval_sh_legendre(np.arange(n), np.asarray(x)[..., None])

    return lambda x, y: np.einsum("...i,...i", table(x) @ coef, table(y))


def disguised(matrix, rng):
    """Return a matrix similar to `matrix`, by a change of basis of condition up to 10."""
    n = len(matrix)
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    basis = left * 10 ** rng.uniform(0, 1, n) @ right
    return basis @ matrix @ np.linalg.inv(basis)


def planted(seed):
    """Return a kernel and its Jordan blocks, as sorted pairs of eigenvalue and size."""
    rng = np.random.default_rng(seed)
    values = rng.choice([-3.5, -2, -1, 0.5, 1.5, 2.5, 4], rng.integers(1, 4))
    blocks = sorted((value, int(rng.integers(1, 5))) for value in values)
    jordan = linalg.block_diag(*(value * np.eye(n) + np.eye(n, k=1) for value, n in blocks))
    return acting_as(disguised(jordan, rng), plain=seed % 3 == 0), blocks


@pytest.mark.slow
def test_planted_jordan_structures_are_recovered_and_never_wrong():
    recovered = 0
    for seed in range(300):
        kernel, blocks = planted(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            result = separable_eig(kernel, UNIT)
        if result.success:
            heads = np.cumsum(result.block_sizes) - 1
            found = zip(result.eigenvalues[heads].round(8), result.block_sizes, strict=True)
            assert sorted(found) == blocks, seed
            recovered += 1
    assert recovered >= 297


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_close_but_distinct_eigenvalues_stay_apart(gap, plain):
    rng, values = np.random.default_rng(1), [2 + gap, 2, 1, -0.5]
    for _ in range(5):
        result = separable_eig(acting_as(disguised(np.diag(values), rng), plain), UNIT)
        assert result.block_sizes == (1, 1, 1, 1)
        assert_near(result.eigenvalues, values, 1e-11)


def test_cluster_tol_merges_to_the_mean_relative_to_the_norm():
    kernel = acting_as(1e6 * np.diag([2 + 2e-7, 2, 1]))
    merged = separable_eig(kernel, UNIT, cluster_tol=1e-6, rtol=1e-5)
    assert_near(merged.eigenvalues, [2e6 + 0.1, 2e6 + 0.1, 1e6])
    assert_near(separable_eig(kernel, UNIT, cluster_tol=1e-8).eigenvalues, [2e6 + 0.2, 2e6, 1e6])


def test_cluster_tol_turns_a_nearly_defective_pair_into_a_block():
    kernel = acting_as([[1, 1], [1e-8, 1]])
    assert separable_eig(kernel, UNIT, rtol=1e-6).block_sizes == (1, 1)
    merged = separable_eig(kernel, UNIT, cluster_tol=1e-3, rtol=1e-3)
    assert_near(merged.jordan, [[1, 1], [0, 1]])


def test_cluster_tol_zero_never_merges_and_admits_the_cost():
    kernel = acting_as(disguised(2 * np.eye(3) + np.eye(3, k=1), np.random.default_rng(0)))
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        result = separable_eig(kernel, UNIT, cluster_tol=0)
    assert_failed(result, -3, "ill-conditioned")
    assert result.block_sizes == (1, 1, 1)
    assert abs(result.eigenvalues - 2).max() <= 10 * result.error


def test_a_structure_that_cannot_be_decided_is_status_minus_3():
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        result = separable_eig(acting_as([[1, 1], [1e-13, 1]]), UNIT)
    assert_failed(result, -3, "ill-conditioned")


@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y: (1 + x) * (1 + y),
        SeparableKernel.from_polynomial([[1, 1, 0], [1, 1, 0]]),
        SeparableKernel([1, abs, lambda x: 1 + x], [lambda y: 1 + y], [[0.5], [0.5], [0.5]]),
    ],
)
def test_there_are_rank_many_eigenvalues_however_the_kernel_is_written(kernel):
    assert_near(separable_eig(kernel, UNIT).eigenvalues, [7 / 3])
    assert_near(separable_eig(kernel, UNIT, k=5).eigenvalues, [7 / 3])


def test_a_nilpotent_kernel_has_the_eigenvalue_zero():
    result = separable_eig(lambda x, y: y, (-1, 1))
    assert result.eigenvalues.tolist() == [0]
    assert result.characteristic_values.tolist() == [np.inf]
    assert_near(result.eigenfunctions(0.3)[0] * result.psi(GRID)[:, 0], GRID)


@pytest.mark.parametrize("kernel", [lambda x, y: 0 * x, SeparableKernel([1], [1], [[0]])])
def test_the_zero_kernel_has_no_eigenvalues(kernel):
    result = separable_eig(kernel, UNIT)
    assert result.success
    assert result.complete
    assert result.eigenvalues.shape == result.eigenfunctions.shape == (0,)


def test_the_default_count_is_all_for_finite_rank_and_else_six():
    finite = separable_eig(acting_as(np.diag(np.arange(9.0, 0, -1)), plain=True), UNIT)
    infinite = separable_eig(np.minimum, UNIT)
    assert_near(finite.eigenvalues, np.arange(9.0, 0, -1))
    assert_near(infinite.eigenvalues, brownian_eigenvalues(6))
    assert (finite.complete, infinite.complete) == (True, False)


def test_k_counts_multiplicity_and_may_cut_a_chain():
    result = separable_eig(acting_as(np.diag([3, 2, 2, 2]) + np.diag([0, 1, 1], 1)), UNIT, k=3)
    assert (result.block_sizes, result.complete) == ((1, 2), False)
    assert_near(result.jordan, [[3, 0, 0], [0, 2, 1], [0, 0, 2]])


def test_the_order_is_by_modulus_then_real_then_imaginary_part():
    matrix = linalg.block_diag(1, -2, [[0, 2], [-2, 0]], 2, -3)
    result = separable_eig(acting_as(disguised(matrix, np.random.default_rng(0))), UNIT)
    assert_near(result.eigenvalues, [-3, 2, 2j, -2j, -2, 1])


def test_the_dtype_is_real_when_operator_and_eigenvalues_are():
    for kernel in (acting_as([[1, 5], [0, 2]]), lambda x, y: np.minimum(x, y) * np.exp(x - y)):
        result = separable_eig(kernel, UNIT, k=2)
        arrays = result.eigenvalues, result.jordan, result.eigenfunctions(GRID), result.psi(GRID)
        assert {array.dtype for array in arrays} == {np.dtype(float)}


def test_brownian_eigenfunctions_have_unit_norm_and_start_positive():
    result = separable_eig(np.minimum, UNIT, k=20)
    values, phi = result
    assert result.hermitian
    assert abs(values - brownian_eigenvalues(20)).max() <= result.error <= 1e-10 * values[0]
    assert_near(result.characteristic_values, 1 / brownian_eigenvalues(20))
    assert_near(phi(GRID), np.sqrt(2) * np.sin(np.outer(GRID, values**-0.5)), 1e-6)


def test_chain_heads_have_unit_norm():
    result = separable_eig(acting_as([[2, 7, 1], [0, 2, 3], [0, 0, 1]]), UNIT)
    x, w = gauss(8, 0, 1)
    assert result.block_sizes == (2, 1)
    assert_near((w @ result.eigenfunctions(x) ** 2)[[0, 2]], [1, 1])


@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
@pytest.mark.parametrize("twist", [0, 2, 3j])
def test_eigenfunctions_are_as_good_as_residual_says(twist, rtol):
    def kernel(x, y):  # similar to min(x, y), and Hermitian if the twist is imaginary
        return np.minimum(x, y) * np.exp(twist * (x - y))

    result = separable_eig(kernel, UNIT, k=5, rtol=rtol)
    values, phi = result
    x, w = gauss(50, 0, 1)
    right = split_image(kernel, phi, x) - phi(x) @ result.jordan
    left = split_image(lambda x, y: kernel(y, x), result.psi, x) - result.psi(x) @ result.jordan.T
    assert result.hermitian == (twist != 2)
    assert_near(values, brownian_eigenvalues(5), rtol)
    assert (np.sqrt(w @ abs(right) ** 2) <= 3 * result.residual + 1e-14).all()
    assert max(result.residual.max(), np.sqrt(w @ abs(left) ** 2).max()) <= rtol
    assert_near((result.psi(x).T * w) @ phi(x), result.jordan, rtol)


def test_a_hermitian_operator_gives_an_orthonormal_set_even_for_repeated_eigenvalues():
    result = separable_eig(lambda x, y: (abs(x - y) - 0.5) ** 2 - 1 / 12, UNIT, k=4)
    x, w = gauss(40, 0, 1)
    phi = result.eigenfunctions(x)
    assert_near(result.eigenvalues, 0.5 / (np.pi * np.array([1, 1, 2, 2])) ** 2)
    assert_near((phi.T * w) @ phi, np.eye(4))


def test_a_complex_symmetric_kernel_is_not_hermitian():
    result = separable_eig(lambda x, y: 1j * product(x, y), UNIT)
    assert not result.hermitian
    assert_near(result.eigenvalues, [1j / 3])


def test_a_complete_result_rebuilds_a_smooth_kernel():
    result = separable_eig(exp_xy, UNIT)
    assert result.complete
    assert_near(result.eigenfunctions(GRID) @ result.psi(GRID).T, exp_xy(GRID[:, None], GRID), 1e-9)


def test_mehlers_kernel_has_geometric_eigenvalues_and_hermite_eigenfunctions():
    def mehler(x, y, r):
        return np.exp((2 * r * x * y - r**2 * (x**2 + y**2)) / (2 - 2 * r**2)) / np.sqrt(1 - r**2)

    values, phi = separable_eig(mehler, weight=stats.norm(), k=5, args=0.5)
    x = np.linspace(-4, 4, 9)
    assert_near(values, 0.5 ** np.arange(5))
    assert_near(abs(phi[2](x)), abs(x**2 - 1) / np.sqrt(2), 1e-7)


def test_a_volterra_kernel_has_no_nonzero_eigenvalues():
    result = separable_eig(volterra, UNIT, k=2)
    assert (result.success, result.error, len(result.eigenvalues)) == (True, 0, 0)
    assert "Volterra" in result.message


def test_max_size_is_status_minus_2():
    with pytest.warns(AccuracyWarning, match=MAX_SIZE_REACHED):
        result = separable_eig(np.minimum, UNIT, k=30, max_size=60)
    assert_failed(result, -2, MAX_SIZE_REACHED)
    assert result.size <= 60


def test_a_result_is_read_only_short_to_print_and_pickles():
    result = separable_eig(lambda x, y: np.minimum(x, y), UNIT, k=12)
    assert "T phi = mu phi" in repr(result)
    assert len(repr(result).splitlines()) < 10
    with pytest.raises(ValueError, match="read-only"):
        result.eigenvalues[0] = 0
    copy = pickle.loads(pickle.dumps(result))
    assert_equal_to_rounding(copy.eigenfunctions(GRID), result.eigenfunctions(GRID))


def test_a_k_past_max_size_is_refused_before_any_work():
    with pytest.raises(ValueError, match=r"k=\d+ is more than max_size"):
        separable_eig(np.minimum, UNIT, k=10**9)
