"""Recognise, from the attempts, a solution that would have to hold a delta function.

That is so if g is rougher than any T f, or breaks a condition that every T f meets at an end. The
attempts then pile up at one point. For an integrable f, however singular, the mass of the error
falls as the grid is refined there. For a delta function the error grows taller, and its mass stays.
"""

from collections.abc import Sequence

import numpy as np

from .attempt import Fit

# The error must have grown this many times taller, and kept this share of its mass.
_TALLER, _MASS_KEPT = 100.0, 0.7
# It must also stand this far above what rounding and quadrature could cause.
_ABOVE_NOISE = 10.0


def delta_place(history: Sequence[Fit], i: int) -> str | None:
    """Return words for where the solution of equation `i` would hold a delta function, if so."""
    last = history[-1]
    if not last.truncation[i] > _ABOVE_NOISE * last.noise[i]:
        return None
    height, mass = _spike(last, i)
    lower = [m for h, m in (_spike(fit, i) for fit in history[:-1]) if _TALLER * h < height]
    if not lower or mass < _MASS_KEPT * lower[-1]:
        return None
    grid = last.trial.fine
    return grid.place(int(abs(grid.interpolate(last.difference[:, [i]])).argmax()))


def _spike(fit: Fit, i: int) -> tuple[float, float]:
    """Return the height of an attempt's error, above which half its mass lies, and that mass."""
    sizes = abs(fit.difference[:, i])
    masses = sizes * abs(fit.trial.fine.space.weights)
    order = np.argsort(sizes)
    below = masses[order].cumsum()
    return float(sizes[order][below.searchsorted(below[-1] / 2)]), float(below[-1])
