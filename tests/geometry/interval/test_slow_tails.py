"""Eigenfunctions that decay only like a power, as they do in momentum space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scipy_sepkernel as sk


@pytest.mark.parametrize("kappa", [0.02, 3.0])
def test_the_coulomb_kernel_has_the_sturmian_eigenvalues(kappa):
    def kernel(p, q):
        return (
            2 * np.log(abs((p + q) / (p - q))) / (np.pi * np.hypot(p, kappa) * np.hypot(q, kappa))
        )

    result = sk.separable_eig(kernel, (0, np.inf), k=2)
    assert_allclose(result.eigenvalues * kappa, [1, 1 / 2], rtol=1e-10)
    assert result.size < 600
