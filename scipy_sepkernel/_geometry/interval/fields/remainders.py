"""The rest of an integral towards a singular point or infinity, from the pieces that lead there.

Those pieces, the rungs, have offsets in geometric progression. If the integrand is a sum of powers
of the offset, with or without logarithms, their integrals are a sum of geometric sequences, which
Wynn's epsilon algorithm sums. It would sum a divergent one too, so the masses must be seen to fall.

Shapes: k ladders, m functions.
"""

import numpy as np

from ...._typing import Array
from ...subdivision import Integrals

RUNGS = 8
"""Enough for three geometric sequences, and two more sums with which to compare."""
# The mass must fall by this factor from rung to rung, as that of offset**-0.999 does.
_SLOWEST_FALL = 0.9995
# The error of a sum is taken as this many times its distance from the two before it.
_MARGIN = 2


def remainder(rungs: Integrals) -> Integrals:
    """Return the (k, m) sums of all that follows the (RUNGS, k, m) `rungs`; inf errors if none."""
    half = RUNGS // 2
    earlier, later = rungs.masses[:half].sum(axis=0), rungs.masses[half:].sum(axis=0)
    fall = np.where(later == 0, 0, later / earlier)
    converges = fall < _SLOWEST_FALL**half
    masses = np.where(converges, later * fall / (1 - fall), 0)

    # The partial sums, less the last. Each even column of Wynn's table is a better sequence.
    column = np.concatenate([-np.cumsum(rungs.values[::-1], axis=0)[::-1], 0 * rungs.values[:1]])
    before: Array = np.zeros((RUNGS + 2, *column.shape[1:]))
    values, errors = 0 * column[0], _MARGIN * masses
    while len(column) >= 5:
        for _ in range(2):
            before, column = column, before[1:-1] + 1 / np.diff(column, axis=0)
        change = _MARGIN * abs(column[-3:-1] - column[-1]).sum(axis=0)
        better = change < errors
        values, errors = np.where(better, column[-1], values), np.where(better, change, errors)
    # What the rungs' own errors are to their masses, they are to the rest.
    errors += np.nan_to_num(rungs.errors[half:].sum(axis=0) / later, posinf=np.inf) * masses
    return Integrals(values, np.where(converges, errors, np.inf), masses)
