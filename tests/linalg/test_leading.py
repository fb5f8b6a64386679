"""Leading eigenvectors by each route, on matrices built from their eigenvectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from scipy_sepkernel._linalg.leading import Paired, nearly_hermitian_vectors
from scipy_sepkernel._linalg.matrices import Dense
from scipy_sepkernel._linalg.norms import spectral_norm
from tests.linalg.random_arrays import every_dtype, random


@every_dtype
@pytest.mark.parametrize("n", [8, 60, 240])
@pytest.mark.parametrize("skew", [0, 1e-6, 0.5], ids=["Hermitian", "nearly", "far from it"])
def test_the_leading_subspace_is_found_however_hermitian_the_matrix_is(dtype, n, skew):
    vectors = np.linalg.qr(random((n, n), dtype))[0] + skew * random((n, n), dtype, 1) / n**0.5
    scaled = vectors * (-0.7) ** np.arange(n) @ np.linalg.inv(vectors)
    roots = np.linspace(0.5, 2, n)
    matrix = Dense(scaled * roots / roots[:, None])
    found = nearly_hermitian_vectors(matrix, roots, 3, 1e-13, hermitian=False)
    assert (found.shape, found.dtype) == ((n, 3), dtype)
    assert subspace_angles(found, vectors[:, :3]).max() < 1e-10


@every_dtype
def test_the_most_positive_eigenvectors_of_a_pair_are_singular_vectors(dtype):
    array = random((10, 10), dtype)
    paired = Paired(Dense(array), Dense(array.T))
    found = nearly_hermitian_vectors(paired, np.ones(20), 2, 1e-13, hermitian=True, signed=True)
    u, v = np.split(found, 2)
    assert_allclose(array @ v, u * np.linalg.svdvals(array)[:2], atol=1e-12)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_the_norm_is_estimated_from_below_at_any_scale(scale):
    array = random((10, 10), complex)
    norm = scale * np.linalg.norm(array, 2)
    assert 0.8 * norm <= spectral_norm(scale * array) <= norm
