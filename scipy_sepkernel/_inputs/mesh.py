"""A region made of triangles or tetrahedra, and the checks that it is one.

A cell is flat if its least height is lost in the rounding of its coordinates. Cells overlap if two
lie on the same side of a face, as repeated and folded cells do. Faces are compared by a hash of
their coordinates, so that the check is one sort, and points that are listed twice hide nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._linalg.simplex import face_normals
from .._linalg.tall import row_chunks
from .._typing import EPS, Array
from .domains import PROBE_X, PROBE_Y, Domain
from .validate import as_array, as_numbers, frozen

if TYPE_CHECKING:
    from .._linalg.cell_tree import CellTree

# Rounding moves a vertex by up to EPS times its coordinates. A lower cell than this many is flat.
_FLAT = 4 * EPS
# Cells that are measured at a time, so that the work stays within the cache.
_CELLS_PER_PASS = 2**13
# An odd number whose bits look random: 2^64 divided by the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False, init=False)
class Mesh(Domain):
    """A region made of triangles in the plane, or of tetrahedra in space.

    The cells only say where the region is. A result's ``error`` covers the integral equation on
    that region, however few or many they are. It may have holes and several parts. Cells may have
    either orientation, and points that no cell uses are ignored.

    A mesh of scikit-fem or meshio is taken as it is, wherever a domain is.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The vertices, with d = 2 or 3.
    cells : array_like of int, shape (c, d + 1)
        The rows of `points` that are the corners of each cell, counted from 0. Cells must be
        neither flat nor overlap.

    Examples
    --------
    >>> from scipy_sepkernel import Mesh
    >>> Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    Mesh(<4 points, 2 triangles>)
    """

    points: Array
    cells: Array

    def __init__(self, points: Any, cells: Any) -> None:
        vertices, indices = as_numbers(points, "points", real=True), _as_indices(cells)
        _require_simplices(vertices.shape, indices.shape)
        _require_in_range(indices, len(vertices))
        object.__setattr__(self, "points", frozen(np.ascontiguousarray(vertices)))
        object.__setattr__(self, "cells", frozen(np.ascontiguousarray(indices, np.intp)))
        _require_no_overlap(self.points, self.cells, self._signed_volumes > 0)

    @property
    def point_shape(self) -> tuple[int, ...]:
        """The shape of one point."""
        return (self.points.shape[1],)

    @cached_property
    def _signed_volumes(self) -> Array:
        chunks = row_chunks(len(self.cells), _CELLS_PER_PASS)
        return np.concatenate([_measured(self.points, self.cells, chunk) for chunk in chunks])

    @cached_property
    def _volumes(self) -> Array:
        """The (c,) areas or volumes of the cells."""
        return frozen(abs(self._signed_volumes))

    @cached_property
    def _tree(self) -> "CellTree":
        from .._linalg.cell_tree import CellTree

        return CellTree(self.points[self.cells])

    def _find(self, x: Array) -> Array:
        """Return the cell of each point, in the shape ``x.shape[:-1]``, or -1 outside the mesh."""
        return self._tree.locate(x.reshape(-1, *self.point_shape)).reshape(x.shape[:-1])

    def _locate(self, x: Array) -> Array:
        """Return `_find`, but raise for a point that is outside by more than rounding."""
        cells = self._find(x)
        if (cells < 0).any():
            outside = x[cells < 0]
            others = f", as are {len(outside) - 1} more points" * (len(outside) > 1)
            raise ValueError(
                f"x = {outside[0].tolist()} is outside the domain {self!r}{others}; pass points "
                "that lie in its cells, and not in a hole or beyond the boundary."
            )
        return cells

    def _probes(self, bulk: tuple[float, float] | None) -> tuple[Array, Array]:
        count, corners = len(PROBE_X), self.cells.shape[1]
        shares = PROBE_X[(np.arange(count)[:, None] + np.arange(corners)) % count]
        shares /= shares.sum(axis=1, keepdims=True)

        def inside(fractions: Array, shares: Array) -> Array:
            cells = self.cells[(fractions * len(self.cells)).astype(int)]
            return np.asarray(np.einsum("ki,kij->kj", shares, self.points[cells]))

        # The lags within a cell vary as those between cells do, from long to very short.
        lags = abs(PROBE_Y - PROBE_X)[:, None]
        moved = shares + lags * (np.roll(shares, 1, axis=1) - shares)
        return inside(PROBE_X, shares), inside(PROBE_Y, moved)

    def _bounds(self, nodes: Array) -> tuple[Array, Array]:
        used = self.points[np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0]
        return used.min(axis=0), used.max(axis=0)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Mesh)
            and np.array_equal(self.cells, other.cells)
            and np.array_equal(self.points, other.points)
        )

    def __hash__(self) -> int:
        return hash((self.points.shape, self.cells.shape))

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the search tree out of a pickle, and keep the copy's arrays read-only."""
        return Mesh, (self.points, self.cells)

    def __repr__(self) -> str:
        kind = "triangles" if self.point_shape == (2,) else "tetrahedra"
        return f"Mesh(<{len(self.points)} points, {len(self.cells)} {kind}>)"


def _as_indices(cells: Any) -> Array:
    """Return a copy of `cells` as an array of integers."""
    try:
        indices = np.array(cells) if isinstance(cells, list | tuple) else as_array(cells)
    except ValueError:
        raise ValueError(
            "cells is ragged; pass triangles only or tetrahedra only, and split other cells."
        ) from None
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(
            f"cells must hold integers, the rows of points, not {indices.dtype}; if they were "
            "read as floats, pass cells.astype(int)."
        )
    return indices


def _require_simplices(points: tuple[int, ...], cells: tuple[int, ...]) -> None:
    """Raise unless these are the shapes of triangles in the plane or tetrahedra in space."""
    if len(points) != 2 or points[1] not in (2, 3):
        cure = "pass shape (n, 2) or (n, 3). An interval is the pair (a, b)"
        if len(points) == 2 and points[0] in (2, 3) and points[1] > 3:
            cure = "give each point and each cell a row, as in Mesh(points.T, cells.T)"
        raise ValueError(f"points has shape {points}; {cure}.")
    corners = points[1] + 1
    if len(cells) == 2 and cells[0] and cells[1] == corners:
        return
    if len(cells) != 2 or not math.prod(cells):
        cure = f"pass at least one cell, in the shape (c, {corners})"
    elif cells[1] == 3 and corners == 4:
        cure = (
            "triangles with three coordinates are a surface in space, which is not supported. "
            "If it lies in the plane z = 0, pass points[:, :2]"
        )
    else:
        kind = "triangles in the plane" if corners == 3 else "tetrahedra in space"
        cure = f"pass {kind}, of shape (c, {corners}), and split cells of other types"
        cure += ". If each column is a cell, pass cells.T" * (cells[0] == corners)
    raise ValueError(f"cells has shape {cells} and points has shape {points}; {cure}.")


def _require_in_range(cells: Array, count: int) -> None:
    """Raise unless every entry of `cells` is the index of one of `count` points."""
    least, most = int(cells.min()), int(cells.max())
    if least < 0 or most >= count:
        from_one = least > 0 and most == count
        raise ValueError(
            f"cells holds the index {least if least < 0 else most}, which is no point; pass "
            f"indices from 0 to {count - 1}." + " If they count from 1, pass cells - 1." * from_one
        )


def _measured(points: Array, cells: Array, chunk: slice) -> Array:
    """Return the signed volumes of a `chunk` of the cells, or raise if one is flat."""
    corners = points.take(cells[chunk], axis=0)
    with np.errstate(all="ignore"):
        normals, determinants = face_normals(corners)
        # The change of the determinant, to first order, if each coordinate changes by itself.
        sensitivity = np.einsum("kij,kij->k", abs(normals), abs(corners))
    if not np.isfinite(sensitivity).all():
        raise ValueError("points is so large that the cells' volumes overflow; use a larger unit.")
    flat = np.flatnonzero(abs(determinants) <= _FLAT * sensitivity)
    if len(flat):
        quadrilaterals = " Four corners in one plane are a quadrilateral: split it into triangles."
        raise ValueError(
            f"cells[{chunk.start + flat[0]}] is flat, with the corners "
            f"{corners[flat[0]].tolist()}; remove it, or mend the mesh."
            + quadrilaterals
            * (points.shape[1] == 3 and len(flat) == len(corners))
        )
    return np.asarray(determinants / math.factorial(points.shape[1]))


def _require_no_overlap(points: Array, cells: Array, is_positive: Array) -> None:
    """Raise if two cells, whose orientations are given, lie on the same side of a face."""
    hashes = np.zeros(len(points), np.uint64)
    for bits in (points + 0.0).view(np.uint64).T:  # Adding 0 turns -0 into 0.
        hashes ^= bits
        for _ in range(3):
            hashes = (hashes ^ (hashes >> np.uint64(31))) * _MIXER + _MIXER
    corners = hashes.take(cells.T)
    # The side of a face is the orientation of its corners, sorted by hash, with the last corner.
    sides = np.array([is_positive ^ bool(i % 2) for i in range(len(corners))])
    for i, j in zip(*np.triu_indices(len(corners), 1), strict=True):
        sides[[k for k in range(len(corners)) if k not in (i, j)]] ^= corners[i] > corners[j]
    faces = corners.sum(axis=0) - corners + sides
    ordered = np.sort(faces, axis=None)
    for face in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        a, b = np.flatnonzero((faces == face).any(axis=0))[:2]
        if set(corners[:, a]) == set(corners[:, b]):
            raise ValueError(f"cells[{b}] repeats cells[{a}]; list each cell once.")
        raise ValueError(
            f"cells[{a}] and cells[{b}] overlap, since they lie on the same side of a face that "
            "they share; mend the mesh, and check that its indices count from 0."
        )
