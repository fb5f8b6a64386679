"""Which eigenvalues belong together: those that the noise can move into one another.

Two eigenvalues are linked if sigma_min(matrix - z) stays under the noise on the segment between
them, that is, if they lie in one component of the pseudospectrum.
"""

from itertools import pairwise

import numpy as np
import scipy.linalg

from .._typing import Array
from .schur import Schur

# Where a segment is tested. The midpoint comes first because it nearly always decides.
STATIONS = (0.5, 0.25, 0.75)
# Solves of inverse iteration: sigma_min is needed only to a factor near 1.
SOLVES = 4


def isolated(schur: Schur, noise: float) -> Array:
    """Flag the eigenvalues that are certainly linked to no other.

    The resolvent is at most sum(condition / |z - values|). This bounds that sum on the circle
    round each eigenvalue that reaches half way to the nearest one.
    """
    distance = np.abs(schur.values[:, None] - schur.values)
    np.fill_diagonal(distance, np.inf)
    np.fill_diagonal(distance, distance.min(axis=1))
    flags: Array = 2 * (noise / np.maximum(distance, noise)) @ schur.condition < 1
    return flags


class Pseudospectrum:
    """Finds one component at a time, so that those nobody asks for cost nothing."""

    def __init__(self, schur: Schur, noise: float, candidates: Array) -> None:
        self._schur, self._noise = schur, noise
        self._candidates = np.flatnonzero(candidates)
        self._points, self._point_of = np.unique(schur.values[candidates], return_inverse=True)
        self._distance = np.abs(self._points[:, None] - self._points)
        self._free = np.ones(len(self._points), dtype=bool)
        self._shifted = np.array(schur.triangle, order="F")
        self._solve = scipy.linalg.get_lapack_funcs("trtrs", (self._shifted,))
        # Fixed, so that results repeat, and irregular, so that no symmetry hides a direction.
        self._start = np.cos(np.arange(len(schur.values)) ** 2.0)

    def component(self, index: int) -> Array:
        """Return the indices linked to a candidate that is in no component found so far."""
        found = [int(self._point_of[np.searchsorted(self._candidates, index)])]
        self._free[found] = False
        for point in found:
            for other in self._neighbours(point):
                if self._linked(self._points[point], self._points[other]):
                    self._free[other] = False
                    found.append(other)
        members: Array = self._candidates[np.isin(self._point_of, found)]
        return members

    def _neighbours(self, point: int) -> Array:
        """Return the free points with no third point nearer to both them and `point`."""
        free, distance = np.flatnonzero(self._free), self._distance[point]
        detour = np.maximum(self._distance[free], distance).min(axis=1)
        neighbours: Array = free[(detour >= distance[free]) | (distance[free] <= self._noise)]
        return neighbours

    def _linked(self, a: complex, b: complex) -> bool:
        if abs(a - b) <= 2 * self._noise:
            return True
        return not self._schur.hermitian and all(
            self._contains((1 - t) * a + t * b) for t in STATIONS
        )

    def _contains(self, z: complex) -> bool:
        """Tell whether sigma_min(matrix - z) <= noise."""
        if self._schur.real and z.imag < 0:
            z = z.conjugate()  # Mirror images must get the same verdict, even at the margin.
        np.fill_diagonal(self._shifted, self._schur.triangle.diagonal() - z)
        vector = self._start
        for step in range(SOLVES):
            vector = vector / np.linalg.norm(vector)
            vector, singular = self._solve(self._shifted, vector, trans=2 * (step % 2))
            if singular or not np.linalg.norm(vector) * self._noise < 1:
                return True
        return False


def within_radius(values: Array, radius: float) -> Array:
    """Label groups that lie within `radius` of their mean, by the index of one member.

    A group that is too wide is cut at its widest gaps.
    """
    n = len(values)
    distance = np.abs(values[:, None] - values)
    # In the order in which Prim's algorithm adds them, single-linkage groups are contiguous.
    order, gaps = np.zeros(n, dtype=int), np.zeros(n)
    reach, free = distance[0].copy(), np.arange(n) > 0
    for step in range(1, n):
        order[step] = nearest = np.argmin(np.where(free, reach, np.inf))
        gaps[step], free[nearest] = reach[nearest], False
        reach = np.minimum(reach, distance[nearest])

    labels, spans = np.arange(n), [(0, n)]
    for start, stop in spans:
        group = order[start:stop]
        if np.abs(values[group] - values[group].mean()).max() <= radius:
            labels[group] = group[0]
            continue
        inner = gaps[start + 1 : stop]
        cuts = [start, *(start + 1 + np.flatnonzero(inner == inner.max())), stop]
        spans.extend(pairwise(cuts))
    return labels
