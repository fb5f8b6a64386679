"""Integrals of results over parts of their domain, and against many factors at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import scipy_sepkernel as sk

from .test_arithmetic import held


@pytest.fixture(scope="module")
def one():
    return held(1, (0, 1))


@pytest.fixture(scope="module")
def decay():
    return held(lambda x: np.exp(-x), (0, np.inf))


def test_narrow_bins_beside_a_singular_weight():
    f = held(1, (0, 1), lambda y: (1 - y) ** -0.5)
    for a, b in (0, 1e-12), (1 - 1e-10, 1), (1, 0.2), (0.3, np.nextafter(0.3, 1)), (0.4, 0.4):
        assert_allclose(f.integral(over=(a, b)), 2 * (b - a) / ((1 - a) ** 0.5 + (1 - b) ** 0.5))


@pytest.mark.parametrize("over", [(2, np.inf), (np.inf, 1), (50, 60), (0, 1e300)])
def test_parts_of_a_half_line(decay, over):
    assert_allclose(decay.integral(over=over), np.exp(-over[0]) - np.exp(-over[1]), 1e-9)


def test_a_far_tail_of_a_law_keeps_its_digits():
    p = sk.orthonormal_polynomials(0, weight=stats.norm())
    assert_allclose(p.integral(over=(-np.inf, -12)), [special.ndtr(-12)], 1e-9)


def test_h_is_not_called_outside_the_part(decay):
    def h(x):
        assert np.all((x >= 2) & (x <= 1e9))
        return x - 2

    assert_allclose(decay.integral(h, over=(2, 1e9)), np.exp(-2), 1e-9)


def test_points_show_a_narrow_feature(one):
    found = one.integral(lambda x: abs(x - 0.3) < 1e-6, points=[0.3 - 1e-6, 0.3 + 1e-6])
    assert_allclose(found, 2e-6, 1e-9)


def test_the_axes_of_h_come_last_however_it_is_written(decay):
    rates, pair = np.arange(6.0).reshape(2, 3), decay * [1, 2]
    expected = np.multiply.outer([1, 2], 1 / (1 + rates))
    assert_allclose(pair.integral(lambda x: np.exp(-x[:, None, None] * rates)), expected, 1e-9)
    # There are as many rates as points on which h is first tried.
    found = decay.integral(lambda x: np.exp(-x * rates.ravel()))
    assert_allclose(found, expected[0].ravel(), 1e-9)
    assert_allclose(pair.integral(pair), [[0.5, 1], [1, 2]], 1e-9)


def test_each_factor_has_its_own_singularity(one):
    powers = np.array([-0.7, 0.5])
    assert_allclose(one.integral(lambda x: (1 - x[:, None]) ** powers), 1 / (1 + powers), 1e-9)


def test_one_divergent_factor_spoils_no_other(decay):
    with pytest.warns(sk.AccuracyWarning, match="does not converge") as caught:
        found = (0 * decay + 1).integral(lambda x: np.exp(x[:, None] * [-2, 0]))
    assert len(caught) == 1
    assert_allclose(found, [0.5, np.nan], 1e-9)


def test_parts_points_and_factors_on_a_box():
    f = held(1, sk.Box([0, 0], [1, 2]), lambda y: y[..., 0] ** -0.5 * (y[..., 0] + y[..., 1]))
    a, b = 1e-6, 0.81
    mass = (b**1.5 - a**1.5) * 2 / 3 + b**0.5 - a**0.5
    assert_allclose(f.integral(over=sk.Box([a, 0], [b, 1])), mass, 1e-8)
    found = f.integral(lambda x: x[..., 1:] < [0.5, 2], points=[[0, 0.5]])
    assert_allclose(found, [1 / 3 + 1 / 4, 4 / 3 + 4], 1e-8)
    with pytest.raises(ValueError, match="pass a Box"):
        f.integral(over=(0, 1))


def test_nodes_take_factors_but_no_parts():
    f = held(1, sk.Nodes.gauss(3, (0, 1)))
    assert_allclose(f.integral(lambda x: x[:, None] ** [1, 2, 3]), [1 / 2, 1 / 3, 1 / 4])
    with pytest.raises(ValueError, match="no rule for a part"):
        f.integral(over=(0, 0.5))


@pytest.mark.parametrize(
    ("over", "cause"),
    [((0, 1.1), "outside the domain"), ((0, np.nan), "pair of limits"), (0.5, "pair of limits")],
)
def test_bad_limits_are_refused(one, over, cause):
    with pytest.raises(ValueError, match=cause):
        one.integral(over=over)
