"""The power series of a kernel, from its values on one torus |x - x0| = r, |y - y0| = s.

In the variables ξ = (x - x0) / r and η = (y - y0) / s, an analytic kernel is Σ t[i, j] ξ**i η**j,
and on the torus this is a Fourier series. The trapezoidal rule for Cauchy's integrals of the t is
therefore a two-dimensional FFT of the samples. Its error is aliasing: with n points on each circle,
the term of order i + n is added to that of order i. So n is doubled until the series has decayed.

The FFT gives numbers for any kernel, so they are tested twice:

- The last eighth of the terms, in each variable, must be negligible. A singularity inside the torus
  gives negative powers, which alias to the last terms, and one close outside gives slow decay.
- The series must reproduce the kernel at real points inside. This exposes a kernel whose complex
  values are not the continuation of its real ones, as happens with abs, real and where.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import ceil

import numpy as np

from .._inputs.detection import same_values
from .._inputs.validate import as_array
from .._typing import EPS, Array, Function

# A series is resolved when its last terms are this small beside the kernel's largest value, which
# allows the kernel a few hundred roundings.
_TAIL = 1e-13
# Its sum, which gathers the errors of all terms, may miss real values by this many times more.
_SUM_SLACK = 100.0
# Rounding of the points themselves, far from the origin, excuses a tail up to this size.
_MAX_TAIL = 1e-7
# Error estimates are this multiple of the error seen, so that true zeros fall below them.
_SAFETY = 4.0
# Changing a radius by the share _NUDGE changes rounding errors entirely, but the effect of a kink
# by much less than the share _REPEATS.
_NUDGE, _REPEATS = 1e-3, 0.2
# Points on each circle at the first try.
_FIRST_SIZE = 16
# Where each circle starts, in grid steps. Unequal, so that no point has x = y or x = -y.
_PHASES = np.array([0.118, 0.382])
# The real test points (ξ, η), of shape (2, 24): a spiral that closes in on the center. It turns by
# the golden angle, 2.4, so that the directions are spread evenly and never repeat.
_ANGLES = 2.4 * np.arange(1, 25)
_TEST_POINTS = np.geomspace(0.95, 0.05, len(_ANGLES)) * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])

CURE = (
    "Write it with analytic NumPy functions (no abs, min, max, where or real), or pass the "
    "kernel itself to the solver, which needs no Taylor series."
)


@dataclass(frozen=True)
class Torus:
    """The series from one set of samples.

    Attributes
    ----------
    radii : (2,) array
        r and s.
    terms : (m, m) array
        t[i, j], which is the Taylor coefficient times r**i s**j.
    error : float
        The estimated error of each term; inf if the kernel is not finite at some sample.
    residuals : 1-D array
        The series less the kernel, at the real test points.
    analytic : bool
        Whether the series passed both tests. If not, `terms` and `error` mean nothing.
    """

    radii: Array
    terms: Array
    error: float
    residuals: Array
    analytic: bool


class TorusSampler:
    """Samples one kernel on tori about one `center`, (2,).

    Attributes
    ----------
    max_size : int
        The most points on a circle, unless a call asks for more.
    real_valued : bool
        Whether the kernel has been real at the test points of every analytic torus so far.
    """

    def __init__(self, kernel: Function, center: Array, degree: int) -> None:
        self.kernel, self.center = kernel, center
        # Four points for each order, in a multiple of 16. Next to a pole, the terms then fall by
        # 16 digits over the whole series, so the last order that is wanted loses about four.
        self.max_size = max(64, 16 * ceil((degree + 1) / 4))
        self.real_valued = True
        self._at_center: complex = np.nan
        with suppress(ValueError):  # How math and cmath report a singularity, maybe removable.
            self._at_center = _value(kernel, center[0], center[1])

    def torus(self, radii: Array, max_size: int = 0) -> Torus:
        """Double the points on the circles until the series is resolved to rounding, or cannot be.

        The *discrepancy* is the worse result of the two tests, relative to the kernel's peak on
        the torus. The torus is analytic if discrepancy <= _TAIL + the rounding of the points.
        """
        at_test_points = _values(self.kernel, *self._points(radii, _TEST_POINTS))
        size, max_size = _FIRST_SIZE, max(max_size, self.max_size)
        while True:
            values = self._on_grid(radii, size)
            # The floor keeps EPS × peak a normal number, even for a kernel that is 0.
            peak = max(float(np.abs(values).max()), float(np.finfo(float).tiny / EPS))
            # The FFT adds size**2 values, and must not overflow.
            if not (np.isfinite(peak * size**2) and np.isfinite(at_test_points).all()):
                return Torus(radii, values, np.inf, at_test_points * np.nan, analytic=False)
            terms, tail = _series(values)
            residuals = self._residuals(terms, at_test_points)
            discrepancy = float(max(tail / peak, np.abs(residuals).max() / peak / _SUM_SLACK))
            point_rounding = self._point_rounding(radii, values, peak)
            analytic = discrepancy <= min(_TAIL + point_rounding, _MAX_TAIL)
            at_rounding = discrepancy <= _SAFETY * EPS + point_rounding
            if size == max_size or (analytic and at_rounding):
                break
            size = min(2 * size, max_size)
        if analytic and not _is_real(at_test_points):
            self.real_valued = False
        error = _SAFETY * peak * max(discrepancy, EPS, min(point_rounding, _MAX_TAIL))
        return Torus(radii, terms, error, residuals, analytic)

    def failed_by_rounding(self, failed: Torus) -> bool:
        """Tell whether a torus failed by rounding errors in the kernel, and not by a feature of it.

        The residuals that a feature causes repeat on a slightly larger torus.
        """
        again = self.torus(failed.radii * (1 + _NUDGE)).residuals
        if again.shape != failed.residuals.shape:
            return False
        return bool(np.abs(again - failed.residuals).max() > _REPEATS * np.abs(again).max())

    def has_long_series(self, torus: Torus) -> bool:
        """Tell whether terms above the error reach past a quarter of the most that are computed."""
        highest_order = np.argwhere(np.abs(torus.terms) > torus.error).max(initial=0)
        return bool(highest_order > self.max_size / 4)

    def _points(self, radii: Array, scaled: Array) -> Array:
        """Map points (ξ, η) to (x, y); both have the shape (2, m)."""
        return np.asarray(self.center[:, None] + radii[:, None] * scaled)

    def _on_grid(self, radii: Array, size: int) -> Array:
        """Return the kernel on the torus, (size, size), with x along the first axis."""
        circles = np.exp(2j * np.pi * (np.arange(size) + _PHASES[:, None]) / size)
        x, y = self._points(radii, circles)
        try:
            return _values(self.kernel, np.repeat(x, size), np.tile(y, size)).reshape(size, size)
        except (TypeError, np.exceptions.ComplexWarning) as error:
            raise ValueError(
                "kernel must accept complex x and y for its Taylor series to be found, but it "
                f"gave: {error}. Use NumPy or cmath in place of math, or a sympy.Lambda. {CURE}"
            ) from error

    def _residuals(self, terms: Array, at_test_points: Array) -> Array:
        """Return the series less the kernel at the test points, and at the center if finite."""
        x_powers, y_powers = _TEST_POINTS[:, :, None] ** np.arange(len(terms))
        residuals: Array = ((x_powers @ terms) * y_powers).sum(axis=1) - at_test_points
        if np.isfinite(self._at_center):
            residuals = np.append(residuals, terms[0, 0] - self._at_center)
        return residuals

    def _point_rounding(self, radii: Array, values: Array, peak: float) -> float:
        """Return how much the rounding of the points changes `values`, relative to `peak`.

        That is EPS (|x0| |∂K/∂x| + |y0| |∂K/∂y|). The slopes are differences between neighbouring
        points, which lie 2π r / size apart.
        """
        size = len(values)
        per_turn = [np.abs(np.diff(values, axis=axis)).max() * size / peak for axis in (0, 1)]
        return float(EPS * np.abs(self.center) / radii @ per_turn) / (2 * np.pi)


def _series(values: Array) -> tuple[Array, float]:
    """Return the terms from (n, n) samples, but for the last eighth; and the largest left out."""
    size = len(values)
    undo_phases = np.exp(-2j * np.pi * _PHASES[:, None] * np.arange(size) / size)
    terms = np.fft.fft2(values, norm="forward") * np.outer(*undo_phases)
    kept = size - size // 8
    tail = max(np.abs(terms[kept:]).max(), np.abs(terms[:, kept:]).max())
    return terms[:kept, :kept], float(tail)


def _is_real(values: Array) -> bool:
    """Tell whether the imaginary parts are only rounding."""
    return bool(np.abs(values.imag).max() <= _SAFETY * EPS * np.abs(values).max())


def _values(kernel: Function, x: Array, y: Array) -> Array:
    """Return K(x[i], y[i]), (m,): in one call, if that agrees with three calls at single points.

    `Vectorized` decides this once, at points of a domain. Here there is none, and the radii range
    over thirty orders of magnitude, so each call is checked for itself.
    """
    some = [0, len(x) // 3, -2]
    singly = np.array([_value(kernel, x[i], y[i]) for i in some])
    with suppress(Exception):  # A scalar-only kernel can fail on arrays in any way.
        values = as_array(kernel(x.copy(), y.copy())).astype(complex)
        if values.shape == x.shape and same_values(values[some], singly):
            return values
    return np.array([_value(kernel, *point) for point in zip(x, y, strict=True)], dtype=complex)


def _value(kernel: Function, x: np.generic, y: np.generic) -> complex:
    """Return the kernel at one point; NaN if it overflows or divides by zero."""
    try:
        result = kernel(x, y)
    except ArithmeticError:
        return np.nan
    if np.size(result) != 1 or np.asarray(result).dtype.kind in "SU" or result is None:
        raise ValueError(f"kernel must return one number for one point (x, y); got {result!r}.")
    return complex(as_array(result).item())
