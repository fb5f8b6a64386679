"""Kernels of finite rank that are not square integrable, or whose terms cancel."""

import numpy as np
import pytest
from scipy import stats

from scipy_sepkernel import (
    AccuracyWarning,
    SeparableKernel,
    approximate_kernel,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)

LINE = (-np.inf, np.inf)


def one(x):
    return np.ones_like(x)


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize(
    ("p", "q", "where", "eigenvalue"),
    [
        (one, lambda y: y**-0.5, [(0, 1)], 2),
        (lambda x: (1 - x) ** -0.75, one, [(0, 1)], 4),
        (lambda x: np.exp(0.6 * x), one, [None, stats.expon()], 2.5),
        (np.cos, lambda y: np.exp(-y * y), [LINE], np.sqrt(np.pi) * np.exp(-0.25)),
    ],
    ids=["singular in y", "singular in x", "growing", "undamped"],
)
def test_a_kernel_of_rank_one_needs_only_its_trace(p, q, where, eigenvalue, factored):
    kernel = SeparableKernel([p], [q]) if factored else lambda x, y: p(x) * q(y)
    values, phi = separable_eig(kernel, *where)
    assert values == pytest.approx([eigenvalue], rel=1e-12)
    x = np.array([0.1, 0.5, 0.9])
    assert phi[0](x) / phi[0](0.3) == pytest.approx(p(x) / p(0.3), rel=1e-10)
    assert fredholm_det(kernel, *where, lam=0.1).det == pytest.approx(1 - eigenvalue / 10, 1e-12)


def test_an_eigenfunction_has_unit_norm_if_it_has_a_norm():
    phi = separable_eig(SeparableKernel([1], [lambda y: y**-0.5]), (0, 4)).eigenfunctions
    assert phi[0](1.0) == pytest.approx(0.5)


def test_a_factor_in_y_need_not_be_integrable_by_itself():
    kernel = SeparableKernel([lambda x: x], [lambda y: 1 / y])
    assert separable_eig(kernel, (0, 3)).eigenvalues == pytest.approx([3], rel=1e-12)
    solution = solve_fredholm(kernel, lambda x: x, (0, 3), lam=0.25).sol
    assert solution(1.0) == pytest.approx(4, rel=1e-10)
    with pytest.raises(ValueError, match="diverges at y = 0"):
        solve_fredholm(kernel, 1, (0, 3), lam=0.25)


def test_an_equation_may_have_a_factor_that_grows_under_the_weight():
    kernel = SeparableKernel([lambda x: np.exp(0.4 * x)], [1])
    solution = solve_fredholm(kernel, 1, weight=stats.expon(), lam=0.3).sol
    assert solution(2.0) == pytest.approx(1 + 0.6 * np.exp(0.8), rel=1e-10)


def test_mass_that_is_lost_to_overflow_counts_as_error():
    kernel = SeparableKernel([lambda x: np.exp(0.99 * x)], [1])
    with pytest.warns(AccuracyWarning, match="overflow"):
        result = separable_eig(kernel, weight=stats.expon())
    assert abs(result.eigenvalues[0] - 100) < result.error


def test_divergent_products_of_factors_are_refused():
    kernel = SeparableKernel([lambda x: x**-0.6, 1], [1, lambda y: y**-0.6])
    with pytest.raises(ValueError, match=r"not square integrable.*diverge"):
        separable_eig(kernel, (0, 1))


def test_an_unbounded_operator_has_no_best_approximation():
    with pytest.raises(ValueError, match="not square integrable"):
        approximate_kernel(SeparableKernel([1], [lambda y: y**-0.6]), (0, 1))


def test_powers_far_from_their_centre_do_not_cancel():
    # x - y on an interval of length 1 has the eigenvalues ±i / sqrt(12).
    values = separable_eig(SeparableKernel.from_polynomial([[0, -1], [1, 0]]), (1e9, 1e9 + 1))
    assert np.sort(values.eigenvalues.imag) == pytest.approx(np.array([-1, 1]) / 12**0.5, 1e-12)


def test_an_empty_spectrum_has_the_error_of_the_terms_that_were_cut():
    kernel = SeparableKernel([lambda x: 1e17 + x, 1e17], [1, -1])
    with pytest.warns(AccuracyWarning, match="cannot be told from 0"):
        result = separable_eig(kernel, (0, 1))
    assert (len(result.eigenvalues), result.error > 0.5) == (0, True)
    assert separable_eig(kernel, (0, 1), atol=1e4).success
