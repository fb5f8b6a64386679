"""Checks of plain arguments, made once at the boundary."""

import math
import numbers
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array

# A dense complex matrix of this order, its factors and its check rows stay near 1 GB.
DEFAULT_MAX_SIZE = 4096


@dataclass(frozen=True)
class Goal:
    """The accuracy asked for, and the largest matrix allowed."""

    rtol: float
    atol: float = 0.0
    max_size: int = DEFAULT_MAX_SIZE

    def target(self, scale: Any) -> Any:
        """Return the largest acceptable error in a quantity of size `scale`."""
        return self.atol + self.rtol * scale


def as_goal(rtol: Any, atol: Any, max_size: Any, default_rtol: float) -> Goal:
    """Return the checked options that every task shares."""
    return Goal(
        default_rtol if rtol is None else as_tolerance(rtol, "rtol"),
        as_tolerance(atol, "atol"),
        DEFAULT_MAX_SIZE if max_size is None else as_count(max_size, "max_size"),
    )


def as_tolerance(value: Any, name: str) -> float:
    """Return `value` as a finite float that is not negative."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number such as 1e-8, not {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} is {value!r}; pass a finite number >= 0, such as 1e-8.")
    return float(value)


def as_count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_ | np.ndarray) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer >= {least}, not {value!r}.")
    count = operator.index(value)
    if count < least:
        raise ValueError(f"{name} is {count}; pass an integer >= {least}.")
    return count


def as_numbers(value: Any, name: str, *, real: bool = False, finite: bool = True) -> Array:
    """Return a float or complex copy of `value`."""
    kind = "real numbers" if real else "numbers"
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"{name} is ragged; give every row the same length.") from None
    if array.dtype.kind == "O":  # fractions, SymPy numbers
        try:
            array = np.array([complex(v) for v in array.flat]).reshape(array.shape)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold {kind} only, not {value!r:.80}.") from None
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise TypeError(f"{name} must hold {kind} only, not {value!r:.80}.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or inf; pass finite {kind}.")
    return array


def frozen(array: Any) -> Array:
    """Return `array` as a read-only array."""
    result: Array = np.asarray(array)
    result.flags.writeable = False
    return result
