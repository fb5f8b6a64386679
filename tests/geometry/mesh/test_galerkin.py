"""The tasks on a mesh, against closed forms and plain Gauss rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import scipy_sepkernel as sk

# The leading eigenvalues of exp(-|x - y|) on the unit square, by tensor rules split at the cusp.
EXPONENTIAL_ON_SQUARE = [0.6154279124, 0.0884040751, 0.0884040751]


def square(n, keep=lambda centroids: slice(None)):
    """Return the unit square as 2 n² triangles, or those whose centroids `keep` selects."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1).reshape(-1, 2)
    low = np.arange(len(points)).reshape(n + 1, -1)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([low + np.array([0, 1, n + 2]), low + np.array([0, n + 2, n + 1])])
    return sk.Mesh(points, cells[keep(points[cells].mean(axis=1))])


def distance(x, y):
    return np.linalg.norm(x - y, axis=-1)


def test_a_cusp_is_resolved_on_a_graded_mesh():
    even = square(8)
    graded = sk.Mesh(even.points**4, even.cells)
    result = sk.separable_eig(lambda x, y: np.exp(-distance(x, y)), graded, k=3, rtol=1e-3)
    assert result.success
    assert (abs(result.eigenvalues - EXPONENTIAL_ON_SQUARE) <= result.error).all()


def test_the_logarithmic_potential_of_a_square():
    result = sk.IntegralOperator(lambda x, y: np.log(distance(x, y)), square(1)).apply(1, rtol=1e-2)
    exact = (np.pi / 2 - 3 - np.log(2)) / 2
    assert_allclose(result(np.array([0.5, 0.5])), exact, rtol=1e-2)


def test_a_source_and_a_weight_may_jump_along_faces():
    def source(x):
        return 1.0 + (x[..., 0] > 0.6)

    def weight(y):
        return 1 + 1j * (y[..., 1] > 0.2)

    result = sk.solve_fredholm(lambda x, y: x[..., 0] * y[..., 0], source, square(5), weight=weight)
    x, mass = np.array([[0.599, 0.5], [0.601, 0.5]]), 1 + 0.8j
    exact = source(x) + x[:, 0] * 0.82 * mass / (1 - mass / 3)
    assert result.success
    assert abs(result.sol(x) - exact).max() <= result.error + 1e-12


def test_a_weight_that_jumps_inside_cells_is_right_to_the_error():
    result = sk.solve_fredholm(
        lambda x, y: 1 + 0 * distance(x, y), 1, square(8), weight=lambda y: 1.0 * (y[..., 0] < 0.31)
    )
    assert abs(result.sol(np.array([0.5, 0.5])) - 1 / 0.69) <= result.error


def test_a_kernel_with_holes_is_never_called_outside_the_region():
    def matern(x, y):
        for points in (x, y):
            assert (abs(points - 0.5).max(axis=-1) >= 1 / 6).all()
            assert (abs(points - 0.5) <= 0.5).all()
        r = distance(x, y)
        return r * special.k1(r)

    holed = square(3, lambda centroids: abs(centroids - 0.5).max(axis=1) > 1 / 6)
    field = sk.karhunen_loeve(matern, holed, k=2, rtol=1e-2)
    assert field.success
    assert_allclose(field.explained, field.eigenvalues.sum() / (8 / 9), rtol=1e-6)


def test_a_smooth_kernel_on_a_tetrahedron_has_its_rank():
    tetrahedron = sk.Mesh(np.vstack([np.zeros(3), np.eye(3)]), [[0, 1, 2, 3]])
    result = sk.separable_eig(lambda x, y: np.sum(x * y, axis=-1), tetrahedron)
    assert_allclose(result.eigenvalues, [1 / 30, 1 / 120, 1 / 120], rtol=1e-10)


def test_what_max_size_keeps_unresolved_is_flagged():
    with pytest.warns(sk.AccuracyWarning, match="max_size=60"):
        result = sk.solve_fredholm(
            lambda x, y: x[..., 0] * y[..., 0], lambda x: x[..., 0] > 0.31, square(2), max_size=60
        )
    assert not result.success
