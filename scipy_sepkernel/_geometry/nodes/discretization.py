"""The builder for `Nodes`: the Nyström matrix, dense, of low rank, or never stored."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._inputs.callables import Vectorized
from ..._inputs.measure import Measure
from ..._inputs.validate import Goal
from ..._typing import EPS, Array, Function
from ..contracts import Builder, Expansion, LimitReached, Reduction
from ..expansion import Factors
from .cross import Cross, Indefinite
from .extension import images
from .factors import NodeFactors, cross_product, whole_expansion
from .kernel import DENSE, FLOOR, MOST_BYTES, CloudKernel
from .nystrom import NodesReduction, blocked, dense, factored
from .workers import Workers

# Up to this many nodes with a weight, an SVD of the whole matrix takes milliseconds.
_WHOLE = 256
# A higher rank gains little on the matrix-free method.
_MOST_RANK = 1024
# The share of the tolerance for a low-rank form or for GMRES; conditioning takes the rest.
_SHARE = 0.01


class NodesBuilder(Builder):
    """Chooses the form of the matrix by the number of nodes and the rank of the kernel."""

    def __init__(
        self,
        kernel: Vectorized | Factors | Array,
        measure: Measure,
        *,
        workers: Any = 1,
        progress: bool = False,
    ) -> None:
        self.measure, self._cloud = (
            measure,
            CloudKernel(kernel, measure, Workers(workers, progress)),
        )
        self._kernel, self._space, self._watched = kernel, self._cloud.space, self._cloud.watch()
        self._kept: tuple[Any, NodeFactors | None] = (None, None)

    @property
    def nfev(self) -> int:
        return self._kernel.nfev if isinstance(self._kernel, Vectorized) else 0

    @property
    def hermitian(self) -> bool:
        if isinstance(self._kernel, Factors):
            return self._cloud.separable.expansion.hermitian
        weights = self._space.weights
        return (
            weights.dtype.kind == "f" and bool(weights.min() >= 0) and self._cloud.survey.hermitian
        )

    def expansion(self, goal: Goal) -> Expansion | None:
        if isinstance(self._kernel, Factors):
            return self._cloud.separable.expansion
        support = np.count_nonzero(self._space.weights)
        if support <= _WHOLE and support * self._space.size <= MOST_BYTES // 128:
            found = self._whole
        elif product := self._low_rank(goal):
            found = replace(product.expansion, uncut=lambda f, flip: product.matrix(flip) @ f)
        else:
            return None
        if len(found.sigma) > goal.max_size:
            return None
        if not isinstance(self._kernel, Vectorized):
            return found
        weights, rows = self._space.weights, (self._cloud.rows(False), self._cloud.rows(True))
        p_term, q_term = (
            images(row, abs(weights), partners, conjugate=True) * (1 / found.sigma)
            for row, partners in zip(rows, (found.q, found.p), strict=True)
        )
        return replace(
            found,
            p_extension=(p_term,),
            q_extension=(q_term,),
            nystrom=lambda values, transposed: images(rows[transposed], weights, values),
        )

    def start(self, goal: Goal, functions: Sequence[Function] = (), count: int = 0) -> Reduction:
        if isinstance(self._kernel, Factors):
            return factored(self._cloud, self._cloud.separable, False)
        stored = isinstance(self._kernel, np.ndarray)
        if stored or self._space.size <= min(DENSE, goal.max_size):
            return dense(self._cloud, False)
        if product := self._low_rank(goal):
            better = partial(self._beyond_low_rank, product.error)
            return replace(factored(self._cloud, product, False), better=better)
        if self._fits(goal):
            return dense(self._cloud, False)
        return blocked(
            self._cloud, max(_SHARE * goal.rtol, FLOOR), self._cloud.survey.hermitian, False
        )

    def trace(self, goal: Goal) -> tuple[complex, float]:
        if isinstance(self._kernel, Factors):
            diagonal = np.einsum(
                "ij,ij->i", self._cloud.separable.left, self._cloud.separable.right
            )
            errors = np.zeros(len(diagonal))
        else:
            diagonal, errors = self._cloud.diagonal
        weights = self._space.weights
        error = abs(weights) @ (errors + 8 * EPS * abs(diagonal))
        return (weights * diagonal).sum().item(), float(error)

    def unchanged(self) -> bool:
        pairs = zip(self._cloud.watch(), self._watched, strict=True)
        return all(np.array_equal(now, before, equal_nan=True) for now, before in pairs)

    @cached_property
    def _whole(self) -> Expansion:
        everything, support = np.arange(self._space.size), np.flatnonzero(self._space.weights)
        columns = self._cloud.entries.block(everything, support)
        rows = self._cloud.entries.block(support, everything)
        return whole_expansion(
            self._space, columns, rows, self.hermitian, self._cloud.diagonal_error.max()
        )

    def _low_rank(self, goal: Goal) -> NodeFactors | None:
        """Return a low-rank form that serves `goal`, if there is one."""
        n, seen = self._space.size, self._cloud.survey
        tolerance = max(_SHARE * goal.rtol * seen.typical, FLOOR * seen.peak)
        key = (tolerance, min(_MOST_RANK, goal.max_size, n // 2))
        if key != self._kept[0]:
            self._kept = (None, None)  # frees the old factors before the new ones grow
            self._kept = (key, self._crossed(*key))
        product = self._kept[1]
        if product is None or not self._fits(goal):
            return product
        # A kernel may be huge where the weights are tiny, and the dense matrix then does better.
        found = product.expansion
        return product if found.noise <= goal.target(found.sigma.max(initial=0.0)) / 4 else None

    def _crossed(self, tolerance: float, max_rank: int) -> NodeFactors | None:
        seen = self._cloud.survey
        for symmetric in (True, False) if seen.hermitian else (False,):
            copies = 1 if symmetric and seen.dtype is float else 2
            room = MOST_BYTES // (copies * self._space.size * np.dtype(seen.dtype).itemsize)
            cross = Cross(
                self._cloud.entries, min(max_rank, room), symmetric=symmetric, dtype=seen.dtype
            )
            try:
                reached = cross.reach(tolerance)
            except Indefinite:
                continue
            if not reached:
                break
            return cross_product(
                self._space, cross, self.hermitian, self._cloud.diagonal_error.max()
            )
        return None

    def _fits(self, goal: Goal) -> bool:
        n = self._space.size
        return (
            n <= goal.max_size and n * n * np.dtype(self._cloud.survey.dtype).itemsize <= MOST_BYTES
        )

    def _beyond_low_rank(self, error: float, goal: Goal) -> NodesReduction | None:
        if self._fits(goal):
            return dense(self._cloud, False)
        if error <= FLOOR * self._cloud.survey.peak:
            return None
        product = self._low_rank(replace(goal, rtol=0.0))
        if product is None:
            raise LimitReached(
                "the kernel has no low-rank form that is accurate enough, and a direct solve "
                f"needs max_size={self._space.size}"
            )
        return factored(self._cloud, product, False)
