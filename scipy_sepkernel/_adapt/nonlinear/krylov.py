"""The Jacobian as a product alone, for Newton-Krylov: J b = b - F_u b - F_v W H_u b.

Solves are by GMRES. The preconditioner is the Jacobian for a low-rank approximation of W, which
holds its few large eigenvalues and is found once for all of Newton's steps. It acts on the right,
so that GMRES measures the true residual. The error bound solves with the transpose in the same way.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._inputs.budget import Budget
from ..._linalg.iterative import Iterative
from ..._linalg.tall import column_norms
from ..._typing import Array
from .equations import Equations, typical_sizes
from .integrals import product
from .jacobian import DenseJacobian, Jacobian
from .separable import SingularPointwise, Woodbury

# GMRES stops at this relative residual. Newton's next step corrects what is left, and a bound needs
# few digits. With constraints, large solutions cancel, so the second is needed.
_RTOL, _CONSTRAINED_RTOL = 1e-5, 1e-12
# GMRES keeps this many vectors, and has stalled if they leave this relative residual.
_MOST_STEPS, _STALLED = 100, 1e-3
# A product costs this much algebra for each entry, or at most this share of a call's algebra.
_ENTRY_COST, _DEAREST_PRODUCT = 10, 1 / 600


class KrylovJacobian(Jacobian):
    """For an integrand that is free of x. It falls back on the entries, if `max_size` allows."""

    def __init__(self, equations: Equations, z: Array, budget: Budget) -> None:
        super().__init__(equations, z)
        self._budget, weights = budget, equations.weights
        self._dense: DenseJacobian | None = None
        self._near: Woodbury | None = None
        width = self.f.shape[1] * weights.copies(self.slopes.shape[1])
        with suppress(SingularPointwise):
            self._near = Woodbury(self, weights.leading_part(width))
        self._units = np.tile(typical_sizes(abs(equations.split(z).u)), len(self.f))
        of_entries = _ENTRY_COST * float(weights.T.space.size) ** 2
        self._cost = min(of_entries, _DEAREST_PRODUCT * budget.usual_algebra)

    @property
    def order(self) -> int:
        return self.f.size

    def solve_unconstrained(self, b: Array) -> Array:
        precondition = self._near.solve if self._near else np.copy
        x = self._gmres(self._times, precondition, b, self._units)
        return self._dense.solve_unconstrained(b) if self._dense else x

    def solve_transposed(self, b: Array) -> Array:
        precondition = self._near.solve_transposed if self._near else np.copy
        x = self._gmres(self._transposed_times, precondition, b, 1 / self._units)
        return self._dense.solve_transposed(b) if self._dense else x

    def _times(self, b: Array) -> Array:
        u = b.reshape(self.f.shape)
        v = self.equations.weights @ product(self.slopes, u)
        return np.ravel((1 + self.shift) * u - product(self.by_u, u) - product(self.by_v, v))

    def _transposed_times(self, b: Array) -> Array:
        by_u, by_v, slopes = (a.swapaxes(1, 2) for a in (self.by_u, self.by_v, self.slopes))
        y = b.reshape(self.f.shape)
        h = self.equations.weights.transposed(product(by_v, y))
        return np.ravel((1 + self.shift) * y - product(by_u, y) - product(slopes, h))

    def _gmres(
        self,
        times: Callable[[Array], Array],
        precondition: Callable[[Array], Array],
        b: Array,
        units: Array,
    ) -> Array:
        """Return the solution, with residuals measured in these `units`; NaN after a stall."""

        def apply(vector: Array) -> Array:
            self._budget.charge_algebra(self._cost)
            return np.asarray(times(precondition(vector * units)) / units)

        if self._dense is None and np.isfinite(b).all():
            x, residual = _gmres(apply, b / units, _CONSTRAINED_RTOL if self.shift else _RTOL)
            if residual <= _STALLED:
                return precondition(x * units)
            self._note_stall(residual)
        return np.full(len(b), np.nan)

    def _note_stall(self, residual: float) -> None:
        if len(self.z) <= self._budget.max_size:
            self._budget.charge_algebra(float(len(self.z)) ** 3)
            self._dense = DenseJacobian(self.equations, self.z)
        elif isinstance(matrix := self.equations.weights.T.matrix, Iterative):
            matrix.stalls.append(residual)


def _gmres(apply: Callable[[Array], Array], b: Array, rtol: float) -> tuple[Array, float]:
    """Return x with ``apply(x)`` near b, and its relative residual.

    Unlike SciPy's, this takes one product for each step and no more, since they may be very dear.
    """
    size = float(column_norms(b[:, None])[0])
    if size == 0:
        return b, 0.0
    basis, hessenberg = [b / size], np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
    for j in range(_MOST_STEPS):
        new = apply(basis[j])
        if not np.isfinite(new).all():
            return b, np.inf
        for i, old in 2 * list(enumerate(basis)):  # twice, to stay orthogonal
            hessenberg[i, j] += (share := old @ new)
            new -= share * old
        hessenberg[j + 1, j] = length = np.linalg.norm(new)
        q, r = np.linalg.qr(hessenberg[: j + 2, : j + 1], mode="complete")
        if (residual := abs(q[0, -1])) <= rtol or length == 0:
            break
        basis.append(new / length)
    if not r.diagonal().all():
        return b, np.inf
    shares = np.linalg.solve(r[:-1], size * q[0, :-1])
    return np.asarray(shares @ basis[: len(shares)]), float(residual)
