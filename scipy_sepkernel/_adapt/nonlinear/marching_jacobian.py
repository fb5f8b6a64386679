"""The Jacobian of a Volterra problem, which is block triangular and is solved by marching.

Only the steps' own blocks are factorised. Rounding errors are then relative to the values met so
far, so a solution may grow by any factor that floats can hold.
"""

import numpy as np

from ..._inputs.budget import Budget
from ..._linalg.lu import ShiftedLU
from ..._typing import Array
from .integrals import product
from .jacobian import Jacobian
from .steps import Memory, Steps

# The time that a Jacobian and its solves spend on one step, in the units of `Budget`.
_STEP_COST = 1e7


class MarchingJacobian(Jacobian):
    """The Jacobian at z of equations that march by these `steps`, with an integrand free of x."""

    def __init__(self, steps: Steps, z: Array, budget: Budget) -> None:
        budget.require_size(steps.largest)
        budget.charge_algebra(len(steps.nodes) * (_STEP_COST + float(steps.largest) ** 3))
        super().__init__(steps.equations, z)
        self._all, G, (_, k, m) = steps, self.equations.antiderivative, self.slopes.shape
        self._steps = [steps.step(index, k) for index in range(len(steps.nodes))]
        self._factors: list[ShiftedLU] = []
        # For each step, the derivative of the integral of fun over it by its u: shape (m, s m).
        self._totals: list[Array] = []
        for step in self._steps:
            own = step.nodes
            A = step.coupling(self.by_u[own], self.by_v[own], self.slopes[own])
            order = len(A) * m
            self._factors.append(ShiftedLU(step.integrated(A).reshape(order, -1), 1 + self.shift))
            if G is not None:
                self._totals.append((G.weights[own] @ A.reshape(len(A), -1)).reshape(m, -1))

    @property
    def order(self) -> int:
        return self._all.largest

    def solve_unconstrained(self, b: Array) -> Array:
        G, b, x = self.equations.antiderivative, b.reshape(self.f.shape), np.empty(self.f.shape)
        memory = Memory(self.equations.weights, self._all.matrix, self.slopes.shape[1])
        so_far = np.zeros(self.equations.m)
        for index, step in enumerate(self._steps):
            own = step.nodes
            known = product(self.by_v[own], memory.before(index, own))
            found = -self._factors[index].solve((b[own] + so_far + step.integrated(known)).ravel())
            x[own] = found.reshape(known.shape)
            memory.record(index, product(self.slopes[own], x[own]))
            if G is not None:
                so_far += G.weights[own] @ known + self._totals[index] @ found
        return x.ravel()

    def solve_transposed(self, b: Array) -> Array:
        G, b, y = self.equations.antiderivative, b.reshape(self.f.shape), np.empty(self.f.shape)
        memory = Memory(self.equations.weights, self._all.matrix, self.by_v.shape[2], True)
        by_v, slopes, later = self.by_v.swapaxes(1, 2), self.slopes.swapaxes(1, 2), 0 * b[0]
        for count, index in enumerate(reversed(range(len(self._steps)))):
            own, _, integration = self._steps[index]
            known = (b[own] + product(slopes[own], memory.before(count, own))).ravel()
            if G is not None:
                known += later @ self._totals[index]
            of_fun = y[own] = (
                -self._factors[index].solve(known, adjoint=True).reshape(-1, len(later))
            )
            if G is not None and integration is not None:
                of_fun = integration.T @ of_fun + G.weights[own, None] * later
                later = later + y[own].sum(axis=0)
            memory.record(count, product(by_v[own], of_fun))
        return y.ravel()
