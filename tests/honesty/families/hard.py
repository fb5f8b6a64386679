"""Ill-conditioned problems: near resonance, and far from normal."""

import numpy as np
from numpy.polynomial import legendre

from .. import build, calculus, reference
from ..problems import Eig
from . import jumps, kinks, peaks


def detuning(d, gain):
    """A relative distance from an eigenvalue that is `gain` times smaller than the norm."""
    delta = d.log("detuning", max(10 * gain / d.max_condition, 1e-8), 0.1)
    return delta * d.choice("side", 1, -1, 1j), 0.1 * delta / gain


def resonance_kinked(d):
    """With g = 1 the mode dominates f. With f prescribed it is absent, and errors excite it."""
    n = d.choice("mode", 1, 3)
    delta, finest = detuning(d, n * n)
    span, z = d.interval(finest), (1 + delta) / (n * np.pi) ** 2
    kernel = kinks.green_kernel(d, span)
    if d.choice("excited", True, False):
        return build.solve(d, span, kernel, 1, z, lambda x: reference.green_solution(span.t(x), z))
    f = calculus.polynomial(d, 4)
    twice = -f.integ(2)
    g = twice - np.polynomial.Polynomial([0, twice(1.0)]) - z * f
    return build.solve(d, span, kernel, lambda x: g(span.t(x)), z, lambda x: f(span.t(x)))


def resonance_smooth(d):
    delta, finest = detuning(d, 10)
    span, n = d.interval(finest), d.integer("mode", 0, 2)
    kernel, nystrom = peaks.love_kernel(span, d.uniform("width", 0.1, 0.3))
    g, z = calculus.wave(d, span), float(nystrom.eigenvalues[n]) * (1 + delta)
    return build.solve(d, span, kernel, g, z, nystrom.solution(g, z))


def volterra_growth(d):
    """f grows by up to exp(14), so the resolvent is huge though the spectrum is {0}."""
    growth = d.uniform("growth", 3, min(14, np.log(d.max_condition / 30)))
    return jumps.volterra_equation(d, d.interval(np.exp(-growth) / growth), 0.0, 1 / growth)


def volterra_small_z(d):
    """z lies where a discretised Volterra operator has its false eigenvalues."""
    size = d.log("z_size", 0.01, 0.1)
    z = size * d.choice("direction", -1.0, 1j, -0.6 + 0.8j)
    return jumps.volterra_equation(d, d.interval(size**2), d.uniform("decay", 0, 2), z)


def volterra_eig(d):
    """There are no eigenvalues: zeros or a refusal are right, and anything else is wrong."""
    span, decay = d.interval(), d.uniform("decay", 0, 3)
    kernel = jumps.cut_off(
        d, lambda x, y: y < x, lambda x, y: np.exp(decay * (y - x) / span.length)
    )
    norm = 1 / np.hypot(np.pi / 2, decay)  # within 30%, which is enough for a scale
    k = d.integer("k", 1, 4)
    return Eig(kernel, span.ends, None, k, np.zeros(k), norm * span.length, None, exists=False)


def drift_kernel(d):
    """The Green's function of convection and diffusion: exp(c (t - s)) times a symmetric one."""
    c = d.uniform("drift", 1, min(12, np.log(d.max_condition / 30))) * d.choice("sign", 1, -1)
    span = d.interval(0.1 * np.exp(-abs(c)))

    def kernel(x, y):
        low, high = np.minimum(x, y), np.maximum(x, y)
        return np.exp(c * (x - y) / span.length) * span.t(low) * span.u(high) / span.length

    return span, kernel, lambda x: np.exp(c * span.t(x))


def drift(d):
    span, kernel, growth = drift_kernel(d)
    z = d.pick("z_is", negative=-d.rng.uniform(0.02, 1), beyond=d.rng.uniform(0.15, 1))
    return build.solve(
        d, span, kernel, growth, z, lambda x: growth(x) * reference.green_solution(span.t(x), z)
    )


def drift_eig(d):
    span, kernel, growth = drift_kernel(d)
    spectrum, rule = (
        kinks.on(span, reference.bridge_modes(build.mode_count(d, 5))),
        reference.gauss(span),
    )
    norm = np.linalg.norm(reference.Nystrom(kernel, *rule).balanced, 2)
    return build.eig_by_modes(d, span, kernel, spectrum, rule, similarity=growth, norm=norm)


def jordan_eig(d):
    """A polynomial kernel, typed as a function, with a Jordan block and two simple eigenvalues."""
    span, size = d.interval(0.01, max_offset=10), d.integer("block", 2, 3)
    values = np.r_[np.full(size, d.uniform("defective", 0.6, 0.8)), 1.0, -0.3]
    rank = len(values)
    jordan = np.diag(values) + np.diag(0.5 * (np.arange(rank - 1) < size - 1), 1)
    rotation = np.linalg.qr(d.rng.normal(size=(rank, rank)))[0]
    norms = np.sqrt((2 * np.arange(rank) + 1) / span.length)
    coef = norms[:, None] * (rotation @ jordan @ rotation.T) * norms

    def kernel(x, y):
        return legendre.legval2d(*np.broadcast_arrays(2 * span.t(x) - 1, 2 * span.t(y) - 1), coef)

    nystrom = reference.Nystrom(kernel, *reference.gauss(span, 2))
    values = reference.by_modulus(values)
    return build.eig_by_nystrom(d, kernel, span.ends, nystrom, k=rank, eigenvalues=values)


FAMILIES = (
    resonance_kinked, resonance_smooth, volterra_growth, volterra_small_z, drift, volterra_eig,
    drift_eig, jordan_eig,
)  # fmt: skip
