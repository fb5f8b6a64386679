"""Values of a user's kernel at pairs of points that need not be floats.

The kernel takes floats, but the points of a mesh, and the lag y - x between them, are known more
exactly than floats can say. That matters wherever the kernel is singular. So the kernel is first
called at the nearest floats, and then three kinds of value are corrected, each by a stencil of
two samples that follows the local power law (see `stencils`):

1. x or y is close to a break at which the kernel is singular in that variable.
2. The lag is close to 0, and the kernel is singular or sharply peaked on the diagonal.
3. The lag is close to plus or minus the length of the interval. A periodic kernel repeats the
   singularity of its diagonal in these two corners of the square.

With samples at the distances d₁ and d₂ from the singular point, and the exponent β, the value at
the distance d is

    K₁ + share (K₂ − K₁),    share = (d^β − d₁^β) / (d₂^β − d₁^β).

Where the second kind applies it replaces the first; `_at_exact_lag` then allows for the breaks
itself. Last, any isolated NaN or inf is filled by stepping off it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._inputs.recorded import Recorded
from ..._kernels.kernel import CallableKernel
from ..._sampling.holes import EITHER_SIDE, step_off
from ..._typing import Array, Function
from .frame import Frame
from .mesh import PanelMesh, Points
from .power_laws import REGULAR, power_law_stencil
from .sampling import Sampler, nudge
from .stencils import SingularPoints, Stencil
from .survey import HELD_FRACTIONS, take_survey

# Rounding moves y by up to eps |x| / 2. For a lag of this share of |x|, that is 256 eps of the lag;
# shorter lags are corrected.
_DELICATE_LAG = 2.0**-9
# A peak on the diagonal that is narrower than this share of |x| feels that rounding.
_DELICATE_WIDTH = 2.0**-8
# On an interval far from 0 that could be every lag, so no more than this share of it is corrected.
_LONGEST_DELICATE_LAG = 1 / 16
# Forming x + lag rounds three times, so a point within this many floats of x may cross it.
_CROSSING_FLOATS = 4
# A gap to a corner that has cancelled to 0, where the power law is infinite, is taken to be this
# share of the floor. The mass within it is negligible.
_LEAST_GAP = 2.0**-30
# In a step off a hole, y moves this many times as far as x. Any ratio will do that leaves the
# lines on which formulas tend to fail: constant x, y, x - y or x + y.
_STEP_RATIO = 2.6


class _EndFactor(NamedTuple):
    """A factor |t - end|**power of the kernel, where t is x (argument 0) or y (argument 1)."""

    argument: int
    end: float
    power: float


class KernelSampler:
    """A kernel with its survey."""

    def __init__(self, kernel: CallableKernel, weight: Sampler | None, frame: Frame) -> None:
        self.kernel, self.weight, self.frame = kernel, weight, frame
        self.record = Recorded(kernel, math.inf)
        self.survey = take_survey(self.record, self.repaired, weight and weight.at, frame)

        held = frame.at(HELD_FRACTIONS)[:, None]
        self.in_x = SingularPoints(
            lambda x: kernel(x[None], held), pointwise=True, rough=self.survey.singular_in_x
        )
        """The power laws of the kernel as x nears a break; these values count pointwise."""
        self.in_y = SingularPoints(
            lambda y: kernel(held, y[None]), pointwise=False, rough=self.survey.singular_in_y
        )
        """The same as y nears a break; these values stand under the integral."""

        diagonal = self.survey.diagonal
        self._lag_floor = diagonal.floor
        """Values at shorter lags than this are too noisy to use."""
        # A singularity, or floats that are coarse on the whole core, show the rounding at any x.
        singular = any(power_law is not REGULAR for power_law in diagonal.power_laws)
        everywhere = singular or frame.coarse
        self._delicate_from = 0.0 if everywhere else diagonal.width / _DELICATE_WIDTH
        """The least |x| at which the rounding of a short lag shows in the kernel."""
        largest = max(abs(frame.low), abs(frame.high)) if frame.domain.finite else math.inf
        self.needs_exact_lag = everywhere or largest > self._delicate_from
        """Whether values near the diagonal need the exact lag."""

    def __call__(
        self,
        x: Points,
        y: Points,
        lag: Array | None,
        needed: Array | None,
        x_mesh: PanelMesh,
        y_mesh: PanelMesh,
    ) -> Array:
        """Return K at points that broadcast; it is NaN only far out in a tail.

        `lag` is the exact y - x, or None if it does not matter. `needed` is false where the weight
        is 0, so that any finite value will do; None stands for all true. Each variable follows the
        power laws at those breaks that its own mesh is graded towards.
        """
        in_x, in_y = self.in_x.stencil(x, x_mesh), self.in_y.stencil(y, y_mesh)
        if lag is not None and in_y.share is None:
            y_floats = self._off_diagonal(x, y, in_x.first, in_y.first, lag)
            in_y = Stencil(y_floats, y_floats, None)
        values: Array = self.kernel(in_x.first, in_y.first)
        with np.errstate(all="ignore"):
            if in_x.share is not None or in_y.share is not None:
                self._correct_near_breaks(values, in_x, in_y)
            if self.needs_exact_lag and lag is not None:
                self._correct_near_diagonal(values, x, y, lag, x_mesh, y_mesh)
                self._correct_near_corners(values, in_x.first, lag)
        return self.repaired(values, in_x.first, in_y.first, needed)

    def repaired(self, values: Array, x: Array, y: Array, needed: Array | None) -> Array:
        """Return the `values` at the floats `x` and `y`, with isolated NaN and inf filled.

        NaN and inf become 0 where `needed` is false. A whole region of them elsewhere raises an
        error, unless it lies out in a tail, where it is left as NaN.
        """
        holes = ~np.isfinite(values)
        if not holes.any():
            return values
        if needed is not None:
            values = np.where(holes & ~needed, 0, values)
            holes &= needed
        x, y = np.broadcast_to(x, holes.shape), np.broadcast_to(y, holes.shape)
        values, holes = step_off(values, holes, [x, y], self._displaced, EITHER_SIDE)
        x, y = x[holes], y[holes]
        in_core = ~(self.frame.outside_core(x) | self.frame.outside_core(y))
        if in_core.any():
            self.kernel.refuse(x[in_core][0], y[in_core][0])
        values[holes] = np.nan
        return values

    def _displaced(self, step: float, x: Array, y: Array) -> Array:
        """Return K with x moved by `step` nudges and y by more, both kept inside the domain."""
        domain = self.frame.domain

        def moved(t: Array, nudges: float) -> Array:
            unit = nudge(t, self.frame)
            return np.asarray((t + nudges * unit).clip(domain.lower + unit, domain.upper - unit))

        return np.asarray(self.kernel(moved(x, step), moved(y, _STEP_RATIO * step)))

    def _off_diagonal(
        self, x: Points, y: Points, x_floats: Array, y_floats: Array, lag: Array
    ) -> Array:
        """Return `y_floats`, with any that rounding could carry across x held clear of it.

        A kernel that jumps on the diagonal would otherwise show its wrong side.
        """
        spacing = np.spacing(abs(x.anchor) + abs(x.offset) + abs(y.anchor))
        least_lag, domain = _CROSSING_FLOATS * spacing, self.frame.domain
        beside = x_floats + np.copysign(least_lag, lag)
        beside = beside.clip(domain.lower + spacing / 2, domain.upper - spacing / 2)
        return np.where(abs(lag) < least_lag, beside, y_floats)

    def _correct_near_breaks(self, values: Array, in_x: Stencil, in_y: Stencil) -> None:
        """Apply both stencils to `values`, which holds K at their first floats, in place.

        The stencil in y is applied at each of the two floats x, and then the stencil in x.
        """
        x_share = np.zeros(()) if in_x.share is None else in_x.share
        y_share = np.zeros(()) if in_y.share is None else in_y.share
        moved = np.broadcast_to((x_share != 0) | (y_share != 0), values.shape)
        x1, x2, x_share = (_masked(a, moved) for a in (in_x.first, in_x.second, x_share))
        y1, y2, y_share = (_masked(a, moved) for a in (in_y.first, in_y.second, y_share))
        corrected = _blend(self.kernel, values[moved], x1, y2, y_share)

        both = x_share != 0
        x2, y1, y2, y_share = x2[both], y1[both], y2[both], y_share[both]
        at_x2 = _blend(self.kernel, self.kernel(x2, y1), x2, y2, y_share)
        corrected[both] += x_share[both] * (at_x2 - corrected[both])
        values[moved] = corrected

    def _correct_near_diagonal(
        self, values: Array, x: Points, y: Points, lag: Array, x_mesh: PanelMesh, y_mesh: PanelMesh
    ) -> None:
        """Replace, in place, the `values` at lags so short that rounding or noise shows."""
        magnitude = abs(x.anchor) + abs(x.offset)
        reach = np.where(magnitude >= self._delicate_from, _DELICATE_LAG * magnitude, 0)
        if self.frame.domain.finite:
            reach = np.minimum(reach, _LONGEST_DELICATE_LAG * self.frame.length)
        near = abs(lag) < np.maximum(reach, self._lag_floor)
        if not near.any():
            return
        x, y = (Points(_masked(p.anchor, near), _masked(p.offset, near)) for p in (x, y))
        values[near] = self._at_exact_lag(x, y, lag[near], self._end_factors(x_mesh, y_mesh))

    def _end_factors(self, x_mesh: PanelMesh, y_mesh: PanelMesh) -> list[_EndFactor]:
        """Return the powers of the distance to an end that are factors of the kernel."""
        domain = self.frame.domain
        active = self.in_x.active(x_mesh), self.in_y.active(y_mesh)
        return [
            _EndFactor(argument, anchor, power_law.beta)
            for argument in (0, 1)
            for anchor, _, power_law in active[argument]
            if power_law.is_factor and not domain.lower < anchor < domain.upper
        ]

    def _at_exact_lag(self, x: Points, y: Points, lag: Array, factors: list[_EndFactor]) -> Array:
        """Return K at flat pairs of points, by the diagonal's power law in their `lag`.

        One point of a pair is held at a float, and the other takes a stencil at the exact lag
        from it. That moves both points a little. So the `factors`, which would feel this, are
        divided out of the samples, and put back at the exact points.
        """
        # The point nearer to its break is held. The other moves, and so cannot cross that break.
        same_side = (x.anchor == y.anchor) & ((x.offset > 0) == (y.offset > 0))
        hold_x = np.where(same_side, (lag > 0) == (x.offset > 0), abs(x.offset) <= abs(y.offset))
        held = Points(np.where(hold_x, x.anchor, y.anchor), np.where(hold_x, x.offset, y.offset))
        distance = np.where(hold_x, lag, -lag)
        below, above = self.survey.diagonal.power_laws
        beta, domain = np.where(lag < 0, below.beta, above.beta), self.frame.domain

        def without_factors(*pair: Array) -> Array:
            values: Array = self.kernel(*pair)
            for argument, end, power in factors:
                values /= abs(pair[argument] - end) ** power
            return values

        def pair(base: Array, other: Array) -> tuple[Array, Array]:
            """Return the held and the moving points in the kernel's order, (x, y)."""
            other = other.clip(domain.lower, domain.upper)
            return np.where(hold_x, base, other), np.where(hold_x, other, base)

        def held_at(base: Array) -> Array:
            first, second, share = power_law_stencil(base, distance, beta, self._lag_floor)
            at_first = without_factors(*pair(base, first))
            return _blend(without_factors, at_first, *pair(base, second), share)

        if self.frame.coarse:  # the held point is interpolated too, linearly
            first, second, share = power_law_stencil(held.anchor, held.offset, 1.0, 0.0)
            values = held_at(first)
            values = values + share * (held_at(second) - values)
        else:
            values = held_at(held.floats())
        for argument, end, power in factors:
            point = (x, y)[argument]
            values *= abs((point.anchor - end) + point.offset) ** power
        return values

    def _correct_near_corners(self, values: Array, x: Array, lag: Array) -> None:
        """Replace, in place, the noisy `values` close to a singularity at y = x ± length."""
        length = self.frame.length
        for side, power_law in zip((-1, 1), self.survey.diagonal.corners, strict=True):
            gap = length - side * lag
            near = gap < power_law.floor
            if power_law is REGULAR or not near.any():
                continue
            held = _masked(x, near)
            distance = -side * np.maximum(gap[near], _LEAST_GAP * power_law.floor)
            pole = held + side * length
            first, second, share = power_law_stencil(
                pole, distance, power_law.beta, power_law.floor
            )
            values[near] = _blend(self.kernel, self.kernel(held, first), held, second, share)


def _masked(array: Array, mask: Array) -> Array:
    """Return the entries that `mask` selects from an `array` that broadcasts to it."""
    return np.asarray(np.broadcast_to(array, mask.shape)[mask])


def _blend(kernel: Function, values: Array, x: Array, y: Array, share: Array) -> Array:
    """Move the flat `values`, in place, this `share` of the way to ``kernel(x, y)``."""
    moved = share != 0
    values[moved] += share[moved] * (kernel(x[moved], y[moved]) - values[moved])
    return values
