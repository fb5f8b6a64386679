"""Buffers, masks, array types, code that arrays defeat, tables and unruly workers."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import interpolate, sparse

from scipy_sepkernel import (
    Box,
    IntegralOperator,
    Nodes,
    SeparableKernel,
    separable_eig,
    solve_fredholm,
)
from scipy_sepkernel._inputs.callables import Vectorized
from scipy_sepkernel._inputs.domains import PROBE_X, PROBE_Y, Interval
from scipy_sepkernel._inputs.knots import knot_points
from tests.references import UNIT, assert_near, product

RULE = Nodes.gauss(6, UNIT)
X = np.linspace(0, 1, 301)


def integral(function, domain=UNIT):
    result = separable_eig(SeparableKernel([function], [1]), domain)
    assert result.success
    return result.eigenvalues[0]


def test_a_reused_buffer_is_copied():
    out = np.empty(1)

    def square(x):
        out[0] = math.pow(x, 2)
        return out

    assert_near(integral(square), 1 / 3)


def test_threads_take_turns_at_a_reused_buffer():
    out = np.empty(len(X))

    def double(x):
        values = np.multiply(x, 2, out=out[: np.size(x)].reshape(np.shape(x)))
        time.sleep(1e-4)  # lets another thread run
        return values

    function = Vectorized(double, "g", (PROBE_X,))
    with ThreadPoolExecutor(4) as pool:
        assert_near(np.array(list(pool.map(function, [X, -X] * 4))), np.array([2 * X, -2 * X] * 4))


def test_code_that_hides_its_error_on_arrays_is_called_on_numbers():
    def cap(x):
        try:
            return math.sqrt((x - 0.9) * (0.92 - x))
        except (TypeError, ValueError):
            return 0 * x

    assert_near(integral(cap), np.pi * 0.01**2 / 2)


@pytest.mark.parametrize("convert", [np.asarray, np.asanyarray])
@pytest.mark.parametrize("reduce", [np.any, np.all])
def test_a_branch_on_a_whole_array_is_taken_point_by_point(convert, reduce):
    def kernel(x, y):
        return x * y + (1 if reduce(convert(x + y) > 1.96) else 0)

    function = Vectorized(kernel, "kernel", (PROBE_X, PROBE_Y))
    x = X[::5, None]
    assert_near(function(x, x.T), x * x.T + (x + x.T > 1.96))
    assert function.cost > 1


def test_a_harmless_branch_keeps_the_speed_of_arrays():
    def checked(x):
        assert np.all(x >= 0)
        return np.where(x < 0.5, x**3, 1)

    function = Vectorized(checked, "g", (PROBE_X,))
    assert_near(function(X), checked(X))
    assert function.cost == 1


def test_masked_data_is_refused():
    table = np.ma.masked_greater(np.outer(RULE.x, RULE.x), 0.9)
    for kernel in table, list(table):
        with pytest.raises(ValueError, match=r"^kernel holds (masked|NaN)"):
            separable_eig(kernel, RULE)
    with pytest.raises(ValueError, match=r"^source holds masked"):
        solve_fredholm(product, table[-1], RULE)


def test_a_masked_result_is_nan():
    assert_near(integral(lambda x: np.ma.log(x)), -1)
    with pytest.raises(ValueError, match=r"^source is NaN or inf on a whole region"):
        solve_fredholm(product, lambda x: np.ma.sqrt(x - 0.5), UNIT)


@pytest.mark.parametrize("library", ["numpy", "pandas", "xarray"])
def test_other_array_types_as_data_and_as_results(library):
    module = pytest.importorskip(library)
    vector = {
        "numpy": lambda v: np.asarray(v).view(np.memmap),
        "pandas": lambda v: module.Series(v),
        "xarray": lambda v: module.DataArray(v),
    }[library]
    rule = Nodes(vector(RULE.x), vector(RULE.weights))
    assert_near(solve_fredholm(product, vector(RULE.x), rule).sol(RULE.x), 1.5 * RULE.x)
    assert_near(solve_fredholm(product, vector, UNIT).sol(X), 1.5 * X)


def test_a_column_of_results_keeps_the_speed_of_arrays():
    function = Vectorized(lambda x: np.reshape(x, (-1, 1)) ** 2, "g", (PROBE_X,))
    assert_near(function(X), X**2)
    assert function.cost == 1


def test_sparse_samples_and_huge_rules_are_refused():
    with pytest.raises(TypeError, match=r"sparse.*toarray"):
        separable_eig(sparse.eye_array(6), RULE)
    with pytest.raises(ValueError, match=r"too many nodes.*composite rule"):
        Nodes.gauss(10**8, UNIT)


def test_a_table_is_not_asked_beyond_a_box():
    a, b = -3.3, 2.1
    assert a + (b - a) > b
    table = interpolate.interp1d([a, b], [0, 1])
    image = IntegralOperator(lambda x, y: np.minimum(table(x), table(y))[..., 0], Box([a], [b]))
    assert_near(image.apply(1)([b]), (b - a) / 2, 1e-6)


@pytest.mark.parametrize("shape", [(9,), (9, 2)])
def test_a_limit_on_nodes_is_taken_between_them(shape):
    x = np.random.default_rng(0).random(shape)

    def distance(s, t):
        assert np.all((x.min(axis=0) <= t) & (t <= x.max(axis=0)))
        return abs(s - t) if x.ndim == 1 else np.linalg.norm(s - t, axis=-1)

    def kernel(s, t):
        return np.sin(distance(s, t)) / distance(s, t)

    expected = np.linalg.eigvalsh(np.sinc(distance(x[:, None], x[None]) / np.pi))[-1:]
    assert_near(separable_eig(kernel, Nodes(x, np.ones(9)), k=1).eigenvalues, expected)


@pytest.mark.parametrize("count", [2, 3000])
def test_a_spike_between_close_knots_counts(count):
    x = np.sort(np.r_[np.linspace(0, 1, count), 0.61801, 0.61802, 0.61803])
    spike = interpolate.PchipInterpolator(x, 1 + 1e3 * (x == 0.61802))
    expected = spike.integrate(0, 1)
    assert_near(integral(spike), expected)
    assert_near(separable_eig(lambda x, y: spike(y), UNIT).eigenvalues, [expected])


def test_a_named_interpolant_of_several_values_is_left_alone():
    pair = interpolate.CubicSpline(X, np.stack([X, X**2], axis=-1))
    assert_near(integral(lambda x: pair(x)[..., 1]), 1 / 3)


def test_a_source_may_have_its_knots_far_out():
    spike = interpolate.interp1d(
        [90, 90.001, 90.002], [0, 1e3, 0], bounds_error=False, fill_value=0
    )
    image = IntegralOperator(lambda x, y: np.exp(-x) / (1 + y) ** 2, (0, np.inf)).apply(spike)
    assert_near(image(0), -1e6 * np.log1p(-((0.001 / 91.001) ** 2)), 1e-9)


def test_the_knots_of_a_long_smooth_table_are_not_breakpoints():
    x = np.linspace(0, 1, 5000)
    spline = Vectorized(interpolate.CubicSpline(x, np.sin(20 * x)), "g", (PROBE_X,))
    assert len(knot_points([spline], Interval(0.0, 1.0))) == 0


def test_an_interpolant_on_a_grid_is_a_kernel():
    x = np.linspace(0, 1, 5)
    table = interpolate.RegularGridInterpolator((x, x), np.outer(x, 1 + x))
    assert_near(separable_eig(table, UNIT, k=1).eigenvalues, [5 / 6])
    with pytest.raises(ValueError, match=r"^source is a RegularGridInterpolator of 2 variables"):
        solve_fredholm(product, table, UNIT)


MANY = Nodes(np.arange(1, 1101) / 1100, np.full(1100, 1 / 1100))


def test_results_of_workers_are_put_in_order():
    T = IntegralOperator(np.minimum, MANY, workers=lambda f, jobs: list(map(f, jobs))[::-1])
    assert_near(T.apply(1)(MANY.x), np.minimum.outer(MANY.x, MANY.x) @ MANY.weights)


def test_workers_that_repeat_a_job_are_refused():
    T = IntegralOperator(np.minimum, MANY, workers=lambda f, jobs: [f(jobs[0]) for _ in jobs])
    with pytest.raises(ValueError, match=r"^workers did not return one result for each"):
        T.apply(1)


def test_workers_with_another_kernel_are_refused():
    factor = [1.0]

    def stale(function, jobs):
        factor[0] = 1 + 1e-9
        return list(map(function, jobs))

    T = IntegralOperator(lambda x, y: factor[0] * np.minimum(x, y), MANY, workers=stale)
    with pytest.raises(ValueError, match=r"^workers compute other values of kernel"):
        T.apply(1)
