"""Extensions that are the library's own formulas, and so can be stored.

A constant mean, the powers of a polynomial kernel and the polynomials of a recurrence are given by
a few numbers. Each form here stands for r functions, which map N points to (N, r) values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._geometry.extension import Term
from ..._geometry.storage import Form, Group
from ..._inputs.callables import Constant, Stack
from ..._inputs.functions import Powers
from ..._inputs.recorded import unguarded
from ..._linalg.arnoldi import ArnoldiBasis
from ..._linalg.recurrence import Recurrence
from ..._typing import Array, Function
from ..functions import FunctionArray


@dataclass(frozen=True)
class Constants:
    """The r functions with these `values` everywhere."""

    values: Array

    def __call__(self, x: Array) -> Array:
        return np.tile(self.values, (len(x), 1))


def formula(functions: Function) -> Any:
    """Return the object with a stored form that gives the same values, or None."""
    functions = unguarded(functions)
    if isinstance(owner := getattr(functions, "__self__", None), Recurrence):
        return owner if functions == owner.evaluate else None
    if isinstance(functions, Stack):
        members = [unguarded(member) for member in functions.functions]
        values = [member.value for member in members if isinstance(member, Constant)]
        return Constants(np.array(values) + 0.0) if len(values) == len(members) else None
    if isinstance(functions, FunctionArray):
        is_whole = all(formula(t.functions) is not None for t in functions._extension.terms)
        return functions if is_whole and len(functions.shape) == 1 else None
    return functions if isinstance(functions, Constants | Powers | ArnoldiBasis) else None


def read_term(group: Group, point_shape: tuple[int, ...], count: int) -> Term:
    """Return a term of the extension of `count` functions, whose points have this shape."""
    found = group.group("functions").read()
    if isinstance(found, Constants):
        functions: Any = found
        size, takes = len(found.values), point_shape
    elif isinstance(found, Recurrence):
        functions, size, takes = found.evaluate, found.degree + 1, ()
    elif isinstance(found, ArnoldiBasis):
        functions, size, takes = found, len(found.steps), found.whitening.mean.shape
    elif isinstance(found, Powers):
        functions, size, takes = found, len(found), ()
    else:
        is_family = isinstance(found, FunctionArray) and len(found.shape) == 1
        group.require(is_family, "functions", "be a list of functions")
        functions, size, takes = found, len(found), found._space.domain.point_shape
    group.require(takes == point_shape, "functions", "take the points of the domain")
    return Term(functions, group.array("mix", "fc", (size, count), finite=False))


FORMULAS = [
    Form(
        "constants",
        Constants,
        lambda constants: {"values": constants.values},
        lambda group: Constants(group.array("values", "fc", (None,))),
    ),
    Form(
        "powers",
        Powers,
        lambda powers: {"count": len(powers), "center": float(powers._center)},
        lambda group: Powers(group.count("count"), float(group.array("center", "f", ()))),
    ),
]
