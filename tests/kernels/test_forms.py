"""The contract `Kernel`, for one kernel in each of its forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._inputs.callables import Vectorized
from scipy_sepkernel._inputs.domains import PROBE_X, PROBE_Y
from scipy_sepkernel._kernels.kernel import CallableKernel, FactoredKernel, TabulatedKernel

NODES = np.array([0.1, 0.4, 0.5, 0.9])
INDEX = np.array([3, 0, 2])
X, Y = NODES[INDEX, None], NODES[INDEX]


def formula(x, y):
    return 1 + 2j * y**2 + 3 * x * y


def two_powers(x):
    return x[..., None] ** np.arange(2)


def three_powers(y):
    return y[..., None] ** np.arange(3)


def times_its_transpose(kernel, x, y):
    return kernel(x, y) * (kernel(y, x) + 1)


def as_callable(function=formula):
    return CallableKernel.of(Vectorized(function, "kernel", (PROBE_X, PROBE_Y)))


def as_factors():
    return FactoredKernel(two_powers, three_powers, np.array([[1, 0, 2j], [0, 3, 0]]))


def as_samples():
    return TabulatedKernel(formula(NODES[:, None], NODES))


@pytest.fixture(params=[as_callable, as_factors, as_samples])
def kernel(request):
    return request.param()


def test_a_table_holds_the_chosen_nodes_in_their_order(kernel):
    assert_allclose(kernel.table(NODES, INDEX), formula(X, Y), rtol=1e-14)


def test_the_transpose_swaps_the_points_and_conjugates_nothing(kernel):
    assert_allclose(kernel.transposed().table(NODES, INDEX), formula(Y, X), rtol=1e-14)
    assert_allclose(kernel.transposed().transposed().table(NODES, INDEX), formula(X, Y), rtol=1e-14)


def test_a_combined_kernel_is_its_formula(kernel):
    combined, expected = kernel.combined(times_its_transpose, 2), times_its_transpose(formula, X, Y)
    assert_allclose(combined.table(NODES, INDEX), expected, rtol=1e-14)
    assert_allclose(combined.transposed().table(NODES, INDEX), expected.T, rtol=1e-14)


def test_derived_kernels_can_be_pickled(kernel):
    derived = pickle.loads(pickle.dumps(kernel.transposed().combined(times_its_transpose, 2)))
    assert_allclose(derived.table(NODES, INDEX), times_its_transpose(formula, Y, X), rtol=1e-14)


def test_derived_kernels_share_the_tally_and_new_ones_do_not(kernel):
    assert kernel.transposed().tally is kernel.tally
    assert kernel.combined(times_its_transpose, 2).tally is kernel.tally
    assert as_callable().tally is not kernel.tally


def test_a_callable_counts_each_value_of_the_users_kernel():
    kernel = as_callable()
    kernel(X, Y)
    assert kernel.tally.nfev == 9
    kernel.transposed().table(NODES, INDEX)
    assert kernel.tally.nfev == 18
    kernel.combined(times_its_transpose, 2).combined(times_its_transpose, 2)(X, Y)
    assert kernel.tally.nfev == 18 + 4 * 9


@pytest.mark.parametrize("form", [as_factors, as_samples])
def test_tables_of_factors_and_of_samples_are_not_counted(form):
    kernel = form()
    kernel.table(NODES, INDEX)
    assert kernel.tally.nfev == 0


def test_the_diagonal_of_a_table_holds_limits_or_nan():
    sinc = as_callable(lambda x, y: np.sin(x - y) / (x - y))
    assert_allclose(sinc.table(NODES, INDEX), np.sinc((X - Y) / np.pi), rtol=1e-11)
    pole = as_callable(lambda x, y: 1 / (x - y))
    assert np.isnan(pole.table(NODES, INDEX).diagonal()).all()


def test_a_transpose_refuses_in_the_users_order_of_the_points():
    with pytest.raises(ValueError, match=r"NaN or inf on a whole region near \(0.75, 0.25\)"):
        as_callable().transposed().refuse(0.25, 0.75)
