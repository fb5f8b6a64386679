"""Spectra and determinants at the limits of size and work, and what their messages say."""

import numpy as np
import pytest

from scipy_sepkernel import (
    AccuracyWarning,
    Nodes,
    approximate_kernel,
    fredholm_det,
    karhunen_loeve,
    separable_eig,
)
from scipy_sepkernel._inputs.budget import DEFAULT_MAX_SIZE, Budget, DecompositionLimitReached
from scipy_sepkernel._linalg.cost import SCHUR, cost_of_order
from scipy_sepkernel._linalg.jordan import jordan_form

UNIT = (0, 1)


@pytest.mark.parametrize("lam", [1e6, 1e9])
def test_a_determinant_that_is_far_too_small_does_not_meet_atol(lam):
    with pytest.warns(AccuracyWarning, match="lam is too large"):
        result = fredholm_det(np.minimum, UNIT, lam=lam, atol=1e-12, max_size=200)
    assert result.error >= abs(result.det - np.cos(np.sqrt(lam)))
    assert "rtol" not in result.message


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_the_square_of_a_kernel_may_be_out_of_range(size):
    def kernel(x, y):
        return size * np.minimum(x, y)

    assert fredholm_det(kernel, UNIT, lam=1 / size).det == pytest.approx(np.cos(1), rel=1e-10)
    left_out = approximate_kernel(kernel, UNIT, rank=1).truncation_error
    assert left_out / size == pytest.approx(np.sqrt(1 / 6 - 16 / np.pi**4), rel=1e-9)


def test_a_continuous_volterra_kernel_has_the_determinant_one_for_any_lam():
    result = fredholm_det(lambda x, y: np.maximum(x - y, 0), UNIT, lam=[-1e9, 1e9])
    assert result.det.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("task", "name"), [(separable_eig, "k"), (karhunen_loeve, "k"), (approximate_kernel, "rank")]
)
def test_thousands_of_modes_on_many_rough_nodes_are_refused(task, name):
    nodes = Nodes(np.linspace(0, 1, 20_000), np.full(20_000, 5e-5))
    with pytest.raises(ValueError, match=f"{name}=4000.*work limit"):
        task(np.minimum, nodes, **{name: 4000})


def test_a_refused_decomposition_names_a_max_size_that_allows_it():
    cost = cost_of_order(SCHUR, DEFAULT_MAX_SIZE)
    with pytest.raises(DecompositionLimitReached) as refusal:
        Budget().charge_decomposition(cost)
    Budget(refusal.value.enough).charge_decomposition(cost)


def test_a_jordan_form_charges_for_its_clusters():
    simple, clustered = [], []
    jordan_form(np.diag(np.arange(5.0)) + np.eye(5, k=1), 0.0, charge=simple.append)
    jordan_form(np.eye(5, k=1), 0.0, charge=clustered.append)
    assert 0 < sum(simple) < sum(clustered)


def test_an_operator_that_is_not_compact_is_not_told_to_raise_rtol():
    with pytest.warns(AccuracyWarning, match="seems not to be compact"):
        result = separable_eig(lambda x, y: 1 / (x + y), UNIT, k=1, max_size=400)
    assert "rtol" not in result.message
