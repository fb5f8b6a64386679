"""The Nyström matrix of a rough kernel on a large cloud: applied in blocks, never stored."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from ..._linalg.matrices import LowRank, Matrix, Resolvent
from ..._linalg.tall import column_norms, row_chunks
from ..._typing import Array
from .entries import Computed, Tile
from .workers import Job

# A job is a square block with a side in this range: long next to a scheduler's overhead,
# and a pass has hundreds of them.
_SIDES = (1024, 4096)
_BLOCKS_PER_SIDE = 32
# Columns of a block that a worker takes at once, so that their vectors stay in the cache.
_COLUMNS = 512
# The preconditioner removes this many leading directions, for the price of two passes.
_DEFLATED = 128
# GMRES keeps this many vectors, and restarts once if it is getting somewhere.
_RESTART = 50
# A residual small enough to show the resolvent's norm: a random start has a share of about
# 1 / sqrt(n) along the direction that it magnifies most.
_ROUGH = 1e-4
# Entries of one GMRES vector: right-hand sides are solved together, to share the passes.
_STACKED = 2**20


@dataclass(frozen=True, eq=False)
class Blocked(Matrix):
    """``K * weights``, or ``K.T * weights`` if `transposed`."""

    entries: Computed
    weights: Array
    tolerance: float
    """The relative residual at which GMRES stops."""
    mirrored: bool = False
    """Whether to take K as Hermitian, and so compute half of it."""
    transposed: bool = False
    failures: list[float] = field(default_factory=list)
    """The relative residuals of the solves that got nowhere."""

    @property
    def order(self) -> int:
        return len(self.weights)

    def __matmul__(self, columns: Array) -> Array:
        n = len(self.weights)
        side = int(np.clip(n // _BLOCKS_PER_SIDE, *_SIDES))
        cuts = list(row_chunks(n, side))
        # The transpose of a Hermitian matrix is its conjugate.
        conjugate = self.mirrored and self.transposed
        weighted = self.weights[:, None] * columns
        weighted = np.ascontiguousarray(weighted.conj() if conjugate else weighted)
        ahead = [weighted[cut] for cut in cuts]
        behind = [part.conj() for part in ahead] if self.mirrored else ahead
        pairs = [(a, b) for a in range(len(cuts)) for b in range(a * self.mirrored, len(cuts))]

        def job(pair: tuple[int, int]) -> Job:
            a, b = pair
            forward = self.mirrored or not self.transposed
            backward = a != b if self.mirrored else self.transposed
            tile = self.entries.tile(cuts[a], cuts[b])
            return partial(
                _products, tile, ahead[b] if forward else None, behind[a] if backward else None
            )

        sums = [np.zeros(part.shape) for part in ahead]
        size = 2 * side * columns.shape[1]
        results = self.entries.workers.run(job, pairs, size, "matrix-free pass")
        for (forth, back), (a, b) in zip(results, pairs, strict=True):
            sums[a] = sums[a] + forth
            sums[b] = sums[b] + (back.conj() if self.mirrored else back)
        product = np.concatenate(sums)
        return product.conj() if conjugate else product

    @cached_property
    def _leading(self) -> LowRank:
        n = len(self.weights)
        start = np.random.default_rng(0).standard_normal((n, min(_DEFLATED, n)))
        basis = linalg.qr(self @ start, mode="economic")[0]
        return LowRank(self @ basis, basis.conj())

    def resolvent(self, z: Array) -> Resolvent:
        return partial(self._solve, z, self.tolerance)

    def rough_resolvent(self, z: Array) -> Resolvent:
        def solve(b: Array) -> Array:
            x = b if self.failures else self._solve(z, _ROUGH, b)
            # A solve that fails gives no bound on the resolvent.
            return np.full(b.shape, np.inf) if self.failures else x

        return solve

    def _solve(self, z: Array, tolerance: float, b: Array) -> Array:
        n, shifts = len(b), np.broadcast_to(z, b.shape[1:])
        norms = column_norms(b, np.ones(n))
        scaled = b / np.where(norms > 0, norms, 1.0)
        groups = row_chunks(b.shape[1], max(_STACKED // n, 1))
        solved = [self._gmres(shifts[group], scaled[:, group], tolerance) for group in groups]
        x: Array = np.hstack([b[:, :0], *solved]) * norms
        return x

    def _gmres(self, z: Array, b: Array, tolerance: float) -> Array:
        """Solve for all columns as one block-diagonal system, preconditioned on the right."""
        from scipy.sparse.linalg import LinearOperator, gmres

        precondition = self._leading.resolvent(z)
        dtype = np.result_type(self._leading.left, z, b)

        def apply(vector: Array) -> Array:
            x = precondition(vector.reshape(b.shape))
            image: Array = self @ x - z * x
            return image.ravel()

        system = LinearOperator((b.size, b.size), apply, dtype=dtype)
        wanted = b.astype(dtype).ravel()
        cycle = partial(gmres, system, wanted, rtol=0.0, atol=tolerance, restart=_RESTART)
        vector, unfinished = cycle(maxiter=1)
        if unfinished:
            residual = float(linalg.norm(wanted - apply(vector), check_finite=False))
            if residual <= _ROUGH:
                vector = cycle(vector, maxiter=1)[0]
            else:
                self.failures.append(residual)
        return precondition(vector.reshape(b.shape))


def _products(tile: Tile, ahead: Array | None, behind: Array | None) -> tuple[Any, Any]:
    """Return ``K @ ahead`` and ``K.T @ behind`` for one block K; 0 for either not wanted."""
    forth: Any = np.zeros(())
    back = []
    for columns in row_chunks(tile.shape[1], _COLUMNS):
        strips, total = [], np.zeros(())
        for rows, values in tile.narrowed(columns).strips():
            if ahead is not None:
                strips.append(values @ ahead[columns])
            if behind is not None:
                total = total + values.T @ behind[rows]
        if strips:
            forth = forth + np.concatenate(strips)
        back.append(total)
    return forth, np.zeros(()) if behind is None else np.concatenate(back)
