"""The loop, run on a stand-in operator whose grid doubles at each step."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from scipy_sepkernel._adapt.loop import EVERYWHERE, adapt
from scipy_sepkernel._geometry.operator import Excess, Refinement
from scipy_sepkernel._inputs.budget import Budget
from scipy_sepkernel._inputs.tolerance import Tolerance
from scipy_sepkernel._status import Status

TOLERANCE = Tolerance(1e-10)


@dataclass
class Doubling:
    size: int
    built: list = field(default_factory=list)
    grid = SimpleNamespace(place=lambda check: f"at check {check}")
    exact = False

    @property
    def space(self):
        return self

    def confirmed(self, budget):
        return self

    def refinement(self, excess, tolerance, budget):
        budget.require_size(2 * self.size)
        return Refinement(2 * self.size, self._build)

    def uniform_refinement(self, tolerance, budget):
        self.built.append("uniform")
        return self.refinement(None, tolerance, budget)

    def _build(self):
        self.built.append(2 * self.size)
        return Doubling(2 * self.size, self.built)


def with_error(error):
    """Return the attempt whose relative error on a grid of n nodes is error(n)."""

    def attempt(T):
        excess = np.array([0.0, error(T.size) / TOLERANCE.rtol])
        return SimpleNamespace(converged=excess[1] <= 1, where=Excess(excess, 0 * excess, None))

    return attempt


def test_it_stops_at_the_first_grid_that_will_do():
    outcome = adapt(Doubling(10), with_error(lambda n: 2.0**-n), TOLERANCE, Budget())
    assert (outcome.status, outcome.operator.size, outcome.reason) == (Status.CONVERGED, 40, "")


def test_max_size_ends_it_with_the_cause_the_place_and_the_cure():
    outcome = adapt(Doubling(10), with_error(lambda n: 1 / n), TOLERANCE, Budget(100))
    assert (outcome.status, outcome.operator.size) == (Status.LIMIT, 80)
    assert outcome.reason.startswith(
        "max_size=100 was reached; the error is largest at check 1. Raise rtol or max_size"
    )


def test_an_operator_that_the_budget_cannot_pay_for_is_never_built():
    first = Doubling(10)
    outcome = adapt(
        first, with_error(lambda n: 1 / n), TOLERANCE, Budget(), lambda n: 1e30 * (n > 40)
    )
    assert first.built == [20, 40]
    assert outcome.status == Status.LIMIT
    assert "the work limit was reached" in outcome.reason
    assert "max_size" not in outcome.reason


def test_a_tiny_residual_that_stops_falling_is_put_down_to_noise():
    tight = Tolerance(1e-14)
    outcome = adapt(Doubling(10), with_error(lambda n: 1e-9), tight, Budget())
    assert (outcome.status, outcome.operator.size) == (Status.ROUNDING, 160)
    assert "noise in the callables" in outcome.reason


def test_a_quadrature_error_that_does_not_fall_ends_it_early():
    def attempt(T):
        return SimpleNamespace(converged=False, where=Excess(np.full(2, 9), np.full(2, 3), None))

    outcome = adapt(Doubling(10), attempt, TOLERANCE, Budget())
    assert (outcome.status, outcome.operator.size) == (Status.ROUNDING, 160)


def test_an_attempt_that_nothing_could_help_ends_it_at_once():
    first = Doubling(10)
    outcome = adapt(
        first, lambda T: SimpleNamespace(converged=False, where=None), TOLERANCE, Budget()
    )
    assert (outcome.status, first.built) == (Status.ROUNDING, [])


def test_an_attempt_may_ask_for_uniform_refinement():
    first = Doubling(10)
    adapt(
        first,
        lambda T: SimpleNamespace(converged=T.size > 10, where=EVERYWHERE),
        TOLERANCE,
        Budget(),
    )
    assert first.built == ["uniform", 20]


def test_a_converged_answer_must_also_pass_the_closer_checks():
    first = Doubling(40)
    first.confirmed = lambda budget: Doubling(20, first.built)
    outcome = adapt(first, with_error(lambda n: 2.0**-n), TOLERANCE, Budget())
    assert (outcome.status, first.built) == (Status.CONVERGED, [40])
