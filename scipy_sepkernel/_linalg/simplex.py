"""Triangles and tetrahedra: rules with positive weights, and barycentric coordinates.

The map x_k = t_k (1 - t_1) ... (1 - t_(k-1)) collapses the unit cube onto a simplex. It keeps the
degree in each t_k, and its Jacobian is a power of each 1 - t_k. So a product of Gauss-Jacobi rules
of n points is exact to degree 2n - 1.
"""

from functools import cache

import numpy as np

from .._typing import Array
from .cubature import Rule, tensor_rule


@cache
def simplex_rule(dimension: int, degree: int) -> Rule:
    """Return a rule for the mean over a simplex that is exact to `degree`.

    Its ``(degree // 2 + 1)**dimension`` points are interior, and are given as barycentric
    coordinates, of shape (N, dimension + 1). The weights are positive and sum to 1.
    """
    from scipy.special import roots_jacobi

    axes = [roots_jacobi(degree // 2 + 1, power, 0) for power in reversed(range(dimension))]
    t, weights = tensor_rule([Rule((s + 1) / 2, w / w.sum()) for s, w in axes])
    ones = np.ones((len(t), 1))
    points = np.hstack([t, ones]) * np.cumprod(np.hstack([ones, 1 - t]), axis=1)
    points.flags.writeable = weights.flags.writeable = False
    return Rule(points, weights)


def face_normals(corners: Array) -> tuple[Array, Array]:
    """Return normals to the faces of k simplices with these (k, d + 1, d) corners, and d! volume.

    The second result, of shape (k,), has the sign of the orientation. Normal i, of the (k, d + 1,
    d), is that times the gradient of barycentric coordinate i.
    """
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.empty_like(corners)
    if corners.shape[2] == 2:
        normals[:, 1, 0], normals[:, 1, 1] = edges[:, 1, 1], -edges[:, 1, 0]
        normals[:, 2, 0], normals[:, 2, 1] = -edges[:, 0, 1], edges[:, 0, 0]
    else:
        for i in range(3):
            normals[:, i + 1] = np.cross(edges[:, i - 2], edges[:, i - 1])
    normals[:, 0] = -np.einsum("kij->kj", normals[:, 1:])
    return normals, np.einsum("kj,kj->k", normals[:, 1], edges[:, 0])


def barycentric(corners: Array, x: Array) -> Array:
    """Return the (k, d + 1) coordinates of k points, each in its own simplex of the `corners`."""
    normals, determinants = face_normals(corners)
    coordinates: Array = np.einsum("kij,kj->ki", normals, x - corners[:, 0]) / determinants[:, None]
    coordinates[:, 0] += 1
    return coordinates
