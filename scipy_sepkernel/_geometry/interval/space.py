"""Functions on a mesh, as a result holds them."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev, Legendre

from ..._linalg.tall import column_norms
from ..._typing import Array, Function
from ..extension import Extension
from ..space import LEAST_ROOT, Space
from .integrals import integral, tail_decay, total
from .mesh import PanelMesh, Points
from .sampling import Sampler

# A function is a polynomial if its series drops this steeply to rounding, and fits this well.
_CLIFF, _POLYNOMIAL_FIT = 1e-8, 1e-11
_HIGHEST_DEGREE = 128
# Growth that goes on this close to a break is a singularity, not a boundary layer.
_DEEP = 1e-9


class PanelSpace(Space):
    """Piecewise polynomials on a mesh that also resolves the weight."""

    def __init__(self, mesh: PanelMesh, weight: Sampler | None) -> None:
        self.mesh, self.domain = mesh, mesh.frame.domain
        self.nodes, self.weights = mesh.nodes.points.floats(), mesh.nodes.dx
        self._fine_weight = None
        if weight is not None:
            both = weight(Points.join([mesh.nodes.points, mesh.fine.points]), mesh)[:, 0]
            self.weights, self._fine_weight = self.weights * both[: mesh.size], both[mesh.size :]

    @cached_property
    def roots(self) -> Array:
        grid = self.mesh.nodes
        density = abs(self.weights) / grid.dx
        # An integral over a panel is only accurate relative to the largest weight on it.
        density = np.maximum(density, 1e-8 * grid.largest(density)[grid.owner])
        roots: Array = np.sqrt(density * grid.dx)
        return np.maximum(roots, LEAST_ROOT * roots.max() or 1.0)

    def require_inside(self, x: Array) -> None:
        """Raise if a point is outside the domain by more than rounding."""
        frame = self.mesh.frame
        slack = 8 * math.ulp(max(abs(frame.low), abs(frame.high)))
        low, high = frame.domain.lower - slack, frame.domain.upper + slack
        if len(x) and not low <= x.min() <= x.max() <= high:
            outside = x[~((x >= low) & (x <= high))][0]
            raise ValueError(
                f"x = {outside} is outside the domain {self.domain!r}; stay within it."
            )

    def evaluate(self, values: Array, x: Array) -> Array:
        self.require_inside(x)
        mesh, low, high = self.mesh, self.mesh.frame.domain.lower, self.mesh.frame.domain.upper
        if len(x) < self.size < values.shape[1] and not mesh.tails:  # a long sweep at few points
            return np.asarray(self.evaluate(np.eye(self.size), x) @ values)
        coefficients = mesh.coefficients(values, mesh.nodes)
        result = mesh.evaluate(coefficients, x.clip(low, high))
        for i in mesh.tails:  # a function that is dying out goes on doing so
            radius, _, rate = tail_decay(mesh, coefficients, i)
            faint = abs(coefficients[i, 0]) < 1e-13 * abs(values).max(axis=0)
            rate = np.where(faint, 8.0, np.where(rate > 0.1, rate, 0.0))
            ratio = (x - mesh.frame.center) / (2 * radius)
            result[ratio > 1] *= ratio[ratio > 1, None] ** -rate
        return result

    @property
    def covers_domain(self) -> bool:
        return self.mesh.frame.domain.finite

    def extended(self, values: Array, extension: Extension, x: Array) -> Array:
        result = self.evaluate(values, x)
        in_tails = np.flatnonzero(np.isin(self.mesh.locate(x), self.mesh.tails) & np.isfinite(x))
        if len(in_tails):
            far = extension(x[in_tails])
            result = result.astype(np.result_type(result, far), copy=False)
            # Far out a kernel may overflow; the space's own value is then the best there is.
            result[in_tails] = np.where(np.isfinite(far), far, result[in_tails])
        return result

    def quadrature(self, values: Array) -> tuple[Array, Array]:
        mesh = self.mesh
        weights = mesh.fine.dx if self._fine_weight is None else mesh.fine.dx * self._fine_weight
        return mesh.resample(values, mesh.nodes, mesh.fine), weights

    def unbounded(self, values: Array, has_limits: bool = False) -> Array:
        mesh, grows = self.mesh, np.zeros(values.shape[1], dtype=bool)
        narrow = _DEEP * mesh.frame.length
        outward = {
            i: -side for i, (_, side) in mesh.graded.items() if mesh.panels[i].width < narrow
        }
        outward |= {i: 1.0 if i else -1.0 for i in mesh.tails if not has_limits}
        for i, side in outward.items():
            inner = i - int(side)
            if not mesh.panels[inner].log or mesh.panels[inner].tail:
                continue
            # Bounded functions level off on the way to a cap; powers and logarithms do not.
            own = values[mesh.nodes.owner == inner][:: int(side)]
            first, last = own[0], own[-1]
            middle = (own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2
            speeding = abs(last - middle) > 0.98 * abs(middle - first)
            if mesh.panels[i].tail:  # without an L2 norm, the largest relative error is used
                node = mesh.nodes.starts[i]
                tail = abs(values[node]) * math.sqrt(abs(self.weights[node]))
                speeding &= tail < 1e-2 * column_norms(values, abs(self.weights))
            grows |= (
                speeding & (abs(last) > 1.02 * abs(first)) & (abs(last) > abs(values).max(0) / 1e3)
            )
        return grows

    def integral(self, values: Array, h: Function | None) -> Array:
        return integral(self.mesh, values, self._fine_weight, h)

    def full_norms(self, values: Array) -> Array:
        norms = self.norms(values)
        if not self.mesh.tails:
            return norms
        fine, weights = self.quadrature(values / np.where(norms, norms, 1))
        grid = self.mesh.fine
        squares = total(self.mesh, grid, abs(fine) ** 2 * (abs(weights) / grid.dx)[:, None])
        return np.asarray(norms * np.sqrt(np.where(np.isnan(squares), np.inf, squares)))

    def polynomial(self, values: Array) -> Legendre:
        frame, column = self.mesh.frame, values[:, None]
        ends = [frame.low, frame.high]
        series = Chebyshev.interpolate(
            lambda x: self.evaluate(column, x)[:, 0], _HIGHEST_DEGREE, domain=ends
        )
        # A solution is only as exact as the default tolerance, which is relative to its peak.
        sizes: Array = np.abs(series.coef)
        sizes /= max(sizes.sum(), np.finfo(float).tiny)
        degree = int(np.flatnonzero(sizes > _POLYNOMIAL_FIT).max(initial=0))
        series = series.truncate(degree + 1)
        inside = ~frame.is_far(self.nodes)
        misfit = abs(series(self.nodes[inside]) - values[inside]).max()
        steep = not degree or sizes[degree] > max(_CLIFF, 1e5 * sizes[degree + 1 :].max(initial=0))
        if not (steep and misfit <= 10 * _POLYNOMIAL_FIT * abs(values[inside]).max()):
            raise ValueError(
                "This function is not a polynomial. To approximate it by one, pass it to "
                "numpy.polynomial.Chebyshev.interpolate."
            )
        converted: Legendre = series.convert(kind=Legendre, domain=ends)
        return converted
