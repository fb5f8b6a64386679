"""Meshes on (0, 1) that are graded towards a chosen point, and exact distances on them."""

import numpy as np

from scipy_sepkernel._geometry.interval.panels.remesh import first_mesh, refined, with_breaks


def graded_mesh(frame, point, depth):
    """Return a mesh whose caps at `point` are narrower than `depth`."""
    mesh = with_breaks(first_mesh(frame), [point])
    while True:
        ends = np.array([[p.left == (point, 0), p.right == (point, 0)] for p in mesh.panels])
        too_wide = ends.any(axis=1) & [p.width > depth for p in mesh.panels]
        if not too_wide.any():
            return mesh
        mesh = refined(mesh, np.where(too_wide, 1e3, 0), ends)


def distances(points, point):
    """Return the distances of the unrounded `points` from `point`."""
    return abs((points.anchor - point) + points.offset)
