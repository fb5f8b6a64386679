"""The norm of an error on an interval, where functions may be unbounded or grow towards infinity.

- A function with a singularity has no largest value, so its error is measured in L2(|w|).
- If it has no such norm either, as x**-0.5 has not, w is multiplied by the share of its own mass
  that lies between x and the singular point. A power is then measured much as in L1(|w|).
- Functions without limits at infinity cannot be held in the tails. Check points there are left
  out, and count only through their effect on the rest; an extension gives the values. Where such
  a function outgrows its size on the core, its error is relative to its local size.
"""

from collections.abc import Callable

import numpy as np

from ..._linalg.tall import column_norms
from ..._typing import Array
from ..grid import ErrorNorm, Grid, at_peaks
from .panels.mesh import CompositeRule
from .pole.grading import unsettled
from .spaces.space import PanelSpace

# A square must have at least this exponent in its mass near a singular point. With a lower one, the
# deepest grading leaves more than the default tolerance of its norm unresolved.
_LEAST_MASS_EXPONENT = 0.11


class PanelErrorNorm(ErrorNorm):
    """The norms for the functions with these (n, m) `values` on `grid`.

    `has_limits` says whether they have limits at infinity, and `check_rule` holds the check points.
    """

    def __init__(
        self,
        grid: Grid,
        values: Array,
        has_limits: bool,
        check_rule: CompositeRule,
        has_pole: bool = False,
    ) -> None:
        self._grid, self._check_rule, space = grid, check_rule, grid.space
        assert isinstance(space, PanelSpace)
        self._tails = space.mesh.tails
        self.unbounded = space.unbounded(values, has_limits)
        if has_pole:
            self.unbounded = self.unbounded | unsettled(space.mesh, values)
        self._any_unbounded = bool(self.unbounded.any())
        self.sees_all_checks = has_limits
        self.is_maximum = has_limits and not self._any_unbounded
        self._node_factors: Array | None = None
        self._check_factors: Array | None = None
        self._node_damping: Array | float = 1.0
        self._check_damping: Array | float = 1.0
        # In a weaker norm than L2's, an equation with a pole has further solutions.
        if self._any_unbounded and not has_pole:
            self._damp_poles(space, values)
        if not has_limits:
            core = ~space.mesh.frame.outside_core(space.nodes)
            scale = abs(values[core]).max(axis=0) + np.finfo(float).tiny
            self._node_factors = 1 / np.fmax(abs(values) / scale, 1)
            self._check_factors = 1 / np.fmax(abs(grid.interpolate(values)) / scale, 1)

    def _damp_poles(self, space: PanelSpace, values: Array) -> None:
        """Set the factors that give an L2 norm to the functions that have none at some cap."""
        grid, mesh, weights = self._grid, space.mesh, abs(space.weights)
        for cap, (_, side) in mesh.caps.items():
            strong = self.unbounded & _lacks_l2_norm(space, values, cap + int(side))
            if strong.any():
                at_nodes = _root_of_share(mesh.nodes.panel, weights, cap, side)
                at_checks = _root_of_share(self._check_rule.panel, grid.check_weights, cap, side)
                self._node_damping = np.minimum(self._node_damping, np.where(strong, at_nodes, 1))
                self._check_damping = np.minimum(
                    self._check_damping, np.where(strong, at_checks, 1)
                )

    def at_nodes(self, values: Array) -> Array:
        sizes = abs(values) if self._node_factors is None else abs(values) * self._node_factors
        weights = abs(self._grid.space.weights)
        return self._chosen(sizes, lambda: column_norms(values * self._node_damping, weights))

    def at_checks(self, values: Array) -> Array:
        grid, damped = self._grid, values * self._check_damping
        if self._check_factors is None:
            return self._chosen(abs(values), lambda: column_norms(damped, grid.check_weights))
        counted = ~np.isin(self._check_rule.panel, self._tails)
        sizes = (abs(values) * self._check_factors)[counted]
        return self._chosen(sizes, lambda: column_norms(damped, grid.check_weights * counted))

    def dual(self, values: Array) -> Array:
        factors = 1.0 if self._node_factors is None else self._node_factors
        of_largest = factors * at_peaks(values, abs(values) * factors)
        if not self._any_unbounded:
            return of_largest
        weights, damped = abs(self._grid.space.weights), values * self._node_damping
        of_l2 = (
            weights[:, None] * self._node_damping * damped.conj() / column_norms(damped, weights)
        )
        return np.where(self.unbounded, of_l2, of_largest)

    def check_factors(self) -> Array:
        factors = np.ones((1, 1)) if self._check_factors is None else self._check_factors
        if not self._any_unbounded:
            return factors
        # Each of the c check points may take an equal share of the squared norm.
        weights = self._grid.check_weights
        shares = np.sqrt(weights * len(weights))[:, None] * self._check_damping
        return np.where(self.unbounded, shares, factors)

    def typical_values(self, norms: Array) -> Array:
        if not self._any_unbounded:
            return norms
        return np.where(self.unbounded, norms / np.sqrt(self._grid.check_weights.sum()), norms)

    def _chosen(self, sizes: Array, l2_norms: Callable[[], Array]) -> Array:
        """Return the largest of each column of `sizes`, or its L2 norm if it is unbounded."""
        largest: Array = sizes.max(axis=0)
        return np.where(self.unbounded, l2_norms(), largest) if self._any_unbounded else largest


def _lacks_l2_norm(space: PanelSpace, values: Array, panel: int) -> Array:
    """Return for which functions |f|² w d, at the distance d, hardly falls along a graded panel."""
    rule = space.mesh.nodes
    ends = np.flatnonzero(rule.panel == panel)[[0, -1]]
    if ends[0] == ends[1]:
        return np.zeros(values.shape[1], dtype=bool)
    distances = abs(rule.points.offset[ends])
    densities = abs(space.weights[ends]) / rule.dx[ends]
    with np.errstate(all="ignore"):
        logarithms = 2 * np.log(abs(values[ends])) + np.log(densities * distances)[:, None]
        exponents = (logarithms[1] - logarithms[0]) / np.log(distances[1] / distances[0])
    return np.asarray(exponents < _LEAST_MASS_EXPONENT)


def _root_of_share(panel: Array, weights: Array, cap: int, side: float) -> Array:
    """Return as a column the root of the share of the `weights` between a cap and each point.

    `panel` has each point's panel. Beyond the cap's break the result is 1.
    """
    outward = np.flatnonzero((panel - cap) * side >= 0)[:: int(side)]
    shares, masses = np.ones(len(panel)), weights[outward].cumsum()
    shares[outward] = masses / masses[-1]
    return np.asarray(np.sqrt(shares)[:, None])
