"""Faces of the mesh across which a function jumps, as between two materials.

A function is sampled just inside a face, just outside it, and a little further in. It jumps if the
first difference is far larger than the second. The faces without a jump join the cells into
subdomains, and no patch lies in two of those. A jump that is missed, or that cuts through cells, is
left to refinement, whose residual shows it.

A large mesh has too many faces to try them all. So every cell is sampled once, and those that
differ most from their neighbours are tried with a random few.

Shapes: N points, m functions.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array

from ..._linalg.tall import row_chunks
from ..._typing import EPS, Array, Function
from .region import Region

# The samples are this share of a cell from its face, or more if floats are further apart.
_STEP, _FEWEST_FLOATS = 1e-7, 256
# A jump is this many times the change over an equal step, and this share of the values.
_STANDS_OUT, _LEAST_JUMP = 100, 1e-7
# A kernel's other point is this share of the cell from the face, within any range that it has.
_HELD_STEP = 1e-2
# The faces of this many cells are tried first. An interface across a million cells has ten of them.
_TRIED_CELLS = 2**12
# A kernel is sampled in every cell along this many rows, and as many columns.
_LINES = 2
# Each sample picks this many cells for its steps, and as many for its size.
_PICKED_CELLS = 16


def outstanding_cells(
    region: Region, kernel: Function | None, functions: Sequence[Function] = ()
) -> Array:
    """Return the cells where the `functions` or the `kernel` are largest, or change most.

    The kernel is taken between two points of each cell, and along a few rows and columns.
    """
    x, vertices = np.asfortranarray(region.centroids.T), region.mesh.cells.T.copy()
    chunks = list(row_chunks(len(x), 4 * _TRIED_CELLS))
    samples = [np.concatenate([function(x[rows]) for rows in chunks]) for function in functions]
    if kernel is not None:
        y, ends = x + _HELD_STEP * (region.corners[:, 0] - x), region.scatter(_LINES)[0][:, None]
        samples += [
            np.concatenate([kernel(x[rows], y[rows]) for rows in chunks]),
            np.vstack([kernel(x[None, rows], ends).T for rows in chunks]),
            np.vstack([kernel(ends, x[None, rows]).T for rows in chunks]),
        ]
    picked, count = [np.zeros(0, int)], min(_PICKED_CELLS, len(x))
    for sample in samples:
        for values in sample.reshape(len(x), -1).T:
            values = np.where(np.isfinite(values), values.real + values.imag, 0.0)
            of_a_neighbour = np.empty(len(region.mesh.points))
            of_a_neighbour[vertices] = values
            steps = abs(of_a_neighbour[vertices] - values).max(axis=0)
            picked += [np.argpartition(-size, count - 1)[:count] for size in (steps, abs(values))]
    return np.unique(np.concatenate(picked))


def subdomains(
    region: Region, kernel: Function | None, functions: Sequence[Function], most: int
) -> Array | None:
    """Return each cell's subdomain; None if there is no jump, or over `most` subdomains."""
    count = len(region.volumes)
    tried = np.random.default_rng(0).permutation(count)[:_TRIED_CELLS]
    if len(tried) < count:
        tried = np.union1d(tried, outstanding_cells(region, kernel, functions))
    faces = [_faces(region, kernel, functions, tried)]
    if not faces[0][2].any():
        return None
    if len(tried) < count:
        chunks = row_chunks(count, 4 * _TRIED_CELLS)
        faces = [_faces(region, kernel, functions, np.arange(count)[rows]) for rows in chunks]
    from scipy.sparse.csgraph import connected_components

    cells, neighbours, jumps = map(np.concatenate, zip(*faces, strict=True))
    # A term f(x) f(y) jumps only as seen from the side on which f is not 0.
    jumps |= np.isin(cells * count + neighbours, (neighbours * count + cells)[jumps])
    joins = coo_array(
        (np.ones((~jumps).sum()), (cells[~jumps], neighbours[~jumps])), (count, count)
    )
    found, labels = connected_components(joins, directed=False)
    return np.asarray(labels) if found <= most else None


def _faces(
    region: Region, kernel: Function | None, functions: Sequence[Function], cells: Array
) -> tuple[Array, Array, Array]:
    """Return for each inner face of some `cells` its cell, its neighbour, and whether it jumps."""
    dimension, corners = region.dimension, region.corners[cells]
    # These shares are in no simple ratio, so no line of symmetry passes through the points.
    shares = np.sqrt(np.arange(2.0, dimension + 3)) * (1 - np.eye(dimension + 1))
    on_faces = (shares / shares.sum(axis=1, keepdims=True) @ corners).reshape(-1, dimension)
    inward = corners.reshape(-1, dimension) - on_faces
    of_floats = _FEWEST_FLOATS * EPS * abs(corners).max() / np.linalg.norm(inward, axis=1)
    step = np.clip(of_floats, _STEP, _HELD_STEP / 10)[:, None] * inward
    cells, neighbours = cells.repeat(dimension + 1), region.mesh._find(on_faces - step)
    inner = (neighbours >= 0) & (neighbours != cells)
    jumps = np.zeros(inner.sum(), bool)
    if inner.any():
        x = on_faces[inner] + np.multiply.outer([-1, 1, 3], step[inner])
        samples = [function(x.reshape(-1, dimension)) for function in functions]
        if kernel is not None:
            held = (on_faces + _HELD_STEP * inward)[inner]
            samples += [kernel(x, held), kernel(held, x)]
        for values in samples:
            outside, inside, further = values.reshape(3, len(jumps), -1)
            smooth = _STANDS_OUT * abs(further - inside) + _LEAST_JUMP * abs(inside)
            jumps |= (abs(outside - inside) > smooth).any(axis=1)
    return cells[inner], neighbours[inner], jumps
