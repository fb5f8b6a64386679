"""The choice of a form for the Jacobian, by the form of the operator's matrix."""

from contextlib import suppress

from ..._inputs.budget import Budget
from ..._linalg.matrices import LowRank
from ..._typing import Array
from .equations import Equations
from .jacobian import DenseJacobian, Jacobian
from .krylov import KrylovJacobian
from .marching_jacobian import MarchingJacobian
from .separable import SeparableJacobian, SingularPointwise
from .steps import steps_of

# Beyond this order GMRES is faster than a factorisation at each of Newton's steps.
_LARGEST_DENSE = 1200
# The factors of a separable Jacobian may have this many entries each: 256 MB.
_MOST_FACTOR_ENTRIES = 2**25


def jacobian(equations: Equations, z: Array, budget: Budget) -> Jacobian:
    """Return the Jacobian at z in the form that suits the operator, and charge for it."""
    if not equations.callbacks.uses_x and (steps := steps_of(equations)) is not None:
        return MarchingJacobian(steps, z, budget)
    if equations.antiderivative is None and not equations.callbacks.uses_x:
        if (reduced := _reduced(equations, z, budget)) is not None:
            return reduced
        if len(z) > min(_LARGEST_DENSE, budget.max_size) and equations.weights.T.marching is None:
            return KrylovJacobian(equations, z, budget)
    budget.require_size(len(z))
    budget.charge_algebra(float(len(z)) ** 3)
    return DenseJacobian(equations, z)


def _reduced(equations: Equations, z: Array, budget: Budget) -> Jacobian | None:
    """Return the Jacobian through a system of the order of the rank, if that is the smaller."""
    weights, (u, _, p) = equations.weights, equations.split(z)
    if not isinstance(W := weights.T.matrix, LowRank):
        return None
    k = equations.callbacks.integrand(None, equations.grid.space.nodes[:1], u[:1], p).shape[1]
    order = W.order * weights.copies(k)
    if order > min(len(z), budget.max_size) or order * len(z) > max(
        _MOST_FACTOR_ENTRIES, W.left.size
    ):
        return None
    budget.charge_algebra(float(order) ** 2 * (order + len(z)))
    with suppress(SingularPointwise):
        return SeparableJacobian(equations, z, W)
    return None
