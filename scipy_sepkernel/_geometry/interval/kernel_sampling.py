"""Values of a user's kernel at pairs of points that need not be floats."""

import math

import numpy as np

from ..._inputs.callables import Recorded
from ..._typing import Array, Function
from .frame import Frame
from .mesh import PanelMesh, Points
from .power_laws import REGULAR, straddle
from .sampling import Sampler, SingularPoints, nudged
from .survey import HELD_FRACTIONS, take_survey

# Rounding y changes a lag under this share of |x| by more than 1e-13 of itself.
_DELICATE_LAG = 2.0**-9
# A peak narrower than this share of |x| feels that rounding.
_DELICATE_WIDTH = 2.0**-8


class KernelSampler:
    """A kernel with its survey. `refuse` raises the error for a region of NaN."""

    def __init__(
        self, kernel: Function, refuse: Function, weight: Sampler | None, frame: Frame
    ) -> None:
        self.kernel, self.weight, self.frame, self._refuse = kernel, weight, frame, refuse
        self.record = Recorded(kernel, math.inf)
        self.survey = take_survey(self.record, self.repaired, weight and weight.at, frame)
        others = frame.at(HELD_FRACTIONS)[:, None]
        self.in_x = SingularPoints(lambda x: kernel(x[None], others), True, self.survey.rough_x)
        self.in_y = SingularPoints(lambda y: kernel(others, y[None]), False, self.survey.rough_y)
        diagonal = self.survey.diagonal
        self._floor = max(law.floor for law in diagonal.power_laws)
        self._always = frame.coarse or any(law is not REGULAR for law in diagonal.power_laws)
        self._beyond = 0.0 if self._always else diagonal.width / _DELICATE_WIDTH
        size = max(abs(frame.low), abs(frame.high))
        self.needs_exact_lag = self._always or size > self._beyond or not frame.domain.finite
        """Whether values near the diagonal need the exact lag."""

    def __call__(
        self, x: Points, y: Points, lag: Array | None, needed: Array | None, mesh: PanelMesh
    ) -> Array:
        """Return K at points that broadcast, `lag` apart; it is NaN only far out in a tail.

        Values that are not `needed` may be anything finite.
        """
        x1, x2, tx = self.in_x.stencil(x, mesh)
        y1, y2, ty = self.in_y.stencil(y, mesh)
        if lag is not None and ty is None:  # keep y on its side of x
            least = 4 * np.spacing(abs(x.anchor) + abs(x.offset) + abs(y.anchor))
            beside = (x1 + np.copysign(least, lag)).clip(*self._inside(least))
            y1 = y2 = np.where(abs(lag) < least, beside, y1)
        values: Array = self.kernel(x1, y1)
        with np.errstate(all="ignore"):
            if tx is not None or ty is not None:
                shares = 0.0 if tx is None else tx, 0.0 if ty is None else ty
                self._undo_rounding(values, x1, x2, y1, y2, *shares)
            if self.needs_exact_lag and lag is not None:
                self._near_diagonal(values, x, y, lag, abs(x.anchor) + abs(x.offset), mesh)
                self._near_corners(values, x1, lag)
        return self.repaired(values, x1, y1, needed)

    def repaired(self, values: Array, x: Array, y: Array, needed: Array | None) -> Array:
        """Return `values` with isolated NaN or inf replaced by the mean of their neighbours."""
        bad = ~np.isfinite(values)
        if not bad.any():
            return values
        values = np.where(bad, 0, values)
        if needed is not None:
            bad &= needed
        x, y = np.broadcast_to(x, bad.shape)[bad], np.broadcast_to(y, bad.shape)[bad]
        frame = self.frame
        with np.errstate(all="ignore"):
            pair = [self.kernel(nudged(x, s, frame), nudged(y, 2.6 * s, frame)) for s in (-1, 1)]
            mean = (pair[0] + pair[1]) / 2
        mean = np.where(np.isfinite(mean), mean, np.where(np.isfinite(pair[0]), *pair))
        lost = ~(np.isfinite(mean) | frame.is_far(x) | frame.is_far(y))
        if lost.any():
            self._refuse(x[lost][0], y[lost][0])
        values[bad] = np.where(np.isfinite(mean), mean, np.nan)
        return values

    def _inside(self, margin: Array) -> tuple[Array, Array]:
        return self.frame.domain.lower + margin / 8, self.frame.domain.upper - margin / 8

    def _undo_rounding(self, values: Array, *stencils: Array | float) -> None:
        moved = np.broadcast_to((stencils[4] != 0) | (stencils[5] != 0), values.shape)
        x1, x2, y1, y2, tx, ty = (np.broadcast_to(a, values.shape)[moved] for a in stencils)
        first = self._blend(values[moved], x1, y2, ty)
        some = tx != 0
        x2, y1, y2, ty = x2[some], y1[some], y2[some], ty[some]
        first[some] += tx[some] * (self._blend(self.kernel(x2, y1), x2, y2, ty) - first[some])
        values[moved] = first

    def _blend(
        self, values: Array, x: Array, y: Array, share: Array, kernel: Function | None = None
    ) -> Array:
        """Move `values` this `share` of the way to K(x, y)."""
        some = share != 0
        values[some] += share[some] * ((kernel or self.kernel)(x[some], y[some]) - values[some])
        return values

    def _near_diagonal(
        self, values: Array, x: Points, y: Points, lag: Array, size: Array, mesh: PanelMesh
    ) -> None:
        reach = np.where(size >= self._beyond, _DELICATE_LAG * size, 0)
        if self.frame.domain.finite:
            reach = np.minimum(reach, self.frame.length / 16)
        near = abs(lag) < np.maximum(reach, self._floor)
        if not near.any():
            return
        lag = lag[near]
        x, y = (Points(*(np.broadcast_to(a, near.shape)[near] for a in p)) for p in (x, y))
        # The point nearer to its break stays; the other moves, and so cannot cross that break.
        alike = (x.anchor == y.anchor) & ((x.offset > 0) == (y.offset > 0))
        hold_x = np.where(alike, (lag > 0) == (x.offset > 0), abs(x.offset) <= abs(y.offset))
        held = Points(*(np.where(hold_x, a, b) for a, b in zip(x, y, strict=True)))
        below, above = self.survey.diagonal.power_laws
        beta, floor = np.where(lag < 0, below.beta, above.beta), self._floor

        # A power of the distance to an end is divided out of the samples, and put back exactly.
        factors = [
            (axis, a, law.beta)
            for axis, anchors in enumerate((self.in_x, self.in_y))
            for a, _, law in anchors.active(mesh)
            if law.factor and not mesh.frame.domain.lower < a < mesh.frame.domain.upper
        ]

        def plain(*pair: Array) -> Array:
            values: Array = self.kernel(*pair)
            for axis, a, power in factors:
                values /= abs(pair[axis] - a) ** power
            return values

        def along(base: Array) -> Array:
            first, second, share = straddle(base, np.where(hold_x, lag, -lag), beta, floor)
            moved = (
                t.clip(self.frame.domain.lower, self.frame.domain.upper) for t in (first, second)
            )
            pairs = [(np.where(hold_x, base, t), np.where(hold_x, t, base)) for t in moved]
            return self._blend(plain(*pairs[0]), *pairs[1], share, plain)

        if self.frame.coarse:
            first, second, share = straddle(held.anchor, held.offset, 1.0, 0.0)
            start = along(first)
            values[near] = start + share * (along(second) - start)
        else:
            values[near] = along(held.floats())
        for axis, a, power in factors:
            values[near] *= abs(((x, y)[axis].anchor - a) + (x, y)[axis].offset) ** power

    def _near_corners(self, values: Array, x: Array, lag: Array) -> None:
        for side, law in zip((-1, 1), self.survey.diagonal.corners, strict=True):
            gap = self.frame.length - side * lag
            near = gap < law.floor
            if law is not REGULAR and near.any():
                held = np.broadcast_to(x, near.shape)[near]
                distance = -side * np.maximum(gap[near], law.floor * 2.0**-30)
                pole = held + side * self.frame.length
                first, second, share = straddle(pole, distance, law.beta, law.floor)
                values[near] = self._blend(self.kernel(held, first), held, second, share)
