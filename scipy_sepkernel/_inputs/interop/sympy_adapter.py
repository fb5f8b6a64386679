"""The functions of SymPy.

A `sympy.Lambda` says which symbol is which argument, so it can be compiled to a NumPy function.
A bare expression does not, and is refused unless it is a number.

`sympy.lambdify` writes Python source, in which a variable named e or gamma would hide the constant
or the function. So the variables are renamed first. It is trusted with arithmetic and elementary
functions only; see sympy_special.py for the others.
"""

import sys
from typing import Any

import numpy as np

from ..._typing import Array
from .sympy_special import without_special_functions


def as_function(function: Any, name: str, arity: int, variables: str) -> Any:
    """Return a SymPy lambda of `arity` points as a NumPy function, or a SymPy number as it is.

    `variables` is how messages write those points.
    """
    sympy = sys.modules["sympy"]
    if not isinstance(function, sympy.Lambda):
        if arity == 1 and function.is_number:
            return function
        raise TypeError(
            f"{name} is a bare SymPy expression, which does not say which symbol is which; "
            f"pass sympy.Lambda({variables}, {function})."
        )
    # Further variables are allowed, since a kernel's `args` may fill them.
    if function.free_symbols or len(function.signature) < arity:
        raise ValueError(
            f"{name} must be a Lambda of {variables} with no free symbols, not {function}; "
            "substitute numbers, or use scipy_sepkernel.symbolic."
        )
    return _Compiled(function, name, arity)


class _Compiled:
    """A lambda as a function of arrays of points, and then of any further arguments.

    The coordinates of a point may be one tuple of the signature, as in ``Lambda(((x, y),), ...)``,
    or may follow each other, as in ``Lambda((x, y), ...)``.
    """

    def __init__(self, function: Any, name: str, arity: int) -> None:
        sympy = sys.modules["sympy"]
        self._function, self._name, self._arity = function, name, arity
        self._nested = [isinstance(entry, sympy.Tuple) for entry in function.signature]
        renamed = {v: sympy.Dummy("v", **v.assumptions0) for v in function.variables}
        expr = function.expr.xreplace(renamed)
        expr = expr.replace(lambda e: isinstance(e, sympy.Derivative | sympy.Subs), _evaluated)
        expr, special = without_special_functions(expr, name)
        # A float is printed with 15 digits, and NumPy's functions take no integer past 64 bits.
        long = [n for n in expr.atoms(sympy.Number) if n.is_Float or _is_huge(n)]
        constants = {number: sympy.Dummy("c") for number in long}
        self._constants, self._count = [float(number) for number in long], len(renamed)
        arguments = [*renamed.values(), *constants.values()]
        try:
            self._code = sympy.lambdify(
                arguments, expr.xreplace(constants), [special, "scipy", "numpy"]
            )
        except NotImplementedError:
            raise ValueError(
                f"{name} is {function}, which SymPy cannot turn into numerical code; apply "
                ".doit() to it, or pass a Python function."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot be pickled, so another process compiles it again."""
        return _Compiled, (self._function, self._name, self._arity)

    def __call__(self, *arguments: Any) -> Any:
        points, others = [np.asarray(p) for p in arguments[: self._arity]], arguments[self._arity :]
        are_vectors = any(self._nested[: self._arity]) or len(arguments) < len(self._nested)
        if are_vectors and all(p.ndim for p in points):
            points = [coordinate for p in points for coordinate in np.moveaxis(p, -1, 0)]
        if len(points) + len(others) != self._count:
            raise ValueError(
                f"{self._name} is a Lambda of {self._count} variables, which does not fit the "
                "domain; give it one for each coordinate of each point, and one for each of args."
            )
        values: Array = self._code(*points, *others, *self._constants)
        if np.ndim(values) == 0:  # No variable occurs, or the points are single.
            return np.full(np.broadcast(*points).shape, values)
        return values


def _evaluated(expr: Any) -> Any:
    return expr.doit()


def _is_huge(number: Any) -> bool:
    return bool(number.is_Integer and abs(number) >= 2**63)
