"""Cut simplices until a polynomial fits a function on each, in the mean.

The function is sampled at a Gauss rule, and just inside the corners, where a jump may only graze
the simplex. It is projected onto polynomials of a degree that the rule more than determines, and
the mean of what is left is the error. Each round bisects the simplices with the largest errors.

Shapes: k simplices, s points of the rule, q polynomials, m functions, d dimensions.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._linalg.simplex import bisected, simplex_rule
from ..._linalg.tall import row_chunks
from ..._typing import EPS, Array
from .basis import basis_size, vandermonde
from .simplices import inset, placed

# A simplex that spans fewer floats is not cut: its points must keep off its faces.
_FEWEST_FLOATS = 2.0**18
# The error of each corner counts as much as that of this share of the simplex.
_CORNER_SHARE = 1 / 32
# A simplex waits while another has this many times its error.
_WAITING = 100
# Every other round halves the width at least, which ends at the spacing of the floats.
_MOST_ROUNDS = 150
# Before any sample is taken, simplices are cut down to this share, and to add about so many.
_NARROWEST, _MOST_ADDED = 2.0**-16, 2**13
# Samples that are taken at a time.
_POINTS_PER_PASS = 2**13


class Simplices(NamedTuple):
    """k simplices, each with a label that its parts inherit."""

    corners: Array
    volumes: Array
    labels: Array

    def take(self, index: Array | slice) -> "Simplices":
        return Simplices(*(field[index] for field in self))

    def halved(self, chosen: Array) -> "Simplices":
        """Return the simplices that are not `chosen`, and then the halves of those that are."""
        corners, volumes, labels = self.take(chosen)
        halves = bisected(corners), np.repeat(volumes / 2, 2), np.repeat(labels, 2)
        return Simplices(*map(np.concatenate, zip(self.take(~chosen), halves, strict=True)))

    def narrow(self, share: float) -> "Simplices":
        """Return them cut to this share of the width of the whole, as far as that is cheap."""
        widest = share * np.ptp(self.corners.reshape(-1, self.corners.shape[2]).T.copy(), 1).max()
        return self._cut_while(lambda parts: parts.widths > widest)

    def towards(self, points: Array) -> "Simplices":
        """Return them cut until none is wider than its distance from the (N, d) `points`."""
        if not len(points):
            return self
        from scipy.spatial import KDTree

        tree, least = KDTree(points), _NARROWEST * self.widths.max()
        return self._cut_while(
            lambda parts: parts.widths > np.maximum(tree.query(parts.corners.mean(1))[0], least)
        )

    def _cut_while(self, is_wide: Callable[["Simplices"], Array]) -> "Simplices":
        parts, most = self, len(self.volumes) + _MOST_ADDED
        while len(parts.volumes) < most and (chosen := is_wide(parts)).any():
            if not (chosen := chosen & parts.can_be_cut).any():
                break
            parts = parts.halved(chosen)
        return parts

    @property
    def widths(self) -> Array:
        """The (k,) longest sides of their bounding boxes."""
        return np.asarray(np.ptp(self.corners.transpose(1, 2, 0).copy(), axis=0).max(axis=0))

    @property
    def can_be_cut(self) -> Array:
        return np.asarray(self.widths > _FEWEST_FLOATS * EPS * abs(self.corners[:, 0]).max(axis=1))


def basis_at(shares: Array, degree: int) -> Array:
    """Return the (N, q) polynomials at (N, d + 1) barycentric coordinates."""
    return vandermonde(2 * shares.T[1:] - 1, degree)


class Fit:
    """The projection onto polynomials of a `degree`, by a rule that is exact to 2 `degree` + 3."""

    def __init__(self, dimension: int, degree: int) -> None:
        shares, means = simplex_rule(dimension, 2 * degree + 3)
        self.degree, self.shares = degree, np.vstack([shares, inset(np.eye(dimension + 1))])
        self.means = np.r_[means, np.zeros(dimension + 1)]
        self._counts = np.r_[means, np.full(dimension + 1, _CORNER_SHARE)]
        table, roots = basis_at(self.shares, degree), np.sqrt(self.means)
        q, r = np.linalg.qr(roots[:, None] * table)
        self._orthonormal, self._analysis = np.linalg.solve(r.T, table.T).T, q.T * roots
        self.projection = np.linalg.solve(r, self._analysis)
        """Shape (q, s): from samples to the coefficients of `basis_at`."""
        self._lower = basis_size(dimension, max(degree - 2, 0))

    def points(self, corners: Array) -> Array:
        """Return the (k s, d) points of the rule, with those of a simplex adjacent."""
        return placed(self.shares, corners).reshape(-1, corners.shape[2])

    def errors(self, samples: Array, degree_is_lower: bool = False) -> Array:
        """Return the (k, m) mean errors of the fits to (k, s, m) samples."""
        count = self._lower if degree_is_lower else None
        rows = samples.transpose(0, 2, 1).reshape(-1, samples.shape[1])
        rest = rows - rows @ self._analysis[:count].T @ self._orthonormal[:, :count].T
        return np.asarray(abs(rest) @ self._counts).reshape(len(samples), -1)

    def rule_errors(self, samples: Array) -> Array:
        """Return the (k, m) errors of the rule's means: far less than the fits', if those fall."""
        errors = self.errors(samples)
        fall = np.nan_to_num(errors / self.errors(samples, degree_is_lower=True))
        return np.asarray(errors * np.clip(fall, 1 / 64, 1 / 2))

    def passes(self, count: int) -> list[slice]:
        """Cut `count` simplices into runs whose samples stay within the cache."""
        return list(row_chunks(count, _POINTS_PER_PASS // len(self.means)))


@cache
def fit_of(dimension: int, degree: int) -> Fit:
    return Fit(dimension, degree)


def refined(
    simplices: Simplices,
    errors: Array,
    estimate: Callable[[Simplices], Array],
    allowed: Callable[[int], float],
    most: int,
) -> Simplices:
    """Bisect up to `most` times, until the (k,) `errors` sum to what is `allowed` after so many."""
    cuts = 0
    for _ in range(_MOST_ROUNDS):
        target = allowed(cuts)
        open_ = np.where(simplices.can_be_cut, errors, 0)
        if errors.sum() <= target or open_.sum() <= target / 2 or cuts >= most:
            break
        chosen = open_ > max(target / 2 / len(errors), open_.max() / _WAITING)
        chosen[np.argsort(-open_)[most - cuts :]] = False
        simplices, kept = simplices.halved(chosen), errors[~chosen]
        errors = np.concatenate([kept, estimate(simplices.take(slice(len(kept), None)))])
        cuts += int(chosen.sum())
    return simplices
