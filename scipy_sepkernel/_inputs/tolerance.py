"""The accuracy that a call asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import EPS, Array
from .validate import as_nonnegative

# With `atol` alone, a plan starts here: full precision would chase the noise of the callables.
_USUAL_RTOL = 1e-10


@dataclass(frozen=True)
class Tolerance:
    """An answer of size `scale` has converged when ``error <= atol + rtol * scale``.

    Tasks judge their answers through `target`. A geometry may read `first_rtol` to plan a first
    grid or a quadrature rule, since refinement makes up for a wrong plan.
    """

    rtol: float
    atol: float = 0.0

    @property
    def first_rtol(self) -> float:
        """The relative accuracy to plan for, before any answer has shown what `atol` amounts to."""
        return _USUAL_RTOL if self.atol and not self.rtol else self.rtol

    def target(self, scale: Any) -> Any:
        """Return the largest acceptable error in a quantity of size `scale`, or in each."""
        return self.atol + self.rtol * scale

    def accepts_relative(self, relative_error: Array, log_scale: Array) -> Array:
        """Return where a quantity of size ``exp(log_scale)``, which may overflow, is accurate.

        `log_scale` must bound the true size. A computed size will not do where the relative error
        is large, since one that is far too small would make any error look small.
        """
        with np.errstate(all="ignore"):
            error = np.exp(log_scale + np.log(relative_error))
        return np.asarray((relative_error <= self.rtol) | (error < self.atol * (1 + EPS)))


def as_tolerance(rtol: Any, atol: Any, default_rtol: float) -> Tolerance:
    """Check the user's `rtol` and `atol`."""
    relative = default_rtol if rtol is None else as_nonnegative(rtol, "rtol")
    return Tolerance(relative, as_nonnegative(atol, "atol"))
