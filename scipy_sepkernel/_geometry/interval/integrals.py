"""Integrals of stored functions, out to infinity and against a user's function."""

import math

import numpy as np

from ..._status import Status, warn
from ..._typing import Array, Function
from .fit import FULL_PRECISION, Norm, fit
from .mesh import CompositeRule, PanelMesh, Points
from .sampling import Sampler

# A stored function has no correct digits where it has fallen to this share of its peak.
_FAINT = 1e-11
# More than this share of an integral's mass may not be left in doubt without a word.
_NEGLIGIBLE = 1e-8


def integral(mesh: PanelMesh, values: Array, weight: Array | None, h: Function | None) -> Array:
    """Return the integral of each column times `h` times the `weight` at ``mesh.fine``."""
    product = _Product(mesh, values, weight, h)
    if h is None:
        return total(mesh, mesh.fine, product(mesh.fine.points, mesh))
    core = ~mesh.frame.is_far(mesh.nodes.points.floats())
    peaks, ends = abs(values[core]).max(axis=0), values[mesh.nodes.starts[mesh.tails]]
    # A tail is followed further only where it is known: a constant that has not died out.
    lasting = weight is None and bool((abs(ends) > 100 * _FAINT * peaks).any())
    found = fit(mesh, product, FULL_PRECISION, Norm(1), extend=lasting)
    grid = found.mesh.nodes
    masses = grid.dx[:, None] * abs(found.values)
    x = grid.points.floats()
    faint = abs(mesh.evaluate(mesh.coefficients(values, mesh.nodes), x)) < _FAINT * peaks
    blind = (masses * faint)[mesh.frame.is_far(x) & ~np.isin(grid.owner, found.mesh.tails)].sum(
        axis=0
    )
    if (np.maximum(found.error, blind / 30) > _NEGLIGIBLE * masses.sum(axis=0)).any():
        warn(Status.ROUNDING, "h is too rough, or grows too fast, for the integral to be accurate.")
    return total(found.mesh, grid, found.values)


def total(mesh: PanelMesh, grid: CompositeRule, integrand: Array) -> Array:
    """Return the integrals, with each tail's decay carried on; NaN if one diverges."""
    sums: Array = np.where(np.isin(grid.owner, mesh.tails), 0, grid.dx) @ integrand
    for i in mesh.tails:
        radius, edge, rate = tail_decay(mesh, mesh.coefficients(integrand, grid), i)
        mass = edge * abs(radius)
        endless = (rate <= 1.01) & (abs(mass) > _NEGLIGIBLE * (grid.dx @ abs(integrand)))
        sums = np.where(endless, np.nan, sums + mass / np.where(rate > 1.01, rate - 1, 1))
    return sums


def tail_decay(mesh: PanelMesh, coefficients: Array, i: int) -> tuple[float, Array, Array]:
    """Return where tail `i` starts, the values there, and the power at which they decay."""
    panel = mesh.panels[i]
    inner = coefficients[i - 1 if i else 1]
    edge = np.resize([1.0, 1.0 if i else -1.0], len(inner)) @ inner
    tiny = np.finfo(float).tiny
    rate = np.log2(abs(edge) + tiny) - np.log2(abs(coefficients[i, 0]) + tiny)
    return (panel.left if i else panel.right)[1], edge, rate


class _Product:
    """Stored functions, times the stored weight, times a user's function."""

    def __init__(
        self, mesh: PanelMesh, values: Array, weight: Array | None, h: Function | None
    ) -> None:
        self._mesh, self._h = mesh, h and Sampler(h, mesh.frame)
        self._factors = [mesh.coefficients(values, mesh.nodes)]
        if weight is not None:
            self._factors.append(mesh.coefficients(weight[:, None], mesh.fine))

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        panel = self._mesh.locate_points(points)
        stored = math.prod(self._mesh.series(c, panel, points) for c in self._factors)
        return np.asarray(stored * (self._h(points, mesh) if self._h else 1))

    def raw(self, x: Array) -> Array:
        stored = math.prod(self._mesh.evaluate(c, x) for c in self._factors)
        if len(self._factors) > 1:  # the weight has vanished in the tails, whatever h does there
            stored = stored * ~np.isin(self._mesh.locate(x), self._mesh.tails)[:, None]
        with np.errstate(all="ignore"):
            return np.asarray(stored * (self._h.raw(x) if self._h else 1))
