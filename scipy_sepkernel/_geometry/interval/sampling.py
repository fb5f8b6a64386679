"""Values of a user's function at points that need not be floats."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._inputs.callables import Recorded, Stack, Vectorized, is_series
from ..._typing import Array, Function
from .frame import Frame
from .mesh import PanelMesh, Points
from .power_laws import CLOSEST, REGULAR, PowerLaw, find_power_law, ladder, straddle

# An isolated NaN is replaced by the mean of samples this share of the core to each side.
NUDGE = 2.0**-25
_WIDE = 2.0**13


class Stencil(NamedTuple):
    """F at some points is ``F(first) + share * (F(second) - F(first))``."""

    first: Array
    second: Array
    share: Array | None
    """None if the floats `first` will do."""


class SingularPoints:
    """The laws of some functions at the breaks that a mesh is graded towards.

    `rays` maps m floats to values of shape (number of functions, m). The functions are wanted
    `pointwise`, or else under an integral. At `rough` sides of breaks the laws hold on any mesh.
    """

    def __init__(
        self,
        rays: Callable[[Array], Array],
        pointwise: bool,
        rough: Iterable[tuple[float, float]] = (),
    ) -> None:
        self._rays, self._pointwise, self._rough = rays, pointwise, list(rough)
        self._laws: dict[tuple[float, float, float], PowerLaw] = {}

    def power_law(self, mesh: PanelMesh, anchor: float, side: float) -> PowerLaw:
        gaps = [side * (x - anchor) for x in mesh.breaks]
        room = min([mesh.frame.length / 16, *(gap / 2 for gap in gaps if gap > 0)])
        key = anchor, side, room
        if key not in self._laws:

            def sample(d: Array) -> Array:
                return self._rays(anchor + side * d)

            d = ladder(room, abs(anchor) * 1.001)
            values = sample(d)
            law = find_power_law(sample, d, values, self._pointwise)
            if anchor and not law.floor and abs(law.beta) > 0.05 and law.beta < 0.9:
                with np.errstate(all="ignore"):
                    rise = (values[:, -2] - values[:, -1]) / (2**law.beta - 1)
                    limit = values[:, -1] - rise
                    gap = abs(sample(np.zeros(1))[:, 0] - limit) if law.beta > 0 else np.inf
                pinned, factor = (bool((abs(v) <= abs(rise) / 16).all()) for v in (gap, limit))
                law = replace(law, pinned=pinned, factor=factor)
            self._laws[key] = law
        return self._laws[key]

    def active(self, mesh: PanelMesh) -> list[tuple[float, float, PowerLaw]]:
        """Return the anchor, the side and the law, wherever floats alone will not do."""
        places = dict.fromkeys([*self._rough, *mesh.graded.values()])
        laws = [(a, side, self.power_law(mesh, a, side)) for a, side in places]
        return [(a, side, law) for a, side, law in laws if law is not REGULAR and (a or law.floor)]

    def extrapolation_error(self, points: Points, mesh: PanelMesh) -> Array | float:
        """Return the relative error of the values that a law supplies, at each point."""
        misfit: Array | float = 0.0
        for a, side, law in self.active(mesh):
            if law.extrapolation_error and not law.pinned:
                floor = max(law.floor, CLOSEST * math.ulp(a))
                below = (
                    (points.anchor == a) & (side * points.offset > 0) & (abs(points.offset) < floor)
                )
                misfit = misfit + law.extrapolation_error * below
        return misfit

    def stencil(self, points: Points, mesh: PanelMesh) -> Stencil:
        """Return the samples that give the functions' values at exactly these points."""
        first, coarse = points.floats(), mesh.frame.coarse
        laws = self.active(mesh) if self._rough or mesh.graded else []
        if not (laws or coarse):
            return Stencil(first, first, None)
        anchor, offset = np.broadcast_arrays(*points)
        chosen = np.full(first.shape, coarse)
        beta, floor = np.ones(first.shape), np.zeros(first.shape)
        for a, side, law in laws:
            reach = max(2.0**-7 * abs(a), law.floor)
            near = (anchor == a) & (side * offset > 0) & (abs(offset) < reach)
            chosen |= near
            beta[near], floor[near] = law.beta, law.floor
        second, share = first.copy(), np.zeros(first.shape)
        first[chosen], second[chosen], share[chosen] = straddle(
            anchor[chosen], offset[chosen], beta[chosen], floor[chosen]
        )
        for a, side, law in laws:
            if law.pinned:
                below = (anchor == a) & (side * offset > 0) & (abs(offset) < CLOSEST * math.ulp(a))
                second[below] = a
                share[below] = 1 - abs(offset[below] / (first[below] - a)) ** law.beta
        return Stencil(first, second, share)


class Sampler:
    """A function of one variable, or several side by side, with finite values as columns."""

    def __init__(self, function: Function, frame: Frame, pointwise: bool = False) -> None:
        self.function, self._frame, self._recorded = function, frame, Recorded(function)
        # Each function of a stack has a law of its own.
        parts = function.functions if isinstance(function, Stack) else []
        self._parts = [Sampler(part, frame, pointwise) for part in parts]
        # Only a user's formula can be 0/0 at the usual places.
        typed = isinstance(function, Vectorized) and not is_series(function.function)
        places = frame.places if typed else []
        values = self.raw(np.array([x for x, _ in places])) if places else np.zeros((0, 1))
        self._anchors = SingularPoints(
            self._rays, pointwise, compress(places, np.isnan(values.sum(axis=1)))
        )

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        """Return the values at flat `points`, shape (n, m)."""
        if self._parts:
            return np.hstack([part(points, mesh) for part in self._parts])
        first, second, share = self._anchors.stencil(points, mesh)
        values = self.at(first)
        if share is not None:
            moved = share != 0
            values = values.copy()
            values[moved] += share[moved, None] * (self.at(second[moved]) - values[moved])
        return values

    def extrapolation_error(self, points: Points, mesh: PanelMesh) -> Array | float:
        """Return the relative error of the values at each point."""
        return (
            sum(part.extrapolation_error(points, mesh) for part in self._parts)
            if self._parts
            else self._anchors.extrapolation_error(points, mesh)
        )

    def raw(self, x: Array) -> Array:
        """Return the values at flat floats `x`, finite or not."""
        values = self._recorded(x)
        return values[:, None] if values.ndim == 1 else values

    def unchanged(self) -> bool:
        return self._recorded.unchanged() and all(part.unchanged() for part in self._parts)

    def _rays(self, x: Array) -> Array:
        return self.raw(x).T

    def at(self, x: Array) -> Array:
        """Return the finite values at flat floats `x`."""
        if self._parts:
            return np.hstack([part.at(x) for part in self._parts])
        values = self.raw(x)
        if np.isfinite(values).all():
            return values
        rows = ~np.isfinite(values).all(axis=1)
        frame, values = self._frame, values.copy()
        with np.errstate(all="ignore"):
            mean = sum(self.raw(nudged(x[rows], step, frame)) for step in (-1, 1)) / 2
            # A 0/0 is noisy close by, so where there is room, interpolate from further out.
            wide = [nudged(x[rows], step * _WIDE, frame) for step in (-2, -1, 1, 2)]
            cubic = sum(c * self.raw(t) for c, t in zip((-1, 4, 4, -1), wide, strict=True)) / 6
        room = (wide[0] < wide[1]) & (wide[2] < wide[3])
        mean = np.where(np.isfinite(cubic) & room[:, None], cubic, mean)
        repaired = np.where(np.isfinite(values[rows]), values[rows], mean)
        # Far out, a product like y**2 * exp(-y) overflows long after it has vanished.
        lost = ~np.isfinite(repaired).all(axis=1) & ~self._frame.is_far(x[rows])
        if lost.any():
            if isinstance(self.function, Vectorized):
                self.function.refuse(x[rows][lost][0])
            raise ValueError(
                f"A function is NaN or inf near {x[rows][lost][0]:g}; rescale it or the domain."
            )
        values[rows] = np.where(np.isfinite(repaired), repaired, 0)
        return values


def nudged(x: Array, steps: float, frame: Frame) -> Array:
    """Return `x` moved by a few small steps, but not out of the domain."""
    step = np.maximum(NUDGE * frame.length, 16 * np.spacing(abs(x)))
    return np.asarray((x + steps * step).clip(frame.domain.lower + step, frame.domain.upper - step))


class ProductSampler:
    """The product of two samplers, column by column, after `mix` has combined the first's."""

    def __init__(
        self, first: "Sampler", second: "Sampler | ProductSampler", mix: Array | None = None
    ) -> None:
        self._first, self._second, self._mix = first, second, mix

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        return self._times(self._first(points, mesh), self._second(points, mesh))

    def raw(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._times(self._first.raw(x), self._second.raw(x))

    def _times(self, first: Array, second: Array) -> Array:
        product: Array = (first if self._mix is None else first @ self._mix) * second
        return product
