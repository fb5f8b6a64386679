"""Integrals in closed form, from which right-hand sides are manufactured."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special


def exprel(s):
    """(exp(s) - 1)/s, also for complex s."""
    safe = np.where(s == 0, 1, s)
    return np.where(s == 0, 1, np.expm1(safe) / safe)


@dataclass(frozen=True)
class Exponentials:
    """A sum of terms c exp(r (x - origin)), each on its own range low <= x < high."""

    terms: tuple  # of (c, r, low, high)
    origin: float
    real: bool = True

    def __call__(self, x):
        total = sum(
            c * np.exp(r * (x - self.origin)) * ((low <= x) & (x < high))
            for c, r, low, high in self.terms
        )
        return np.real(total) if self.real else total

    def __add__(self, other):
        return Exponentials(self.terms + other.terms, self.origin, self.real and other.real)

    def __mul__(self, other):
        terms = tuple(
            (c * d, r + s, max(low, start), min(high, stop))
            for c, r, low, high in self.terms
            for d, s, start, stop in other.terms
            if max(low, start) < min(high, stop)
        )
        return Exponentials(terms, self.origin, self.real and other.real)

    def integral(self, start, stop, rate=0.0, centre=0.0):
        """The integral of exp(rate (y - centre)) f(y) over start < y < stop; 0 if that is empty."""
        total = 0
        for c, r, low, high in self.terms:
            left = np.clip(start, low, high)
            width = np.clip(stop, left, high) - left
            first = c * np.exp(r * (left - self.origin) + rate * (left - centre))
            total = total + first * width * exprel((r + rate) * width)
        return np.real(total) if self.real and np.isrealobj(rate) else total

    def two_sided(self, span, rate, x):
        """The integral of exp(-rate |x - y|) f(y) over the interval."""
        return self.integral(span.a, x, rate, x) + self.integral(x, span.b, -rate, x)


def wave(d, span, frequency=None):
    """A constant plus a growing or decaying cosine, of size about one."""
    frequency = frequency or d.uniform("f_frequency", 1, 9)
    c = 0.5 * np.exp(2j * np.pi * d.rng.random())
    r = (d.rng.uniform(-1, 1) + 1j * frequency) / span.length
    pairs = [(d.rng.uniform(0.5, 1.5), 0.0), (c, r), (c.conjugate(), r.conjugate())]
    return Exponentials(tuple((*pair, -np.inf, np.inf) for pair in pairs), span.a)


def step(span, at, left, right):
    return Exponentials(((left, 0.0, -np.inf, at), (right, 0.0, at, np.inf)), span.a)


def tent(span, at, rate):
    """exp(-rate |x - at|)."""
    c = np.exp(rate * (at - span.a))
    return Exponentials(((1 / c, rate, -np.inf, at), (c, -rate, at, np.inf)), span.a)


def polynomial(d, degree):
    """A polynomial in t, of size about one on [0, 1]."""
    return Polynomial([d.rng.uniform(0.5, 1.5), *d.rng.uniform(-2, 2, degree)])


def convolve(span, f, moment, x):
    """The integral over s in [0, 1] of k(|s - t|) f(s) at t = t(x), for a polynomial f.

    `moment(n, r)` is the integral of s**n k(s) over [0, r]. x may lie outside the interval.
    """
    t, u, total = span.t(x), span.u(x), 0
    for n in range(f.degree() + 1):
        right = np.sign(u) ** (n + 1) * moment(n, np.abs(u))
        left = np.sign(-t) ** (n + 1) * moment(n, np.abs(t))
        total = total + f.deriv(n)(t) / special.factorial(n) * (right - left)
    return total


def lower_gamma(a, x):
    return special.gamma(a) * special.gammainc(a, x)


def gaussian_moment(width):
    """Of exp(-(s/width)**2)."""
    return lambda n, r: width ** (n + 1) / 2 * lower_gamma((n + 1) / 2, (r / width) ** 2)


def lorentz_moment(width):
    """Of 1/(1 + (s/width)**2), up to n = 2."""

    def moment(n, r):
        s = r / width
        return width ** (n + 1) * (np.log1p(s * s) / 2 if n == 1 else abs(n / 2 * s - np.arctan(s)))

    return moment


def power_moment(alpha):
    """Of s**-alpha."""
    return lambda n, r: r ** (n + 1 - alpha) / (n + 1 - alpha)


def log_moment(unit):
    """Of log(unit s)."""

    def moment(n, r):
        power = math.prod([r] * (n + 1))  # far quicker than a cube by `**`
        return (special.xlogy(power, unit * r) - power / (n + 1)) / (n + 1)

    return moment
