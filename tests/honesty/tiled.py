"""Meshed regions that are unions of boxes in coordinates t of their own, with rules of their own.

A region may be turned, scaled and far from 0. The rules know nothing of its cells.
"""

import math
from itertools import pairwise, permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

import scipy_sepkernel as sk
from scipy_sepkernel._linalg.simplex import bisected, diameters, simplex_rule

from ..references import gauss

# The tiles of the first two axes that belong to each shape.
SHAPES = {
    "box": [[1]],
    "ell": [[1, 1], [1, 0]],
    "holed": [[1, 1, 1], [1, 0, 1], [1, 1, 1]],
    "apart": [[1], [0], [1]],
}


class Tiled:
    """A random region. Draw 0, which the suite runs, gets a plain and coarse one."""

    def __init__(self, d, dimension=2, shapes=tuple(SHAPES)):
        self.dimension, self.rng, plain = dimension, d.rng, d.index == 0
        kept = np.array(SHAPES[d.choice("shape", *shapes[: 2 if plain else None])], bool)
        self.kept = kept.reshape(kept.shape + (1,) * (dimension - 2))
        self.sides = np.r_[1, d.uniform("side", 0.5, 1), d.uniform("depth", 0.5, 1)][:dimension]
        self.breaks = [
            np.linspace(0, s, n + 1) for s, n in zip(self.sides, self.kept.shape, strict=True)
        ]
        self.unit = d.log("unit", 1e-3, 1e3)
        self.origin = self.unit * d.choice("offset", 0, -0.5, 1e5) * np.array([1, -0.7, 0.3])
        angles = (
            d.choice("turned", 0, 1) * d.rng.uniform(0, 6, 3) * [1, dimension > 2, dimension > 2]
        )
        self.origin = self.origin[:dimension]
        self.turn = Rotation.from_euler("zyx", angles).as_matrix()[:dimension, :dimension]
        counts = (1,) if plain else (1, 1, 3, 8, 40) if dimension == 2 else (1, 2, 6)
        self.mesh = self._meshed(d.choice("cells a side", *counts), d.choice("grade", 1, 1, 3))

    def _meshed(self, count, grade):
        """Cut each tile into a grid whose inner points are moved, and that into simplices."""
        steps = [-(-count // (len(breaks) - 1)) for breaks in self.breaks]
        ticks = [
            np.r_[
                np.ravel([a + (b - a) * (np.arange(n) / n) ** grade for a, b in pairwise(e)]), e[-1]
            ]
            for e, n in zip(self.breaks, steps, strict=True)
        ]
        index = np.indices([len(t) for t in ticks]).reshape(self.dimension, -1)
        points = np.empty(index.T.shape)
        for axis, (t, i, n) in enumerate(zip(ticks, index, steps, strict=True)):
            room = np.minimum(np.diff(t, prepend=0), np.diff(t, append=t[-1]))[i] * (i % n > 0)
            points[:, axis] = t[i] + room * self.rng.uniform(-0.1, 0.1, len(i))
        first = np.indices([len(t) - 1 for t in ticks]).reshape(self.dimension, -1).T
        first = first[self.kept[tuple((first // steps).T)]]
        paths = [np.tril(np.ones((self.dimension + 1, self.dimension), int), -1)[:, order]
                 for order in permutations(range(self.dimension))]  # fmt: skip
        corners = np.concatenate([first[:, None] + path for path in paths])
        cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), [len(t) for t in ticks])
        return sk.Mesh(self.x(points), self.rng.permuted(self.rng.permutation(cells), axis=1))

    def x(self, t):
        return self.origin + self.unit * t @ self.turn.T

    def t(self, x):
        return (x - self.origin) @ self.turn / self.unit

    @property
    def jacobian(self):
        return self.unit**self.dimension

    def function(self, f):
        """Return a function of t as one of x."""
        return lambda x: f(self.t(x))

    def kernel(self, k):
        """Return the kernel that acts in x as k(s, t) does in t."""
        return lambda x, y: k(self.t(x), self.t(y)) / self.jacobian

    def radial(self, k):
        """Return the same for a function of the distance, which is not rounded on the way."""
        return lambda x, y: k(np.linalg.norm(x - y, axis=-1) / self.unit) / self.jacobian

    def tiles(self):
        """Return the (tiles, dimension, 2) ends of the boxes."""
        every = product(*map(pairwise, self.breaks))
        return np.array([tile for tile, kept in zip(every, self.kept.flat, strict=True) if kept])

    def probes(self, count=4):
        """Return random points t of each tile, and those just inside its corners."""
        corners = np.array(list(product((1e-7, 1 - 1e-7), repeat=self.dimension)))
        shares = np.r_[corners, self.rng.random((count, self.dimension))]
        return np.concatenate([a + shares * (b - a) for a, b in self.tiles().transpose(0, 2, 1)])

    def rule(self, n, towards=None):
        """Return points t and weights: Gauss rules, or graded ones that meet at `towards`."""
        s, w = gauss(n, 0, 1)
        if towards is not None:
            s, w = s**3 * (10 - 15 * s + 6 * s**2), 30 * w * (s * (1 - s)) ** 2
        points, weights = [], []
        for tile in self.tiles():
            cuts = tile[:, 0] if towards is None else np.clip(towards, *tile.T)
            edges = [np.unique([a, cut, b]) for (a, b), cut in zip(tile, cuts, strict=True)]
            axes = [(e[:-1, None] + np.outer(np.diff(e), s)).ravel() for e in edges]
            factors = [np.outer(np.diff(e), w).ravel() for e in edges]
            points.append(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.dimension))
            weights.append(np.prod(np.meshgrid(*factors), axis=0).ravel())
        return np.concatenate(points), np.concatenate(weights)


def rule_between_jumps(f, towards=None):
    """Return points x and weights of Gauss rules on simplices within which `f` has no jump.

    A weak mode jumps between patches by its residual over its eigenvalue, so a rule that ignored
    them would err by more than that residual. The simplices shrink towards the point `towards`.
    """
    mesh, space = f._space.domain, f._space
    corners = np.concatenate([mesh.points[mesh.cells[space.owners >= 0]], space.pieces])
    d, width = corners.shape[2], np.ptp(corners, axis=(0, 1)).max()
    while True:
        widest = width / 2
        if towards is not None:
            widest = np.linalg.norm(corners.mean(axis=1) - towards, axis=1).clip(
                width / 100, widest
            )
        if not (wide := diameters(corners) > widest).any():
            break
        corners = np.concatenate([corners[~wide], bisected(corners[wide])])
    shares, means = simplex_rule(d, 15 if len(corners) * 8**d < 2**16 else 9)
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(d)
    return (shares @ corners).reshape(-1, d), np.outer(volumes, means).ravel()
