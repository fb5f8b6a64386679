"""Singular functions and eigenfunctions where weights are tiny or zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import Nodes, approximate_kernel, separable_eig


@pytest.mark.parametrize(
    "kernel",
    [lambda x, y: np.exp(-4 * (x - y) ** 2), lambda x, y: np.exp(x * y - abs(x - y / 2))],
    ids=["smooth", "rough"],
)
def test_singular_functions_are_orthonormal_and_right_at_faint_nodes(kernel):
    rule = Nodes.gauss(80, (-1, 1))
    x, w = rule.x, rule.weights * np.exp(-15 * rule.x**2) * (rule.x < 0.8)
    result = approximate_kernel(kernel, Nodes(x, w), rank=80)
    p, q, sigma = result.kernel.p(x), result.kernel.q(x), result.singular_values
    assert_allclose((p.T * w) @ p, np.eye(len(sigma)), rtol=0, atol=1e-10)
    image = (kernel(x[:, None], x) * w) @ q[:, :3]
    assert_allclose(p[:, :3] * sigma[:3], image, rtol=0, atol=1e-13)


def test_jordan_chains_of_both_sides_are_right_at_nodes_without_weight():
    table = np.array([[2.0, 1, 0, 5], [0, 2, 0, -3], [0, 0, 1, 4], [7, -1, 2, 9]])
    x, w = np.arange(4.0), np.array([1.0, 1, 1, 0])
    result = separable_eig(table, Nodes(x, w))
    phi, psi, jordan = result.eigenfunctions(x), result.psi(x), result.jordan
    assert jordan[0, 1] != 0
    assert_allclose((table * w) @ phi, phi @ jordan, rtol=0, atol=1e-12)
    assert_allclose((table.T * w) @ psi, psi @ jordan.T, rtol=0, atol=1e-12)
