"""The steps from one form of the matrix to a more accurate one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import IntegralOperator, Nodes
from scipy_sepkernel._geometry.operator import Excess
from scipy_sepkernel._inputs.budget import SizeLimitReached

N = 2100  # just too many nodes for the matrix to be formed at once
X, ONES = np.linspace(0, 1, N), np.ones(N)


def smooth(x, y):
    return np.exp(-9 * (x - y) ** 2) * (1 + x)


def nearly_smooth(x, y):
    return smooth(x, y) + 1e-8 * abs(x - y)


def first_operator(kernel, max_size):
    problem = IntegralOperator(kernel, Nodes(X, ONES / N))._problem(1e-3, 0.0, max_size)
    return problem, problem.first_operator()


def plan(problem, operator):
    return operator.refinement(Excess(2 * ONES, 2 * ONES, ONES), problem.tolerance, problem.budget)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("kernel", "max_size"),
    [(smooth, N), (smooth, 100), (np.minimum, 100)],
    ids=["to dense", "to a higher rank", "matrix-free"],
)
def test_one_refinement_gives_full_precision_and_waits_for_build(kernel, max_size, transposed):
    problem, operator = first_operator(kernel, max_size)
    table = kernel(X[:, None], X)
    if transposed:
        operator, table = operator.transposed(problem.budget), table.T
    before = problem.nfev
    refinement = plan(problem, operator)
    assert problem.nfev == before
    better, f = refinement.build(), np.cos(X)[:, None]
    assert_allclose(better.matrix @ f, table @ f / N, rtol=0, atol=1e-13)
    assert plan(problem, better) is None


def test_the_step_to_the_dense_matrix_asks_for_no_algebra():
    assert plan(*first_operator(smooth, N)).order == 0


def test_factors_that_cannot_be_improved_say_what_max_size_would_do():
    refinement = plan(*first_operator(nearly_smooth, 100))
    with pytest.raises(SizeLimitReached, match=f"no low-rank form.*max_size={N}"):
        refinement.build()
