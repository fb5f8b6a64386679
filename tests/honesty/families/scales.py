"""Scales that the domain does not show: short lags, extreme lengths, thin layers, far origins."""

import math

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32
TOLERANCES = (1e-6, 1e-10)


def delay_series(t, lam, low, high):
    """u = 1 + lam * (the mean of u(t - s) for s from `low` to `high`), with u = 0 before 0.

    Term n is lam**n times the chance that n uniform delays add up to less than t.
    """
    total = 1.0
    for n in range(1, int(t / low) + 1):
        z = min((t - n * low) / (high - low), n)
        terms = ((-1) ** k * math.comb(n, k) * (z - k) ** n for k in range(int(z) + 1))
        total += lam**n * sum(terms) / math.factorial(n)
    return total


def uniform_delay(d):
    unit, lam = d.log("unit", 1e-6, 1e6), d.uniform("lam", -0.6, 0.6)
    high, sign = d.uniform("high", 1.1, 2.5), d.choice("sign", 1, -1)
    length = d.choice("length", d.log("finite", 2e2, 1e6), np.inf)
    t = np.array([0.5, 1.05, 2.3, 4.1, 190.0])
    truth = [*(delay_series(s, lam, 1, high) for s in t[:-1]), 1 / (1 - lam)]

    def kernel(x, y):
        lag = sign * (x - y) / unit
        return ((lag > 1) & (lag < high)) / ((high - 1) * unit)

    def call(**options):
        domain = sorted((0, sign * length * unit))
        return sk.solve_fredholm(kernel, 1, domain, lam=lam, **options).sol(sign * unit * t)

    return Call(call, np.array(truth))


def delay_beside_a_smooth_kernel(d):
    """The source is made for u = 1, so it shows the delay's distribution function."""
    lag, half = d.log("lag", 1e-6, 1e-2), d.log("half_width", 0.03, 0.6)
    lam, smooth = d.uniform("lam", -0.6, 0.6), d.choice("smooth", 0.0, 0.3)
    sigma = half / 8
    density, below = d.pick(
        "shape",
        band=(
            lambda s: (abs(s - 1) < half) / (2 * half),
            lambda s: np.clip((s - 1 + half) / (2 * half), 0, 1),
        ),
        peak=(
            lambda s: np.exp(-(((s - 1) / sigma) ** 2) / 2) / (sigma * math.tau**0.5),
            lambda s: special.ndtr((s - 1) / sigma),
        ),
    )
    x = np.array([lag / 2, lag, 3 * lag, 0.3, 1.0])

    def call(**options):
        return sk.solve_fredholm(
            lambda x, y: density((x - y) / lag) / lag + smooth * np.exp(x - y),
            lambda x: 1 - lam * (below(x / lag) - smooth * np.exp(x) * math.expm1(-1)),
            (0, 1),
            lam=lam,
            **options,
        ).sol(x)

    return Call(call, np.ones(len(x)))


def extreme_length(d):
    a, lam = d.log("length", 1e-35, 1e35), d.uniform("lam", -1, 1)
    x = np.array([0.0, 0.7, 3.0])

    def decaying(sign):
        return lambda **options: sk.solve_fredholm(
            lambda x, y: np.exp(-sign * (x + y) / a) / a,
            lambda x: np.exp(-sign * x / a),
            sorted((0, sign * np.inf)),
            lam=lam,
            **options,
        ).sol(sign * a * x)

    def gaussian(x, y):
        return np.exp(-((x / a) ** 2) - (y / a) ** 2) / a

    def in_the_weight(**options):
        return sk.separable_eig(
            lambda x, y: 1 + 0 * x * y, line, lambda x: 1 / (a + x * x / a), k=1, **options
        ).eigenvalues

    def in_the_source(**options):
        return sk.solve_fredholm(
            lambda x, y: np.exp(-x - y), lambda x: np.exp(-x / a), (0, np.inf), lam=lam, **options
        ).sol(a * x)

    line = (-np.inf, np.inf)
    return d.pick(
        "problem",
        right=Call(decaying(1), np.exp(-x) / (1 - lam / 2)),
        left=Call(decaying(-1), np.exp(-x) / (1 - lam / 2)),
        determinant=Call(
            lambda **options: sk.fredholm_det(gaussian, line, lam=lam / 2, **options).det,
            1 - lam / 2 * math.sqrt(math.pi / 2),
        ),
        weight=Call(in_the_weight, np.array([math.pi])),
        source=Call(in_the_source, np.exp(-x) + lam * a / (1 + a) / (1 - lam / 2) * np.exp(-a * x)),
    )


def band_in_unix_time(d):
    """The source is made for u = 1."""
    start, length = d.uniform("start", 1e9, 2e9), 86400.0 * d.integer("days", 1, 30)
    start, lam = float(round(start)), d.uniform("lam", -0.6, 0.6)
    half = 60.0 * round(d.log("share", 0.01, 0.45) * length / 60)

    def source(x):
        t = x - start
        return 1 - lam * (np.minimum(t, half) + np.minimum(length - t, half)) / (2 * half)

    def call(**options):
        return sk.solve_fredholm(
            lambda x, y: (abs(x - y) < half) / (2 * half),
            source,
            (start, start + length),
            lam=lam,
            **options,
        ).sol(start + length * np.linspace(0, 1, 9))

    return Call(call, np.ones(9))


def thin_layer_in_the_weight(d):
    """The integral of tanh(x / 2 T) / x up to L is log(2 exp(gamma) L / pi T), for T << L."""
    level = d.choice("level", 0.0, 1.0, d.uniform("inside", 0.2, 1.8))
    T = d.log("T", 1e-7, 1e-3) if level else d.log("T", 1e-30, 1e-3)
    sides = [side for side in (level, 2 - level) if side]
    mass = sum(math.log(2 * side / (math.pi * T)) + np.euler_gamma for side in sides)
    kernel = d.pick(
        "kernel", plain=lambda x, y: 1 + 0 * x * y, factors=sk.SeparableKernel([1], [1])
    )

    def weight(x):
        return np.tanh((x - level) / (2 * T)) / (x - level)

    return Call(
        lambda **options: sk.separable_eig(kernel, (0, 2), weight, **options).eigenvalues,
        np.array([mass]),
    )


def source_with_a_hole_at_an_end(d):
    """The source is a divided difference of exp, and the kernel has rank one."""
    a, rate = d.choice("a", 0.0, d.uniform("shift", -3, 3)), d.log("rate", 0.3, 3)
    sign, lam = d.choice("sign", 1, -1), d.uniform("lam", -0.5, 0.5)
    t = np.array([0, 1e-9, 1e-6, 1e-3, 0.4, 1])
    mean = (special.expi(sign * rate) - math.log(rate) - np.euler_gamma) * sign

    def call(**options):
        return sk.solve_fredholm(
            lambda x, y: 1 + 0 * x * y,
            lambda x: (np.exp(rate * x) - math.exp(rate * a)) / (x - a) / math.exp(rate * a),
            sorted((a, a + sign)),
            lam=lam,
            **options,
        ).sol(a + sign * t)

    return Call(call, rate * special.exprel(sign * rate * t) + lam * mean / (1 - lam))


FAMILIES = [
    uniform_delay,
    delay_beside_a_smooth_kernel,
    extreme_length,
    band_in_unix_time,
    thin_layer_in_the_weight,
    source_with_a_hole_at_an_end,
]
