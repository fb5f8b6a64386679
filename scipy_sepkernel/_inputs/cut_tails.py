"""Whether a box that encloses the mass of a distribution also encloses an integral against it.

A function that grows, such as exp(6 x) under a normal law, moves the integrand out to the faces at
which the tails are cut. So the integrand is followed along each axis, on the lines through its
largest values inside the box and on such a face. What lies beyond the face is estimated by
continuing its decay there as an exponential. Nothing is evaluated outside the box.
"""

import numpy as np

from .._typing import Array, Function
from .domains import Box

# The points among which the largest values are sought, and the cells along a line.
_SAMPLES, _CELLS = 1024, 512
# The share of the integral that may be left out: the default tolerance on a box.
_NEGLIGIBLE = 1e-6


def require_thin_tails(integrand: Function, name: str, box: Box, is_cut: Array) -> None:
    """Raise if `integrand`, which is `name` times the weight, has mass beyond a cut face.

    `is_cut`, of shape (2, d), says which of the lower and the upper faces are cuts.
    """

    def sizes(x: Array) -> Array:
        values = abs(integrand(x))
        return np.where(np.isfinite(values), values, 0.0)

    shares = np.random.default_rng(0).random((_SAMPLES, len(box.lower)))
    inside = box.lower + shares * (box.upper - box.lower)
    peak = inside[sizes(inside).argmax()]
    for side, axis in np.argwhere(is_cut):
        ends = box.lower[axis], box.upper[axis]
        inward = np.linspace(ends[side], ends[1 - side], _CELLS + 1)[:-1]
        face = inside.copy()
        face[:, axis] = inward[0]
        lines = np.repeat([[peak], [face[sizes(face).argmax()]]], _CELLS, axis=1)
        lines[..., axis] = inward
        profile = sizes(lines).max(axis=0)
        # In units of a cell. A slower decay than over the whole box is taken for that.
        with np.errstate(all="ignore"):
            beyond = profile[0] / max(1 / _CELLS, np.log(profile[1] / profile[0]))
        if beyond > _NEGLIGIBLE * profile.sum():
            raise ValueError(
                f"{name} times weight is not negligible at x[{axis}] = {inward[0]:.3g}, where the "
                "tail of the distribution is cut off; leave weight out, and pass its Gauss rule "
                "as the domain: Nodes(x, weights)."
            )
