"""Kernels that are products over groups of coordinates, and the functions that they give."""

import io
import pickle

import numpy as np
import pytest
from scipy import stats

import scipy_sepkernel as sk
from scipy_sepkernel._linalg.largest_products import largest_products

from ..references import assert_near, brownian_eigenvalues

X = np.random.default_rng(0).random((5, 3))


def cube(dimension):
    return sk.Box([0] * dimension, [1] * dimension)


def sheet(x, y):
    return np.minimum(x, y).prod(axis=-1)


def of_sheet(count, dimension):
    values = np.ones(1)
    for _ in range(dimension):
        values = -np.sort(-np.outer(values, brownian_eigenvalues(count)), None)[:count]
    return values


def gaussian(x, y, length=1.0):
    return np.exp(-(((x - y) / length) ** 2).sum(axis=-1))


def trend(x):
    return abs(x[..., 0] - 0.25) + x[..., 1] * x[..., 2]


def factorization(kernel, dimension=2, weight=None):
    operator = sk.IntegralOperator(kernel, cube(dimension), weight)
    return operator._problem().discretization.factorization


@pytest.fixture(scope="module")
def field():
    return sk.karhunen_loeve(sheet, cube(3), k=600, mean=trend)


def test_the_largest_products_are_those_of_a_full_sort():
    lists = [-np.sort(-row) for row in np.random.default_rng(0).random((3, 12))]
    values, index = largest_products(lists, 100)
    table = np.einsum("i,j,k->ijk", *lists)
    assert_near(values, -np.sort(-table, None)[:100])
    assert_near(values, table[*index.T])


def test_groups_are_found_under_underflow_and_equal_factors_are_listed_once():
    def kernel(x, y):
        lags = abs(x - y)
        return np.exp(-1e4 * (np.hypot(lags[..., 0], lags[..., 2]) + lags[..., 1] + lags[..., 3]))

    found = factorization(kernel, 4)
    assert (found.groups, found.which) == ([(0, 2), (1,), (3,)], [0, 1, 1])


def test_a_weight_joins_the_coordinates_that_it_couples():
    assert factorization(sheet, 3, lambda y: 1 + y[..., 1] * y[..., 2]).groups == [(0,), (1, 2)]


@pytest.mark.parametrize(
    "other",
    [
        lambda x, y: 1.0,
        lambda x, y: gaussian(x, y, 1e-5),
        lambda x, y: gaussian(x, [0.3, 0.8], 0.02) * gaussian(y, [0.6, 0.1], 0.02),
        lambda x, y: (np.minimum(x, y) > 0.995).all(axis=-1),
    ],
    ids=["everywhere", "ridge", "bump", "corner"],
)
def test_a_near_product_is_not_taken_for_one(other):
    assert factorization(lambda x, y: gaussian(x, y) + 1e-7 * other(x, y)) is None


def test_a_kernel_that_is_no_product_costs_few_values():
    operator = sk.IntegralOperator(lambda x, y: 1 / (1 + gaussian(x, y)), cube(3))
    problem = operator._problem()
    assert problem.discretization.factorization is None
    assert problem.nfev < 1000


def test_a_field_has_the_products_as_its_modes(field):
    assert_near(field.eigenvalues, of_sheet(600, 3), 1e-6)
    assert_near(field.explained, 8 * of_sheet(600, 3).sum(), 1e-6)
    assert_near(field.eigenfunctions[0](X), np.sqrt(8) * np.sin(np.pi / 2 * X).prod(axis=1), 1e-6)
    assert_near(field.mean(X), trend(X))


def test_values_on_a_grid_are_those_at_single_points(field):
    xi, grid = np.cos(np.arange(600)), np.moveaxis(np.mgrid[0:1:15j, 0:1:16j, 0:1:17j], 0, -1)
    some = grid[::7, ::5, ::8]
    expected = trend(some) + field.eigenfunctions(some) @ (xi * np.sqrt(field.eigenvalues))
    assert_near(field.realize(xi)(grid)[::7, ::5, ::8], expected)


def test_projections_integrals_and_arithmetic(field):
    def first_mode(x):
        return trend(x) + np.sqrt(8 * (2 / np.pi) ** 6) * np.sin(np.pi / 2 * x).prod(axis=-1)

    assert_near(field.project(first_mode), np.eye(600)[0], 1e-6)
    f = 2 * field.mean * field.eigenfunctions[5] + 1
    assert_near(f(X), 2 * trend(X) * field.eigenfunctions(X)[:, 5] + 1)
    assert_near((field.mean + 1).integral(), 5 / 16 + 1 / 4 + 1)
    part = sk.Box([0, 0, 0], [0.25, 1, 1])
    assert_near(field.mean.integral(lambda x: x[..., 1], over=part), 1 / 64 + 1 / 24)


def test_a_loaded_field_projects_the_fields_of_the_original(field):
    file, xi = io.BytesIO(), np.cos(np.arange(600))
    sk.save(file, field)
    file.seek(0)
    assert_near(sk.load(file).project(field.realize(xi)), xi, 1e-9)


def test_twenty_dimensions_with_a_nugget():
    nugget = 2.0**-20
    field = sk.karhunen_loeve(lambda x, y: sheet(x, y) + nugget * (x == y).all(-1), cube(20), k=25)
    assert_near(field.eigenvalues, of_sheet(25, 20), 1e-6)
    assert_near(field.explained, of_sheet(25, 20).sum() / (2 * nugget), 1e-6)


def test_a_pickle_drops_the_callables_that_far_values_need():
    law = stats.multivariate_normal([0, 0])
    field = sk.karhunen_loeve(
        lambda x, y: gaussian(x, y, 3), weight=law, k=3, mean=lambda x: x[..., 0]
    )
    with pytest.warns(UserWarning, match="cannot be pickled"):
        copy = pickle.loads(pickle.dumps(field))
    assert copy.mean._space is copy.eigenfunctions._space
    assert_near(copy.eigenfunctions(X[:, :2]), field.eigenfunctions(X[:, :2]))


def test_products_of_conjugate_eigenvalues_have_real_functions():
    def kernel(x, y):
        return (1 + 6 * (x - y)).prod(axis=-1)

    result, rule = sk.separable_eig(kernel, cube(2), k=4), sk.Nodes.gauss(2, cube(2))
    phi, psi = result.eigenfunctions(rule.x), result.psi(rule.x)
    assert_near(kernel(rule.x[:, None], rule.x) * rule.weights @ phi, phi @ result.jordan)
    assert_near(psi.T * rule.weights @ phi, result.jordan)
    assert_near(result.eigenfunctions.imag(rule.x), phi.imag)
    is_real = result.eigenvalues.imag == 0
    assert is_real.sum() == 2
    assert abs(phi[:, is_real].imag).max() < 1e-14
    assert result.complete
    assert "jordan" not in vars(result)


def test_sigma_picks_products_and_a_request_that_runs_into_zero_is_refused():
    values = of_sheet(100, 2)
    nearest = values[np.argsort(abs(values - 1e-3))[:3]]
    assert_near(sk.separable_eig(sheet, cube(2), k=3, sigma=1e-3).eigenvalues, nearest, 1e-6)
    with pytest.raises(ValueError, match="runs into 0"):
        sk.separable_eig(gaussian, cube(2), k=1, which="SR")


def test_jordan_chains_of_factors_combine():
    result = sk.separable_eig(
        lambda x, y: ((1 + 3 * x * y) / 2 + y).prod(axis=-1), sk.Box([-1, -1], [1, 1]), k=4
    )
    assert result.block_sizes == (3, 1)


@pytest.mark.parametrize(
    ("kernel", "k", "cause"),
    [(lambda x, y: -sheet(x, y), 2, "indefinite"), (sheet, 10**6, "modes of a product")],
)
def test_refusals(kernel, k, cause):
    with pytest.raises(ValueError, match=cause):
        sk.karhunen_loeve(kernel, cube(2), k=k)
