"""How the callables of a nonlinear equation are to be written, in the words of its messages."""

import inspect
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .validate import as_numbers

NUMBERS = (float, int, complex, np.number)
# What Python says when code for a system gets one number, or code for more components gets fewer.
_OF_COUNTS = ("index", "unpack", "not iterable", "not subscriptable")


class Form(NamedTuple):
    """How a callable is to be written, for messages."""

    name: str
    arguments: tuple[str, ...]
    returns: str

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"

    def require(self, function: Any) -> None:
        """Raise unless `function` can be called with the arguments."""
        wanted, count = f"write {self}, which returns {self.returns}.", len(self.arguments)
        if not callable(function):
            raise TypeError(f"{self.name} is {function!r:.60}, which is not callable; {wanted}")
        if isinstance(function, np.ufunc):  # It would take a further array as `out`.
            if function.nin != count:
                raise TypeError(f"{self.name} is the bare function {function.__name__}; {wanted}")
            return
        try:
            inner = function.pyfunc if isinstance(function, np.vectorize) else function
            signature = inspect.signature(inner, follow_wrapped=False)
        except (TypeError, ValueError):  # Compiled code may have none.
            return
        try:
            signature.bind(*self.arguments)
        except TypeError:
            names = ", ".join(signature.parameters)
            hint = " args go to the kernel alone." * (len(signature.parameters) > count)
            hint += " Unknown constants need a guess p." * (
                "p" in signature.parameters and "p" not in self.arguments
            )
            raise TypeError(f"{self.name} takes ({names}); {wanted}{hint}") from None

    def not_finite(self, where: str = "") -> ValueError:
        """Return the error for values that are NaN or inf at the guess."""
        return ValueError(
            f"{self} is NaN or inf at the guess{where}; start from a guess at which it is finite, "
            "or from a complex one if the solution is complex."
        )

    def numbers(self, value: Any) -> Array:
        """Return a flat copy of what one call gave: numbers, or arrays of them, or a list."""
        if isinstance(value, list | tuple) and value:
            if all(isinstance(entry, NUMBERS) for entry in value):
                return np.asarray(np.array(value) + 0.0)
            return np.concatenate([self.numbers(entry) for entry in value])
        try:
            return as_numbers(value, self.name, finite=False).ravel()
        except TypeError:
            raise TypeError(
                f"{self} returned {value!r:.60}; it must return {self.returns}."
            ) from None

    def counted(self, value: Any, count: int, hint: str = "") -> Array:
        """Return `numbers`, of which there must be `count`."""
        if len(numbers := self.numbers(value)) != count:
            raise ValueError(
                f"{self} returned {plural(len(numbers), 'value')}, but must return "
                f"{self.returns}.{hint}"
            )
        return numbers

    def residuals(self, value: Any, count: int) -> Array:
        """Return `counted`, for conditions. True and False would pass for 1 and 0."""
        if _holds_boolean(value):
            raise TypeError(
                f"{self} returned True or False; it must return {self.returns}. A residual is a "
                "number that is to be 0: for a == b, write a - b."
            )
        return self.counted(value, count)


def _holds_boolean(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_boolean, value))
    return isinstance(value, bool | np.bool_) or (
        isinstance(value, np.ndarray) and value.dtype.kind == "b"
    )


def plural(count: int, noun: str) -> str:
    """Return "1 value" or "2 values"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def near(points: Array, values: Array) -> str:
    """Return in words the first of N points at which the (N, ·) `values` are not finite."""
    point = points[np.isfinite(values).all(axis=1).argmin()]
    return f" near the point {np.array2string(point, precision=6)}"


@dataclass(frozen=True)
class Forms:
    """The forms of the callables, for unknowns of this `shape`: () or (m,)."""

    shape: tuple[int, ...]
    blocks: tuple[int, int] | None
    """The rows and columns of a `BlockKernel`."""
    constants: int
    """The length of p."""
    is_differential: bool
    source: str
    """The argument that has set the `shape`: guess or u0."""

    @property
    def fun(self) -> Form:
        returns = f"one number, since {self.source} is not a list"
        if self.shape:
            returns = f"a list of {plural(self.shape[0], 'value')}, one for each in {self.source}"
        return self._form("fun", "x u v", returns)

    @property
    def integrand(self) -> Form:
        return self._form("integrand", "x y uy", "a number or a flat list of numbers")

    @property
    def condition_count(self) -> int:
        return self.constants + math.prod(self.shape) * self.is_differential

    @property
    def conditions(self) -> Form:
        returns = f"{plural(self.condition_count, 'residual')}, one for each "
        if not self.is_differential:
            return self._form("constraints", "sol", returns + "constant in p")
        returns += "component of guess" + " and each constant in p" * bool(self.constants)
        return self._form("bc", "ua ub", returns)

    def require_columns(self, shape: tuple[int, ...], has_integrand: bool) -> None:
        """Raise unless an integrand of this `shape` has a value for each column of the kernel."""
        count = math.prod(shape)
        if self.blocks is None or count == self.blocks[1]:
            return
        found = f"{self.source} has {plural(count, 'component')}"
        cure = f"give {self.source} as many, or pass an {self.integrand} that returns as many"
        if has_integrand:
            found = f"{self.integrand} returned {plural(count, 'value')}"
            cure = "return a list with one value for each"
        raise ValueError(f"{found}, but kernel has {plural(self.blocks[1], 'column')}; {cure}.")

    def fun_given(self, v_shape: tuple[int, ...], has_integrand: bool) -> Form:
        """Return the form of fun. A list v that the user did not intend shows in its values."""
        if self.blocks or not v_shape:
            return self.fun
        origin = "integrand" if has_integrand else "u"
        hint = f"; v is {_kind(v_shape)}, as {origin} is, and its first entry is v[0]"
        return self.fun._replace(returns=self.fun.returns + hint)

    def note(self, form: Form, v_shape: tuple[int, ...], error: Exception) -> str:
        """Return what the callable of this `form` was given, if that may explain its `error`."""
        if re.search(r"'numpy\.\w+' object is not callable", str(error)):
            return (
                f"This was raised in {form}. Its arguments are values, not functions: write u, not "
                "u(x) or u(y)."
            ) * (form.name != "constraints")
        if not any(words in str(error) for words in _OF_COUNTS):
            return ""
        text = f"This was raised in {form}. The unknown is {_kind(self.shape)}, as {self.source} is"
        if form.name == "fun":
            text += f", and v is {_kind(v_shape)}"
        if self.constants:
            text += f"; p is {_kind((self.constants,))}"
        return f"{text}. For a system, give {self.source} as a list with an entry for each unknown."

    def _form(self, name: str, arguments: str, returns: str) -> Form:
        return Form(name, (*arguments.split(), *["p"] * bool(self.constants)), returns)


def _kind(shape: tuple[int, ...]) -> str:
    return f"a list of {shape[0]}" if shape else "one number"
