"""The first mesh of a frame, and the ways to refine one."""

import math
from bisect import bisect
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..._typing import Array
from .frame import Frame
from .mesh import ORDER, Edge, Panel, PanelMesh

# A tail holds one constant, taken at twice its inner radius and checked out to four times.
_TAIL_RATIO = 4.0
# Offsets stay within this factor of the core's length, so that singular values stay finite.
_DEPTH = 1e180
# Towards infinity no more is needed: a decay like x**-1.25 has then lost 15 digits.
_REACH = 1e62
# The longest logarithmic panel: exp(16 s / 2) is still a polynomial of its order.
_LONGEST = 16.0
# Breaks closer than this many floats are one: no law could be fitted between them.
_APART = 2**12
# A layer has poles a right angle off the axis, which a panel of this span just resolves.
_LAYER_SPAN = 2.2
# A smooth function's error is about 6 times larger at a panel's end than inside; a
# singularity at the end, or just off it, makes that far more.
_CONCENTRATED = 60.0
# Panels between close breaks start with fewer nodes: (largest share of the core, nodes).
_SHORT = ((1 / 100, ORDER // 4), (1 / 12, ORDER // 2))


# Optimisers call again and again on one domain; a mesh keeps the rules that it has made.
@lru_cache(maxsize=16)
def first_mesh(frame: Frame, closed: bool = False) -> PanelMesh:
    """Return one panel on the core, with tails, broken at the frame's hints."""
    center = frame.center
    left = (frame.low, 0.0) if frame.low == frame.domain.lower else (center, frame.low - center)
    right = (frame.high, 0.0) if frame.high == frame.domain.upper else (center, frame.high - center)
    panels = [Panel(left, right)]
    if left[1]:
        panels.insert(0, _logarithmic(center, left[1], _TAIL_RATIO * left[1], tail=True))
    if right[1]:
        panels.append(_logarithmic(center, right[1], _TAIL_RATIO * right[1], tail=True))
    return with_breaks(PanelMesh(frame, tuple(panels), closed), frame.hints)


def with_breaks(mesh: PanelMesh, breaks: Iterable[float]) -> PanelMesh:
    """Return `mesh` with these floats as breaks."""
    taken, fresh = list(mesh.breaks), []
    for x in breaks:
        i = bisect(taken, x)
        if all(abs(x - other) > _APART * math.ulp(x) for other in taken[max(i - 1, 0) : i + 1]):
            taken.insert(i, x)
            fresh.append(x)
    new = np.sort(fresh)
    if not len(new):
        return mesh
    starts, panels = mesh.locate(new).searchsorted(np.arange(len(mesh.panels) + 1)), []
    for i, panel in enumerate(mesh.panels):
        inside = new[starts[i] : starts[i + 1]].tolist()
        panels += _broken(panel, inside, mesh.frame) if inside and not panel.tail else [panel]
    return replace(mesh, panels=_rejoined(panels))


def no_wider_than(mesh: PanelMesh, width: float) -> PanelMesh:
    """Return `mesh` with its straight panels cut to `width` for a full set of nodes."""
    panels = []
    for panel in mesh.panels:
        if not panel.log and panel.width > width * panel.size / ORDER:
            panel = panel._replace(size=ORDER)
            panels += divided(panel, math.ceil(panel.width / width - 1e-9))
        else:
            panels.append(panel)
    return mesh if tuple(panels) == mesh.panels else replace(mesh, panels=tuple(panels))


def with_layers(mesh: PanelMesh, width: float) -> PanelMesh:
    """Return `mesh` graded for a boundary layer of this `width` at each break."""

    def spans(outer: float) -> list[float]:
        depth = math.log(outer / width)
        count = math.ceil(depth / _LAYER_SPAN)
        return [depth / count] * count

    panels = []
    for panel in mesh.panels:
        ends = not panel.left[1], not panel.right[1]
        wide = not panel.log and panel.width > 6 * width
        panels += _graded(panel, ends, spans) if wide else [panel]
    return replace(mesh, panels=tuple(panels))


def rough_ends(mesh: PanelMesh, errors: Array, least: float = 0.0) -> Array:
    """Return, for each panel, whether `errors` at the checks pile up at its left or right break.

    Errors under `least` are not known, except that a cap is taken to be rough as it was before.
    """
    rough = np.zeros((len(mesh.panels), 2), dtype=bool)
    grid = mesh.checks
    for i, panel in enumerate(mesh.panels):
        if not (panel.log or (panel.left[1] and panel.right[1])):
            count = grid.layouts[i][0]
            own = errors[grid.starts[i] :][:count]
            # Checks that stop short of the end see less of the pile.
            inside = max(own[count // 3 : count - count // 3].max(), least * (i not in mesh.graded))
            bar = inside * _CONCENTRATED / (1 + 3 * mesh.closed)
            rough[i] = own[0] > bar and not panel.left[1], own[-1] > bar and not panel.right[1]
    return rough


def refined(
    mesh: PanelMesh,
    excess: Array,
    rough: Array,
    breaks: Iterable[float] = (),
    exponent: float | None = None,
) -> PanelMesh:
    """Return `mesh` improved on each panel whose `excess` is over 1; itself if none can be.

    A panel is broken at `breaks` if it holds any, and graded towards its `rough` ends if it
    has any, as far as a power of this `exponent` needs if one is expected. Otherwise it gets more
    nodes, or is halved.
    """
    broken = with_breaks(mesh, list(breaks))
    kept = {panel: i for i, panel in enumerate(mesh.panels)}
    panels = []
    for panel in broken.panels:
        i = kept.get(panel)
        if i is None or not excess[i] > 1:
            panels.append(panel)
        else:
            panels += _improved(panel, min(excess[i], 1e30), rough[i], mesh.frame, exponent)
    return mesh if tuple(panels) == mesh.panels else replace(mesh, panels=tuple(panels))


def divided(panel: Panel, count: int) -> list[Panel]:
    """Return `panel` cut into `count` equal parts in its own variable."""
    inner = [_edge_at(panel, k / count) for k in range(1, count)]
    edges = [panel.left, *inner, panel.right]
    return [Panel(a, b, panel.size, panel.log) for a, b in pairwise(edges)]


def _edge_at(panel: Panel, fraction: float) -> Edge:
    (a0, u0), (a1, u1) = panel.left, panel.right
    if panel.log:
        return a0, u0 * (u1 / u0) ** fraction
    from_left, from_right = u0 + fraction * panel.width, u1 - (1 - fraction) * panel.width
    return (a0, from_left) if abs(from_left) <= abs(from_right) else (a1, from_right)


def _logarithmic(anchor: float, one: float, other: float, tail: bool = False) -> Panel:
    low, high = sorted((one, other))
    return Panel((anchor, low), (anchor, high), 1 if tail else ORDER, True, tail)


def _improved(
    panel: Panel, excess: float, rough: Array, frame: Frame, exponent: float | None
) -> list[Panel]:
    if panel.tail:
        return _extended(panel, excess, frame)
    if rough.any() and panel.size == ORDER:
        if panel.width < frame.length / _DEPTH:
            return [panel]
        # A second round means that the guess was wrong.
        guess = exponent if panel.width > frame.length / 1000 else None
        return _graded(panel, rough, lambda outer: _deeper(outer, excess, guess, frame.length))
    if panel.size < ORDER:
        return [panel._replace(size=min(2 * panel.size, ORDER))]
    offsets = min(abs(panel.left[1]), abs(panel.right[1]))
    floats = math.ulp(sum(panel.left)) if not panel.log and offsets else 0.0
    if panel.width < max(2**8 * floats, 2.0**-44 * offsets, frame.length / _DEPTH):
        return [panel]
    return divided(panel, 2)


def _extended(tail: Panel, excess: float, frame: Frame) -> list[Panel]:
    anchor, inner = min(tail.left, tail.right, key=lambda edge: abs(edge[1]))
    if abs(inner) > _REACH * frame.length:
        return [tail]
    # Doubling suits exponential decay; steps that grow with the distance suit algebraic decay,
    # up to what a decay like 1/x would need.
    depth = math.log(abs(inner) / frame.length)
    outer = inner * math.exp(min(max(0.7 * depth, math.log(2)), 1 + math.log(excess), _LONGEST))
    panels = [
        _logarithmic(anchor, inner, outer),
        _logarithmic(anchor, outer, _TAIL_RATIO * outer, tail=True),
    ]
    return panels if inner > 0 else panels[::-1]


def _deeper(outer: float, excess: float, exponent: float | None, length: float) -> list[float]:
    """Return the spans of the logarithmic panels that replace a cap of width `outer`."""
    depth = math.log(length / outer)
    if exponent is None:  # double the depth, but go no further than even a fifth root would need
        step = min(max(depth, 3.0), 2 + 5 * math.log(excess), 3 * _LONGEST)
    else:
        step = min(1 + math.log(excess) / exponent, 6 * _LONGEST)
    spans: list[float] = []
    while sum(spans) < step:  # the deeper, the less the rest of the domain is felt
        spans.append(min(max(1.5 * (depth + sum(spans)), 3.0), _LONGEST))
    return [max(span * step / sum(spans), 1.0) for span in spans]


def _graded(
    panel: Panel, rough: Iterable[bool], spans: Callable[[float], list[float]]
) -> list[Panel]:
    """Return `panel` with a narrower cap and logarithmic panels at each `rough` end."""
    runs: list[list[Panel]] = [[], []]
    tips, middle = (panel.left, panel.right), [panel.left, panel.right]
    for end in np.flatnonzero(list(rough)):
        anchor, other, side = tips[end][0], tips[1 - end], -1 if end else 1
        offsets = [other[1] if other[0] == anchor else side * panel.width / 4]
        for span in spans(abs(offsets[0])):
            offsets.append(offsets[-1] * math.exp(-span))
        ends = tips[end], (anchor, offsets[-1])
        cap = Panel(min(ends), max(ends))
        runs[end] = [cap, *(_logarithmic(anchor, *pair) for pair in pairwise(offsets[::-1]))][
            ::side
        ]
        middle[end] = (anchor, offsets[0])
    return runs[0] + ([Panel(middle[0], middle[1])] if middle[0] != middle[1] else []) + runs[1]


def _broken(panel: Panel, breaks: list[float], frame: Frame) -> list[Panel]:
    edges = [panel.left, *((x, 0.0) for x in breaks), panel.right]
    panels = []
    for left, right in pairwise(edges):
        piece = Panel(left, right)
        anchor = panel.left[0]
        low, high = (left[0] - anchor) + left[1], (right[0] - anchor) + right[1]
        if panel.log and not 1 / 4 < high / low < 4:
            # The stretch between the breaks stays logarithmic; straight panels lead up to them.
            low += 0 if left[1] else abs(low) / 4
            high -= 0 if right[1] else abs(high) / 4
            pieces = [Panel(left, (anchor, low)), _logarithmic(anchor, low, high)]
            panels += [p for p in (*pieces, Panel((anchor, high), right)) if p.left != p.right]
        else:
            sizes = (size for share, size in _SHORT if piece.width < share * frame.length)
            panels.append(piece._replace(size=next(sizes, ORDER)))
    return panels


def _rejoined(panels: list[Panel]) -> tuple[Panel, ...]:
    """Drop the slivers left where a break fell on an old edge, and let the break be that edge."""
    kept: list[Panel] = []
    pending = None
    for panel in panels:
        if pending is not None and not panel.log:
            panel = panel._replace(left=pending)
        pending = None
        loose = max(abs(panel.left[1]), abs(panel.right[1]))
        if panel.width > 2.0**-40 * loose or panel.left[0] == panel.right[0]:
            kept.append(panel)
        elif not panel.left[1]:
            pending = panel.left
        elif kept and not kept[-1].log:
            kept[-1] = kept[-1]._replace(right=panel.right)
    return tuple(kept)
