import pickle

import gstools
import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as gp

from scipy_sepkernel import Box, IntegralOperator, Nodes, karhunen_loeve, separable_eig
from scipy_sepkernel._inputs.interop.models import as_model

from ..references import assert_near

X, Y = np.random.default_rng(0).uniform(0.1, 1, (2, 70, 2))


class Warped(gp.RBF):
    """It inherits the claim to be stationary."""

    def __call__(self, X, Y=None):
        return super().__call__(X**2, None if Y is None else Y**2)


class Noisy(gp.StationaryKernelMixin, gp.Kernel):
    """Stationary unless it has a `slope`, with a nugget of x[0]."""

    def __init__(self, slope=0.0):
        self.slope = slope

    def __call__(self, X, Y=None):
        table = (gp.RBF() + self.slope * gp.DotProduct())(X, Y)
        return table + np.diag(X[:, 0]) if Y is None else table

    def diag(self, X):
        return np.diag(self(X))


@pytest.mark.parametrize(
    "kernel",
    [
        2 * gp.RBF([0.3, 0.6]) + gp.WhiteKernel(0.1),
        (gp.Matern([0.3, 2], nu=0.8) + gp.WhiteKernel()) ** 3,
        gp.Matern(nu=31.4) * gp.ExpSineSquared(),
        gp.DotProduct() * gp.WhiteKernel() + gp.RationalQuadratic(),
        *(gp.PairwiseKernel(0.7, metric=m) for m in ("rbf", "poly", "cosine", "chi2")),
        Warped(),
        Noisy(),
        Noisy(1.0),
    ],
)
def test_a_scikit_learn_kernel_gives_its_own_values(kernel):
    model, table = as_model(kernel, X[:12]), kernel(X, Y)
    assert_near(model.values(X[:, None], Y[None]), table, 1e-12)
    assert_near(model.values(X, Y), table.diagonal(), 1e-12)
    assert_near(model.values(X[:, None], np.tile(Y, (70, 1, 1))), table, 1e-12)
    assert_near(model.variance(X), kernel(X).diagonal(), 1e-12)


def test_a_gstools_model_gives_its_own_values():
    shape = {"dim": 2, "anis": 0.4, "angles": 0.5}
    for model in (
        gstools.Spherical(nugget=0.2, **shape) + gstools.Matern(var=2, **shape),
        gstools.Stable(spatial_dim=1, temporal=True, anis=3),
    ):
        assert_near(as_model(model, X).values(X, Y), model.cov_spatial((X - Y).T), 1e-13)
        assert_near(as_model(model, X).variance(X), np.full(70, model.sill))


def test_latitudes_and_longitudes_lie_on_a_sphere():
    model = gstools.Exponential(latlon=True, len_scale=3000, geo_scale=gstools.KM_SCALE)
    (a, b), (c, d) = X.T, Y.T
    angles = np.arccos(np.sin(a) * np.sin(c) + np.cos(a) * np.cos(c) * np.cos(b - d))
    values = as_model(model, X).values(np.degrees(X), np.degrees(Y))
    assert_near(values, model.cov_yadrenko(gstools.KM_SCALE * angles))


@pytest.mark.parametrize(
    ("kernel", "drop"),
    [
        (gp.Matern(nu=150), lambda r: 150 / 298 * r**2),
        (gstools.Matern(dim=1, nu=19), lambda r: 19 / 72 * r**2),
        (gstools.JBessel(dim=1, nu=49), lambda r: r**2 / 200),
        (gstools.TPLExponential(dim=1, hurst=0.25), lambda r: np.sqrt(np.pi * r) - r),
    ],
)
def test_values_are_right_at_lags_where_the_formula_fails(kernel, drop):
    r = np.append(0, np.logspace(-200, -9, 50))
    values = as_model(kernel, X[:, :1]).values(r[:, None], np.zeros((1, 1)))
    assert abs(values - (1 - drop(r))).max() < 1e-8
    assert_near(values[:40], np.ones(40), 1e-12)


def test_a_nugget_counts_in_the_variance_and_has_no_modes():
    field = karhunen_loeve(gp.RBF() + gp.WhiteKernel(3), weight=stats.norm(), k=2)
    golden = (np.sqrt(5) - 1) / 2
    assert_near(field.eigenvalues, [golden, golden**3])
    assert_near(field.explained, (golden + golden**3) / 4)
    field = karhunen_loeve(Noisy(), (0, 1), k=1)
    assert_near(field.eigenvalues / field.explained, [1.5])
    with pytest.raises(ValueError, match="the rest is a nugget"):
        karhunen_loeve(gstools.Gaussian(dim=1, nugget=1), (0, 1), explained=0.6)


@pytest.mark.parametrize("x", [X[:9], X[[0, 1, 2, 3, 4, 5, 6, 0, 0]]], ids=["apart", "repeated"])
def test_on_nodes_the_matrix_is_the_gram_matrix(x):
    kernel = gp.RBF() + gp.WhiteKernel(0.5)
    field = karhunen_loeve(kernel, Nodes(x, np.ones(9)), k=9)
    assert_near(field.eigenvalues, np.linalg.eigvalsh(kernel(x))[::-1])


def test_an_operator_follows_a_changed_model_and_a_result_does_not():
    model = gstools.Gaussian(dim=2, len_scale=0.3)
    before, T = pickle.dumps(model), IntegralOperator(model, Nodes(X, np.ones(70)))
    first = separable_eig(T, k=1)
    values = first.eigenfunctions(Y)
    assert separable_eig(T, k=1).nfev < first.nfev
    assert pickle.dumps(model) == before
    model.nugget = 2
    for operator in (T, pickle.loads(pickle.dumps(T))):
        assert_near(separable_eig(operator, k=1).eigenvalues, first.eigenvalues + 2)
    assert_near(pickle.loads(pickle.dumps(first)).eigenfunctions(Y), values)


@pytest.mark.parametrize(
    ("kernel", "error", "cause"),
    [
        (gp.RBF, TypeError, r"is a class.*RBF\(\.\.\.\)"),
        (gstools.Gaussian, TypeError, "is a class"),
        (GaussianProcessRegressor(), TypeError, "kernel_"),
        (gstools.SRF(gstools.Gaussian(dim=2), mode_no=2), TypeError, "pass its model"),
        (gstools.Gaussian(dim=2).covariance, TypeError, "pass the model itself"),
        ([gp.RBF(), gp.RBF()], TypeError, "their sum"),
        (gstools.Gaussian(), ValueError, "dimension 3, but domain has dimension 2"),
        (gstools.Gaussian(latlon=True), ValueError, "latitude first"),
        (2 * gp.RBF([1, 2, 3]), ValueError, "3 length scales"),
        (gp.RBF(0), ValueError, "make it positive"),
        (gp.Matern(nu=-1), ValueError, "nu=-1"),
        (gp.CompoundKernel([gp.RBF(), gp.RBF()]), ValueError, "one number for each pair"),
    ],
)
def test_what_is_no_model_for_the_domain_is_refused(kernel, error, cause):
    with pytest.raises(error, match=cause):
        IntegralOperator(kernel, Box([0, 0], [180, 80]))


def test_a_model_takes_no_args_and_no_complex_points():
    with pytest.raises(TypeError, match="leave args out"):
        IntegralOperator(gp.RBF(), (0, 1), args=(2,))
    with pytest.raises(ValueError, match="no complex points"):
        IntegralOperator(gp.RBF(), (0, 1)).apply(1, at=1j)


def test_a_nugget_alone_has_no_modes_on_a_continuum():
    with pytest.raises(ValueError, match="only a nugget"):
        karhunen_loeve(gp.WhiteKernel(), (0, 1), k=1)


def test_a_model_may_also_be_wrapped_in_a_callable():
    kernel, model = gp.RBF(0.5), gstools.Gaussian(dim=1, len_scale=0.5, rescale=0.5**0.5)
    expected = karhunen_loeve(lambda x, y: np.exp(-2 * (x - y) ** 2), (0, 1), k=2).eigenvalues
    for covariance in (
        lambda x, y: kernel(np.reshape(x - y, (-1, 1)), [[0]]).reshape(np.shape(x - y)),
        lambda x, y: model.covariance(abs(x - y)),
    ):
        assert_near(karhunen_loeve(covariance, (0, 1), k=2).eigenvalues, expected)
