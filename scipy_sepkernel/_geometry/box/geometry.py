"""The geometry of a `Box`: its default tolerances, and which discretisation a kernel gets."""

import math

import numpy as np

from ..._inputs.domains import Box
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel
from ..._typing import EPS
from ..geometry import Discretization, Geometry
from .discretization import USE_NODES, CallableOnBox, FactoredOnBox

# In one more dimension, the largest grid has under five check points on an axis.
_MOST_DIMENSION = 8
# A side must hold this many floating-point numbers, for rules that crowd towards a point.
_FEWEST_FLOATS = 2**24


class BoxGeometry(Geometry):
    """Tensor products of piecewise polynomials."""

    @property
    def default_rtol(self) -> float:
        return 1e-6  # the nodes grow as the digits to the power of the dimension

    def discretize(self, kernel: Kernel) -> Discretization:
        box = self.measure.domain
        assert isinstance(box, Box)
        _require_usable(box)
        if isinstance(kernel, FactoredKernel):
            return FactoredOnBox(kernel, box, self.measure)
        assert isinstance(kernel, CallableKernel)
        return CallableOnBox(kernel, box, self.measure)

    def sequence_start(self, tolerance: Tolerance) -> Tolerance:
        """Return half the digits, which leaves the grid room to grow at least twice."""
        return Tolerance(math.sqrt(tolerance.rtol))


def _require_usable(box: Box) -> None:
    """Raise unless a tensor grid can serve this box."""
    if len(box.lower) > _MOST_DIMENSION:
        raise ValueError(
            f"domain has {len(box.lower)} dimensions; a grid on a Box takes at most "
            f"{_MOST_DIMENSION}. {USE_NODES}"
        )
    spacing = EPS * np.maximum(abs(box.lower), abs(box.upper))
    if (box.upper - box.lower < _FEWEST_FLOATS * spacing).any():
        raise ValueError(
            f"domain {box!r} is too narrow for floating point so far from 0; shift the "
            "variables so that the box starts at 0."
        )
