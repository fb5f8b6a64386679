"""Merge a cluster of p eigenvalues into one multiple eigenvalue, with its Jordan chains.

The cluster is split off from the Schur form as a p × p block. If the cluster is one eigenvalue
that noise has scattered, then that eigenvalue is trace(block) / p, to within the noise times the
norm of the spectral projector, and the block less this mean is nilpotent but for noise. The
staircase form of that matrix gives the chains.

A staircase is a series of decisions on rank. It is believed only if they are clear-cut: every
singular value that it keeps must stand well above what it neglects, and above the noise.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._typing import Array
from .schur import Schur, invariant_subspace, leading_phase
from .staircase import Staircase, find_staircase, jordan_chains

# The noise is an estimate, so perturbations this many times larger count as possible. The factor
# is applied once to link eigenvalues, and once more to fit a staircase to those that were linked.
MARGIN = 2.0
# A structure is clear-cut if least kept singular value >= max(_GAP × neglected part,
# _CLEARANCE × noise). Both are conventions: larger ones leave more clusters undecided, and smaller
# ones risk taking noise for the coupling of a Jordan block.
_GAP = 1e3
_CLEARANCE = 10.0


@dataclass(frozen=True)
class MultipleEigenvalue:
    """One multiple eigenvalue of the scaled matrix, with chains of the unscaled one.

    Attributes
    ----------
    value : complex
        The mean of the cluster.
    block_sizes : tuple of int
        The lengths of the chains, longest first. Their sum is p.
    right, left : (n, p) and (p, n) arrays
        The chains, and the rows with left @ right = I.
    condition : float
        The norm of the spectral projector right @ left.
    unexplained_spread : float
        The largest distance of a member from the mean, or 0 if Jordan blocks account for it.
    """

    value: complex
    block_sizes: tuple[int, ...]
    right: Array
    left: Array
    condition: float
    unexplained_spread: float

    def conjugate(self) -> "MultipleEigenvalue":
        """Return the conjugate eigenvalue of a real matrix."""
        value = self.value.conjugate()
        return replace(self, value=value, right=self.right.conj(), left=self.left.conj())


def merge_cluster(
    schur: Schur, members: Array, noise: float, scale: float, *, forced: bool
) -> MultipleEigenvalue | None:
    """Merge the eigenvalues with indices `members`; None if their structure is not clear-cut.

    `schur` and `noise` are those of the matrix divided by `scale`. With `forced`, a cluster that
    the noise does not explain is merged all the same, by treating its spread as noise too.
    """
    subspace = invariant_subspace(schur, members)
    if subspace is None:
        return None
    block, right, left = subspace
    p = len(members)
    mean = np.trace(block) / p
    block = block - mean * np.eye(p)
    offsets = np.abs(schur.values[members] - mean)
    spread = float(offsets.max())
    # Noise E changes the block by left @ E @ right, to first order. With left = R Q, where Q has
    # orthonormal rows, that is R times a p × p matrix no larger than E.
    amplifier = scipy.linalg.rq(left, mode="economic", check_finite=False)[0]
    condition = float(scipy.linalg.norm(amplifier, 2))

    # A member of a Jordan block moves as noise**(1/p), which is p times its first-order estimate,
    # and the mean moves by noise × condition. A member that lies much farther from the mean than
    # the sum of these is a distinct eigenvalue, linked only because the others are so sensitive.
    reach = _CLEARANCE * noise * (p * schur.condition[members] + condition)
    stairs = None if (offsets > reach).any() else _clear_cut_staircase(block, amplifier, noise)
    defective = stairs is not None and len(stairs.widths) > 1
    unexplained_spread = 0.0 if defective else spread
    if stairs is None and forced:
        stairs = find_staircase(block, np.eye(p), MARGIN * (noise * condition + spread))
    if stairs is None:
        return None

    try:
        chains, sizes = jordan_chains(block, stairs)
    except np.linalg.LinAlgError:
        return None
    right, left = _unscaled(right @ chains, solve_or_nan(chains, left), sizes, scale)
    if not (np.isfinite(right).all() and np.isfinite(left).all()):
        return None
    return MultipleEigenvalue(mean, sizes, right, left, condition, unexplained_spread)


def _clear_cut_staircase(block: Array, amplifier: Array, noise: float) -> Staircase | None:
    """Return the most degenerate staircase within the noise, if its ranks are clear-cut."""
    stairs = find_staircase(block, amplifier, MARGIN * noise)
    if stairs is None or stairs.least_kept < max(_GAP * stairs.distance, _CLEARANCE * noise):
        return None
    return stairs


def _unscaled(
    right: Array, left: Array, sizes: tuple[int, ...], scale: float
) -> tuple[Array, Array]:
    """Turn chains of M / scale, (n, p), and their dual rows, (p, n), into those of M.

    Vector j of a chain is divided by scale**j, which keeps the ones above the diagonal, and the
    whole chain by the phase that makes the largest entry of its head positive.
    """
    heads = np.repeat(np.cumsum(sizes) - sizes, sizes)
    factors = leading_phase(right)[heads] * scale ** (np.arange(len(heads)) - heads)
    return right / factors, left * factors[:, None]


def solve_or_nan(square: Array, rows: Array) -> Array:
    """Return square⁻¹ @ rows, or NaN in that shape if `square` is singular."""
    try:
        return np.linalg.solve(square, rows)
    except np.linalg.LinAlgError:
        return rows * np.nan
