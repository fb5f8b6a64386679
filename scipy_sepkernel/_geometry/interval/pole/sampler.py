"""The survey and the values of the numerator of a kernel with a pole on the diagonal."""

from dataclasses import replace

import numpy as np

from ...._kernels.kernel import CallableKernel
from ...._status import DivergentError
from ...._typing import Array
from ..panels.frame import Frame
from ..panels.mesh import PanelMesh, Points
from ..samples.sampling import Sampler
from ..survey.kernel_sampling import KernelSampler
from .numerator import has_pole, numerator_of

# The residue is N at this share of a point's offset, which is below any lag of the quadrature.
_VANISHING_LAG = 1e-70

_NOT_SIMPLE = (
    "kernel is a PrincipalValue, but its singularity on the diagonal is not a simple pole: "
    "(y - x) K(x, y) {}. The principal value does not exist. For a pole of higher order, "
    "integrate by parts, and solve for the derivative."
)


class PoleSampler(KernelSampler):
    """A `KernelSampler` whose kernel, survey and values are those of the numerator N."""

    has_pole = True

    def __init__(self, kernel: CallableKernel, weight: Sampler | None, frame: Frame) -> None:
        assert kernel.pole is not None
        self.side = kernel.pole.side
        self.numerator = numerator_of(kernel, frame)
        self.closed = self.numerator.closed
        """Whether the interval is a closed curve, with the pole at the corners too."""
        function = replace(self.numerator, kernel=kernel.function)  # which does not count twice
        try:
            super().__init__(replace(kernel, function=function, pole=None), weight, frame)
        except DivergentError:
            raise DivergentError(_NOT_SIMPLE.format("is unbounded")) from None
        diagonal = self.survey.diagonal
        if not diagonal.bounded:
            raise DivergentError(_NOT_SIMPLE.format("is unbounded"))
        if not diagonal.continuous:
            raise DivergentError(_NOT_SIMPLE.format("has different limits from the two sides"))
        # No node may lie at a panel's end, where the image of a jump is infinite.
        self.survey = replace(self.survey, diagonal=replace(diagonal, narrow=False))

    def residue(self, x: Points | Array, mesh: PanelMesh | None = None) -> Array:
        """Return r at flat points `x`, where K(x, y) ≈ r(x) / (y - x). It leaves the weight out.

        It follows the kernel's powers at the breaks that `mesh` is graded towards.
        """
        mesh = mesh or self._first_mesh
        if not isinstance(x, Points):
            panel = mesh.locate(x)
            x = mesh.at(panel, mesh.coordinate(panel, Points(x, 0 * x)))[0]
        lag = np.maximum(_VANISHING_LAG * abs(x.offset), np.finfo(float).tiny)
        return np.asarray(sum(self(x, x, sign * lag, None, mesh, mesh) for sign in (-1, 1)) / 2)


def sampler_for(kernel: CallableKernel, weight: Sampler | None, frame: Frame) -> KernelSampler:
    """Return a `PoleSampler` if a pole is declared on the diagonal and is there."""
    if kernel.pole is not None and kernel.pole.at is None and has_pole(kernel, frame):
        return PoleSampler(kernel, weight, frame)
    return KernelSampler(kernel, weight, frame)
