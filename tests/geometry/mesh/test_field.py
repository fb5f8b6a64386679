"""T f at given points on a mesh. The honesty families have the breadth."""

import chaospy
import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose

from scipy_sepkernel import AccuracyWarning, IntegralOperator, Mesh, fredholm_det


def distance(x, y):
    return np.linalg.norm(x - y, axis=-1)


def test_a_batch_of_densities_under_a_complex_weight():
    T = IntegralOperator(lambda x, y: np.exp(np.sum(x * y, axis=-1)), skfem.MeshTri(), 2j)
    x = np.array([[[0.5, 0.25]], [[-3.0, 2.0]]])
    values = T.apply([1, lambda y: np.exp(y[..., 0] + y[..., 1])], at=x, rtol=1e-6)
    exact = [(np.expm1(k) / k).prod(axis=-1) for k in (x, x + 1)]
    assert_allclose(values, 2j * np.stack(exact, axis=-1), rtol=1e-6)


def test_a_far_point_does_not_pay_for_every_cell_and_the_kernel_stays_in_the_region():
    mesh, seen = skfem.MeshTri.init_lshaped().refined(4), []

    def kernel(x, y):
        seen.append(y.reshape(-1, 2))
        return np.exp(np.sum(y / x, axis=-1))

    value = IntegralOperator(kernel, mesh).apply(1, at=[5.0, 5.0])
    assert_allclose(value, (10 * np.sinh(0.2)) ** 2 - (5 * np.expm1(0.2)) ** 2, rtol=1e-4)
    y = np.vstack(seen)
    assert len(y) < mesh.nelements
    assert (abs(y) <= 1).all()
    assert (y.min(axis=1) <= 0).all()


def test_a_narrow_peak_is_found_at_the_users_point():
    def kernel(x, y):
        return 1 + 1e10 * np.exp(-1e10 * distance(0.77, y) ** 2)

    T = IntegralOperator(kernel, skfem.MeshTri(), points=[[0.77, 0.77]])
    assert_allclose(T.apply(1, at=[0.3, 0.4]), 1 + np.pi, rtol=1e-4)


def test_a_law_on_a_thin_strip_keeps_its_mass():
    law = chaospy.J(chaospy.Uniform(0.2, 0.2001), chaospy.Uniform(0.05, 0.9))
    T = IntegralOperator(lambda x, y: np.sum(x * y, axis=-1), skfem.MeshTri(), law)
    assert_allclose(T.apply(1, at=np.eye(2)), [0.20005, 0.475], rtol=1e-4)


@pytest.mark.parametrize("power", [1.8, 2])
def test_mass_within_rounding_of_a_singularity_draws_a_warning(power):
    T = IntegralOperator(lambda x, y: distance(x, y) ** -power, skfem.MeshTri())
    with pytest.warns(AccuracyWarning, match="too singular"):
        T.apply(1, at=[0.3, 0.4])


def test_rounding_on_a_thin_triangle_is_not_taken_for_a_feature():
    a, b = -23.72678249171498, 129.72533960963278
    mesh, area = Mesh([[a, 0], [b, 0], [a, 3]], [[0, 1, 2]]), 1.5 * (b - a)
    result = fredholm_det(1, mesh, lam=-1 / area, rtol=1e-10)
    assert result.success
    assert_allclose(result.det, 2, rtol=1e-10)
