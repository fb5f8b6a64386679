"""One turn of the adaptive loop: Newton's method on a grid, and the error of what it finds.

The solution on one grid is the guess on the next. If Newton's method fails, the grid may be too
coarse to have a root at all, so it is refined for as long as it does not resolve the last iterate.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._geometry.operator import DiscreteOperator, Excess
from ..._inputs.budget import Budget
from ..._inputs.tolerance import Tolerance
from ..._typing import Array
from ..newton import Root, Solver, newton
from .bound import bound
from .defects import defects
from .equations import Equations, Statement, Unknowns
from .jacobian import jacobian

# Newton's method leaves this share of the tolerance.
_NEWTON_SHARE = 1e-4
# It may fail on this many grids.
_MOST_FAILURES = 6
# An iterate is resolved if interpolation misses this share of its integrand.
_RESOLVED = 1e-6


@dataclass(frozen=True)
class Solution:
    """An attempt's answer."""

    equations: Equations
    unknowns: Unknowns
    is_root: bool
    """Whether Newton's method has converged."""
    order: int
    error: float = np.inf
    scale: float = 0.0
    unbounded: bool = False
    converged: bool = False
    where: Excess | None = None


class Attempts:
    """The attempts at one `statement`. Each starts from the last root that was found."""

    def __init__(self, statement: Statement, tolerance: Tolerance, budget: Budget) -> None:
        self._statement, self._tolerance, self._budget = statement, tolerance, budget
        self._last: Solution | None = None
        self._failures = 0
        self.iterations = 0

    def __call__(self, T: DiscreteOperator) -> Solution:
        statement, space = self._statement, T.grid.of_one_component.space
        u = statement.guess(space.nodes)
        equations = Equations(statement, T, u.shape[1])
        starts = [Unknowns(u, u[0, : u.shape[1] * statement.has_bc], statement.p)]
        if (last := self._last) is not None:
            moved = last.equations.grid.space.transfer(last.unknowns.u, space)
            starts.insert(0, last.unknowns._replace(u=moved))
        for start in starts:
            if (root := self._root(equations, start.flat)).converged:
                self._last = self._judged(equations, root.z)
                return self._last
        return self._failed(equations, root.z)

    def _root(self, equations: Equations, start: Array) -> Root:
        system = _Linearizing(equations, self._budget)
        root = newton(system, start, _NEWTON_SHARE * min(self._tolerance.first_rtol, 1e-6))
        self.iterations += root.iterations
        return root

    def _judged(self, equations: Equations, z: Array) -> Solution:
        J = jacobian(equations, z, self._budget)
        found = bound(J, defects(equations, z), self._tolerance)
        solution = partial(Solution, equations, equations.split(z), True, J.order)
        return solution(found.error, found.scale, found.unbounded, not found.excess, found.excess)

    def _failed(self, equations: Equations, z: Array) -> Solution:
        self._failures += 1
        solution = Solution(equations, equations.split(z), False, len(z))
        if self._failures >= _MOST_FAILURES or not np.isfinite(equations.residual(z)).all():
            return solution
        found = defects(equations, z)
        missed, terms = found.of_integrand.modulus, found.of_integrand.terms.max(axis=0)
        excess = np.nan_to_num(missed / (_RESOLVED * terms)).max(axis=1)
        where = equations.weights.excess(
            excess, 0 * found.quadrature_error, found.magnitude, np.inf
        )
        return replace(solution, where=where)


class _Linearizing:
    """The `equations` as Newton's method takes them."""

    def __init__(self, equations: Equations, budget: Budget) -> None:
        self._equations, self._budget = equations, budget
        self.residual, self.sizes = equations.residual, equations.sizes

    def solver(self, z: Array) -> Solver:
        return jacobian(self._equations, z, self._budget).solve
