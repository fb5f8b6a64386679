"""Extensions that are the library's own formulas, and so can be stored.

A constant mean, the powers of a polynomial kernel and the polynomials of a recurrence are given by
a few numbers, and so are their sums and products. Each form here stands for the r functions of a
term, which map N points to (N, r) values.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._geometry.extension import Extension, Pointwise, Term, one
from ..._geometry.storage import Entries, Form, Group, geometry_form
from ..._inputs.callables import Constant, Stack
from ..._inputs.functions import Powers
from ..._inputs.recorded import unguarded
from ..._linalg.arnoldi import ArnoldiBasis
from ..._linalg.recurrence import Recurrence
from ..._typing import Array, Function
from ..functions import FunctionArray

_OPERATIONS: dict[str, Function] = {
    "product": np.multiply,
    "conjugate": np.conjugate,
    "real part": np.real,
    "imaginary part": np.imag,
}
# Each operation nests the file five levels deeper, and a reader limits that depth.
_MOST_OPERATIONS = 24
# A sparse matrix is stored in full, if it has at most this many entries.
_MOST_FILLED = 2**22


@dataclass(frozen=True)
class Constants:
    """The r functions with these `values` everywhere."""

    values: Array

    def __call__(self, x: Array) -> Array:
        return np.tile(self.values, (len(x), 1))


def is_formula(extension: Extension) -> bool:
    """Return whether the whole `extension` can be stored."""
    steps = extension._steps()
    parts = [extension, *(operand for step in steps for operand in step.operands)]
    return len(steps) <= _MOST_OPERATIONS and all(
        _formula(term.functions) is not None
        and (isinstance(term.mix, np.ndarray) or math.prod(term.mix.shape) <= _MOST_FILLED)
        for part in parts
        for term in part.terms
    )


def _formula(functions: Function) -> Any:
    """Return the object with a stored form that gives the same values, or None."""
    functions = unguarded(functions)
    if functions is one:
        return Constants(np.ones(1))
    if isinstance(owner := getattr(functions, "__self__", None), Recurrence):
        return owner if functions == owner.evaluate else None
    if isinstance(functions, Stack):
        members = [unguarded(member) for member in functions.functions]
        values = [member.value for member in members if isinstance(member, Constant)]
        return Constants(np.array(values) + 0.0) if len(values) == len(members) else None
    if isinstance(functions, FunctionArray):
        is_stored = _is_family(functions) and is_formula(functions._extension)
    elif isinstance(functions, Pointwise):
        is_stored = functions.operation in _OPERATIONS.values()
    else:
        is_stored = isinstance(functions, Constants | Powers | ArnoldiBasis)
    return functions if is_stored or geometry_form(type(functions)) else None


def _is_family(functions: Any) -> bool:
    """Return whether `functions` are a flat array in one space."""
    return type(functions) is FunctionArray and len(functions.shape) == 1


def write_extension(extension: Extension) -> list[Entries]:
    """Return the terms of a formula."""
    mixes = (t.mix if isinstance(t.mix, np.ndarray) else t.mix.toarray() for t in extension.terms)
    return [
        {"functions": _formula(term.functions), "mix": mix}
        for term, mix in zip(extension.terms, mixes, strict=True)
    ]


def read_extension(group: Group, name: str, count: int, point_shape: Any = None) -> Extension:
    """Return the formula for `count` functions, whose points have the `point_shape` if given."""
    terms = []
    for item in group.groups(name):
        found = item.group("functions").read()
        functions = found.evaluate if isinstance(found, Recurrence) else found
        size, _ = _signature(functions)
        item.require(size is not None, "functions", "be a list of functions")
        terms.append(Term(functions, item.array("mix", "fc", (size, count), finite=False)))
    extension = Extension(tuple(terms))
    if point_shape is not None:
        fits = all(_signature(source)[1] in (None, point_shape) for source in extension.sources)
        group.require(fits, name, "take the points of the domain")
    return extension


def _signature(functions: Any) -> tuple[int | None, tuple[int, ...] | None]:
    """Return r, or None for what is no list of functions; and the shape of a point, if fixed."""
    if isinstance(functions, Constants):
        return len(functions.values), None
    if isinstance(functions, Pointwise):
        return functions.operands[0]._count, None
    if isinstance(functions, Powers):
        return len(functions), ()
    if isinstance(owner := getattr(functions, "__self__", None), Recurrence):
        return owner.degree + 1, ()
    if isinstance(functions, ArnoldiBasis):
        return len(functions.steps), functions.whitening.mean.shape
    if _is_family(functions):
        return len(functions), functions._space.domain.point_shape
    if geometry_form(type(functions)):  # It holds its functions as values in a space.
        return functions.values.shape[1], functions.space.domain.point_shape
    return None, None


def _write_pointwise(step: Pointwise) -> Entries:
    return {
        "operation": next(name for name, f in _OPERATIONS.items() if f is step.operation),
        "size": step.operands[0]._count,
        "operands": [{"terms": write_extension(operand)} for operand in step.operands],
    }


def _read_pointwise(group: Group) -> Pointwise:
    name, size = group.text("operation"), group.count("size")
    group.require(name in _OPERATIONS, "operation", "be a known one")
    operands = tuple(read_extension(item, "terms", size) for item in group.groups("operands"))
    fits = len(operands) == 1 + (name == "product") and all(operands)
    group.require(fits, "operands", "suit the operation")
    return Pointwise(_OPERATIONS[name], operands)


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
    Form("pointwise", Pointwise, _write_pointwise, _read_pointwise),
]
