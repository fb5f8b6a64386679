"""Meshes of scikit-fem and of meshio, as a `Mesh`."""

from typing import Any

import numpy as np

from ..mesh import Mesh

_SIMPLICES = {2: "triangle", 3: "tetra"}


def from_skfem(mesh: Any) -> Mesh:
    """Return a ``skfem.Mesh``, whose points and cells are columns."""
    points, cells = mesh.p, mesh.t
    # A curved or periodic mesh has points that its cells' corners do not account for.
    if len(points) not in _SIMPLICES or len(cells) != len(points) + 1 or not mesh.affine:
        raise ValueError(
            f"domain is a {type(mesh).__name__} of scikit-fem, whose cells are not first-order "
            "triangles or tetrahedra; pass a MeshTri or a MeshTet, as from to_meshtri(), "
            "to_meshtet() or MeshTri.from_mesh(mesh). An interval is the pair (a, b)."
        )
    return Mesh(points.T, cells.T)


def from_meshio(mesh: Any) -> Mesh:
    """Return a ``meshio.Mesh``. Its cells of a lower dimension only mark the boundary."""
    blocks = [block for block in mesh.cells if len(block.data)]
    dimension = max((block.dim for block in blocks), default=0)
    blocks = [block for block in blocks if block.dim == dimension]
    kinds = sorted({block.type for block in blocks})
    if kinds != [_SIMPLICES.get(dimension)]:
        raise ValueError(
            f"domain is a meshio mesh with cells of the types {kinds}; pass first-order triangles "
            "('triangle') or tetrahedra ('tetra') only, and split cells of other types."
        )
    points = np.asarray(mesh.points)
    cells = np.concatenate([block.data for block in blocks], dtype=np.intp, casting="same_kind")
    if dimension == 2 and points.shape[1:] == (3,):
        # CAD programs leave rounding errors in z.
        rounding = 16 * np.spacing(abs(points).max(initial=0))
        if (abs(points[:, 2].take(cells, mode="clip")) <= rounding).all():
            points = points[:, :2]
    return Mesh(points, cells)
