"""Success is claimed only for a checked and unique answer, and status -1 only on firm evidence."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, tanh
from scipy.special import erf

import scipy_sepkernel as sk
from scipy_sepkernel import AccuracyWarning, BlockKernel, Intervals, Volterra, solve_first_kind
from scipy_sepkernel._geometry.interval import collocation

ONE, VANISHING = Volterra(1), Volterra(lambda x, y: x - 2 * y)
CROSSING = Volterra(lambda x, y: 3 * x - 5 * y)
UNIT, PIECES = (0, 1), Intervals((0, 1), (2, 3))


@pytest.mark.parametrize("domain", [UNIT, Intervals((0, 0.5), (0.5, 1))])
def test_the_audit_finds_wrong_integrals(domain, monkeypatch):
    assemble = collocation.assemble

    def faulty(*args):
        rows = assemble(*args)
        rows.weights[:] *= 1.001  # f = 1 / 1.001 then leaves no residual
        return rows

    monkeypatch.setattr(collocation, "assemble", faulty)
    with pytest.warns(AccuracyWarning, match="independent rule"):
        assert solve_first_kind(Volterra(lambda x, y: cos(x - y)), sin, domain).status == -2


def test_a_narrow_peak_between_two_pieces_is_seen():
    def bump(x):
        return exp(-1e6 * (x - 2.2137) ** 2)

    kernel = Volterra(lambda x, y: 1 + 1e-5 * bump(x) * (y < 1.5))
    result = solve_first_kind(kernel, lambda x: x - (x > 1.5), PIECES, rtol=1e-6)
    assert result.success
    assert result.sol(2.2144) == pytest.approx(1 + 20 * 7e-4 * bump(2.2144), rel=1e-6)


@pytest.mark.parametrize(
    ("kernel", "g", "domain"),
    [
        (BlockKernel([[VANISHING, 0], [0, ONE]]), [np.square, sin], UNIT),
        (BlockKernel([[ONE, ONE], [ONE, ONE]]), [sin, sin], UNIT),
        (BlockKernel([[CROSSING, 0], [0, CROSSING]]), [lambda x: (x + 1) * (x + 5)] * 2, (-1, 1)),
        (CROSSING, lambda x: (x + 1) * (x + 5), Intervals((-1, 0), (0, 1))),
    ],
)
def test_a_singular_diagonal_is_flagged_in_systems_and_on_pieces(kernel, g, domain):
    with pytest.warns(AccuracyWarning, match="not be unique"):
        assert solve_first_kind(kernel, g, domain).status == -3


def test_a_block_may_vanish_if_the_matrix_is_regular():
    kernel = BlockKernel([[ONE, VANISHING], [0, ONE]])  # VANISHING annihilates a constant
    result = solve_first_kind(kernel, [sin, lambda x: x], UNIT)
    assert result.status == 0
    assert result.sol[0](0.3) == pytest.approx(cos(0.3))


@pytest.mark.parametrize(
    ("kernel", "g", "domain", "options"),
    [
        (ONE, lambda x: x + tanh((x - 0.4) / 1e-8) + 1, UNIT, {}),
        (
            Volterra(lambda x, y: (x - y) ** -0.5),
            lambda x: np.where(x > 0.5, abs(x - 0.5) ** -0.42, 0),
            UNIT,
            {},
        ),
        (
            sk.PrincipalValue(lambda x, y: 1 / np.tan((y - x) / 2)),
            lambda x: cos(x) + 1e-6 * sin(1e11 * x) * (x > 2),
            (-pi, pi),
            {"integral": 0},
        ),
    ],
)
def test_an_answer_that_exists_is_not_denied(kernel, g, domain, options):
    with pytest.warns(AccuracyWarning, match="may (have|exist)"):
        assert solve_first_kind(kernel, g, domain, **options).status in (-2, -3)


@pytest.mark.filterwarnings("ignore::scipy_sepkernel.AccuracyWarning")
def test_rounding_does_not_make_a_bounded_solution_unbounded():
    c, width = 0.3137, 1e-3

    def g(x):
        return x + width * np.sqrt(pi) / 2 * (1 + erf((x - c) / width))

    result = solve_first_kind(ONE, g, UNIT, points=[c - 5 * width, c, c + 5 * width])
    x = c + width * np.array([-5, 0, 1, 5])
    assert "unbounded" not in result.message
    assert abs(result.sol(x) - 1 - exp(-(((x - c) / width) ** 2))).max() <= result.error < 1e-6


def test_a_wave_that_dies_out_far_beyond_the_core_has_a_limit():
    kernel = Volterra(lambda x, y: exp(x - y), backward=True)
    z = (1 + 1j) / 100
    result = solve_first_kind(kernel, lambda x: (exp(-z * x) / (1 + z)).real, (0, np.inf))
    assert result.success
    assert result.sol(70) == pytest.approx(exp(-70 * z).real, rel=1e-7)
