"""Limits at 0/0, against their closed forms."""

import numpy as np
import pytest

from scipy_sepkernel._sampling.extrapolation import extrapolate, shrinking_steps
from scipy_sepkernel._sampling.limits import finite_values, limits

STEPS = shrinking_steps(0.25, 32)


def limit_of(function):
    return extrapolate(function(STEPS)[:, None], STEPS, 1.0, 1e-9)


@pytest.mark.parametrize(
    "function",
    [
        lambda h: np.sin(h) / h,
        lambda h: 2 * (1 - np.cos(h)) / h**2,
        lambda h: 1 + np.sqrt(h),
        lambda h: 1 + h * np.log(h),
        lambda h: np.exp(-((1e3 * h) ** 2)),
    ],
    ids=["smooth", "cancellation", "power", "logarithm", "plateau"],
)
def test_the_limit_is_within_its_error(function):
    limit = limit_of(function)
    assert abs(limit.value - 1) <= limit.error + 1e-14 < 1e-9


@pytest.mark.parametrize("function", [np.log, lambda h: h**-0.5, lambda h: np.sin(1 / h)])
def test_values_that_diverge_or_oscillate_have_no_limit(function):
    assert np.isnan(limit_of(function).value)


def test_a_limit_that_depends_on_the_direction_is_none():
    def kernel(x, y):
        return (x - y)[..., 0] ** 2 / ((x - y) ** 2).sum(axis=-1)

    nodes = np.eye(2)
    assert np.isnan(limits(kernel, nodes, nodes)[0]).all()


def test_a_removable_hole_at_a_node_is_filled_and_a_jump_is_not():
    nodes = np.arange(-1.0, 2)
    with np.errstate(all="ignore"):
        assert finite_values(lambda x: np.expm1(x) / x, nodes, "g")[1] == pytest.approx(1, 1e-12)
        with pytest.raises(ValueError, match=r"g is NaN or inf at the node 0\.0"):
            finite_values(lambda x: abs(x) / x, nodes, "g")
