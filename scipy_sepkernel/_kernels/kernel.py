"""The kernel K(x, y) as inner code sees it, in each of the forms in which it can be given.

Tasks use the contract `Kernel` alone. A geometry looks at the form once, to choose a method:
what the user has declared, such as the factors of a separable kernel, need not be sampled for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NoReturn, TypeAlias

import numpy as np

from .._inputs.callables import Vectorized
from .._sampling.limits import limits
from .._typing import Array, Function

Formula: TypeAlias = Callable[[Function, Array, Array], Array]
"""Maps a kernel K and points x and y to the values of another kernel, such as |K(x, y)|²."""


class Direction(IntEnum):
    """The sign of x - y where a Volterra kernel lives, and so the way that a solution marches."""

    FORWARD = 1
    BACKWARD = -1


@dataclass(frozen=True)
class Pole:
    """A declared simple pole at y = x, or at y = `at`, which `side` moves up or down by i0 in y.

    Where K ≈ r / (y - pole), the integral of K f is its principal value plus iπ `side` r f(pole).
    """

    at: float | None = None
    side: int = 0
    in_x: bool = False
    """Whether the fixed pole is at x = `at` instead, as it is in a transposed kernel."""

    def transposed(self) -> "Pole":
        """Return the pole of K(y, x)."""
        if self.at is None:
            return replace(self, side=-self.side)
        return replace(self, in_x=not self.in_x)


@dataclass
class Tally:
    """A result's `nfev`. A kernel shares it with its transpose and with kernels made from it."""

    nfev: int = 0


@dataclass(frozen=True, eq=False)
class Kernel(ABC):
    """A function of two points, of which the second is integrated."""

    tally: Tally = field(default_factory=Tally, kw_only=True)
    pole: Pole | None = field(default=None, kw_only=True)
    """What `PrincipalValue` has declared. Only a `CallableKernel` has one."""

    @property
    def direction(self) -> Direction | None:
        """The side of the diagonal outside which the kernel is declared to be 0, if any."""
        return None

    @property
    def convolution(self) -> Function | None:
        """The function k, if the kernel is declared to be k(x - y).

        It maps lags x - y, of any shape and with any coordinates on a last axis, to values, which
        it counts. Like the kernel, it is 0 on the other side than `direction`, and at the lag 0.
        """
        return None

    @abstractmethod
    def transposed(self) -> "Kernel":
        """Return K(y, x). Nothing is conjugated."""

    @abstractmethod
    def combined(self, formula: Formula, calls: int) -> "Kernel":
        """Return the kernel ``formula(K, x, y)``, each value of which takes `calls` of K.

        What was declared of K is not declared of that one.
        """

    @abstractmethod
    def table(self, nodes: Array, index: Array) -> Array:
        """Return the (m, m) values at all pairs of the m points ``nodes[index]``.

        On the diagonal a 0/0 is replaced by its limit, or by NaN if it has none.
        """


@dataclass(frozen=True, eq=False)
class CallableKernel(Kernel):
    """A kernel that is known only through its values at arrays of points that broadcast."""

    function: Function
    """Gives the values without counting them, which is how workers must call it."""
    refuse: Callable[[Any, Any], NoReturn]
    """Raises the error for a region of NaN round a pair of points."""
    given: Vectorized | None = None
    """The user's callable, from which the values come."""
    calls: int = 1
    """How many values of the user's kernel one value takes."""

    @classmethod
    def of(cls, function: Vectorized) -> "CallableKernel":
        """Return the kernel of a user's wrapped callable."""
        return cls(function, function.refuse, function)

    @property
    def cost(self) -> int:
        """The time of one value, in entries of a vectorised call. A spot check may raise it."""
        return 1 if self.given is None else self.given.cost

    # Declarations are read off `function`, so they cannot outlive its replacement.
    @property
    def direction(self) -> Direction | None:
        return self.function.direction if isinstance(self.function, OneSided | OfLag) else None

    @property
    def convolution(self) -> Function | None:
        return self._at_lags if isinstance(self.function, OfLag) else None

    @property
    def known_lags(self) -> tuple[float, ...]:
        """The values of y - x at which a convolution is known to have an edge."""
        function = self.function
        if not isinstance(function, OfLag):
            return ()
        return tuple(knot if function.reflected else -knot for knot in function.knots)

    def __call__(self, x: Array, y: Array) -> Array:
        values: Array = self.function(x, y)
        self.count(values.size)
        return values

    def _at_lags(self, lags: Array) -> Array:
        assert isinstance(self.function, OfLag)
        values = self.function.at_lags(lags)
        self.count(values.size)
        return values

    def count(self, values: int) -> None:
        """Add this many values to the tally."""
        self.tally.nfev += self.calls * values

    def transposed(self) -> "CallableKernel":
        function = self.function
        swapped = (
            function.transposed() if isinstance(function, OneSided | OfLag) else _Swapped(function)
        )
        pole = self.pole and self.pole.transposed()
        return replace(self, function=swapped, refuse=_Swapped(self.refuse), pole=pole)

    def combined(self, formula: Formula, calls: int) -> "CallableKernel":
        function = _Combined(formula, self.function)
        return replace(self, function=function, calls=calls * self.calls, pole=None)

    def table(self, nodes: Array, index: Array) -> Array:
        x = nodes[index]
        table = self(x[:, None], x[None])
        holes = np.flatnonzero(~np.isfinite(table.diagonal()))
        if len(holes):
            table[holes, holes] = limits(self, x[holes], nodes)[0]
        return table


@dataclass(frozen=True, eq=False)
class FactoredKernel(Kernel):
    """The paper's K(x, y) = p(x)ᵀ A q(y). `p` and `q` map N points to (N, r) and (N, s) values.

    A geometry that chooses where to sample the factors counts one value for each point.
    """

    p: Function
    q: Function
    A: Array

    def left(self, x: Array) -> Array:
        """Return p(x)ᵀ A, shape (N, s)."""
        with np.errstate(all="ignore"):
            values: Array = self.p(x) @ self.A
        return values

    def right(self, y: Array) -> Array:
        """Return q(y), shape (N, s)."""
        values: Array = self.q(y)
        return values

    def __call__(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            values: Array = np.einsum("...j,...j->...", self.left(x), self.right(y))
        return values

    def transposed(self) -> "FactoredKernel":
        return replace(self, p=self.q, q=self.p, A=self.A.T)

    def combined(self, formula: Formula, calls: int) -> CallableKernel:
        return CallableKernel(_Combined(formula, self), refuse_factors, tally=self.tally)

    def table(self, nodes: Array, index: Array) -> Array:
        table: Array = self.left(nodes[index]) @ self.right(nodes[index]).T
        return table


@dataclass(frozen=True, eq=False)
class TabulatedKernel(Kernel):
    """A kernel that is known only at the pairs of the user's n nodes, by its (n, n) `samples`."""

    samples: Array

    def transposed(self) -> "TabulatedKernel":
        return replace(self, samples=self.samples.T)

    def combined(self, formula: Formula, calls: int) -> "TabulatedKernel":
        index = np.arange(len(self.samples))
        samples = formula(lambda i, j: self.samples[i, j], index[:, None], index)
        return replace(self, samples=samples)

    def table(self, nodes: Array, index: Array) -> Array:
        table: Array = self.samples[np.ix_(index, index)]
        return table


# The rest are classes, and not closures, so that kernels can be pickled for workers.
@dataclass(frozen=True)
class OneSided:
    """A function of two numbers that is 0 unless x - y has the sign of `direction`."""

    inside: Function
    """Gives the other values. It is called with flat lists of pairs, and only with such pairs."""
    direction: Direction

    def __call__(self, x: Array, y: Array) -> Array:
        lives = np.greater(x, y) if self.direction is Direction.FORWARD else np.less(x, y)
        return _where(lives, self.inside, x, y)

    def transposed(self) -> "OneSided":
        """Return the function of y and x."""
        return OneSided(_Swapped(self.inside), Direction(-self.direction))


@dataclass(frozen=True)
class OfLag:
    """The function k(x - y), or k(y - x) if `reflected`; with a `direction`, 0 as in `OneSided`."""

    k: Function
    direction: Direction | None = None
    reflected: bool = False
    knots: tuple[float, ...] = ()
    """The arguments at which k, an interpolant, has kinks that samples would miss."""

    def __call__(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.at_lags(np.subtract(x, y))

    def at_lags(self, lags: Array) -> Array:
        """Return the values where x - y is `lags`."""
        own = np.asarray(-lags if self.reflected else lags)
        if self.direction is None:
            return np.asarray(self.k(own))
        return _where(lags > 0 if self.direction is Direction.FORWARD else lags < 0, self.k, own)

    def transposed(self) -> "OfLag":
        """Return the function of y and x."""
        direction = None if self.direction is None else Direction(-self.direction)
        return OfLag(self.k, direction, not self.reflected, self.knots)


def _where(lives: Array, function: Function, *points: Array) -> Array:
    """Return `function` at those of the `points` where it `lives`, and 0 at the others."""
    shape = np.shape(lives)
    if not (count := np.count_nonzero(lives)):
        return np.zeros(shape)
    whole = [np.asarray(p) if np.shape(p) == shape else np.broadcast_to(p, shape) for p in points]
    if count == np.size(lives):
        return np.asarray(function(*[p.ravel() for p in whole])).reshape(shape)
    inside = function(*[p[lives] for p in whole])
    values = np.zeros(shape, inside.dtype)
    values[lives] = inside
    return values


@dataclass(frozen=True)
class _Swapped:
    function: Function

    def __call__(self, x: Any, y: Any) -> Any:
        return self.function(y, x)


@dataclass(frozen=True)
class _Combined:
    formula: Formula
    kernel: Function

    def __call__(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.formula(self.kernel, x, y)


def refuse_factors(x: Any, y: Any) -> NoReturn:
    raise ValueError(
        f"p or q is NaN or inf on a whole region near ({x}, {y}); make it finite there "
        "(np.where helps) or shrink the domain."
    )
