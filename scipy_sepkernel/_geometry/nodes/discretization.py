"""The builder for `Nodes`: the Nyström matrix, dense, of low rank, or never stored."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._inputs.budget import Budget, SizeLimitReached
from ..._inputs.measure import Measure
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel, TabulatedKernel
from ..._linalg.matrices import LowRank
from ..._typing import EPS, Function
from ..expansion import Expansion
from ..geometry import Discretization, Estimate
from ..operator import DiscreteOperator
from .cross import Cross, Indefinite
from .extension import images
from .factors import NodeExpansion, NodeFactors, cross_product, whole_expansion
from .kernel import DENSE, FLOOR, MOST_BYTES, CloudKernel
from .nystrom import Nystrom, blocked, dense, factored
from .workers import Workers

# Up to this many nodes with a weight, an SVD of the whole matrix takes milliseconds.
_WHOLE = 256
# A higher rank gains little on the matrix-free method.
_MOST_RANK = 1024
# The share of the tolerance for a low-rank form or for GMRES; conditioning takes the rest.
_SHARE = 0.01


class KernelOnNodes(Discretization):
    """Chooses the form of the matrix by the number of nodes and the rank of the kernel."""

    def __init__(self, kernel: Kernel, measure: Measure, workers: Workers) -> None:
        self.kernel, self._cloud = kernel, CloudKernel(kernel, measure, workers)
        self._space, self.records = self._cloud.space, self._cloud.records()
        self._kept: tuple[Any, NodeFactors | None] = (None, None)

    @property
    def hermitian(self) -> bool:
        if isinstance(self.kernel, FactoredKernel):
            return self._cloud.separable.expansion.hermitian
        weights = self._space.weights
        return (
            weights.dtype.kind == "f" and bool(weights.min() >= 0) and self._cloud.survey.hermitian
        )

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        if isinstance(self.kernel, FactoredKernel):
            return self._cloud.separable.expansion
        support = np.count_nonzero(self._space.weights)
        if support <= _WHOLE and support * self._space.size <= MOST_BYTES // 128:
            found, uncut = self._whole, self._whole_matrix
        elif product := self._low_rank(tolerance, budget):
            found, uncut = product.expansion, product.matrix
        else:
            return None
        if len(found.sigma) > budget.max_size:
            return None
        rows = None
        if isinstance(self.kernel, CallableKernel):
            masses, rows = (
                abs(self._space.weights),
                (self._cloud.rows(False), self._cloud.rows(True)),
            )
            p_extension, q_extension = (
                images(row, masses, partners, conjugate=True) * (1 / found.sigma)
                for row, partners in zip(rows, (found.q, found.p), strict=True)
            )
            found = replace(found, p_extension=p_extension, q_extension=q_extension)
        parts = {field.name: getattr(found, field.name) for field in fields(found)}
        return NodeExpansion(**parts, uncut=uncut, rows=rows)

    def _whole_matrix(self, transposed: bool) -> LowRank:
        """Return the Nyström matrix as its columns at the few nodes with a weight."""
        everything, support = np.arange(self._space.size), np.flatnonzero(self._space.weights)
        block = self._cloud.entries.block
        columns = block(support, everything).T if transposed else block(everything, support)
        return LowRank(columns, 1.0 * (everything[:, None] == support), None, self._space.weights)

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> DiscreteOperator:
        if isinstance(self.kernel, FactoredKernel):
            return factored(self._cloud, self._cloud.separable, False)
        stored = isinstance(self.kernel, TabulatedKernel)
        if stored or self._space.size <= min(DENSE, budget.max_size):
            return dense(self._cloud, False)
        if product := self._low_rank(tolerance, budget):
            better = partial(self._beyond_low_rank, product.error)
            return replace(factored(self._cloud, product, False), better=better)
        if self._fits(budget):
            return dense(self._cloud, False)
        return blocked(
            self._cloud, max(_SHARE * tolerance.rtol, FLOOR), self._cloud.survey.hermitian, False
        )

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        if isinstance(self.kernel, FactoredKernel):
            diagonal = np.einsum(
                "ij,ij->i", self._cloud.separable.left, self._cloud.separable.right
            )
            errors = np.zeros(len(diagonal))
        else:
            diagonal, errors = self._cloud.diagonal
        weights = self._space.weights
        error = abs(weights) @ (errors + 8 * EPS * abs(diagonal))
        return Estimate((weights * diagonal).sum().item(), float(error))

    @cached_property
    def _whole(self) -> Expansion:
        everything, support = np.arange(self._space.size), np.flatnonzero(self._space.weights)
        columns = self._cloud.entries.block(everything, support)
        rows = self._cloud.entries.block(support, everything)
        return whole_expansion(
            self._space, columns, rows, self.hermitian, self._cloud.diagonal_error.max()
        )

    def _low_rank(self, tolerance: Tolerance, budget: Budget) -> NodeFactors | None:
        """Return a low-rank form that serves `goal`, if there is one."""
        n, seen = self._space.size, self._cloud.survey
        allowed = max(_SHARE * tolerance.rtol * seen.typical, FLOOR * seen.peak)
        key = (allowed, min(_MOST_RANK, budget.max_size, n // 2))
        if key != self._kept[0]:
            self._kept = (None, None)  # frees the old factors before the new ones grow
            self._kept = (key, self._crossed(*key))
        product = self._kept[1]
        if product is None or not self._fits(budget):
            return product
        # A kernel may be huge where the weights are tiny, and the dense matrix then does better.
        found = product.expansion
        return (
            product if found.error <= tolerance.target(found.sigma.max(initial=0.0)) / 4 else None
        )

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

    def _fits(self, budget: Budget) -> bool:
        n = self._space.size
        return (
            n <= budget.max_size
            and n * n * np.dtype(self._cloud.survey.dtype).itemsize <= MOST_BYTES
        )

    def _beyond_low_rank(
        self, error: float, tolerance: Tolerance, budget: Budget
    ) -> Nystrom | None:
        if self._fits(budget):
            return dense(self._cloud, False)
        if error <= FLOOR * self._cloud.survey.peak:
            return None
        product = self._low_rank(replace(tolerance, rtol=0.0), budget)
        if product is None:
            raise SizeLimitReached(
                "the kernel has no low-rank form that is accurate enough, and a direct solve "
                f"needs max_size={self._space.size}"
            )
        return factored(self._cloud, product, False)
