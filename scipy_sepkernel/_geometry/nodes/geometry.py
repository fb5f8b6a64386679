"""The geometry of `Nodes`."""

import numpy as np

from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import Kernel
from ..._linalg.recurrence import from_rule
from ..extension import Extension
from ..geometry import Discretization, Geometry, Resolved
from ..space import require_norm
from .discretization import KernelOnNodes
from .kernel import node_space
from .workers import Workers


class NodesGeometry(Geometry):
    """The user's quadrature rule, on which the Nyström matrix is the operator itself."""

    def discretize(self, kernel: Kernel) -> Discretization:
        return KernelOnNodes(kernel, self.measure, Workers(self.workers, self.progress))

    def sequence_start(self, tolerance: Tolerance) -> Tolerance:
        return Tolerance(tolerance.rtol / 100)  # there is no later grid to make up for this one

    def polynomials(self, degree: int) -> Resolved:
        if self.measure.domain.point_shape:
            return super().polynomials(degree)
        space = node_space(self.measure)
        require_norm(space.weights)
        evaluate = from_rule(space.nodes, space.weights.real, degree).evaluate
        return Resolved(space, evaluate(space.nodes), Extension.of(evaluate, np.eye(degree + 1)))
