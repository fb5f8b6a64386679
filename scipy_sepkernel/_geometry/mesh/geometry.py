"""The geometry of a `Mesh`: its default tolerances, and its discretisation."""

from collections.abc import Sequence

from ..._inputs.mesh import Mesh
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, Kernel
from ..._typing import Array, Function
from ..geometry import Discretization, Geometry
from ..subdivision import Integrals
from .discretization import KernelOnMesh


class MeshGeometry(Geometry):
    """Discontinuous polynomials on patches of cells."""

    @property
    def default_rtol(self) -> float:
        return 1e-4  # the corners of a region make each digit dear

    def field(
        self, kernel: CallableKernel, functions: Sequence[Function], x: Array, tolerance: Tolerance
    ) -> Integrals:
        from .field import field  # Only this needs scipy.spatial.

        return field(self.measure, kernel, functions, x, tolerance)

    def discretize(self, kernel: Kernel) -> Discretization:
        mesh = self.measure.domain
        assert isinstance(mesh, Mesh)
        return KernelOnMesh(kernel, mesh, self.measure)
