"""The error of one quadrature rule, estimated from its own samples.

The 33 samples of `CELL_RULE` fix a Legendre series with coefficients c_0, ..., c_32. If the
integrand is rough, the rule errs by about as much as the last of them. If it is smooth, the rule is
far better than that, since it is exact to degree 63. The rate at which the coefficients fall tells
the two apart:

    last = (|c_29| + |c_30| + |c_31| + |c_32|) / 6,    earlier = (|c_21| + |c_22|) / 6,
    error = last * clip(4 * last / earlier, 1 / 64, 1).

Several coefficients are summed because any one can vanish by symmetry or by chance. The estimate
is a bound for a jump. For a kink it is typically 8 times too large, and at worst 4 times too small.
"""

import numpy as np
from numpy.polynomial import legendre

from ...._typing import Array
from .cells import CELL_RULE

_TO_LEGENDRE = np.linalg.inv(legendre.legvander(CELL_RULE.nodes, len(CELL_RULE.nodes) - 1))
# Maps samples to the six coefficients above. With the divisor 6, `last` is still above the rule's
# error for a jump at any place.
_TO_COEFFICIENTS = _TO_LEGENDRE[[-4, -3, -2, -1, -12, -11]].T / 6
# Maps their sizes to `last` and `earlier`.
_TO_SUMS = np.array([[1.0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]]).T
# No more than this is claimed for a fast fall, since a small jump may hide under a smooth part.
_LARGEST_DISCOUNT = 1 / 64
_TINY = np.finfo(float).tiny


def rule_errors(values: Array) -> Array:
    """Return the errors, (n,), of `CELL_RULE` on n integrands with these `values`, (n, nodes)."""
    last, earlier = (abs(values @ _TO_COEFFICIENTS) @ _TO_SUMS).T
    fall = last / np.maximum(last, earlier / 4 + _TINY)
    errors: Array = last * np.maximum(fall, _LARGEST_DISCOUNT)
    return errors
