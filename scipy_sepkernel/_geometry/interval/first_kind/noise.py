"""Whether a right-hand side is noisy.

Over a very short stretch of the core, a sixth difference of a function holds nothing but
its noise. A staircase, as from single precision, is constant there, so longer steps are tried too.
"""

import numpy as np

from ...._inputs.tolerance import Tolerance
from ...._typing import Function
from ..panels.frame import SAMPLE_FRACTIONS, Frame
from ..panels.power_laws import CLUSTER, cluster_noise

# The lengths of the clusters of samples, as shares of the core.
_LENGTHS = np.array([2.0**-26, 2.0**-19])[:, None, None]
# Inverting T magnifies noise by the first factor at the least. Noise under the second is rounding.
_MAGNIFIED, _ROUNDING = 10.0, 1e-10


def noisiness(g: Function, frame: Frame, tolerance: Tolerance, anywhere: bool) -> str | None:
    """Return a clause that gives the noise in g, if that rules out the `tolerance`.

    It is the median over the core, unless noise `anywhere` counts.
    """
    x = frame.at(SAMPLE_FRACTIONS[20::40, None] + _LENGTHS * CLUSTER / CLUSTER[-1])
    values = np.nan_to_num(g(x.ravel()).reshape(x.shape), posinf=0, neginf=0)
    # Rounding the points is no fault of g's, and changes it by up to its slope times a float.
    slopes = abs(values[1, :, -1] - values[1, :, 0]) / (x[1, :, -1] - x[1, :, 0])
    noise = cluster_noise(values) - 4 * slopes * np.spacing(abs(x[1, :, 0]))
    level, size = (noise if anywhere else np.median(noise, axis=1)).max(), abs(values).max()
    if not level > max(tolerance.target(size) / _MAGNIFIED, _ROUNDING * size):
        return None
    return f"g has noise of {level / size:.0e} of its size"
