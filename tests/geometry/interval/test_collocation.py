"""Operators between two grids, against closed forms at the unrounded points."""

import numpy as np
import pytest

import scipy_sepkernel as sk
from scipy_sepkernel._inputs.budget import Budget
from scipy_sepkernel._inputs.tolerance import Tolerance
from tests.geometry.interval.meshes import distances, graded_mesh


def first_operator(kernel):
    discretization = sk.IntegralOperator(kernel, (0, 1))._problem().discretization
    return discretization.first_operator(Tolerance(1e-11), Budget())


def image_of_y(points, pole, power, other_pole, other_power):
    """Integrate (|x - pole|**power |y - other_pole|**other_power + |x - y|) y over y."""
    c, a = other_pole, other_power + 1
    moment = c * (c**a + (1 - c) ** a) / a + ((1 - c) ** (a + 1) - c ** (a + 1)) / (a + 1)
    x = points.floats()
    return distances(points, pole) ** power * moment + x**3 / 3 - x / 2 + 1 / 3


def assert_maps_y(operator, *poles):
    y, mesh = operator.source.space.nodes[:, None], operator.target.mesh
    for found, rule in (operator.matrix @ y, mesh.nodes), (operator.at_checks(y), mesh.checks):
        np.testing.assert_allclose(found[:, 0], image_of_y(rule.points, *poles), rtol=1e-9)


@pytest.mark.parametrize(("x_depth", "y_depth"), [(1e-25, 1e-50), (1e-50, 1e-25)])
@pytest.mark.parametrize(("x_pole", "y_pole"), [(1.0, 1.0), (0.0, 1.0), (0.375, 1.0)])
@pytest.mark.slow
def test_an_operator_and_its_transpose_between_differently_graded_meshes(
    x_pole, y_pole, x_depth, y_depth
):
    def kernel(x, y):
        return abs(x - x_pole) ** -0.3 * abs(y - y_pole) ** -0.4 + abs(x - y)

    square = first_operator(kernel)
    frame = square.grid.mesh.frame
    source = square.grid.on(graded_mesh(frame, y_pole, y_depth))
    target = square.grid.on(graded_mesh(frame, x_pole, x_depth))
    operator = square.between(source, target, Budget())
    assert_maps_y(operator, x_pole, -0.3, y_pole, -0.4)
    assert_maps_y(operator.transposed(Budget()), y_pole, -0.4, x_pole, -0.3)


def test_confirming_an_operator_between_two_grids_keeps_both():
    square = first_operator(lambda x, y: np.exp(-(((x - 0.4) / 0.003) ** 2)) * y)
    source, target = square.grid, square.grid.refined_everywhere()
    confirmed = square.between(source, target, Budget()).confirmed(Budget())
    assert confirmed.source is source
    assert confirmed.target.mesh == target.mesh
    x = confirmed.target.checks
    assert len(x) > len(target.checks)
    found = confirmed.at_checks(np.ones((source.space.size, 1)))[:, 0]
    np.testing.assert_allclose(found, np.exp(-(((x - 0.4) / 0.003) ** 2)) / 2, atol=1e-12)


@pytest.mark.parametrize("power", [-0.9, -0.93, -0.98])
def test_the_quadrature_error_covers_the_lags_that_are_left_out(power):
    operator = first_operator(lambda x, y: abs(x - y) ** power)
    x, one = operator.grid.checks, np.ones((operator.space.size, 1))
    inside = (x > 0.01) & (x < 0.99)
    exact = (x ** (1 + power) + (1 - x) ** (1 + power)) / (1 + power)
    error = abs(operator.at_checks(one)[:, 0] - exact)[inside]
    estimate = operator.quadrature_error(one)[inside, 0]
    assert (error <= 1.01 * estimate).all()
    assert (estimate <= 2 * error + 1e-10).all()
