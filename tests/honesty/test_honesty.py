"""A draw of each family, and checks of the known answers and of the verdicts themselves."""

from types import SimpleNamespace

import numpy as np
import pytest

import scipy_sepkernel as sk
from tests.causes import MAX_SIZE_REACHED, assert_failed
from tests.honesty.runner import FAMILIES, Outcome, judge, make, passes, run
from tests.honesty.verify import defect, equation_defect, nonlinear_defect, singular_defect

# One draw of each family. Neighbours take different tolerances; boxes take their loosest.
SLICE = [
    (name, position % 3 if len(family.tolerances) == 3 else 0)
    for position, (name, family) in enumerate(FAMILIES.items())
    if name != "overflowing_det"
]
# Known answers of every kind.
SAMPLE = """
    green exponential matern matern_bessel matern_eig volterra pantograph jump_on_curve window delay
    layered two_densities_eig logarithm logarithm_singular_end power_singular_end power_eig
    exponential_integral abel_singular_weight jacobi_weight double_layer complex_values
    spline_of_lag diagonal_peak ridge isolated_peak oscillation helmholtz algebraic_decay overflow
    wiener_hopf half_line_convolution gaussian_line_eig overflow_eig resonance_kinked drift batch
""".split()  # noqa: SIM905


@pytest.mark.parametrize(("family", "index"), SLICE)
def test_a_draw_of_each_family_succeeds_and_is_right(family, index):
    outcome = run(family, index, catch=False)
    assert outcome.verdict in ("right", "understated"), str(outcome)


def test_factors_on_meshes_that_nearly_agree_are_merged():
    assert run("system_approximation", 8, catch=False).verdict == "right"


def test_data_that_are_straight_to_rounding_at_an_end_follow_no_power():
    assert run("first_kind_kink", 35, catch=False).verdict == "right"


def test_a_kinked_determinant_past_its_limit_is_flagged():
    with pytest.warns(sk.AccuracyWarning, match=MAX_SIZE_REACHED):
        result = sk.fredholm_det(np.minimum, (0, 1), lam=-(800.0**2), max_size=1000)
    assert_failed(result, -2, MAX_SIZE_REACHED)
    assert result.det == np.inf
    assert result.logabsdet == pytest.approx(800 - np.log(2), rel=0.05)


@pytest.mark.parametrize("family", SAMPLE)
def test_the_known_answer_satisfies_its_equation_under_quad(family):
    _, problem = make(family, 2)
    # The bound is what quad can reach on singular integrands; elsewhere it agrees to 1e-13.
    assert defect(problem, problem.probes[2]) < 1e-8


@pytest.mark.parametrize(
    "family",
    [
        "love_system",
        "exponential_on_pieces",
        "changing_pace",
        "delayed_memory",
    ],
)
def test_the_known_answer_of_a_system_a_union_or_a_history_satisfies_its_equation(family):
    assert equation_defect(make(family, 2)[1]) < 1e-11


@pytest.mark.parametrize(
    "family", ["nonlinear_singular", "urysohn_rough", "near_a_fold", "ide_boundary_layers"]
)
def test_the_known_answer_of_a_nonlinear_problem_satisfies_its_equation(family):
    assert nonlinear_defect(make(family, 2)[1]) < 1e-8


@pytest.mark.parametrize(
    "family", ["first_kind_power", "first_kind_kink", "first_kind_infinite", "fixed_pole"]
)
def test_the_known_answer_of_a_first_kind_or_singular_equation_satisfies_it(family):
    assert singular_defect(make(family, 1)[1]) < 1e-7


def test_the_default_run_has_2000_draws_on_intervals():
    assert sum(f.draws for f in FAMILIES.values() if 1e-10 in f.tolerances) >= 2000


def verdict(family, index, **fields):
    draw, problem = make(family, index)
    fields = {name: value(problem) if callable(value) else value for name, value in fields.items()}
    result = SimpleNamespace(**{"success": True, "error": 0.0} | fields)
    return judge(problem.measure(result), draw.rtol, draw.noise)[0]


@pytest.mark.parametrize(
    ("factor", "success", "expected"),
    [
        (1, True, "right"),
        (1 + 1e-7, True, "understated"),
        (1 + 1e-5, True, "wrong"),
        (np.nan, True, "wrong"),
        (2, False, "flagged"),
    ],
)
def test_a_solution_is_judged_by_its_true_error(factor, success, expected):
    def sol(problem):
        return lambda x: factor * problem.truth(x)

    assert verdict("green", 1, sol=sol, success=success) == expected


def test_an_error_at_one_end_alone_is_found():
    def sol(problem):
        return lambda x: problem.truth(x) * (x < problem.domain[1])

    assert verdict("volterra", 1, sol=sol) == "wrong"


def test_an_error_on_one_piece_alone_is_found():
    def sol(problem):
        return lambda x: problem.solutions[0](x) * (x < problem.pieces[0][-1][0])

    assert verdict("love_on_pieces", 1, sol=sol) == "wrong"


@pytest.mark.parametrize(
    ("mixture", "residual", "expected"),
    [(0, 0, "right"), (1e-6, 0, "wrong"), (1e-6, 1e-6, "right")],
)
def test_eigenfunctions_are_held_to_their_reported_residual(mixture, residual, expected):
    def eigenfunctions(p):
        return lambda x: (
            (p.modes(x)[:, : p.k] + mixture * p.modes(x)[:, -1:]) / np.sqrt(np.ptp(p.domain) / 2)
        )

    fields = {
        "eigenvalues": lambda p: p.eigenvalues[: p.k],
        "jordan": lambda p: np.diag(p.eigenvalues[: p.k]),
        "residual": lambda p: residual * p.norm,
    }
    assert verdict("green_eig", 0, eigenfunctions=eigenfunctions, **fields) == expected


def test_a_lost_eigenvalue_is_wrong():
    assert verdict("green_eig", 0, eigenvalues=lambda p: p.eigenvalues[1:]) == "wrong"


def test_a_run_fails_on_one_wrong_draw_or_under_98_percent():
    right, flagged, wrong = ([Outcome("green", 0, v)] for v in ("right", "flagged", "wrong"))
    assert passes(98 * right + 2 * flagged)
    assert not passes(97 * right + 3 * flagged)
    assert not passes(999 * right + wrong)
