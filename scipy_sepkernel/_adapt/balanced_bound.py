"""The error bound for a system whose components differ greatly in size.

If one component acts on another through a huge block, ‖L⁻¹‖ is huge, although the equation may
be well conditioned once each component is measured in a unit d of its own. So `error_bound` is
applied to d⁻¹ L d, with the residual r / d. The error in the user's units is at most the largest d
times the result. A residual then counts for more in a small component, as it should.

Shapes: n nodes, c check points, m equations.
"""

import numpy as np

from .._inputs.tolerance import Tolerance
from .._linalg.matrices import Dense, Matrix, Resolvent
from .._typing import Array
from .error_bound import Bound, Linearization, error_bound
from .residual import Residual

# Under this condition number, units would gain too little to be worth a second bound.
WORTH_BALANCING = 1e3


def balanced_resolvent(matrix: Matrix, units: Array, z: Array) -> Resolvent:
    """Return the resolvent, found in the (n, m) `units` if the matrix is stored.

    Otherwise pivoting would prefer the rows of a large component, whose rounding errors would
    swamp a small one. The units of the least shift serve for all.
    """
    unit = units[:, [abs(z).argmin()]]
    if (similar := matrix.compressed(1 / unit[:, 0])) is None:
        return matrix.resolvent(z)
    basis, solve = similar.basis, Dense(similar.small).resolvent(z)

    def in_units(b: Array) -> Array:
        if basis is None:
            return solve(b)
        inside = basis.conj().T @ b  # On the rest, the matrix is 0.
        return np.asarray(basis @ (solve(inside) + inside / z) - b / z)

    def refined(b: Array) -> Array:
        x = in_units(b / unit) * unit
        if basis is not None:  # which mixes the components, and cancels at a small shift
            x = x + in_units((b - matrix @ x + z * x) / unit) * unit
        return np.asarray(x)

    return refined


def balanced_bound(
    L: Linearization, units: Array, values: Array, residual: Residual, tolerance: Tolerance
) -> Bound:
    """Return `error_bound` in the (n, m) `units`, with all but `condition` converted back."""
    units = units / units.max(axis=0)
    at_checks = L.grid.interpolate(units)
    similar = L._replace(
        integral=_Similar(L.integral, units),
        solve=lambda b: L.solve(b * units) / units,
        inverse_norm=None,
    )
    scaled = Residual(*(part / at_checks for part in residual))
    bound = error_bound(similar, values / units, scaled, tolerance)
    return bound._replace(
        scale=L.grid.error_norm(values).at_nodes(values),
        residual=Residual(*(part * at_checks for part in bound.residual)),
        gain=bound.gain / at_checks,
    )


class _Similar(Matrix):
    """d⁻¹ M d, with a column of the (n, m) `units` as d for each column that it multiplies."""

    def __init__(self, matrix: Matrix, units: Array) -> None:
        self._matrix, self._units = matrix, units

    @property
    def order(self) -> int:
        return self._matrix.order

    def __matmul__(self, columns: Array) -> Array:
        return np.asarray(self._matrix @ (columns * self._units) / self._units)

    def resolvent(self, z: Array) -> Resolvent:
        solve = self._matrix.resolvent(z)
        return lambda b: solve(b * self._units) / self._units
