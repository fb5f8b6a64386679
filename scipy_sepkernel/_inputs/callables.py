"""A user's callable, wrapped once so that it takes arrays and returns arrays."""

import math
from enum import Enum
from typing import Any, NoReturn, TypeGuard

import numpy as np
from numpy.polynomial import Polynomial

from .._typing import Array, Function

# Array and scalar code may round differently, most of all where terms cancel.
_AGREEMENT = 1e-6
# One Python call costs about as much as this many entries of a vectorised call.
_SCALAR_COST = 12


class _Mode(Enum):
    BROADCAST = "takes arrays that broadcast"
    FLAT = "takes flat arrays of one length"
    SCALAR = "takes one point at a time"


def is_series(function: Any) -> TypeGuard[Polynomial]:
    """Return whether `function` is one of the series of numpy.polynomial."""
    return type(function).__module__.startswith("numpy.polynomial.") and hasattr(function, "coef")


class Vectorized:
    """A function of one or two points that accepts arrays of points.

    Whether the user's callable takes arrays is found by comparing it with scalar calls at
    `probes`, since ``np.min([x, y])`` and its kin accept arrays and return the wrong thing.
    Values may be NaN or inf: what that means is for the caller to say.

    Parameters
    ----------
    function : callable
        The user's callable.
    name : str
        Its name in messages.
    probes : tuple of ndarray
        For each argument, six points in the domain.
    args : tuple
        Passed on after the points.
    vectorized : bool, optional
        Overrides the detection.
    """

    def __init__(
        self,
        function: Function,
        name: str,
        probes: tuple[Array, ...],
        args: tuple[Any, ...] = (),
        vectorized: bool | None = None,
    ) -> None:
        if isinstance(function, np.vectorize) and not function.signature:
            # It would take the dtype of all values from the first, which may be the int 0.
            function, vectorized = function.pyfunc, False
        if isinstance(function, np.ufunc) and function.nin != len(probes) + len(args):
            # It would take a further array as `out`, and write into it.
            raise TypeError(
                f"{name} must take {len(probes)} of x and y, but {function.__name__} takes "
                f"{function.nin}; check the order of the arguments, or wrap it in a lambda."
            )
        if is_series(function):
            vectorized = True
        self.function, self.name, self.args, self.probes = function, name, args, probes
        self.point_shape: tuple[int, ...] = probes[0].shape[1:]
        self._failure: Exception | None = None
        self._takes_scalars = True
        self._seen = np.dtype(bool)
        self._mode = _Mode.BROADCAST if vectorized else _Mode.SCALAR
        self._trusted = bool(vectorized)
        if vectorized is None:
            with np.errstate(all="ignore"):
                self._mode = self._detect()

    @property
    def cost(self) -> int:
        """The price of one value, in entries of a vectorised call."""
        return _SCALAR_COST if self._mode is _Mode.SCALAR else 1

    def __call__(self, *points: Array) -> Array:
        """Return a new float or complex array, shaped as the points broadcast."""
        shape = self._shape(points)
        if not all(shape):
            return np.zeros(shape)
        with np.errstate(all="ignore"):
            values = None
            if self._mode is not _Mode.SCALAR:
                values = self._on_arrays(points, self._mode)
            if values is None and self._trusted:
                raise ValueError(
                    f"{self.name} did not return one value for each point of an array; "
                    "make it elementwise, or leave vectorized unset."
                )
            if values is None:
                values = self._on_scalars(points)
        return values.astype(complex if values.dtype.kind == "c" else float)

    def refuse(self, *point: Any) -> NoReturn:
        """Raise because the values are not finite on a region round `point`."""
        if self._failure is not None:
            raise self._failure
        where = ", ".join(np.array2string(np.asarray(p), precision=6) for p in point)
        raise ValueError(
            f"{self.name} is NaN or inf on a whole region near ({where}); make it finite there "
            "(np.where helps) or shrink the domain. Isolated points and lines are fine."
        )

    def _shape(self, points: tuple[Array, ...]) -> tuple[int, ...]:
        shape = points[0].shape if len(points) == 1 else np.broadcast(*points).shape
        return shape[: len(shape) - len(self.point_shape)]

    def _flat(self, points: tuple[Array, ...]) -> list[Array]:
        full = self._shape(points) + self.point_shape
        return [np.broadcast_to(p, full).flatten().reshape(-1, *self.point_shape) for p in points]

    def _on_arrays(self, points: tuple[Array, ...], mode: _Mode) -> Array | None:
        """Return the values from one call, or None if they cannot be one for each point."""
        shape = self._shape(points)
        flat = mode is _Mode.FLAT or len(shape) not in (1, 2)
        if self.point_shape and mode is _Mode.BROADCAST:
            given = [_by_coordinate(p, shape if flat else None) for p in points]
        else:
            given = self._flat(points) if flat else [p.copy("K") for p in points]
        wanted = (math.prod(shape),) if flat else shape
        values = self._as_numbers(self.function(*given, *self.args))
        if not np.can_cast(self._seen, values.dtype, "same_kind"):
            return None  # an np.vectorize inside has rounded floats to the dtype of its first
        if values.shape != wanted:
            one_argument = values.shape in [p.shape[: len(wanted)] for p in given]
            if not (one_argument or (self._trusted and values.ndim == 0)):
                return None
            values = np.broadcast_to(values, wanted)
        return values.reshape(shape)

    def _on_scalars(self, points: tuple[Array, ...]) -> Array:
        columns: list[Any] = self._flat(points)
        if not self._takes_scalars:
            columns = [c[:, None] for c in columns]
        values = []
        for point in zip(*columns, strict=True):
            try:
                values.append(self.function(*point, *self.args))
            except (ZeroDivisionError, OverflowError, ValueError) as error:
                # The math module raises where NumPy returns inf or NaN.
                if isinstance(error, ValueError) and "math domain error" not in str(error):
                    raise
                self._failure = error
                values.append(math.nan)
        try:
            array = np.array(values)
        except ValueError:  # numbers mixed with arrays
            array = np.concatenate([np.ravel(v) for v in values])
        if array.size != len(values):
            hint = " Sum over the coordinates with axis=-1." if self.point_shape else ""
            raise ValueError(
                f"{self.name} returned {array.size // len(values)} values for one point; it must "
                f"return one number. Systems of equations are not supported.{hint}"
            )
        return self._as_numbers(array).reshape(self._shape(points))

    def _as_numbers(self, values: Any) -> Array:
        array: Array = np.asarray(values)
        if array.dtype.kind in "biufc":
            return array
        try:  # mpmath and SymPy numbers; the sum keeps out text, which complex would parse
            numbers = np.array([complex(v + 0) for v in array.flat]).reshape(array.shape)
        except (TypeError, ValueError):
            raise TypeError(
                f"{self.name} returned {array.flat[0]!r:.60}; it must return a number."
            ) from None
        return numbers if numbers.imag.any() else numbers.real

    def _detect(self) -> _Mode:
        probes = self.probes
        try:
            expected = self._on_scalars(probes)
        except (TypeError, IndexError, AttributeError, ValueError) as error:
            self._takes_scalars = False  # masks and axis arguments need arrays
            try:
                expected = self._on_scalars(probes)
            except Exception:
                raise error from None
        self._seen = expected.dtype
        if expected.dtype.kind in "biu" and self._hides_vectorize():
            return _Mode.SCALAR  # it would round any floats that the probes have missed
        for mode in (_Mode.BROADCAST, _Mode.FLAT):
            try:
                if self._agrees(mode, expected):
                    return mode
            except Exception:  # scalar-only code fails on arrays in any way it likes
                continue
        if not _close(self._on_scalars(probes), expected):
            raise ValueError(
                f"{self.name} gave two different values at one point; it must be a function, "
                "not noise. Draw any random numbers once, outside it."
            )
        return _Mode.SCALAR

    def _hides_vectorize(self) -> bool:
        """Return whether an np.vectorize inside guesses its dtype: it then refuses no points."""
        try:
            self.function(*(p[:0].copy() for p in self.probes), *self.args)
        except Exception as error:
            return isinstance(error, ValueError) and "otypes" in str(error)
        return False

    def _agrees(self, mode: _Mode, expected: Array) -> bool:
        first, *rest = self.probes
        if not _close(self._on_arrays(self.probes, mode), expected):
            return False
        table = self._on_arrays((first[:, None], *(p[None] for p in rest)), mode)
        return table is not None and _close(table.diagonal() if rest else table[:, 0], expected)


def _by_coordinate(points: Array, flatten: tuple[int, ...] | None) -> Array:
    """Return a copy with each coordinate contiguous, broadcast to `flatten` and flat if given.

    NumPy keeps this layout, in which ``x - y`` and a sum over the last axis run several times
    faster than with the coordinates of a point side by side.
    """
    if flatten is not None:
        points = np.broadcast_to(points, flatten + points.shape[-1:])
    last = points.ndim - 1
    planes = points.transpose(last, *range(last)).copy()
    if flatten is not None:
        return planes.reshape(len(planes), -1).T
    return planes.transpose(*range(1, last + 1), 0)


def _close(values: Array | None, expected: Array) -> bool:
    if values is None:
        return False
    values, expected = values + 0.0, expected + 0.0
    near = abs(values - expected) <= _AGREEMENT * abs(expected)
    return bool((near | ~np.isfinite(expected)).all())


class Constant:
    """The function with one value everywhere."""

    def __init__(self, value: complex, point_shape: tuple[int, ...]) -> None:
        self.value, self._axes = value, len(point_shape)

    def __call__(self, x: Array) -> Array:
        return np.full(x.shape[: x.ndim - self._axes], self.value)


class Stack:
    """Functions of arrays of points, side by side on a last axis."""

    def __init__(self, functions: list[Function]) -> None:
        self.functions = functions

    def __call__(self, x: Array) -> Array:
        return np.stack([f(x) for f in self.functions], axis=-1)


class AtNodes:
    """A function known only by its `values` at the user's `nodes`, all together."""

    def __init__(self, nodes: Array, values: Array, name: str) -> None:
        self._nodes, self._values, self.name = nodes, values, name

    def __call__(self, x: Array) -> Array:
        if np.array_equal(x, self._nodes):
            return self._values
        raise ValueError(
            f"{self.name} was given by its values at the nodes, so the result is known only "
            f"there; pass {self.name} as a callable to evaluate it elsewhere."
        )
