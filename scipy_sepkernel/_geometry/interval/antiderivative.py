"""The integral from the lower end, on a mesh of panels.

On each panel, f dx/ds is interpolated in the panel's coordinate s, and that is integrated exactly.
"""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebint, chebvander

from ..._linalg.marching import slices_from
from ..._linalg.running_sum import RunningSum
from ..._typing import Array
from ..grid import Antiderivative, Tail
from .panels.mesh import CompositeRule, Layout, PanelMesh
from .panels.rules import rule

# Beyond a tail, a function is tried at these multiples of the distance of the tail's outer end.
_BEYOND = 2.0 ** np.arange(0.5, 100)


class PanelAntiderivative(Antiderivative):
    """On a `mesh` that is checked at the points of `checks`."""

    def __init__(self, mesh: PanelMesh, checks: CompositeRule) -> None:
        self._mesh, self._checks, nodes = mesh, checks, mesh.nodes
        self.weights = nodes.dx
        self._slopes = nodes.dx / np.concatenate([rule(*own).weights for own in nodes.layouts])
        blocks = slices_from(nodes.starts.tolist(), mesh.size, forward=True)
        pairs = zip(nodes.layouts, blocks, strict=True)
        own = [_integration(layout) * self._slopes[block] for layout, block in pairs]
        self.matrix = RunningSum(blocks, own, np.ones(mesh.size), nodes.dx)
        self.first_checks, self.core = checks.starts, mesh.frame.length
        self.tails = [self._tail(i) for i in mesh.tails]

    @cached_property
    def lengths(self) -> Array:  # type: ignore[override]
        mesh, checks = self._mesh, self._checks
        return 2 * mesh.at(checks.panel, mesh.coordinate(checks.panel, checks.points))[1]

    @cached_property
    def to_end(self) -> Array:  # type: ignore[override]
        # A panel's value at its right end is a sum of those at its nodes and at its left end.
        parts, share = [], 1.0
        for layout in self._mesh.nodes.layouts[::-1]:
            parts.append(share * _to_right_end(layout))
            share *= 1 - _to_right_end(layout).sum()
        return np.concatenate(parts[::-1])

    def _tail(self, index: int) -> Tail:
        panel, checks = self._mesh.panels[index], np.flatnonzero(self._checks.panel == index)
        anchor, reach = panel.right if index else panel.left
        node, offsets = int(self._mesh.nodes.starts[index]), reach * _BEYOND
        own = slice(checks[0], checks[-1] + 1)
        return Tail(node, own, anchor + offsets, np.log(2) * abs(offsets))

    def at_checks(self, values: Array) -> tuple[Array, Array]:
        mesh, checks, nodes = self._mesh, self._checks, self._mesh.nodes
        series = mesh.coefficients(values * self._slopes[:, None], nodes)
        integrals = _integrated_series(series.shape[1]) @ series
        totals = nodes.total(values * nodes.dx[:, None])
        integrals[1:, 0] += totals[:-1].cumsum(axis=0)
        both = np.concatenate([integrals, np.zeros_like(integrals)], axis=2)
        both[:, :-1, values.shape[1] :] = series
        integral, integrand = np.hsplit(mesh.series(both, checks.panel, checks.points), 2)
        return integral, integrand * (2 / self.lengths[:, None])


@cache
def _integrated_series(count: int) -> Array:
    """Return the matrix from `count` Chebyshev coefficients to those of the integral from -1."""
    return np.asarray(chebint(np.eye(count), lbnd=-1))


@cache
def _to_right_end(layout: Layout) -> Array:
    """Return the weights that give the integral over a panel from those up to its nodes."""
    count, is_closed = layout
    if is_closed:
        return np.asarray(np.eye(count)[-1])
    return np.linalg.solve(_integration(layout).T, rule(*layout).weights)


@cache
def _integration(layout: Layout) -> Array:
    """Return the matrix from values at the nodes of a rule to the integrals from -1 up to them."""
    own, count = rule(*layout), layout[0]
    return np.asarray(
        chebvander(own.nodes, count) @ _integrated_series(count) @ own.to_coefficients
    )
