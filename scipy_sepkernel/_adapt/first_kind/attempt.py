"""One attempt at T f = g: least squares in a trial space, and the error of its solution.

The equation is imposed at the nodes and the check points of the coarse grid. That makes about
twice as many rows as unknowns, which is stable where square collocation is not. T has no bounded
inverse, so a small residual proves nothing, and the error is found from f itself:

- The solution among the trial functions of low degree differs from f by more than f's own error.
- Errors of the size of the rows' quadrature error and of the rounding of g, with random signs, are
  carried through the pseudoinverse.

Shapes: N trial functions, n nodes of the fine grid, r rows, s side conditions, m equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._geometry.operator import DiscreteOperator
from ..._geometry.trial import TrialSpace
from ..._inputs.tolerance import Tolerance
from ..._typing import EPS, Array, Function
from ..residual import sample_columns

Conditions = Callable[[TrialSpace], tuple[Array, Array]]
"""Gives side conditions: (s, N) rows on the coefficients, and their (s, m) or (s, 1) values."""

# The number of random errors, and the margin on the largest of their effects.
_PROBES, _NOISE_MARGIN = 4, 2.0


@dataclass(frozen=True)
class Fit:
    """The solutions in one trial space. Arrays have shape (m,) unless they say otherwise."""

    trial: TrialSpace
    operator: DiscreteOperator
    """T from the fine grid to the coarse one."""
    values: Array
    """Shape (n, m): f at the nodes of the fine grid."""
    truncation: Array
    """The part of the error that a richer space would lower."""
    noise: Array
    """The part that it would raise."""
    scale: Array
    """The norm of f."""
    target: Array
    unbounded: Array
    """Whether f is measured in L2(|w|)."""
    misfit: Array
    """The largest residual of any row, over the size of the terms of the rows."""
    cond: float
    excess: Array
    """Shape (n,): where the truncation error is too large."""

    @property
    def error(self) -> Array:
        return np.asarray(self.truncation + self.noise)

    @property
    def finished(self) -> Array:
        return np.asarray(self.error <= self.target)


def attempt(
    trial: TrialSpace,
    T: DiscreteOperator,
    functions: Sequence[Function],
    tolerance: Tolerance,
    conditions: Conditions | None = None,
) -> Fit:
    """Solve T f = g for each of the `functions` g; T leads from the fine grid to the coarse one."""
    order = np.argsort(~trial.low, kind="stable")
    basis, count = trial.basis[:, order], int(trial.low.sum())
    samples = sample_columns(trial.coarse, functions)
    A = np.vstack([T.matrix @ basis, T.at_checks(basis)])
    b = np.vstack([samples.at_nodes, samples.at_checks])
    if conditions is not None:
        rows, wanted = conditions(trial)
        sizes = abs(rows).max(axis=1, keepdims=True) / abs(A).max()
        A = np.vstack([A, rows[:, order] / sizes])
        b = np.vstack([b, np.broadcast_to(wanted / sizes, (len(rows), b.shape[1]))])

    Q, R = linalg.qr(A, mode="economic", check_finite=False)

    def solve(right: Array, size: int = len(R)) -> Array:
        return np.asarray(linalg.solve_triangular(R[:size, :size], Q[:, :size].conj().T @ right))

    coefficients = solve(b)
    values = basis @ coefficients
    difference = values - basis[:, :count] @ solve(b, count)
    norm = trial.fine.error_norm(values)
    scale, truncation = norm.at_nodes(values), norm.at_nodes(difference)

    terms = abs(A) @ abs(coefficients) + abs(b)
    at_checks = T.quadrature_error(values) + abs(samples.at_checks) * samples.relative_error
    errors = np.vstack([trial.coarse.envelope(at_checks), at_checks])
    errors = np.pad(errors, ((0, len(A) - len(errors)), (0, 0))) + EPS * terms
    signs = np.random.default_rng(0).standard_normal((_PROBES, len(A), 1))
    noise = _NOISE_MARGIN * np.max([norm.at_nodes(basis @ solve(s * errors)) for s in signs], 0)

    target, tiny = tolerance.target(scale), np.finfo(float).tiny
    local = abs(difference) / np.maximum(abs(values), norm.typical_values(scale) + tiny)
    excess = local / (local.max(axis=0) + tiny) * 2 * truncation / np.maximum(target, noise + tiny)
    misfit = abs(A @ coefficients - b).max(axis=0) / (terms.max(axis=0) + tiny)
    cond = float(np.linalg.cond(R))
    found = values, truncation, noise, scale, target, norm.unbounded, misfit, cond
    return Fit(trial, T, *found, excess.max(axis=1))
