"""Triangles on which to draw functions on a `Mesh`, about as fine as a picture can show.

Colour is interpolated linearly between vertices, so wide cells are halved. Where the cells are
many, all the vertices in one pixel become one, and the cells that collapse are left out.
"""

import numpy as np

from .._inputs.mesh import Mesh
from .._linalg.simplex import diameters, halved_while
from .._typing import Array

# A triangle of this many pixels across looks smooth.
_WIDEST = 5


def triangles_to_draw(mesh: Mesh, pixels: int) -> tuple[Array, Array]:
    """Return (n, 2) points in the mesh and (k, 3) indices, for this many `pixels` on a side."""
    lower, upper = mesh._bounds(mesh.points)
    pixel, points, cells = (upper - lower) / pixels, mesh.points, mesh.cells
    corners = halved_while(points[cells], lambda c: diameters(c / pixel) > _WIDEST, pixels**2)
    vertices = corners.reshape(-1, 2)
    if len(corners) > 2 * pixels**2:
        keys = ((vertices - lower) / pixel).astype(int) @ (1, pixels + 1)
    else:
        keys = vertices @ (1, 1j)
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    indices = indices.reshape(-1, 3)
    return vertices[first], indices[(indices != np.roll(indices, 1, axis=1)).all(axis=1)]
