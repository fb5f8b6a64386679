"""The ways to replace one panel by better ones; `remesh` applies them to a whole mesh.

A panel can get more nodes, be divided evenly, be broken at new breaks, or be graded towards a
break. A tail can be moved outward.

Grading is reckoned in depth: a point at the offset u from a break lies log(length / |u|) deep,
where length is the core's. The span of a logarithmic panel is the depth that it covers. If a
function behaves like u**beta, the error on a cap falls like exp(-beta * depth), so an error that
is too large by the factor `excess` calls for log(excess) / beta more depth.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise

from ...._typing import EPS
from .mesh import HIGHEST_ORDER, ORDER, Endpoint, Panel

# A tail holds one constant, taken at twice its inner radius and checked out to four times.
_TAIL_RATIO = 4.0
# No panel is refined once it is this many times narrower than the core, so that the values of a
# singular function stay finite.
_DEEPEST_RATIO = 1e180
# A tail is moved out to at most this many cores: a decay like x**-1.25 has then lost 15 digits
# of its integral.
_FURTHEST_RATIO = 1e62
# The longest span of a logarithmic panel: a full panel still resolves the offset, exp(16 s / 2).
_LONGEST_SPAN = 16.0
# The span with which grading starts, next to the straight panels: a factor of 20 in the offset.
_FIRST_SPAN = 3.0
# A panel is not halved once it is only this many floats wide, as its nodes would run together.
_FEWEST_FLOATS = 2**8
# A cap narrower than this share of the core has been graded before.
_GRADED_SHARE = 1 / 1000
# On a panel of high order, the error falls by the factor e with about this many more nodes.
_NODES_PER_E = 2.0
# A part of such a panel needs its share of the nodes, and this many more.
_NODES_PER_CUT = 14
# Grading takes as much of it as has this many nodes, since logarithmic panels hold few waves.
_GRADED_NODES = 4

Spans = Callable[[float], list[float]]
"""Maps the width that is to be graded to the spans of its logarithmic panels, outermost first."""


def tail_panel(anchor: float, start: float) -> Panel:
    """Return the tail that starts at the offset `start` from `anchor`, and leads away from it."""
    return _logarithmic(anchor, start, _TAIL_RATIO * start)._replace(size=1, tail=True)


def _logarithmic(anchor: float, one: float, other: float) -> Panel:
    """Return the full logarithmic panel between two offsets of one sign, in either order."""
    low, high = sorted((one, other))
    return Panel((anchor, low), (anchor, high), log=True)


def divided(panel: Panel, count: int) -> list[Panel]:
    """Return `panel` cut into `count` parts that are equal in its own coordinate."""
    return cut_at(panel, [k / count for k in range(1, count)])


def _endpoint_at(panel: Panel, fraction: float) -> Endpoint:
    """Return the point at this `fraction` of the panel's coordinate, from the nearer anchor."""
    (left_anchor, left_offset), (right_anchor, right_offset) = panel.left, panel.right
    if panel.log:
        return left_anchor, left_offset * (right_offset / left_offset) ** fraction
    from_left = left_offset + fraction * panel.width
    from_right = right_offset - (1 - fraction) * panel.width
    if abs(from_left) <= abs(from_right):
        return left_anchor, from_left
    return right_anchor, from_right


def improved(
    panel: Panel, excess: float, rough: Sequence[bool], length: float, exponent: float | None
) -> list[Panel]:
    """Return what replaces a panel whose error is `excess` times too large; itself if nothing can.

    `rough` says whether the error piles up at its left break and at its right one. `exponent` is
    the power that is expected there, if any, and `length` is the core's.
    """
    if panel.tail:
        return _moved_outward(panel, excess, length)
    if panel.size > ORDER:
        return _of_high_order(panel, excess, rough, length, exponent)
    if panel.size < ORDER:
        return [panel._replace(size=min(2 * panel.size, ORDER))]
    if panel.width < length / _DEEPEST_RATIO:
        return [panel]
    if any(rough):
        if panel.width <= _GRADED_SHARE * length:  # a second round means that the guess was wrong
            exponent = None
        return graded(panel, rough, partial(_spans_for_singularity, excess, exponent, length))
    return divided(panel, 2) if panel.width >= _FEWEST_FLOATS * _spacing(panel) else [panel]


def _of_high_order(
    panel: Panel, excess: float, rough: Sequence[bool], length: float, exponent: float | None
) -> list[Panel]:
    """Return `improved` for a panel of high order, of which halving would waste many nodes."""
    if any(rough):
        share = _GRADED_NODES / panel.size
        left = _endpoint_at(panel, share) if rough[0] else panel.left
        right = _endpoint_at(panel, 1 - share) if rough[1] else panel.right
        spans = partial(_spans_for_singularity, excess, exponent, length)
        before = graded(Panel(panel.left, left), (True, False), spans) if rough[0] else []
        after = graded(Panel(right, panel.right), (False, True), spans) if rough[1] else []
        return [*before, Panel(left, right, panel.size), *after]
    size = min(panel.size + math.ceil(_NODES_PER_E * (2 + math.log(excess))), 3 * panel.size // 2)
    if size <= HIGHEST_ORDER:
        return [panel._replace(size=size)]
    return divided(panel._replace(size=size // 2 + _NODES_PER_CUT), 2)


def cut_at(panel: Panel, fractions: Iterable[float]) -> list[Panel]:
    """Return `panel` cut at these ascending `fractions` of its own coordinate."""
    endpoints = [panel.left, *(_endpoint_at(panel, share) for share in fractions), panel.right]
    return [Panel(left, right, panel.size, panel.log) for left, right in pairwise(endpoints)]


def _spacing(panel: Panel) -> float:
    """Return the least distance at which points on `panel` can be told apart.

    Near a break, where logarithmic panels and caps lie, only the offsets are rounded. Elsewhere
    functions are sampled at plain floats.
    """
    of_offsets = EPS * abs(panel.inner_endpoint[1])
    if panel.log or any(panel.at_breaks):
        return of_offsets
    return max(of_offsets, math.ulp(sum(panel.left)))


def _moved_outward(tail: Panel, excess: float, length: float) -> list[Panel]:
    """Return a logarithmic panel from where `tail` starts and a new tail beyond, left to right."""
    anchor, start = tail.inner_endpoint
    if abs(start) > _FURTHEST_RATIO * length:
        return [tail]
    # Doubling the distance suits exponential decay, and a span that grows with the logarithm of
    # the distance suits algebraic decay. Neither goes further than a decay like 1/x would need.
    wanted = max(math.log(2), 0.7 * math.log(abs(start) / length))
    span = min(wanted, 1 + math.log(excess), _LONGEST_SPAN)
    stop = start * math.exp(span)
    outward = [_logarithmic(anchor, start, stop), tail_panel(anchor, stop)]
    return outward if start > 0 else outward[::-1]


def _spans_for_singularity(
    excess: float, exponent: float | None, length: float, width: float
) -> list[float]:
    """Return the spans, outermost first, of the panels that replace a cap of this `width`."""
    depth = math.log(length / width)
    # The bounds, of three and six of the longest panels, limit the cost of a wrong estimate.
    if exponent is None:  # double the depth, but go no further than even a fifth root would need
        gain = min(max(depth, _FIRST_SPAN), 2 + 5 * math.log(excess), 3 * _LONGEST_SPAN)
    else:
        gain = min(1 + math.log(excess) / exponent, 6 * _LONGEST_SPAN)
    # The deeper a panel lies, the less it feels the rest of the domain, and the longer it may be.
    spans: list[float] = []
    while sum(spans) < gain:
        spans.append(min(max(1.5 * (depth + sum(spans)), _FIRST_SPAN), _LONGEST_SPAN))
    # They are shrunk to add up to the gain, though a span under 1 is not worth a panel.
    return [max(span * gain / sum(spans), 1.0) for span in spans]


def graded(panel: Panel, ends: Sequence[bool], spans: Spans) -> list[Panel]:
    """Return a straight `panel` graded towards its left break, its right one, or both.

    Each of the two `ends` that is true gets a cap and logarithmic panels. What lies between them
    stays one straight panel, with a full set of nodes.
    """
    left, right = panel.left, panel.right
    left_run: list[Panel] = []
    right_run: list[Panel] = []
    if ends[0]:
        left_run = _run_from_break(panel.left[0], panel.right, panel.width, spans)
        left = left_run[-1].right
    if ends[1]:
        right_run = _run_from_break(panel.right[0], panel.left, -panel.width, spans)[::-1]
        right = right_run[0].left
    middle = [Panel(left, right)] if left != right else []
    return left_run + middle + right_run


def _run_from_break(
    anchor: float, far_endpoint: Endpoint, reach: float, spans: Spans
) -> list[Panel]:
    """Return a cap at the break `anchor` and the logarithmic panels beyond it, in that order.

    The panel that is graded ends at `far_endpoint`, the signed distance `reach` away. If that
    endpoint is measured from the same anchor, the run fills the panel. Otherwise it takes a
    quarter, and so keeps clear of whatever happens at the other anchor.
    """
    offsets = [far_endpoint[1] if far_endpoint[0] == anchor else reach / 4]
    for span in spans(abs(offsets[0])):
        offsets.append(offsets[-1] * math.exp(-span))
    offsets.reverse()
    low, high = sorted((0.0, offsets[0]))
    cap = Panel((anchor, low), (anchor, high))
    return [cap, *(_logarithmic(anchor, inner, outer) for inner, outer in pairwise(offsets))]


def broken(panel: Panel, breaks: list[float], length: float) -> list[Panel]:
    """Return `panel` cut at the ascending `breaks`, which lie in it; `length` is the core's."""
    anchor = panel.left[0]
    endpoints = [panel.left, *((x, 0.0) for x in breaks), panel.right]
    panels = []
    for left, right in pairwise(endpoints):
        piece = Panel(left, right)
        low, high = (left[0] - anchor) + left[1], (right[0] - anchor) + right[1]
        # Within a factor of 4 in the offset, a straight panel resolves a power well enough.
        if panel.log and not 1 / 4 < high / low < 4:
            panels += _logarithmic_between_breaks(piece, anchor, low, high)
        elif panel.size > ORDER:
            size = math.ceil(panel.size * piece.width / panel.width) + _NODES_PER_CUT
            panels.append(piece._replace(size=min(size, panel.size)))
        else:
            panels.append(piece._replace(size=_first_size(piece.width, length)))
    return panels


def _logarithmic_between_breaks(
    piece: Panel, anchor: float, low: float, high: float
) -> list[Panel]:
    """Return panels for a `piece` of a logarithmic one, from the offset `low` to `high`.

    A logarithmic panel has both endpoints on its own `anchor`, so a short straight panel joins it
    to each endpoint of the piece that is a break.
    """
    starts_at_break, stops_at_break = piece.at_breaks
    before, after = [], []
    if starts_at_break:
        low += abs(low) / 4
        before.append(Panel(piece.left, (anchor, low)))
    if stops_at_break:
        high -= abs(high) / 4
        after.append(Panel((anchor, high), piece.right))
    return [*before, _logarithmic(anchor, low, high), *after]


def _first_size(width: float, length: float) -> int:
    """Return the nodes for a new panel; short ones get few, as a table has hundreds of breaks."""
    if width < length / 100:
        return ORDER // 4
    return ORDER // 2 if width < length / 12 else ORDER
