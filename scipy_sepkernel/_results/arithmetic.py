"""Sums, products and quotients of arrays of functions, with each other and with numbers.

Both operands are first broadcast to one shape, and flattened to m columns. A number is then added
as a multiple of the space's function 1, or multiplied into the values: neither changes the space.
Two sets of functions go to the left one's space, which finds a space for the result.

The operators are a base class of `FunctionArray`, so that its module stays short.
"""

import math
from abc import abstractmethod
from typing import Any, NoReturn, Self

import numpy as np

from .._geometry.extension import Extension
from .._geometry.space import Held
from .._inputs.domains import Box, Domain, Nodes
from .._inputs.functions import ArrayOfFunctions
from .._inputs.validate import as_numbers
from .._linalg.identity import is_identity
from .._status import quiet
from .._typing import Array, Function

# The values that broadcasting may ask for: 1 GB, if they are real.
_MOST_VALUES = 2**27
_USE_VALUES = "work with the values instead, as in lambda x: {}."


class Arithmetic(ArrayOfFunctions):
    """The operators of `FunctionArray`."""

    # An array on the left then leaves the operation to this class, and makes no array of objects.
    __array_ufunc__ = None
    _in_one_space = True
    """Whether all the functions share a space, and so have `_held`."""

    @property
    @abstractmethod
    def _held(self) -> Held:
        """The functions as columns, in flat order."""

    @classmethod
    @abstractmethod
    def _from_held(cls, f: Held, shape: tuple[int, ...]) -> Self:
        """Return the columns as an array of this shape."""

    def __add__(self, other: Any) -> Self:
        return self._combined(other, np.add)

    def __sub__(self, other: Any) -> Self:
        return self._combined(
            -(other if isinstance(other, Arithmetic) else as_operand(other)), np.add
        )

    def __rsub__(self, other: Any) -> Self:
        return (-self)._combined(other, np.add)

    def __mul__(self, other: Any) -> Self:
        return self._combined(other, np.multiply)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Self:
        if isinstance(other, Arithmetic):
            other.__rtruediv__(self)
        if not (divisors := as_operand(other)).all():
            raise ValueError("The divisor holds 0; divide by numbers that are not 0.")
        return self._combined(divisors, np.divide)

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise TypeError(
            "Nothing can be divided by a FunctionArray, since the quotient may have poles; "
            + _USE_VALUES.format("f(x) / g(x)")
        )

    def __pow__(self, other: Any) -> NoReturn:
        raise TypeError(
            "A FunctionArray has no powers; write f * f for a square, or "
            + _USE_VALUES.format("f(x) ** p")
        )

    def __abs__(self) -> NoReturn:
        raise TypeError(
            "A FunctionArray has no abs; write (f * f.conj()).real for its square, or "
            + _USE_VALUES.format("abs(f(x))")
        )

    def __neg__(self) -> Self:
        return self * -1

    def __pos__(self) -> Self:
        return self

    @property
    def real(self) -> Self:
        """The real parts of the functions."""
        return self._part(np.real)

    @property
    def imag(self) -> Self:
        """The imaginary parts of the functions."""
        return self._part(np.imag)

    def conj(self) -> Self:
        """Return the complex conjugates of the functions. The weight stays as it is."""
        return self._part(np.conjugate)

    def _part(self, part: Function) -> Self:
        """Return a `part` of the complex values."""
        f = self._broadcast(_common_shape(self, ()))
        return self._from_held(f.space.part(f, part), self.shape)

    @quiet
    def _combined(self, other: Any, operation: np.ufunc) -> Self:
        other = other if isinstance(other, Arithmetic) else as_operand(other)
        shape = _common_shape(self, other.shape)
        left = self._broadcast(shape)
        if not isinstance(other, Arithmetic):
            numbers = np.broadcast_to(other, shape).ravel()
            return self._from_held(_with_numbers(left, numbers, operation), shape)
        require_same_domain(left.space.domain, other._held.space.domain)
        _common_shape(other, shape)
        if math.prod(shape):
            left = left.space.combined(left, other._broadcast(shape), operation)
        return self._from_held(left, shape)

    def _broadcast(self, shape: tuple[int, ...]) -> Held:
        """Return the columns of the functions after broadcasting to this `shape`."""
        f = self._held
        if math.prod(shape) == math.prod(self.shape):
            return f
        chosen = np.broadcast_to(np.arange(f.values.shape[1]).reshape(self.shape), shape).ravel()
        extension = f.extension.mapped(lambda mix: mix[:, chosen])
        return f._replace(values=f.values[:, chosen], extension=extension)


def _with_numbers(f: Held, numbers: Array, operation: np.ufunc) -> Held:
    """Return m functions plus, times or over m `numbers`."""
    if operation is np.add:
        values = f.values + np.outer(f.space.constant(), numbers)
        extension = f.extension.pointwise(np.add, Extension.constant(numbers))
    else:
        values, extension = operation(f.values, numbers), f.extension * operation(1, numbers)
    return f._replace(values=values, extension=extension)


def as_operand(other: Any) -> Array:
    """Return an operand that is no `FunctionArray` as numbers, or raise."""
    holds_callables = isinstance(other, list | tuple) and any(map(callable, other))
    if callable(other) or holds_callables:
        raise TypeError(
            f"A FunctionArray combines with numbers, arrays and other FunctionArrays, but not with "
            f"a {type(other).__name__}{' of callables' * holds_callables}; pass a factor to "
            "f.integral(h), or " + _USE_VALUES.format("f(x) + g(x)")
        )
    return as_numbers(other, "The other operand", finite=False)


def broadcast_shape(shape: tuple[int, ...], other: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which that of some functions and an `other` broadcast, or raise."""
    try:
        return np.broadcast_shapes(shape, other)
    except ValueError:
        raise ValueError(
            f"Functions of shape {shape} do not broadcast with an operand of shape {other}. An "
            "array holds one number for each function, and not values at points; add an axis, as "
            "in f[..., None], for all pairs."
        ) from None


def _common_shape(f: Arithmetic, other: tuple[int, ...]) -> tuple[int, ...]:
    """Return `broadcast_shape`, if so many functions can be held."""
    shape, values = broadcast_shape(f.shape, other), f._held.values
    if shape != f.shape or is_identity(values):
        require_room(f.shape, other, len(values))
    return shape


def require_room(shape: tuple[int, ...], other: tuple[int, ...], size: int) -> None:
    """Raise if two shapes broadcast to too many functions of `size` values each."""
    if size * (count := math.prod(broadcast_shape(shape, other))) > _MOST_VALUES:
        raise ValueError(
            f"Functions of shape {shape} and an operand of shape {other} broadcast to "
            f"{count} functions, too many to hold; work in parts, or with the values."
        )


def same_points(left: Domain, right: Domain) -> bool:
    """Return whether two domains have the same points. The weights of `Nodes` may differ."""
    if isinstance(left, Box) and isinstance(right, Box):
        return np.array_equal([left.lower, left.upper], [right.lower, right.upper])
    if isinstance(left, Nodes) and isinstance(right, Nodes):
        return np.array_equal(left.x, right.x)
    return left == right


def require_same_domain(left: Domain, right: Domain) -> None:
    """Raise unless two domains have the same points."""
    if not same_points(left, right):
        alike = ", which differ in their numbers" * (repr(left) == repr(right))
        raise ValueError(
            f"The functions have different domains, {left!r} and {right!r}{alike}; compute both "
            "on one domain, or " + _USE_VALUES.format("f(x) + g(x)")
        )
