"""Cauchy kernels and their side conditions, and the first kind on unions and for systems."""

import numpy as np
import pytest
from numpy import log, pi, sqrt
from numpy.testing import assert_allclose
from scipy import special

from scipy_sepkernel import (
    AccuracyWarning,
    BlockKernel,
    Intervals,
    PrincipalValue,
    solve_first_kind,
)

CAUCHY = PrincipalValue(lambda x, y: 1 / (pi * (y - x)))
HILBERT = PrincipalValue(lambda x, y: 1 / (2 * pi * np.tan((y - x) / 2)))
PLATE, TWO = (-1, 1), Intervals((-2, -1), (1, 2))
X = np.array([-0.9999, -0.6, 0.1, 0.7, 0.9999])
ROOT, LOAD = sqrt((1 - X) * (1 + X)), sqrt((1 - X) / (1 + X))


def logarithm(x, y):
    return log(abs(x - y))


def check(result, x, expected):
    assert np.all(result.success)
    assert_allclose(result.sol(x), expected, rtol=1e-8, atol=1e-9)


def test_airfoil_and_its_lift():
    result = solve_first_kind(CAUCHY, -1, PLATE, bounded="right")
    check(result, X, LOAD)
    assert_allclose([result.sol.integral(), result.sol(1)], [pi, 0], atol=1e-10)


def test_complex_residue_and_a_weight():
    kernel = PrincipalValue(lambda x, y: np.exp(1j * x) * (2 + y) / (pi * (y - x)))
    result = solve_first_kind(kernel, lambda x: np.exp(1j * x), PLATE, np.exp, bounded="left")
    check(result, X, np.exp(-X) / LOAD / (2 + X))


def test_integrals_of_a_batch_with_a_jump_in_the_kernel():
    kernel = PrincipalValue(lambda x, y: 1 / (pi * (y - x)) - 1.0 * (y < x))
    g = [lambda x: 1 + sqrt((1 - x) * (1 + x)), lambda x: -np.arccos(-x)]
    result = solve_first_kind(kernel, g, PLATE, integral=[0, pi])
    check(result, X, np.c_[X / ROOT, 1 / ROOT])


def test_only_some_data_allow_two_bounded_ends():
    g = [lambda x: -x, lambda x: 1e-5 - x]
    with pytest.warns(AccuracyWarning, match="No solution is bounded at both ends"):
        result = solve_first_kind(CAUCHY, g, PLATE, bounded="both")
    assert result.status.tolist() == [0, -1]
    assert_allclose(result.sol[0]([-1, *X, 1]), [0, *ROOT, 0], atol=1e-10)


def test_a_fixed_singularity_leaves_no_power_at_its_end():
    """The kernel is that of the even functions on (-1, 1), folded at 0."""
    kernel = PrincipalValue(lambda x, y: 2 * x / (pi * (y - x) * (y + x)))
    check(solve_first_kind(kernel, lambda x: -x, (0, 1), bounded="both"), abs(X), ROOT)


def test_flap():
    hinge, angle = np.arccos(0.4), np.arccos(X)
    result = solve_first_kind(CAUCHY, lambda x: -1.0 * (x > 0.4), PLATE, bounded="right", rtol=1e-5)
    peak = log(abs(np.sin((angle + hinge) / 2) / np.sin((angle - hinge) / 2)))
    assert result.success
    assert_allclose(result.sol(X), (hinge * LOAD + peak) / pi, rtol=1e-5)


def test_closed_curve():
    check(solve_first_kind(HILBERT, np.cos, (-pi, pi), integral=2 * pi), X, 1 + np.sin(X))
    with pytest.warns(AccuracyWarning, match="closed curve"):
        assert solve_first_kind(HILBERT, 1, (-pi, pi), integral=0, max_size=300).status == -1


def test_a_charge_on_each_of_two_strips():
    x = np.array([-1.9, -1.2, 1.001, 1.5])
    top = np.sign(x) * (1.5 / special.ellipk(0.75) + x / (2 * pi))
    result = solve_first_kind(CAUCHY, 0, TWO, integral=[-0.5, 1])
    check(result, x, top / sqrt((x * x - 1) * (4 - x * x)))


@pytest.mark.parametrize("a", [0.0, 1e-3])
def test_strips_that_touch_or_nearly_do(a):
    """Their capacity is √(1 - a²) / 2."""
    result = solve_first_kind(logarithm, log((1 - a * a) / 4) / 2, Intervals((-1, -a), (a, 1)))
    check(result, X, abs(X) / (pi * ROOT * sqrt(X * X - a * a)))


def test_system_of_logarithms():
    kernel = BlockKernel([[1, logarithm], [logarithm, lambda x, y: logarithm(x, y) / 2]])
    result = solve_first_kind(kernel, [lambda x: 1 - x, lambda x: -log(2) - x / 2], PLATE)
    check(result, X, np.c_[1 / ROOT, X / ROOT] / pi)


def test_system_of_poles():
    kernel = BlockKernel([[CAUCHY, 0], [1, CAUCHY]])
    result = solve_first_kind(kernel, [0, pi + 1], PLATE, integral=[pi, 0])
    check(result, X, np.c_[1 / ROOT, X / ROOT])


@pytest.mark.parametrize(
    ("kernel", "domain", "options", "message"),
    [
        (CAUCHY, PLATE, {}, 'pass bounded="left"'),
        (CAUCHY, PLATE, {"bounded": "left", "integral": 0}, "only one"),
        (CAUCHY, PLATE, {"bounded": True}, "bounded must be"),
        (CAUCHY, TWO, {"integral": 1}, "a list of 2 numbers"),
        (CAUCHY, Intervals((0, 1), (1, 2)), {"bounded": "left"}, "pieces that touch"),
        (HILBERT, (-pi, pi), {"bounded": "both"}, "closed curve"),
        (HILBERT, (-pi, pi), {}, "integral=value"),
        (PrincipalValue(lambda x, y: 1 / (y - x), side=1), PLATE, {"integral": 0}, "ill posed"),
        (logarithm, PLATE, {"integral": 0}, "Leave integral out"),
    ],
)
def test_refusals(kernel, domain, options, message):
    with pytest.raises(ValueError, match=message):
        solve_first_kind(kernel, np.cos, domain, **options)


def test_unlike_blocks_are_refused():
    with pytest.raises(ValueError, match="unlike ways"):
        solve_first_kind(BlockKernel([[logarithm, 0], [0, np.minimum]]), [1, 1], (0, 1))
