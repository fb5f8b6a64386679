"""A kernel whose x and y have different shapes, as between an interval and a box.

`Vectorized` takes points of one shape. So both are filled up to vectors of the longer length, and
cut back just before the user's callable gets them. These are classes so that they can be pickled.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, Function
from .callables import Vectorized


class UnlikePoints:
    """The user's `function` of x and y, wrapped; the arguments are those of `Vectorized`."""

    def __init__(
        self,
        function: Function,
        name: str,
        probes: tuple[Array, Array],
        args: tuple[Any, ...],
        vectorized: bool | None,
    ) -> None:
        self._shapes = probes[0].shape[1:], probes[1].shape[1:]
        cut_back = _CutBack(function, self._shapes)
        self.given = Vectorized(cut_back, name, self._filled(*probes), args, vectorized)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.given(*self._filled(x, y))

    def refuse(self, x: Any, y: Any) -> NoReturn:
        """Raise as `Vectorized.refuse` does."""
        self.given.refuse(x, y)

    def _filled(self, *points: Array) -> tuple[Array, ...]:
        """Return the points as vectors of one length, with their coordinates repeated."""
        vectors = [p if s else p[..., None] for p, s in zip(points, self._shapes, strict=True)]
        index = np.arange(max(v.shape[-1] for v in vectors))
        return tuple(
            v if v.shape[-1] == len(index) else v[..., index % v.shape[-1]] for v in vectors
        )


@dataclass(frozen=True)
class _CutBack:
    """Calls `function` with points of these two `shapes`."""

    function: Function
    shapes: tuple[tuple[int, ...], tuple[int, ...]]

    def __call__(self, x: Array, y: Array, *args: Any) -> Any:
        pairs = zip((x, y), self.shapes, strict=True)
        return self.function(*(p[..., : s[0]] if s else p[..., 0][()] for p, s in pairs), *args)
