"""Product integration: the integral of K(x, y) w(y) times each basis function of a mesh.

One rule is first tried on every pair of a target x and a cell. The pairs where it fails, and
those where the survey expects trouble, go to one worklist that is bisected in step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._inputs.budget import Budget
from ..._typing import EPS, Array
from .cells import RULE, cells_of, spread
from .kernel_sampling import KernelSampler
from .mesh import PanelMesh, Points
from .power_laws import CLOSEST
from .rules import chebyshev, rule

_COUNT = len(RULE.nodes)
# The last Legendre coefficients, scaled so that their sum bounds the error at a jump.
# Two earlier ones go along, to show how fast they fall.
_PROBES = (
    np.linalg.inv(legendre.legvander(RULE.nodes, _COUNT - 1))[[-4, -3, -2, -1, -12, -11]].T / 6
)
_SUMS = np.array([[1.0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]]).T
# Where they fall fast, the rule is far better than they are; this much of that is claimed.
_DISCOUNT = 1 / 64
# Below this, relative to an interval's mass, an error that bisection does not cut is noise.
_NOISE = 1e-10
# Bisection has then passed the spacing of floats.
_DEEPEST = 56
# More open intervals than this mean that the kernel is rough everywhere.
_MOST_OPEN = 2**18
# Samples in one call of the kernel; intervals in one Chebyshev table, which stays in the cache.
_BATCH, _TABLE = 2**18, 192
# Adaptive quadrature spends this many times the kernel's own time on each value.
_OVERHEAD = 6
# A singular diagonal is cut at lags exp(-t), and left out closer than the last.
_DEPTHS = (3, 9, 22, 50, 120, 280)


def value_cost(sampler: KernelSampler) -> int:
    """Return what one kernel value costs the budget, with the bookkeeping that goes with it."""
    return _OVERHEAD * int(getattr(sampler.kernel, "cost", 1))


class _Intervals(NamedTuple):
    """Stretches of y, in the lag y - x if `by_lag`, else in the offset from the cell's anchor."""

    row: Array
    cell: Array
    by_lag: Array
    low: Array
    high: Array
    before: Array
    """The error of the interval that each is a half of."""

    def take(self, index: Array | slice) -> "_Intervals":
        return _Intervals(*(a[index] for a in self))


class Quadrature:
    """Integrates over some `panels` of a mesh, each to its relative `tolerance`.

    Bisection stops early once the `budget` is exhausted; the doubt then says what is left.
    """

    def __init__(
        self,
        sampler: KernelSampler,
        mesh: PanelMesh,
        panels: Array,
        tolerance: Array,
        budget: Budget,
    ) -> None:
        self._sampler, self._mesh, self._panels, self._budget = sampler, mesh, panels, budget
        self._cells = cells_of(mesh, panels, sampler.survey.resolution)
        self._tolerance = tolerance[self._cells.panel]
        self._cuts, self._closest = _cuts(sampler)
        self._weight = self._weight_at(self._cells.points)

    def __call__(self, targets: Points) -> tuple[Array, Array]:
        """Return the weights of the panels' nodes for each target, and the doubt by panel."""
        step = max(16, 4 * _BATCH // self._cells.offsets.size)
        starts = range(0, len(targets.anchor), step)
        parts = [self._rows(targets.take(slice(i, i + step))) for i in starts]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])

    def _weight_at(self, y: Points) -> Array | None:
        if self._sampler.weight is None:
            return None
        flat = Points(np.broadcast_to(y.anchor, y.offset.shape).ravel(), y.offset.ravel())
        return self._sampler.weight(flat, self._mesh).reshape(y.offset.shape)

    def _integrand(self, x: Points, y: Points, lag: Array | None, weight: Array | None) -> Array:
        count = np.broadcast(x.anchor, y.offset).size
        self._budget.charge_values(count * value_cost(self._sampler))
        values = self._sampler(x, y, lag, None if weight is None else weight != 0, self._mesh)
        with np.errstate(over="ignore"):
            return values if weight is None else values * weight

    def _rows(self, targets: Points) -> tuple[Array, Array]:
        cells, y, x = self._cells, self._cells.points, targets.take((slice(None), None))
        lag = (
            (y.anchor - x.anchor) + (y.offset - x.offset) if self._sampler.needs_exact_lag else None
        )
        values = self._integrand(x, y, lag, self._weight).reshape(-1, len(cells.low), _COUNT)
        with np.errstate(over="ignore"):
            values *= cells.stretch
        low, high = (
            (e.anchor - x.anchor) + (e.offset - x.offset) for e in (cells.left, cells.right)
        )
        cliff = self._without_overflow(values)
        errors = _errors(values.reshape(-1, _COUNT)).reshape(low.shape) + cliff
        failed = errors > self._tolerance * self._sampler.survey.mass
        if failed.any():
            relative = np.maximum(self._tolerance[np.nonzero(failed)[1]], 2 * EPS)
            failed[failed] = errors[failed] > relative * (abs(values[failed]) @ RULE.weights)
        failed |= self._cuts.searchsorted(low) != self._cuts.searchsorted(high, side="right")
        row, cell = np.nonzero(failed)
        values[row, cell] = errors[row, cell] = 0
        moments = np.add.reduceat(values.transpose(1, 0, 2) @ cells.basis, cells.starts)
        if self._mesh.tails:  # the outermost samples stand for all that lies beyond them
            errors[:, 0] += 8 * abs(values[:, 0, 0]) * self._mesh.panels[cells.panel[0]].tail
            errors[:, -1] += 8 * abs(values[:, -1, -1]) * self._mesh.panels[cells.panel[-1]].tail
        doubt = np.add.reduceat(errors, cells.starts, axis=1)
        if len(row):
            intervals = self._pieces(targets, row, cell, low[row, cell], high[row, cell])
            moments = self._bisect(targets, intervals, moments, doubt)
        layouts = [self._mesh.nodes.layouts[i] for i in self._panels]
        blocks = zip(moments, layouts, strict=True)
        return np.hstack(
            [m[:, :n] @ rule(n, ends).to_coefficients for m, (n, ends) in blocks]
        ), doubt

    def _without_overflow(self, values: Array) -> Array | float:
        """Zero the values that overflowed far out; return the largest finite one beside them."""
        if not self._mesh.tails or np.isfinite(values).all():
            return 0.0
        bad = ~np.isfinite(values)
        values[bad] = 0
        cliff: Array = abs(values).max(axis=-1) * bad.any(axis=-1)
        return cliff

    def _shift(self, targets: Points, row: Array, cell: Array) -> Array:
        """Return the offset of each target from the anchor of its cell."""
        shift: Array = (targets.anchor[row] - self._cells.anchor[cell]) + targets.offset[row]
        return shift

    def _pieces(
        self, targets: Points, row: Array, cell: Array, low: Array, high: Array
    ) -> _Intervals:
        """Split cells, given by their lags, into a part near the target and the rest."""
        cells, cuts = self._cells, self._cuts
        shift = self._shift(targets, row, cell)
        # Further out than this, the lag would no longer resolve the cell.
        zone = np.where(cells.log[cell], abs(shift) / 2, 1024 * (cells.high - cells.low)[cell])
        start, stop = np.maximum(low, -zone), np.minimum(high, zone)
        first = cuts.searchsorted(start, side="right")
        counts = np.where(start < stop, cuts.searchsorted(stop) - first + 1, 0)
        pair = np.arange(len(row)).repeat(counts)
        k = np.arange(len(pair)) + (first - counts.cumsum() + counts)[pair]
        bounds = np.concatenate([[-np.inf], cuts, [np.inf]])
        lows, highs = np.maximum(bounds[k], start[pair]), np.minimum(bounds[k + 1], stop[pair])
        keep = np.maximum(abs(lows), abs(highs)) > self._closest
        left, right = np.flatnonzero(low < -zone), np.flatnonzero(high > zone)
        ends = cells.low[cell], cells.high[cell]
        lows = np.concatenate([lows[keep], ends[0][left], np.maximum(ends[0], shift + zone)[right]])
        highs = np.concatenate(
            [highs[keep], np.minimum(ends[1], shift - zone)[left], ends[1][right]]
        )
        pair = np.concatenate([pair[keep], left, right])
        by_lag = np.arange(len(pair)) < keep.sum()
        pieces = _Intervals(row[pair], cell[pair], by_lag, lows, highs, np.full(len(pair), np.inf))
        return pieces.take(lows < highs)

    def _bisect(self, targets: Points, open_: _Intervals, moments: Array, doubt: Array) -> Array:
        """Return `moments` plus the integrals over the `open_` intervals, and add to `doubt`."""
        done: list[tuple[Array, ...]] = []
        for depth in range(_DEEPEST + 1):
            halves = []
            if len(open_.row) > _MOST_OPEN:
                self._budget.forfeit_values()
            for start in range(0, len(open_.row), _BATCH // 32):
                these = open_.take(slice(start, start + _BATCH // 32))
                offsets, values, errors, good, middle = self._try(targets, these)
                good |= depth == _DEEPEST or self._budget.exhausted
                done.append((these.row[good], these.cell[good], offsets[good], values[good]))
                np.add.at(doubt, (done[-1][0], self._cells.column[done[-1][1]]), errors[good])
                if not good.all():
                    halves.append(_halved(these.take(~good), middle[~good], errors[~good]))
                if sum(len(d[0]) for d in done) > _BATCH // 32:
                    moments, done = self._add(moments, done), []
            if not halves:
                break
            open_ = _Intervals(*map(np.concatenate, zip(*halves, strict=True)))
        return self._add(moments, done) if done else moments

    def _try(self, targets: Points, these: _Intervals) -> tuple[Array, ...]:
        """Return the offsets, integrand and error of the rule, where it will do, and midpoints."""
        cells, (row, cell, by_lag, low, high, before) = self._cells, these
        wide = ((low > 0) & (high > 4 * low)) | ((high < 0) & (low < 4 * high))
        t, stretch = spread(low, high, np.where(by_lag, wide, cells.log[cell]))
        shift = self._shift(targets, row, cell)
        offsets = t + (shift * by_lag)[:, None]
        offsets.clip(cells.offsets[cell, :1], cells.offsets[cell, -1:], out=offsets)
        y, lag = Points(cells.anchor[cell, None], offsets), t - (shift * ~by_lag)[:, None]
        x, weight = targets.take((row, None)), self._weight_at(y)
        with np.errstate(over="ignore"):
            values = self._integrand(x, y, lag, weight) * stretch
        cliff = self._without_overflow(values)
        errors, sizes = _errors(values), abs(values)
        mass = sizes @ RULE.weights
        tolerance = self._tolerance[cell]
        allowed = tolerance * self._sampler.survey.mass / 4 + np.maximum(tolerance, 2 * EPS) * mass
        laws = (*self._sampler.survey.diagonal.power_laws, *self._sampler.survey.diagonal.corners)
        ends = (law for _, _, law in self._sampler.in_y.active(self._mesh))
        noise = max(law.noise * bool(law.floor) for law in (*laws, *ends))
        if noise:
            allowed += 4 * noise * (1 if weight is None else abs(weight).min(axis=1))
        stuck = (errors < _NOISE * mass) & (errors > before / 5)
        if len(stuck) % 2 == 0:  # noise is in both halves, where an edge is in one
            stuck = stuck.reshape(-1, 2).all(axis=1).repeat(2)
        good = (errors <= allowed) | stuck
        if np.any(cliff):  # it must be negligible where the overflow starts
            sharp = (high - low) < abs(offsets[:, 0]) / 64
            errors = errors + cliff * np.maximum(abs(offsets[:, 0]) / (high - low), 1)
            good = np.where(cliff, sharp | (errors <= allowed), good)
        misfit = max(law.extrapolation_error for law in laws[:2])
        if misfit:
            floor = np.maximum(laws[0].floor, CLOSEST * np.spacing(abs(x.anchor + x.offset)))
            errors += misfit * (
                (sizes * (abs(lag) < np.maximum(floor, laws[1].floor))) @ RULE.weights
            )
        return offsets, values, errors, good, t[:, _COUNT // 2]

    def _add(self, moments: Array, done: list[tuple[Array, ...]]) -> Array:
        row, cell, offsets, values = map(np.concatenate, zip(*done, strict=True))
        cells, order = self._cells, self._cells.order
        s = self._mesh.coordinate(
            cells.panel[cell, None], Points(cells.anchor[cell, None], offsets)
        )
        sums = np.empty((order, len(row)), values.dtype)
        for i in range(0, len(row), _TABLE):
            rows = slice(i, i + _TABLE)
            sums[:, rows] = chebyshev(s[rows], order, values[rows]) @ RULE.weights
        moments = np.ascontiguousarray(moments, dtype=np.result_type(moments, sums))
        index = (cells.column[cell] * moments.shape[1] + row) * order + np.arange(order)[:, None]
        np.add.at(moments.reshape(-1), index.ravel(), sums.ravel())
        return moments


def _errors(values: Array) -> Array:
    """Return the error of the rule on each row of `values`."""
    last, earlier = (abs(values @ _PROBES) @ _SUMS).T
    errors: Array = last * np.maximum(last / np.maximum(last, earlier / 4 + 1e-300), _DISCOUNT)
    return errors


def _halved(these: _Intervals, middle: Array, errors: Array) -> _Intervals:
    """Return the halves of each interval, side by side."""
    row, cell, by_lag, low, high, _ = (a.repeat(2) for a in these)
    low[1::2] = high[::2] = middle
    return _Intervals(row, cell, by_lag, low, high, errors.repeat(2))


def _cuts(sampler: KernelSampler) -> tuple[Array, float]:
    """Return the lags at which every integral is split, and the lag under which it stops."""
    survey, frame = sampler.survey, sampler.frame
    diagonal, closest = survey.diagonal, 0.0
    sizes = [law.floor for law in diagonal.power_laws if law.floor]
    if diagonal.beta < 0.9:
        needed = [t for t in _DEPTHS if t * (1 + diagonal.beta) < 40]
        sizes += [frame.length * math.exp(-t) for t in (*needed, _DEPTHS[-1])]
        closest = min(sizes)
    elif diagonal.width < frame.length / 100 or not frame.domain.finite:
        sizes.append(diagonal.width)
    cuts = [*sizes, *(-size for size in sizes)]
    if cuts or not diagonal.smooth:
        cuts.append(0.0)
    # Rounding blurs where an edge falls for each x, so a sliver is left round it.
    blur = 16 * math.ulp(max(abs(frame.low), abs(frame.high)))
    cuts += [lag + side * blur for lag in survey.lags for side in (-1, 1)]
    return np.array(sorted(set(cuts))), closest
