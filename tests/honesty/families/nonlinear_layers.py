"""Layers, kinks and jumps that the nonlinearity makes, and that the kernel does not show."""

import numpy as np
from numpy.polynomial import Polynomial

from .. import coupled, reference
from ..nonlinear import one_of, problem

DRAWS = 42


def green(span):
    """The inverse of -d²/dt², with zero values at the ends."""
    return lambda x, y: span.t(np.minimum(x, y)) * span.u(np.maximum(x, y)) / span.length


def front(d):
    """A steep tanh, whose place depends on v. The feedback is negative, so it has one place."""
    width = d.log("width", 0.03 if d.is_early else max(1e-5, 10 / d.max_condition), 0.1)
    span, place = d.interval(width), d.uniform("place", 0.1, 0.9)
    steps = width * 2.0 ** np.arange(18)
    t, w = reference.panels(np.unique(np.r_[place - steps, place + steps, 0, 1].clip(0, 1)))
    moment = w @ (np.exp(-1j * t) * np.tanh((t - place) / width))

    def fun(x, u, v):
        t = span.t(x)
        return np.tanh((t - place - 0.2 * (v - (np.exp(1j * t) * moment).real)) / width)

    return problem(
        d, span.ends, lambda x: np.tanh((span.t(x) - place) / width), fun=fun,
        kernel=lambda x, y: np.cos((x - y) / span.length) / span.length,
        guess=lambda x: np.tanh((span.t(x) - place - 0.01) / 0.05),
        marks=span.at(place + width * np.arange(-2, 3)),
    )  # fmt: skip


def absorption(d):
    """width² u'' = 6 u², whose positive solution has a layer at t = 0."""
    width = d.log("width", max(1e-3, d.max_condition**-0.5), 0.1)
    span = d.interval(width**2)

    def solution(x):
        return (1 + span.t(x) / width) ** -2

    return problem(
        d, span.ends, solution, kernel=green(span), integrand=lambda x, y, u: u * abs(u),
        fun=lambda x, u, v: span.u(x) + span.t(x) * solution(span.b) - 6 * v / width**2, guess=0,
    )  # fmt: skip


def thresholds(d):
    """A parabola is above a threshold on a stretch that may be short, and only that part acts.

    The threshold is in the integrand, as a ramp or a step, or it clips the solution itself.
    """
    span, form = d.interval(0.3, max_offset=10), d.by_cost("form", "ramp", "step", "clipped")
    length = d.log("length", 0.2 if d.is_early else 3e-3, 0.6)
    start, level = (1 - length) * d.position("start"), d.uniform("level", 0.1, 1)
    active = span.at(start), span.at(start + length)
    smooth = ("constant", "gauss", "lorentz", "kink")
    size = d.choice("sign", 1, -1) * (0.05 if form == "step" else 0.5)
    profiles = smooth if form == "step" or d.is_early else (*smooth, "log")
    kernel = coupled.lag_kernel(d, "kernel", span.length, [span.ends], size, profiles, ("both",))
    excess = Polynomial([0, 1, -1 / length])
    rate = Polynomial([1.0]) if form == "step" else excess
    d.noise /= length

    def parabola(x):
        return level + excess((x - active[0]) / span.length)

    def argument(x, u, v):
        image = kernel.image(rate, *active, np.ravel(x).astype(float))
        return parabola(x) + v - image.reshape(np.shape(x))

    def clipped(f):
        return lambda *given: np.maximum(f(*given), level)

    solution, fun, integrand = {
        "ramp": (parabola, argument, lambda x, y, u: np.maximum(u - level, 0)),
        "step": (parabola, argument, lambda x, y, u: 1.0 * (u > level)),
        "clipped": (clipped(parabola), clipped(argument), lambda x, y, u: u - level),
    }[form]
    return problem(
        d, span.ends, solution, kernel=kernel, fun=fun, integrand=integrand, guess=0,
        marks=[*active, np.mean(active)],
    )  # fmt: skip


def amari(d, stimulus):
    """Amari's bump, for a rate that is a step. Without a stimulus it may stand anywhere."""
    half, reach = d.uniform("half_width", 0.7, 1.2), d.by_cost("reach", 4.0, 10.0, np.inf)
    d.noise *= 30

    def solution(x):
        x = np.clip(x, -1e3, 1e3)
        ends = [z * np.exp(-abs(z)) for z in (x + half, x - half)]
        return ends[0] - ends[1] + stimulus * np.exp(-x * x)

    return problem(
        d, (-reach, reach), solution, kernel=lambda x, y: (1 - abs(x - y)) * np.exp(-abs(x - y)),
        fun=lambda x, u, v: v + stimulus * np.exp(-x * x), exists=stimulus > 0, marks=[-half, half],
        integrand=lambda x, y, u: 1.0 * (u > solution(half)), guess=lambda x: 1.05 * solution(x),
    )  # fmt: skip


def neural_field(d):
    return amari(d, d.uniform("stimulus", 0.1, 0.3))


def solution_layers(d):
    return one_of(d, front, absorption, neural_field)


FAMILIES = (solution_layers, thresholds)
