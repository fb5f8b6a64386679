"""What files and pickles keep without the user's callables, and how they say what they lose."""

import copy
import dataclasses
import io
import math
import pickle

import numpy as np
import pytest
from numpy import cos, exp, inf
from numpy.testing import assert_allclose, assert_array_equal

import scipy_sepkernel as sk
from tests.results.storage.samples import SAMPLES, SIMPSON, path_of
from tests.results.storage.test_format import functions_of


def through_a_file(result):
    sk.save(file := io.BytesIO(), result)
    return sk.load(file)


def through_a_pickle(result):
    return pickle.loads(pickle.dumps(result))


both_ways = pytest.mark.parametrize("moved", [through_a_file, through_a_pickle])


def decaying(x, y):
    return exp(-x - y)


@pytest.fixture(scope="module")
def batch():
    """The solutions 2 exp(-x), 1 + 2 exp(-x) and cos(x) + exp(-x)."""
    return sk.solve_fredholm(lambda x, y: decaying(x, y), [lambda x: exp(-x), 1, cos], (0, inf))


@pytest.mark.parametrize("name", ["brownian_motion", "paper", "weighted_box"])
def test_loaded_values_equal_the_saved_ones(name):
    sample = SAMPLES[name]
    loaded = through_a_file(result := sample.make())
    assert repr(loaded) == repr(result)
    f, g = (functions_of(one, sample.field) for one in (result, loaded))
    assert_array_equal(g(sample.x), f(sample.x))
    assert_array_equal(g.norm(), f.norm())


@both_ways
def test_only_the_functions_that_never_settle_are_lost_far_out(moved, batch):
    with pytest.warns(UserWarning, match="of sol, values at x > ") as caught:
        sol = moved(batch).sol
    assert [(w.category, w.filename) for w in caught] == [(UserWarning, __file__)]
    assert_allclose(sol(1.0), [2 / np.e, 1 + 2 / np.e, cos(1) + 1 / np.e], rtol=1e-10)
    assert_allclose(moved(sol[:2])(1e9), [0, 1], atol=1e-10)
    assert_allclose([sol[0].integral(), sol[0].norm() ** 2], 2, rtol=1e-10)
    assert_allclose(sol[2].integral(lambda x: exp(-x)), 1, rtol=1e-10)
    needing = [
        lambda: sol(1e9),
        lambda: (sol[[2, 2]] @ [2, -1])(1e9),
        lambda: sol[2].integral(lambda x: exp(-x / 100)),
        sol[2].norm,
        lambda: sk.solve_fredholm(lambda x, y: exp(-x - y / 100), sol[2], (0, inf)),
    ]
    for call in needing:
        with pytest.raises(ValueError, match="left behind"):
            call()
    with pytest.warns(UserWarning, match="of the functions, values at x > "):
        through_a_file(sol)


@both_ways
def test_a_result_on_nodes_warns_once_and_keeps_its_nodes(moved):
    with pytest.warns(UserWarning, match="eigenfunctions and psi, values off the nodes") as caught:
        phi = moved(sk.separable_eig(lambda x, y: x * y, SIMPSON)).eigenfunctions[0]
    assert len(caught) == 1
    assert_allclose(phi(SIMPSON.x), np.sqrt(3) * SIMPSON.x, atol=1e-14)
    with pytest.raises(ValueError, match=r"x = 0\.3 .* left behind"):
        phi(0.3)


@both_ways
def test_nothing_is_lost_of_a_solution_that_was_known_only_at_its_nodes(moved):
    result = moved(sk.solve_fredholm(lambda x, y: x * y, np.ones(3), SIMPSON))
    assert_allclose(result.sol(1.0), 1.75)


@both_ways
def test_the_tail_of_a_weight_is_named_and_an_integral_that_needs_it_warns(moved):
    p = sk.orthonormalize([1], (0, inf), lambda y: exp(-(y**1.5)) / math.gamma(5 / 3))
    with pytest.warns(UserWarning, match="far tail of the weight"):
        one = moved(p)[0]
    assert_allclose(one.integral(np.square), 1 / math.gamma(2 / 3), rtol=1e-10)
    with pytest.warns(sk.AccuracyWarning, match="not known well enough"):
        one.integral(lambda x: exp(7 * x))


def test_a_gaussian_weight_goes_on_without_its_callable():
    p = sk.orthonormalize([1], (0, inf), lambda y: exp(-y * y / 2) / np.sqrt(np.pi / 2))
    assert_allclose(through_a_file(p)[0].integral(lambda x: exp(16 * x)), 2 * exp(128), rtol=1e-9)


def test_a_callable_that_has_changed_does_not_cost_the_result():
    rate = [1.0]
    result = sk.orthonormalize([lambda x: rate[0] * x], (0, inf), lambda y: exp(-y))
    rate[0] = 2.0
    with pytest.warns(UserWarning, match="values at x > "):
        assert_allclose(through_a_file(result)(1.0), [np.sqrt(0.5)], rtol=1e-10)


def test_copies_and_pickles_of_named_functions_lose_nothing(batch):
    named = through_a_pickle(sk.solve_fredholm(decaying, cos, (0, inf))).sol
    twins = [copy.copy(batch.sol[2]), copy.deepcopy(batch).sol[2], copy.copy(batch).sol[2], named]
    assert_allclose([twin(1e3) for twin in twins], cos(1e3), rtol=1e-10)


def test_a_faint_feature_far_out_is_not_dropped():
    sources = [lambda x: exp(-x) + 1e-12 * exp(-((x / 200 - 3) ** 2)), cos]
    with pytest.warns(UserWarning, match="values at x > "):
        f = through_a_file(sk.solve_fredholm(decaying, sources, (0, inf)).sol[0])
    with pytest.raises(ValueError, match="left behind"):
        f.integral(lambda x: x**3)


def test_a_ripple_is_not_overlooked_beside_an_unbounded_peak():
    ripple = [lambda x: x**-0.3 * exp(-x) + 1e-6 * (2 + cos(x))]
    with pytest.warns(UserWarning, match="values at x > "):
        f = through_a_file(sk.orthonormalize(ripple, (0, inf), lambda y: exp(-y)))
    with pytest.raises(ValueError, match="left behind"):
        f(1e6)


def test_a_result_that_load_would_refuse_is_not_written(tmp_path):
    broken = dataclasses.replace(sk.load(path_of("determinant")), nfev=-1)
    with pytest.raises(ValueError, match=r"not saved.*nfev"):
        sk.save(tmp_path / "file", broken)
    assert not list(tmp_path.iterdir())
