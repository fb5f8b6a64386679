"""What the discretisations on nodes share, whatever the form of the kernel.

Each has the one grid of the nodes, takes its trace as the sum Σ w_i K(x_i, x_i), and says how
T f goes on between the nodes.
"""

from abc import abstractmethod

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.measure import Measure
from ..._inputs.recorded import Recorded
from ..._inputs.tolerance import Tolerance
from ..._typing import EPS, Array
from ..extension import Extension
from ..geometry import Discretization, Estimate
from .entries import KernelDiagonal
from .grid import NodeGrid
from .space import node_space

# The most memory for the factors of a kernel, or for one copy of a dense matrix.
MOST_BYTES = 2**32
# The kernel is recorded at this many nodes: few values beside those of any solve.
_RECORDED_NODES = 512
# The rounding error of a pairwise sum of many values, relative to the sum of their moduli.
_SUM_ROUNDING = 8 * EPS


class KernelOnNodes(Discretization):
    """A kernel on a set of nodes. A subclass adds its kernel's values to `records`."""

    records: list[Recorded]
    exact = True

    def __init__(self, measure: Measure) -> None:
        self.space = node_space(measure)
        self.grid = NodeGrid(self.space)
        self.records = []
        if measure.weight is not None:
            self.records.append(Recorded.at(measure.weight, self.space.nodes))

    @property
    @abstractmethod
    def diagonal(self) -> KernelDiagonal:
        """K(x, x) at the nodes."""

    @abstractmethod
    def extension(self, values: Array, transposed: bool) -> Extension:
        """Return the formula for T f between the nodes, for f with these (n, m) `values`.

        With `transposed`, T is the operator of K(y, x).
        """

    @property
    def diagonal_error(self) -> Array:
        """The n errors on the diagonal of the Nyström matrix, which come from limits at 0/0."""
        return np.asarray(self.diagonal.errors * self.space.masses)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        values, errors = self.diagonal
        error = self.space.masses @ (errors + _SUM_ROUNDING * abs(values))
        return Estimate((self.space.weights * values).sum().item(), float(error))

    def _recorded_nodes(self) -> Array:
        """Return the nodes at which to record the kernel, spread evenly through their list."""
        n = self.space.size
        index = np.linspace(0, n - 1, min(n, _RECORDED_NODES)).astype(int)
        return np.asarray(self.space.nodes[index])
