"""`BlockKernel`, and the arguments that go with it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import (
    BlockKernel,
    Convolution,
    IntegralOperator,
    Volterra,
    separable_eig,
    solve_fredholm,
)

X = np.linspace(0, 1, 5)
A = np.array([[1.0, 2.0], [-3.0, 0.5]])
SWAP = BlockKernel([[0, 0.5], [0.5, 0]])


def test_a_block_kernel_gives_its_matrix_with_the_axes_last():
    kernel = BlockKernel([[0, lambda x, y, c: c * x * y, 2], [Volterra(1), 1j, 0]])
    assert_allclose(kernel(3.0, 2.0, 10), [[0, 60, 2], [1, 1j, 0]])
    assert_allclose(kernel(X, 0.4, 1)[:, 1, 0], X > 0.4)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda x, y: A * x * y,
        lambda x, y: np.multiply.outer(A, x * y),
        lambda x, y: np.multiply.outer(x * y, A),
        lambda x, y: [[x * y, 2 * x * y], [-3 * x * y, x * y / 2]],
    ],
    ids=["padded", "first", "last", "lists"],
)
def test_a_matrix_is_called_on_arrays_in_any_layout(matrix):
    calls = []
    kernel = BlockKernel.from_callable(lambda x, y: calls.append(1) or matrix(x, y))
    result = solve_fredholm(kernel, lambda x: [x, 2 * x], (0, 1))
    exact = np.outer(X, np.linalg.solve(np.eye(2) - A / 3, [1, 2]))
    assert_allclose(result.sol(X), exact, atol=1e-10)
    assert len(calls) < result.nfev / 100


def test_one_call_at_single_points_serves_all_blocks():
    calls = []

    def matrix(x, y):
        calls.append(1)
        return A * math.exp(x + y)

    result = solve_fredholm(BlockKernel.from_callable(matrix), [np.exp, 0], (0, 1))
    exact = np.linalg.solve(np.eye(2) - A * math.expm1(2) / 2, [1, 0])
    assert_allclose(result.sol(0), exact, 1e-10)
    assert len(calls) < result.nfev / 3


def test_a_matrix_may_fail_at_single_points():
    kernel = BlockKernel.from_callable(lambda x, y: [[x * math.sin(y) / float(y), 0], [0, 1]])
    expected = [0.5 * (1 - math.cos(1)), 0.5]
    assert_allclose(IntegralOperator(kernel, (0, 1)).apply([lambda y: y] * 2)(0.5), expected)


def test_an_operator_notices_that_a_matrix_has_changed():
    matrix = A.copy()
    T = IntegralOperator(BlockKernel.from_callable(lambda x, y: matrix * x * y), (0, 1))
    assert_allclose(T.apply([1, 0])(1), [0.5, -1.5])
    matrix[1, 0] = 8
    assert_allclose(T.apply([1, 0])(1), [0.5, 4])


@pytest.mark.parametrize(
    "kernel",
    [
        Volterra(BlockKernel([[0, 1], [-1, 0]])),
        BlockKernel.from_callable(Volterra(Convolution(lambda t: [[0 * np.log(t), 1], [-1, 0]]))),
    ],
)
def test_what_is_declared_of_a_system_holds_for_its_blocks(kernel):
    assert_allclose(solve_fredholm(kernel, [1, 0], (0, 2)).sol(2), [np.cos(2), -np.sin(2)], 1e-10)


def test_args_go_to_the_blocks_that_are_callables():
    kernel = BlockKernel([[lambda x, y, c: c * x * y, 1], [0, 0.5]])
    assert_allclose(separable_eig(kernel, (0, 1), args=(6,)).eigenvalues, [2, 0.5], 1e-12)


@pytest.mark.parametrize(
    ("source", "shape"),
    [
        ([3, 0], ()),
        (np.array([3, 0]), ()),
        (lambda x: np.array([3, 0]), ()),
        ([[3, 0]], (1,)),
        ([lambda x: [3, 0], lambda x: [3, 0 * x]], (2,)),
    ],
)
def test_the_innermost_list_holds_the_components(source, shape):
    sol = solve_fredholm(SWAP, source, [0, 1]).sol
    assert sol.shape == (*shape, 2)
    assert_allclose(sol(0.3), np.broadcast_to([4, 2], sol.shape))


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: BlockKernel([[1, 2], [3]]), ValueError, "rows is ragged"),
        (lambda: BlockKernel([]), ValueError, "rows is empty"),
        (lambda: BlockKernel([np.minimum]), TypeError, r"rows\[0\] must be a list"),
        (lambda: BlockKernel([[None]]), TypeError, "write 0"),
        (lambda: BlockKernel([[SWAP]]), TypeError, "is a BlockKernel"),
        (lambda: BlockKernel(np.minimum), TypeError, "from_callable"),
        (lambda: BlockKernel.from_callable([[1]]), TypeError, r"BlockKernel\(rows\)"),
        (lambda: separable_eig(BlockKernel([[1, 2]]), (0, 1)), ValueError, "1 by 2 blocks"),
        (lambda: separable_eig(BlockKernel(np.eye(129)), (0, 1)), ValueError, "at most 128"),
        (lambda: separable_eig(lambda x, y: A * x, (0, 1)), ValueError, "from_callable"),
        (
            lambda: separable_eig(BlockKernel.from_callable(np.minimum), (0, 1)),
            ValueError,
            "needs a matrix",
        ),
        (lambda: separable_eig(SWAP, [(0, 1)] * 3), ValueError, "list of 3 domains"),
        (lambda: separable_eig(SWAP, [(0, 1), (1, 0)]), ValueError, r"domain\[1\].*reversed"),
        (lambda: separable_eig(SWAP, (0, 1), args=(1,)), TypeError, "args go to a callable"),
        (lambda: solve_fredholm(SWAP, [1, 2, 3], (0, 1)), ValueError, "source has 3 components"),
        (lambda: solve_fredholm(SWAP, np.sin, (0, 1)), ValueError, "source has 1 component,"),
        (lambda: solve_fredholm(SWAP, lambda x: [x] * 3, (0, 1)), ValueError, "has 3 components"),
        (lambda: solve_fredholm(SWAP, [[1, 2], [1]], (0, 1)), ValueError, r"source\[1\] has 1"),
    ],
)
def test_bad_input_names_the_argument_and_the_cure(call, error, match):
    with pytest.raises(error, match=match):
        call()
