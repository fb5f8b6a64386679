"""The interpolants of scipy.interpolate: how each is called, and where its knots are.

An interpolant of several variables takes them in one of two ways, side by side on a last axis or
as the sides of a grid. Neither is that of a kernel K(x, y), so `as_pointwise` rearranges them.
scipy.interpolate is never imported here: if the user has not loaded it, there is no interpolant.
"""

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from .._typing import Array, Function

# The usual callables and constants, which are told from interpolants at once.
_PLAIN = (FunctionType, np.ufunc, int, float)
# These take their variables side by side, as an array of shape (..., variables).
_STACKED = ("RegularGridInterpolator", "NdBSpline", "NdPPoly", "RBFInterpolator")
# The attribute that holds the knots of each class: an array, or one array for each variable.
_KNOTS = {
    "BSpline": "t",
    "PPoly": "x",
    "BPoly": "x",
    "interp1d": "x",
    "RegularGridInterpolator": "grid",
    "NdBSpline": "t",
    "NdPPoly": "x",
}


def _is(function: Any, *names: str) -> bool:
    """Return whether `function` is of one of these classes of scipy.interpolate."""
    module = sys.modules.get("scipy.interpolate")
    if module is None or isinstance(function, _PLAIN):
        return False
    return any(isinstance(function, getattr(module, name, ())) for name in names)


def knots(function: Any) -> list[Array]:
    """Return the distinct knots of an interpolant, ascending, for each variable; or no list."""
    if isinstance(function, partial) and function.func is np.interp and not function.args:
        return [np.unique(np.asarray(function.keywords.get("xp", ()), dtype=float))]
    if "scipy.interpolate" not in sys.modules or isinstance(function, _PLAIN):
        return []
    if getattr(function, "__name__", None) in ("ev", "__call__"):
        function = getattr(function, "__self__", None)
    if _is(function, "UnivariateSpline", "BivariateSpline"):
        found = function.get_knots()
    else:
        found = next((getattr(function, a) for n, a in _KNOTS.items() if _is(function, n)), ())
    sides = found if isinstance(found, tuple | list) else [found]
    return [np.unique(np.asarray(side, dtype=float)) for side in sides]


def interpolants_in(function: Any, args: tuple[Any, ...]) -> list[Any]:
    """Return the interpolants that a function names, as ``lambda x, y: spline(x) * y`` does.

    They may be globals, variables of a closure, defaults or `args`.
    """
    if "scipy.interpolate" not in sys.modules or not isinstance(function, FunctionType):
        return []
    named = [*args, *(function.__defaults__ or ())]
    named += map(function.__globals__.get, function.__code__.co_names)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable may not have been assigned yet.
            named.append(cell.cell_contents)
    return [value for value in named if callable(value) and knots(value)]


def as_pointwise(function: Function, name: str, probes: tuple[Array, ...]) -> Function:
    """Return an interpolant as a function of points like the `probes`; others as they are."""
    if not _is(function, "BivariateSpline", *_STACKED):
        return function
    given = sum(p[0].size for p in probes)
    takes = len(knots(function)) or given
    if takes != given:
        raise ValueError(
            f"{name} is a {type(function).__name__} of {takes} variables, but on this domain it "
            f"must take {given}; wrap it in a lambda that says which it is to be given."
        )
    return _Pointwise(function, len(probes), probes[0].ndim > 1)


@dataclass(frozen=True)
class _Pointwise:
    """An interpolant whose variables are the coordinates of `arity` points, in their order."""

    interpolant: Any
    arity: int
    are_vectors: bool

    def __call__(self, *arguments: Any) -> Any:
        points, args = np.broadcast_arrays(*arguments[: self.arity]), arguments[self.arity :]
        table = np.concatenate(points, axis=-1) if self.are_vectors else np.stack(points, axis=-1)
        rows = table.reshape(-1, table.shape[-1])
        if _is(self.interpolant, "BivariateSpline"):
            values = self.interpolant.ev(*rows.T, *args)
        else:
            values = self.interpolant(rows, *args)
        return values.reshape(table.shape[:-1] + values.shape[1:])
