"""Integrals of stored functions f against the weight w and a user's function h.

Without h, the mesh's fine rule is exact, and only the tails need care (`tails`). But h may have
kinks, peaks or singularities of its own. So the product f w h is fitted anew, in the 1-norm, on a
refinement of the mesh, and that fit is integrated.

On an infinite range, an h that grows may bring up a part of f so small that it has few correct
digits. No refinement can cure that, so it draws a warning, as a fit that fails does.

Shapes: n nodes, m functions.
"""

import math

import numpy as np

from ..._status import Status, warn
from ..._typing import Array, Function
from .fit import FULL_PRECISION, Fit, Norm, fit
from .mesh import PanelMesh, Points
from .sampling import Sampler
from .tails import NEGLIGIBLE_MASS, total

# Under this share of its peak, a stored function is below the default tolerance.
_FAINT = 1e-11
# The relative error that it is taken to have there. This is an estimate, not a bound: a solution
# is usually a few digits better than its tolerance.
_FAINT_ERROR = 1 / 30
# A tail above this share of the peak holds a true limit, and not an error.
_LASTING = 100 * _FAINT


def integral(mesh: PanelMesh, values: Array, weight: Array | None, h: Function | None) -> Array:
    """Return the m integrals of f w h, for f with these (n, m) `values`.

    `weight` holds w at the points of ``mesh.fine``. None stands for 1, as it does for `h`.
    """
    product = _Product(mesh, values, weight, h)
    if h is None:
        return total(mesh, mesh.fine, product(mesh.fine.points, mesh))
    peaks = abs(values[~mesh.frame.outside_core(mesh.nodes.points.floats())]).max(axis=0)
    # A tail is followed further only where f w is known there: a constant that has not died out.
    in_tails = values[mesh.nodes.starts[mesh.tails]]
    lasting = weight is None and bool((abs(in_tails) > _LASTING * peaks).any())
    found = fit(mesh, product, FULL_PRECISION, Norm(1), extend=lasting)

    masses = found.mesh.nodes.dx[:, None] * abs(found.values)
    faint_masses = (masses * _is_faint(mesh, values, peaks, found)).sum(axis=0)
    error = np.maximum(found.error, _FAINT_ERROR * faint_masses)
    if (error > NEGLIGIBLE_MASS * masses.sum(axis=0)).any():
        warn(Status.ROUNDING, "h is too rough, or grows too fast, for the integral to be accurate.")
    return total(found.mesh, found.mesh.nodes, found.values)


def _is_faint(mesh: PanelMesh, values: Array, peaks: Array, found: Fit) -> Array:
    """Return where each function is faint beside its entry of `peaks`: shape (nodes of `found`, m).

    Only nodes between the core and the tails count.
    """
    nodes = found.mesh.nodes
    x = nodes.points.floats()
    counted = mesh.frame.outside_core(x) & ~np.isin(nodes.panel, found.mesh.tails)
    sizes = abs(mesh.evaluate(mesh.coefficients(values, mesh.nodes), x))
    return np.asarray((sizes < _FAINT * peaks) & counted[:, None])


class _Product:
    """The m products f w h, as a `Source` for `fit`. f and w are series on their own `mesh`."""

    def __init__(
        self, mesh: PanelMesh, values: Array, weight: Array | None, h: Function | None
    ) -> None:
        self._mesh, self._h, self._weighted = mesh, h and Sampler(h, mesh.frame), weight is not None
        self._series = [mesh.coefficients(values, mesh.nodes)]
        if weight is not None:
            self._series.append(mesh.coefficients(weight[:, None], mesh.fine))

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        panel = self._mesh.locate_points(points)
        stored = math.prod(self._mesh.series(series, panel, points) for series in self._series)
        return np.asarray(stored * (self._h(points, mesh) if self._h else 1))

    def raw(self, x: Array) -> Array:
        stored = math.prod(self._mesh.evaluate(series, x) for series in self._series)
        if self._weighted:  # the weight has vanished in the tails, whatever h does there
            in_tails = np.isin(self._mesh.locate(x), self._mesh.tails)
            stored = np.where(in_tails[:, None], 0, stored)
        with np.errstate(all="ignore"):
            return np.asarray(stored * (self._h.raw(x) if self._h else 1))
