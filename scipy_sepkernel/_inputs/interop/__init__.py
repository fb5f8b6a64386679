"""Objects of scipy.stats, chaospy and SymPy, turned into plain functions and distributions.

Each library has one adapter, and this module finds the adapter for an object. No library is
imported for that: if the user has not loaded it, the object is none of its own. Another library
needs an adapter, and a branch in `as_distribution` or `as_plain`.
"""

import sys
from typing import Any

from . import chaospy_adapter, stats_adapter, sympy_adapter
from .distribution import Distribution

__all__ = ["Distribution", "as_distribution", "as_plain"]


def as_distribution(weight: Any) -> Distribution | None:
    """Return `weight` as a `Distribution`, or None if it is not one."""
    if isinstance(weight, type) and hasattr(weight, "pdf"):
        raise TypeError(
            f"weight is a class; call it to make one distribution: {weight.__name__}(...)."
        )
    if _is_instance(weight, "chaospy", "Distribution"):
        return chaospy_adapter.as_distribution(weight)
    # The distributions of scipy.stats have no public base class in common.
    if any(kind.__module__.startswith("scipy.stats") for kind in type(weight).__mro__):
        return stats_adapter.as_distribution(weight)
    return None


def as_plain(function: Any, name: str, arity: int) -> Any:
    """Return a SymPy lambda or chaospy polynomial as a NumPy function; others as they are.

    `arity` is the number of points that the function takes: 2 for a kernel, and otherwise 1.
    """
    variables = "(x, y)" if arity > 1 else "x"
    if _is_instance(function, "numpoly", "ndpoly"):
        return chaospy_adapter.as_function(function, name, arity, variables)
    if _is_instance(function, "sympy", "Basic"):
        return sympy_adapter.as_function(function, name, arity, variables)
    return function


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Return whether `value` is of the class ``module.name``, without importing the module."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)
