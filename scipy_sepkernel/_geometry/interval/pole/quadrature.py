"""Principal values of N(x, y) w(y) / (y - x) against the polynomials of each panel.

The panels are cut into cells, and one Gauss rule on each serves all the rows that are far from it.
For any other row the cell is cut into pieces, adaptively, in a coordinate v that is linear in the
panel's own and is 0 at the pole. The integrand is then G(v) / v, with G bounded. On the two pieces
that end at the pole, the rule gives Hadamard's finite part,

    ∫₀ᵃ G(v) / v dv = Σ w_k G(v_k) / v_k + G(0) (log a - H),

exactly for a polynomial G. The constant H of the rule cancels between the two sides, and their sum
is the principal value. No difference of values is formed, so nothing is lost to cancellation.

A piece's error is judged by the last Chebyshev coefficients of its integrand, or of G at the pole.

Shapes: t rows, C cells, q pairs of a row and a cell, k pieces, M nodes of the rule.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg.tall import row_chunks
from ...._typing import EPS, Array
from ..panels.mesh import PanelMesh, Points
from ..panels.rules import chebyshev, rule
from ..quadrature.integrand import Integrand
from .sampler import PoleSampler

# The nodes of the rule beyond those of a panel, and the coefficients that show its error.
_SPARE_NODES, _LAST = 16, 4
# The rule resolves 1 / v between two ends with this ratio.
_RATIO = 5.0
# A cell of a logarithmic panel spans at most this much, and a tail is followed this far.
_WIDEST_SPAN, _TAIL_SPAN = 16.0, 36.0
# Rounding leaves coefficients of this share of the largest value.
_ROUNDING = 12 * EPS
# A relative error under this that halving does not lower is noise.
_NOISE = 1e-6
# G misses the residue by more than this share if the rule has stepped over a peak.
_MISSED = 1e-5
# How often a piece may be cut. A cap is left to the grading of the mesh.
_MOST_CUTS, _MOST_CUTS_IN_CAP = 80, 2
# The values in one table, and the mean number of pieces to a pair at which cutting ends.
_TABLE, _MOST_PIECES = 2**18, 128


class _Cells(NamedTuple):
    """Parts of panels, from `low` to `high` in their coordinate s. Arrays have shape (C,)."""

    panel: Array
    low: Array
    high: Array
    is_last: Array
    """Whether a tail is cut off after this cell."""


class _Pairs(NamedTuple):
    """Rows and cells that need pieces, with s = origin + v. Arrays have shape (q,)."""

    row: Array
    panel: Array
    origin: Array
    is_near: Array
    """Whether the pole is at v = 0. If not, the origin is 0."""
    slope: Array
    """dy/dv at the pole."""
    growth: Array
    """d log(offset)/dv on a logarithmic panel, and else 0."""
    turns: Array
    """How many lengths of a closed curve lie between x and the pole."""
    allowed: Array
    """The error that a piece may have, as far as it is known from the whole cell."""


class PoleQuadrature:
    """Maps t points to the (t, nodes) weights on the source's `panels`, and (t, panels) errors."""

    def __init__(self, integrand: Integrand, panels: Array, rtols: Array) -> None:
        assert isinstance(integrand.sampler, PoleSampler)
        self._integrand, self._sampler, self._mesh = integrand, integrand.sampler, integrand.source
        mesh, sampler = self._mesh, self._sampler
        self._panels, self._rtols = panels, rtols / 8
        self._order = max(24, *(mesh.panels[i].size for i in panels))
        self._rule = rule(self._order + _SPARE_NODES, False)
        # Only a closed rule sees a jump that lies close to the end of a piece.
        self._outer_rule = rule(len(self._rule.nodes), sampler.survey.has_moving_edges)
        self._cells = _cells(mesh, panels, sampler)
        self._is_cap = np.isin(np.arange(len(mesh.panels)), list(mesh.caps))

    @np.errstate(all="ignore")
    def __call__(self, x: Points) -> tuple[Array, Array]:
        count = max(_TABLE // (len(self._cells.panel) * len(self._rule.nodes)), 64)
        parts = [self._rows(x.take(rows)) for rows in row_chunks(len(x.offset), count)]
        moments, errors = (np.concatenate(part) for part in zip(*parts, strict=True))
        layouts = self._mesh.nodes.layouts
        weights = [
            moments[:, i, : layouts[i][0]] @ rule(*layouts[i]).to_coefficients for i in self._panels
        ]
        return np.hstack(weights), errors[:, self._panels]

    def _rows(self, x: Points) -> tuple[Array, Array]:
        """Return the (t, P, order) integrals against Chebyshev polynomials, and (t, P) errors."""
        cells, mesh, own = self._cells, self._mesh, self._outer_rule
        half = (cells.high - cells.low)[:, None] / 2
        s = cells.low[:, None] + half * (1 + own.nodes)
        y, dy_ds = mesh.at(cells.panel[:, None], s)
        each = x.take((slice(None), None, None))
        values, noise = self._values(each, y, y.minus(each), self._lag_to_pole(each, y))
        values *= dy_ds * half
        masses = abs(values) @ own.weights
        found = _last_coefficients(values, own.to_coefficients)
        pairs, low, high, is_clear = self._pairs(x, masses)
        done = is_clear & (found <= pairs.allowed)
        residue = self._sampler.residue(x, self._integrand.target)
        weight = self._integrand.weight(x)
        residue = np.nan_to_num(residue if weight is None else residue * weight, posinf=0.0)

        kind = np.result_type(values, residue, 1j if self._sampler.side else 1.0)
        moments = np.zeros((len(x.offset), len(mesh.panels), self._order), kind)
        errors = np.zeros(moments.shape[:2])
        values[~done] = 0
        found += EPS * masses + noise * abs(dy_ds * half).max(axis=1)
        found = np.where(done, found + masses * cells.is_last, 0)
        basis = chebyshev(s.clip(-1, 1), self._order) * own.weights
        for i, panel in enumerate(cells.panel):
            moments[:, panel] += values[:, i] @ basis[:, i].T
            errors[:, panel] += found[:, i]
        pairs = _Pairs(*(np.broadcast_to(field, done.shape)[~done] for field in pairs))
        self._add_pieces(x, residue, pairs, low[~done], high[~done], moments, errors)
        return moments, errors

    def _values(
        self, x: Points, y: Points, lag: Array, to_pole: tuple[Array, Array | float]
    ) -> tuple[Array, Array | float]:
        """Return K w, with a last axis of M nodes, and the mean error of any bridged values."""
        (gap, turns), length = to_pole, self._mesh.frame.length
        if self._sampler.closed:
            gap = np.sin(gap * (np.pi / length)) * (length / np.pi) * np.where(turns, -1, 1)
        values, errors = self._integrand(x, y, lag, self._integrand.weight(y))
        values = values / gap
        values[~np.isfinite(values)] = 0  # on the pole, or an overflow far out in a tail
        return values, 0.0 if errors is None else np.nan_to_num(errors / abs(gap)).mean(axis=-1)

    def _lag_to_pole(self, x: Points, y: Points) -> tuple[Array, Array | float]:
        """Return y less the nearest pole of the row x, and that pole's `turns`."""
        lag = y.minus(x)
        if not self._sampler.closed:
            return lag, 0.0
        turns = np.round(lag / self._mesh.frame.length)
        return y.minus(self._image(x, turns)), turns

    def _image(self, x: Points, turns: Array) -> Points:
        """Return x moved by whole lengths of the curve; one end goes exactly to the other."""
        frame = self._mesh.frame
        start, stop = (np.where(turns * sign > 0, frame.low, frame.high) for sign in (1, -1))
        return Points(np.where(turns == 0, x.anchor, x.anchor - start + stop), x.offset)

    def _pairs(self, x: Points, masses: Array) -> tuple[_Pairs, Array, Array, Array]:
        """Return all pairs, the cells' ends in v, and which are clear of the pole; all (t, C)."""
        cells, mesh = self._cells, self._mesh
        x = x.take((slice(None), None))
        (left, dy_ds), (right, _) = (mesh.at(cells.panel, s) for s in (cells.low, cells.high))
        turns = np.zeros(masses.shape)
        if self._sampler.closed:
            turns = np.round((left.minus(x) + right.minus(x)) / (2 * mesh.frame.length))
            x = self._image(x, turns)
        is_log = np.array([panel.log for panel in mesh.panels])[cells.panel]
        growth = np.where(is_log, dy_ds / left.offset, 0.0)
        offset = (x.anchor - left.anchor) + x.offset
        slope = np.where(is_log, offset * growth, dy_ds)

        def v_at(end: Points) -> Array:
            # Both neighbours of an endpoint take the same lag, so their logarithms cancel.
            lag = end.minus(x)
            short = abs(lag) < abs(offset) / 2
            logarithm = np.where(short, np.log1p(lag / offset), np.log(end.offset / offset))
            return np.asarray(np.where(is_log, logarithm / growth, lag / slope))

        low, high = v_at(left), v_at(right)
        is_near = np.maximum(low, -high) < cells.high - cells.low
        origin = np.where(abs(low) < abs(high), cells.low - low, cells.high - high)
        is_inside = is_near & (np.maximum(low, -high) <= (high - low) / 16)
        masses = np.where(is_inside, 0.0, masses)
        # Only on a graded panel can f be so large as to make up for a negligible mass.
        least = masses.mean(axis=1, keepdims=True) * ~(is_log | self._is_cap[cells.panel])
        allowed = self._rtols[cells.panel] * np.maximum(masses, least)
        row, origin = np.arange(len(masses))[:, None], np.where(is_near, origin, 0.0)
        pairs = _Pairs(row, cells.panel, origin, is_near, slope, growth, turns, allowed)
        low, high = np.where(is_near, low, cells.low), np.where(is_near, high, cells.high)
        return pairs, low, high, ~is_inside

    def _add_pieces(
        self,
        x: Points,
        residue: Array,
        pairs: _Pairs,
        low: Array,
        high: Array,
        moments: Array,
        errors: Array,
    ) -> None:
        """Add the integrals of the `pairs` from `low` to `high`, and their errors, in place."""
        pair, start, stop = _first_pieces(pairs.is_near, low, high)
        sampler, earlier, spent = self._sampler, np.zeros(0), 0
        width = sampler.survey.diagonal.width
        peak = 8 * width if width < sampler.frame.length / 32 else np.inf
        for cuts in range(_MOST_CUTS + 1):
            if not len(pair):
                return
            own = _Pairs(*(field[pair] for field in pairs))
            at_pole, r = own.is_near & (start == 0), residue[own.row]
            s, terms, size, error, noise, limit = self._on_pieces(x, own, start, stop, at_pole)
            allowed = np.maximum(self._rtols[own.panel] * size, own.allowed)
            missed = np.where(at_pole, abs(limit - r), 0)
            has_missed, relative = missed > _MISSED * abs(r) + allowed, np.nan_to_num(error / size)
            error = np.where(has_missed, np.maximum(missed, error), error)
            if not cuts:  # what the whole pair may lose, for pieces that close in on a jump or a 0
                np.maximum.at(pairs.allowed, pair, self._rtols[own.panel] * size)
            done = error <= allowed + noise
            if cuts:
                halves = relative.reshape(2, -1)
                is_noise = (halves > earlier / 4).all(axis=0)
                is_noise |= at_pole[: len(earlier)] & (halves[0] > 2 * earlier)
                done |= np.tile(is_noise & (earlier < _NOISE), 2) & ~has_missed
            done &= ~(at_pole & (abs(stop * own.slope) > peak))
            done |= self._is_cap[own.panel] & (cuts >= _MOST_CUTS_IN_CAP)
            done |= abs(stop - start) < 64 * EPS * np.maximum(abs(start), ~own.is_near)
            spent += len(pair)
            done |= cuts == _MOST_CUTS or spent > _MOST_PIECES * len(low)
            done |= self._integrand.budget.exhausted

            basis = chebyshev(s[done].clip(-1, 1), self._order)
            index = own.row[done], own.panel[done]
            np.add.at(moments, index, np.einsum("jkm,km->kj", basis, terms[done]))
            np.add.at(errors, index, (error + noise + (EPS + sampler.numerator.error) * size)[done])
            ends = done & at_pole
            # Any unit of length will do that is the same on both sides.
            unit = np.where(x.offset == 0, sampler.frame.length, x.offset)[own.row]
            factor = np.sign(stop) * np.log(abs(stop * own.slope / unit))
            factor = factor + 0.5j * np.pi * sampler.side if sampler.side else factor
            at_x = chebyshev(own.origin[ends].clip(-1, 1), self._order, 1.0).T
            np.add.at(moments, (own.row[ends], own.panel[ends]), (r * factor)[ends, None] * at_x)

            middle = np.where(at_pole, stop / _RATIO, (start + stop) / 2)[~done]
            pair, earlier = np.tile(pair[~done], 2), relative[~done]
            start, stop = np.append(start[~done], middle), np.append(middle, stop[~done])

    def _on_pieces(
        self, x: Points, own: _Pairs, start: Array, stop: Array, at_pole: Array
    ) -> tuple[Array, ...]:
        """Return the (k, M) nodes s and terms of the rule on each piece, and four (k,) arrays.

        They are the piece's size, the rule's error, the error of the values, and the limit of G.
        """
        inner, outer, mesh = self._rule, self._outer_rule, self._mesh
        on_pole, half = at_pole[:, None], (stop - start)[:, None] / 2
        own = _Pairs(*(field[:, None] for field in own))
        v = start[:, None] + half * (1 + np.where(on_pole, inner.nodes, outer.nodes))
        s = own.origin + v
        s[s == 1], s[s == -1] = 1 - EPS, EPS - 1
        x, (y, dy_ds) = x.take(own.row), mesh.at(own.panel, s)
        exact = own.slope * np.where(own.growth, np.expm1(own.growth * v) / own.growth, v)
        gap, turns = self._lag_to_pole(x, y)
        gap, turns = np.where(own.is_near, exact, gap), np.where(own.is_near, own.turns, turns)
        lag = np.where(turns == 0, gap, y.minus(x))
        values, noise = self._values(x, y, lag, (gap, turns))
        values *= dy_ds * abs(half)
        noise = noise * abs(dy_ds * half).max(axis=1)
        G = values * (v / abs(half))
        terms = values * np.where(on_pole, inner.weights, outer.weights)
        # The finite part magnifies an error in G by about H.
        of_pole = 8 * _last_coefficients(G, inner.to_coefficients)
        error = np.where(at_pole, of_pole, _last_coefficients(values, outer.to_coefficients))
        limit = G @ ((-1.0) ** np.arange(len(inner.nodes)) @ inner.to_coefficients)
        return s, terms, abs(terms).sum(axis=1), error, noise, limit


def _last_coefficients(values: Array, to_coefficients: Array) -> Array:
    """Return how far the last Chebyshev coefficients of `values`, (..., M), exceed rounding."""
    last = abs(values @ to_coefficients[-_LAST:].T).max(axis=-1)
    return np.asarray(np.maximum(last - _ROUNDING * abs(values).max(axis=-1), 0))


def _first_pieces(is_near: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the pair, the start and the stop of each piece. Near a pole they lead away from it."""
    index = np.arange(len(low))
    right, left = is_near & (high > 0), is_near & (low < 0)
    pair = np.append(index[right], index[left])
    start = np.append(low[right].clip(min=0), high[left].clip(max=0))
    stop = np.append(high[right], low[left])
    ratios = np.where(start == 0, 1, stop / start)
    counts = np.ceil(np.log(ratios) / math.log(_RATIO)).clip(min=1).astype(int)
    whole = np.arange(len(pair)).repeat(counts)
    left_over = counts.cumsum()[whole] - np.arange(len(whole))
    stops, starts = (stop[whole] * _RATIO ** (k - left_over) for k in (1.0, 0.0))
    starts = np.where(left_over == counts[whole], start[whole], starts)
    far = ~is_near
    return (
        np.append(pair[whole], index[far]),
        np.append(starts, low[far]),
        np.append(stops, high[far]),
    )


def _cells(mesh: PanelMesh, panels: Array, sampler: PoleSampler) -> _Cells:
    """Return cells on which the rule sees what the survey has, and one pole at most is near."""
    frame, cells = mesh.frame, []
    widest = min(2 * sampler.survey.resolution, frame.length / 3 if sampler.closed else math.inf)
    for i in panels:
        panel, low, high = mesh.panels[i], -1.0, 1.0
        if panel.tail:
            reach = 2 * _TAIL_SPAN / panel.span
            low, high = (-1.0, reach - 1) if i else (1 - reach, 1.0)
        count = math.ceil(panel.span * (high - low) / 2 / _WIDEST_SPAN) if panel.log else 1
        if not frame.outside_core(np.array(sum(panel.left) + panel.width / 2)):
            count = max(count, math.ceil(panel.width / widest))
        ends = np.linspace(low, high, count + 1)
        last = (count - 1 if i else 0) if panel.tail else -1
        cells += [(i, ends[j], ends[j + 1], j == last) for j in range(count)]
    return _Cells(*map(np.array, zip(*cells, strict=True)))
