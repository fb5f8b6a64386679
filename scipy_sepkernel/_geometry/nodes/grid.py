"""The grid on `Nodes`: they are their own check points, as nothing lies between them.

So interpolation is the identity, and no refinement changes the grid.
"""

from ..._sampling.limits import finite_values
from ..._typing import Array, Function
from ..grid import Grid, Samples
from .space import NodeSpace


class NodeGrid(Grid):
    """The one grid of a set of nodes."""

    space: NodeSpace

    def __init__(self, space: NodeSpace) -> None:
        self.space = space

    @property
    def checks(self) -> Array:
        return self.space.nodes

    @property
    def check_weights(self) -> Array:
        return self.space.masses

    def sample(self, function: Function) -> Samples:
        values = finite_values(function, self.space.nodes, getattr(function, "name", "g"))
        return Samples(values, values)

    def interpolate(self, values: Array) -> Array:
        return values

    def envelope(self, sizes: Array) -> Array:
        return sizes

    def refined(self, excess: Array) -> "NodeGrid":
        return self

    def refined_everywhere(self) -> "NodeGrid":
        return self

    def place(self, check: int) -> str:
        return ""  # no breakpoint could help
