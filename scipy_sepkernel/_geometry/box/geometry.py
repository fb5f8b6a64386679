"""The geometry of a `Box`."""

import math

from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import Kernel
from ..geometry import Discretization, Geometry
from .discretization import KernelOnBox


class BoxGeometry(Geometry):
    """Tensor products of piecewise polynomials."""

    @property
    def default_rtol(self) -> float:
        return 1e-6  # the nodes grow as the digits to the power of the dimension

    def discretize(self, kernel: Kernel) -> Discretization:
        return KernelOnBox(kernel, self.measure)

    def sequence_start(self, tolerance: Tolerance) -> Tolerance:
        return Tolerance(math.sqrt(tolerance.rtol))
