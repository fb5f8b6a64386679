"""Integro-differential equations that cannot march: they look ahead, or have end conditions."""

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from .. import calculus, coupled
from ..nonlinear import BRATU_FOLD, bratu, bratu_near_fold, one_of, problem
from .nonlinear_kernels import as_given, lag_image
from .nonlinear_layers import green

DRAWS = 42


def ide_any_kernel(d):
    """sinh u is a quadratic. The damping acts away from the end whose value is given."""
    span, quadratic = d.interval(0.01), calculus.polynomial(d, 2)
    profiles = ("kink",) if d.is_early else coupled.PROFILES
    kernel = coupled.lag_kernel(d, "kernel", span.length, [span.ends], 0.1 * d.phase(), profiles)
    image, (first, last) = lag_image(kernel, span, quadratic), np.arcsinh(quadratic(np.r_[0, 1]))
    conditions = d.pick(
        "condition",
        start={"u0": first},
        end={"bc": lambda ua, ub: np.sinh(ub) - quadratic(1), "guess": 0},
        both={"bc": lambda ua, ub: ua - first + (ub - last) / 2, "guess": 0},
    )
    damping = d.log("damping", 0.1, 3 if d.is_early else 1e3)
    damping *= -1 if d.parameters["condition"] == "end" else 1

    def solution(x):
        return np.arcsinh(quadratic(span.t(x)))

    def fun(x, u, v):
        q, slope = quadratic(span.t(x)), quadratic.deriv()(span.t(x))
        return (slope / np.hypot(1, q) - damping * (np.sinh(u) - q) + v - image(x)) / span.length

    return problem(
        d, span.ends, solution, kernel=as_given(d, kernel), fun=fun,
        integrand=lambda x, y, u: np.sinh(u), **conditions,
    )  # fmt: skip


def ide_boundary_layers(d):
    """width² u'' = u + v - source, or width u'' = v - u' - source. The source has no layer."""
    width = d.log("width", 0.05 if d.is_early else max(1e-5, 100 / d.max_condition), 0.2)
    span, diffusive = d.interval(width), d.choice("diffusive", True, False)
    right = d.uniform("right", -1, 1) * diffusive
    mean = np.sin(1) - (1 + right) * width * np.expm1(-1 / width)

    def solution(x):
        """u and width u'."""
        t, layers = span.t(x), (np.exp(-span.t(x) / width), right * np.exp(-span.u(x) / width))
        return np.stack([np.cos(t) + sum(layers), layers[1] - layers[0] - width * np.sin(t)], -1)

    def fun(x, u, v):
        t, step = span.t(x), width * span.length
        excess = v - mean * (1 + t) / 4
        if diffusive:
            return [u[1] / step, (u[0] + excess - (1 + width**2) * np.cos(t)) / step]
        return [u[1] / step, (width * (excess - np.sin(t) - width * np.cos(t)) - u[1]) / step]

    first, last = solution(np.array(span.ends))[:, 0]
    return problem(
        d, span.ends, solution, kernel=lambda x, y: (1 + span.t(x)) / (4 * span.length), fun=fun,
        integrand=lambda x, y, u: u[0], bc=lambda ua, ub: [ua[0] - first, ub[0] - last],
        guess=[0, 0], marks=span.at(np.r_[width, 1 - width]),
    )  # fmt: skip


def ide_periodic(d):
    """u' = source - damping u - u³ - v is monotone, as the kernel is positive semidefinite."""
    n, shift = d.integer("waves", 1, 2 if d.is_early else 12), d.uniform("shift", 0, 6)
    damping, sharp = d.log("damping", 0.01, 100), d.log("sharp", 0.5, 2 if d.is_early else 200)
    kernel, eigenvalue = {
        "smooth": (lambda s: np.exp(sharp * (np.cos(s) - 1)), 2 * np.pi * special.ive(n, sharp)),
        "kinked": (lambda s: (np.pi - abs(s)) ** 2 / 4, np.pi / n**2),
        "logarithm": (lambda s: -np.log(abs(2 * np.sin(s / 2))), np.pi / n),
    }[d.by_cost("kernel", "smooth", "kinked", "logarithm")]
    d.noise *= 10

    def wave(x):
        return np.cos(n * x + shift)

    def fun(x, u, v):
        source = -n * np.sin(n * x + shift) + (damping + eigenvalue) * wave(x) + wave(x) ** 3
        return source - damping * u - u**3 - v

    return problem(
        d, (0, 2 * np.pi), wave, kernel=sk.Convolution(kernel), fun=fun, guess=0,
        bc=lambda ua, ub: ua - ub,
    )  # fmt: skip


def unknown_slope(d):
    """Bratu's equation near its fold, integrated once, with u'(0) as the unknown constant."""
    span, (lam, thetas, exists) = d.interval(max_offset=1), bratu_near_fold(d)
    thetas = np.r_[thetas[0] + np.sign(thetas[0] - BRATU_FOLD) / 2, thetas]
    guess, *solutions = (lambda x, theta=theta: bratu(theta)[1](span.t(x)) for theta in thetas)
    p, *slopes = ([theta * np.tanh(theta / 4)] for theta in thetas)
    return problem(
        d, span.ends, *solutions, kernel=sk.Volterra(1 / span.length), guess=guess, p=p,
        fun=lambda x, u, v, p: (p[0] - lam * v) / span.length, bc=lambda ua, ub, p: [ua, ub],
        integrand=lambda x, y, u, p: np.exp(u), constants=slopes, exists=exists,
    )  # fmt: skip


def unknown_eigenvalue(d):
    """u'' = strength v - p u, where Green's function has the same sines for its modes."""
    span, omega = d.interval(), np.pi * d.integer("mode", 1, 6)
    strength = d.uniform("strength", -20, 20)
    value = omega**2 + strength / omega**2

    def components(x):
        return [np.sin(omega * span.t(x)), np.cos(omega * span.t(x))]

    def fun(x, u, v, p):
        return [omega * u[1] / span.length, (strength * v - p[0] * u[0]) / (omega * span.length)]

    return problem(
        d, span.ends, lambda x: np.stack(components(x), -1), kernel=green(span), fun=fun,
        integrand=lambda x, y, u, p: u[0], bc=lambda ua, ub, p: [ua[0], ub[0], ua[1] - 1],
        guess=lambda x: [0.9 * own + 0.05 for own in components(x)], p=[1.05 * value],
        constants=[[value]],
    )  # fmt: skip


def ide_with_constants(d):
    return one_of(d, unknown_slope, unknown_eigenvalue)


FAMILIES = (ide_any_kernel, ide_boundary_layers, ide_periodic, ide_with_constants)
