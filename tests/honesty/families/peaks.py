"""Narrow peaks on and off the diagonal, and oscillation."""

import numpy as np

from .. import build, calculus, reference
from . import kinks

NARROWEST_ON_DIAGONAL = 1e-4
NARROWEST_OFF_DIAGONAL = 1e-3
MOST_WAVELENGTHS = 100


def profile(d, width):
    """A peak as a function of distance over width, and its moments."""
    return d.pick(
        "profile",
        gaussian=(lambda s: np.exp(-(s**2)), calculus.gaussian_moment(width)),
        lorentz=(lambda s: 1 / (1 + s**2), calculus.lorentz_moment(width)),
    )


def diagonal_peak(d):
    width = d.log("width", NARROWEST_ON_DIAGONAL, 0.1)
    span, f, (peak, moment) = d.interval(width), calculus.polynomial(d, 2), profile(d, width)
    h = width * span.length
    return build.convolution(
        d, span, lambda x, y: peak((x - y) / h) / h, f, lambda n, r: moment(n, r) / width
    )


def boundary_layer(d):
    """A peak with g = 1, so that f has layers of the peak's width at the ends."""
    return kinks.exponential_equation(d, d.log("width", NARROWEST_ON_DIAGONAL, 0.02))


def diagonal_peak_eig(d):
    """The leading eigenvalues of a narrow peak form a tight cluster."""
    return kinks.exponential_spectrum(d, d.log("width", NARROWEST_ON_DIAGONAL, 0.02))


def love_kernel(span, width):
    h = width * span.length

    def kernel(x, y):
        return h / (np.pi * (h**2 + (x - y) ** 2))

    return kernel, reference.Nystrom(kernel, *reference.gauss(span, int(0.5 / width) + 2))


def love(d):
    width, z = d.log("width", 0.015, 1), d.choice("sign", 1.0, -1.0)
    span = d.interval(width**2 / 10)
    kernel, nystrom = love_kernel(span, width)
    return build.solve(d, span, kernel, 1, z, nystrom.solution(np.ones_like, z))


def ridge(d):
    """A peak along a line that is not the diagonal."""
    width = d.log("width", NARROWEST_OFF_DIAGONAL, 0.1)
    span, f, (peak, moment) = d.interval(width), calculus.polynomial(d, 2), profile(d, width)
    q, c = d.choice("slope", 1.0, -1.0, *d.rng.uniform(-1, 1, 2)), d.uniform("middle", 0.2, 0.8)
    h = width * span.length

    def crest(x):
        return span.at(c + q * (span.t(x) - 0.5))

    return build.manufactured(
        d,
        span,
        lambda x, y: peak((y - crest(x)) / h) / h,
        lambda x: f(span.t(x)),
        lambda x: calculus.convolve(span, f, moment, crest(x)) / width,
        2 * moment(0, 0.5) / width,
        curves=lambda x: [crest(x)],
    )


def graded_rule(span, centres, width):
    steps = span.length * width * 2.0 ** np.arange(-1, 1 - np.log2(width))
    edges = np.add.outer(centres, np.r_[0, steps, -steps]).ravel()
    return reference.panels(np.unique(np.clip([*edges, *span.ends], *span.ends)), 14)


def isolated_peak(d):
    """One spot on a smooth background, with nothing in g to point to it."""
    width = d.log("width", NARROWEST_OFF_DIAGONAL, 0.05)
    span = d.interval(width)
    marks = x0, y0 = [span.at(d.uniform(name, 0.02, 0.98)) for name in ("x0", "y0")]
    h, height = width * span.length, d.log("mass", 0.01, 1) / width

    def kernel(x, y):
        spot = height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / h**2)
        return np.cos((x - y) / span.length) + spot

    nystrom = reference.Nystrom(kernel, *graded_rule(span, marks, width))
    return build.by_nystrom(d, span, kernel, calculus.wave(d, span), nystrom, marks=marks)


def peak_in_data(d):
    """A peak in g or in the weight."""
    width = d.log("width", NARROWEST_OFF_DIAGONAL, 0.05)
    span, (peak, _) = d.interval(width), profile(d, width)
    at, h = span.at(d.uniform("at", 0.02, 0.98)), width * span.length

    def peaked(x):
        return 1 + 10 * peak((x - at) / h)

    def kernel(x, y):
        return np.exp(span.t(x) * span.t(y))

    g, weight = d.pick("place", g=(peaked, np.ones_like), weight=(np.ones_like, peaked))
    x, w = graded_rule(span, [at], width)
    nystrom = reference.Nystrom(kernel, x, w * weight(x))
    return build.by_nystrom(d, span, kernel, g, nystrom, weight=weight, marks=[at])


def wavenumber(d):
    k = 2 * np.pi * d.log("wavelengths", 3, MOST_WAVELENGTHS)
    return k, d.interval(0.1 / k)


def oscillation(d):
    """cos(k t s), of high rank, or cos(k (t - s)), of rank two; f oscillates too."""
    k, span = wavenumber(d)
    f, t = calculus.wave(d, span, k * d.uniform("f_share", 0.1, 1)), span.t
    rate = k / span.length
    kernel, image, norm = d.pick(
        "kernel",
        product=(
            lambda x, y: np.cos(k * t(x) * t(y)),
            lambda x: f.integral(*span.ends, 1j * rate * t(x), span.a).real,
            max(np.sqrt(np.pi / (2 * k)), 0.3),
        ),
        difference=(
            lambda x, y: np.cos(rate * (x - y)),
            lambda x: f.integral(*span.ends, 1j * rate, x).real,
            0.65,
        ),
    )
    return build.manufactured(d, span, kernel, f, image, norm * span.length)


def helmholtz(d):
    """A plane wave scattered by a slab: complex, kinked and oscillatory."""
    k, span = wavenumber(d)
    n = d.keep("index", 1 + min(0.5, d.rng.uniform(1, 8) / k))
    rate, r = k / span.length, (n - 1) / (n + 1)

    def kernel(x, y):
        return 0.5j * rate * (n * n - 1) * np.exp(1j * rate * np.abs(x - y))

    def truth(x):
        waves = np.exp(1j * n * k * span.t(x)) + r * np.exp(1j * n * k * (1 + span.u(x)))
        return 2 / (n + 1) * waves / (1 - r * r * np.exp(2j * n * k))

    return build.solve(d, span, kernel, lambda x: -np.exp(1j * rate * (x - span.a)), 1.0, truth)


def oscillation_eig(d):
    """A modulated Brownian covariance, which is complex and Hermitian."""
    k, span = wavenumber(d)
    rate = k / span.length
    return build.eig_by_modes(
        d,
        span,
        lambda x, y: np.exp(1j * rate * (x - y)) * span.t(np.minimum(x, y)),
        kinks.on(span, reference.brownian_modes(build.mode_count(d, 6)), span.length),
        reference.gauss(span, 40),
        similarity=lambda x: np.exp(1j * rate * (x - span.a)),
    )


FAMILIES = (
    diagonal_peak, boundary_layer, love, ridge, isolated_peak, peak_in_data, oscillation,
    helmholtz, diagonal_peak_eig, oscillation_eig,
)  # fmt: skip
