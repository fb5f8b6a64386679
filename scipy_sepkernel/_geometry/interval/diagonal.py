"""How a kernel behaves as y approaches x."""

import math
from dataclasses import dataclass

import numpy as np

from ..._status import DivergentError
from ..._typing import EPS, Array, Function
from .frame import Frame
from .power_laws import REGULAR, PowerLaw, find_power_law, ladder

# Where the diagonal is approached, as shares of the core.
_PLACES = np.array([0.1319, 0.3727, 0.6143, 0.8531])
_SEVENTH = np.array([1, -7, 21, -35, 35, -21, 7, -1])
# A peak with most of the mass within this share of the core falls between a panel's nodes.
_NARROW = 1 / 200


@dataclass(frozen=True)
class Diagonal:
    """The kernel near x = y."""

    power_laws: tuple[PowerLaw, PowerLaw]
    """For y < x and for y > x."""
    corners: tuple[PowerLaw, PowerLaw]
    """The same as |x - y| nears the domain's length: a periodic kernel's other diagonal."""
    width: float
    """The shortest scale on which the kernel bends there."""
    mass: float
    """The integral of |K| near the diagonal."""
    smooth: bool
    """Whether the two sides join smoothly."""
    continuous: bool
    peaked: bool
    """Whether a bounded peak of about that width holds much of the mass."""
    narrow: bool
    """Whether most of the mass lies so close that it falls between a panel's nodes."""

    @property
    def beta(self) -> float:
        """The stronger of the two sides' exponents."""
        return min(law.beta for law in self.power_laws)


def study_diagonal(kernel: Function, frame: Frame, suspect: bool) -> Diagonal:
    """Approach the diagonal from both sides; `suspect` says that it looked rough from afar."""
    size = max(abs(frame.low), abs(frame.high))
    # On the grid of the coarsest floats in the core, x ± d is exact.
    x = ((frame.at(_PLACES) / math.ulp(size)).round() * math.ulp(size))[:, None]
    d = ladder(frame.length / 8, size)
    both = kernel(x, x + np.concatenate([-d, d]))
    sides = both[:, : len(d)], both[:, len(d) :]
    below, above = (
        find_power_law(lambda e, side=side: kernel(x, x + side * e), d, values)  # type: ignore[misc]
        for side, values in zip((-1, 1), sides, strict=True)
    )
    if min(below.beta, above.beta) < -0.999:
        raise DivergentError(
            f"kernel grows like |x - y|**{min(below.beta, above.beta):.3g} at the diagonal, so its "
            "integral diverges. Principal values are not supported; subtract that part by hand."
        )
    trusted = d >= max(below.floor, above.floor)
    trusted[:4] = True
    d, values = d[trusted], np.concatenate(sides)[:, trusted]
    values = np.where(np.isfinite(values), values, 0)
    sizes = abs(values).max(axis=0)
    bends = abs(values[:, :-2] - 3 * values[:, 1:-1] + 2 * values[:, 2:]).max(axis=0)
    noise = 2**10 * EPS * sizes.max() + 64 * (below.noise + above.noise) * d[-1] / d[2:] ** 2
    curvature = np.where(bends > noise, bends * (d[0] / d[2:]) ** 2, 0)
    width = float(d[np.argmax(curvature >= curvature.max() / 4)])
    masses = sizes * d
    bounded = min(below.beta, above.beta) > 0.05
    gap = abs(values[: len(x), -1] - values[len(x) :, -1]).max()
    drift = abs(values[:, -1] - values[:, -2]).max()
    continuous = bounded and gap <= 64 * drift + 2**10 * EPS * sizes.max() + noise[-1]
    smooth = continuous and not ((suspect or width < d[0]) and _is_kinked(kernel, x, width))
    narrow = masses[d < _NARROW * frame.length].sum() > masses.sum() / 2
    peaked = bounded and width < d[0] and masses[d <= 4 * width].sum() > masses.sum() / 2
    corners = (REGULAR, REGULAR)
    if frame.domain.finite and not (below is above is REGULAR):
        corners = (_corner(kernel, frame, -1), _corner(kernel, frame, 1))
    return Diagonal(
        (below, above),
        corners,
        width,
        float(masses.sum()),
        bool(smooth),
        bool(continuous),
        bool(peaked),
        bool(narrow),
    )


def _is_kinked(kernel: Function, x: Array, width: float) -> bool:
    """Return whether a seventh difference across the diagonal dwarfs those beside it."""
    step = max(width / 32, 64 * math.ulp(abs(x).max()))
    values = kernel(x, x + 2.0 ** math.floor(math.log2(step)) * (np.arange(24) - 11.125))
    with np.errstate(all="ignore"):
        left, across, right = abs(values.reshape(-1, 3, 8) @ _SEVENTH).max(axis=0)
    return not across <= 30 * max(left, right) + 2**10 * EPS * abs(values).max()


def _corner(kernel: Function, frame: Frame, side: int) -> PowerLaw:
    x, y = (frame.low, frame.high)[::side]
    d = ladder(frame.length / 16, max(abs(x), abs(y)))

    def sample(e: Array) -> Array:
        values: Array = kernel(np.full(len(e), x), y - side * e)[None]
        return values

    # Only noise needs a law here: bisection copes with one singular corner.
    law = find_power_law(sample, d, sample(d))
    return law if law.floor else REGULAR
