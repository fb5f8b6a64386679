"""Principal values in equations of the second kind, and Hilbert transforms."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

import scipy_sepkernel as sk

from .. import calculus, reference
from ..first_kind import UNIT, Charge, Singular, T, U, W, coefficients, probes
from ..nonlinear import one_of
from ..problems import Call

TOLERANCES = (1e-4, 1e-6, 1e-8)
DRAWS = 69


def hilbert(factor=1.0, side=0):
    return sk.PrincipalValue(lambda x, y: factor / (np.pi * (y - x)), side=side)


def jacobi_series(c, alpha, x):
    """The sum of c[n] P_n^(alpha, -alpha)(x), by the recurrence, since alpha may be complex."""
    terms = [np.ones_like(x), x + alpha]
    for n in range(1, len(c) - 1):
        terms.append(((2 * n + 1) * x * terms[-1] - (n - alpha**2 / n) * terms[-2]) / (n + 1))
    return sum(a * term for a, term in zip(c, terms, strict=True))


def carleman(c, lam):
    """Return the square-integrable f with f = g + lam H f on [0, 1], and g, a polynomial."""
    alpha = np.arctan(lam) / np.pi
    return (
        lambda t, u: np.cos(np.pi * alpha) * (u / t) ** alpha * jacobi_series(c, alpha, t - u),
        lambda t, u: jacobi_series(c, -alpha, t - u),
    )


def on_interval(span, kernel, f, g, lam):
    return Singular(
        kernel, lambda x: g(span.t(x), span.u(x)), span.ends, lambda x: f(span.t(x), span.u(x)),
        probes(span), span.length * W @ f(T, U), lam=lam,
    )  # fmt: skip


def pole_on_an_interval(d):
    """Moving the pole by i0 adds i `side` f to H f."""
    lam = d.log("lam", 0.05, 0.3 if d.is_early else 2) * d.choice("sign", 1, -1)
    side = d.by_cost("side", 0, 0, 1, -1)
    rest = 1 - 1j * side * lam if side else 1
    f, g = carleman(coefficients(d), lam / rest)
    return on_interval(d.interval(0.01), hilbert(side=side), f, lambda t, u: rest * g(t, u), lam)


def pole_with_a_varying_residue(d):
    """f is like a square root at each end, which is not the power that the kernel brings."""
    span, residue = d.interval(0.01), calculus.polynomial(d, 2) / 4
    f = Charge(Chebyshev(coefficients(d)), "both")
    kernel = sk.PrincipalValue(lambda x, y: residue(span.t(x)) / (np.pi * (y - x)))
    return on_interval(
        span, kernel, f, lambda t, u: f(t, u) - residue(t) * f.field(t, u) / np.pi, 1
    )


def poles_in_blocks(d):
    """Two of Carleman's equations, mixed by a constant matrix."""
    lams = d.keep("lams", d.rng.uniform(-1, 1, 2))
    mixing = np.eye(2) + d.rng.uniform(-0.5, 0.5, (2, 2))
    fs, gs = zip(*(carleman(d.rng.uniform(-1, 1, 3), lam) for lam in lams), strict=True)
    residues = mixing * lams @ np.linalg.inv(mixing)
    return on_interval(
        d.interval(0.01),
        sk.BlockKernel([[hilbert(residue) for residue in row] for row in residues]),
        lambda t, u: np.stack([f(t, u) for f in fs], -1) @ mixing.T,
        lambda t, u: [a * gs[0](t, u) + b * gs[1](t, u) for a, b in mixing],
        1,
    )


def pole_on_a_closed_curve(d):
    """Hilbert's kernel multiplies a function that is analytic in the disc, and 0 at 0, by i."""
    span, side = d.interval(0.01, max_offset=1), d.choice("side", 0, 0, 1, -1)
    q = d.uniform("radius", 0.1, 0.9) * np.exp(2j * np.pi * d.rng.random())
    lam, swing = d.log("lam", 0.1, 5), d.choice("swing", 0, 0.5)

    def analytic(t):
        return 1 / (1 - q * np.exp(2j * np.pi * t))

    def residue(t):
        return 1 + swing * np.sin(2 * np.pi * t)

    def kernel(x, y):
        return residue(span.t(x)) / (span.length * np.tan(np.pi * (y - x) / span.length))

    def g(t, u):
        z = analytic(t)
        return z.real - lam * residue(t) * (1j * side * z.real - z.imag if side else -z.imag)

    declared = sk.PrincipalValue(kernel, side=side)
    problem = on_interval(span, declared, lambda t, u: analytic(t).real, g, lam)
    return replace(problem, integral=span.length)  # the mean is 1; a peak may be too sharp for W


def pole_on_the_diagonal(d):
    return one_of(
        d, pole_on_an_interval, pole_on_a_closed_curve, pole_with_a_varying_residue, poles_in_blocks
    )


def fixed_pole_on_an_interval(d):
    """The reference subtracts the pole. lam is small enough for T to be a contraction."""
    span, side, f = d.interval(1e-3), d.choice("side", 0, 1, -1), calculus.wave(d, UNIT)
    at, width = span.at(d.position("at")), d.log("width", 0.5 if d.is_early else 0.1, 2)
    c = span.t(at)
    s, w = reference.panels(np.r_[np.linspace(0, c, 6), np.linspace(c, 1, 6)[1:]])
    pole = np.log(span.u(at) / c) + (1j * np.pi * side if side else 0)
    lam = 0.8 * d.phase() / (abs(pole) + 2 / width + 2)

    def smooth(t, s):
        return 1 / (1 + ((t - s) / width) ** 2)

    def g(t, u):
        residue = smooth(t, c) * f(c)
        rest = smooth(np.asarray(t)[..., None], s) * f(s) - np.asarray(residue)[..., None]
        return f(t) - lam * (rest @ (w / (s - c)) + residue * pole)

    kernel = sk.PrincipalValue(
        lambda x, y: smooth(span.t(x), span.t(y)) / (y - at), at=at, side=side
    )
    return on_interval(span, kernel, lambda t, u: f(t), g, lam)


def yamaguchi(d):
    """The Lippmann-Schwinger equation for a potential of rank one."""
    beta, side = d.log("beta", 0.01, 100), d.choice("side", 0, 1, -1)
    k = beta * d.log("momentum", 0.03, 10)
    loop = np.pi * (k * k - beta**2 - (2j * side * k * beta if side else 0))
    loop /= 4 * beta * (k * k + beta**2) ** 2
    lam = d.choice("strength", -0.6, 0.5, 5, -20) * 4 * beta * (k * k + beta**2) / np.pi

    def form(p):
        return 1 / (p * p + beta**2)

    def kernel(p, q):
        return form(p) * form(q) * q * q / ((k - q) * (k + q))

    p = np.r_[0, k, beta * np.geomspace(1e-3, 1e3, 100)]
    return Singular(
        sk.PrincipalValue(kernel, at=k, side=side), form, (0, np.inf),
        lambda p: form(p) / (1 - lam * loop), (p, np.ones_like(p)), lam=lam,
    )  # fmt: skip


def fixed_pole(d):
    return one_of(d, fixed_pole_on_an_interval, yamaguchi)


def hilbert_transform(d):
    """At points, in or out of the domain, or as a function where the transform is bounded."""
    span, side = d.interval(1e-3), d.by_cost("side", 0, 0, 1, -1)
    name = d.by_cost("f", "cosine", "semicircle", "weighted", "gaussian", "lorentzian")
    omega, charge = d.log("omega", 1, 50), Charge(Chebyshev(coefficients(d)), "both")
    unbounded = Charge(charge.series)

    def of_cosine(t, u):
        (si, ci), (sj, cj) = special.sici(omega * t), special.sici(omega * u)
        return (np.cos(omega * t) * (cj - ci) - np.sin(omega * t) * (si + sj)) / np.pi

    f, image = {
        "cosine": (lambda t, u: np.cos(omega * t), of_cosine),
        "semicircle": (charge, lambda t, u: charge.field(t, u) / np.pi),
        "weighted": (unbounded, lambda t, u: unbounded.field(t, u) / np.pi),
        "gaussian": (lambda t, u: np.exp(-t * t), lambda t, u: -2 * special.dawsn(t) / np.pi**0.5),
        "lorentzian": (lambda t, u: 1 / (1 + t * t), lambda t, u: -t / (1 + t * t)),
    }[name]
    domain, x = span.ends, span.at(np.r_[d.position("x"), d.rng.uniform(0, 1, 8)])
    if name in ("gaussian", "lorentzian"):
        domain, x = (-np.inf, np.inf), span.at(np.r_[3 * d.rng.normal(size=8), 50])
    t, u = span.t(x), span.u(x)
    truth = image(t, u) + (1j * side * f(t, u) if side else 0)
    has_bound = name != "cosine" and not (name == "weighted" and side)
    at_points = not has_bound or d.choice("at_points", True, False)
    if at_points and name in ("cosine", "semicircle"):
        x = np.r_[x, span.at(np.r_[-1, 1] * d.log("beyond", 1e-3, 10) + [0, 1])]
        t, u = span.t(x[-2:]), span.u(x[-2:])
        beyond = of_cosine(t, u) if name == "cosine" else charge.field(t, u, False) / np.pi
        truth = np.r_[truth, beyond]

    def given(y):
        return charge.series(span.t(y) - span.u(y)) if weight else f(span.t(y), span.u(y))

    weight = (lambda y: (span.t(y) * span.u(y)) ** -0.5) if name == "weighted" else None

    def call(**tolerance):
        operator = sk.IntegralOperator(hilbert(side=side), domain, weight)
        if at_points:
            return operator.apply(given, at=x, **tolerance)
        return operator.apply(given, **tolerance)(x)

    return Call(call, truth)


FAMILIES = (pole_on_the_diagonal, fixed_pole, hilbert_transform)
