"""The products f w, for integrals against a kernel that is not surveyed.

A mesh is fitted to them, but only to learn where their breaks, singular points and narrow peaks
are. Their values come from the callables, since a kernel may pick out a stretch where f w is tiny.

Shapes: k pieces, m functions.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._inputs.callables import Stack
from ...._inputs.measure import Measure
from ...._typing import Array, Function
from ..panels.mesh import Points
from ..panels.remesh import first_mesh
from ..samples.fit import Norm, fit
from ..samples.sampling import ProductSampler, Sampler
from ..spaces.weighted_frame import WeightedFrame

# The mesh is fitted to this, so that it is graded towards all but the faintest singularities.
_RTOL = 1e-12
# A larger mesh is following an oscillation, which the quadrature can find for itself.
_MOST_NODES = 2**12
# A longer core than this is not believed without a second look.
_LONGEST_CORE = 1e30
# Within this share of its size from a break, a point is measured from that break.
_NEAR_BREAK = 2.0**-6


class Density:
    """The m functions f w. If f overflows, its product with a kernel `row` sets the scale."""

    def __init__(self, measure: Measure, functions: Sequence[Function], row: Function) -> None:
        stack, self.count = Stack(list(functions)), len(functions)
        weighted = WeightedFrame(measure, [partial(_size, stack, row)])
        if weighted.frame.length > _LONGEST_CORE:
            # A function that decays like 1 / y has no bulk, though an oscillation may feign one.
            weighted = WeightedFrame(measure, [lambda y: _size(stack, row, y) ** 2])
        f, w = Sampler(stack, weighted.frame), weighted.weight
        self._factors = [f] if w is None else [f, w]
        mesh = weighted.with_weight(first_mesh(weighted.frame), _RTOL, _MOST_NODES)
        product = f if w is None else ProductSampler(f, w)
        self.mesh = fit(mesh, product, _RTOL, Norm(1), limit=mesh.size + _MOST_NODES).mesh
        self._breaks = np.array(self.mesh.breaks)

    @property
    def cuts(self) -> list[float]:
        """The ends of the mesh's panels, but for those that only grade it towards a break."""
        frame = self.mesh.frame
        ends = [end for p in self.mesh.panels if not p.tail for end in (p.left, p.right)]
        straight = {end for p in self.mesh.panels if not p.log for end in (p.left, p.right)}
        short = {p.left for p in self.mesh.panels if p.log and p.span < 1}
        return [
            sum(end)
            for end in ends
            if end in straight or end in short or frame.outside_core(np.array(sum(end)))
        ]

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the (k, m, nodes) values at (k, nodes) points, and (k, nodes) relative errors.

        Outside the core, a value is NaN where a factor overflows.
        """
        shape = points.offset.shape
        flat = Points(*(a.ravel() for a in np.broadcast_arrays(*self._from_breaks(points))))
        y = flat.floats()
        outside = np.flatnonzero(self.mesh.frame.outside_core(y))
        values, errors = np.ones((len(y), 1)), np.zeros(len(y))
        for factor in self._factors:
            own = np.array(factor(flat, self.mesh))
            if len(outside):
                own[outside] = np.where(np.isfinite(factor.raw(y[outside])), own[outside], np.nan)
            values = np.where((values == 0) | (own == 0), 0, values * own)
            errors += factor.extrapolation_error(flat, self.mesh)
        return values.reshape(*shape, -1).swapaxes(1, 2), errors.reshape(shape)

    def _from_breaks(self, points: Points) -> Points:
        """Return the points, anchored at any break that they are near: its power law needs that."""
        if not len(self._breaks):
            return points
        middle = points.anchor + points.offset[:, -1:] / 2
        nearest = self._breaks[((self._breaks[1:] + self._breaks[:-1]) / 2).searchsorted(middle)]
        close = (abs(points.anchor - nearest) < _NEAR_BREAK * abs(nearest)) | (nearest == 0)
        close &= ~np.isin(points.anchor, self._breaks)
        anchor = np.where(close, nearest, points.anchor)
        return Points(anchor, (points.anchor - anchor) + points.offset)


def _size(functions: Function, row: Function, y: Array) -> Array:
    """Return the sum of the functions' moduli, times that of `row` if the sum overflows."""
    total = abs(functions(y)).sum(axis=-1)
    if np.isinf(total).any():
        total = np.nan_to_num(total * abs(row(y)), posinf=0.0)
    return np.asarray(total)
