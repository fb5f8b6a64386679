"""Jordan structure under noise. Expected structures are planted, or exact."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, hilbert

from scipy_sepkernel._linalg.jordan import jordan_form
from scipy_sepkernel._linalg.ordering import modulus_labels, spectral_order, uncut_count


def gaussian(rng, n, is_complex=False):
    real = rng.standard_normal((n, n))
    return real + 1j * rng.standard_normal((n, n)) if is_complex else real


def block(value, size):
    return value * np.eye(size) + np.eye(size, k=1)


def disguise(rng, matrix, condition=10.0):
    n, is_complex = len(matrix), np.iscomplexobj(matrix)
    u, v = (np.linalg.qr(gaussian(rng, n, is_complex))[0] for _ in range(2))
    basis = u * np.geomspace(1, condition, n) @ v
    return basis @ matrix @ np.linalg.inv(basis)


def plant(rng, max_condition=100.0):
    """Return a noisy matrix, its noise, and its (eigenvalue, block size) pairs in order."""
    is_complex = rng.random() < 0.3
    pool = [0, 1, -1, 2, -2, 3, 0.5, 1 + 1j, 2j, -1 + 2j]
    blocks, pairs = [], []
    for value in rng.choice(pool, rng.integers(1, 5), replace=False):
        for size in rng.integers(1, 5, rng.choice([1, 1, 2, 3])):
            pairs.append((value, size))
            if is_complex or value.imag == 0:
                blocks.append(block(value if is_complex else value.real, size))
            else:
                turn = [[value.real, value.imag], [-value.imag, value.real]]
                blocks.append(np.kron(np.eye(size), turn) + np.eye(2 * size, k=2))
                pairs.append((value.conjugate(), size))
    matrix = disguise(rng, block_diag(*blocks), max_condition ** rng.random())
    noise = 10 ** rng.uniform(-16, -12) * np.linalg.norm(matrix, 2)
    error = gaussian(rng, len(matrix), is_complex)
    pairs.sort(key=lambda pair: (-abs(pair[0]), -pair[0].real, -pair[0].imag, -pair[1]))
    return matrix + noise * error / np.linalg.norm(error, 2), noise, pairs


def assert_identities(matrix, form, tol=1e-10):
    right, left, sigma = form.right, form.left, form.sigma
    size = np.linalg.norm(matrix)
    assert np.linalg.norm(matrix @ right - right @ sigma) <= tol * size * np.linalg.norm(right)
    assert np.linalg.norm(left @ matrix - sigma @ left) <= tol * size * np.linalg.norm(left)
    slack = tol * np.linalg.norm(left) * np.linalg.norm(right)
    assert_allclose(left @ right, np.eye(len(sigma)), atol=slack)


def assert_finite(form):
    for array in (form.sigma, form.right, form.left, form.condition, form.errors):
        assert np.isfinite(array).all()


@pytest.mark.parametrize("overstated", [1, 30])
@pytest.mark.slow
def test_planted_structures_are_recovered_and_never_wrong(overstated):
    rng = np.random.default_rng(overstated)
    recovered = 0
    for _ in range(150):
        matrix, noise, pairs = plant(rng)
        form = jordan_form(matrix, overstated * noise)
        if form.decided:
            values, sizes = zip(*pairs, strict=True)
            assert form.block_sizes == sizes
            assert (np.abs(form.eigenvalues - np.repeat(values, sizes)) <= form.errors).all()
            assert_identities(matrix, form, 1e-8)
            recovered += 1
    assert recovered >= 149


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 1e-11])
def test_close_but_distinct_eigenvalues_stay_apart(gap):
    rng = np.random.default_rng(0)
    values = [2, 1 + gap, 1, -0.5]
    for _ in range(20):
        form = jordan_form(disguise(rng, np.diag(values)), 1e-15)
        assert form.decided
        assert_allclose(form.eigenvalues, values, rtol=0, atol=gap / 100)


def test_an_eigenvalue_in_the_shadow_of_a_block_is_not_absorbed():
    form = jordan_form(block_diag(block(1.0, 3), 1 + 1e-6), 1e-14)
    assert not form.decided or form.block_sizes == (1, 3)


EXAMPLES = [
    (
        [
            [232, -188, 70, -127],
            [-2060, 1470, -280, 970],
            [2900, -1750, -20, -860],
            [2030, -1645, 0, -1925],
            [-3360, 2240, 420, 2030],
        ],
        [8, 4, 2, 0],
        (1, 1, 1, 1),
    ),
    (
        [
            [-56, -153, 182, -194],
            [720, 1120, -1340, 2180],
            [-990, -910, 1620, -3700],
            [-1400, -2380, 560, -1680],
            [1890, 2450, -980, 3780],
        ],
        [3, 3, 2, 2],
        (1, 1, 2),
    ),
    (
        [
            [-64, -109, 7, -188],
            [870, 340, 300, 2050],
            [-1590, 570, -990, -3780],
            [-700, -700, -140, -560],
            [1680, -350, 1050, 2800],
        ],
        [4, 4, 4, 2],
        (3, 1),
    ),
]


@pytest.mark.parametrize(("coef", "values", "sizes"), EXAMPLES)
def test_the_papers_examples_in_an_orthonormal_basis(coef, values, sizes):
    factor = np.linalg.cholesky(hilbert(5))
    operator = factor.T @ np.array(coef) @ factor[:4]
    span = np.linalg.svd(operator)[0][:, :4]
    matrix = span.T @ operator @ span
    form = jordan_form(matrix, 1e-12)
    assert form.decided
    assert form.block_sizes == sizes
    assert_allclose(form.eigenvalues, values, atol=1e-10)
    assert form.sigma.dtype == form.right.dtype == form.left.dtype == float
    assert_identities(matrix, form)


def test_heads_of_one_eigenvalue_are_orthonormal():
    planted = block_diag(*(block(2j, size) for size in (1, 3, 2, 2)))
    form = jordan_form(disguise(np.random.default_rng(1), planted), 0.0)
    assert form.block_sizes == (3, 2, 2, 1)
    heads = form.right[:, [0, 3, 5, 7]]
    assert_allclose(heads.conj().T @ heads, np.eye(4), atol=1e-12)


@pytest.mark.parametrize(
    ("matrix", "sizes"),
    [
        (np.zeros((0, 0)), ()),
        (np.array([[-3]]), (1,)),
        (np.zeros((3, 3)), (1, 1, 1)),
        (np.eye(3), (1, 1, 1)),
        (block(0.0, 30), (30,)),
        (block_diag(block(1.0, 2).T, 5.0, block(1.0, 4), 1.0), (1, 4, 2, 1)),
    ],
)
def test_exact_matrices_keep_their_structure(matrix, sizes):
    form = jordan_form(matrix, 0.0)
    assert form.decided
    assert form.block_sizes == sizes
    assert_identities(matrix, form)


def test_condition_is_the_norm_of_the_projector():
    assert_allclose(jordan_form(np.array([[2.0, 3.0], [0.0, 1.0]]), 0.0).condition, np.sqrt(10))
    matrix = np.array([[1.0, 0.0, 3.0], [0.0, 1.0, 4.0], [0.0, 0.0, 0.0]])
    assert_allclose(jordan_form(matrix, 0.0).condition, np.sqrt(26))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_changes_nothing(scale):
    matrix = disguise(np.random.default_rng(2), block_diag(block(2.0, 2), -1.0))
    form = jordan_form(scale * matrix, scale * 1e-15)
    assert form.decided
    assert form.block_sizes == (2, 1)
    assert_allclose(form.eigenvalues / scale, [2, 2, -1])
    assert_allclose(scale * matrix @ form.right[:, 1], form.right @ form.sigma[:, 1])


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_chains_beyond_floating_point_are_undecided(scale):
    form = jordan_form(scale * block(1.0, 4), 0.0)
    assert not form.decided
    assert_finite(form)


def test_a_coupling_near_the_noise_is_undecided():
    form = jordan_form(np.array([[1.0, 1.5e-9], [0.0, 1.0]]), 1e-10)
    assert not form.decided
    assert_finite(form)


def test_k_cuts_neither_a_cluster_nor_a_tie():
    planted = block_diag(5.0, [[0, 4], [-4, 0]], -4.0, block(3.0, 3), 1.0)
    matrix = disguise(np.random.default_rng(3), planted)
    values = [5, 4j, -4j, -4, 3, 3, 3, 1]
    for k, count in enumerate([0, 1, 4, 4, 4, 7, 7, 7, 8, 8]):
        form = jordan_form(matrix, 0.0, k=k)
        assert_allclose(form.eigenvalues, values[:count], atol=1e-12)
        assert np.iscomplexobj(form.right) == (count > 1)
        assert_identities(matrix, form)


def volterra(n):
    """The Galerkin matrix of integration from -1, in orthonormal Legendre polynomials."""
    norms = np.sqrt(np.arange(n) + 0.5)
    return legendre.legint(np.eye(n), lbnd=-1)[:n] * norms / norms[:, None]


@pytest.mark.parametrize(("n", "noise"), [(10, 0.03), (40, 0.0), (100, 1e-14)])
def test_false_eigenvalues_of_a_volterra_operator_are_not_trusted(n, noise):
    form = jordan_form(volterra(n), noise, k=3)
    assert not form.decided
    assert (form.errors[:3] >= np.abs(form.eigenvalues[:3])).all()
    assert_finite(form)


def test_a_cloud_that_is_not_returned_does_no_harm():
    planted = block_diag(block(3.0, 2), -2.0, volterra(80))
    matrix = disguise(np.random.default_rng(4), planted)
    form = jordan_form(matrix, 1e-14, k=3)
    assert form.decided
    assert form.block_sizes == (2, 1)
    assert form.errors.max() < 1e-11
    assert form.right.dtype == float
    assert_identities(matrix, form)


def test_a_hermitian_matrix_is_always_decided_and_orthonormal():
    form = jordan_form(np.diag(1 + 1e-10 * np.arange(60)), 1e-10)
    assert form.decided
    assert_allclose(form.right.T @ form.right, np.eye(60), atol=1e-14)


def test_cluster_tol_zero_never_merges_and_owns_up_to_the_error():
    rng = np.random.default_rng(5)
    form = jordan_form(disguise(rng, block(4.0, 3)), 0.0, cluster_tol=0)
    assert form.block_sizes == (1, 1, 1)
    assert (np.abs(form.eigenvalues - 4) <= form.errors).all()
    assert not jordan_form(block(4.0, 3), 0.0, cluster_tol=0).decided
    matrix = disguise(rng, np.diag([2.0, 2.0, 2.0, 1.0]))
    assert_identities(matrix, jordan_form(matrix, 0.0, cluster_tol=0))


@pytest.mark.parametrize(("coupling", "sizes"), [(0.0, (1, 1, 1)), (1.0, (1, 2))])
def test_a_forced_merge_reports_the_spread_it_hides(coupling, sizes):
    matrix = block_diag([[1 + 1e-4, coupling], [0, 1 - 1e-4]], 1.01)
    form = jordan_form(matrix, 0.0, cluster_tol=2e-4)
    assert form.decided
    assert form.block_sizes == sizes
    assert_allclose(form.eigenvalues, [1.01, 1, 1], rtol=1e-14)
    assert_allclose(form.errors, [0, 1e-4, 1e-4], atol=1e-12)
    assert jordan_form(matrix, 0.0, cluster_tol=5e-5).eigenvalues[1] > 1 + 9e-5


def test_order_is_by_modulus_then_real_then_imaginary_part():
    values = np.array([-2 - 1e-12, 1, -2j + 1e-12, 3, 2j, 2])
    order = spectral_order(values, 1e-10)
    assert order.tolist() == [3, 5, 4, 2, 0, 1]
    moduli = modulus_labels(values[order], 1e-10)
    assert [uncut_count(k, moduli) for k in range(8)] == [0, 1, 5, 5, 5, 5, 6, 6]
    assert spectral_order(values, 0.0)[1] == 0
    assert len(spectral_order(np.zeros(0), 0.0)) == 0
    assert uncut_count(2, modulus_labels(np.zeros(0), 0.0)) == 0


@pytest.mark.parametrize(
    ("matrix", "noise", "cause"),
    [
        (np.ones((2, 3)), 0, r"matrix must be square.*\(2, 3\)"),
        (np.eye(2) * np.nan, 0, "matrix must be square and finite"),
        (np.eye(2), -1, "noise must be at least 0; got -1"),
    ],
)
def test_bad_input_is_named(matrix, noise, cause):
    with pytest.raises(ValueError, match=cause):
        jordan_form(matrix, noise)
