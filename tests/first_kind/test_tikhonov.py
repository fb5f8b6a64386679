"""`tikhonov` against minimisers from Gram matrices that are known in closed form."""

import io

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import scipy_sepkernel as sk

RATES, INSIDE = np.geomspace(0.1, 10, 12), np.linspace(0.07, 0.93, 12)
NOISE = np.cos(37 * np.arange(12) ** 2)
DECAY = 1 / (RATES + 1) ** 2 + 1e-3 * NOISE
HALF_LINE, UNIT = (0, np.inf), (0, 1)
Y = np.linspace(0, 1, 23)


def laplace(x, y):
    return np.exp(-x * y)


def laplace_gram(a, b):
    return 1 / (a + b)


def minimiser(kernel, gram, x, data, alpha, y, sigma=1.0):
    """Return f at y, and T f at x."""
    G = gram(x[:, None], x)
    c = np.linalg.solve(G + alpha * np.diag(np.broadcast_to(sigma, len(x)) ** 2), data)
    return c @ kernel(x[:, None], y).conj(), G @ c


def min_gram(a, b):
    a, b = np.minimum(a, b), np.maximum(a, b)
    return a * b - a * b * b / 2 - a**3 / 6


CASES = {
    "six decades": (laplace, laplace_gram, RATES**3, HALF_LINE, None),
    "kink": (np.minimum, min_gram, INSIDE, UNIT, None),
    "volterra": (sk.Volterra(1), np.minimum, INSIDE, UNIT, None),
    "jump off the diagonal": (
        lambda x, y: 1.0 * (y < x * x), lambda a, b: np.minimum(a, b) ** 2, INSIDE, UNIT, None
    ),
    "complex": (
        laplace, lambda a, b: 1 / (a + b.conj()), 1 + 1j * INSIDE, HALF_LINE, None
    ),
    "distribution": (
        lambda x, y: np.exp(x * y), lambda a, b: np.exp((a + b) ** 2 / 2), INSIDE, None,
        stats.norm(),
    ),
    "union": (
        laplace, lambda a, b: (1 - np.exp(-a - b) + np.exp(-2 * (a + b))) / (a + b), RATES,
        sk.Intervals(UNIT, (2, np.inf)), None,
    ),
    "nodes": (
        laplace, lambda a, b: -np.expm1(-a - b) / (a + b), RATES, sk.Nodes.gauss(30, UNIT), None
    ),
}  # fmt: skip


@pytest.mark.parametrize(("kernel", "gram", "x", "domain", "weight"), CASES.values(), ids=CASES)
def test_the_minimiser_is_found(kernel, gram, x, domain, weight):
    sigma = 1 + INSIDE
    result = sk.tikhonov(kernel, x, DECAY, domain, weight, sigma=sigma, alpha=1e-3)
    f, fitted = minimiser(kernel, gram, x, DECAY, 1e-3, Y, sigma)
    assert result.success
    np.testing.assert_allclose(result.sol(Y), f, atol=1e-9 * abs(f).max())
    np.testing.assert_allclose(result.fitted, fitted, atol=1e-9)


def test_a_peak_at_its_own_point_is_found_far_from_the_others():
    x, line = np.array([0.0, 300.0]), (-np.inf, np.inf)
    result = sk.tikhonov(lambda x, y: np.exp(-((4 * (x - y)) ** 2)), x, [1, 2], line, alpha=0)
    np.testing.assert_allclose(result.sol(x), np.array([4, 8]) / np.sqrt(np.pi / 2), rtol=1e-9)


def test_points_may_be_vectors_on_a_box():
    x = np.column_stack([RATES, RATES[::-1]]) / 4
    box = sk.Box([0, 0], [1, 1])
    result = sk.tikhonov(lambda x, y: np.exp(-(x * y).sum(axis=-1)), x, DECAY, box, alpha=1e-3)
    G = (-np.expm1(-x[:, None] - x) / (x[:, None] + x)).prod(axis=-1)
    c = np.linalg.solve(G + 1e-3 * np.eye(12), DECAY)
    assert result.sol([0.3, 0.6]) == pytest.approx(np.exp(-x @ [0.3, 0.6]) @ c, rel=1e-7)


def test_the_kernel_gets_only_the_given_points_which_may_repeat():
    def kernel(x, y):
        assert np.isin(x, RATES).all()
        return laplace(x, y)

    x, data = np.tile(RATES, 2), np.r_[DECAY, DECAY + 0.01]
    sigma = np.linspace(1, 2, 24)
    T = sk.IntegralOperator(kernel, HALF_LINE)
    result = sk.tikhonov(
        T, x.reshape(2, 12), data.reshape(2, 12), sigma=sigma.reshape(2, 12), alpha=0.01
    )
    f, fitted = minimiser(laplace, laplace_gram, x, data, 0.01, Y, sigma)
    np.testing.assert_allclose(result.sol(Y), f, atol=1e-11)
    np.testing.assert_allclose(result.fitted, fitted.reshape(2, 12), atol=1e-11)


def test_many_data_give_the_least_squares_line_for_a_kernel_of_rank_two():
    x = np.linspace(2, 3, 3000)
    result = sk.tikhonov(lambda x, y: 1 + x * y, x, np.sin(x), UNIT, alpha=0)
    slope, intercept = np.polyfit(x, np.sin(x), 1)
    a, b = np.linalg.solve([[1, 1 / 2], [1 / 2, 1 / 3]], [intercept, slope])
    assert result.success
    np.testing.assert_allclose(result.sol(Y), a + b * Y, atol=1e-10)


@pytest.mark.filterwarnings("ignore::scipy_sepkernel.AccuracyWarning")
@pytest.mark.parametrize("alpha", [1e-10, 1e-20, 0])
def test_the_error_is_honest_for_a_tiny_alpha(alpha):
    x = np.linspace(1, 2, 12)
    result = sk.tikhonov(laplace, x, DECAY, HALF_LINE, alpha=alpha)
    with mpmath.workdps(60):
        G = mpmath.matrix([[1 / (mpmath.mpf(a) + b) for a in x] for b in x])
        c = mpmath.lu_solve(G + alpha * mpmath.eye(12), DECAY.tolist())
        f = [float(mpmath.fdot(c, [mpmath.exp(-mpmath.mpf(a) * y) for a in x])) for y in Y]
    assert abs(result.sol(Y) - f).max() <= result.error
    assert result.status == -3 or alpha == 1e-10


def test_the_fitted_values_are_right_even_if_f_is_huge():
    # The rows of the first points barely reach the domain, so only a huge f fits their data.
    x = np.array([-0.19, -0.16, -0.15, -0.1, -0.07, 0.2, 0.25])
    kernel = sk.Convolution(lambda t: np.exp(-400 * t * t))
    result = sk.tikhonov(kernel, x, NOISE[:7], UNIT, alpha=0, rtol=1e-4)
    np.testing.assert_allclose(result.fitted, NOISE[:7], atol=1e-6)


def test_the_discrepancy_principle_matches_the_noise():
    result = sk.tikhonov(laplace, RATES, DECAY, HALF_LINE, sigma=1e-3)
    _, fitted = minimiser(laplace, laplace_gram, RATES, DECAY, result.alpha, Y, 1e-3)
    assert np.sum(((fitted - DECAY) / 1e-3) ** 2) == pytest.approx(12, rel=1e-7)


def test_cross_validation_finds_the_global_minimum_or_names_the_end():
    def score(alpha):
        rest = alpha * np.linalg.inv(laplace_gram(RATES[:, None], RATES) + alpha * np.eye(12))
        return np.sum((rest @ DECAY) ** 2) / rest.trace() ** 2

    result = sk.tikhonov(laplace, RATES, DECAY, HALF_LINE)
    assert score(result.alpha) <= min(map(score, np.geomspace(1e-10, 100, 300)))
    assert "lower end" in sk.tikhonov(np.minimum, INSIDE, np.sin(INSIDE), UNIT).message
    assert "upper end" in sk.tikhonov(1, [0, 1], [1, -0.9], UNIT).message


def test_a_nonnegative_fit_is_cut_off_at_its_zero():
    # f = max(0, y - 1/3) has these moments, and is the minimiser for data = moments + alpha c.
    moments, c = np.array([2 / 9, 14 / 81]), np.array([-1 / 3, 1])
    data = moments + 1e-6 * c
    result = sk.tikhonov(lambda x, y: y**x, [0, 1], data, UNIT, alpha=1e-6, nonnegative=True)
    assert abs(result.sol(Y) - np.maximum(0, Y - 1 / 3)).max() <= result.error < 1e-11
    np.testing.assert_allclose(result.fitted, moments, atol=1e-13)


def test_alpha_is_chosen_for_the_nonnegative_fit():
    nodes, data = sk.Nodes.gauss(40, (0, 3)), np.exp(-RATES) + 1e-3 * NOISE
    result = sk.tikhonov(laplace, RATES, data, nodes, sigma=2e-3, nonnegative=True)
    A = laplace(RATES[:, None], nodes.x) * nodes.weights / 2e-3
    penalty = np.diag(np.sqrt(result.alpha * nodes.weights))
    f, _ = optimize.nnls(np.vstack([A, penalty]), np.r_[data / 2e-3, np.zeros(40)])
    assert (f == 0).any()
    np.testing.assert_allclose(result.sol(nodes.x), f, atol=1e-8)
    assert np.sum((A @ f - data / 2e-3) ** 2) == pytest.approx(12, rel=1e-7)


@pytest.mark.parametrize(("sigma", "cause"), [(1e-3, "too small"), (10, "f = 0 fits")])
def test_a_sigma_that_no_alpha_meets_is_reported(sigma, cause):
    with pytest.warns(sk.AccuracyWarning, match=cause):
        assert sk.tikhonov(1, [0, 1, 2], [1, 2, 3], UNIT, sigma=sigma).status == -1


def test_max_size_is_reported():
    with pytest.warns(sk.AccuracyWarning, match="max_size=5"):
        assert sk.tikhonov(np.minimum, INSIDE, DECAY, UNIT, alpha=1e-3, max_size=5).status == -2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": DECAY[1:]}, "data has shape"),
        ({"data": DECAY * np.nan}, "data holds NaN"),
        ({"x": INSIDE * np.inf}, "x holds NaN or inf"),
        ({"x": [], "data": []}, "empty"),
        ({"sigma": -1}, "sigma holds -1"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"alpha": -1}, "alpha is -1"),
        ({"alpha": 0, "nonnegative": True}, "point masses"),
        ({"weight": lambda y: y - 0.5}, "weight is negative"),
        ({"kernel": sk.Volterra(lambda x, y: (x - y) ** -0.5)}, "not square integrable.*Abel"),
        ({"kernel": lambda x, y: np.exp(-x / y), "domain": HALF_LINE}, "at y = inf"),
        ({"kernel": lambda x, y: np.sqrt(x - y)}, "kernel.*NaN"),
        ({"kernel": sk.BlockKernel([[1]])}, "BlockKernel"),
        ({"kernel": np.minimum, "x": np.linspace(0, 1, 5000), "data": np.ones(5000)}, "too many"),
    ],
)
def test_bad_input_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        sk.tikhonov(**{"kernel": laplace, "x": INSIDE, "data": DECAY, "domain": UNIT} | change)


def test_a_result_is_saved_printed_and_drawn():
    result, file = sk.tikhonov(laplace, RATES, DECAY, UNIT, sigma=0.1, alpha=1), io.BytesIO()
    sk.save(file, result)
    file.seek(0)
    loaded = sk.load(file)
    assert repr(loaded) == repr(result)
    np.testing.assert_array_equal(loaded.sol(Y), result.sol(Y))
    left, right = loaded.plot()
    plt.close(left.figure)
    assert left.has_data()
    np.testing.assert_array_equal(right.lines[-1].get_xydata().T, [RATES, result.fitted])
