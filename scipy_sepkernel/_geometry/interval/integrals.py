"""Integrals of stored functions f against the weight w and a user's function h, and their norms.

h may have kinks, peaks or singularities of its own, and on an infinite range the integrand may
reach far beyond the mesh. So the product f w h, or |f|² |w|, is fitted anew in the 1-norm, on a
refinement of the mesh, and that fit is integrated. Beyond the mesh, f comes from its extension if
it has one that matters, and w from the user's callable if that is still at hand. Otherwise they
are continued as `stored` describes.

The error adds up those of the fit, of f and w where they are tiny or continued, and of the power
law that stands for the rest of each tail. It draws a warning if it is too large beside the
integral of the modulus.

Shapes: n nodes, N points, m functions.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs.knots import knot_points
from ..._status import Status, warn
from ..._typing import EPS, Array, Function
from ..extension import Extension, RuleColumns
from .fit import MOST_NODES, Fit, Norm, fit
from .mesh import PanelMesh, Points
from .remesh import refined, with_breaks
from .sampling import Sampler
from .stored import Stored

# The integrand is fitted to this, and a part of it that is smaller does not matter.
_RTOL = 1e-13
# On a cap where the series of f does not converge to the first of these, f is singular. Nearer to
# the break than any node, it may then be many times what the series gives.
_RESOLVED, _SINGULAR_ERROR = 1e-6, 4.0
# The mass per doubling of the distance must fall by this factor over the last `_LAST_SAMPLES`
# of a tail, which span four doublings, or the integral is taken to diverge.
_FALL, _LAST_SAMPLES = 0.99, 128


@dataclass(frozen=True)
class Integrand:
    """The m functions with these (n, m) `values` on `mesh`, under a weight."""

    mesh: PanelMesh
    values: Array
    extension: Extension
    weight: Array | None
    """The weight at the points of ``mesh.fine``; None stands for 1."""
    far_weight: Function | None
    """The weight in the tails, if it is known."""


class _Integrals(NamedTuple):
    """Each of shape (m,)."""

    values: Array
    errors: Array
    of_modulus: Array
    diverges: Array


def integral(f: Integrand, h: Function | None, rtol: float) -> Array:
    """Return the m integrals of f w h, NaN for one that diverges; warn if they miss `rtol`."""
    knots = knot_points([h], f.mesh.frame.domain).tolist()
    found = _integrate(_Product(f, h, squared=False), knots)
    if found.diverges.any():
        warn(Status.ROUNDING, "The integral does not converge absolutely at infinity.")
    elif (worst := _relative_error(found)) > rtol:
        causes = "h is too rough, or grows too fast, or " if h else ""
        warn(
            Status.ROUNDING,
            f"The integral may be off by {worst:.1e} of that of its modulus: {causes}the integrand "
            "has mass where the function or the weight is not known well enough.",
        )
    return np.where(found.diverges, np.nan, found.values)


def squared_norms(f: Integrand, rtol: float) -> Array:
    """Return the m integrals of |f|² |w|, inf for one that diverges; warn if they miss `rtol`."""
    found = _integrate(_Product(f, None, squared=True))
    if (worst := _relative_error(found) / 2) > rtol:
        warn(
            Status.ROUNDING,
            f"The norm may be off by {worst:.1e} of itself: the function decays too slowly, or "
            "oscillates too long, to be followed far enough.",
        )
    return np.where(found.diverges, np.inf, found.values.real)


def _relative_error(found: _Integrals) -> float:
    """Return the largest among the integrals that converge."""
    relative = found.errors / np.maximum(found.of_modulus, np.finfo(float).tiny)
    return float(np.nan_to_num(relative, nan=np.inf).max(initial=0, where=~found.diverges))


def _integrate(product: "_Product", breaks: Iterable[float] = ()) -> _Integrals:
    """Integrate the `product` on a refinement of its mesh that has these `breaks`."""
    mesh = with_breaks(product.mesh, breaks)
    diverges, overflowed = _far_samples(product)
    extend = not diverges.all()
    while True:
        found = fit(mesh, product, _RTOL, Norm(1), extend=extend)
        mesh = found.mesh
        dx = np.where(np.isin(mesh.nodes.panel, mesh.tails), 0, mesh.nodes.dx)
        of_modulus = dx @ abs(found.values)
        rests, rest_errors = _rests(found)
        # `fit` does not follow a tail whose mass falls only slowly.
        excess = np.zeros(len(mesh.panels))
        excess[mesh.tails] = np.where(
            ((rest_errors > _RTOL * of_modulus) & ~diverges).any(axis=1), np.inf, 0
        )
        further = refined(mesh, excess, np.zeros((len(excess), 2), dtype=bool))
        if further is mesh or mesh.size > MOST_NODES:
            break
        mesh = further
    errors = dx @ product.errors(mesh, dx[:, None] * abs(found.values) > _RTOL * of_modulus)
    errors += found.error + rest_errors.sum(axis=0) + overflowed
    return _Integrals(dx @ found.values + rests.sum(axis=0), errors, of_modulus, diverges)


def _far_samples(product: "_Product") -> tuple[Array, Array]:
    """Return which of the m integrals diverge, and the masses just before a factor overflows."""
    frame, count = product.mesh.frame, product.count
    diverges, overflowed = np.zeros(count, dtype=bool), np.zeros(count)
    for x in frame.tail_points:
        masses = abs(product.raw(x)) * abs(x - frame.center)[:, None]
        finite = np.isfinite(masses)
        masses = np.where(finite, masses, 0)
        overflowed += (masses[:-1] * ~finite[1:]).max(axis=0)
        before, last = masses[-2 * _LAST_SAMPLES :].reshape(2, _LAST_SAMPLES, count).max(axis=1)
        diverges |= last > _FALL * before
    return diverges, overflowed


def _rests(found: Fit) -> tuple[Array, Array]:
    """Return the integrals over the tails, by a power law, and their errors: each (tails, m).

    A power with the rate a and the mass M per unit of log |x| at r has M / (a - 1) beyond r. The
    rate comes from the nodes on either side of r, and its error from an earlier pair.
    """
    mesh, values = found.mesh, found.values
    offsets = abs(mesh.nodes.points.floats() - mesh.frame.center)
    rests = np.zeros((len(mesh.tails), values.shape[1]), values.dtype)
    errors = np.zeros(rests.shape)
    for i, tail in enumerate(mesh.tails):
        side, node = (-1 if tail == 0 else 1), int(mesh.nodes.starts[tail])
        nodes = [node - 4 * side, node - side, node]
        r, start = offsets[nodes, None], abs(mesh.panels[tail].inner_endpoint[1])
        masses = values[nodes] * r
        with np.errstate(all="ignore"):
            falls = -np.diff(np.log(abs(masses)), axis=0) / np.diff(np.log(r), axis=0)
            earlier, later = masses[1] * (r[1] / start) ** falls / falls
        is_power = (falls > 0).all(axis=0) & ((masses[1:] * masses[1].conj()).real > 0).all(axis=0)
        rests[i] = np.where(is_power, later, 0)
        beside = mesh.nodes.panel == tail - side
        outer = beside & (offsets > start / 2) | (mesh.nodes.panel == tail)
        envelope = (abs(values[outer]) * offsets[outer, None]).max(axis=0)
        errors[i] = np.where(is_power, abs(later - earlier), envelope)
    return rests, errors


class _FarFormula:
    """An extension without its quadratures, which are dear, where they have died out beside it."""

    def __init__(self, extension: Extension, mesh: PanelMesh) -> None:
        self._whole, self._center, self._reach = extension, mesh.frame.center, np.inf
        self._rest = Extension(
            tuple(term for term in extension.terms if not isinstance(term.functions, RuleColumns))
        )
        if self._rest and len(self._rest.terms) < len(extension.terms):
            x = np.concatenate(mesh.frame.tail_points)
            rest = self._rest(x)
            alive = ~(abs(extension(x) - rest) <= EPS * abs(rest)).all(axis=1)
            self._reach = 2 * abs(x[alive] - self._center).max(initial=mesh.frame.length)

    def __call__(self, x: Array) -> Array:
        """Return the (N, m) values at N > 0 points."""
        near = self.needs_quadrature(x)
        parts = [f(x[at]) for f, at in ((self._whole, near), (self._rest, ~near)) if at.any()]
        return np.concatenate(parts)[np.argsort(np.argsort(~near, kind="stable"))]

    def needs_quadrature(self, x: Array) -> Array:
        return np.asarray(abs(x - self._center) <= self._reach)

    def errors(self, x: Array) -> Array:
        """Return the (N, m) errors of the quadratures at N > 0 points."""
        better, errors = self._whole.checked(x)
        return np.asarray(errors + abs(better - self._whole(x)))


class _Product:
    """The m products f w h, or if `squared` |f|² |w|, as a `Source` for `fit`."""

    def __init__(self, f: Integrand, h: Function | None, *, squared: bool) -> None:
        mesh = self.mesh = f.mesh
        self.count, self._squared = f.values.shape[1], squared
        self._f, self._h = (
            Stored(mesh, f.values, mesh.nodes, bounded=True),
            h and Sampler(h, mesh.frame),
        )
        self._stored_w, self._far_w = None, f.far_weight
        if f.weight is not None:
            self._stored_w = Stored(mesh, f.weight[:, None], mesh.fine, bounded=False)
        self._extension: _FarFormula | None = None
        if f.extension and self._tails_matter(f.values):
            self._extension = _FarFormula(f.extension, mesh)

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        with np.errstate(all="ignore"):
            values = self._without_h(points) * (self._h(points, mesh) if self._h else 1)
        return np.where(np.isfinite(values), values, 0)

    def raw(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._without_h(Points(x, np.zeros(len(x))))
            return np.asarray(values * (self._h.raw(x) if self._h else 1))

    def errors(self, finer: PanelMesh, counted: Array) -> Array:
        """Return the (N, m) errors at the nodes of `finer` that those of f and w bring.

        An extension is checked only at the nodes where the (N, m) mask `counted` has an entry.
        """
        points, mesh = finer.nodes.points, self.mesh
        x, (f, f_errors) = points.floats(), self._f(points)
        # Elsewhere the error of f is within the tolerance of the call that made it.
        in_caps = np.isin(mesh.locate_points(points), list(mesh.caps))
        f_errors[~(mesh.frame.outside_core(x) | in_caps)] = 0
        singular = in_caps[:, None] & (f_errors > _RESOLVED * abs(f))
        f_errors = np.where(singular, _SINGULAR_ERROR * abs(f), f_errors)
        w, w_errors = self._w(points)
        f = abs(f)
        with np.errstate(all="ignore"):
            if self._extension:
                beyond = self._beyond(points)
                f[beyond] = f_errors[beyond] = 0
                beyond &= counted.any(axis=1)
                if beyond.any():
                    f[beyond] = abs(self._extension(x[beyond]))
                if (checked := beyond & self._extension.needs_quadrature(x)).any():
                    f_errors[checked] = self._extension.errors(x[checked])
            if self._squared:
                f, f_errors = f**2, f_errors * (2 * f + f_errors)
            h = abs(self._h(points, finer)) if self._h else 1
            return np.asarray(np.nan_to_num((f_errors * abs(w) + f * w_errors) * h))

    def _without_h(self, points: Points) -> Array:
        f = self._f(points)[0]
        w = self._w(points)[0]
        if self._extension and (beyond := self._beyond(points) & (w[:, 0] != 0)).any():
            far = self._extension(points.floats()[beyond])
            f = f.astype(np.result_type(f, far), copy=False)
            f[beyond] = far
        return np.asarray(abs(f * np.sqrt(abs(w))) ** 2 if self._squared else f * w)

    def _w(self, points: Points) -> tuple[Array, Array]:
        """Return the weight and its errors, each of shape (N, 1)."""
        if self._stored_w is None:
            return np.ones((len(points.offset), 1)), np.zeros((len(points.offset), 1))
        w, errors = self._stored_w(points)
        if self._far_w and len(beyond := np.flatnonzero(self._beyond(points))):
            far = self._far_w(points.floats()[beyond])
            known = np.isfinite(far)
            w[beyond[known], 0], errors[beyond[known]] = far[known], 0
        return w, errors

    def _beyond(self, points: Points) -> Array:
        return np.isin(self.mesh.locate_points(points), self.mesh.tails)

    def _tails_matter(self, values: Array) -> bool:
        """Return whether functions as large as the largest `values` would have mass in a tail."""
        x = self.mesh.frame.sample_points
        points = Points(x, np.zeros(len(x)))
        with np.errstate(all="ignore"):
            masses = np.gradient(x)[:, None] * abs(self._w(points)[0])
            masses = np.nan_to_num(masses * abs(self._h.raw(x) if self._h else 1), posinf=0)[:, 0]
            beyond, power = self._beyond(points), 1 + self._squared
            within = masses[~beyond] @ abs(self._f(points.take(~beyond))[0]) ** power
            bound = masses[beyond].sum() * abs(values).max(axis=0) ** power
        return bool((bound > _RTOL * within).any())
