"""Nonlinear equations with several solutions or none, and with unknown constants."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy import optimize, special

import scipy_sepkernel as sk

from .. import coupled, reference
from ..nonlinear import BRATU_FOLD, bratu, bratu_near_fold, distance_to_fold, one_of, problem
from .nonlinear_kernels import lag_image
from .nonlinear_layers import amari, green

DRAWS = 45


def bratu_fold(d):
    span, (lam, thetas, exists) = d.interval(max_offset=1), bratu_near_fold(d)
    guess, *solutions = (
        lambda x, theta=theta: bratu(theta)[1](span.t(x))
        for theta in (thetas[0] + np.sign(thetas[0] - BRATU_FOLD) / 2, *thetas)
    )
    return problem(
        d, span.ends, *solutions, kernel=green(span), fun=lambda x, u, v: lam * v, guess=guess,
        integrand=lambda x, y, u: np.exp(u), exists=exists,
    )  # fmt: skip


def separable_fold(d):
    """u = 1 + c t, where c = lam (m0 + 2 m1 c + m2 c²) and m holds the moments of t**power."""
    power, (distance, exists) = d.by_cost("power", 0, 1, 0.5, -0.5), distance_to_fold(d)
    m0, m1, m2 = 1 / (power + np.arange(1, 4))
    root, turn = np.sqrt(m0 * m2), np.sqrt(2 * distance) * d.pick("branch", lower=-1, upper=1)
    lam = 1 / (2 * m1 + 2 * root * (np.cosh(turn) if exists else 1 - distance))
    guess, *solutions = (
        lambda x, s=s: 1 + m0 / root * np.exp(s) * x
        for s in (turn + np.sign(turn) / 5, turn, -turn)
    )
    return problem(
        d, (0, 1), *solutions, kernel=lambda x, y: x * y**power, fun=lambda x, u, v: 1 + lam * v,
        guess=guess, integrand=lambda x, y, u: u * u, exists=exists,
    )  # fmt: skip


def chandrasekhar_fold(d):
    """The H-function near albedo 1, from its integral by the trapezoidal rule in log k."""
    distance, exists = distance_to_fold(d)
    albedo, k = 1 - distance, np.exp(np.arange(-200, 400) / 5)
    deficit = np.where(k < 0.01, k**2 / 3 - k**4 / 5 + k**6 / 7 - k**8 / 9, 1 - np.arctan(k) / k)
    logarithm = np.log(1 - albedo + albedo * deficit)
    pole = optimize.brentq(lambda s: albedo * np.arctanh(s) / s - 1, 1e-9, 0.99, xtol=1e-15)

    def h(x):
        s = np.multiply.outer(x, k)
        return np.exp(-(s / (1 + s * s)) @ logarithm / (5 * np.pi))

    half = (albedo if exists else 1 + distance) / 2
    return problem(
        d, (0, 1), h, lambda x: h(x) * (1 + pole * x) / (1 - pole * x), guess=1, exists=exists,
        kernel=lambda x, y: half * x / (x + y), fun=lambda x, u, v: 1 + u * v,
    )  # fmt: skip


def near_a_fold(d):
    return one_of(d, bratu_fold, separable_fold, chandrasekhar_fold)


def gap_equation(d):
    """A superconductor's gap, which may be tiny, at zero temperature or near the critical one."""
    gap, tilt = d.log("gap", 0.05 if d.is_early else 1e-6, 0.5), d.choice("tilt", 0, 0.5)
    least = max(0.02, 30 / np.sqrt(d.max_condition))
    ratio = d.pick("temperature", zero=np.inf, positive=d.log("gap_over_t", least, 10))
    d.noise *= 10 + 1 / min(ratio, 1) ** 2

    def shape(x):
        return 1 + tilt * x

    def integrand(x, y, u):
        energy = np.hypot(y, gap * u)
        return u / energy * np.tanh(ratio * energy / (2 * gap))

    y, w = reference.panels(np.r_[0, np.geomspace(gap / 20, 1, 30)])
    coupling = 1 / (w @ (shape(y) * integrand(0, y, shape(y))))
    equation = problem(
        d, (0, 1), shape, kernel=lambda x, y: coupling * shape(x) * shape(y), integrand=integrand,
        fun=lambda x, u, v: v, guess=d.uniform("guess", 1.3, 3),
    )  # fmt: skip
    return replace(equation, trivial=True)


def free_phase(d):
    """Any constant phase times a solution is a solution."""
    strength = d.uniform("strength", 1.5, 4)
    return problem(
        d, (0, 1), np.ones_like, kernel=lambda x, y: strength * np.exp(-abs(x - y)), exists=False,
        fun=lambda x, u, v: v, integrand=lambda x, y, u: u / np.hypot(1, abs(u)),
        guess=2 * np.exp(1j * d.uniform("angle", 0, 6)),
    )  # fmt: skip


def free_rotation(d):
    """A bump on a ring may stand anywhere."""
    gain, angle = d.uniform("gain", 1.5, 3), d.uniform("angle", 0, 6)
    kernel = d.pick(
        "kernel",
        cosine=lambda x, y: np.cos(x - y) / np.pi,
        triangle=lambda x, y: (abs(np.pi - abs(x - y)) - np.pi / 2) / 4,
    )
    return problem(
        d, (0, 2 * np.pi), np.cos, kernel=kernel, fun=lambda x, u, v: gain * v, exists=False,
        integrand=lambda x, y, u: np.tanh(u), guess=lambda x: gain * np.cos(x - angle),
    )  # fmt: skip


def free_amplitude(d):
    """sinh u = source + lam T sinh u at an eigenvalue, with a source that is in the range."""
    n, span = d.integer("mode", 1, 3), d.interval(max_offset=1)

    def source(x):
        return np.sin((n + 1) * np.pi * span.t(x))

    return problem(
        d, span.ends, source, kernel=green(span), exists=False, guess=0.3,
        fun=lambda x, u, v: np.arcsinh(source(x) + (n * np.pi) ** 2 * v),
        integrand=lambda x, y, u: np.sinh(u),
    )  # fmt: skip


def free_position(d):
    return amari(d, 0)


def free_mean(d):
    """A periodic u' = cos x + mean + v has any constant added, or has no solution."""
    mean, width = d.choice("mean", 0, 0, 1e-6, 1), d.uniform("width", 0.3, 2)

    def kernel(lag):
        return np.exp(width * np.cos(lag)) - special.i0(width)

    return problem(
        d, (0, 2 * np.pi), np.sin, kernel=sk.Convolution(kernel), exists=False, guess=0,
        fun=lambda x, u, v: np.cos(x) + mean - v, bc=lambda ua, ub: ua - ub,
    )  # fmt: skip


def not_isolated(d):
    return one_of(d, free_phase, free_rotation, free_amplitude, free_position, free_mean)


def bratu_of_given_size(d):
    """The constraint carries the solution round the fold, where the problem is regular."""
    span, theta = d.interval(), d.pick("theta", fold=BRATU_FOLD, any=d.uniform("at", 1, 12))
    (lam, u), (x, w) = bratu(theta), reference.gauss(span)
    mean = w @ u(span.t(x)) / span.length
    constraints = d.pick(
        "given",
        height=lambda sol, p: [sol(span.at(0.5)) - u(0.5)],
        mean=lambda sol, p: [sol.integral() / span.length - mean],
    )
    return problem(
        d, span.ends, lambda x: u(span.t(x)), kernel=green(span), fun=lambda x, u, v, p: p[0] * v,
        integrand=lambda x, y, u, p: np.exp(u), p=[1.2 * lam], constraints=constraints,
        guess=lambda x: u(0.5) * np.sin(np.pi * span.t(x)), constants=[[lam]],
    )  # fmt: skip


def normalized_mode(d):
    span, omega = d.interval(), np.pi * d.integer("mode", 1, 5)

    def mode(x):
        return np.sin(omega * span.t(x))

    return problem(
        d, span.ends, mode, kernel=green(span), fun=lambda x, u, v, p: p[0] * v,
        constraints=lambda sol, p: [(sol * sol).integral() / span.length - 0.5],
        guess=lambda x: 1.1 * mode(x) + 0.03, p=[1.05 * omega**2], constants=[[omega**2]],
    )  # fmt: skip


def given_moments(d):
    """A density in its own mean field, with Lagrange multipliers for its mass and its centre."""
    span, true = d.interval(0.01), d.rng.uniform(0.5, 1, 2)
    kernel = coupled.lag_kernel(d, "kernel", span.length, [span.ends], d.choice("sign", 0.3, -0.3))
    density = Polynomial([1, *d.rng.uniform(-0.4, 0.4, 2)])
    field = lag_image(kernel, span, density)
    mass, moment = density.integ()(1), (density * Polynomial([0, 1])).integ()(1)

    def fun(x, u, v, p):
        t = span.t(x)
        return density(t) * np.exp(p[0] - true[0] + (p[1] - true[1]) * t + field(x) - v)

    def constraints(sol, p):
        return [sol.integral() / span.length - mass, sol.integral(span.t) / span.length - moment]

    return problem(
        d, span.ends, lambda x: density(span.t(x)), kernel=kernel, fun=fun, guess=1, p=[0.5, 0.5],
        constraints=constraints, constants=[true],
    )  # fmt: skip


def with_constraints(d):
    return one_of(d, bratu_of_given_size, normalized_mode, given_moments)


FAMILIES = (near_a_fold, gap_equation, not_isolated, with_constraints)
