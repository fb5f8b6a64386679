"""Nyström's extension: (T f)(x) = Σ K(x, x_j) w_j f(x_j) at points x that are not nodes.

As an `Extension`, that is the n functions K(·, x_j) times the matrix of the w_j f(x_j). But for
the r singular functions of an expansion, that (n, r) matrix would be a second copy of a table
that may fill the memory. So `images` refers to the table itself, and forms the matrix only once
a few combinations of its columns have been chosen.
"""

from dataclasses import dataclass

import numpy as np

from ..._inputs.recorded import guarded
from ..._kernels.kernel import CallableKernel
from ..._linalg.tall import row_chunks
from ..._typing import Array, Function
from ..extension import Extension, Term

# Kernel values that are held at a time: 32 MB, if they are real.
_MOST_VALUES = 2**22


def kernel_rows(kernel: CallableKernel, nodes: Array) -> Function:
    """Return the map from N points x to K(x, nodes), shape (N, n). It raises if K changes."""
    probes = nodes[[len(nodes) // 3, -1]]
    return guarded(_KernelRows(kernel, nodes), probes, "kernel")


def images(rows: Function, weights: Array, basis: Array, *, conjugate: bool = False) -> Extension:
    """Return the formula for T f, where f is each column of the (n, r) `basis` or its conjugate.

    `rows` comes from `kernel_rows`. The basis is not copied.
    """
    functions = _Images(rows, weights, basis, conjugate)
    return Extension((_SharedTerm(functions, np.eye(basis.shape[1])),))


# These are classes, and not closures, so that results can be pickled.
@dataclass(frozen=True)
class _KernelRows:
    """Maps points x to K(x, nodes)."""

    kernel: CallableKernel
    nodes: Array

    def __call__(self, x: Array) -> Array:
        return self.kernel(x[:, None], self.nodes[None])


@dataclass(frozen=True)
class _Images:
    """Maps N points x to the (N, r) values ``(rows(x) * weights) @ B``.

    B is `basis`, or its conjugate. Since A conj(B) = conj(conj(A) B), that is never formed.
    """

    rows: Function
    weights: Array
    basis: Array
    conjugate: bool

    def __call__(self, x: Array) -> Array:
        parts = [self.basis[:0]]
        for chunk in row_chunks(len(x), max(_MOST_VALUES // len(self.weights), 1)):
            weighted = self.rows(x[chunk]) * self.weights
            parts.append(self._conjugated(weighted) @ self.basis)
        return self._conjugated(np.concatenate(parts))

    def combined(self, mix: Array) -> Term:
        """Return ``self(x) @ mix``, for an (r, m) `mix`, as a term that does not hold the basis."""
        columns = self._conjugated(self.basis @ self._conjugated(mix))
        return Term(self.rows, self.weights[:, None] * columns)

    def _conjugated(self, array: Array) -> Array:
        """Return the conjugate of `array` if B is a conjugate, and otherwise `array`."""
        return array.conj() if self.conjugate else array


@dataclass(frozen=True)
class _SharedTerm(Term):
    """A term that shares a tall basis, and lets go of it when that at least halves its size."""

    functions: _Images

    def __matmul__(self, matrix: Array) -> Term:
        mix = self.mix @ matrix
        if mix.ndim == 2 and 2 * mix.shape[1] <= len(mix):
            return self.functions.combined(mix)
        return _SharedTerm(self.functions, mix)
