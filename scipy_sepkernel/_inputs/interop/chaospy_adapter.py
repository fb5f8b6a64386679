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
from .sum_of_monomials import SumOfMonomials


def as_distribution(weight: Any) -> Distribution | Atoms:
    """Return a chaospy distribution as a weight."""
    if len(weight) > 1:
        return as_joint(weight)
    law = as_law(weight)
    return law if isinstance(law, Atoms) else replace(law.as_distribution(), chaospy=weight)


def as_function(polynomial: Any, name: str, arity: int, variables: str) -> Function:
    """Return one polynomial as a NumPy function of `arity` points.

    For one point, q0, q1, ... are its coordinates. For two, q0 is x and q1 is y. `variables` is
    how messages write the points.
    """
    if polynomial.ndim:
        raise ValueError(f"{name} must be one polynomial in {variables}, not an array of them.")
    exponents = np.zeros(
        (len(polynomial.exponents), 1 + max(map(_position, polynomial.names))), int
    )
    exponents[:, list(map(_position, polynomial.names))] = polynomial.exponents
    function = SumOfMonomials.of(exponents, np.array(polynomial.coefficients))
    if arity > 1 and function.dimension > arity:
        raise ValueError(f"{name} must be one polynomial in {variables} = (q0, q1).")
    return replace(function, takes_vectors=False) if arity > 1 else function


def _position(variable: str) -> int:
    """Return the argument that a variable stands for: 0 for q0, 1 for q1."""
    return int(variable[1:] or 0)
