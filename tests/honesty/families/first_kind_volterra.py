"""Equations of the first kind that look one way: Volterra's and Abel's, and on infinite ranges."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

import scipy_sepkernel as sk

from .. import calculus
from ..draw import Interval
from ..first_kind import UNIT, Relation, Singular, T, U, W, disguised
from ..nonlinear import one_of

TOLERANCES = (1e-4, 1e-6, 1e-8)
DRAWS = 69


def one_sided(d, backward):
    """Return what declares a kernel to be Volterra's, or types it as a jump."""

    def typed(kernel):
        return lambda x, y: np.where(y > x if backward else y < x, kernel(x, y), 0)

    return d.pick("given", declared=lambda k: sk.Volterra(k, backward=backward), typed=typed)


def either_way(d, span, relation, **options):
    backward = d.choice("backward", False, False, True)
    relation = relation.mirrored() if backward else relation
    return disguised(d, span, relation, one_sided(d, backward), **options)


def memory(d):
    """Sums of exponentials whose inverses do not grow. The sine is 0 on the diagonal."""
    rate = d.log("rate", 0.5, 5 if d.is_early else 100)
    terms = {
        "fading": [(1, -rate)],
        "lasting": [(1, 0), (2, -rate)],
        "cosine": [(1, 1j * min(rate, 20))],
        "sine": [(-1j, 1j * min(rate, 20))],
    }[d.by_cost("kernel", "lasting", "fading", "cosine", "sine")]
    f = calculus.wave(d, UNIT, d.log("frequency", 1, 5 if d.is_early else 60))
    return Relation(
        lambda lag, t, s: sum(c * np.exp(r * lag) for c, r in terms).real,
        lambda t, u: f(t),
        lambda t, u: sum(c * f.integral(0, t, -r, t) for c, r in terms).real,
    )


def first_kind_volterra(d):
    relation = memory(d)
    return either_way(d, d.interval(1e-6 if d.parameters["kernel"] == "sine" else 1e-4), relation)


def fractional_integral(d):
    """Of a power times a polynomial, tempered by an exponential. g is bounded."""
    mu = d.by_cost("mu", 0.5, *d.rng.uniform(0.1, 0.9, 4), d.rng.uniform(1.1, 1.6))
    powers = {"smooth_g": -mu % 1 - 1, "g_from_0": -mu % 1, "smooth_f": 0}
    power = d.pick("power", **powers, any=d.rng.uniform(-min(mu, 0.6), 1.5))
    power, rate = d.keep("gamma", power), d.choice("tempering", 0, d.rng.uniform(-1, 5))
    f = calculus.polynomial(d, 3)
    g = Polynomial(f.coef * special.beta(mu, power + 1 + np.arange(4)))
    relation = Relation(
        lambda lag, t, s: abs(lag) ** (mu - 1) * np.exp(-rate * lag),
        lambda t, u: t**power * f(t) * np.exp(-rate * t),
        lambda t, u: t ** round(power + mu, 15) * g(t) * np.exp(-rate * t),
        (power, 0),
    )
    return either_way(d, d.interval(1e-4 if mu < 1 else 1e-6), relation)


def abel_transform(d):
    """The projection of a radial profile (1 - r²)**nu. The kernel is singular at r = 0 too."""
    nu = d.choice("nu", -0.5, 0, 0.5, 1, 2, d.rng.uniform(0, 3))
    relation = Relation(
        lambda lag, t, s: 2 * s / np.sqrt(abs(lag) * (t + s)),
        lambda t, u: (u * (1 + t)) ** nu,
        lambda t, u: special.beta(0.5, nu + 1) * (u * (1 + t)) ** (nu + 0.5),
        (0, min(nu, 0)),
    )
    span = Interval(0.0, d.log("radius", 1e-3, 1e3))
    return disguised(d, span, relation, one_sided(d, backward=True))


def first_kind_abel(d):
    return one_of(d, *[fractional_integral] * 4, abel_transform)


def first_kind_infinite(d):
    """Some of these integrals converge only because f decays."""
    span, rate, p = d.interval(1e-6), d.log("rate", 0.3, 3), d.uniform("p", 2, 5)
    mu, z = d.uniform("mu", 0.2, 0.8), 1 + 1j * d.uniform("frequency", 0, 3)

    def wave(t, factor=1):
        return (factor * np.exp(-z * t)).real

    name = d.by_cost("kernel", "ahead", "tail", "weyl", "behind", "both_sides")
    k, f, g = {
        "ahead": (lambda r: np.exp(-rate * r), wave, lambda t: wave(t, 1 / (rate + z))),
        "tail": (np.ones_like, lambda t: (1 + t) ** -p, lambda t: (1 + t) ** (1 - p) / (p - 1)),
        "weyl": (lambda r: r ** (mu - 1), wave, lambda t: wave(t, special.gamma(mu) * z**-mu)),
        "behind": (
            lambda r: np.exp(-rate * r),
            lambda t: (1 + (rate - 1) * t) * np.exp(-t),
            lambda t: t * np.exp(-t),
        ),
        "both_sides": (
            lambda r: 2 * rate * np.exp(-rate * r),
            lambda t: (rate**2 + 2 - 4 * t * t) * np.exp(-t * t),
            lambda t: 4 * rate**2 * np.exp(-t * t),
        ),
    }[name]

    def kernel(x, y):
        return k(abs(x - y) / span.length) / span.length

    near = (T > 1e-20) & (U > 1e-20)
    t, w = (T / U)[near], (W / U / U)[near] * span.length
    if name == "both_sides":
        t, w, domain = np.r_[-t, t], np.r_[w, w], (-np.inf, np.inf)
    else:
        kernel, domain = one_sided(d, name != "behind")(kernel), (span.a, np.inf)
    return Singular(
        kernel, lambda x: g(span.t(x)), domain, lambda x: f(span.t(x)), (span.at(t), w), w @ f(t)
    )


FAMILIES = (first_kind_volterra, first_kind_abel, first_kind_infinite)
