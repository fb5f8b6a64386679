"""Tens to hundreds of modes of a covariance, by a count or by a share, against closed forms.

An eigenfunction's error is a residual over the gap to the next eigenvalue. So each is compared
after multiplying by its gap, which puts it on the scale of the eigenvalues' errors.
"""

import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 12
# More eigenvalues than any draw asks for.
KNOWN = 200


def expansion(d, covariance, where, spectrum, trace, modes, x, density=1.0):
    """Ask for modes by their count or their share; `modes` has their values at the points `x`."""
    k = d.integer("k", 40, 110)
    share = (spectrum[:k].sum() - spectrum[k - 1] / 2) / trace
    request = d.pick("by", k={"k": k}, explained={"explained": share})
    gaps = np.minimum(-np.diff(spectrum[: k + 1]), -np.diff(spectrum[:k], prepend=np.inf))
    # Root mean squares over the points stand for norms in L2(w), with a margin.
    gains = np.sqrt(np.reshape(density, (-1, 1)) / len(x)) * gaps / 4

    def call(**tolerance):
        field = sk.karhunen_loeve(covariance, *where, **request, **tolerance)
        if len(field.eigenvalues) != k:
            return field.eigenvalues
        phi, true = field.eigenfunctions(x), modes[:, :k]
        phases = np.sign((gains**2 * phi.conj() * true).sum(axis=0))
        distances = np.linalg.norm(gains * (phi * phases - true), axis=0)
        return np.append(field.eigenvalues, distances)

    return Call(call, np.append(spectrum[:k], np.zeros(k)))


def many_exponential_modes(d):
    """exp(-c |t - s|), perhaps with a drift in its phase, which multiplies each mode."""
    span, c = d.interval(1e-3), d.log("c", 0.3, 400)
    size, drift = d.log("size", 1e-6, 1e6), d.choice("drift", 0, 0, 25j)
    # The frequencies solve omega = n pi + 2 arctan(c / omega); Newton's method rises to them.
    omega = np.pi * np.arange(KNOWN) + 1e-3
    for _ in range(50):
        excess = omega - np.pi * np.arange(KNOWN) - 2 * np.arctan(c / omega)
        omega = omega - excess / (1 + 2 * c / (c**2 + omega**2))

    def covariance(x, y):
        lag = (x - y) / span.length
        return size * np.exp(drift * lag - c * abs(lag)) / span.length

    x = span.at(d.rng.random(200))
    t = span.t(x)[:, None]
    modes = np.exp(drift * t) * np.cos(omega * t - np.arctan(c / omega))
    modes /= np.sqrt(span.length * (1 / 2 + c / (c**2 + omega**2)))
    spectrum = size * 2 * c / (c**2 + omega**2)
    return expansion(d, covariance, [span.ends], spectrum, size, modes, x, span.length)


def many_weighted_brownian_modes(d):
    """min(x, y) under the weight x**p has Bessel functions as its modes."""
    p = d.choice("p", 0, 1, 2, 4, -0.5)
    nu, power = 1 / (p + 2), (p + 2) / 2
    # The zeros of J_(nu - 1), from McMahon's first term.
    zeros = (np.arange(KNOWN) + nu / 2 + 1 / 4) * np.pi
    for _ in range(20):
        zeros = zeros - special.jv(nu - 1, zeros) / special.jvp(nu - 1, zeros)
    x = d.rng.random(200)
    modes = np.sqrt(x)[:, None] * special.jv(nu, zeros * x[:, None] ** power)
    modes *= np.sqrt(p + 2) / abs(special.jv(nu, zeros))
    where = (0, 1), lambda y: y**p
    return expansion(d, np.minimum, where, (power * zeros) ** -2, 1 / (p + 2), modes, x, x**p)


def many_gaussian_modes(d):
    """A short Gaussian under a normal law has Hermite functions as its modes (Mehler)."""
    sigma, length = d.log("sigma", 1e-3, 1e3), d.log("length", 0.06, 0.14)
    a, b = 1 / 4, 1 / (2 * length**2)
    c = np.sqrt(a**2 + 2 * a * b)
    spectrum = np.sqrt(2 * a / (a + b + c)) * (b / (a + b + c)) ** np.arange(KNOWN)
    t, n = d.rng.uniform(-4, 4, 200), np.arange(KNOWN)
    hermite = special.eval_hermite(n[:140], np.sqrt(2 * c) * t[:, None])
    scales = (c / a) ** 0.25 * np.exp(-(n * np.log(2) + special.gammaln(n + 1)) / 2)
    modes = np.exp((a - c) * t**2)[:, None] * hermite * scales[:140]

    def covariance(x, y):
        return np.exp(-b * ((x - y) / sigma) ** 2)

    where = None, stats.norm(0, sigma)
    return expansion(d, covariance, where, spectrum, 1, modes, sigma * t, 8 * stats.norm.pdf(t))


def many_modes_on_nodes(d):
    """min(i, j) for i, j = 1, ..., n is the inverse of a second difference."""
    n = d.integer("n", 150, 400)
    x, angles = np.arange(1.0, n + 1), (2 * np.arange(n) + 1) * np.pi / (2 * n + 1)
    modes = 2 * np.sin(np.outer(x, angles)) / np.sqrt(2 * n + 1)
    spectrum = (2 * np.sin(angles / 2)) ** -2
    return expansion(d, np.minimum, [sk.Nodes(x, np.ones(n))], spectrum, x.sum(), modes, x, n)


FAMILIES = [
    many_exponential_modes,
    many_weighted_brownian_modes,
    many_gaussian_modes,
    many_modes_on_nodes,
]
