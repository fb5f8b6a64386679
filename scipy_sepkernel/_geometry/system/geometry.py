"""The geometry of a system: one geometry for each component."""

from functools import cached_property

from ..._inputs.budget import Budget
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import Kernel
from ..._kernels.matrix import MatrixKernel
from ..geometry import Discretization, Estimate, Geometry
from ..registry import geometry_class
from .discretization import BlockDiscretization, total


class SystemGeometry(Geometry):
    """The disjoint union of the components' domains."""

    @cached_property
    def components(self) -> list[Geometry]:
        """The geometry of each component. Those on equal domains are one object."""
        measures = self.measure.components
        made = {id(m): geometry_class(m.domain)(m, self.workers, self.progress) for m in measures}
        return [made[id(measure)] for measure in measures]

    @property
    def default_rtol(self) -> float:
        return max(geometry.default_rtol for geometry in self.components)

    def discretize(self, kernel: Kernel) -> Discretization:
        assert isinstance(kernel, MatrixKernel)
        return BlockDiscretization(self.components, kernel.blocks, kernel)

    def sequence_start(self, tolerance: Tolerance) -> Tolerance:
        return Tolerance(max(g.sequence_start(tolerance).rtol for g in self.components))

    def variance_with_nugget(self, kernel: Kernel) -> Estimate | None:
        assert isinstance(kernel, MatrixKernel)
        pairs = [(g, b) for i, g in enumerate(self.components) if (b := kernel.blocks[i][i])]
        found = [geometry.variance_with_nugget(block) for geometry, block in pairs]
        if not any(found):
            return None
        tolerance = Tolerance(self.default_rtol)
        totals = [
            own or geometry.discretize(block).trace(tolerance, Budget())
            for own, (geometry, block) in zip(found, pairs, strict=True)
        ]
        return total(totals)
