"""Karhunen-Loève expansions, against Brownian motion and its kin."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from scipy_sepkernel import AccuracyWarning, Box, Nodes, SeparableKernel, karhunen_loeve
from tests.causes import assert_failed
from tests.references import assert_equal_to_rounding

SQUARE = Box([0, 0], [1, 1])
CLOUD = Nodes(np.random.default_rng(0).random((300, 2)), np.full(300, 1 / 300))
FREQUENCIES = (np.arange(200) + 0.5) * np.pi


def gaussian(x, y):
    return np.exp(-((x - y) ** 2))


def gaussian_2d(x, y):
    return np.exp(-np.sum((x - y) ** 2, axis=-1))


def exponential_2d(x, y):
    return np.exp(-np.linalg.norm(x - y, axis=-1))


def ripple(x):
    return 5 + np.sin(40 * x)


def slope(x):
    return np.cos(9 * x[..., 0]) + x[..., 1]


FIELDS = {
    "interval": (np.minimum, (0, 1), None, ripple, np.array([0.1, 0.5, 0.93])),
    "line": (gaussian, None, stats.norm(), np.cos, np.array([-2.0, 0.3, 50.0])),
    "box": (gaussian_2d, SQUARE, None, slope, np.array([[0.1, 0.2], [0.9, 0.6]])),
    "cloud": (exponential_2d, CLOUD, None, slope, np.array([[0.1, 0.2], CLOUD.x[3]])),
}


@pytest.fixture(scope="module", params=FIELDS)
def field(request):
    covariance, domain, weight, mean, x = FIELDS[request.param]
    return karhunen_loeve(covariance, domain, weight, k=6, mean=mean), mean, x


def test_brownian_motion_has_its_sines():
    result = karhunen_loeve(np.minimum, (0, 1), k=8)
    x = np.linspace(0, 1, 11)
    assert_allclose(result.eigenvalues, FREQUENCIES[:8] ** -2, rtol=0, atol=1e-11)
    assert_allclose(
        result.eigenfunctions(x), 2**0.5 * np.sin(np.outer(x, FREQUENCIES[:8])), atol=1e-7
    )
    assert_allclose(result.explained, 2 * np.sum(FREQUENCIES[:8] ** -2), rtol=1e-9)
    assert_array_equal(result.mean(x), 0)


def test_the_brownian_sheet_keeps_its_double_eigenvalues():
    result = karhunen_loeve(lambda x, y: np.minimum(x, y).prod(axis=-1), SQUARE, k=5)
    exact = np.sort(np.outer(FREQUENCIES, FREQUENCIES).ravel())[:5] ** -2
    assert_allclose(result.eigenvalues, exact, rtol=0, atol=1e-6 * exact[0])
    assert_allclose(result.explained, 4 * exact.sum(), rtol=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.95, 0.993])
def test_explained_takes_the_fewest_modes_that_reach_it(share):
    result = karhunen_loeve(np.minimum, (0, 1), explained=share)
    assert len(result.eigenvalues) == np.searchsorted(2 * np.cumsum(FREQUENCIES**-2), share) + 1
    assert result.eigenfunctions.shape == result.eigenvalues.shape
    assert result.explained >= share


@pytest.mark.parametrize("covariance", [gaussian_2d, exponential_2d])
def test_explained_on_nodes_agrees_with_the_matrix(covariance):
    samples = covariance(CLOUD.x[:, None], CLOUD.x)
    values = np.linalg.eigvalsh(samples / 300)[::-1]
    count = np.searchsorted(values.cumsum(), 0.96) + 1
    for given in (covariance, samples):
        result = karhunen_loeve(given, CLOUD, explained=0.96)
        assert_allclose(result.eigenvalues, values[:count], rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("share", "cause"), [(0.9987, "more cannot be found"), (1 - 1e-9, "needs over 200 modes")]
)
def test_a_share_out_of_reach_is_reported(share, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        result = karhunen_loeve(np.minimum, (0, 1), explained=share, max_size=200)
    assert_failed(result, -2, cause)
    assert 0.9 < result.explained < share


def test_a_covariance_of_low_rank_gives_only_its_own_modes():
    result = karhunen_loeve(SeparableKernel([np.sin, np.cos], [np.sin, np.cos]), (0, np.pi), k=9)
    assert_allclose(result.eigenvalues, [np.pi / 2] * 2, rtol=1e-13)
    assert_allclose(result.explained, 1, rtol=1e-13)


def test_a_field_is_its_mean_plus_the_weighted_modes(field):
    result, mean, x = field
    xi = np.random.default_rng(1).standard_normal((2, 3, 6))
    modes = result.eigenfunctions(x) * np.sqrt(result.eigenvalues)
    assert_allclose(result.mean(x), mean(x), rtol=0, atol=1e-6)
    expected = result.mean(x)[:, None, None] + np.einsum("pk,abk->pab", modes, xi)
    assert_allclose(result.realize(xi)(x), expected, rtol=0, atol=1e-11)
    assert_allclose(result.realize(xi[1, 2])(x), expected[:, 1, 2], rtol=0, atol=1e-11)


def test_project_undoes_realize(field):
    result = field[0]
    xi = np.random.default_rng(2).standard_normal((4, 6))
    assert_allclose(result.project(result.realize(xi)), xi, rtol=0, atol=1e-9)
    one = result.realize(xi[0])
    assert_allclose(result.project(lambda x: one(x)), xi[0], rtol=0, atol=1e-7)
    assert_allclose(result.project(pickle.loads(pickle.dumps(one))), xi[0], rtol=0, atol=1e-7)


def test_the_same_rng_gives_the_same_field(field):
    result, _, x = field
    first = result.sample(rng=7)(x)
    assert_equal_to_rounding(result.sample(rng=np.random.default_rng(7))(x), first)
    assert (result.sample(rng=8)(x)[:2] != first[:2]).all()
    assert result.sample((2, 3), rng=0)(x).shape == (len(x), 2, 3)


@pytest.mark.parametrize(
    ("covariance", "domain", "x"),
    [
        (gaussian, (0, 2), np.array([0.0, 0.4, 1.7])),
        (lambda x, y: np.exp(2j * (x - y)) * gaussian(x, y), (0, 2), np.array([0.0, 0.4, 1.7])),
        (gaussian_2d, SQUARE, CLOUD.x[:3]),
        (gaussian_2d, CLOUD, np.array([[0.1, 0.1], [0.5, 0.9], CLOUD.x[0]])),
    ],
    ids=["interval", "complex", "box", "cloud"],
)
def test_samples_have_the_mean_and_the_covariance(covariance, domain, x):
    count = 4000
    values = karhunen_loeve(covariance, domain, explained=0.9999, mean=3).sample(count, rng=0)(x)
    four_sigma = 4 * np.sqrt(2 / count)
    assert_allclose(values.mean(axis=1), 3, rtol=0, atol=four_sigma)
    assert_allclose(np.cov(values), covariance(x[:, None], x), rtol=0, atol=four_sigma)


def test_values_at_the_nodes_serve_as_mean_and_as_field():
    mean = np.arange(300.0)
    result = karhunen_loeve(gaussian_2d, CLOUD, k=4, mean=mean)
    xi = np.arange(8.0).reshape(2, 4)
    assert_array_equal(result.mean(CLOUD.x), mean)
    assert_allclose(result.project(result.realize(xi)(CLOUD.x)), xi, rtol=0, atol=1e-11)
    with pytest.raises(ValueError, match="mean was given by its values"):
        result.sample(rng=0)([0.5, 0.5])


@pytest.mark.parametrize(
    ("covariance", "domain"),
    [
        (lambda x, y: -np.minimum(x, y), (0, 1)),
        (lambda x, y: 1 - 1e-6 * x * y, (0, 1)),
        (lambda x, y: np.exp(-(abs(x - y) ** 3)), (0, 1)),
        (lambda x, y: np.minimum(x, y) - 1e-4 * np.sin(60 * x) * np.sin(60 * y) * 10, (0, 1)),
        (lambda x, y: np.maximum(1 - 2 * np.linalg.norm(x - y, axis=-1), 0), CLOUD),
        (np.array([[1.0, 2.0], [2.0, 1.0]]), Nodes([0, 1], [1, 1])),
    ],
    ids=["negative", "slightly", "cubic", "hidden", "tent", "samples"],
)
def test_an_indefinite_covariance_is_refused(covariance, domain):
    with pytest.raises(ValueError, match="indefinite"):
        karhunen_loeve(covariance, domain, k=1)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({}, ValueError, "exactly one"),
        ({"k": 2, "explained": 0.5}, ValueError, "exactly one"),
        ({"k": 0}, ValueError, "k is 0"),
        *(({"explained": bad}, ValueError, "share between") for bad in (0, 1, -0.1, 95, np.nan)),
        ({"explained": "most"}, TypeError, "explained must be a real number"),
        ({"k": 1, "mean": [0, 1]}, TypeError, "mean is a list"),
        ({"k": 1, "weight": lambda x: x - 0.5}, ValueError, "weight is negative"),
    ],
)
def test_bad_options_are_refused(options, error, match):
    with pytest.raises(error, match=match):
        karhunen_loeve(gaussian, (0, 1), **options)


def test_a_mean_that_is_not_square_integrable_is_refused():
    with pytest.raises(ValueError, match="mean is not square integrable"):
        karhunen_loeve(lambda x, y: np.exp(-x * x - y * y), (0, np.inf), k=1, mean=lambda x: x)


def test_a_covariance_without_a_trace_explains_nothing():
    def logarithmic(x, y):
        return -np.log(abs(x - y))

    assert np.isnan(karhunen_loeve(logarithmic, (0, 1), k=1).explained)
    with pytest.raises(ValueError, match="no total variance"):
        karhunen_loeve(logarithmic, (0, 1), explained=0.5)


def test_a_kernel_that_is_not_symmetric_is_refused():
    with pytest.raises(ValueError, match="not symmetric"):
        karhunen_loeve(lambda x, y: gaussian(x, 2 * y), (0, 1), k=2)


def test_bad_arguments_of_the_methods_are_refused():
    result = karhunen_loeve(gaussian, (0, 1), k=3)
    with pytest.raises(ValueError, match="last axis"):
        result.realize(np.zeros((3, 5)))
    with pytest.raises(ValueError, match="too many"):
        result.sample(10**12)
    with pytest.raises(TypeError, match="size must be an integer"):
        result.sample(2.5)
    with pytest.raises(TypeError, match="f must be a function"):
        result.project(np.zeros(10))
