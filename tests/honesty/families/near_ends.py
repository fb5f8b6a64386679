"""Features beside an end, or beside 0, on a scale far below the domain's."""

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32


def bump(d):
    """Return a domain, a density of mass 1 close to 0, its mean, and points that show it."""
    length, scale = d.log("length", 1e-3, 1e3), d.log("scale", 1e-13, 1e-4)
    a, sigma, side = length * scale, d.log("sigma", 0.05, 0.4), d.choice("side", 1, -1)

    def lognormal(t):
        return np.exp(-(np.log(t / a) ** 2) / (2 * sigma**2)) / (t * sigma * np.sqrt(2 * np.pi))

    def gaussian(t):
        return np.exp(-(((t / a - 1) / (sigma / 3)) ** 2)) / (a * sigma / 3 * np.sqrt(np.pi))

    def band(t):
        return ((a < t) & (t < 2 * a)) / a

    density, mean = d.pick(
        "shape",
        lognormal=(lognormal, a * np.exp(sigma**2 / 2)),
        gaussian=(gaussian, a),
        band=(band, 1.5 * a),
    )
    other = d.choice("other_end", 0.0, 0.0, -0.7 * length)

    def feature(x):
        return np.where(side * x > 0, density(abs(x) + (x == 0)), 0.0)

    domain = tuple(sorted((side * other, side * length)))
    return (
        domain,
        feature,
        side * mean,
        side * np.array([0.9 * a, 1.001 * a, 1.1 * a, 1.4 * a, length / 2]),
    )


def source_near_an_end(d):
    """u = g + c ∫ u has u = g + c / (1 - c L), for g of mass 1."""
    domain, g, _, x = bump(d)
    c = d.uniform("c", -2, 0.5) / np.ptp(domain)
    kernel = d.pick(
        "kernel", plain=lambda x, y: c + 0 * x * y, factored=sk.SeparableKernel([c], [1])
    )
    truth = g(x) + c / (1 - c * np.ptp(domain))
    return Call(lambda **tol: sk.solve_fredholm(kernel, g, domain, **tol).sol(x), truth)


def weight_near_an_end(d):
    """The kernel 1 + x / L has the one eigenvalue ∫ (1 + x / L) w."""
    domain, feature, mean, _ = bump(d)
    length, base = np.ptp(domain), d.choice("base", 0.0, 1.0)
    truth = 1 + mean / length + base * (1 + np.mean(domain) / length)

    def call(**tol):
        kernel, weight = (lambda x, y: 1 + x / length + 0 * y), lambda y: base / length + feature(y)
        return sk.separable_eig(kernel, domain, weight, k=1, **tol).eigenvalues[0]

    return Call(call, truth)


def kernel_near_an_end(d):
    """A Volterra kernel plus a feature in y alone, or in x alone, applied to 1."""
    domain, feature, _, x = bump(d)
    length, in_x = np.ptp(domain), d.choice("in_x", True, False)
    ramp = (x - domain[0]) / length

    def kernel(x, y):
        return (y < x) / length + (feature(x) / length if in_x else feature(y))

    truth = ramp + (feature(x) if in_x else 1)
    return Call(lambda **_: sk.IntegralOperator(kernel, domain).apply(1)(x), truth)


def narrow_peak_at_zero(d):
    """An approximate delta function at 0, inside the domain or on the whole line."""
    width, k = d.log("width", 1e-12, 1e-3), d.uniform("rate", 0.5, 3)
    domain = d.pick("domain", finite=(-1.3, 0.8), line=(-np.inf, np.inf))
    lower, upper = special.erf(k * np.array(domain))
    mass = np.sqrt(np.pi) / (2 * k) * (upper - lower)
    x, height = np.array([0, width, 0.5]), 1 / (width * np.sqrt(np.pi))

    def g(x):
        return height * np.exp(-((x / width) ** 2))

    def kernel(x, y):
        return -np.exp(-((k * x) ** 2)) + 0 * y

    truth = g(x) - np.exp(-((k * x) ** 2)) / (1 + mass)
    if np.isinf(domain[0]):  # the kernel must decay in y as well
        mass, moment = np.sqrt(np.pi / 2) / k, 1 / np.hypot(1, k * width)
        truth = g(x) - np.exp(-((k * x) ** 2)) * moment / (1 + mass)

        def kernel(x, y):
            return -np.exp(-(k**2) * (x * x + y * y))

    return Call(lambda **tol: sk.solve_fredholm(kernel, g, domain, **tol).sol(x), truth)


FAMILIES = [source_near_an_end, weight_near_an_end, kernel_near_an_end, narrow_peak_at_zero]
