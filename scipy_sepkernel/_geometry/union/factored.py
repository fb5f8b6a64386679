"""A kernel that is given by its factors, on a union of many intervals.

Blocks for all pairs of pieces would each be surveyed, and would multiply the rank by the square of
their number. The factors are functions of one variable, so they are resolved on each piece instead.
The blocks are made only if that fails, or if a task asks for more than the expansion.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import FactoredKernel
from ..._typing import Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..geometry import Discretization, Estimate, Geometry
from ..interval.spaces.space import PanelSpace
from ..operator import DiscreteOperator
from ..system.discretization import total
from .discretization import UnionDiscretization
from .space import UnionSpace

# Up to this many pieces, blocks are quick too, and they balance pieces of unlike sizes.
FEW_PIECES = 4
# No scaling of the pieces changes their diagonal blocks. If the norm is over this many times the
# sum of theirs, it may hide the eigenvalues in its rounding, and the blocks must be balanced.
_MOST_IMBALANCE = 4


class FactoredOnUnion(Discretization):
    """One factored `kernel` on the pieces of a `geometry`."""

    kernel: FactoredKernel

    def __init__(self, geometry: Geometry, kernel: FactoredKernel) -> None:
        self.kernel, self._geometry = kernel, geometry
        self._alone = [piece.discretize(kernel) for piece in geometry.pieces]
        self.records = [record for alone in self._alone for record in alone.records]
        self._expansions: dict[Tolerance, Expansion | None] = {}

    @cached_property
    def _blocks(self) -> UnionDiscretization:
        blocks = UnionDiscretization(self._geometry, self.kernel)
        self.records = [*self.records, *blocks.records]
        return blocks

    @property
    def hermitian(self) -> bool:
        found = self._of_factors(Tolerance(self._geometry.default_rtol))
        return self._blocks.hermitian if found is None else found.hermitian

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        return self._of_factors(tolerance) or self._blocks.expansion(tolerance, budget)

    def _of_factors(self, tolerance: Tolerance) -> Expansion | None:
        if tolerance not in self._expansions:
            self._expansions[tolerance] = self._resolved(tolerance)
        return self._expansions[tolerance]

    def _resolved(self, tolerance: Tolerance) -> Expansion | None:
        """Return the expansion, or None unless straight panels hold the factors on every piece."""
        kernel, rank, errors = self.kernel, self.kernel.A.shape[1], []
        diagonal = 0.0
        for alone in self._alone:
            own = alone.expansion(tolerance, Budget())
            if own is None or own.balanced is not None or not np.isfinite(own.error):
                return None
            errors.append(own.error)  # it includes that of the weight
            diagonal += own.sigma.max(initial=0)

        def factors(x: Array) -> Array:
            return np.hstack([kernel.left(x), kernel.right(x)])

        try:
            space, values, _, _ = self._geometry.resolve(factors, 2 * rank)
        except (ValueError, NotImplementedError):  # as for a factor with no norm
            return None
        assert isinstance(space, UnionSpace)
        if not all(
            isinstance(part, PanelSpace) and not any(panel.log for panel in part.mesh.panels)
            for part in space.parts
        ):
            return None
        # The factors were sampled at rounded nodes.
        moved = space.norms(factors(np.nextafter(space.nodes, np.inf)) - values) / 2
        error = float(np.sum(errors) + moved @ np.roll(space.norms(values), rank))
        found = orthonormal_expansion(space, values[:, :rank], values[:, rank:], error)
        if found.sigma.max(initial=0) > _MOST_IMBALANCE * diagonal:
            return None
        return replace(found, rank_is_exact=len(found.sigma) == min(kernel.A.shape))

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        return self._blocks.first_operator(tolerance, budget, functions, modes)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        return total(alone.trace(tolerance, budget) for alone in self._alone)
