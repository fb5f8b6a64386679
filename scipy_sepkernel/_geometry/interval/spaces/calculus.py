"""Derivatives and antiderivatives of piecewise polynomials, with their errors.

On an infinite range the mesh is first carried outward, on values from the extension. Logarithmic
panels are then cut short, since dx/ds is an exponential on them, and each panel's Chebyshev series
is differentiated or integrated. Its last coefficients give its error. Differentiation multiplies
that by the derivatives of the first terms left out, which are vast on a tiny panel. So a result
keeps an error for each panel, in an `InexactSpace`, which warns of the points where it is large.

Shapes: P panels, n nodes, m functions.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebint, chebvander

from ...._inputs.domains import Domain, Interval
from ...._status import Status, warn
from ...._typing import EPS, Array, Function
from ...extension import Extension
from ...space import Held
from ..panels.mesh import ORDER, Panel, PanelMesh, Points
from ..panels.panel_refinement import divided, tail_panel
from ..panels.rules import rule
from .space import PanelSpace
from .stored import Stored, truncation_errors

# A derivative warns if its estimated relative error is above this.
FEW_DIGITS = 1e-5
# Stored values are rounded to about this share of the largest on their panel.
_ROUNDING = 4 * EPS
# The longest span of a logarithmic panel on which a low power of the offset costs no digits.
_SPAN = 2.0
# The series of a singular function falls so slowly that the rest is this many last terms.
_CAP_MARGIN = 30
# The mesh is carried outward by at most this many doublings and panels, to this relative error.
_DOUBLINGS, _FAR_PANELS, _FAR_RTOL = 60, 256, 1e-11
# Panels that cover less than this share of the core warn only when their values are asked for.
_SMALL_SHARE = 1e-2


class InexactSpace(PanelSpace):
    """A space whose functions have known `errors` on each panel, relative to their `sizes`."""

    errors: Array
    """Shape (P,): the worst over the functions that it was made for."""
    allowed: float
    inexact = True

    @classmethod
    def of(cls, space: PanelSpace, errors: Array, allowed: float) -> "InexactSpace":
        new = cls.__new__(cls)
        vars(new).update(vars(space), errors=errors, allowed=allowed)
        return new

    def check_points(self, x: Array) -> bool:
        errors = self.errors[self.mesh.locate(x)]
        if missed := bool((errors > self.allowed).any()):
            warn(
                Status.ROUNDING,
                f"The value at x = {x[errors.argmax()]:.17g} may be off by {errors.max():.0e} of "
                "its size: it is too near a singular point, or too far out, for the stored values "
                "to give a derivative or antiderivative. Stay further from there.",
            )
        return missed

    def checked_values(self, values: Array, extension: Extension, x: Array, rtol: float) -> Array:
        if extension:
            return super().checked_values(values, extension, x, rtol)
        return self.evaluate(values, x)  # `check_points` judges the tails too.

    def _check_mass(self, f: Held, power: int, over: Domain | None = None) -> bool:
        """Warn if the inexact panels spoil an integral of |f|**power; return whether they do."""
        mesh, x = self.mesh, self.nodes
        inside = (over.lower <= x) & (x <= over.upper) if isinstance(over, Interval) else True
        weights, local = abs(self.weights) * inside, sizes(mesh, f.values)[mesh.nodes.panel]
        errors = np.where(self.errors > self.allowed, self.errors, 0)[mesh.nodes.panel, None]
        errors[np.isin(mesh.nodes.panel, mesh.tails)] = 0  # The integral judges these itself.
        lost, mass = weights @ (errors * local) ** power, weights @ abs(f.values) ** power
        if missed := bool((lost > self.allowed * mass).any()):
            warn(Status.ROUNDING, "The integrand has mass where the function has few digits.")
        return missed

    def integrals(self, f: Held, h: Function | None, over: Domain | None, points: Array) -> Array:
        rtol = math.inf if self._check_mass(f, 1, over) else f.rtol
        return super().integrals(f._replace(rtol=rtol), h, over, points)

    def checked_norms(self, values: Array, extension: Extension, rtol: float) -> Array:
        rtol = math.inf if self._check_mass(Held(self, values), 2) else rtol
        return super().checked_norms(values, extension, rtol)


def inherited(found: Held, *operands: Held) -> Held:
    """Return a sum or product with the errors that its `operands` have on each panel."""
    space, inexact = found.space, [f.space for f in operands if isinstance(f.space, InexactSpace)]
    if not (inexact and isinstance(space, PanelSpace)):
        return found
    errors = np.max([old.errors[_parents(old.mesh, space.mesh)] for old in inexact], axis=0)
    allowed = max(found.rtol, *(old.allowed for old in inexact))
    return found._replace(space=InexactSpace.of(space, errors, allowed))


def _parents(mesh: PanelMesh, finer: PanelMesh) -> Array:
    """Return the panel of `mesh` that holds the middle of each panel of `finer`."""
    count = len(finer.panels)
    return mesh.locate_points(finer.at(np.arange(count), np.zeros(count))[0])


def peaks(mesh: PanelMesh, values: Array) -> Array:
    """Return the m largest moduli on the core, away from where functions may be unbounded."""
    frame, x = mesh.frame, mesh.nodes.points.floats()
    counted = ~frame.outside_core(x)
    for anchor, _ in mesh.caps.values():
        away = counted & (abs(x - anchor) > _SMALL_SHARE * frame.length)
        counted = away if away.any() else counted
    return np.asarray(abs(values[counted]).max(axis=0))


def sizes(mesh: PanelMesh, values: Array) -> Array:
    """Return the (P, m) sizes that errors are relative to: the local one, or else the peak."""
    return np.asarray(np.maximum(mesh.nodes.largest(abs(values)), peaks(mesh, values)))


def _series(mesh: PanelMesh, values: Array) -> tuple[Array, Array]:
    """Return the (P, ORDER, m) coefficients, and the (P, m) errors that they show."""
    series = mesh.coefficients(values, mesh.nodes)
    errors = truncation_errors(series, mesh.nodes)
    errors[list(mesh.caps)] *= _CAP_MARGIN
    errors[mesh.tails] = 0
    series = np.pad(series, ((0, 0), (0, max(0, ORDER - series.shape[1])), (0, 0)))
    return series, errors + _ROUNDING * mesh.nodes.largest(abs(values))


def _outward(f: Held, tail: int) -> tuple[list[Panel], Array, Array]:
    """Return panels in place of a `tail`, in outward order, their (P, ORDER, m) values and errors.

    The last is a new tail. Its error is the function's size, unless that has come to a limit.
    """
    space, m = f.space, f.values.shape[1]
    assert isinstance(space, PanelSpace)
    mesh, (anchor, start) = space.mesh, space.mesh.panels[tail].inner_endpoint
    peak, side = peaks(mesh, f.values), 1 if tail else -1
    stored = Stored(mesh, f.values, mesh.nodes, bounded=True)

    def sample(x: Array) -> Array:
        return f.extension(x) if f.extension else stored(Points(x, 0 * x))[0]

    # Go as far as the function has mass, and its formula holds.
    offsets = start * 2 ** (np.arange(1, 8 * _DOUBLINGS + 1) / 8)
    far = sample(anchor + offsets)
    alive = (abs(far * offsets[:, None]) > EPS * peak * mesh.frame.length).any(axis=1)
    doublings = np.flatnonzero(alive).max(initial=0) // 8 + 1
    ends = start * 2.0 ** np.arange(doublings + 1)
    _, far_errors, missed = space.far_values(f, anchor + ends[1:], refine=False)
    missed |= ~np.isfinite(far[7::8][:doublings]).all(axis=1)
    ends = ends[: np.append(missed, True).argmax() + 1]
    edges = [sorted(pair) for pair in pairwise(ends.tolist())]
    panels = [Panel((anchor, low), (anchor, high), log=True) for low, high in edges]
    done: dict[Panel, tuple[Array, Array]] = {}
    while pending := [panel for panel in panels if panel not in done]:
        trial = PanelMesh(mesh.frame, tuple(pending))
        x = trial.nodes.points.floats()
        values = np.nan_to_num(sample(x))
        errors, r = _series(trial, values)[1], abs(x - anchor)[trial.nodes.starts]
        least = peak * np.minimum(1, mesh.frame.length / r)[:, None]
        resolved = errors <= _FAR_RTOL * np.maximum(trial.nodes.largest(abs(values)), least)
        errors += far_errors[np.log2(r / abs(start)).astype(int).clip(0, doublings - 1)]
        for i, panel in enumerate(pending):
            if resolved[i].all() or panel.span < _FAR_RTOL:
                done[panel] = values[i * ORDER : (i + 1) * ORDER], errors[i]
        halves = ([p] if p in done else divided(p, 2)[::side] for p in panels)
        panels = [half for pair in halves for half in pair][:_FAR_PANELS]
    reach = (panels[-1].right if tail else panels[-1].left)[1] if panels else start
    beyond = np.nan_to_num(np.vstack([sample(np.array([anchor + 2 * reach])), far]))
    beyond = beyond[np.append(True, abs(offsets) >= abs(reach))]
    if len(beyond) == 1:
        beyond = np.vstack([beyond, np.nan_to_num(far[-1:])])
    blocks = [done[p] for p in panels]
    blocks.append((np.tile(beyond[0], (ORDER, 1)), abs(beyond - beyond[0]).max(axis=0)))
    values, errors = (np.array(part) for part in zip(*blocks, strict=True))
    return [*panels, tail_panel(anchor, reach)], values.reshape(-1, ORDER, m), errors


def prepared(f: Held) -> tuple[PanelMesh, Array, Array]:
    """Return a mesh that needs no extension, and the functions' series and errors on it."""
    space = f.space
    assert isinstance(space, PanelSpace)
    space._warn_if_cut_short()
    mesh, panels = space.mesh, list(space.mesh.panels)
    series, errors = _series(mesh, f.values)
    if isinstance(space, InexactSpace):
        errors = np.maximum(errors, space.errors[:, None] * sizes(mesh, f.values))
    for tail in mesh.tails[::-1]:
        new, values, new_errors = _outward(f, tail)
        side, new_series = 1 if tail else -1, rule(ORDER, False).to_coefficients @ values
        new_errors[-1] = np.maximum(new_errors[-1], errors[tail])
        if errors[tail].any():  # What was uncertain in the tail stays so.
            new_errors = np.maximum(new_errors, np.where(f.extension.terms == (), errors[tail], 0))
        panels[tail : tail + 1] = new[::side]
        series = np.concatenate([series[:tail], new_series[::side], series[tail + 1 :]])
        errors = np.concatenate([errors[:tail], new_errors[::side], errors[tail + 1 :]])
    return replace(mesh, panels=tuple(panels)), series, errors


def shortened(mesh: PanelMesh) -> PanelMesh:
    """Return the mesh with full, open panels, and no logarithmic one longer than `_SPAN`."""
    panels = []
    for p in mesh.panels:
        count = math.ceil(p.span / _SPAN) if p.log else 1
        panels += [p] if p.tail else divided(p._replace(size=ORDER), count)
    return replace(mesh, panels=tuple(panels), closed=False)


def _derivatives_of_basis(mesh: PanelMesh, i: int, points: Points, nu: int) -> Array:
    """Return the derivatives of T_0 to T_(ORDER + 1) on panel i: shape (points, ORDER + 2).

    With t = log |offset|, offset**nu times the derivative is d/dt (d/dt - 1) ... (d/dt - nu + 1).
    """
    panel, matrix = mesh.panels[i], np.eye(ORDER + 2)
    length = math.log(panel.right[1] / panel.left[1]) if panel.log else 2.0
    step = np.pad(chebder(matrix), ((0, 1), (0, 0))) * 2 / length
    for k in range(nu):
        matrix = step @ matrix - panel.log * k * matrix
    s = mesh.coordinate(np.full(len(points.offset), i), points)
    offsets = (points.anchor - panel.left[0]) + points.offset
    units = offsets[:, None] if panel.log else np.float64(panel.width / 2)
    return np.asarray(chebvander(s, ORDER + 1) @ matrix / units**nu)


def derivative(space: PanelSpace, f: Held, nu: int) -> Held:
    """Return the derivatives of order `nu` > 0 of m > 0 finite functions."""
    mesh, series, noise = prepared(f)
    new = shortened(mesh)
    parents, m = _parents(mesh, new), series.shape[2]
    values, errors = np.zeros((new.size, m), series.dtype), np.zeros((len(parents), m))
    # Terms that are only noise are dropped: they would be amplified most.
    envelope = np.maximum.accumulate(abs(series[:, ::-1]), axis=1)[:, ::-1]
    kept = envelope > np.minimum(noise, 4 * _ROUNDING * envelope[:, 0])[:, None]
    degrees = np.maximum(kept.sum(axis=1), min(nu, ORDER)) + 1
    s = np.r_[rule(ORDER, False).nodes, -1, 1]
    for j, i in enumerate(parents):
        if mesh.panels[i].tail:
            errors[j] = noise[i] / np.float64(mesh.panels[i].width) ** nu
            continue
        basis = _derivatives_of_basis(mesh, i, new.at(np.full(len(s), j), s)[0], min(nu, ORDER))
        values[new.nodes.panel == j] = np.nan_to_num(basis[:-2, :-2]) @ (series[i] * kept[i])
        errors[j] = noise[i] * np.maximum.accumulate(abs(basis).max(axis=0))[degrees[i]]
    for tail in new.tails:  # A function that was not followed to its limit has no known slope.
        beside = tail - 1 if tail else 1
        last = abs(values[new.nodes.panel == beside]).max(axis=0)
        errors[tail] = np.maximum(errors[tail], last)
    scales = sizes(new, values)
    # A derivative that cannot be told from 0 is judged by the size of the function.
    in_core = ~new.frame.outside_core(new.nodes.points.floats())[new.nodes.starts]
    natural = peaks(space.mesh, f.values) / np.float64(new.frame.length) ** nu
    scales = np.where(peaks(new, values) > errors[in_core].min(axis=0), scales, natural)
    relative = np.nan_to_num(np.where(errors == 0, 0, errors / scales), nan=1e300).max(axis=1)
    order = np.argsort(-relative * in_core)
    widths = np.array([p.width for p in new.panels]) * in_core
    usual = float(relative[order][widths[order].cumsum() > _SMALL_SHARE * new.frame.length][0])
    usual = max(usual, f.rtol / 10, float(nu >= ORDER))
    if usual > FEW_DIGITS:
        warn(
            Status.ROUNDING,
            f"The derivative of order {nu} may be off by {usual:.0e} of its size, since "
            "differentiation amplifies the function's error. Lower nu, or solve with a lower rtol.",
        )
    allowed = math.inf if usual > FEW_DIGITS else FEW_DIGITS
    space = InexactSpace.of(space.on(new), relative, allowed)
    return Held(space, values, rtol=max(f.rtol, 10 * min(usual, 1.0)))


def diverges_below() -> ValueError:
    return ValueError(
        "The integral from -inf does not converge absolutely, so no antiderivative is 0 at the "
        "lower end; use integral(over=(a, x)) with a finite a."
    )


def antiderivative(space: PanelSpace, f: Held) -> Held:
    """Return the integrals from the lower end of m > 0 finite functions."""
    mesh, series, noise = prepared(f)
    new = shortened(mesh)
    parents, nodes, gauss = _parents(mesh, new), new.nodes, rule(ORDER, False)
    masses = mesh.series(series, parents[nodes.panel], nodes.points) * nodes.dx[:, None]
    moduli = nodes.total(abs(masses))
    errors = noise[parents] * np.array([p.width for p in new.panels])[:, None]
    for cap in new.caps:  # Where f is unbounded, its series misses a few times its mass.
        errors[cap] = np.minimum(errors[cap], 4 * moduli[cap])
    # The integrals of the Lagrange polynomials up to each node, over their whole integrals.
    partial = chebvander(gauss.nodes, ORDER) @ chebint(gauss.to_coefficients, lbnd=-1)
    values, total = np.zeros_like(masses), np.zeros_like(masses[0])
    for j, panel in enumerate(new.panels):
        rows = nodes.panel == j
        if panel.tail:
            values[rows], errors[j] = total, errors[j] + 4 * moduli[j]
        else:
            values[rows] = total + partial / gauss.weights @ masses[rows]
            total = total + masses[rows].sum(axis=0)
    errors, core = errors.cumsum(axis=0), ~new.frame.outside_core(nodes.points.floats())
    mass = abs(masses[core]).sum(axis=0)
    if 0 in new.tails and (errors[0] > _SMALL_SHARE * mass).any():
        raise diverges_below()
    relative = np.where(errors == 0, 0, errors / sizes(new, values))
    relative = np.nan_to_num(relative, nan=1e300).max(axis=1)
    space = InexactSpace.of(space.on(new), relative, f.rtol)
    return Held(space, values, rtol=f.rtol)
