"""The functions of SymPy.

A `sympy.Lambda` says which symbol is which argument, so it can be compiled to a NumPy function.
A bare expression does not, and is refused unless it is a number.
"""

import sys
from typing import Any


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
    if function.free_symbols or len(function.variables) < arity:
        raise ValueError(
            f"{name} must be a Lambda of {variables} with no free symbols, not {function}; "
            "substitute numbers, or use scipy_sepkernel.symbolic."
        )
    return sympy.lambdify(function.variables, function.expr, ["scipy", "numpy"])
