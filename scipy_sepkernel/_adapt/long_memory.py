"""The error on the tail, for a Volterra equation whose memory drives its solution to 0.

In u = 1 - lam ∫ u / sqrt(x - y) dy the integral tends to 1 / lam, while u falls like 1 / sqrt(x).
The one constant that stands for u on the tail leaves a residual r that misleads in both ways. Far
out, r is of order 1 however small u is, since the constant is wrong by a fixed share. And if lam
is small, r is small long before u has begun to fall.

The tail acts on itself with a weight W that grows without bound, so a residual that varies only on
the tail's own scale causes the error r / (W - z). Beside that, the constant and the solution differ
by no more than their sizes, since the limit is 0. So r is replaced there by

    r / max(Re(1 - W / z), 1) + |z| (|u before the tail| + |u on the tail|).

Shapes: n nodes, m equations.
"""

import numpy as np

from .._geometry.operator import DiscreteOperator
from .._typing import Array
from .residual import Residual


def with_long_memory(T: DiscreteOperator, z: Array, values: Array, residual: Residual) -> Residual:
    """Return the `residual` of the (n, m) `values`, as it counts on the tail if T has one such."""
    matrix = T.marching
    if matrix is None or not T.has_long_memory or len(matrix.blocks) < 2:
        return residual
    own = matrix.own(len(matrix.blocks) - 1)
    if len(own) > 1:  # a grid that `max_size` has cut down has no tail
        return residual
    nodes = np.arange(matrix.order)
    (tail,), before = nodes[matrix.blocks[-1]], nodes[matrix.blocks[-2]]
    sizes = abs(values[[tail, before[abs(before - tail).argmin()]]]).sum(axis=0)
    # An equation with no integral comes with the values 0, and its residual stands.
    damping = np.where(sizes > 0, np.fmax((1 - own[0, 0] / z).real, 1), 1)
    on_tail = T.grid.interpolate(1.0 * (nodes == tail)[:, None]) > 1 / 2
    counted = residual.modulus / damping + abs(z) * sizes
    return residual._replace(modulus=np.where(on_tail, counted, residual.modulus))
