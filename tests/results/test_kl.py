"""`variance`, `truncate` and `condition` of a random field."""

import io
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import scipy_sepkernel as sk
from scipy_sepkernel._linalg import conditioning

from ..honesty.families.conditioning import brownian_terms, kriging

X = np.array([0.0, 0.1, 0.45, 0.8, 1.0])


@pytest.fixture(scope="module")
def motion():
    return sk.karhunen_loeve(np.minimum, (0, 1), k=8, mean=2)


def reloaded(field):
    sk.save(file := io.BytesIO(), field)
    return sk.load(io.BytesIO(file.getvalue()))


def assert_same(a, b, x=X):
    np.testing.assert_allclose(a.eigenvalues, b.eigenvalues, atol=1e-12)
    np.testing.assert_allclose(a.mean(x), b.mean(x), atol=1e-9)
    np.testing.assert_allclose(a.eigenfunctions(x), b.eigenfunctions(x), atol=1e-7)


def test_variance_has_the_shape_of_the_points(motion):
    np.testing.assert_allclose(motion.variance(X), (brownian_terms(X, 8) ** 2).sum(1), atol=1e-10)
    assert isinstance(motion.variance(0.5), float)
    assert motion.variance(np.zeros((2, 0))).shape == (2, 0)


def test_variance_holds_one_chunk_at_a_time(motion, monkeypatch):
    monkeypatch.setattr("scipy_sepkernel._results.kl._CHUNK", 2**12)
    x = np.linspace(0, 1, 40_000)
    tracemalloc.start()
    motion.variance(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.nbytes


def test_truncate_keeps_the_leading_modes_and_their_share(motion):
    short, mu = motion.truncate(3), ((np.arange(3) + 0.5) * np.pi) ** -2
    assert short.explained == pytest.approx(2 * mu.sum())
    np.testing.assert_allclose(short.variance(X), (brownian_terms(X, 3) ** 2).sum(1), atol=1e-10)
    np.testing.assert_allclose(short.project(short.realize([1, 2, 3])), [1, 2, 3])
    for k, cause in ((9, "only 8 modes"), (0, "integer >= 1")):
        with pytest.raises(ValueError, match=cause):
            motion.truncate(k)


@pytest.mark.parametrize("largest_svd", [0, 1024])
def test_condition_is_kriging(motion, monkeypatch, largest_svd):
    monkeypatch.setattr(conditioning, "_LARGEST_SVD", largest_svd)
    x, noise = np.array([[0.2, 0.5], [0.5, 0.9]]), np.array([[0, 0.1], [0.3, 1e-9]])
    field = motion.condition(x, 3 * x, noise)
    a, b = brownian_terms(x.ravel(), 8), brownian_terms(X, 8)
    shift, covariance = kriging(a, b, 3 * x.ravel() - 2, noise.ravel())
    assert field.success
    assert field.explained == motion.explained
    assert field.error > motion.error
    np.testing.assert_allclose(field.mean(X), 2 + shift, atol=1e-9)
    np.testing.assert_allclose(field.variance(X), covariance.diagonal(), atol=1e-10)
    phi = field.eigenfunctions
    np.testing.assert_allclose(phi.integral(phi), np.eye(7), atol=1e-9)
    assert (np.diff(field.eigenvalues) < 0).all()


def test_conditioning_in_steps_equals_conditioning_once(motion):
    x, stepped = np.linspace(0.05, 1, 20), motion
    noise = 0.1 * (np.arange(20) % 7)
    for one in zip(x, np.cos(x), noise, strict=True):
        stepped = reloaded(stepped).condition(*one)
    assert_same(stepped, motion.condition(x, np.cos(x), noise))
    assert stepped.success
    assert stepped.error < 200 * max(motion.error, 1e-15)
    assert_same(pickle.loads(pickle.dumps(stepped)), stepped)


def test_measurements_that_say_nothing_new_change_nothing(motion):
    once = motion.condition(0.3, 1)
    assert_same(motion.condition([0.3, 0, 0.3, 0.1 + 0.2], [1, 2, 1, 1]), once)
    assert_same(once.condition(0.3, 1), once)
    assert_same(once.condition([], []), once)


def test_a_period_may_repeat_a_measurement():
    field = sk.karhunen_loeve(lambda x, y: 1 + np.cos(x - y), (0, 2 * np.pi), k=3)
    assert_same(field.condition([0, 2 * np.pi], 1), field.condition(0, 1))
    with pytest.raises(ValueError, match="contradict each other"):
        field.condition([0, 2 * np.pi], [1, 2])


def test_all_modes_may_be_dropped(motion):
    fixed = reloaded(motion.truncate(2).condition([0.4, 1], [5, 6]))
    assert fixed.eigenvalues.shape == (0,)
    assert not fixed.variance(X).any()
    np.testing.assert_allclose(fixed.sample(2, rng=0)([0.4, 1]), [[5, 5], [6, 6]])
    assert fixed.project(np.sin).shape == (0,)
    assert fixed.condition(1, 6).success
    with pytest.raises(ValueError, match="contradicts the field"):
        fixed.condition(1, 7)


@pytest.mark.parametrize(
    ("x", "values", "noise", "cause"),
    [
        ([0.5, 0.5], [1, 2], 0, "contradict each other"),
        ([0.5, 0.5 + 1e-11], [1, 2], 0, "contradict each other"),
        ([0.5, 0.5 + 1e-11], [1, 1], 0, "nearly dependent"),
        (0, 1, 0, "contradicts the field"),
        (np.linspace(0.1, 1, 9), 2, 0, "outnumber the 8 modes"),
        ([0.1, 0.2], [1, 2, 3], 0, "values has shape"),
        (0.5, 1, -1, "noise is -1"),
        (0.5, np.nan, 0, "values holds NaN"),
        (np.nan, 1, 0, "x holds NaN"),
        (0.5, 1j, 0, "values is complex"),
        (2, 1, 0, "outside"),
    ],
)
def test_bad_measurements_are_refused(motion, x, values, noise, cause):
    with pytest.raises(ValueError, match=cause):
        replace(motion, error=1e-11).condition(x, values, noise)


def test_magnified_errors_are_a_failure(motion):
    with pytest.warns(sk.AccuracyWarning, match="nearly dependent") as caught:
        field = replace(motion, error=1e-9).condition([0.5, 0.50001], [1, 2])
    assert field.status == -3
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_a_complex_product_field_takes_complex_measurements():
    def covariance(x, y):
        return np.minimum(x, y).prod(axis=-1) * np.exp(1j * (x - y)[..., 0])

    field = sk.karhunen_loeve(covariance, sk.Box([0, 0], [1, 1]), k=6, mean=1).truncate(4)
    x, values = [[0.3, 0.8], [0.9, 0.6]], [1j, 2 - 1j]
    known = reloaded(field.condition(x, values))
    np.testing.assert_allclose(known.sample(rng=0)(x), values, atol=1e-9)
    np.testing.assert_allclose(known.project(known.realize([1j, 2])), [1j, 2], atol=1e-9)
