"""The error estimate of one rule, against exact integrals."""

import numpy as np
import pytest

from scipy_sepkernel._geometry.interval.quadrature.cells import CELL_RULE
from scipy_sepkernel._geometry.interval.quadrature.rule_error import rule_errors


@pytest.mark.parametrize(("power", "shortfall"), [(0, 1), (1, 4)], ids=["jump", "kink"])
def test_the_estimate_holds_for_an_edge_at_any_place(power, shortfall):
    edges = np.linspace(-0.999, 0.999, 5001)
    beyond = CELL_RULE.nodes - edges[:, None]
    values = np.where(beyond > 0, beyond**power, 0)
    errors = abs(values @ CELL_RULE.weights - (1 - edges) ** (power + 1) / (power + 1))
    assert (errors <= shortfall * rule_errors(values)).all()


def test_the_estimate_is_at_rounding_level_for_a_smooth_integrand():
    assert rule_errors(np.exp(CELL_RULE.nodes)[None]) < 1e-15
