"""On a region, a converged solution is confirmed at many scattered points.

The solution may cross a threshold of fun or of the integrand on a patch that holds neither a node
nor a check point. Interpolation then errs far more there than the defects show.
"""

import numpy as np

from ..._typing import EPS
from .crossings import Along

# An error that is this many times larger at a scattered point than at any check is a feature.
_HIDDEN = 30
# Interpolation leaves this relative error through rounding alone.
_ROUNDING = 2**12 * EPS


def hides_feature(along: Along, rtol: float) -> bool:
    """Return whether the checks miss a feature of the callables, over `rtol` of their size."""
    grid, width = along.equations.grid, along.state.shape[1]
    if (x := grid.search_points) is None:
        return False
    at_nodes = along(grid.space.nodes, along.state)
    both = np.hstack([along.state, np.where(np.isfinite(at_nodes), at_nodes, 0)])
    worst = []
    for points, fitted in (grid.checks, grid.interpolate(both)), (x, grid.space.evaluate(both, x)):
        errors = abs(along(points, fitted[:, :width]) - fitted[:, width:])
        worst.append(errors.max(axis=0, initial=0, where=np.isfinite(errors)))
    seen, found = worst
    # A column may be 0 but for the rounding of others. The components of fun share one tolerance.
    sizes, m = abs(both[:, width:]).max(axis=0), along.equations.m
    sizes[:m] = sizes[:m].max()
    harmless = np.maximum(rtol * sizes, _ROUNDING * sizes.max())
    return bool((found > np.maximum(_HIDDEN * seen, harmless)).any())
