"""A kernel on a set of nodes, whichever way it was given."""

from functools import cached_property

import numpy as np

from ..._inputs.domains import Nodes
from ..._inputs.measure import Measure
from ..._inputs.recorded import Recorded, guarded
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel, TabulatedKernel
from ..._linalg.tall import tall_product
from ..._sampling.limits import finite_values
from ..._typing import EPS, Array, Function
from ..expansion import orthonormal_expansion
from ..extension import NO_EXTENSION, Extension
from .entries import Computed, Entries, Stored
from .extension import kernel_rows
from .factors import NodeFactors
from .grid import NodeGrid
from .space import NodeSpace
from .survey import EntrySummary, survey
from .workers import Workers

# Up to this many the matrix is always formed, and an LU of it takes a fraction of a second.
DENSE = 2048
# The most memory for the factors, or for one copy of a dense matrix.
MOST_BYTES = 2**32
# The least error that elimination leaves in an entry, relative to the largest.
FLOOR = 256 * EPS
# Nodes at which the callables are watched for a change.
_WATCHED = 512


def node_space(measure: Measure) -> NodeSpace:
    """Return the space whose weights are those of the nodes, times the user's weight."""
    domain = measure.domain
    assert isinstance(domain, Nodes)
    weights = domain.weights
    if measure.weight is not None:
        weights = weights * finite_values(measure.weight, domain.x, "weight")
    return NodeSpace(domain, weights if weights.imag.any() else weights.real)


class CloudKernel:
    """A callable kernel, a separable one or a matrix of samples; its parts are made on demand."""

    def __init__(self, kernel: Kernel, measure: Measure, workers: Workers) -> None:
        self.kernel, self.measure, self.workers = kernel, measure, workers
        self.space = node_space(measure)
        self.grid = NodeGrid(self.space)

    def records(self) -> list[Recorded]:
        """Return values of the user's callables that show whether they have changed."""
        nodes, kernel, weight = self.space.nodes, self.kernel, self.measure.weight
        x = nodes[np.linspace(0, len(nodes) - 1, min(len(nodes), _WATCHED)).astype(int)]
        values = [] if weight is None else [Recorded.at(weight, nodes)]
        if isinstance(kernel, FactoredKernel):
            values += [Recorded.at(kernel.left, x), Recorded.at(kernel.right, x)]
        elif isinstance(kernel, CallableKernel):
            shuffled = np.random.default_rng(0).permutation(x)
            values += [Recorded.at(kernel, x, y) for y in (x, np.roll(x, 1, axis=0), shuffled)]
        return values

    @cached_property
    def computed(self) -> Computed:
        assert isinstance(self.kernel, CallableKernel)
        return Computed(self.space.nodes, self.kernel, self.workers)

    @cached_property
    def matrix(self) -> Array:
        if isinstance(self.kernel, TabulatedKernel):
            return self.kernel.samples
        everything = np.arange(self.space.size)
        return self.computed.block(everything, everything)

    @cached_property
    def entries(self) -> Entries:
        if isinstance(self.kernel, TabulatedKernel) or self.space.size <= DENSE:
            return Stored(self.space.nodes, self.matrix)
        return self.computed

    @cached_property
    def survey(self) -> EntrySummary:
        return survey(self.entries, abs(self.space.weights))

    @property
    def diagonal(self) -> tuple[Array, Array]:
        if isinstance(self.kernel, TabulatedKernel):
            return self.kernel.samples.diagonal(), np.zeros(self.space.size)
        return self.computed.diagonal

    @property
    def diagonal_error(self) -> Array:
        """The error of the Nyström matrix on its diagonal, where limits were taken."""
        diagonal_error: Array = self.diagonal[1] * abs(self.space.weights)
        return diagonal_error

    @cached_property
    def separable(self) -> NodeFactors:
        kernel, nodes = self.kernel, self.space.nodes
        assert isinstance(kernel, FactoredKernel)
        if 8 * len(nodes) * sum(kernel.A.shape) > MOST_BYTES:
            raise ValueError(
                f"A kernel of {kernel.A.shape} terms on {len(nodes)} nodes needs over "
                f"{MOST_BYTES >> 30} GB; use fewer nodes or fewer terms."
            )
        left, right = (
            finite_values(kernel.left, nodes, "p"),
            finite_values(kernel.right, nodes, "q"),
        )
        identity = np.eye(left.shape[1])
        expansion = orthonormal_expansion(
            self.space,
            left,
            right,
            p_extension=Extension.of(self.rows(False), identity),
            q_extension=Extension.of(self.rows(True), identity),
        )
        return NodeFactors(left, identity.diagonal(), right, 0.0, expansion)

    def rows(self, transposed: bool) -> Function:
        """Return the map from points x to K(x, nodes), or to the factors of x."""
        kernel, nodes = self.kernel, self.space.nodes
        if isinstance(kernel, FactoredKernel):
            probes = self.measure.probes[0]
            return guarded(kernel.right if transposed else kernel.left, probes, "kernel")
        assert isinstance(kernel, CallableKernel)
        return kernel_rows(kernel, nodes, transposed)

    def extension(self, values: Array, transposed: bool) -> Extension:
        """Return the Nyström formula for T f."""
        if isinstance(self.kernel, TabulatedKernel):
            return NO_EXTENSION
        weighted = self.space.weights[:, None] * values
        if isinstance(self.kernel, FactoredKernel):
            inner = self.separable.left if transposed else self.separable.right
            weighted = tall_product(inner.T, weighted)
        return Extension.of(self.rows(transposed), weighted)
