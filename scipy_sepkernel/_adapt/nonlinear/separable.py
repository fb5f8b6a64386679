"""The Jacobian for a separable kernel: the paper's reduction to a system of the order of the rank.

With W = U Vᵀ and an integrand that is free of x, the Jacobian is D - A Bᵀ. Here D = I - F_u acts
point by point, A = F_v U, and Bᵀ = Vᵀ H_u. By Woodbury's formula,

    (D - A Bᵀ)⁻¹ = D⁻¹ + D⁻¹ A (I - Bᵀ D⁻¹ A)⁻¹ Bᵀ D⁻¹.

The inner matrix is the Jacobian of the small system for the moments Vᵀ h. All else is linear in n.
"""

import numpy as np

from ..._linalg.lu import ShiftedLU
from ..._linalg.matrices import LowRank
from ..._typing import Array
from .equations import Equations
from .integrals import product
from .jacobian import Jacobian

# The formula loses to cancellation as many digits as D⁻¹ magnifies. It may lose these.
_LARGEST_INVERSE = 1e6


class SingularPointwise(Exception):
    """D is nearly singular at a node, which the Jacobian need not be."""


class Woodbury:
    """The solves with the Jacobian `J`, if `W` were the matrix of its operator."""

    def __init__(self, J: Jacobian, W: LowRank) -> None:
        n, m = J.f.shape
        try:
            self._inverse = np.linalg.inv((1 + J.shift) * np.eye(m) - J.by_u)
        except np.linalg.LinAlgError:
            raise SingularPointwise from None
        # The diagonal does not depend on the units of the components.
        if abs(self._inverse.diagonal(axis1=1, axis2=2)).max() > _LARGEST_INVERSE:
            raise SingularPointwise
        factors = J.equations.weights.chained(W, self._inverse @ J.by_v, J.slopes)
        self._left, self._right = (factor.reshape(n * m, -1) for factor in factors)
        self.order = self._left.shape[1]
        self._core = ShiftedLU(self._right.T @ self._left, 1.0) if self.order else None

    def solve(self, b: Array) -> Array:
        x = product(self._inverse, b.reshape(len(self._inverse), -1)).ravel()
        if self._core is not None:
            x -= self._left @ self._core.solve(x @ self._right)
        return x

    def solve_transposed(self, b: Array) -> Array:
        if self._core is not None:
            b = b - self._right @ self._core.solve(b @ self._left, adjoint=True)
        return product(self._inverse.swapaxes(1, 2), b.reshape(len(self._inverse), -1)).ravel()


class SeparableJacobian(Jacobian):
    """For an operator whose matrix `W` is of low rank. It may raise `SingularPointwise`."""

    def __init__(self, equations: Equations, z: Array, W: LowRank) -> None:
        super().__init__(equations, z)
        self._woodbury = Woodbury(self, W)

    @property
    def order(self) -> int:
        return self._woodbury.order

    def solve_unconstrained(self, b: Array) -> Array:
        return self._woodbury.solve(b)

    def solve_transposed(self, b: Array) -> Array:
        return self._woodbury.solve_transposed(b)
