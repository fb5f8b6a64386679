"""How the callables of a nonlinear equation are to be written, in the words of its messages."""

import math
from dataclasses import dataclass

from .pointwise import Form, plural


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

    def note(self, form: Form, v_shape: tuple[int, ...]) -> str:
        """Return what the callable of this `form` has been given."""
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
