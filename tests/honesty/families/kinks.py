"""Kinks on the diagonal: Green's functions and covariances."""

import math

import numpy as np
from scipy import special

from .. import build, calculus, reference


def green_kernel(d, span):
    """The Green's function of a string, with the spectrum of min(t, s) - t s on [0, 1]."""
    (a, b), c = span.ends, span.length**-3

    def branches(x, y):
        if x <= y:
            return c * (x - a) * (b - y)
        return c * (y - a) * (b - x)

    return d.pick(
        "typed",
        where=lambda x, y: c * np.where(x <= y, (x - a) * (b - y), (y - a) * (b - x)),
        minimum=lambda x, y: c * (np.minimum(x, y) - a) * (b - np.maximum(x, y)),
        branches=branches,
    )


def brownian_kernel(d, span):
    """A kernel with the spectrum of min(t, s) on [0, 1]."""
    a, c = span.a, span.length**-2
    return d.pick(
        "typed",
        minimum=lambda x, y: c * (np.minimum(x, y) - a),
        absolute=lambda x, y: c * ((x - a) + (y - a) - abs(x - y)) / 2,
        builtin=lambda x, y: c * (min(x, y) - a),
        reduction=lambda x, y: c * (np.min([x, y]) - a),
    )


def exponential_kernel(span, width):
    """exp(-|x - y|/ell), with unit integral over the line."""
    ell = width * span.length
    return lambda x, y: np.exp(-np.abs(x - y) / ell) / (2 * ell)


def between_eigenvalues(d):
    """A z for a spectrum among the 1/(n pi/2)**2: negative, complex, or in a gap."""
    gap = (np.pi / 2 * (d.rng.integers(0, 8) + d.rng.uniform(0.25, 0.75))) ** -2
    size = 10 ** d.rng.uniform(-3, 0)
    return d.pick("z_is", gap=float(gap), negative=-size, complex=size * (0.6 + 0.8j))


def green(d):
    span, z = d.interval(1e-3), between_eigenvalues(d)
    kernel = green_kernel(d, span)
    return build.solve(d, span, kernel, 1.0, z, lambda x: reference.green_solution(span.t(x), z))


def brownian(d):
    span, z = d.interval(1e-3), between_eigenvalues(d)

    def truth(x):  # half of a string that is twice as long
        return reference.green_solution(span.t(x) / 2, z / 4) / 4

    return build.solve(d, span, brownian_kernel(d, span), lambda x: 1, z, truth)


def exponential_equation(d, width):
    span = d.interval(width)
    z = d.pick("z_is", beyond=build.beyond(d, 1), negative=-(10 ** d.rng.uniform(-1, 0)))

    def truth(x):
        return reference.exponential_solution(span.t(x), span.u(x), 1 / width, z)

    return build.solve(d, span, exponential_kernel(span, width), np.ones_like, z, truth)


def exponential(d):
    return exponential_equation(d, d.log("width", 0.02, 3))


def matern(d):
    """Smoothness 3/2 and 5/2: the kink is in the third or the fifth derivative."""
    width = d.log("width", 0.02, 1)
    span, f = d.interval(width), calculus.polynomial(d, 3)
    ell, third = width * span.length, d.pick("nu", three_halves=0.0, five_halves=1 / 3)

    def kernel(x, y):
        r = np.abs(x - y) / ell
        return (1 + r + third * r**2) * np.exp(-r)

    def moment(n, r):
        parts = (calculus.lower_gamma(n + j, r / width) for j in (1, 2, 3))
        return ell * width**n * sum(c * p for c, p in zip((1, 1, third), parts, strict=True))

    return build.convolution(d, span, kernel, f, moment)


def matern_bessel(d):
    """Any smoothness, typed with a Bessel function: 0 times infinity on the diagonal."""
    width, nu = d.log("width", 0.1, 1), d.uniform("nu", 0.6, 2.4)
    span, f = d.interval(width), calculus.polynomial(d, 1)
    ell, c = width * span.length, 2 ** (1 - nu) / math.gamma(nu)

    def kernel(x, y):
        r = np.abs(x - y) / ell
        return c * r**nu * special.kv(nu, r)

    def moment(n, r):
        s = np.maximum(r / width, 1e-30)
        if n == 1:
            return ell * width * (2 * nu - c * s ** (nu + 1) * special.kv(nu + 1, s))
        mixed = special.kv(nu, s) * special.modstruve(nu - 1, s)
        mixed += special.kv(nu - 1, s) * special.modstruve(nu, s)
        return ell * math.sqrt(math.pi) * special.poch(nu, 0.5) * s * mixed

    return build.convolution(d, span, kernel, f, moment)


def on(span, spectrum, factor=1.0):
    """Move a spectrum from [0, 1] to the interval."""
    return factor * spectrum[0], lambda x: spectrum[1](span.t(x))


def green_eig(d):
    span = d.interval(0.02)
    spectrum = on(span, reference.bridge_modes(build.mode_count(d)))
    return build.eig_by_modes(d, span, green_kernel(d, span), spectrum, reference.gauss(span, 60))


def brownian_eig(d):
    span = d.interval(0.02)
    spectrum = on(span, reference.brownian_modes(build.mode_count(d, 20)))
    return build.eig_by_modes(
        d, span, brownian_kernel(d, span), spectrum, reference.gauss(span, 60)
    )


def exponential_spectrum(d, width):
    span = d.interval(min(width, 0.02))
    spectrum = on(span, reference.exponential_modes(1 / width, build.mode_count(d)), 0.5 / width)
    kernel = exponential_kernel(span, width)
    return build.eig_by_modes(d, span, kernel, spectrum, reference.gauss(span, 60))


def exponential_eig(d):
    return exponential_spectrum(d, d.log("width", 0.02, 3))


def matern_eig(d):
    """(1 + c r) exp(-c r). Its eigenfunctions are a cosine plus a hyperbolic cosine, or sines."""
    rate, span, count = 1 / d.log("width", 0.05, 1), d.interval(0.02), build.mode_count(d, 8)
    ell = span.length / rate

    def decay(omega):
        return np.sqrt(omega**2 + 2 * rate**2)

    # Beyond an end phi is (A + B t) exp(-c t), so (D + c)**2 phi and its slope vanish there.
    def layer(omega, sign):
        s = decay(omega)
        near, far = (rate + s) ** 2, sign * (rate - s) ** 2 * np.exp(-s)
        return near + far, s * (near - far)

    def phase(omega, sign):
        value, slope = layer(omega, sign)
        return omega / 2 + 2 * np.arctan(omega / rate) - np.arctan2(omega * value, slope)

    n = np.arange(count)
    sign, high = (-1.0) ** n, np.pi * (count + 4)
    targets = np.pi * (n + 1) / 2
    omega = np.concatenate(
        [reference.roots(lambda s, j=j: phase(s, sign[j]), [targets[j]], high) for j in n]
    )
    theta = omega / 2 + 2 * np.arctan(omega / rate) - np.pi * n / 2
    height = -(rate**2 + omega**2) * np.cos(theta) / layer(omega, sign)[0]

    def modes(x):
        t, u = span.t(x)[:, None], span.u(x)[:, None]
        layers = np.exp(-decay(omega) * u) + sign * np.exp(-decay(omega) * t)
        return np.cos(omega * (t - 0.5) - np.pi * n / 2) + height * layers

    def kernel(x, y):
        return (1 + abs(x - y) / ell) * np.exp(-abs(x - y) / ell)

    values = span.length * 4 * rate**3 / (rate**2 + omega**2) ** 2
    return build.eig_by_modes(d, span, kernel, (values, modes), reference.gauss(span))


FAMILIES = (
    green, brownian, exponential, matern, matern_bessel,
    green_eig, brownian_eig, exponential_eig, matern_eig,
)  # fmt: skip
