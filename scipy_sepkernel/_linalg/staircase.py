"""The Jordan blocks and chains of a p × p matrix that is nilpotent but for noise.

A unitary change of basis brings a nilpotent N to staircase form, which is strictly upper
triangular by blocks (Kublanovskaya's method). The first w₁ basis vectors span the null space of N,
the first w₁ + w₂ that of N², and so on. The width wⱼ is the number of Jordan blocks of size j or
more. For blocks of sizes 3 and 1, the widths are (2, 1, 1), the *levels* of the four basis vectors
are 0, 0, 1, 2, and the form is

    0 0 * *
    0 0 * *
    0 0 0 *
    0 0 0 0

Each width is the nullity of the part of N that the earlier levels leave, as an SVD shows it. But
each step magnifies the noise for the next, so no single threshold on singular values is reliable.
Here they only propose widths, the most degenerate first. A proposal is accepted if a matrix with
that staircase really lies within the noise, which Gauss-Newton steps on the basis settle.

The noise is that of a larger matrix, of which N is a block. Noise of norm δ there changes N by
`amplifier` @ E, where `amplifier` is a given p × p matrix and E is any of norm at most δ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._typing import EPS, Array
from .svd import thin_svd

# Singular values up to this far above the noise are proposed as zeros. It can be generous: a false
# proposal costs time, but fails the test of its distance.
_MAGNIFICATION = 1e5
# Limits on the search, past which a structure is undecided: proposals tried, and the sum of
# size**3 over all SVDs (about a second).
_MAX_PROPOSALS = 30
_MAX_WORK = 5e8
# Small SVDs cost their call overhead, which is about the work of one of this size.
_OVERHEAD_SIZE = 80
# A Gauss-Newton step costs size**6. Larger clusters are judged on the plain staircase.
_MAX_REFINED_SIZE = 24
# Near a true staircase the steps converge quadratically, so a few are enough.
_MAX_STEPS = 5


@dataclass(frozen=True)
class Staircase:
    """A basis in which a matrix has staircase form, but for noise.

    Attributes
    ----------
    basis : (p, p) array
        Unitary, with its columns level by level.
    widths : tuple of int
        The number of columns on each level. They never increase, and their sum is p.
    distance : float
        The Frobenius norm of the least noise E that makes the form exact.
    least_kept : float
        The least singular value that was taken to be nonzero; inf if there is one level.
    """

    basis: Array
    widths: tuple[int, ...]
    distance: float
    least_kept: float


class _Proposal(NamedTuple):
    """A `Staircase` whose distance is not known yet, and whose widths may stop short of p."""

    basis: Array
    widths: tuple[int, ...]
    least_kept: float


def find_staircase(block: Array, amplifier: Array, noise: float) -> Staircase | None:
    """Return the most degenerate staircase of `block` within the noise; None if none is found."""
    p = len(block)
    threshold = noise * float(np.linalg.norm(amplifier, 2))
    if p <= _MAX_REFINED_SIZE:
        threshold *= _MAGNIFICATION
    for proposal in islice(_proposals(block, threshold), _MAX_PROPOSALS):
        basis, distance = _refine(block, amplifier, proposal.basis, proposal.widths)
        # The noise is a 2-norm, and ‖E‖_F <= √p ‖E‖₂.
        if distance <= noise * np.sqrt(p):
            return Staircase(basis, proposal.widths, distance, proposal.least_kept)
    return None


def _levels(widths: tuple[int, ...]) -> Array:
    """Return the level of each basis vector, (p,)."""
    return np.repeat(np.arange(len(widths)), widths)


def _proposals(block: Array, threshold: float) -> Iterator[_Proposal]:
    """Yield a staircase for each way to take singular values under `threshold` for zeros.

    The search is depth first, and tries the widest choice for each level first.
    """
    p, work = len(block), 0
    stack = [_Proposal(np.eye(p, dtype=block.dtype), (), np.inf)]
    while stack:
        basis, widths, least_kept = proposal = stack.pop()
        done = sum(widths)
        if done == p:
            yield proposal
            continue
        if work > _MAX_WORK:
            return
        work += max(p, _OVERHEAD_SIZE) ** 3
        rest = basis[:, done:]
        _, singular, vh = thin_svd(rest.conj().T @ block @ rest)
        # In ascending order, so that a level of any width takes the next columns, and
        # singular[width] is the least value that it keeps.
        basis = np.hstack([basis[:, :done], rest @ vh[::-1].conj().T])
        singular = np.append(singular[::-1], np.inf)
        widest = min(int(np.sum(singular <= threshold)), widths[-1] if widths else p)
        stack.extend(
            _Proposal(basis, (*widths, width), min(least_kept, float(singular[width])))
            for width in range(1, widest + 1)
        )


def _refine(
    block: Array, amplifier: Array, basis: Array, widths: tuple[int, ...]
) -> tuple[Array, float]:
    """Turn the basis to bring a staircase as near as it can be; return it, and the distance.

    In a basis U the form is F = Uᴴ block U, and noise changes it by R E, where R is the triangular
    factor of Uᴴ amplifier. The noise that makes F a staircase S, about an eigenvalue that may be
    shifted by s, is therefore E = R⁻¹ (S + s I - F). Since R⁻¹ is upper triangular, R⁻¹ S ranges
    over all staircases, and cancels every entry of E but those where S must vanish. These are the
    residual, and the distance is its norm for the best s.
    """
    p, level = len(block), _levels(widths)
    vanishing = level[:, None] >= level
    # With one level, all bases are equally good.
    steps = _MAX_STEPS if len(widths) > 1 and p <= _MAX_REFINED_SIZE else 1
    best_basis, best_distance = basis, np.inf
    for steps_left in reversed(range(steps)):
        form = basis.conj().T @ block @ basis
        factor = scipy.linalg.rq(basis.conj().T @ amplifier, mode="r", check_finite=False)
        weight = scipy.linalg.solve_triangular(factor, np.eye(p), check_finite=False)
        residual, shift = (weight @ form)[vanishing], weight[vanishing]
        residual = residual - shift * (np.vdot(shift, residual) / np.vdot(shift, shift))
        distance = float(np.linalg.norm(residual))
        # The matrix has entries of order 1, so a distance under EPS is rounding.
        converging = EPS < distance < best_distance / 2
        if distance < best_distance:
            best_basis, best_distance = basis, distance
        if not (converging and steps_left):
            break
        basis = basis @ _gauss_newton_turn(form, weight, residual, level)
    return best_basis, best_distance


def _gauss_newton_turn(form: Array, weight: Array, residual: Array, level: Array) -> Array:
    """Return the unitary (p, p) change of basis that makes the residual of `_refine` least.

    To first order, the basis I + K adds S K - K S to the form, where S is its staircase part.
    Only the entries of K below the diagonal blocks matter: the others keep S a staircase. They
    and the shift of the eigenvalue are the unknowns of a linear least-squares problem.
    """
    p = len(form)
    vanishing, unknown = level[:, None] >= level, level[:, None] > level
    stairs = np.where(vanishing, 0, form)
    # The map from K to weight @ (S K - K S), on matrices flattened row by row.
    commutator = np.kron(weight @ stairs, np.eye(p)) - np.kron(weight, stairs.T)
    by_turn = commutator[np.ix_(vanishing.ravel(), unknown.ravel())]
    jacobian = np.column_stack([by_turn, weight[vanishing]])
    step = scipy.linalg.lstsq(jacobian, -residual, check_finite=False, lapack_driver="gelsy")[0]
    turn = np.eye(p, dtype=form.dtype)
    turn[unknown] = step[:-1]
    return np.linalg.qr(turn)[0]


def jordan_chains(block: Array, stairs: Staircase) -> tuple[Array, tuple[int, ...]]:
    """Return the chains as the columns of a (p, p) array, and their lengths.

    They come longest first, each from its head to its end, and the heads are orthonormal. With S
    the exact staircase, a vector v on level l - 1 ends the chain S**(l - 1) v, ..., S v, v. The
    new chains of length l are the combinations of these whose heads are orthogonal to all earlier
    heads, and as large as possible.
    """
    p, widths = len(block), stairs.widths
    if len(widths) == 1:
        return np.eye(p, dtype=block.dtype), (1,) * p
    level = _levels(widths)
    form = np.where(level[:, None] < level, stairs.basis.conj().T @ block @ stairs.basis, 0)
    chains: list[Array] = []  # Each has the shape (length, p).
    for length in range(len(widths), 0, -1):
        count = widths[length - 1] - len(chains)
        if count == 0:
            continue
        images = [np.eye(p, dtype=block.dtype)[:, level == length - 1]]
        for _ in range(length - 1):
            images.append(form @ images[-1])
        # candidates[j, :, i] is vector j of the chain that ends in basis vector i of this level.
        candidates = np.array(images[::-1])
        # The start of a longer chain is a chain too, so it may be subtracted.
        for chain in chains:
            candidates -= chain[:length, :, None] * (chain[0].conj() @ candidates[0])
        _, singular, vh = np.linalg.svd(candidates[0], full_matrices=False)
        chains.extend(candidates @ vh[i].conj() / singular[i] for i in range(count))
    return stairs.basis @ np.concatenate(chains).T, tuple(len(chain) for chain in chains)
