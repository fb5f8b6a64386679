"""Smooth Hermitian kernels on tetrahedra, against products of eigenvalues on an interval."""

import numpy as np
from scipy.spatial import Delaunay

import scipy_sepkernel as sk


def test_a_complex_gaussian_on_a_cube_needs_few_nodes():
    def kernel(x, y):
        return np.exp(-((x - y) ** 2).sum(axis=-1) / 9 + 1j * (x - y)[..., 0])

    x, w = np.polynomial.legendre.leggauss(12)
    line = np.linalg.eigvalsh(np.exp(-((x[:, None] - x) ** 2) / 36) * np.sqrt(np.outer(w, w)) / 2)
    exact = np.sort(np.kron(np.kron(line, line), line))[::-1][:4]
    points = np.array(list(np.ndindex(2, 2, 2)), float)
    result = sk.separable_eig(kernel, sk.Mesh(points, Delaunay(points).simplices), k=4, rtol=1e-3)
    assert result.success
    assert (abs(result.eigenvalues - exact) <= result.error).all()
    assert result.size <= 200
