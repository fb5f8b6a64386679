"""The tasks on a Box, against closed forms and independent quadrature."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from scipy_sepkernel import (
    AccuracyWarning,
    Box,
    IntegralOperator,
    SeparableKernel,
    approximate_kernel,
    fredholm2_separable,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)
from tests.causes import MAX_SIZE_REACHED, OUTSIDE, ROUNDING, assert_failed
from tests.references import assert_equal_to_rounding

SQUARE = Box([0, 0], [1, 1])
BROWNIAN = 1 / (np.pi * (np.arange(40) + 0.5)) ** 2


def distance(x, y):
    return np.linalg.norm(x - y, axis=-1)


def exponential(x, y):
    return np.exp(-distance(x, y))


def sheet(x, y):
    return np.minimum(x, y).prod(axis=-1)


def probes(box):
    """Points inside, on the faces, next to them and at the corners."""
    t = np.array(list(itertools.product([0, 1e-5, 0.03, 0.41, 0.77, 1], repeat=len(box.lower))))
    return box.lower + t * (box.upper - box.lower)


def products(k, *spectra):
    values = np.prod(np.meshgrid(*(s[:k] for s in spectra)), axis=0).ravel()
    return values[np.argsort(-abs(values))][:k]


def nystrom(kernel, a=0.0, b=1.0):
    """The eigenvalues of a smooth Hermitian kernel on an interval."""
    x, w = special.roots_legendre(120)
    x, roots = a + (b - a) * (x + 1) / 2, np.sqrt(w * (b - a) / 2)
    return np.linalg.eigvalsh(roots[:, None] * kernel(x[:, None], x) * roots)[::-1]


def assert_spectrum(result, expected, rtol=1e-6):
    assert result.success
    error = abs(result.eigenvalues - expected).max()
    assert error <= min(result.error + 1e-12 * abs(expected[0]), rtol * abs(expected[0]))


def assert_solution(result, f, box=SQUARE, rtol=1e-6):
    assert result.success
    x = probes(box)
    error, scale = abs(result.sol(x) - f(x)).max(), abs(f(x)).max()
    assert error <= min(result.error + 1e-13 * scale, rtol * scale)


def one(x):
    return np.ones(x.shape[:-1])


def test_exponential_covariance_keeps_every_double_eigenvalue():
    # From Legendre collocation with Duffy triangles, and a Galerkin method in the lags.
    expected = [
        0.6154279124258, 0.08840407505424, 0.08840407505424, 0.02808600334205,
        0.02190597967991, 0.01875302996449, 0.01059064613724, 0.01059064613724,
        0.007006372827714, 0.007006372827714, 0.005449733919609, 0.004938195204086,
        0.004409068813123, 0.003200257360917, 0.003098716705759, 0.002979714793161,
        0.002979714793161, 0.002369352548276, 0.002369352548276, 0.001878159860042,
    ]  # fmt: skip
    result = separable_eig(exponential, SQUARE, k=20, rtol=1e-8)
    assert_spectrum(result, expected, 1e-8)
    assert result.hermitian
    assert result.nfev < 64**4  # fewer than a Nyström matrix that gets six digits
    phi = result.eigenfunctions
    assert_allclose(phi.integral(phi[1]), np.eye(20)[1], atol=1e-8)


def test_brownian_sheet_in_a_cube_has_triple_eigenvalues():
    result = separable_eig(sheet, Box([0] * 3, [1] * 3), k=4, rtol=1e-4)
    assert_spectrum(result, products(4, *[BROWNIAN] * 3), 1e-4)


def test_long_thin_offset_box_has_its_modes_along_the_long_side():
    box = Box([1e3, -5], [1e3 + 2e-2, -5 + 1e-4])
    scale = np.prod(box.upper - box.lower) ** 2
    result = separable_eig(lambda x, y: sheet(x - box.lower, y - box.lower), box, k=8)
    assert_spectrum(result, scale * products(8, BROWNIAN, BROWNIAN))


def test_one_dimensional_box_takes_points_with_one_coordinate():
    result = separable_eig(sheet, Box([0], [1]), k=12, rtol=1e-10)
    assert_spectrum(result, BROWNIAN[:12], 1e-10)


@pytest.mark.parametrize(("dimension", "length"), [(2, 0.3), (2, 0.05), (4, 3.0)])
def test_gaussian_covariance_has_the_products_of_its_factors(dimension, length):
    line = nystrom(lambda x, y: np.exp(-(((x - y) / length) ** 2) / 2))
    box, rtol = Box([0] * dimension, [1] * dimension), 1e-6 if dimension == 2 else 1e-4
    result = separable_eig(
        lambda x, y: np.exp(-((distance(x, y) / length) ** 2) / 2), box, k=6, rtol=rtol
    )
    assert_spectrum(result, products(6, *[line] * dimension), rtol)


def test_leading_modes_that_oscillate_are_not_missed():
    def kernel(x, y):
        return sheet(x, y) * np.exp(40j * (x - y)[..., 0])

    result = separable_eig(kernel, SQUARE, k=3)
    assert_spectrum(result, products(3, BROWNIAN, BROWNIAN))


def test_matern_kernel_may_be_nan_on_the_diagonal():
    def bessel_form(x, y):
        r = distance(x, y)
        return math.sqrt(2 / math.pi) * r**1.5 * special.kv(1.5, r)

    expected = separable_eig(lambda x, y: (1 + distance(x, y)) * exponential(x, y), SQUARE, k=3)
    result = separable_eig(bessel_form, SQUARE, k=3)
    assert_allclose(result.eigenvalues, expected.eigenvalues, atol=1e-6)


def test_kernel_that_forgets_the_axis_is_called_point_by_point():
    result = separable_eig(lambda x, y: np.prod(np.minimum(x, y)), SQUARE, k=1, rtol=1e-3)
    assert_spectrum(result, BROWNIAN[:1] ** 2, 1e-3)


def inverse_distance_integral(a, b):
    return a * np.arcsinh(b / a) + b * np.arcsinh(a / b)


def log_distance_integral(a, b):
    return (
        a * b * (np.log(a**2 + b**2) - 3) + a**2 * np.arctan(b / a) + b**2 * np.arctan(a / b)
    ) / 2


@pytest.mark.parametrize(
    ("profile", "corner"),
    [(np.reciprocal, inverse_distance_integral), (np.log, log_distance_integral)],
)
def test_weak_singularities_are_integrated(profile, corner):
    def g(x):
        sides = np.maximum([x, 1 - x], 1e-100)
        return sum(corner(a, b) for a in sides[..., 0] for b in sides[..., 1]) - 5

    result = fredholm2_separable(lambda x, y: profile(distance(x, y)), g, 5, SQUARE, rtol=1e-5)
    assert_solution(result, one, rtol=1e-5)


def test_solution_with_edge_singularities_satisfies_its_equation_at_the_edge():
    result = solve_fredholm(lambda x, y: 1 / distance(x, y), 1.0, SQUARE, lam=-0.5, rtol=1e-4)
    assert result.success
    # Polar coordinates about a corner, with radii and angles crowded towards the edges.
    s, w = special.roots_legendre(60)
    s, w = np.sin(np.pi * (s + 1) / 4) ** 2, w * np.pi / 4 * np.sin(np.pi * (s + 1) / 2)
    y = np.stack(np.broadcast_arrays(s[:, None], np.outer(s, s)), axis=-1)
    image = 2 * w @ (result.sol(y) / np.hypot(1, s)) @ w
    assert abs(result.sol([0, 0]) - (1 - 0.5 * image)) < 1e-4


def test_jumps_and_kinks_of_the_source_are_found():
    def f(x):
        return (x[..., 0] > 0.3) * abs(x[..., 1] - 0.6)

    def source(x):
        return f(x) - 0.7 * 0.26 * x[..., 0]

    assert_solution(solve_fredholm(lambda x, y: x[..., 0] + 0 * y[..., 0], source, SQUARE), f)


def test_small_narrow_bump_in_the_source_is_not_stepped_over():
    def source(x):
        return 1 + 1e-3 * np.exp(-((distance(x, np.array([0.37, 0.52])) / 0.015) ** 2))

    result = solve_fredholm(lambda x, y: one(x - y), source, SQUARE, lam=0.5, rtol=1e-5)
    assert result.success
    assert abs(result.sol([0.37, 0.52]) - (2.001 + 1e-3 * np.pi * 0.015**2)) < 2e-5


def test_weight_may_be_singular_at_the_faces():
    a, b = 0.3, 0.6

    def image(t):  # of 1, under min(t, y) and the beta distribution
        return a / (a + b) * special.betainc(a + 1, b, t) + t * special.betaincc(a, b, t)

    def weight(y):
        return (y ** (a - 1) * (1 - y) ** (b - 1) / special.beta(a, b)).prod(axis=-1)

    result = solve_fredholm(sheet, lambda x: 1 - image(x).prod(axis=-1), SQUARE, weight, rtol=1e-4)
    assert_solution(result, one, rtol=1e-4)
    assert_allclose(result.sol.integral(lambda x: x[..., 0]), a / (a + b), rtol=1e-4)


@pytest.mark.parametrize("factor", [1.0, -3.0, 2j])
def test_weight_need_not_be_a_product_or_positive(factor):
    def source(x):
        first, second = x - x**2 / 2, x / 2 - x**3 / 6  # the images of 1 and of y
        return 1 - first.prod(axis=-1) - factor * second.prod(axis=-1)

    result = solve_fredholm(sheet, source, SQUARE, lambda y: 1 + factor * y.prod(axis=-1))
    assert_solution(result, one)
    assert_allclose(result.sol.integral(), 1 + factor / 4, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:::chaospy", "ignore:::numpoly")
def test_joint_normal_distribution_gives_the_known_gaussian_spectrum():
    import chaospy

    b = 1 / 18  # a length of three standard deviations
    total = 0.25 + b + math.sqrt(1 / 16 + b / 2)
    line = math.sqrt(0.5 / total) * (b / total) ** np.arange(6)
    distribution = chaospy.J(chaospy.Normal(0, 1), chaospy.Normal(2, 1))
    result = separable_eig(lambda x, y: np.exp(-b * distance(x, y) ** 2), weight=distribution, k=6)
    assert_spectrum(result, products(6, line, line))


def test_separable_kernel_of_five_variables_is_exact():
    coordinates = [lambda x, i=i: x[..., i] for i in range(5)]
    result = separable_eig(SeparableKernel(coordinates, coordinates), Box([0] * 5, [1] * 5))
    assert result.complete
    assert_allclose(result.eigenvalues, [16 / 12] + [1 / 12] * 4, rtol=1e-12)


def test_separable_kernel_may_have_rough_factors():
    kernel = SeparableKernel([lambda x: np.sqrt(x[..., 0])], [lambda y: abs(y[..., 1] - 0.25)])
    assert_spectrum(separable_eig(kernel, SQUARE), [2 / 3 * 5 / 16])


def test_separable_kernel_with_an_unbounded_factor_is_flagged_and_not_dropped():
    with pytest.warns(AccuracyWarning, match=ROUNDING):
        result = separable_eig(SeparableKernel([1], [lambda y: y[..., 0] ** -0.25]), SQUARE)
    assert_failed(result, -3, ROUNDING)
    assert_allclose(result.eigenvalues, [4 / 3], rtol=1e-2)


def test_small_z_gets_factors_sharper_than_the_tolerance():
    def kernel(x, y):
        return np.exp(-4 * distance(x, y) ** 2)

    def g(x):
        return (np.sqrt(np.pi) / 4 * (special.erf(2 * x) + special.erf(2 - 2 * x))).prod(-1) + 3e-4

    assert_solution(fredholm2_separable(kernel, g, -3e-4, SQUARE), one)


def test_determinant_of_a_smooth_kernel():
    line = nystrom(lambda x, y: np.exp(-((x - y) ** 2)))
    result = fredholm_det(lambda x, y: np.exp(-(distance(x, y) ** 2)), SQUARE, lam=-3)
    assert_allclose(result.det, np.prod(1 + 3 * np.outer(line, line)), rtol=1e-6)


def test_determinant_of_the_brownian_sheet():
    line = 1 / (np.pi * (np.arange(10**5) + 0.5)) ** 2
    expected = np.prod(np.cos(np.sqrt(2 * line))) * np.exp(line.sum() - 0.5)
    result = fredholm_det(sheet, SQUARE, lam=2)
    assert result.success
    assert_allclose(result.det, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda x, y: np.log(distance(x, y)), "unbounded on the diagonal"),
        (lambda x, y: np.sign(x - y)[..., 0] + 2, "jumps on the diagonal"),
    ],
)
def test_kernel_without_a_diagonal_has_no_determinant(kernel, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        result = fredholm_det(kernel, SQUARE)
    assert_failed(result, -1, cause)


def test_singular_values_of_a_rough_kernel_that_is_not_symmetric():
    result = approximate_kernel(lambda x, y: sheet(x, y) * np.exp(2j * x[..., 0]), SQUARE, rank=4)
    expected = products(4, BROWNIAN, BROWNIAN)
    assert result.success
    assert_allclose(result.singular_values, expected, atol=1e-6 * expected[0])
    assert_allclose(result.truncation_error**2, 1 / 36 - expected @ expected, rtol=1e-2)


@pytest.mark.parametrize(
    ("kernel", "weight"),
    [
        (lambda x, y: 1.0 * (distance(x, y) < 0.3), None),
        (exponential, lambda y: 1.0 * (distance(y, 0.5) < 0.4)),
    ],
)
@pytest.mark.slow
def test_jump_along_a_curve_is_flagged(kernel, weight):
    with pytest.warns(AccuracyWarning, match="along a curve"):
        result = separable_eig(kernel, SQUARE, weight, k=2)
    assert_failed(result, -2, "along a curve")


def test_max_size_is_kept_and_the_error_stays_honest():
    with pytest.warns(AccuracyWarning, match=MAX_SIZE_REACHED):
        # With cluster_tol the kernel is taken whole; its factors would need fewer nodes.
        result = separable_eig(sheet, SQUARE, k=3, max_size=40, cluster_tol=1e-12)
    assert_failed(result, -2, MAX_SIZE_REACHED)
    assert result.size <= 40
    assert abs(result.eigenvalues - products(3, BROWNIAN, BROWNIAN)).max() <= result.error


def test_operator_gives_the_same_answer_when_reused():
    operator = IntegralOperator(sheet, SQUARE)
    separable_eig(operator, k=1, rtol=1e-3)
    fresh = separable_eig(sheet, SQUARE, k=3)
    assert_equal_to_rounding(separable_eig(operator, k=3).eigenvalues, fresh.eigenvalues)


def test_solution_pickles_and_is_known_only_in_the_box():
    sol = solve_fredholm(sheet, 1.0, SQUARE, lambda y: 1 + y.sum(axis=-1)).sol
    copy = pickle.loads(pickle.dumps(sol))
    assert_equal_to_rounding(copy(probes(SQUARE)), sol(probes(SQUARE)))
    assert_equal_to_rounding(copy.integral(), sol.integral())
    with pytest.raises(ValueError, match=OUTSIDE):
        sol([0.5, 1.001])


@pytest.mark.parametrize(
    ("kernel", "box", "weight", "message"),
    [
        (exponential, Box([0] * 4, [1] * 4), None, "not smooth.*Nodes"),
        (exponential, Box([0] * 30, [1] * 30), None, "30 dimensions.*Nodes"),
        (exponential, Box([1e12, 0], [1e12 + 1, 1]), None, "too narrow.*shift"),
        (lambda x, y: np.exp(-abs(x - y)), SQUARE, None, "2 values for one point.*axis=-1"),
        (lambda x, y: np.sqrt(0.5 - distance(x, y)), SQUARE, None, "NaN or inf on a whole region"),
        (exponential, SQUARE, 0, "weight is 0"),
        (exponential, SQUARE, lambda y: 1 / y[..., 0], "no integral"),
    ],
)
def test_bad_input_is_refused_with_its_cause(kernel, box, weight, message):
    with pytest.raises(ValueError, match=message):
        separable_eig(kernel, box, weight)


@pytest.mark.parametrize("half", [0.05, 0.02])
def test_small_rectangular_inclusion_is_found_without_points(half):
    def patch(x):
        return 1.0 * np.all(abs(x - [0.375, 0.615]) < half, axis=-1)

    area, x = 4 * half**2, np.vstack([probes(SQUARE), [0.375, 0.615]])
    weighted = separable_eig(lambda x, y: 1.0, SQUARE, lambda x: 1 + 100 * patch(x))
    assert_allclose(weighted.eigenvalues, [1 + 100 * area], rtol=1e-6)
    result = solve_fredholm(lambda x, y: 0.5, patch, SQUARE)
    assert_allclose(result.sol(x), patch(x) + area, atol=1e-6)


def test_nugget_adds_nothing_to_a_finite_rank():
    result = separable_eig(lambda x, y: np.sum(x * y, axis=-1) + (distance(x, y) == 0), SQUARE)
    assert result.complete
    assert_allclose(result.eigenvalues, [7 / 12, 1 / 12])
