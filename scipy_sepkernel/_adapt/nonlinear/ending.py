"""Why the solution of a Volterra problem ends, from how it behaves just before.

If u goes like a power of the distance from the end, its changes over two successive spans of three
decades are in the ratio 1000 to that power. The power is 1 if u is smooth, 1/2 at a fold, and at
most 0 if u blows up.
"""

import numpy as np

from ..._typing import Array

# The distances from the end at which u is compared, in widths of the step that has failed.
_DISTANCES = np.array([1e1, 1e4, 1e7])
# u blows up below the first power, and is smooth above the second.
_UNBOUNDED, _SMOOTH = 0.1, 0.8


def ending(x: Array, u: Array, width: float) -> str:
    """Return a sentence, given the (N, m) values `u` at the ends `x` of the N steps so far."""
    depths = np.log(abs(x - x[-1]) + width)[::-1]
    wanted = np.log(width * _DISTANCES)
    changes = abs(np.diff([np.interp(wanted, depths, values[::-1]) for values in u.T]))
    near, far = changes[changes[:, 0].argmax()]
    power, place = np.log(far / near) / np.log(1e3), f"near x = {x[-1]:.6g}"
    if power < _UNBOUNDED:
        return f"The solution blows up {place}, where |u| has reached {abs(u[-1]).max():.1e}."
    if power < _SMOOTH:
        return (
            f"The solution ends {place}, where its slope becomes infinite, as at a fold of fun or "
            "at the edge of a callable's domain."
        )
    return (
        f"The solution ends {place}: beyond, a callable is not finite, or u has no nearby root. "
        "A jump in u can cause that, as sign(u) does where it holds u at 0; smooth such a jump, as "
        "in tanh(1000 * u)."
    )
