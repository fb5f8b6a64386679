"""The Nyström extension: T f at points that are not nodes."""

from dataclasses import dataclass

import numpy as np

from ..._inputs.recorded import guarded
from ..._kernels.kernel import CallableKernel
from ..._linalg.tall import row_chunks
from ..._typing import Array, Function
from ..extension import Extension, Term

# Kernel values computed at once.
_VALUES = 2**22


@dataclass(frozen=True)
class _Rows:
    """Maps points x to K(x, nodes), or to K(nodes, x) if `transposed`."""

    kernel: CallableKernel
    nodes: Array
    transposed: bool

    def __call__(self, x: Array) -> Array:
        if self.transposed:
            return self.kernel(self.nodes[None], x[:, None])
        return self.kernel(x[:, None], self.nodes[None])


def kernel_rows(kernel: CallableKernel, nodes: Array, transposed: bool) -> Function:
    """Return the map from points to rows of the kernel, which raises if the kernel changes."""
    probes = nodes[[len(nodes) // 3, -1]]
    return guarded(_Rows(kernel, nodes, transposed), probes, "kernel")


@dataclass(frozen=True)
class _Images:
    """Maps points x to ``(rows(x) * weights) @ basis``, or to that with `basis` conjugated."""

    rows: Function
    weights: Array
    basis: Array
    conjugate: bool

    def _turned(self, array: Array) -> Array:
        return array.conj() if self.conjugate else array

    def __call__(self, x: Array) -> Array:
        chunks = row_chunks(len(x), max(_VALUES // len(self.weights), 1))
        parts = [self._turned(self.rows(x[c]) * self.weights) @ self.basis for c in chunks]
        return self._turned(np.concatenate([self.basis[:0], *parts]))

    def combined(self, mix: Array) -> Term:
        """Return the term ``self(x) @ mix`` without the basis."""
        columns = self._turned(self.basis @ self._turned(mix))
        return Term(self.rows, self.weights[:, None] * columns)


@dataclass(frozen=True)
class _Shared(Term):
    """A term that shares a tall basis, and lets go of it once a few combinations are chosen."""

    functions: _Images

    def __matmul__(self, matrix: Array) -> Term:
        mix = self.mix @ matrix
        few = mix.ndim == 2 and 2 * mix.shape[1] <= len(mix)
        return self.functions.combined(mix) if few else _Shared(self.functions, mix)


def images(rows: Function, weights: Array, basis: Array, *, conjugate: bool = False) -> Extension:
    """Return the formula for T applied to each column of `basis`, with no copy of it."""
    return Extension((_Shared(_Images(rows, weights, basis, conjugate), np.eye(basis.shape[1])),))
