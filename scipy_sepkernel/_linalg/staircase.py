"""The Jordan blocks and chains of a matrix that is nilpotent but for noise.

A unitary change of basis brings a nilpotent N to staircase form: strictly upper triangular by
blocks, whose widths are the steps by which the null spaces of N, N^2, ... grow. Singular values
propose widths, the most degenerate first. A proposal is accepted only if a matrix with that
staircase really lies within the noise, which Gauss-Newton steps on the basis settle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.linalg

from .._typing import EPS, Array

# Each step of a staircase magnifies the noise, so singular values this far above it may be zeros.
MAGNIFICATION = 1e5
# Limits on the search, past which a structure is undecided: proposals tried, and the sum of
# size**3 over all SVDs (about a second).
MAX_PROPOSALS = 30
MAX_WORK = 5e8
# Small SVDs cost their call overhead, which is about the work of one of this size.
OVERHEAD_SIZE = 80
# A Gauss-Newton step costs size**6. Larger clusters are judged on the plain staircase.
MAX_REFINED_SIZE = 24
MAX_STEPS = 5


@dataclass(frozen=True)
class Staircase:
    basis: Array
    widths: tuple[int, ...]
    distance: float  # The perturbation of the whole matrix that makes the form exact.
    weakest: float  # The least singular value that was taken to be nonzero.


def find_staircase(block: Array, dual: Array, noise: float) -> Staircase | None:
    """Return the most degenerate staircase within the noise, or None if none is found.

    A perturbation E of the whole matrix, of norm `noise`, changes `block` by dual @ E.
    """
    p = len(block)
    magnified = noise * float(np.linalg.norm(dual, 2))
    proposals = _proposals(block, MAGNIFICATION * magnified if p <= MAX_REFINED_SIZE else magnified)
    for basis, widths, weakest in islice(proposals, MAX_PROPOSALS):
        basis, distance = _refine(block, dual, basis, widths)
        if distance <= noise * np.sqrt(p):  # The distance is a Frobenius norm.
            return Staircase(basis, widths, distance, weakest)
    return None


def _proposals(block: Array, zero: float) -> Iterator[tuple[Array, tuple[int, ...], float]]:
    """Yield (basis, widths, weakest) for each way to call singular values under `zero` null."""
    p, work = len(block), 0
    stack: list[tuple[Array, tuple[int, ...], float]] = [(np.eye(p, dtype=block.dtype), (), np.inf)]
    while stack:
        basis, widths, weakest = stack.pop()
        done = sum(widths)
        if done == p:
            yield basis, widths, weakest
            continue
        if work > MAX_WORK:
            return
        work += max(p, OVERHEAD_SIZE) ** 3
        rest = basis[:, done:]
        _, singular, vh = scipy.linalg.svd(
            rest.conj().T @ block @ rest, check_finite=False, lapack_driver="gesvd"
        )
        basis = np.hstack([basis[:, :done], rest @ vh[::-1].conj().T])
        singular = np.append(singular[::-1], np.inf)
        widest = min(int(np.sum(singular <= zero)), widths[-1] if widths else p)
        stack.extend(
            (basis, (*widths, width), min(weakest, float(singular[width])))
            for width in range(1, widest + 1)
        )


def _refine(
    block: Array, dual: Array, basis: Array, widths: tuple[int, ...]
) -> tuple[Array, float]:
    """Turn the basis, and shift the eigenvalue, to bring the staircase as near as it can be."""
    p = len(block)
    level = np.repeat(np.arange(len(widths)), widths)
    vanishing, turning = level[:, None] >= level, level[:, None] > level
    eye = np.eye(p)
    best = basis, np.inf
    for _ in range(MAX_STEPS):
        form = basis.conj().T @ block @ basis
        # Being triangular, this weight keeps the free entries of the form out of the residual.
        factor = scipy.linalg.rq(basis.conj().T @ dual, mode="r", check_finite=False)
        weight = scipy.linalg.solve_triangular(factor, eye, check_finite=False)
        residual, shift = (weight @ form)[vanishing], weight[vanishing]
        residual = residual - shift * (np.vdot(shift, residual) / np.vdot(shift, shift))
        distance, previous = float(np.linalg.norm(residual)), best[1]
        if distance < previous:
            best = basis, distance
        if len(widths) == 1 or p > MAX_REFINED_SIZE or not EPS < distance < previous / 2:
            break
        # To first order, the basis I + K adds S K - K S to the form, where S is its free part.
        free = np.where(vanishing, 0, form)
        jacobian = np.kron(weight @ free, eye) - np.kron(weight, free.T)
        jacobian = np.column_stack([jacobian[np.ix_(vanishing.ravel(), turning.ravel())], shift])
        step = scipy.linalg.lstsq(jacobian, -residual, check_finite=False, lapack_driver="gelsy")[0]
        turn = np.eye(p, dtype=block.dtype)
        turn[turning] = step[:-1]
        basis = basis @ np.linalg.qr(turn)[0]
    return best


def jordan_chains(block: Array, stairs: Staircase) -> tuple[Array, tuple[int, ...]]:
    """Return the chains as columns, longest first and with orthonormal heads, and their lengths."""
    p, widths = len(block), stairs.widths
    if len(widths) == 1:
        return np.eye(p, dtype=block.dtype), (1,) * p
    level = np.repeat(np.arange(len(widths)), widths)
    form = np.where(level[:, None] < level, stairs.basis.conj().T @ block @ stairs.basis, 0)
    chains: list[Array] = []
    for length in range(len(widths), 0, -1):
        count = widths[length - 1] - len(chains)
        if count == 0:
            continue
        # powers[j] holds vector j of the chain that ends in each basis vector of this level.
        images = [np.eye(p, dtype=block.dtype)[:, level == length - 1]]
        for _ in range(length - 1):
            images.append(form @ images[-1])
        powers = np.array(images[::-1])
        # The start of a longer chain is a chain too, so it may be subtracted.
        for chain in chains:
            powers -= chain[:length, :, None] * (chain[0].conj() @ powers[0])
        _, singular, vh = np.linalg.svd(powers[0], full_matrices=False)
        chains.extend(powers @ vh[i].conj() / singular[i] for i in range(count))
    return stairs.basis @ np.concatenate(chains).T, tuple(len(chain) for chain in chains)
