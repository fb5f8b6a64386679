"""A kernel as a set of functions of one variable, and the extensions that are made of those.

In the tails of an infinite range a mesh holds only constants. A function of the form T f is known
there all the same, by Nyström's formula

    (T f)(x) = Σ_j K(x, y_j) w_j f(y_j).

A plain rule is enough, since such an x lies far from the mass of the weight, and so K(x, ·) is
smooth where it counts.
"""

import numpy as np

from ..._inputs.recorded import guarded
from ..._typing import Array, Function
from ..extension import Extension
from .frame import Frame
from .space import PanelSpace

# Where an extension tests that the kernel has not changed, as shares of the core.
_PROBE_FRACTIONS = np.array([0.1273, 0.4513, 0.8191])


class KernelColumns:
    """The m functions x -> K(x, y[j]), or x -> K(y[j], x) if `transposed`."""

    def __init__(self, kernel: Function, y: Array, transposed: bool = False) -> None:
        self._kernel, self._y, self._transposed = kernel, y, transposed

    def __call__(self, x: Array) -> Array:
        """Return the values at N floats: shape (N, m)."""
        x, y = x[:, None], self._y[None]
        values: Array = self._kernel(y, x) if self._transposed else self._kernel(x, y)
        return values

    def extension(self, mix: Array, frame: Frame) -> Extension:
        """Return the extension ``self(x) @ mix``, which raises if the kernel has changed."""
        return Extension.of(guarded(self, frame.at(_PROBE_FRACTIONS), "kernel"), mix)


def nystrom(kernel: Function, space: PanelSpace, values: Array) -> Extension:
    """Return Nyström's formula for T f, where f has these (n, m) `values` in `space`."""
    fine, weights = space.quadrature(values)
    used = abs(weights) > 0
    columns = KernelColumns(kernel, space.mesh.fine.points.floats()[used])
    return columns.extension((weights[:, None] * fine)[used], space.mesh.frame)
