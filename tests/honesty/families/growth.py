"""Volterra equations whose solutions grow or decay fast, and equations under a loose atol."""

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 30
SHARES = np.array([0, 1e-3, 0.13, 0.5, 0.77, 0.98, 1])


def marching(d, span, of_lag):
    """Return the kernel of a function of the lag in lengths, and the distance from its start."""
    sign = d.pick("direction", forward=1, backward=-1)

    def kernel(x, y):
        lag = sign * (x - y) / span.length
        return np.where(lag > 0, of_lag(abs(lag)), 0) / span.length

    return kernel, span.t if sign > 0 else span.u


def solved(span, kernel, source, lam, x):
    return lambda **options: sk.solve_fredholm(kernel, source, span.ends, lam=lam, **options).sol(x)


def probes(span):
    return span.at(SHARES).clip(*span.ends)


def exponential_growth(d):
    """The kernel exp(a t) has the resolvent lam exp((a + lam) t)."""
    span, a = d.interval(1e-3, decades=9), d.uniform("a", -10, 30) * d.integer("bent", 0, 1)
    lam = d.log("growth", 5, 80) + d.pick("waves", none=0, some=1j * d.uniform("turns", -80, 80))
    kernel, distance = marching(d, span, lambda t: np.exp(a * t))
    size, x = d.log("size", 1e-30, 1e30), probes(span)
    truth = size * np.exp((a + lam) * distance(x))
    return Call(solved(span, kernel, lambda x: size * np.exp(a * distance(x)), lam, x), truth)


def oscillating_growth(d):
    """The kernel 2 a - (a² + b²) t belongs to u'' - 2 a u' + (a² + b²) u = 0."""
    span, a, b = d.interval(1e-3), d.uniform("a", 0, 40), d.uniform("b", 5, 60)
    kernel, distance = marching(d, span, lambda t: 2 * a - (a * a + b * b) * t)
    x = probes(span)

    def truth(t):
        return np.exp(a * t) * (np.cos(b * t) + a / b * np.sin(b * t))

    scale = abs(truth(np.linspace(0, 1, 2000))).max()
    return Call(solved(span, kernel, 1, 1, x), truth(distance(x)), scale)


def abel_growth(d):
    span, lam = d.interval(1e-3, max_offset=1), d.uniform("lam", -20, 6)
    kernel, distance = marching(d, span, lambda t: (np.pi * t) ** -0.5)
    x = probes(span)
    return Call(solved(span, kernel, 1, lam, x), special.erfcx(-lam * np.sqrt(distance(x))))


def growth_from_under_atol(d):
    """The source is far smaller than atol, so a coarse grid has no residual worth refining."""
    span, lam = d.interval(1e-3), d.log("growth", 25, 150) * np.exp(1j * d.uniform("turn", 0, 1))
    kernel, distance = marching(d, span, np.ones_like)
    size, x = np.exp(-lam.real), probes(span)
    truth = size * np.exp(lam * distance(x))

    def call(rtol, atol=0.0):
        return solved(span, kernel, size, lam, x)(rtol=0, atol=atol + rtol)

    return Call(call, truth)


def resonance_from_under_atol(d):
    """The eigenvalue is one that a first grid cannot hold."""
    rate = (d.integer("mode", 12, 60) + 0.5) * np.pi + d.log("gap", 1e-4, 1e-2)
    size = abs(np.cos(rate))

    def call(rtol, atol=0.0):
        options = {"lam": rate**2, "rtol": 0, "atol": 1e-2}
        return sk.solve_fredholm(np.minimum, size, (0, 1), **options).sol(SHARES)

    return Call(call, size * np.cos(rate * (1 - SHARES)) / np.cos(rate), 1e-2 / d.rtol)


def sweep_with_hard_values(d):
    """Each solution is scaled to a peak of 1."""
    span, count = d.interval(1e-4, max_offset=1), d.integer("count", 3, 80)
    hard = [-d.log("stiffness", 1e2, 1e5), d.uniform("growth", 20, 60)]
    lam = d.rng.permutation(np.append(np.linspace(-3, 3, count), hard))
    kernel, distance = marching(d, span, np.ones_like)
    x, peaks = probes(span), np.exp(lam.clip(0))
    truth = np.exp(np.outer(distance(x), lam)) / peaks
    return Call(solved(span, kernel, list(1 / peaks), lam, x), truth)


def source_without_a_norm(d):
    """The source t**-a is not square integrable. The kernel t s has rank one."""
    length, a, lam = d.log("length", 1e-6, 1e6), d.uniform("a", 0.45, 0.85), d.uniform("lam", -5, 2)
    t = SHARES[2:]

    def call(**options):
        return sk.solve_fredholm(
            lambda x, y: x * y / length**3,
            lambda x: (x / length) ** -a,
            (0, length),
            lam=lam,
            **options,
        ).sol(t * length)

    return Call(call, t**-a + lam * t / (2 - a) / (1 - lam / 3))


FAMILIES = (
    exponential_growth,
    oscillating_growth,
    abel_growth,
    growth_from_under_atol,
    resonance_from_under_atol,
    sweep_with_hard_values,
    source_without_a_norm,
)
