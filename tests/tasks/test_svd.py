"""The best separable approximation of a kernel."""

import pickle

import numpy as np
import pytest

from scipy_sepkernel import (
    AccuracyWarning,
    SeparableKernel,
    approximate_kernel,
    fredholm2_separable,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)
from scipy_sepkernel._geometry.geometry import Estimate
from scipy_sepkernel._tasks import svd
from scipy_sepkernel._tasks.apply import double_integral
from scipy_sepkernel._tasks.problem import Problem
from tests.causes import assert_failed
from tests.references import (
    GRID,
    UNIT,
    assert_near,
    brownian_eigenvalues,
    exp_xy,
    gauss,
    love,
    volterra,
)


def distance(kernel, other):
    """Return the L2 distance on the unit square, integrating each triangle by itself."""
    x, w = gauss(60, 0, 1)
    x, y, w = x[:, None], np.outer(x, x), np.outer(x * w, w)
    gaps = kernel(x, y) - other(x, y), kernel(y, x) - other(y, x)
    return np.sqrt(sum(np.sum(w * abs(gap) ** 2) for gap in gaps))


def test_the_volterra_kernel_has_its_singular_values():
    result = approximate_kernel(volterra, UNIT, rank=8)
    exact = 2 / ((2 * np.arange(1, 9) - 1) * np.pi)
    assert (result.success, result.rank) == (True, 8)
    assert_near(result.singular_values, exact)
    assert result.error <= 1e-10 * exact[0]
    assert_near(result.truncation_error, np.sqrt(0.5 - exact @ exact), 1e-8)


@pytest.mark.parametrize(
    "kernel",
    [volterra, np.minimum, love, lambda x, y: np.exp(4j * x * y + y), lambda x, y: 1j * (y < x)],
)
def test_the_factors_are_orthonormal_and_truncation_error_is_the_distance(kernel):
    result = approximate_kernel(kernel, UNIT, rank=3)
    x, w = gauss(40, 0, 1)
    assert isinstance(result.kernel, SeparableKernel)
    assert np.array_equal(result.kernel.coef, np.diag(result.singular_values))
    for family in (result.kernel.p, result.kernel.q):
        assert_near((family(x).conj().T * w) @ family(x), np.eye(3))
    assert_near(result.truncation_error, distance(kernel, result.kernel), 1e-7)


@pytest.mark.parametrize("weight", [lambda y: y, lambda y: -y, lambda y: 1j * y])
def test_the_norm_is_that_of_the_modulus_of_the_weight(weight):
    x, w = gauss(30, 0, 1)
    exact = np.linalg.svdvals(exp_xy(x[:, None], x) * np.sqrt(np.outer(x * w, x * w)))
    assert_near(approximate_kernel(exp_xy, UNIT, weight, rank=4).singular_values, exact[:4])


@pytest.mark.parametrize(("kernel", "rtol"), [(exp_xy, 1e-4), (exp_xy, 1e-10), (np.minimum, 1e-2)])
def test_without_rank_the_fewest_terms_meet_the_tolerance(kernel, rtol):
    result = approximate_kernel(kernel, UNIT, rtol=rtol)
    goal = rtol * result.singular_values[0]
    assert distance(kernel, result.kernel) <= goal
    assert np.hypot(result.truncation_error, result.singular_values[-1]) > goal


def test_a_rough_kernel_cannot_meet_a_tight_tolerance_and_says_so():
    with pytest.warns(AccuracyWarning, match="kernel is too rough"):
        result = approximate_kernel(np.minimum, UNIT, max_size=100)
    assert_failed(result, -2, "kernel is too rough")
    assert_near(result.singular_values[:3], brownian_eigenvalues(3))


def test_no_more_terms_than_the_kernels_rank():
    result = approximate_kernel(lambda x, y: np.cos(x - y), (0, 2 * np.pi), rank=5)
    assert result.rank == 2
    assert_near(result.singular_values, [np.pi, np.pi])
    assert result.truncation_error < 1e-10


def test_the_zero_kernel_has_rank_zero():
    result = approximate_kernel(lambda x, y: 0, UNIT)
    assert (result.rank, result.truncation_error, result.kernel(0.2, 0.3)) == (0, 0, 0)


def test_a_kernel_that_is_not_square_integrable_leaves_out_infinitely_much():
    result = approximate_kernel(lambda x, y: abs(x - y) ** -0.6, UNIT, rank=1, rtol=1e-4)
    assert result.truncation_error == np.inf


def test_a_half_line():
    result = approximate_kernel(lambda x, y: np.exp(-x - 2 * y), (0, np.inf))
    x = np.array([0, 1, 30, 1e5])
    assert_near(result.singular_values, [8**-0.5])
    assert_near(result.kernel(x, 0.5), np.exp(-x - 1))


def test_every_solver_takes_the_approximation():
    kernel, exact = approximate_kernel(np.minimum, UNIT, rank=4).kernel, brownian_eigenvalues(4)
    assert_near(separable_eig(kernel, UNIT).eigenvalues, exact)
    assert_near(fredholm_det(kernel, UNIT).det, np.prod(1 - exact))
    assert_near(approximate_kernel(kernel, UNIT, rank=2).singular_values, exact[:2])
    wave = np.sin(np.pi * GRID / 2)
    paper = fredholm2_separable(kernel, lambda x: np.sin(np.pi * x / 2), 1, UNIT, method="eig")
    assert_near(paper.sol(GRID), wave / (exact[0] - 1), 1e-9)


def test_the_approximation_pickles_and_solves_loves_equation():
    result = pickle.loads(pickle.dumps(approximate_kernel(lambda x, y: love(x, y), (-1, 1))))
    assert_near(solve_fredholm(result.kernel, 1, (-1, 1), lam=-1).sol(0), 0.6574115337874)
    assert len(repr(result).splitlines()) < 10


def test_a_rank_past_max_size_is_refused_before_any_work():
    with pytest.raises(ValueError, match=r"rank=\d+ is more than max_size"):
        approximate_kernel(np.minimum, UNIT, rank=10**9)


def test_a_norm_whose_error_hides_the_rest_is_taken_again(monkeypatch):
    def barely_within_tolerance(problem):
        value = double_integral(problem).value
        return Estimate(value, problem.tolerance.rtol * abs(value))

    def kernel(x, y):
        return np.exp(-((x - y) ** 2))

    of_low_rank = approximate_kernel(kernel, UNIT, rtol=1e-4)
    monkeypatch.setattr(Problem, "expansion", lambda self: None)
    monkeypatch.setattr(svd, "double_integral", barely_within_tolerance)
    result = approximate_kernel(kernel, UNIT, rtol=1e-4)
    assert result.success
    assert result.rank == of_low_rank.rank
