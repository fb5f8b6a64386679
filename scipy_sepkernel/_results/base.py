"""What all results share."""

import textwrap
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._inputs.validate import frozen
from .._typing import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The fields of every result.

    Attributes
    ----------
    success : bool or ndarray
        Whether the answer is right to the tolerance: ``status >= 0``.
    status : int or ndarray
        0 converged; 1 resonant but solvable; -1 no answer exists; -2 a limit was reached;
        -3 rounding or conditioning prevents the tolerance.
    message : str
        What happened, and what to try if it failed.
    error : float or ndarray
        An estimate of the absolute error.
    nfev : int
        The number of kernel values used.
    size : int
        The order of the last matrix problem.
    """

    status: Any
    message: str
    error: Any
    nfev: int
    size: int

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                frozen(value)

    @property
    def success(self) -> Any:
        """Whether the answer is right to the tolerance."""
        return self.status >= 0

    def _describe(self, title: str, **shown: Any) -> str:
        """Return the `title`, the `shown` fields and the outcome, a line or two each."""
        if np.ndim(self.status):
            outcome = f"{np.sum(self.success)} of {self.status.size}"
        else:
            outcome = f"{self.success} (status {self.status})"
        rows = {
            **shown,
            "success": outcome,
            "error": f"{np.max(self.error, initial=0):.1e}"
            + " at most" * bool(np.ndim(self.error)),
            "message": self.message,
            "work": f"size {self.size}, nfev {self.nfev}",
        }
        width = max(map(len, rows)) + 2
        lines = [
            textwrap.fill(
                _brief(value),
                88,
                initial_indent=f"{name:>{width}}: ",
                subsequent_indent=" " * (width + 2),
            )
            for name, value in rows.items()
        ]
        return "\n".join([f"{type(self).__name__}: {title}", *lines])


def _brief(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return str(value)
    entries = [f"{v:.8g}" for v in value.flat[:6]]
    return "[" + ", ".join(entries + [f"... {value.size} in all"] * (value.size > 6)) + "]"


def shaped(values: Array, shape: tuple[int, ...]) -> Any:
    """Return flat `values` in this shape, or as a Python number if the shape is ()."""
    return values.reshape(shape) if shape else values.item()
