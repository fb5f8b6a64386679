"""Search a function for pulses that fall between the frame's sample points.

The core is scanned at many evenly spaced points. Comparing a mesh with all of them would be dear,
so the scan is cut into blocks, and each is judged by its fourth differences. Where they stand out
at one place, the block is searched for edges, which become breaks. Wherever they matter at all,
the roughest points of the block join the frame's samples in `fit`, which catches smooth peaks.

A feature that is only a few samples wide suggests that others were stepped over. So whenever one
is found, the core is scanned again, more finely.
"""

import numpy as np

from ...._sampling.edges import distinct, find_edges
from ...._typing import EPS, Array
from ..panels.frame import SAMPLE_COUNT
from ..panels.mesh import PanelMesh
from ..panels.remesh import with_breaks
from .fit import fit
from .sampling import Sampler

# Points of a first scan, which takes a millisecond or two, and of the finest one.
_FIRST_SCAN, _FINEST_SCAN = 2**17, 2**21
# A mesh of many panels is a long range; its first scan has this many points for each.
_PER_PANEL = 2**9
# A function that takes only scalars gets this many times fewer.
_SCALAR_SAVING = 8
# A panel that is under this many spacings of the samples wide holds a narrow feature.
_FEW_SPACINGS = 8
# Differences in a block, and the samples on each side that a search for its edges needs too.
_BLOCK, _MARGIN = 32, 6
# Differences taken at once; these fit in the processor's cache.
_CHUNK = 2**13
# At an edge, a difference is this many times the block's median; noise and waves stay far below.
_PROMINENCE = 30
# A peak that the frame's samples can miss has fourth differences of over this share of its height.
_LEAST_DIFFERENCE = 1e-3
# Rounding alone makes fourth differences of this share of the function's size.
_ROUNDING = 2**8 * EPS


def has_narrow_feature(before: PanelMesh, after: PanelMesh, count: int = SAMPLE_COUNT) -> bool:
    """Return whether refinement has made a panel that holds only a few of `count` samples."""
    if after is before:
        return False
    width = _FEW_SPACINGS * after.frame.length / count
    return any(p.width < width and not p.log for p in set(after.panels) - set(before.panels))


def with_pulses(
    mesh: PanelMesh, sampler: Sampler, rtol: float, *, limit: int, extend: bool, scalar: bool
) -> PanelMesh:
    """Return `mesh`, which `fit` has made for one function, with what finer scans show of it."""
    saving = _SCALAR_SAVING if scalar else 1
    count = min(max(_FIRST_SCAN, _PER_PANEL * len(mesh.panels)), _FINEST_SCAN)
    while True:
        before = mesh
        breaks, rough = _scan(mesh, sampler, rtol, count // saving)
        if len(rough):
            mesh = with_breaks(mesh, breaks)
            mesh = fit(
                mesh, sampler, rtol, limit=limit, grade=False, extend=extend, also_at=rough
            ).mesh
        if count == _FINEST_SCAN or not has_narrow_feature(before, mesh, count // saving):
            return mesh
        count = _FINEST_SCAN


def _scan(mesh: PanelMesh, sampler: Sampler, rtol: float, count: int) -> tuple[list[float], Array]:
    """Return the new edges that about `count` samples show, and the roughest of those samples."""
    frame, count = mesh.frame, count + 4  # which leaves whole blocks of differences

    def at(indices: Array) -> Array:
        # The shift keeps the samples off round numbers, as it does the frame's.
        return frame.at((indices + 0.4142) / count)

    def rays(x: Array, _: Array | None = None) -> Array:
        return sampler.raw(x.ravel()).reshape(x.shape)

    least, size, kept = max(_LEAST_DIFFERENCE * rtol, _ROUNDING), 0.0, []
    for start in range(0, count - 4, _CHUNK):
        values = rays(at(np.arange(start, min(start + _CHUNK + 4, count), dtype=float)))
        if not (finite := np.isfinite(values)).all():
            values = np.where(finite, values, 0)
        size = max(size, abs(values).max())
        fourth = abs(np.diff(values, 4)).reshape(-1, _BLOCK)
        if fourth.max() > least * size:
            blocks = np.flatnonzero(fourth.max(axis=1) > least * size)
            kept.append((start + _BLOCK * blocks, fourth[blocks]))
    if not kept:
        return [], np.zeros(0)
    starts, fourth = map(np.concatenate, zip(*kept, strict=True))
    largest = fourth.max(axis=1)
    # Difference i is centred on sample i + 2. At a jump that may be on either side, so take three.
    roughest = (starts + fourth.argmax(axis=1))[largest > least * size]
    rough = at((roughest[:, None] + [1, 2, 3]).ravel())

    large = largest > rtol * size
    sharp = starts[large][largest[large] > _PROMINENCE * np.median(fourth[large], axis=1)]
    # Where samples are only a few floats apart, their rounding would pass for edges.
    if not len(sharp) or frame.length / count < 64 * np.spacing(max(-frame.low, frame.high)):
        return [], rough
    span = _BLOCK + 2 * _MARGIN
    x = at(np.clip(sharp + 2 - _MARGIN, 0, count - span)[:, None] + np.arange(span))
    return distinct(find_edges(rays, x, rays(x), frame.length), mesh.breaks), rough
