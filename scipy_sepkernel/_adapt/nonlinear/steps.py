"""The steps of a Volterra problem, and the integrals over the steps that have been taken.

A step is one panel. Its equations hold only its own unknowns, once the earlier steps are known.

Shapes: s nodes of a step, and the others as in the package's docstring.
"""

from typing import NamedTuple

import numpy as np

from ..._linalg.marching import Marching
from ..._typing import Array
from ..error_bound import probe_vector
from .equations import Equations
from .integrals import coupling
from .weights import Part, Weights

# Even a logarithm has last coefficients of more than this share of its largest value at the nodes.
_SMOOTH = 1e-5


class Step(NamedTuple):
    """What one step needs of T and of the antiderivative G."""

    nodes: slice
    own: list[Part]
    """The weights by which its integrand acts on its own integrals; empty if T is 0."""
    integration: Array | None
    """Shape (s, s): its block of G, if there is a derivative."""

    def coupling(self, by_u: Array, by_v: Array, slopes: Array) -> Array:
        """Return the derivative of fun by the step's own u: shape (s, m, s, m)."""
        s, m, _ = by_u.shape
        A = coupling(self.own, by_v, slopes) if self.own else np.zeros((s, m, s, m))
        A[np.arange(s), :, np.arange(s)] += by_u
        return A

    def integrated(self, values: Array) -> Array:
        """Return G times the (s, ...) `values`, or themselves if there is no derivative."""
        if self.integration is None:
            return values
        return (self.integration @ values.reshape(len(values), -1)).reshape(values.shape)


class Steps:
    """The `nodes` of each step in the order of marching, and T as a `matrix`, unless it is 0."""

    def __init__(self, equations: Equations, nodes: list[slice], matrix: Marching | None) -> None:
        self.equations, self.nodes, self.matrix = equations, nodes, matrix
        self.largest: int = equations.m * max(own.stop - own.start for own in nodes)
        """The order of the largest step's equations."""

    def step(self, index: int, k: int) -> Step:
        """Return one step, for an integrand of k values."""
        G, matrix = self.equations.antiderivative, self.matrix
        own = [] if matrix is None else self.equations.weights.parts(matrix.own(index), k)
        return Step(self.nodes[index], own, None if G is None else G.matrix.own(index))


def steps_of(equations: Equations) -> Steps | None:
    """Return the steps by which the `equations` march, or None if they do not."""
    T, G, n = equations.weights.T, equations.antiderivative, equations.grid.space.size
    if equations.statement.has_bc or T.space.exact:
        return None
    if (matrix := T.marching) is None:
        if G is None or (T.matrix @ probe_vector(T.space.size)).any():
            return None
        return Steps(equations, [_first_component(own, n) for own in G.matrix.blocks], None)
    nodes = [_first_component(own, n) for own in matrix.blocks]
    return Steps(equations, nodes, matrix) if G is None or nodes == G.matrix.blocks else None


def is_resolved(equations: Equations, u: Array) -> bool:
    """Return whether the equations march and every step resolves u, which then has no pole."""
    grid = equations.grid
    if not grid.space.covers_domain or (steps := steps_of(equations)) is None:
        return False
    allowed = _SMOOTH * abs(u).max()
    return all(grid.roughness(own, u[own]).max() < allowed for own in steps.nodes)


def _first_component(block: slice | Array, n: int) -> slice:
    """Return those indices of a step that belong to the first n unknowns."""
    return block if isinstance(block, slice) else slice(block[0], block[block < n][-1] + 1)


class Memory:
    """The products of `matrix`, or of its transpose, with values that come step by step."""

    def __init__(
        self, weights: Weights, matrix: Marching | None, width: int, transposed: bool = False
    ) -> None:
        """`width` is the number of real values at a node."""
        self._weights, self._side = weights, int(transposed)
        self._matrix = matrix.transposed if matrix is not None and transposed else matrix
        self._values = weights.stacked(np.zeros((weights.grid.space.size, width)))
        self._history = None if self._matrix is None else self._matrix.history(self._values)

    def before(self, index: int, nodes: slice) -> Array:
        """Return what all earlier steps add at these `nodes`. Ask once for each step, in order."""
        if self._history is None:
            sums = np.zeros_like(self._values.reshape(-1, self._weights.grid.space.size)[:, nodes])
            sums = sums.reshape(-1, self._values.shape[1])
        else:
            sums = self._history(index)
        return self._weights.unstacked(sums.conj() if self._side else sums, self._side)

    def record(self, index: int, values: Array) -> None:
        """Keep the real values of a step."""
        if self._matrix is not None:
            columns = self._weights.stacked(values)
            self._values[self._matrix.blocks[index]] = columns.conj() if self._side else columns
