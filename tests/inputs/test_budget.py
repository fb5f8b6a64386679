"""The budget of a call: its size, its kernel values and its dense algebra."""

import pytest

from scipy_sepkernel._inputs.budget import (
    DEFAULT_MAX_SIZE,
    Budget,
    LimitReached,
    SizeLimitReached,
    as_budget,
)
from tests.causes import MAX_SIZE_REACHED, WORK_LIMIT


def test_a_matrix_may_reach_max_size_but_not_pass_it():
    budget = as_budget(10)
    budget.require_size(10)
    with pytest.raises(SizeLimitReached, match=MAX_SIZE_REACHED) as caught:
        budget.require_size(11)
    assert "max_size" in caught.value.cures


def test_max_size_has_a_default_and_is_checked():
    assert as_budget(None).max_size == DEFAULT_MAX_SIZE
    with pytest.raises(ValueError, match="max_size is 0"):
        as_budget(0)
    with pytest.raises(TypeError, match="max_size must be an integer"):
        as_budget(10.5)


def test_requiring_values_spends_none_and_charging_them_never_raises():
    budget = Budget()
    full = budget.values_left
    budget.require_values(full)
    budget.charge_values(full)
    assert not budget.exhausted
    with pytest.raises(LimitReached, match=WORK_LIMIT) as caught:
        budget.require_values(1)
    assert "max_size" not in caught.value.cures
    budget.charge_values(1)
    assert budget.exhausted


@pytest.mark.parametrize("max_size", [DEFAULT_MAX_SIZE, 4 * DEFAULT_MAX_SIZE])
def test_the_largest_matrix_can_be_factorised_and_refused_algebra_costs_nothing(max_size):
    budget = Budget(max_size)
    with pytest.raises(LimitReached, match=WORK_LIMIT):
        budget.charge_algebra(100 * max_size**3)
    budget.charge_algebra(max_size**3)


def test_a_part_has_its_share_of_the_values_and_charges_the_whole():
    whole = Budget(10)
    full, part = whole.values_left, whole.part(0.5).part(0.5)
    assert (part.max_size, part.values_left) == (10, full / 4)
    part.charge_values(full / 2)
    assert part.exhausted
    assert whole.values_left == full / 2


def test_a_part_has_its_share_of_the_algebra_and_charges_the_whole():
    whole, factorisation = Budget(), DEFAULT_MAX_SIZE**3
    with pytest.raises(LimitReached, match=WORK_LIMIT):
        whole.part(0.01).charge_algebra(factorisation)
    whole.part(1).charge_algebra(2 * factorisation)
    with pytest.raises(LimitReached, match=WORK_LIMIT):
        whole.charge_algebra(2 * factorisation)
