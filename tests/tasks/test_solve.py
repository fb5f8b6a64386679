"""One equation at a time: both forms, each kind of kernel, and the result."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import special

from scipy_sepkernel import AccuracyWarning, fredholm2_separable, solve_fredholm
from tests.causes import MAX_SIZE_REACHED, NO_SOLUTION, ROUNDING, assert_failed
from tests.references import (
    GRID,
    REORDERED_SUM,
    UNIT,
    assert_equal_to_rounding,
    assert_near,
    assert_solves,
    brownian_solution,
    exp_xy,
    love,
    product,
    volterra,
)


def step(x):
    return np.where(x > 0.37, 1.0, 0.0)


def test_loves_equation_has_its_published_value():
    result = fredholm2_separable(love, 1, -1, (-1, 1))
    assert (result.success, result.status, result.nullity) == (True, 0, 0)
    assert abs(result.sol(0) - 0.6574115337874) < 1e-10
    assert result.error <= 1e-10 * result.sol(1)


def test_the_second_argument_is_integrated_and_nothing_is_conjugated():
    result = solve_fredholm(lambda x, y: 1j * x * y**2, 1j, UNIT)
    assert_solves(result, lambda x: 1j - x / 3 / (1 - 0.25j))


@pytest.mark.parametrize("lam", [0.7, -3, 1 + 2j])
def test_the_two_forms_meet_at_the_reciprocal(lam):
    assert_solves(solve_fredholm(np.minimum, 1, UNIT, lam=lam), brownian_solution(lam))
    assert_solves(fredholm2_separable(np.minimum, -1 / lam, 1 / lam, UNIT), brownian_solution(lam))


def test_mixing_the_forms_up_at_one_changes_the_sign():
    u = solve_fredholm(exp_xy, np.cos, UNIT).sol(GRID)
    assert_near(fredholm2_separable(exp_xy, np.cos, 1, UNIT).sol(GRID), -u, 1e-13)


@pytest.mark.parametrize("kernel", [product, np.minimum])
@pytest.mark.parametrize("lam", [0, 1e-200])
def test_without_lam_the_solution_is_the_source(kernel, lam):
    assert_solves(solve_fredholm(kernel, np.cos, UNIT, lam=lam), np.cos)


def test_a_zero_kernel_or_a_zero_source_is_solved():
    assert_solves(solve_fredholm(lambda x, y: 0, np.cos, UNIT), np.cos)
    assert_solves(solve_fredholm(np.minimum, 0, UNIT), np.zeros_like)


# Each is (kernel, source, solution) for u = source + T u on [0, 1].
KINDS = {
    "kink": (np.minimum, 1, brownian_solution(1)),
    "jump on the diagonal": (volterra, 1, np.exp),
    "jump typed with if": (lambda x, y: 1 if y < x else 0, 1, np.exp),
    "jump along y = 0.9 x": (lambda x, y: 1.0 * (y < 0.9 * x), lambda x: x - 0.405 * x**2, abs),
    "window": (
        lambda x, y: 1.0 * (abs(x - y) < 0.2),
        lambda x: 1 - np.minimum(x + 0.2, 1) + np.maximum(x - 0.2, 0),
        np.ones_like,
    ),
    "jump in x": (lambda x, y: step(x) + 0 * y, 1, lambda x: 1 + step(x) / 0.37),
    "jump in y": (lambda x, y: step(y) + 0 * x, 1, lambda x: 0 * x + 1 / 0.37),
    "jump in the source": (product, step, lambda x: step(x) + 0.75 * (1 - 0.37**2) * x),
    "kink in the source": (product, lambda x: abs(x - 0.5), lambda x: abs(x - 0.5) + 3 * x / 16),
    "logarithm": (
        lambda x, y: np.log(abs(x - y)),
        lambda x: 2 - special.xlogy(x, x) - special.xlogy(1 - x, 1 - x),
        np.ones_like,
    ),
    "power 3/4": (
        lambda x, y: -(abs(x - y) ** -0.75),
        lambda x: 1 + 4 * (x**0.25 + (1 - x) ** 0.25),
        np.ones_like,
    ),
    "abel": (
        lambda x, y: np.where(y < x, -((x - y) ** -0.5), 0),
        1,
        lambda x: special.erfcx(np.sqrt(np.pi * x)),
    ),
    "0/0": (
        lambda x, y: np.sin(x - y) / (x - y),
        lambda x: 1 - special.sici(x)[0] - special.sici(1 - x)[0],
        np.ones_like,
    ),
    "peak": (
        lambda x, y: -love(x, y, 1e-4),
        lambda x: 1 + (np.arctan(x / 1e-4) + np.arctan((1 - x) / 1e-4)) / np.pi,
        np.ones_like,
    ),
    "100 wavelengths": (
        lambda x, y: np.cos(200 * np.pi * (x - y)),
        lambda x: np.cos(200 * np.pi * x),
        lambda x: 2 * np.cos(200 * np.pi * x),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_solution_is_right_at_the_ends_beside_jumps_and_between(kind):
    kernel, source, exact = KINDS[kind]
    x = np.append(GRID, [1e-12, 1e-6, 0.37 - 1e-9, 0.37 + 1e-9, 1 - 1e-9])
    assert_solves(solve_fredholm(kernel, source, UNIT), exact, x)


@pytest.mark.parametrize(
    ("domain", "x"),
    [((0, np.inf), [0, 0.3, 5, 40, 1e3]), ((-np.inf, 0), [0, -0.3, -5, -40, -1e3])],
)
def test_half_lines_with_weight_one(domain, x):
    result = solve_fredholm(lambda x, y: np.exp(-abs(x + y)), 1, domain)
    assert_solves(result, lambda x: 1 + 2 * np.exp(-abs(x)), np.array(x))


def test_the_whole_line_with_algebraic_decay():
    result = solve_fredholm(lambda x, y: 1 / (1 + x**2) / (1 + y**2), 1, (-np.inf, np.inf), lam=-1)
    x = np.array([-1e6, -30, 0, 0.5, 1e3])
    assert_solves(result, lambda x: 1 - np.pi / (1 + np.pi / 2) / (1 + x**2), x)


def test_a_convolution_on_the_half_line():
    def source(x):
        return np.exp(-x) * (1 - (x + 0.5) / 4)

    result = solve_fredholm(lambda x, y: np.exp(-abs(x - y)), source, (0, np.inf), lam=0.25)
    assert_solves(result, lambda x: np.exp(-x), np.array([0, 0.1, 2, 10, 100]))


@pytest.mark.parametrize(
    ("start", "width", "size"), [(0, 1e-6, 1e-30), (1e3, 1, 1e30), (-1e8, 1e8, 1), (0, 1, 1e-200)]
)
def test_scale_and_offset_do_not_matter(start, width, size):
    def kernel(x, y):
        return size * (np.minimum(x, y) - start) / width**2

    result = solve_fredholm(kernel, 1e-9, (start, start + width), lam=1 / size)
    exact = brownian_solution(1)
    assert_solves(result, lambda x: 1e-9 * exact((x - start) / width), start + width * GRID)


def test_an_unbounded_solution_is_measured_in_l2():
    result = solve_fredholm(product, lambda x: x**-0.25, UNIT)
    x = np.array([1e-12, 1e-4, 0.3, 1])
    assert result.success
    assert "L2" in result.message
    np.testing.assert_allclose(result.sol(x), x**-0.25 + 6 * x / 7, rtol=1e-8)


def test_points_reveal_a_feature_too_narrow_to_find():
    def kernel(x, y):
        return np.where(abs(y - 0.3) < 2.0**-24, 2.0**22, 0.0) + 0 * x

    result = solve_fredholm(kernel, 1, UNIT, points=[0.3 - 2.0**-24, 0.3 + 2.0**-24], rtol=1e-6)
    assert_solves(result, lambda x: 2 + 0 * x, rtol=1e-6)


@pytest.mark.parametrize("points", [[], 0.5, [0, 1], [0.7, 0.2, 0.7], [-3, 0.5, 8]])
def test_needless_points_do_no_harm(points):
    assert_solves(solve_fredholm(np.minimum, 1, UNIT, points=points), brownian_solution(1))


@pytest.mark.parametrize("args", [(2.0,), 2.0])
def test_args_go_to_the_kernel_only(args):
    result = solve_fredholm(lambda x, y, c: c * x, lambda x: x, UNIT, lambda y: y, args=args)
    assert_solves(result, lambda x: 3 * x)


@pytest.mark.parametrize(("rtol", "atol"), [(1e-3, 0), (1e-7, 0), (1e-11, 0), (0, 1e-5)])
def test_the_error_meets_the_tolerance_and_bounds_the_truth(rtol, atol):
    result = solve_fredholm(np.minimum, 1, UNIT, lam=-400, rtol=rtol, atol=atol)
    assert result.error <= atol + rtol
    assert_solves(result, brownian_solution(-400), rtol=atol + rtol)


def test_a_looser_tolerance_costs_less():
    loose, tight = (solve_fredholm(love, 1, UNIT, args=0.01, lam=-1, rtol=r) for r in (1e-3, None))
    assert loose.nfev < tight.nfev


def test_a_tolerance_below_rounding_is_status_minus_3_with_the_best_values():
    with pytest.warns(AccuracyWarning, match=ROUNDING):
        result = solve_fredholm(np.minimum, 1, UNIT, rtol=1e-18)
    assert_failed(result, -3, ROUNDING)
    assert_near(result.sol(GRID), brownian_solution(1)(GRID), 1e-12)


def test_max_size_bounds_the_matrix_and_is_status_minus_2_with_the_best_values():
    def kernel(x, y):
        return -(abs(x - y) ** -0.5)

    def source(x):  # ∫ √y / √|x - y| dy, to the left of x and to the right
        right = np.sqrt(1 - x) + special.xlogy(x, 1 + np.sqrt(1 - x)) - special.xlogy(x, x) / 2
        return exact(x) + np.pi * x / 2 + right

    exact = np.sqrt
    with pytest.warns(AccuracyWarning, match=MAX_SIZE_REACHED):
        result = solve_fredholm(kernel, source, UNIT, max_size=60)
    assert_failed(result, -2, MAX_SIZE_REACHED)
    assert result.size <= 60
    assert abs(result.sol(GRID) - exact(GRID)).max() <= 10 * result.error < np.inf


@pytest.mark.parametrize("max_size", [1, 5])
def test_even_a_tiny_max_size_is_respected(max_size):
    with pytest.warns(AccuracyWarning, match=MAX_SIZE_REACHED):
        result = solve_fredholm(np.minimum, 1, UNIT, max_size=max_size)
    assert_failed(result, -2, MAX_SIZE_REACHED)
    assert result.size <= max_size


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION) as caught:
        solve_fredholm(product, 1, UNIT, lam=3)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_same_call_gives_the_same_result_and_leaves_random_state_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (solve_fredholm(love, np.cos, UNIT, args=0.05, lam=-1) for _ in range(2))
    assert_equal_to_rounding(first.sol(GRID), second.sol(GRID))
    assert abs(first.error - second.error) <= REORDERED_SUM * abs(first.sol(GRID)).max()
    assert (first.nfev, first.size) == (second.nfev, second.size)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_nfev_counts_the_kernel_values():
    counts = []

    def kernel(x, y):
        counts.append(np.broadcast(x, y).size)
        return np.minimum(x, y)

    nfev = solve_fredholm(kernel, 1, UNIT).nfev
    # The few values that show whether the kernel takes arrays are not counted.
    assert 0 <= sum(counts) - nfev < 100


def test_real_problems_have_real_solutions():
    assert solve_fredholm(exp_xy, 1, UNIT).sol(GRID).dtype == float
    rotation = fredholm2_separable(lambda x, y: x - y, 1, 2, UNIT, method="eig")
    assert rotation.sol(GRID).dtype == float


def test_only_the_papers_route_has_alpha_beta_and_eig():
    result = fredholm2_separable(product, 1, 2, UNIT)
    assert (result.alpha, result.beta, result.eig) == (None, None, None)


def test_the_papers_route_takes_complex_problems():
    result = fredholm2_separable(lambda x, y: 1j * x * y, 1, 2j, UNIT, method="eig")
    assert_solves(result, lambda x: 0.5j + 0.15j * x)


def test_the_papers_route_refuses_a_kernel_of_infinite_rank():
    with pytest.raises(ValueError, match=r"no finite rank.*method='auto'"):
        fredholm2_separable(np.minimum, 1, 2, UNIT, method="eig")


def test_a_result_is_frozen_and_prints_its_equation():
    paper, textbook = fredholm2_separable(product, 1, 2, UNIT), solve_fredholm(product, 1, UNIT)
    assert "T f = z f + g" in repr(paper)
    assert "u = source + lam T u" in repr(textbook)
    assert len(repr(paper).splitlines()) < 10
    with pytest.raises(dataclasses.FrozenInstanceError, match="cannot assign"):
        paper.status = 1


def test_a_result_of_lambdas_pickles():
    result = pickle.loads(pickle.dumps(solve_fredholm(lambda x, y: min(x, y), lambda x: 1, UNIT)))
    assert_solves(result, brownian_solution(1))


def test_results_outlive_the_loop_variable_that_made_them():
    results = []
    for c in (1, 2):
        results.append(solve_fredholm(lambda x, y: c * x * y, lambda x: c * x, UNIT))  # noqa: B023
    assert_near([result.sol(1) for result in results], [1.5, 6])


def test_a_result_that_keeps_a_callable_notices_a_change():
    slope = [1.0]
    result = solve_fredholm(lambda x, y: np.exp(-x - y), lambda x: slope[0] * x, (0, np.inf))
    assert_near(result.sol(1e30), 1e30)
    near = result.sol(1.0)
    slope[0] = 2.0
    assert_equal_to_rounding(result.sol(1.0), near)
    with pytest.raises(RuntimeError, match="right-hand side has changed"):
        result.sol(1e30)


@pytest.mark.parametrize("step", [lambda x: 1.0 * (x > 0), lambda x: 1.0 * (x >= 0)])
def test_a_step_at_zero_on_the_whole_line(step):
    lam, x = 0.3, np.array([-3, -1e-9, 1e-9, 2])
    rate = np.sqrt(1 - 2 * lam)  # the resolvent kernel is lam exp(-rate |x - y|) / rate
    tail = lam / rate**2 * np.exp(-rate * abs(x))
    result = solve_fredholm(lambda x, y: np.exp(-abs(x - y)), step, (-np.inf, np.inf), lam=lam)
    expected = np.where(x < 0, tail, 1 + 2 * lam / rate**2 - tail)
    assert result.success
    np.testing.assert_allclose(result.sol(x), expected, atol=3e-10)
