"""Likely mistakes with systems, `Volterra` and `Convolution`: each message names the cure."""

import functools

import numpy as np
import pytest

import scipy_sepkernel as sk
from scipy_sepkernel import BlockKernel, Convolution, Intervals, Volterra

from ..causes import assert_failed

UNIT = (0, 1)


def of_lag(t):
    return np.exp(-t)


def of_two(x, y):
    return np.exp(y - x)


def typed(x, y):
    return np.where(y < x, 1.0, 0.0)


@pytest.mark.parametrize(
    ("kernel", "cure"),
    [
        ([[of_two, 0], [0, of_two]], r"use BlockKernel\(rows\)"),
        (Volterra(of_lag), r"write Volterra\(Convolution\(k\)\)"),
        (Volterra(np.sin), r"write Volterra\(Convolution\(k\)\)"),
        (BlockKernel([[Volterra(of_lag)]]), r"kernel\[0\]\[0\].*Volterra\(Convolution"),
        (Convolution(of_two), "leave Convolution out"),
        (Volterra(Convolution(np.hypot)), "leave Convolution out"),
    ],
)
def test_a_kernel_in_the_wrong_form(kernel, cure):
    with pytest.raises(TypeError, match=cure):
        sk.IntegralOperator(kernel, UNIT)


def test_args_and_decorators_count_towards_the_arguments():
    @functools.wraps(of_lag)
    def decorated(x, y):
        return of_lag(x - y)

    for kernel, args in ((Convolution(lambda t, a: of_lag(a * t)), (1,)), (decorated, ())):
        u = sk.solve_fredholm(Volterra(kernel), 1, UNIT, args=args).sol
        assert u(0.5) == pytest.approx(1.5, rel=1e-10)  # u = 1 + x


@pytest.mark.parametrize("matrix", [np.eye(2), [[of_two, 0], [0, of_two]]])
def test_volterra_of_a_matrix(matrix):
    with pytest.raises(TypeError, match=r"Volterra\(BlockKernel\(rows\)\)"):
        Volterra(matrix)


def test_a_weight_for_each_component():
    with pytest.raises(TypeError, match=r"share one weight.*column j"):
        sk.solve_fredholm(BlockKernel([[0, 1], [1, 0]]), [1, 1], UNIT, [np.exp, np.cos])


def test_a_renewal_equation_on_a_half_line():
    kernel = Volterra(Convolution(of_lag))
    with pytest.warns(sk.AccuracyWarning):
        result = sk.solve_fredholm(kernel, of_lag, (0, np.inf))
    assert_failed(result, -3, "renewal equation.*Solve on a finite interval")
    assert sk.solve_fredholm(kernel, of_lag, (0, 30)).sol(30) == pytest.approx(1, rel=1e-10)


def test_a_determinant_quotes_no_power_that_the_kernel_lacks():
    singular = Convolution(lambda t: abs(t) ** -0.6)
    with pytest.raises(ValueError, match=r"K\(x, y\) K\(y, x\) has no integral") as caught:
        sk.fredholm_det(BlockKernel([[0, singular], [singular, 0]]), UNIT)
    assert "-1.2" not in str(caught.value)


@pytest.mark.parametrize("kernel", [Volterra(1), typed])
def test_the_determinant_of_a_volterra_kernel_with_a_jump(kernel):
    with pytest.warns(sk.AccuracyWarning):
        result = sk.fredholm_det(kernel, UNIT)
    assert_failed(result, -1, r"jumps on the diagonal.*invertible.*value chosen for K\(x, x\)")


def test_a_volterra_operator_on_two_pieces_has_no_eigenvalues():
    result = sk.separable_eig(Volterra(1), Intervals((0, 1), (2, 3)))
    assert result.success
    assert len(result.eigenvalues) == 0


def test_a_convolution_that_is_too_long_is_not_told_to_become_one():
    with pytest.raises(ValueError, match=r"too long.*shorten the domain") as caught:
        sk.solve_fredholm(Volterra(Convolution(np.sin)), 1, (0, 1e6), lam=-3)
    assert "declare" not in str(caught.value)
