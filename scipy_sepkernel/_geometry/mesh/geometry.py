"""The geometry of a `Mesh`: its default tolerances, and its discretisation."""

from ..._inputs.mesh import Mesh
from ..._kernels.kernel import Kernel
from ..geometry import Discretization, Geometry
from .discretization import KernelOnMesh


class MeshGeometry(Geometry):
    """Discontinuous polynomials on patches of cells."""

    @property
    def default_rtol(self) -> float:
        return 1e-4  # the corners of a region make each digit dear

    def discretize(self, kernel: Kernel) -> Discretization:
        mesh = self.measure.domain
        assert isinstance(mesh, Mesh)
        return KernelOnMesh(kernel, mesh, self.measure)
