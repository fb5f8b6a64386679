"""What the two reductions on a box share."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inputs.validate import Goal
from ..._typing import Array, Function
from ..contracts import Reduction, Trouble
from .axis import Axes
from .checks import Checks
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

    def checks(self, axes: Axes) -> Checks:
        functions = [*self.scouts(), *self.sources]
        return Checks.scouted(self.weight.space(axes), functions, PLAN_SHARE * self.tolerance)


class OnGrid(Reduction):
    """A reduction on a tensor grid."""

    space: BoxSpace

    def __init__(self, setting: Setting, checks: Checks) -> None:
        self._setting, self._checks = setting, checks
        self.space, self.checks, self.check_weights = checks.space, checks.points, checks.weights

    def sample(self, function: Function) -> tuple[Array, Array]:
        box = self.space.domain
        return finite(function, box, self.space.nodes), finite(function, box, self.checks)

    def interpolate(self, values: Array) -> Array:
        return self._checks.interpolate(values)

    def envelope(self, sizes: Array) -> Array:
        return self._checks.envelope(sizes)


def at_rounding(trouble: Trouble, goal: Goal) -> bool:
    """Return whether what misses the tolerance is rounding error."""
    worst = float(np.maximum(trouble.residual, trouble.doubt).max())
    return not goal.atol and math.isfinite(worst) and worst * goal.rtol < 10 * ROUNDING
