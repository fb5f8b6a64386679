"""Sets of nodes too large for their matrix. Tensor grids have known spectra at any size."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import (
    AccuracyWarning,
    Box,
    IntegralOperator,
    Nodes,
    approximate_kernel,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)
from tests.causes import assert_failed
from tests.references import assert_equal_to_rounding

SQUARE = Box([0, 0], [1, 1])
# The smallest grid whose matrix is not always formed; `max_size` then forbids it.
SIDE, MAX_SIZE = 46, 500


def gaussian(x, y):
    return np.exp(-((x - y) ** 2))


def skewed(x, y):
    return np.exp(x * y - y) + 0.3j * x


def indefinite(x, y):
    return np.cos(4 * (x + y)) + x * y


def rotating(x, y):
    return np.exp(3j * (x - y) - (x - y) ** 2)


def exponential(x, y):
    return np.exp(-abs(x - y))


def lopsided(x, y):
    return np.minimum(x, y) + 0.5 * x


class Grid:
    """The product of a kernel with itself on a tensor rule, and its one-dimensional matrix."""

    def __init__(self, factor, side):
        line = Nodes.gauss(side, (0, 1))
        self.factor, self.rule = factor, Nodes.gauss(side, SQUARE)
        self.matrix = factor(line.x[:, None], line.x) * line.weights
        one = np.linalg.eigvals(self.matrix)
        values = np.outer(one, one).ravel()
        self.eigenvalues = values[np.argsort(-abs(values))]
        roots = np.sqrt(line.weights)
        one = np.linalg.svd(roots[:, None] * self.matrix / roots)[1]
        self.singular_values = np.sort(np.outer(one, one).ravel())[::-1]

    def kernel(self, x, y):
        return self.factor(x[..., 0], y[..., 0]) * self.factor(x[..., 1], y[..., 1])

    def apply(self, f):
        return (self.matrix @ f.reshape(self.matrix.shape) @ self.matrix.T).ravel()


def assert_solves(grid, operator, lam):
    u = np.cos(grid.rule.x @ [1, 2])
    result = solve_fredholm(operator, u - lam * grid.apply(u), lam=lam, max_size=MAX_SIZE)
    assert abs(result.sol(grid.rule.x) - u).max() <= result.error <= 1e-10 * abs(u).max()


def assert_finds_eigenvalues(grid, operator, k):
    result = separable_eig(operator, k=k, max_size=MAX_SIZE)
    assert abs(abs(result.eigenvalues) - abs(grid.eigenvalues[:k])).max() <= result.error + 1e-15
    mu, phi = result
    x = np.array([[0.3, 0.41], [0.99, 0.02]])
    image = (grid.kernel(x[:, None], grid.rule.x) * grid.rule.weights) @ phi(grid.rule.x)
    assert_allclose(phi(x) * mu, image, atol=1e-9)


@pytest.mark.parametrize("factor", [gaussian, skewed, indefinite, rotating])
def test_a_smooth_kernel_is_solved_in_low_rank(factor):
    grid = Grid(factor, SIDE)
    operator = IntegralOperator(grid.kernel, grid.rule)
    assert_solves(grid, operator, -0.5 + 1j)
    assert_finds_eigenvalues(grid, operator, 4)
    result = fredholm_det(operator, lam=-1, max_size=MAX_SIZE)
    assert abs(result.det - np.prod(1 + grid.eigenvalues)) <= result.error


def test_a_smooth_kernel_takes_work_and_memory_linear_in_the_nodes():
    grid = Grid(gaussian, 200)
    tracemalloc.start()
    try:
        result = separable_eig(grid.kernel, grid.rule, k=6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(result.eigenvalues, grid.eigenvalues[:6], rtol=0, atol=1e-13)
    assert result.nfev < 400 * 200**2
    assert peak < 400 * 8 * 200**2


@pytest.mark.parametrize("factor", [exponential, lopsided])
def test_a_rough_kernel_is_solved_without_its_matrix(factor):
    grid, largest = Grid(factor, 33), [0]  # two blocks a side

    def kernel(x, y):
        values = grid.kernel(x, y)
        largest[0] = max(largest[0], np.size(values))
        return values

    operator = IntegralOperator(kernel, grid.rule)
    assert_solves(grid, operator, -20.0)
    assert_finds_eigenvalues(grid, operator, 3)
    assert largest[0] < 33**4 / 20
    result = approximate_kernel(operator, rank=3, rtol=1e-6, max_size=MAX_SIZE)
    assert_allclose(result.singular_values, grid.singular_values[:3], rtol=1e-6)


def test_a_complex_hermitian_kernel_is_solved_without_its_matrix():
    x = np.linspace(0, 1, 1100)
    matrix = np.minimum(x[:, None], x) * (1 + 1j * (x[:, None] - x)) / len(x)
    operator = IntegralOperator(
        lambda x, y: np.minimum(x, y) * (1 + 1j * (x - y)), Nodes(x, np.full(len(x), 1 / len(x)))
    )
    lam = np.array([-1.0, 2j])
    sol = solve_fredholm(operator, np.cos, lam=lam, max_size=MAX_SIZE).sol(x)
    assert_allclose(sol - lam * (matrix @ sol), np.cos(x)[:, None] * [1, 1], atol=1e-10)


def test_eigenfunctions_are_right_at_nodes_without_weight():
    x = np.linspace(0, 1, 600)
    weights = (x < 0.7) / 600
    mu, phi = separable_eig(exponential, Nodes(x, weights), k=3, max_size=100)
    assert_allclose((exponential(x[:, None], x) * weights) @ phi(x), phi(x) * mu, atol=1e-10)


def test_an_iteration_that_stalls_is_reported():
    rule = Nodes(LINE[:400], np.ones(400))
    with pytest.warns(AccuracyWarning, match="GMRES stalled"):
        result = solve_fredholm(lambda x, y: np.cos(1e5 * x * y), 1, rule, max_size=100)
    assert_failed(result, -2, "GMRES stalled")


def test_the_determinant_of_a_rough_kernel_says_that_it_needs_the_matrix():
    grid = Grid(exponential, 23)
    with pytest.raises(ValueError, match=r"needs the whole matrix.*max_size"):
        fredholm_det(grid.kernel, grid.rule, max_size=MAX_SIZE)


LINE = np.random.default_rng(3).random(2100)


@pytest.mark.parametrize(
    "extra",
    [
        lambda x, y: 1e-5 * (x == y),
        lambda x, y: 1.0 * (x == y) * (x == LINE[7]),
        lambda x, y: np.exp(-(((x - y) / 1e-4) ** 2)) * (x - y) * 1e3,
        lambda x, y: 1.0 * (abs(x - y - 0.5) < 1e-5),
        lambda x, y: np.exp(-((x - 0.2) ** 2 + (y - 0.7) ** 2) / 1e-6),
    ],
    ids=["nugget", "one nugget", "odd and narrow", "ridge", "bump"],
)
def test_a_small_component_of_a_smooth_kernel_is_not_missed(extra):
    def kernel(x, y):
        return gaussian(x, y) + extra(x, y)

    n = len(LINE)
    source = 1 + kernel(LINE[:, None], LINE).mean(axis=1)
    result = solve_fredholm(kernel, source, Nodes(LINE, np.full(n, 1 / n)), lam=-1, max_size=100)
    assert abs(result.sol(LINE) - 1).max() <= result.error <= 1e-10


def test_zero_over_zero_is_filled_on_many_nodes():
    # Slepian's first concentration ratio for c = 1, from his table.
    rule = Nodes(np.linspace(-1, 1, 6001)[1::2], np.full(3000, 2 / 3000))
    result = separable_eig(lambda x, y: np.sin(x - y) / (np.pi * (x - y)), rule, k=1)
    assert_allclose(result.eigenvalues, 0.57258178, atol=1e-7)


def test_a_kept_operator_answers_as_a_fresh_one():
    grid = Grid(gaussian, SIDE)
    operator = IntegralOperator(grid.kernel, grid.rule)
    separable_eig(operator, k=3, rtol=1e-3)
    fresh = separable_eig(grid.kernel, grid.rule, k=3)
    assert_equal_to_rounding(separable_eig(operator, k=3).eigenvalues, fresh.eigenvalues)


def test_a_rough_kernel_on_too_many_nodes_is_refused_at_once():
    n, count = 200_000, [0]

    def kernel(x, y):
        count[0] += np.size(x - y)
        return np.minimum(x, y)

    with pytest.raises(ValueError, match=r"would take too long.*more workers"):
        separable_eig(kernel, Nodes(np.linspace(0, 1, n), np.ones(n)), k=2)
    assert count[0] < 20 * n
