"""Formulas for functions at the points that their space does not cover.

Between the user's nodes, and far out on an infinite range, stored values say nothing. There a
result falls back on the equation itself, as in Nyström's f = (T f - g) / z. Such a formula is a
sum of terms, each a fixed set of functions times a matrix, so that combining the results only
changes the matrices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._linalg.tall import row_chunks
from .._typing import Array, Function
from .left_behind import left_behind

# Entries of the table of a term's functions that are held at a time.
_TABLE_ENTRIES = 2**22


class RuleColumns(ABC):
    """A kernel at the r points of a rule, whose combinations stand for integrals."""

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Return the (N, r) values at N points."""

    @abstractmethod
    def on(self, space: Any) -> "RuleColumns":
        """Return these columns, knowing their rule if it is that of the `space`."""

    @abstractmethod
    def integrals(self, x: Array, mix: Array) -> tuple[Array, Array]:
        """Return the (N, m) integrals that ``self(x) @ mix`` stands for, and their errors."""


@dataclass(frozen=True)
class Term:
    """The m functions ``functions(x) @ mix``."""

    functions: Function
    """Maps N points to (N, r) values. It is `guarded` if it calls a user's callable."""
    mix: Array
    """Shape (r, m)."""

    def __matmul__(self, matrix: Array) -> "Term":
        return replace(self, mix=self.mix @ matrix)

    def checked(self, x: Array) -> tuple[Array, Array]:
        """Return the (N, m) values at N points, and their errors."""
        if isinstance(self.functions, RuleColumns):
            return self.functions.integrals(x, self.mix)
        values = Extension((self,))(x)
        return values, np.zeros(values.shape)


@dataclass(frozen=True)
class Extension:
    """A formula for m functions: the sum of `terms`. Without any it is false, and unused."""

    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, functions: Function, mix: Array) -> "Extension":
        """Return the formula ``functions(x) @ mix``."""
        return cls((Term(functions, mix),))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __call__(self, x: Array) -> Array:
        """Return the (N, m) values at N > 0 points."""
        step = max(1, _TABLE_ENTRIES // max(1, *(len(term.mix) for term in self.terms)))
        with np.errstate(all="ignore"):
            parts = [
                sum(term.functions(x[rows]) @ term.mix for term in self.terms)
                for rows in row_chunks(len(x), step)
            ]
        return np.concatenate(parts)

    def checked(self, x: Array) -> tuple[Array, Array]:
        """Return the values with each quadrature refined as far as needed, and their errors."""
        with np.errstate(all="ignore"):
            values, errors = zip(*(term.checked(x) for term in self.terms), strict=True)
            return np.asarray(sum(values)), np.asarray(sum(errors))

    def on(self, space: Any) -> "Extension":
        """Return the formula for functions of this `space`, whose rule its terms may use."""
        if all(t.functions is left_behind and not t.mix.any() for t in self.terms):
            return NO_EXTENSION  # None of these functions needed the callables that are gone.
        return Extension(
            tuple(
                replace(t, functions=t.functions.on(space))
                if isinstance(t.functions, RuleColumns)
                else t
                for t in self.terms
            )
        )

    def __add__(self, other: "Extension") -> "Extension":
        return Extension(self.terms + other.terms)

    def __matmul__(self, matrix: Array) -> "Extension":
        """Return the formula for the combinations given by the columns of `matrix`."""
        return Extension(tuple(term @ matrix for term in self.terms))

    def __mul__(self, factors: Array) -> "Extension":
        """Return the formula with each function times its entry of `factors`."""
        return self.mapped(lambda mix: mix * factors)

    def mapped(self, change: Callable[[Array], Array]) -> "Extension":
        """Return the formula after a linear `change` to the last axis of each (r, m) matrix."""
        return Extension(tuple(replace(term, mix=change(term.mix)) for term in self.terms))


NO_EXTENSION = Extension()
