"""The functions that the library returns."""

import math
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import Legendre

from .._geometry.space import Extension, Space, Term
from .._inputs.callables import Vectorized
from .._inputs.interop import as_plain
from .._inputs.validate import as_numbers, frozen
from .._status import quiet
from .._typing import Array

# Entries of the table that one step of an extension may fill.
_CHUNK = 2**22


class FunctionArray:
    """An array of functions on a domain: a solution, eigenfunctions, an orthonormal set.

    ``f(x)`` has the shape of the points followed by ``f.shape``, so ``phi(x)[:, i]`` is
    ``phi[i](x)``. Index it, iterate over it, or combine its entries with ``f @ array``.
    Evaluation outside an interval or box is a ValueError; off `Nodes` it is the Nyström
    extension. The library makes these objects: the constructor is not public.

    Examples
    --------
    >>> from scipy_sepkernel import orthonormal_polynomials
    >>> p = orthonormal_polynomials(2, (0, 1))
    >>> p.shape, p([0.0, 0.5, 1.0, 1.0]).shape
    ((3,), (4, 3))
    >>> print(round((p @ [3, 0, 4]).norm(), 12))
    5.0
    """

    __array_ufunc__ = None

    def __init__(self, space: Space, values: Array, extension: Extension = ()) -> None:
        self._space, self._values, self._extension = space, frozen(values), extension

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of functions; ``()`` for a single one."""
        return tuple(self._values.shape[1:])

    @property
    def _columns(self) -> Array:
        return self._values.reshape(len(self._values), math.prod(self.shape))

    @quiet
    def __call__(self, x: Any) -> Any:
        """Return the values at the points `x`."""
        points = as_numbers(x, "x", real=True, finite=False)
        one = self._space.domain.point_shape
        lead = points.shape[: points.ndim - len(one)]
        if lead + one != points.shape:
            raise ValueError(
                f"x has shape {points.shape}; put the {one[0]} coordinates of each point on "
                "the last axis."
            )
        points = points.reshape(-1, *one)
        if self._extension:
            values = self._extended(self._space.guess(self._columns, points), points)
        else:
            values = self._space.evaluate(self._columns, points)
        return values.reshape(lead + self.shape)[()]

    def _extended(self, values: Array, points: Array) -> Array:
        beyond = np.flatnonzero(self._space.beyond(points))
        step = max(1, _CHUNK // max(1, *(len(term.mix) for term in self._extension)))
        for start in range(0, len(beyond), step):
            rows = beyond[start : start + step]
            with np.errstate(all="ignore"):
                far = np.asarray(sum(t.functions(points[rows]) @ t.mix for t in self._extension))
            values = values.astype(np.result_type(values, far), copy=False)
            # Far out a kernel may overflow; the space's own value is then the best there is.
            values[rows] = np.where(np.isfinite(far), far, values[rows])
        return values

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A single function has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["FunctionArray"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> "FunctionArray":
        chosen = np.arange(math.prod(self.shape)).reshape(self.shape)[index]
        terms = tuple(Term(t.functions, t.mix[:, chosen.ravel()]) for t in self._extension)
        return FunctionArray(self._space, self._columns[:, chosen], terms)

    def __matmul__(self, array: Any) -> "FunctionArray":
        matrix = as_numbers(array, "The array after @", finite=False)
        if not self.shape or matrix.ndim not in (1, 2) or len(matrix) != self.shape[-1]:
            raise ValueError(
                f"Functions of shape {self.shape} cannot be combined by an array of shape "
                f"{matrix.shape}; its first axis must match their last."
            )
        values = self._values @ matrix
        count = math.prod(values.shape[1:])
        terms = tuple(
            Term(t.functions, (t.mix.reshape(len(t.mix), *self.shape) @ matrix).reshape(-1, count))
            for t in self._extension
            if count and len(t.mix)
        )
        return FunctionArray(self._space, values, terms)

    @quiet
    def norm(self) -> Any:
        """Return the L2(|w|) norm of each function."""
        return self._space.full_norms(self._columns).reshape(self.shape)[()]

    @quiet
    def integral(self, h: Any = None) -> Any:
        """Return the integral of ``f h w`` for each function f.

        Parameters
        ----------
        h : number or callable, optional
            A factor of the integrand; 1 by default. Nothing is conjugated.
        """
        space, h = self._space, as_plain(h, "h", 1)
        if not self._values.size:
            return np.zeros(self.shape)
        if callable(h):
            probes = space.nodes[np.linspace(0.1 * space.size, 0.9 * space.size, 6).astype(int)]
            with np.errstate(all="ignore"):
                totals = space.integral(self._columns, Vectorized(h, "h", (probes,)))
        else:
            factor = as_numbers(1 if h is None else h, "h")
            if factor.ndim:
                raise TypeError("h is an array; pass a number or a callable.")
            totals = factor * space.integral(self._columns, None)
        return totals.reshape(self.shape)[()]

    def to_polynomial(self) -> Legendre:
        """Return a single function as a `numpy.polynomial` series.

        Use ``.convert(kind=numpy.polynomial.Polynomial)`` for the coefficients of powers.

        Raises
        ------
        ValueError
            If this is not one polynomial, to rounding, on an interval.
        """
        if self.shape:
            raise ValueError(
                f"to_polynomial needs a single function, not an array of shape {self.shape}; "
                "index it first."
            )
        return self._space.polynomial(self._values)

    def plot(self, ax: Any = None) -> Any:
        """Draw the functions with Matplotlib, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        """
        from .plotting import plot_functions

        return plot_functions(self, self._space, ax)

    def __repr__(self) -> str:
        return f"FunctionArray(shape={self.shape}, domain={self._space.domain!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        terms = self._extension
        try:
            pickle.dumps([term.functions for term in terms])
        except (pickle.PicklingError, AttributeError, TypeError):
            terms = tuple(Term(_left_behind, term.mix[:1]) for term in terms)
        return FunctionArray, (self._space, self._values, terms)

    def __deepcopy__(self, memo: Any) -> "FunctionArray":
        return self  # immutable, and `__reduce__` would drop a lambda


def _left_behind(x: Array) -> Array:
    raise ValueError(
        "x lies beyond the stored values, and the callables needed there could not be pickled; "
        "define them with def at the top level of a module."
    )
