"""The norm of an error on an interval, where functions may be unbounded or grow towards infinity.

- A function with a singularity has no largest value, so its error is measured in L2(|w|).
- Functions without limits at infinity cannot be held in the tails. Check points there are left
  out, and count only through their effect on the rest; an extension gives the values. Where such
  a function outgrows its size on the core, its error is relative to its local size.
"""

from collections.abc import Callable

import numpy as np

from ..._linalg.tall import column_norms
from ..._typing import Array
from ..grid import ErrorNorm, Grid
from .space import PanelSpace


class PanelErrorNorm(ErrorNorm):
    """The norms for the functions with these (n, m) `values` on `grid`.

    `has_limits` says whether they have limits at infinity, and `in_tails`, (c,), which check
    points lie in the tails.
    """

    def __init__(self, grid: Grid, values: Array, has_limits: bool, in_tails: Array) -> None:
        self._grid, self._in_tails, space = grid, in_tails, grid.space
        assert isinstance(space, PanelSpace)
        self.unbounded = space.unbounded(values, has_limits)
        self._any_unbounded = bool(self.unbounded.any())
        self.sees_all_checks = has_limits
        self.is_maximum = has_limits and not self._any_unbounded
        self._node_factors: Array | None = None
        self._check_factors: Array | None = None
        if not has_limits:
            core = ~space.mesh.frame.outside_core(space.nodes)
            scale = abs(values[core]).max(axis=0) + np.finfo(float).tiny
            self._node_factors = 1 / np.fmax(abs(values) / scale, 1)
            self._check_factors = 1 / np.fmax(abs(grid.interpolate(values)) / scale, 1)

    def at_nodes(self, values: Array) -> Array:
        sizes = abs(values) if self._node_factors is None else abs(values) * self._node_factors
        return self._chosen(sizes, lambda: column_norms(values, abs(self._grid.space.weights)))

    def at_checks(self, values: Array) -> Array:
        grid = self._grid
        if self._check_factors is None:
            return self._chosen(abs(values), lambda: column_norms(values, grid.check_weights))
        counted = ~self._in_tails
        sizes = (abs(values) * self._check_factors)[counted]
        return self._chosen(sizes, lambda: column_norms(values, grid.check_weights * counted))

    def check_factors(self) -> Array:
        factors = np.ones((1, 1)) if self._check_factors is None else self._check_factors
        if not self._any_unbounded:
            return factors
        # Each of the c check points may take an equal share of the squared norm.
        weights = self._grid.check_weights
        return np.where(self.unbounded, np.sqrt(weights * len(weights))[:, None], factors)

    def typical_values(self, norms: Array) -> Array:
        if not self._any_unbounded:
            return norms
        return np.where(self.unbounded, norms / np.sqrt(self._grid.check_weights.sum()), norms)

    def _chosen(self, sizes: Array, l2_norms: Callable[[], Array]) -> Array:
        """Return the largest of each column of `sizes`, or its L2 norm if it is unbounded."""
        largest: Array = sizes.max(axis=0)
        return np.where(self.unbounded, l2_norms(), largest) if self._any_unbounded else largest
