"""What the two reductions on a box share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inputs.tolerance import Tolerance
from ..._typing import Array, Function
from ..grid import Grid, Samples
from ..operator import Excess
from .axis import Axes
from .checks import Checks
from .refine import SEQUENCE_GROWTH, enlarged, grown
from .sampling import finite
from .space import BoxSpace
from .weight import Weight

# No rule or basis is asked for a smaller relative error than this.
ROUNDING = 1e-14
# The share of the tolerance that a first grid plans for.
PLAN_SHARE = 0.1
# Beyond this dimension only thin factors fit. Up to it, an axis starts with this many nodes.
MOST_DENSE_DIMENSION, FEWEST_NODES = 3, 6


@dataclass(frozen=True)
class Setting:
    """What stays the same from one reduction to the next."""

    kernel: Function
    weight: Weight
    price: int
    """The cost of one kernel value."""
    tolerance: float
    through: Array
    """Points through which functions are sampled along lines."""
    sources: tuple[Function, ...] = ()
    """The user's functions, whose features the checks must see like the kernel's."""
    uniform: bool = False
    """Whether the largest error counts, as in a solution, and not the one in L2."""

    def transposed(self) -> "Setting":
        return replace(self, kernel=lambda x, y: self.kernel(y, x))

    def scouts(self) -> list[Function]:
        """Return functions of x that show the kernel's features, with any cusp in a corner."""
        box, sample = self.weight.box, partial(finite, self.kernel, self.weight.box)
        return [
            lambda x: sample(x, box.lower + 0.97 * (x - box.lower)),
            lambda x: sample(x, np.broadcast_to(box.upper, x.shape)),
        ]

    def grid(self, axes: Axes) -> "BoxGrid":
        """Return the grid on `axes`, checked also at the hidden features of the kernel."""
        return BoxGrid(self, axes, self.scouts())


class BoxGrid(Grid):
    """A tensor grid, whose checks pass through the hidden features of some `functions`."""

    space: BoxSpace

    def __init__(self, setting: Setting, axes: Axes, functions: Sequence[Function] = ()) -> None:
        self._setting, self.space = setting, setting.weight.space(axes)
        functions = [*functions, *setting.sources]
        self.tensor = Checks.scouted(self.space, functions, PLAN_SHARE * setting.tolerance)

    @property
    def checks(self) -> Array:
        return self.tensor.points

    @property
    def check_weights(self) -> Array:
        return self.tensor.weights

    def sample(self, function: Function) -> Samples:
        box = self.space.domain
        return Samples(finite(function, box, self.space.nodes), finite(function, box, self.checks))

    def interpolate(self, values: Array) -> Array:
        return self.tensor.interpolate(values)

    def envelope(self, sizes: Array) -> Array:
        return self.tensor.envelope(sizes)

    def grown_axes(self, excess: Array) -> Axes:
        return grown(self.tensor, excess, self._setting.tolerance, self._setting.uniform)

    def refined(self, excess: Array) -> "BoxGrid":
        axes = self.grown_axes(excess)
        return self if axes == self.space.axes else BoxGrid(self._setting, axes)

    def refined_everywhere(self) -> "BoxGrid":
        return BoxGrid(self._setting, enlarged(self.space.axes, SEQUENCE_GROWTH))


def at_rounding(excess: Excess, tolerance: Tolerance) -> bool:
    """Return whether what misses the tolerance is rounding error."""
    worst = float(np.maximum(excess.residual, excess.quadrature).max())
    return not tolerance.atol and worst * tolerance.rtol < 10 * ROUNDING
