"""Rewrite a polynomial kernel in powers of the distance from the middle of its domain.

Far from their centre, powers are huge and nearly dependent: on (1e8, 1e8 + 1) the terms of
x² - 2 x y + y² cancel to the last digit. The coefficients are exact data, though, so the binomial
theorem is applied to them in rational arithmetic, and only the result is rounded.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...._inputs.functions import Powers
from ...._kernels.kernel import FactoredKernel
from ...._typing import Array
from ..panels.frame import Frame

# Powers whose centre is within this many lengths of the core's middle lose few digits.
_NEAR = 2.0


def recentred(kernel: FactoredKernel, frame: Frame) -> FactoredKernel:
    """Return the same kernel, whose factors are `Powers`, about the middle of the core."""
    middle = frame.low + frame.length / 2
    # The first power is x less the centre.
    centres = [
        -f(np.zeros(1))[0, 1] if n > 1 else middle
        for f, n in zip((kernel.p, kernel.q), kernel.A.shape, strict=True)
    ]
    if all(abs(middle - centre) <= _NEAR * frame.length for centre in centres):
        return kernel
    rows, columns = kernel.A.shape
    left = _binomials(rows, Fraction(middle) - Fraction(centres[0]))
    right = _binomials(columns, Fraction(middle) - Fraction(centres[1]))

    def shifted(part: Array) -> Array:
        exact = np.array([[Fraction(float(a)) for a in row] for row in part])
        return np.asarray(left.T @ exact @ right, float)

    try:
        A = shifted(kernel.A.real)
        if np.iscomplexobj(kernel.A):
            A = A + 1j * shifted(kernel.A.imag)
    except OverflowError:  # so do the kernel's values, which are refused when they are sampled
        return kernel
    return replace(kernel, p=Powers(rows, middle), q=Powers(columns, middle), A=A)


def _binomials(count: int, shift: Fraction) -> Array:
    """Return the exact S, (count, count), with (t + shift)**i = Σ_j S[i, j] t**j."""
    return np.array(
        [[math.comb(i, j) * shift ** max(i - j, 0) for j in range(count)] for i in range(count)]
    )
