"""The callables of a nonlinear equation, as Newton's method calls them.

Inside, all numbers are real: in a complex problem each number is two, its real and its imaginary
part, since the callables need not be analytic. Points lie on the first axis and components on the
last, whereas the user gets the components first. A value is NaN where the arguments leave the
callable's domain.

Shapes, in real numbers: N points, m unknowns, k values of the integrand, r integrals, q constants.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, Function


class TurnsComplex(Exception):
    """A callable has returned a complex number in a problem that was taken to be real."""


class UsesX(Exception):
    """The integrand has looked at x, in a problem in which it was taken not to."""


class _Untouchable:
    """Stands for x. A call that returns without having used it does not depend on x."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UsesX

    __array__ = __array_ufunc__ = __array_function__ = __bool__ = __eq__ = __ne__ = _refuse  # type: ignore[assignment]
    __hash__ = __getattr__ = _refuse  # type: ignore[assignment]


class Callbacks:
    """`fun`, `integrand` and the `conditions`, for unknowns of this `shape`: () or (m,).

    `blocks` is the shape of a `BlockKernel`, and `constants` the length of p, if there is one.
    """

    def __init__(
        self,
        fun: Function,
        integrand: Function | None,
        conditions: Function | None,
        shape: tuple[int, ...],
        blocks: tuple[int, int] | None,
        constants: int | None,
    ) -> None:
        self._fun, self._integrand, self._conditions = fun, integrand, conditions
        self.shape, self._blocks, self._constants = shape, blocks, constants
        self._integrand_shape = shape
        self.is_complex, self.uses_x = False, False
        self._by_points: set[str] = set()

    def try_out(self, x: Array, y: Array, u: Array, p: Array) -> None:
        """Find the shape of the integrand, and whether it uses x, from (N, m) values `u` at y."""
        if self._integrand is None:
            return
        own = self._given(u, self.shape)[..., 0][()]
        self._integrand_shape = np.shape(self._integrand(x[0], y[0], own, *self._p(p)))
        try:
            self.integrand(None, y, u, p)
        except UsesX:
            self.uses_x = True

    def fun(self, x: Array, u: Array, v: Array, p: Array) -> Array:
        """Return the (N, m) right-hand sides."""
        v_shape = self._blocks[:1] if self._blocks else self._integrand_shape
        values = [self._given(u, self.shape), self._given(v, v_shape)]
        return self._called("fun", self._fun, [x], values, p, self.shape)

    def integrand(self, x: Array | None, y: Array, u: Array, p: Array) -> Array:
        """Return the (N, k) values of the integrand. `x` is None unless it `uses_x`."""
        if self._integrand is None:
            return u
        values, shape = [self._given(u, self.shape)], self._integrand_shape
        if x is not None:
            return self._called("integrand", self._integrand, [x, y], values, p, shape)
        integrand = self._integrand

        def without_x(*others: Any) -> Any:
            try:
                return integrand(_Untouchable(), *others)
            except TypeError as error:
                if _Untouchable.__name__ in str(error):
                    raise UsesX from None
                raise

        return self._called("integrand", without_x, [y], values, p, shape)

    def bc(self, at_start: Array, at_end: Array, p: Array) -> Array:
        """Return the m + q residuals of the boundary conditions."""
        assert self._conditions is not None
        ends = (self._given(u[None], self.shape)[..., 0][()] for u in (at_start, at_end))
        return self.as_real(np.ravel(self._conditions(*ends, *self._p(p))))

    def constraints(self, sol: Any, p: Array) -> Array:
        """Return the q residuals of the constraints, for the `FunctionArray` `sol`."""
        assert self._conditions is not None
        return self.as_real(np.ravel(self._conditions(sol, *self._p(p))))

    def as_real(self, values: Array) -> Array:
        """Return the user's numbers in the inner form, along the last axis."""
        if self.is_complex:
            return np.ascontiguousarray(values, complex).view(float)
        if np.iscomplexobj(values):
            raise TurnsComplex
        return np.asarray(values, float)

    def as_given(self, values: Array) -> Array:
        """Return the inverse of `as_real`."""
        return np.ascontiguousarray(values).view(complex) if self.is_complex else values

    def _given(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Return a copy of (N, ·) `values`, with the components first."""
        return self.as_given(values).T.reshape(*shape, len(values)).copy()

    def _p(self, p: Array) -> tuple[Array, ...]:
        return () if self._constants is None else (self.as_given(p).copy(),)

    def _called(
        self,
        name: str,
        function: Function,
        points: Sequence[Array],
        values: Sequence[Array],
        p: Array,
        shape: tuple[int, ...],
    ) -> Array:
        """Return the (N, ·) values of a `function` that gives this `shape` for each point."""
        count, constants = len(points[0]), self._p(p)
        if name not in self._by_points:
            try:
                found = function(*(x.copy() for x in points), *values, *constants)
                rows = found if shape else [found]
                return self.as_real(np.stack([np.broadcast_to(a, count) for a in rows], axis=1))
            except (TypeError, ValueError):
                self._by_points.add(name)

        def at(i: int) -> Any:
            try:
                return function(*(x[i] for x in points), *(a.T[i] for a in values), *constants)
            except (ArithmeticError, ValueError) as error:
                if isinstance(error, ValueError) and "math domain error" not in str(error):
                    raise
                return np.full(shape, np.nan)

        return self.as_real(np.reshape([at(i) for i in range(count)], (count, -1)))
