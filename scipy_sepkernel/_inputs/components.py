"""A system as one scalar problem, on the disjoint union of its components' domains.

A point of that union is a row (i, x): the number of a component, and then the coordinates of a
point in its domain, padded with zeros. Tasks see only such points, and functions of them. They
are never shown to the user.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array, Function
from .domains import Domain


@dataclass(frozen=True, eq=False)
class Components(Domain):
    """The disjoint union of `domains`, one for each component. They may repeat."""

    domains: tuple[Domain, ...]

    @property
    def point_shape(self) -> tuple[int, ...]:
        return (1 + max(math.prod(domain.point_shape) for domain in self.domains),)

    def join(self, i: int, x: Array) -> Array:
        """Return N points of component `i` as points of the union."""
        coordinates = x.reshape(len(x), math.prod(self.domains[i].point_shape))
        points = np.zeros((len(x), *self.point_shape), np.result_type(x, float))
        points[:, 0], points[:, 1 : 1 + coordinates.shape[1]] = i, coordinates
        return points

    def split(self, points: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield for each component among N `points`: its number, their mask, and its own points."""
        for i, domain in enumerate(self.domains):
            if (mask := points[:, 0] == i).any():
                x = points[mask, 1 : 1 + math.prod(domain.point_shape)]
                yield i, mask, x.reshape(-1, *domain.point_shape)

    def _probes(self, bulk: tuple[float, float] | None) -> tuple[Array, Array]:
        x, y = self.domains[0]._probes(bulk)
        return self.join(0, x), self.join(0, y)

    def __repr__(self) -> str:
        names = [repr(domain) for domain in self.domains]
        return names[0] if len(set(names)) == 1 else f"[{', '.join(names)}]"


@dataclass(frozen=True, eq=False)
class Componentwise:
    """One function of a system: on the union `domain`, with an entry for each component."""

    domain: Components
    entries: Sequence[Function]

    def __call__(self, points: Array) -> Array:
        flat = points.reshape(-1, *self.domain.point_shape)
        parts = [(mask, self.entries[i](x)) for i, mask, x in self.domain.split(flat)]
        return scattered(parts, len(flat)).reshape(points.shape[:-1])


def scattered(parts: Sequence[tuple[Array, Array]], count: int) -> Array:
    """Return `count` rows: those of each pair (mask, rows) in `parts`, and 0 elsewhere."""
    shape = parts[0][1].shape[1:] if parts else ()
    values = np.zeros((count, *shape), np.result_type(float, *(rows for _, rows in parts)))
    for mask, rows in parts:
        values[mask] = rows
    return values
