"""Kinds of problem that would end in a wrong success, or in a long wait, if they were pursued."""

import numpy as np
import pytest

import scipy_sepkernel as sk

HALF_LINE = (0, np.inf)


def overflowing(x, y):
    """Decays like 1 / y**2, but is inf / inf from y = 710 on."""
    return np.exp(-x) * np.exp(y) / (1 + np.exp(y)) / (1 + y**2)


@pytest.mark.parametrize("kernel", [overflowing, lambda x, y: overflowing(y, x)], ids=["y", "x"])
def test_a_kernel_that_overflows_before_it_has_died_out_is_refused(kernel):
    with pytest.raises(ValueError, match=r"NaN or inf on a whole region near .*7\d\d\."):
        sk.solve_fredholm(kernel, 1, HALF_LINE)


def test_a_continuous_spectrum_gives_no_eigenvalues():
    with pytest.warns(sk.AccuracyWarning, match="spread out for ever"):
        result = sk.separable_eig(lambda x, y: np.exp(-abs(x - y)), HALF_LINE, k=2)
    assert not result.success


def test_little_is_spent_on_a_problem_that_max_size_cannot_hold():
    points = np.linspace(0, 1, 1500)[1:-1]
    with pytest.warns(sk.AccuracyWarning, match="too small to see the whole problem"):
        result = sk.solve_fredholm(sk.IntegralOperator(np.minimum, (0, 1), points=points), 1)
    assert not result.success
    assert result.size <= 512
