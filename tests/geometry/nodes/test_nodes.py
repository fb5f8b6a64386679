"""Small sets of nodes, against the Nyström method written out by hand."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from scipy_sepkernel import (
    Box,
    IntegralOperator,
    Nodes,
    SeparableKernel,
    approximate_kernel,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)
from tests.references import assert_equal_to_rounding


def love(x, y):
    return 0.5 / np.pi / (0.25 + (x - y) ** 2)


def skewed(x, y):
    return np.exp(x * y - abs(x - 0.5 * y))


def wave(x, y):
    return np.exp(3j * abs(x - y)) * (1 + x)


def hermitian(x, y):
    return np.exp(2j * (x - y) - abs(x - y))


def indefinite(x, y):
    return np.cos(3 * x * y) - abs(x - y)


KERNELS = [love, skewed, wave, hermitian, indefinite]
OFF = np.array([-0.93, 0.0123, 0.77])


def nystrom(kernel, x, w, source, lam):
    """Return u at the nodes and at OFF, the eigenvalues, and the determinant."""
    matrix = kernel(x[:, None], x) * w
    system = np.eye(len(x)) - lam * matrix
    u = np.linalg.solve(system, source(x))
    between = source(OFF) + lam * (kernel(OFF[:, None], x) * w) @ u
    values = np.linalg.eigvals(matrix)
    return u, between, values[np.argsort(-abs(values))], np.linalg.det(system)


def assert_is_nystrom(kernel, rule, w, weight=None, given=None):
    u, between, values, det = nystrom(kernel, rule.x, w, np.cos, 0.7)
    operator = IntegralOperator(given or kernel, rule, weight)
    sol = solve_fredholm(operator, np.cos, lam=0.7).sol
    assert_allclose(sol(rule.x), u, rtol=0, atol=1e-13 * abs(u).max())
    assert_allclose(sol(OFF), between, rtol=0, atol=1e-13 * abs(u).max())
    assert_allclose(fredholm_det(operator, lam=0.7).det, det, rtol=2e-13)
    mu, phi = separable_eig(operator, k=2)
    assert_allclose(abs(mu), abs(values[:2]), rtol=1e-13)
    points = np.concatenate([OFF, rule.x])
    image = (kernel(points[:, None], rule.x) * w) @ phi(rule.x)
    assert_allclose(phi(points) * mu, image, rtol=0, atol=1e-11 * abs(image).max())


@pytest.mark.parametrize("n", [2, 30, 270])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_gauss_rule_gives_the_nystrom_method(kernel, n):
    x, w = np.polynomial.legendre.leggauss(n)
    rule = Nodes.gauss(n, (-1, 1))
    assert_allclose([rule.x, rule.weights], [x, w], atol=1e-13)
    assert_is_nystrom(kernel, rule, rule.weights)


@pytest.mark.parametrize("n", [25, 270])
@pytest.mark.parametrize("kernel", [love, hermitian])
@pytest.mark.parametrize(
    "weight",
    [
        lambda x: 1.0 * (x > 0),
        lambda x: x + 0.3,
        lambda x: 1 + 1j * x,
        lambda x: np.exp(-90 * x**2),
    ],
    ids=["zero", "negative", "complex", "tiny"],
)
def test_a_weight_multiplies_the_node_weights(kernel, weight, n):
    rule = Nodes.gauss(n, (-1, 1))
    assert_is_nystrom(kernel, rule, rule.weights * weight(rule.x), weight)


def test_a_separable_kernel_gives_the_nystrom_method():
    kernel = SeparableKernel([np.sin, np.exp, 1], [np.cos, lambda y: y], [[1, 2], [0, 1], [1, 0]])
    rule = Nodes.gauss(9, (-1, 1))
    assert_is_nystrom(kernel, rule, rule.weights)


def test_repeated_nodes_act_as_one_node_with_their_weights_added():
    rule = Nodes([-0.5, 0.2, 0.9, 0.2, -0.5], [0.1, 0.2, 0.3, 0.4, 0.5])
    assert_is_nystrom(skewed, rule, rule.weights)
    merged = separable_eig(skewed, Nodes([-0.5, 0.2, 0.9], [0.6, 0.6, 0.3]))
    assert_allclose(separable_eig(skewed, rule).eigenvalues, merged.eigenvalues, rtol=1e-13)


def test_nodes_without_weight_add_no_eigenvalues():
    x, weights = np.arange(400.0), np.zeros(400)
    weights[[1, 2]] = 1  # the matrix [[1, 1], [1, 2]]
    mu, phi = separable_eig(np.minimum, Nodes(x, weights))
    assert_allclose(mu, (3 + np.array([1, -1]) * 5**0.5) / 2, rtol=1e-14)
    assert_allclose(phi(399.0) * mu, phi(1.0) + 2 * phi(2.0), rtol=1e-13)


def test_samples_of_a_rough_kernel_give_its_singular_values_and_their_tail():
    x = np.linspace(0, 1, 270)
    samples = skewed(x[:, None], x)
    result = approximate_kernel(samples, Nodes(x, np.ones(270)), rank=3)
    exact = np.linalg.svd(samples)[1]
    assert_allclose(result.singular_values, exact[:3], rtol=1e-12)
    assert_allclose(result.truncation_error, np.linalg.norm(exact[3:]), rtol=1e-9)


def test_without_k_every_eigenvalue_is_returned():
    n = 200  # the inverse of the second difference matrix
    result = separable_eig(np.minimum, Nodes(np.arange(1, n + 1), np.ones(n)))
    exact = 0.25 / np.sin((2 * np.arange(n) + 1) * np.pi / (4 * n + 2)) ** 2
    assert result.complete
    assert abs(result.eigenvalues - exact).max() <= result.error <= 1e-12 * exact[0]


def test_singular_functions_rebuild_the_kernel_off_the_nodes():
    def kernel(x, y):
        return np.exp(1j * x * y + y)

    rule = Nodes.gauss(20, (-1, 1))
    result = approximate_kernel(kernel, rule, rank=8)
    roots = np.sqrt(rule.weights)
    exact = np.linalg.svd(roots[:, None] * kernel(rule.x[:, None], rule.x) * roots)[1]
    assert_allclose(result.singular_values, exact[:8], atol=1e-14)
    assert_allclose(result.kernel(OFF, OFF[::-1]), kernel(OFF, OFF[::-1]), atol=1e-7)


def test_a_tensor_rule_gives_products_of_eigenvalues():
    def kernel(x, y):
        return np.exp(-np.sum(abs(x - y), axis=-1))

    line = Nodes.gauss(7, (0, 1))
    one = np.linalg.eigvals(np.exp(-abs(line.x[:, None] - line.x)) * line.weights).real
    result = separable_eig(kernel, Nodes.gauss(7, Box([0, 0], [1, 1])), k=9)
    assert_allclose(result.eigenvalues, np.sort(np.outer(one, one).ravel())[:-10:-1], atol=1e-14)


def test_samples_and_values_are_known_at_the_nodes_only():
    rule = Nodes.gauss(12, (-1, 1))
    samples = skewed(rule.x[:, None], rule.x)
    u = nystrom(skewed, rule.x, rule.weights, np.cos, 0.7)[0]
    for kernel, source, cause in [
        (samples, np.cos, "not one of the nodes"),
        (skewed, np.cos(rule.x), "source was given by its values"),
    ]:
        sol = solve_fredholm(kernel, source, rule, lam=0.7).sol
        assert_allclose(sol(rule.x[::-2]), u[::-2], rtol=1e-13)
        with pytest.raises(ValueError, match=cause):
            sol(0.1)
    with pytest.raises(ValueError, match="not one of the nodes"):
        separable_eig(samples, rule, k=1).eigenfunctions(0.1)


def test_nodes_are_looked_up_exactly_in_any_order():
    x = np.array([[0.0, 1.0], [1.0, 0.0], [0.0, 1.0], [-2.0, 0.5]])
    g = np.array([1.0, 2.0, 3.0, 4.0])
    sol = solve_fredholm(np.zeros((4, 4)), g, Nodes(x, np.ones(4))).sol
    assert_array_equal(sol(x), g)
    assert_array_equal(sol([[-2, 0.5], [1, -0.0]]), [4, 2])
    with pytest.raises(ValueError, match="not one of the nodes"):
        sol([1, 1e-300])


def test_the_extension_pickles_and_notices_a_changed_kernel():
    rule, scale = Nodes.gauss(8, (-1, 1)), [1.0]
    phi = separable_eig(love, rule, k=2).eigenfunctions
    assert_equal_to_rounding(pickle.loads(pickle.dumps(phi))(OFF), phi(OFF))
    operator = IntegralOperator(lambda x, y: scale[0] * love(x, y), rule)
    mu, kept = separable_eig(operator, k=2)
    scale[0] = 2.0
    assert_equal_to_rounding(kept(rule.x), phi(rule.x))
    with pytest.raises(RuntimeError, match="kernel has changed"):
        kept(OFF)
    assert_allclose(separable_eig(operator, k=2).eigenvalues, 2 * mu, rtol=1e-14)


def airy(x, y):
    (a, da), (b, db) = special.airy(x)[:2], special.airy(y)[:2]
    return (a * db - da * b) / (x - y)


def matern(nu, length):
    def kernel(x, y):
        r = abs(x - y) / length
        return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)

    return kernel


@pytest.mark.parametrize(
    ("kernel", "diagonal"),
    [
        (lambda x, y: np.sin(9 * (x - y)) / (x - y), lambda x: 9),
        (lambda x, y: (1 - np.cos(x - y)) / (x - y) ** 2, lambda x: 0.5),
        (airy, lambda x: special.airy(x)[1] ** 2 - x * special.airy(x)[0] ** 2),
        (matern(0.25, 1.0), lambda x: 1),
        (matern(1.0, 0.3), lambda x: 1),
        (lambda x, y: matern(1.5, 1e-3)(x, y) + love(x, y), lambda x: 1 + 2 / np.pi),
    ],
    ids=["sinc", "cancelling", "airy", "rough", "logarithmic", "narrow"],
)
def test_zero_over_zero_on_the_diagonal_is_filled_with_its_limit(kernel, diagonal):
    rule = Nodes.gauss(20, (-1, 1))
    with np.errstate(all="ignore"):
        matrix = kernel(rule.x[:, None], rule.x)
    np.fill_diagonal(matrix, diagonal(rule.x))
    exact = np.linalg.det(np.eye(20) + matrix * rule.weights)
    result = fredholm_det(kernel, rule, lam=-1)
    assert abs(result.det - exact) <= min(result.error, 1e-12 * exact)


def test_zero_over_zero_in_the_source_is_filled_with_its_limit():
    rule = Nodes([-1, 0, 1], [1, 1, 1])
    sol = solve_fredholm(lambda x, y: x * y, lambda x: np.sin(x) / x, rule).sol
    assert_allclose(sol(rule.x), [np.sin(1), 1, np.sin(1)], rtol=1e-14)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y: np.log(abs(x - y)),
        lambda x, y: 1 + abs(x - y) ** -0.5,
        lambda x, y: 1 / (x - y),
        lambda x, y: (x - y) / abs(x - y),
    ],
    ids=["log", "power", "cauchy", "jump"],
)
def test_a_diagonal_without_a_limit_is_refused(kernel):
    with pytest.raises(ValueError, match="NaN or inf on the diagonal"):
        solve_fredholm(kernel, 1.0, Nodes.gauss(5, (0, 1)))


def test_a_limit_that_depends_on_direction_is_refused():
    def kernel(x, y):
        return (x - y)[..., 0] ** 2 / np.sum((x - y) ** 2, axis=-1)

    with pytest.raises(ValueError, match="NaN or inf on the diagonal"):
        separable_eig(kernel, Nodes.gauss(3, Box([0, 0], [1, 1])))


def test_values_that_are_not_finite_elsewhere_are_refused():
    rule = Nodes([0.0, 1.0, 2.0], [1, 1, 1])
    with pytest.raises(ValueError, match=r"kernel is NaN or inf at the nodes x = 2\.0, y = 0\.0"):
        separable_eig(lambda x, y: np.sqrt(1.5 + y - x), rule)
    with pytest.raises(ValueError, match=r"NaN or inf at the node 0\.0"):
        solve_fredholm(love, np.log, rule)
    with pytest.raises(ValueError, match="weight is NaN or inf"):
        separable_eig(love, rule, np.log)


@pytest.mark.parametrize("n", [1, 300])
def test_an_operator_that_is_zero_changes_nothing(n):
    x = np.linspace(0, 1, n)
    for kernel, weights in [(love, np.zeros(n)), (lambda x, y: 0 * x * y, np.ones(n))]:
        rule = Nodes(x, weights)
        assert_allclose(solve_fredholm(kernel, np.cos, rule).sol(x), np.cos(x), rtol=1e-15)
        assert fredholm_det(kernel, rule).det == 1
        assert separable_eig(kernel, rule).eigenvalues.size == 0
