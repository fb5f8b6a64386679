"""Steps that eigenfunctions, singular functions and null functions share.

Shapes: n nodes, c check points, m functions.
"""

import math

import numpy as np

from .._adapt.residual import Residual
from .._geometry.operator import DiscreteOperator, Excess
from .._geometry.space import Space
from .._inputs.budget import Budget
from .._inputs.tolerance import Tolerance
from .._linalg.cost import COMPLEX, HERMITIAN, SCHUR, SVD, Charge, free
from .._linalg.faint import faint_nodes, with_faint_values
from .._linalg.leading import expected_work
from .._linalg.tall import column_norms
from .._typing import EPS, Array

# The matrix eigensolver takes this share of the tolerance, and leaves the rest to the grid.
_EIGENSOLVER_SHARE = 1 / 30
# It cannot do better than the first of these. With a looser residual than the second, a Krylov
# method may stop before a leading eigenvalue has appeared.
_TIGHTEST, _LOOSEST = 16 * EPS, 1e-6
# One attempt may take this many times its least work: left eigenfunctions, clusters and restarts.
ATTEMPT_MARGIN = 4
# A refinement gets somewhere if it leaves at most the first share of the least residual so far.
# With a residual over the second share of ‖T‖, a grid has not begun to resolve the kernel.
_PROGRESS, _NO_DIGITS = 0.8, 0.1
# Decompositions up to this order are too cheap to need a grant.
_SMALL_ORDER = 128


class ModeResiduals:
    """The residuals of T f = u in L2(|w|), for f and u with these (n, m) values.

    `counted` is a (c, m) mask of the check points that count.
    """

    def __init__(self, T: DiscreteOperator, f: Array, u: Array, counted: Array | float = 1.0):
        self._grid, self._f = T.grid, f
        self._size = T.residual(f, u) * counted
        self._quadrature_error = T.quadrature_error(f) * counted
        self._modulus = abs(T.grid.interpolate(f))
        self.norms = column_norms(self._size + self._quadrature_error, T.grid.check_weights)
        """Shape (m,), with the quadrature error."""

    def against(self, duals: Array) -> tuple[Array, Array]:
        """Return the m integrals of |dual| times the residual, and those of |dual| times |f|."""
        weighted = abs(self._grid.interpolate(duals)) * self._grid.check_weights[:, None]
        total = self._size + self._quadrature_error
        return (weighted * total).sum(axis=0), (weighted * self._modulus).sum(axis=0)

    def excess(self, allowed: Array, operator_norm: float) -> Excess:
        """Return where to refine, for the `norms` to come under the m values `allowed`."""
        weights = self._grid.check_weights
        # Each of the c check points may take an equal share of the squared norm. Few will use
        # theirs up, so twice that residual is let pass.
        with np.errstate(divide="ignore", over="ignore"):
            gain = np.sqrt(weights * len(weights))[:, None] / allowed * (self.norms > allowed) / 2
        root_mean_square = column_norms(self._modulus, weights) / np.sqrt(weights.sum())
        terms = operator_norm * np.maximum(self._modulus, root_mean_square)
        residual = Residual(self._size, self._quadrature_error, terms)
        return residual.excess(self._f, np.nan_to_num(gain))


class ModeAllowance:
    """The decompositions that `count` modes take, granted while refinement gets somewhere.

    `kind` is `HERMITIAN`, `SCHUR` or `SVD`. None is granted whose order is over `max_size`.
    """

    def __init__(self, budget: Budget, count: int, kind: float) -> None:
        self._budget, self._count, self._kind = budget, count, kind
        self._least_residual = _NO_DIGITS
        self._is_earned: bool | None = None  # until there has been an attempt

    def require(self, T: DiscreteOperator) -> None:
        """Grant an attempt on `T` if that is earned, and raise if it would be too dear."""
        budget, order = self._budget, T.matrix.order
        if order <= _SMALL_ORDER:
            return
        if self._is_earned is None:
            self._is_earned = T.space.exact or _has_digits(T)
        stored = order <= budget.max_size
        least = expected_work(order, self._count, self._kind, stored=stored)
        if self._is_earned and least.order <= budget.max_size:
            # Collocation may need a Schur form even if T is Hermitian, and an SVD may need the
            # eigenproblem of twice its order.
            kind = HERMITIAN if T.is_nystrom and self._kind != SCHUR else SCHUR
            copies, row = 2 if self._kind == SVD else 1, T.matrix.rows(np.arange(1))
            work = expected_work(copies * order, copies * self._count, kind, stored=stored).total
            work *= COMPLEX if row is not None and np.iscomplexobj(row) else 1
            budget.grant_decompositions(ATTEMPT_MARGIN * work)
        budget.require_decompositions(least.largest, least.total)

    def note(self, residual: float, norm: float, tolerance: Tolerance) -> None:
        """Judge by an attempt's largest `residual`, and ‖T‖, whether it earns another."""
        relative = residual / (norm or 1.0)
        falls = relative < _PROGRESS * self._least_residual
        self._is_earned = falls or residual <= tolerance.target(norm)
        self._least_residual = min(self._least_residual, relative)


def _has_digits(T: DiscreteOperator) -> bool:
    """Return whether the grid resolves T f at all, for an f that is rich in the leading modes."""
    f = np.random.default_rng(0).standard_normal((T.space.size, 1))
    for _ in range(2):
        f = T.matrix @ f
        f /= T.space.norms(f)[0] or 1.0
    image = T.matrix @ f
    return not ModeResiduals(T, f, image).norms[0] > _NO_DIGITS * T.space.norms(image)[0]


def with_faint_values_of(
    T: DiscreteOperator, values: Array, sigma: Array, g: Array | None = None, charge: Charge = free
) -> Array:
    """Return solutions of ``T f = f sigma + g``, recomputed at the nodes of tiny weight."""
    return with_faint_values(
        T.matrix, T.space.roots, values, sigma, g, nystrom=T.is_nystrom, charge=charge
    )


def phases(space: Space, values: Array) -> Array:
    """Return the m factors that make each function positive where it first reaches half its peak.

    The peak itself would not do: an odd function has two, and rounding would choose between them.
    """
    solid = values[~faint_nodes(space.roots)]
    sizes = abs(solid)
    first = solid[(sizes >= 0.5 * sizes.max(axis=0)).argmax(axis=0), np.arange(solid.shape[1])]
    return np.asarray(np.where(first == 0, 1, np.sign(first).conj()))


def eigensolver_rtol(tolerance: Tolerance) -> float:
    """Return the relative residual to ask of the matrix eigensolver."""
    return min(max(_EIGENSOLVER_SHARE * tolerance.rtol, _TIGHTEST), _LOOSEST)


def eigenvalue_rounding(norm: float, order: int) -> float:
    """Return the rounding error of a well-conditioned eigenvalue of a matrix of this norm.

    Errors in sums of `order` terms add up like a random walk.
    """
    return norm * EPS * (2 + math.sqrt(order) / 4)
