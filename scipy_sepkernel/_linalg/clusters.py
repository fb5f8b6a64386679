"""Which eigenvalues belong together: those that the noise can move into one another.

The pseudospectrum of M is the set of z with sigma_min(M - z) <= noise. These are the eigenvalues
of all matrices within the noise of M, so the eigenvalues in one connected component of it
cannot be told apart.

Condition numbers show at little cost that most eigenvalues are alone in their component
(`isolated`). Two of the others are *linked* if the segment between them lies in the
pseudospectrum, which is tested at a few points, by triangular solves with the Schur form
(`Pseudospectrum`). `within_radius` groups by plain distance instead, for a caller who gives one.
"""

from itertools import pairwise

import numpy as np
import scipy.linalg

from .._typing import Array
from .cost import Charge, free
from .schur import Schur

# Where a segment is tested. The midpoint comes first because it nearly always decides.
_TEST_FRACTIONS = (0.5, 0.25, 0.75)
# Solves of inverse iteration: sigma_min is needed only to a factor near 1.
_SOLVES = 4
# Those solves, and the search for neighbours, run at the speed of memory: for a matrix of order n
# each costs about this many times n².
_SWEEP_COST = 100


def isolated(schur: Schur, noise: float) -> Array:
    """Flag, in an (n,) array, the eigenvalues that are certainly linked to no other.

    The resolvent has norm at most Σⱼ condition[j] / |z - values[j]|. Take the circle round
    values[i] that reaches half way to its nearest neighbour. On it |z - values[j]| >= d[i, j] / 2,
    where d[i, j] is the distance between the two values, and d[i, i] that to the neighbour. So
    the pseudospectrum does not cross the circle if 2 noise Σⱼ condition[j] / d[i, j] < 1.
    """
    distance = np.abs(schur.values[:, None] - schur.values)
    np.fill_diagonal(distance, np.inf)
    np.fill_diagonal(distance, distance.min(axis=1))
    # A distance under the noise fails the test anyway, so the maximum only avoids dividing by 0.
    flags: Array = 2 * (noise / np.maximum(distance, noise)) @ schur.condition < 1
    return flags


class Pseudospectrum:
    """Finds one component at a time, so that those nobody asks for cost nothing.

    Only the eigenvalues flagged in `candidates`, (n,), take part. Equal ones are one *point*, and
    a point is *free* while it is in no component found so far.
    """

    def __init__(
        self, schur: Schur, noise: float, candidates: Array, charge: Charge = free
    ) -> None:
        self._schur, self._noise, self._charge = schur, noise, charge
        self._candidates = np.flatnonzero(candidates)
        self._points, self._point_of = np.unique(schur.values[candidates], return_inverse=True)
        self._distance = np.abs(self._points[:, None] - self._points)
        self._free = np.ones(len(self._points), dtype=bool)
        self._shifted = np.array(schur.triangle, order="F")
        self._solve = scipy.linalg.get_lapack_funcs("trtrs", (self._shifted,))
        # Fixed, so that results repeat, and irregular, so that no symmetry hides a direction.
        self._start = np.cos(np.arange(len(schur.values)) ** 2.0)

    def component(self, index: int) -> Array:
        """Return the indices in the component of a free candidate, by breadth-first search."""
        found = [int(self._point_of[np.searchsorted(self._candidates, index)])]
        self._free[found] = False
        for point in found:  # The list grows as it is walked.
            for other in self._neighbours(point):
                if self._linked(self._points[point], self._points[other]):
                    self._free[other] = False
                    found.append(other)
        members: Array = self._candidates[np.isin(self._point_of, found)]
        return members

    def _neighbours(self, point: int) -> Array:
        """Return the free points that are worth testing for a link to `point`.

        They are those within the noise, and those with no third point nearer to both. The second
        rule gives the relative neighbourhood graph, which is sparse, and yet connects all points.
        """
        free, distance = np.flatnonzero(self._free), self._distance[point]
        self._charge(_SWEEP_COST * len(free) * len(distance))
        detour = np.maximum(self._distance[free], distance).min(axis=1)
        neighbours: Array = free[(detour >= distance[free]) | (distance[free] <= self._noise)]
        return neighbours

    def _linked(self, a: complex, b: complex) -> bool:
        """Tell whether the segment between two eigenvalues lies in the pseudospectrum."""
        # The pseudospectrum holds the disc of radius `noise` round each eigenvalue, and that of a
        # Hermitian matrix holds nothing else.
        if abs(a - b) <= 2 * self._noise:
            return True
        if self._schur.hermitian:
            return False
        return all(self._contains((1 - t) * a + t * b) for t in _TEST_FRACTIONS)

    def _contains(self, z: complex) -> bool:
        """Tell whether sigma_min(matrix - z) <= noise.

        Inverse iteration solves with the shifted triangle and its adjoint in turn. Each solve
        stretches a unit vector by at most 1 / sigma_min, so the answer True is certain.
        """
        if self._schur.real and z.imag < 0:
            z = z.conjugate()  # Conjugates must get the same verdict, even at the margin.
        np.fill_diagonal(self._shifted, self._schur.triangle.diagonal() - z)
        vector = self._start
        for step in range(_SOLVES):
            self._charge(_SWEEP_COST * self._shifted.size / 2)
            vector = vector / np.linalg.norm(vector)
            # For LAPACK, trans=2 is the adjoint.
            vector, singular = self._solve(self._shifted, vector, trans=2 if step % 2 else 0)
            # Negated, so that an overflow to NaN counts as large.
            if singular or not np.linalg.norm(vector) * self._noise < 1:
                return True
        return False


def within_radius(values: Array, radius: float) -> Array:
    """Label groups that lie within `radius` of their mean, by the index of one member; (n,).

    All values start as one group. A group that is too wide is cut at its widest gaps, which
    undoes one step of single-linkage clustering.
    """
    order, gaps = _spanning_order(values)
    labels, spans = np.arange(len(values)), [(0, len(values))]
    for start, stop in spans:  # The list grows as it is walked.
        group = order[start:stop]
        if np.abs(values[group] - values[group].mean()).max() <= radius:
            labels[group] = group[0]
            continue
        inner = gaps[start + 1 : stop]
        cuts = [start, *(start + 1 + np.flatnonzero(inner == inner.max())), stop]
        spans.extend(pairwise(cuts))
    return labels


def _spanning_order(values: Array) -> tuple[Array, Array]:
    """Return the order in which Prim's algorithm adds the values, and the gap that each crosses.

    Both have the shape (n,). In this order, every single-linkage group is contiguous.
    """
    n = len(values)
    distance = np.abs(values[:, None] - values)
    order, gaps = np.zeros(n, dtype=int), np.zeros(n)
    to_tree, free = distance[0].copy(), np.arange(n) > 0
    for step in range(1, n):
        nearest = np.argmin(np.where(free, to_tree, np.inf))
        order[step], gaps[step] = nearest, to_tree[nearest]
        free[nearest] = False
        to_tree = np.minimum(to_tree, distance[nearest])
    return order, gaps
