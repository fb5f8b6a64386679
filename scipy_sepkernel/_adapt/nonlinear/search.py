"""The search for a root on one grid: Newton's method, and what helps it.

A relative correction never becomes small on the way to u = 0, so that root is recognised by the
collapse of the iterates. Their size alone would not do, since a true solution may be tiny.

If Newton's method fails, it starts again after a few relaxed fixed-point steps. They bring a flat
guess to the right size and shape, or out of a place where the Jacobian is singular.

A Jacobian charges the budget for its own algebra. The calls of the user's functions and the
products with T are charged here. On a large grid even a plain solve takes longer than the budget
allows, so they cost their full price only once Newton's method has kept rejecting its steps.
"""

from collections.abc import Iterator

import numpy as np

from ..._inputs.budget import ALGEBRA_PER_VALUE, Budget
from ..._typing import Array
from ..newton import Root, Solver, newton
from .equations import Equations
from .forms import jacobian
from .jacobian import Jacobian

# A step is a collapse if it leaves this share of u. After this many in a row, u = 0 is tried.
_COLLAPSE, _COLLAPSES = 1e-3, 3
# An iteration that fails at this share of its start may be bound for a u = 0 that it cannot reach:
# a multiple root, one on the edge of the domain, or one that the rounding of fun hides.
_VANISHED = 1e-3
# Fixed-point steps are relaxed by this factor. Newton's method starts after these numbers of them.
_RELAXATION, _RESTARTS = 1 / 2, (2, 30)
# A Jacobian serves for the error of a root that is within this relative distance. The
# contraction that `isolation` measures allows for that.
_NEAR = 2e-2
# Until this many residuals have led to no step, a charge is at most this share of a call's algebra.
_FREE_TRIALS, _DEAREST_CHARGE = 4, 1 / 600


class Search:
    """Looks for roots of the `equations`, to the relative correction `enough`."""

    def __init__(self, equations: Equations, budget: Budget, enough: float) -> None:
        self._equations, self._budget, self._enough = equations, budget, enough
        self._idle_trials = 0
        self._jacobian: Jacobian | None = None
        self._size, self._collapses = 0.0, 0
        self.before_collapse = np.zeros(0)
        """The last iterate that was no collapse."""
        self.iterations = 0

    def residual(self, z: Array) -> Array:
        """Return R(z), once the work so far has been paid for."""
        self._pay()
        self._idle_trials += 1
        return self._equations.residual(z)

    def root(self, start: Array) -> Root:
        """Return where Newton's method ends."""
        first = self._size_of_u(start)
        self._size, self._collapses, self.before_collapse = first, 0, start
        root = newton(self, start, self._enough, self._shortcut)
        self.iterations += root.iterations
        if self._size_of_u(root.z) < _VANISHED * first and not root.converged:
            zero = self._zero(root.z)
            if zero is not None and (other := newton(self, zero, self._enough)).converged:
                return other
        return root

    def restarts(self, start: Array) -> Iterator[Array]:
        """Yield further starts, from fixed-point steps in u alone."""
        z, count = start.copy(), self._equations.split(start).u.size
        residual = self.residual(z)
        for step in range(1, _RESTARTS[-1] + 1):
            z[:count] -= _RELAXATION * residual[:count]
            if not np.isfinite(residual := self.residual(z)).all():
                return
            if step in _RESTARTS:
                yield z.copy()

    def sizes(self, z: Array) -> Array:
        """Return the sizes of the unknowns. While u is 0, the right side stands in for it."""
        equations = self._equations
        unknowns = equations.split(z)
        if not unknowns.u.any():
            z = unknowns._replace(u=equations.split(equations.residual(z)).u).flat
        return equations.sizes(z)

    def jacobian_near(self, z: Array) -> Jacobian | None:
        """Return the last Jacobian, if it was taken near z."""
        J = self._jacobian
        return J if J is not None and (abs(J.z - z) <= _NEAR * self.sizes(z)).all() else None

    def jacobian_at(self, z: Array) -> Jacobian:
        """Return the Jacobian at z."""
        if self._jacobian is None or not np.array_equal(self._jacobian.z, z):
            self._jacobian = None  # Its memory is free for the next.
            self._jacobian = jacobian(self._equations, z, self._budget)
        return self._jacobian

    def solver(self, z: Array) -> Solver:
        self.jacobian_at(z)
        return self._solve

    def _solve(self, b: Array) -> Array:
        assert self._jacobian is not None
        return self._jacobian.solve(b)

    def _pay(self) -> None:
        callbacks, weights = self._equations.callbacks, self._equations.weights
        cost = ALGEBRA_PER_VALUE * (callbacks.unpaid + weights.unpaid)
        callbacks.unpaid = weights.unpaid = 0.0
        if self._idle_trials <= _FREE_TRIALS:
            cost = min(cost, _DEAREST_CHARGE * self._budget.usual_algebra)
        self._budget.charge_algebra(cost)

    def _shortcut(self, z: Array) -> Array | None:
        self._idle_trials -= 1
        last, self._size = self._size, self._size_of_u(z)
        if self._size < _COLLAPSE * last:
            self._collapses += 1
        elif self._size:
            self._collapses, self.before_collapse = 0, z
        return self._zero(z) if self._collapses >= _COLLAPSES and self._size else None

    def _size_of_u(self, z: Array) -> float:
        return float(abs(self._equations.split(z).u).max())

    def _zero(self, z: Array) -> Array | None:
        """Return z with u = 0, if that satisfies the equation, whatever the conditions say."""
        u, start, _ = unknowns = self._equations.split(z)
        zero = unknowns._replace(u=np.zeros_like(u), start=np.zeros_like(start)).flat
        return None if self.residual(zero)[: u.size].any() else zero
