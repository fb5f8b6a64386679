"""Whether an integral diverges at an end, at a break or at infinity.

At the distance d from such a place, the mass per unit of log d is d times the integrand. The
integral converges if that mass dies out on the way there, which a few samples show.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...._status import DivergentError
from ...._typing import Array, Function
from .frame import Frame


def require_convergence(
    frame: Frame,
    integrand: Function,
    name: str = "kernel",
    places: Iterable[tuple[float, float]] | None = None,
) -> None:
    """Raise unless `integrand`, the size of `name` times the weight, is integrable.

    It is tried at the ends of the domain, or else on the given sides of these `places`. At a
    distance d, the mass per unit of log d is d times the integrand, and it must fall on the way
    to the end. Over the 18 or so doublings between the two distances that are compared, it loses
    a tenth unless the integrand's exponent is within about 0.01 of -1, or on the wrong side of it.
    A mass that does not is followed further, since a thin layer may cut it off.
    """
    if places is None:
        places = (frame.domain.lower, 1.0), (frame.domain.upper, -1.0)
    for end, side in places:
        y, distances = _approach(frame, end, side)
        with np.errstate(all="ignore"):
            masses = integrand(y.ravel()).reshape(y.shape) * distances
        on_the_way, at_the_end = np.where(np.isfinite(masses), masses, 0).max(axis=1)
        if at_the_end > 0.9 * on_the_way > 0 and not is_cut_off(frame, integrand, end, side).all():
            is_inner = name == "kernel" and frame.domain.lower < end < frame.domain.upper
            advice = f" If it is a simple pole, declare it: PrincipalValue(kernel, at={end:.15g})."
            raise DivergentError(
                f"The integral of {name} times weight diverges at y = {end:g}. Make one of them "
                "vanish faster there, or cut the domain short of it." + is_inner * advice
            )


def is_cut_off(frame: Frame, integrand: Function, end: float, side: float) -> Array:
    """Return whether the mass of each function, per unit of log(distance), dies out at an `end`.

    `integrand` maps n points to sizes of shape (n,) or (n, m). It is followed from 2**-30 of the
    core to 2**-200, or as far out towards infinity. Its mass must fall for good, and by degrees: a
    formula that drops to 0 at once has only lost its digits.
    """
    steps = 2.0 ** np.arange(30, 200, 0.5)
    if math.isinf(end):
        distances = frame.length * steps
        y = frame.center - side * distances
    else:
        distances = frame.length / steps
        distances = distances[distances > 2**4 * math.ulp(end)]
        y = end + side * distances
    if len(y) < 8:
        return np.zeros(1, bool)
    with np.errstate(all="ignore"):
        masses = integrand(y).reshape(len(y), -1) * distances[:, None]
    masses = np.where(np.isnan(masses), 0, masses)
    peak, last = masses.max(axis=0), masses[-4:].max(axis=0)
    falling = (masses[1:] > 0) & (masses[1:] < 0.9 * masses[:-1])
    by_degrees = (falling[:-3] & falling[1:-2] & falling[2:-1] & falling[3:]).any(axis=0)
    return np.asarray(by_degrees & np.isfinite(peak) & (last < 1e-3 * peak))


def _approach(frame: Frame, end: float, side: float) -> tuple[Array, Array]:
    """Return two rows of points, on the way to `end` and nearly at it, and their distances.

    Distances are from a finite end, or else from the frame's center. Towards infinity a row has
    several points, since the integrand may oscillate.
    """
    if math.isinf(end):
        distances = frame.length * np.outer([2.0**18, 2.0**36], np.linspace(1, 2, 9))
        return frame.center - side * distances, distances
    # Far enough from the end that rounding the point changes its distance by under 0.1%.
    scale = min(frame.length, abs(end)) or frame.length  # beside 0, features may be as small
    closest = max(2.0**-44 * scale, 2**10 * math.ulp(end))
    distances = np.array([[math.sqrt(closest * scale)], [closest]])
    return end + side * distances, distances
