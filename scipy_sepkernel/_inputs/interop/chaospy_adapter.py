"""The distributions of chaospy, and its polynomials, which are those of numpoly.

chaospy_laws.py reads a distribution of one variable, and chaospy_joint.py one of several.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Function
from .chaospy_joint import as_joint
from .chaospy_laws import as_law
from .distribution import Atoms, Distribution


def as_distribution(weight: Any) -> Distribution | Atoms:
    """Return a chaospy distribution as a weight."""
    if len(weight) > 1:
        return as_joint(weight)
    law = as_law(weight)
    return law if isinstance(law, Atoms) else replace(law.as_distribution(), chaospy=weight)


def as_function(polynomial: Any, name: str, arity: int, variables: str) -> Function:
    """Return one polynomial in the first `arity` of q0, q1, ... as a NumPy function.

    `variables` is how messages write its points.
    """
    used = np.array(polynomial.names)[polynomial.exponents.any(axis=0)]
    if polynomial.ndim or any(_position(variable) >= arity for variable in used):
        raise ValueError(f"{name} must be one polynomial in {variables} = (q0, q1)[:{arity}].")
    return _SumOfMonomials(polynomial)


def _position(variable: str) -> int:
    """Return the argument that a variable stands for: 0 for q0, 1 for q1."""
    return int(variable[1:])


class _SumOfMonomials:
    """A polynomial as a function of arrays that broadcast, one for each variable."""

    def __init__(self, polynomial: Any) -> None:
        self._positions = [_position(variable) for variable in polynomial.names]
        self._terms = list(zip(polynomial.exponents.tolist(), polynomial.coefficients, strict=True))

    def __call__(self, *points: Any) -> Any:
        total = 0 * sum(points)  # This has the full shape, even if a variable does not occur.
        for powers, coefficient in self._terms:
            term = coefficient
            for position, power in zip(self._positions, powers, strict=True):
                if power:
                    term = term * np.power(points[position], power)
            total = total + term
        return total
