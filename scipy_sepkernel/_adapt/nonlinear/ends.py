"""The errors that arise at the ends of an integro-differential equation's range.

- The conditions are known only to their rounding, which the equation may magnify.
- A condition at infinity is imposed where the mesh ends. If it does not fix the solution, as
  u(inf) = 0 does not for u' = -u, a small change in it grows without bound as the mesh does.
- u is taken to have reached its limit in a tail. What fun would still add beyond is an error.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import EPS, Array
from ..error_bound import probe_vector
from .equations import Equations, Unknowns
from .jacobian import Jacobian

# Relative changes of the arguments of bc, too small for its curvature to show beside its noise.
_NUDGES = 1e-9 * np.array([1.0, -1.618, 2.414])
# A limit is changed by this share of u, to see whether it fixes the solution.
_LIMIT_CHANGE = 256 * EPS
# A move is tapered where nodes are this many cores apart.
_FAR_CORES = 10.0


def of_conditions(J: Jacobian, z: Array, size: Callable[[Unknowns], float]) -> float:
    """Return the error that the uncertainty of u0, or of bc, causes in z."""
    equations = J.equations
    if (G := equations.antiderivative) is None:
        return 0.0
    unknowns = equations.split(z)
    u, start = unknowns.u, equations.start(unknowns)
    at_ends = np.zeros((2, equations.m))
    for tail in G.tails:
        # Where the equation has ceased to depend on u, any limit is as good as a value at a point.
        activity = min(G.weights[tail.node] * abs(J.by_u[tail.node]).max(), 1.0)
        at_ends[int(tail.node > 0)] = _LIMIT_CHANGE * activity * abs(u).max(axis=0)
    if not equations.statement.has_bc:
        if not at_ends[0].any():  # the rounding of u0 is then among the defects
            return 0.0
        changes = np.tile(np.diag(at_ends[0]), len(u))
        changes = np.pad(changes, ((0, 0), (0, len(z) - u.size)))
    else:
        ends = np.array([start, equations.end(u, start, J.f)])
        uncertain = at_ends + EPS * abs(ends)
        uncertain[1] += EPS * abs(start)
        slopes = np.hstack(J.of_bc)
        missed = abs(slopes) @ np.append(uncertain, EPS * abs(unknowns.p))
        missed += _noise(equations, np.append(ends, unknowns.p), slopes)
        changes = np.pad(np.diag(missed), ((0, 0), (u.size, 0)))
    return size(equations.split(sum((abs(J.solve(b)) for b in changes), np.zeros(len(z)))))


def tapered(equations: Equations, move: Array) -> Array:
    """Return a `move` of z that falls off like 1 / x far along an infinite range.

    One of constant size would act for ever. However small, it would leave the linear regime of a
    solution that decays like a power.
    """
    if (G := equations.antiderivative) is None or not G.tails:
        return move
    parts = equations.split(move)
    return parts._replace(u=parts.u * np.minimum(_FAR_CORES * G.core / G.weights, 1)[:, None]).flat


def _noise(equations: Equations, arguments: Array, slopes: Array) -> Array:
    """Return by how much bc strays from its tangent close to these `arguments`."""

    def bc(row: Array) -> Array:
        return equations.callbacks.bc(*np.split(row, [equations.m, 2 * equations.m]))

    at_root, direction = bc(arguments), arguments * probe_vector(len(arguments))[:, 0]
    moved = arguments + _NUDGES[:, None] * direction
    strays = [abs(bc(row) - at_root - slopes @ (row - arguments)) for row in moved]
    return np.asarray(np.nan_to_num(strays).max(axis=0))
