"""A factor of an integrand that has an array of values at each point.

Its shape is that of its value at one point. It is then tried on several points together, and is
called so from then on if that gives the same values, with the points first. Otherwise it is called
point by point, so ``lambda x: np.exp(-rates * x)`` works as well as an outer product does.
"""

import math
from typing import Any

import numpy as np

from .._linalg.tall import row_chunks
from .._typing import Array, Function
from .callables import Stack, Vectorized
from .functions import ArrayOfFunctions
from .measure import as_function
from .validate import as_array, as_numbers

# Values that one call may return.
_MOST_VALUES = 2**22
# Two ways of calling agree if they differ by this share of the largest value: some roundings.
_AGREEMENT = 1e-11
# What a callable raises if it cannot take its points in some form.
_WRONG_FORM = (TypeError, ValueError, IndexError, AttributeError, AssertionError)


def as_factors(h: Function, name: str, probes: Array) -> tuple[Function, tuple[int, ...]]:
    """Return `h` as a map from N points to (N, k) values, and the shape of its value at a point.

    A callable with a single value at each point has the shape (), however that is wrapped.
    """
    if isinstance(h, ArrayOfFunctions):
        if h.shape:
            return _Flattened(h, name, h.shape, probes, together=True), h.shape
    else:
        with np.errstate(all="ignore"):
            singly, together = _trials(h, probes)
        shape = next((found.shape[1:] for found in (singly, together) if found is not None), ())
        if math.prod(shape) != 1:
            agree = together is not None and (singly is None or _agree(singly, together))
            return _Flattened(h, name, shape, probes, together=agree), shape
    return Stack([as_function(h, name, probes)]), ()


def _trials(h: Function, probes: Array) -> tuple[Array | None, Array | None]:
    """Return the values at the `probes` one at a time, and together; None where that fails."""

    def tried(points: Any, *, together: bool) -> Array | None:
        try:
            values = as_array(h(points.copy()) if together else [h(x.copy()) for x in points])
        except (*_WRONG_FORM, ArithmeticError):
            return None
        return (
            values if values.shape[:1] == (len(points),) and values.dtype.kind in "biufc" else None
        )

    singly = tried(probes, together=False)
    if singly is not None and singly[0].size == 1:
        return singly, None
    together, fewer = tried(probes, together=True), tried(probes[1:], together=True)
    if together is None or fewer is None or not _agree(together[1:], fewer):
        return singly, None
    # A callable that first makes an array of one point keeps that axis.
    if singly is not None and singly.shape[1:] == (1, *together.shape[1:]):
        singly = singly[:, 0]
    return singly, together


def _agree(a: Array, b: Array) -> bool:
    if a.shape != b.shape:
        return False
    size = abs(1.0 * a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol=0, atol=_AGREEMENT * size, equal_nan=True))


class _Flattened:
    """A callable whose values have this `shape`, as a map from (...) points to (..., k) values."""

    def __init__(
        self, h: Function, name: str, shape: tuple[int, ...], probes: Array, *, together: bool
    ) -> None:
        self._h, self._name, self._shape, self._together = h, name, shape, together
        self._point_shape = probes.shape[1:]

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        points, count = x.reshape(-1, *self._point_shape).copy(), math.prod(self._shape)
        shape = (*x.shape[: x.ndim - len(self._point_shape)], count)
        if not len(points):
            return np.zeros(shape)
        given = self._h(points) if self._together else [self._at(point) for point in points]
        values = as_numbers(given, f"The value of {self._name}", finite=False)
        if values.shape != (len(points), *self._shape):
            raise ValueError(
                f"{self._name} returned the shape {values.shape} for {len(points)} points, but "
                f"{self._shape} for one; return one shape for every point, with the points first."
            )
        return values.reshape(shape)

    def _at(self, point: Array) -> Array:
        """Return the values at one point; NaN where Python raises, and NumPy would not."""
        try:
            return as_array(self._h(point))
        except (ZeroDivisionError, OverflowError):
            return np.full(self._shape, np.nan)


def some_columns(h: Function, columns: Array, count: int, probes: Array) -> Function:
    """Return these `columns` of `h`, which has `count`; one alone passes for a user's function."""

    def chosen(x: Array) -> Array:
        chunks = row_chunks(max(1, len(x)), max(1, _MOST_VALUES // count))
        return np.concatenate([h(x[rows])[..., columns] for rows in chunks])

    if len(columns) > 1:
        return chosen
    return Stack([Vectorized(lambda x: chosen(x)[..., 0], "h", (probes,), vectorized=True)])
