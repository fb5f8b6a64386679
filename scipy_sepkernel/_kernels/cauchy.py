"""Taylor coefficients of a function of two variables, by Cauchy integrals on tori."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._typing import EPS, Array, Function

# A series is resolved when its last terms are this small beside the kernel's largest value.
TAIL = 1e-13
# Its sum, which gathers the noise of all terms, may miss real values by this many times more.
SUM_SLACK = 100.0
# Rounding of the points themselves, far from the origin, excuses a tail up to this size.
MAX_TAIL = 1e-7
# Calls on arrays and on single points agree to this, or the kernel is not vectorised.
SAME_VALUE = 1e-6
# Changing a radius by this share changes rounding noise entirely, and a kink's effect by less
# than REPEATS.
NUDGE, REPEATS = 1e-3, 0.2
# Where noise limits the radius, the last order may lose this factor, measured at radius 1.
NOISY_LOSS = 1e3
# Error estimates are this multiple of the noise seen, so that true zeros fall below them.
SAFETY = 4.0
# Points on a circle: the first try, and the most for a radius that the user chose.
FIRST_SIZE, GIVEN_RADIUS_SIZE = 16, 512
# Radii go by this factor, from STEP**-REACH to STEP**REACH: length scales of 1e-15 to 1e15.
STEP, REACH = 4.0, 25
# The smaller tori that give the low orders, and expose a pole that larger values drown.
INNER_TORI = 6
# Two radii agree on a coefficient if they differ by at most this many error estimates.
AGREEMENT = 100.0
# Where each circle starts, in grid steps. Unequal, so that no point has x = y or x = -y.
PHASES = np.array([0.118, 0.382])
# Real test points, in radii: an irregular spiral that closes in on the center.
_TURNS = np.arange(1, 25)
FRESH = np.geomspace(0.95, 0.05, 24) * np.array([np.cos(2.4 * _TURNS), np.sin(2.4 * _TURNS)])

CURE = (
    "Write it with analytic NumPy functions (no abs, min, max, where or real), or pass the "
    "kernel itself to the solver, which needs no Taylor series."
)


def _call(kernel: Function, x: np.generic, y: np.generic) -> complex:
    try:
        result = kernel(x, y)
    except ArithmeticError:
        return np.nan
    if np.size(result) != 1 or np.asarray(result).dtype.kind in "SU" or result is None:
        raise ValueError(f"kernel must return one number for one point (x, y); got {result!r}.")
    return complex(np.asarray(result).item())


def _sample(kernel: Function, x: Array, y: Array) -> Array:
    """Evaluate at pairs of points, in one call if that agrees with calls for single points."""
    some = [0, len(x) // 3, -2]
    single = np.array([_call(kernel, x[i], y[i]) for i in some])
    with suppress(Exception):  # A scalar-only kernel can fail on arrays in any way.
        values = np.asarray(kernel(x.copy(), y.copy()), dtype=complex)
        if values.shape == x.shape and np.allclose(values[some], single, SAME_VALUE, 0, True):
            return values
    return np.array([_call(kernel, *point) for point in zip(x, y, strict=True)], dtype=complex)


@dataclass(frozen=True)
class _Torus:
    """The series in (x - x0) / radii[0] and (y - y0) / radii[1], from one set of samples."""

    radii: Array
    terms: Array
    noise: float
    miss: Array  # The series less the kernel, at the real test points.
    analytic: bool


class _Expansion:
    """The best estimate so far of each coefficient, with its error."""

    def __init__(self, kernel: Function, degree: int, center: Array) -> None:
        self.kernel, self.degree, self.center = kernel, degree, center
        # With four points an order, the last order loses about four digits next to a pole.
        self.size = max(64, 16 * -(-(degree + 1) // 4))
        orders = np.arange(degree + 1)
        self.wanted = orders[:, None] + orders <= degree
        self.coef = np.zeros(self.wanted.shape, dtype=complex)
        self.error = np.where(self.wanted, np.inf, 0.0)
        self.real = True  # So far, at real points.
        self.central: complex = np.nan
        with suppress(ValueError):  # How math and cmath report a singularity, maybe removable.
            self.central = _call(kernel, center[0], center[1])

    def torus(self, radii: Array, max_size: int = 0) -> _Torus:
        """Sample ever more finely until the series is resolved, then test it at real points."""
        real = _sample(self.kernel, *(self.center[:, None] + radii[:, None] * FRESH))
        size, max_size = FIRST_SIZE, max(max_size, self.size)
        while True:
            values = self._on_grid(radii, size)
            peak = max(float(np.abs(values).max()), float(np.finfo(float).tiny / EPS))
            if not (np.isfinite(peak * size**2) and np.isfinite(real).all()):
                return _Torus(radii, values, np.inf, real * np.nan, False)
            orders = np.arange(size)
            shift = np.exp(-2j * np.pi * PHASES[:, None] * orders / size)
            terms = np.fft.fft2(values, norm="forward") * np.outer(*shift)
            # Negative powers, the mark of a singularity inside, wrap round to the last terms.
            kept = size - size // 8
            tail = max(np.abs(terms[kept:]).max(), np.abs(terms[:, kept:]).max()) / peak
            terms = terms[:kept, :kept]
            powers = FRESH[:, :, None] ** orders[:kept]
            miss = ((powers[0] @ terms) * powers[1]).sum(axis=1) - real
            if np.isfinite(self.central):
                miss = np.append(miss, terms[0, 0] - self.central)
            misfit = float(max(tail, np.abs(miss).max() / peak / SUM_SLACK))
            slopes = [np.abs(np.diff(values, axis=axis)).max() * size / peak for axis in (0, 1)]
            jitter = float(EPS * np.abs(self.center) / radii @ slopes) / (2 * np.pi)
            analytic = misfit <= min(TAIL + jitter, MAX_TAIL)
            if size == max_size or (analytic and misfit <= SAFETY * EPS + jitter):
                if analytic and np.abs(real.imag).max() > SAFETY * EPS * np.abs(real).max():
                    self.real = False
                noise = SAFETY * peak * max(misfit, EPS, min(jitter, MAX_TAIL))
                return _Torus(radii, terms, noise, miss, analytic)
            size = min(2 * size, max_size)

    def _on_grid(self, radii: Array, size: int) -> Array:
        circle = np.exp(2j * np.pi * (np.arange(size) + PHASES[:, None]) / size)
        x, y = self.center[:, None] + radii[:, None] * circle
        try:
            return _sample(self.kernel, np.repeat(x, size), np.tile(y, size)).reshape(size, size)
        except (TypeError, np.exceptions.ComplexWarning) as error:
            raise ValueError(
                "kernel must accept complex x and y for its Taylor series to be found, but it "
                f"gave: {error}. Use NumPy or cmath in place of math, or a sympy.Lambda. {CURE}"
            ) from error

    def absorb(self, torus: _Torus) -> bool:
        """Take the coefficients that a torus gives best, unless it contradicts earlier ones."""
        if not torus.analytic:
            return False
        n = self.degree + 1
        terms = np.pad(torus.terms[:n, :n], (0, max(0, n - len(torus.terms))))
        # Powers of the radii may leave the floating-point range when the quotients do not.
        mantissa, exponent = np.frexp(torus.radii)
        orders = np.arange(n)
        factor = np.outer(*(mantissa[:, None] ** -orders))
        shift = -np.add.outer(*(exponent[:, None] * orders))
        coef = np.ldexp(terms.real * factor, shift) + 1j * np.ldexp(terms.imag * factor, shift)
        error = np.ldexp(torus.noise * factor, shift)
        if (np.abs(coef - self.coef) > AGREEMENT * (error + self.error))[self.wanted].any():
            return False
        better = error < self.error
        self.coef[better], self.error[better] = coef[better], error[better]
        return True

    def _is_noise(self, failed: _Torus) -> bool:
        """Tell whether a torus failed by rounding, and not by a feature of the kernel."""
        miss = self.torus(failed.radii * (1 + NUDGE)).miss
        return miss.shape == failed.miss.shape and bool(
            np.abs(miss - failed.miss).max() > REPEATS * np.abs(miss).max()
        )

    def start(self, outer: _Torus) -> _Torus | None:
        """Absorb tori from the inside out to `outer`; return the last that agrees."""
        tori = [outer]
        for _ in range(INNER_TORI):
            inner = self.torus(tori[-1].radii / STEP)
            if not inner.analytic and self._is_noise(inner):
                break
            tori.append(inner)
        last = None
        while tori and self.absorb(tori[-1]):
            last = tori.pop()
        return last

    def grow(self, torus: _Torus, axes: tuple[int, int]) -> Array:
        """Widen a torus along the flagged axes as far as the kernel allows; return the radii."""
        direction = np.array(axes)
        while self.absorb(wider := self.torus(torus.radii * STEP**direction)):
            torus = wider
            if (torus.radii * direction).max() >= STEP**REACH:
                return torus.radii
        if np.isinf(wider.noise) and not self._long(torus) and torus.radii.max() > 1:
            return torus.radii  # A polynomial has overflowed.
        # A radius short by this factor costs the last order factor**degree.
        factor = STEP
        while factor ** max(self.degree, 8) > STEP:
            factor = np.sqrt(factor)
            if self.absorb(wider := self.torus(torus.radii * factor**direction)):
                torus = wider
        # A singularity announces itself by a long series. A kink or a jump does not.
        if self._long(torus):
            return torus.radii
        loss = (torus.radii * direction).max() ** -max(self.degree, 1)
        if loss > NOISY_LOSS or not self._is_noise(self.torus(torus.radii * STEP**direction)):
            raise ValueError(
                "kernel is not analytic, or is noisy: it leaves its Taylor series about "
                f"{_show(self.center)} at a distance of about {_show(torus.radii)}. {CURE} To "
                "expand one smooth piece, pass a radius that stays inside it."
            )
        return torus.radii

    def _long(self, torus: _Torus) -> bool:
        return bool(np.argwhere(np.abs(torus.terms) > torus.noise).max(initial=0) > self.size / 4)

    def search(self) -> None:
        """Find the largest radii together, then for each variable, then in that proportion."""
        powers = sorted(range(-REACH, REACH // 2), key=abs)
        tori = (self.torus(np.full(2, STEP**power)) for power in powers)
        first = next((torus for torus in tori if torus.analytic), None)
        last = first and self.start(first)
        if first is None or last is None:
            raise ValueError(
                f"kernel is not analytic at center={_show(self.center)}: at no radius does a "
                f"power series match its values. Move the center off any singularity. {CURE}"
            )
        radii = self.grow(last, (1, 1))
        # Well inside the limit, so that one variable's long series cannot cover for the other.
        inner = self.torus(np.minimum(radii / 8, np.maximum(first.radii, np.abs(self.center))))
        if self.absorb(inner):
            limits = np.array([self.grow(inner, (1, 0))[0], self.grow(inner, (0, 1))[1]])
            if limits.max() > 2 * limits.min() and self.absorb(both := self.torus(limits / 16)):
                self.grow(both, (1, 1))

    def result(self) -> Array:
        """Return the coefficients, with real and imaginary parts under their error set to 0."""
        if not (np.isfinite(self.error).all() and np.isfinite(self.coef).all()):
            raise ValueError(
                f"degree {self.degree} gives Taylor coefficients that overflow. Lower the degree, "
                "or rescale x and y."
            )
        real, imag = (
            np.where(np.abs(part) > self.error, part, 0.0)
            for part in (self.coef.real, self.coef.imag)
        )
        return real if self.real or not imag.any() else real + 1j * imag


def _show(pair: Array) -> str:
    return f"({pair[0]:.6g}, {pair[1]:.6g})"


def cauchy_coefficients(kernel: Function, degree: int, center: Array, radii: Array | None) -> Array:
    """Return the coefficients up to a total degree; raise ValueError if there is no series."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        expansion = _Expansion(kernel, degree, center)
        if radii is None:
            expansion.search()
            return expansion.result()
        outer = expansion.torus(radii, GIVEN_RADIUS_SIZE)
        if not outer.analytic or expansion.start(outer) is not outer:
            raise ValueError(
                f"kernel is not analytic within radius={_show(radii)} of {_show(center)}: a "
                "singularity, kink or overflow lies inside or close by, perhaps at complex x or "
                f"y. Pass a smaller radius, or radius=None. {CURE}"
            )
        return expansion.result()
