"""Problems with no answer to find end in a failure or a clear error, and can be interrupted."""

import re
import signal

import numpy as np
import pytest

from scipy_sepkernel import (
    AccuracyWarning,
    IntegralOperator,
    separable_eig,
    solve_fredholm,
)
from tests.causes import MAX_SIZE_REACHED, ROUNDING, WORK_LIMIT, assert_failed
from tests.every_task import every_task
from tests.references import UNIT, assert_near, assert_solves, brownian_solution

# Which of the loop's limits stops a refinement that does not converge depends on the samples.
NOT_CONVERGING = f"{MAX_SIZE_REACHED}|{WORK_LIMIT}|{ROUNDING}"
DIVERGENT = "at the diagonal, so its integral diverges"


def hashed(x, y=0.0):
    """White noise that is a function: the same point gives the same value."""
    wave = 43758.5453 * np.sin(1e7 * x + 3.1e7 * y)
    return wave - np.floor(wave)


def assert_gives_up(cause, task, *arguments, **options):
    """Check that a task warns of this cause, and returns a failure that gives it too."""
    with pytest.warns(AccuracyWarning, match=cause):
        result = task(*arguments, **options)
    assert not result.success
    assert re.search(cause, result.message), result.message


@every_task
def test_random_numbers_are_not_a_kernel(task):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"kernel gave two different values.*noise"):
        task(lambda x, y: rng.random(np.broadcast(x, y).shape), UNIT)


@every_task
@pytest.mark.parametrize(
    "kernel", [hashed, lambda x, y: np.sin(1 / (x - y))], ids=["white noise", "endless oscillation"]
)
@pytest.mark.slow
def test_a_kernel_that_no_mesh_resolves(task, kernel):
    assert_gives_up(NOT_CONVERGING, task, kernel, UNIT, max_size=100)


@every_task
@pytest.mark.parametrize(
    "kernel", [lambda x, y: 1 / abs(x - y), lambda x, y: 1 / (x - y)], ids=["positive", "cauchy"]
)
def test_a_kernel_that_is_not_integrable(task, kernel):
    with pytest.raises(ValueError, match=DIVERGENT):
        task(kernel, UNIT, max_size=100)


@pytest.mark.slow
def test_white_noise_in_the_source_or_the_weight():
    assert_gives_up(NOT_CONVERGING, solve_fredholm, np.minimum, hashed, UNIT, max_size=100)
    assert_gives_up(NOT_CONVERGING, solve_fredholm, np.minimum, 1, UNIT, hashed, max_size=100)


@pytest.mark.parametrize(
    ("kernel", "domain"),
    [
        (lambda x, y: np.exp(-abs(x - y)), (0, np.inf)),
        (lambda x, y: np.exp(-((x - y) ** 2)), (-np.inf, np.inf)),
        (lambda x, y: 1 / (x + y), UNIT),
    ],
    ids=["wiener-hopf", "convolution", "carleman"],
)
def test_the_eigenvalues_of_an_operator_that_is_not_compact(kernel, domain):
    cause = f"{MAX_SIZE_REACHED}|spread out for ever"
    assert_gives_up(cause, separable_eig, kernel, domain, k=2, max_size=200)


def test_apply_does_not_hide_a_failure():
    with pytest.raises(ValueError, match=DIVERGENT):
        IntegralOperator(lambda x, y: 1 / abs(x - y), UNIT).apply(1)


def test_a_failure_says_where_the_error_is_largest_and_what_to_try():
    def source(x):
        return np.sin(1 / (x - 0.625))

    with pytest.warns(AccuracyWarning, match=r"near x = 0\.6[12].*max_size"):
        result = solve_fredholm(np.minimum, source, UNIT, max_size=400)
    assert_failed(result, -2, MAX_SIZE_REACHED)


def test_a_noisy_kernel_meets_a_tolerance_above_its_noise_only():
    def kernel(x, y):
        return np.minimum(x, y) + 1e-7 * (hashed(x, y) - 0.5)

    assert_solves(solve_fredholm(kernel, 1, UNIT, rtol=1e-4), brownian_solution(1), rtol=1e-4)
    assert_gives_up(NOT_CONVERGING, solve_fredholm, kernel, 1, UNIT, max_size=100)


@every_task
@pytest.mark.parametrize("moment", [1, 7, 10, 14])
def test_ctrl_c_stops_the_work_and_leaves_the_operator_usable(task, moment):
    calls = []

    def kernel(x, y):
        calls.append(None)
        if len(calls) == moment:
            signal.default_int_handler(signal.SIGINT, None)
        return np.minimum(x, y)

    T = IntegralOperator(kernel, UNIT)
    with pytest.raises(KeyboardInterrupt, match=r"^$"):  # the signal's own, with no message
        task(T)
    assert len(calls) == moment
    assert_near(solve_fredholm(T, 1).sol(1), 1 / np.cos(1))
