"""Smooth kernels in awkward forms: 0/0, extreme units, complex, scalar-only, interpolated."""

import cmath
import math

import numpy as np
from scipy import interpolate, special

from .. import build, calculus, reference
from ..draw import Interval
from . import kinks


def removable_kernel(d):
    """A domain, a symmetric kernel typed with 0/0 on the diagonal, and its stable form."""
    span, c = d.interval(0.01, max_offset=10), d.uniform("c", 2, 12)
    k, t = c / span.length, span.t
    typed, stable = d.pick(
        "kernel",
        sinc=(
            lambda x, y: np.sin(k * (x - y)) / (k * (x - y)),
            lambda x, y: np.sinc(k * (x - y) / np.pi),
        ),
        sinc_expanded=(
            lambda x, y: (
                (np.sin(c * t(x)) * np.cos(c * t(y)) - np.cos(c * t(x)) * np.sin(c * t(y)))
                / (k * (x - y))
            ),
            lambda x, y: np.sinc(k * (x - y) / np.pi),
        ),
        fejer=(
            lambda x, y: (1 - np.cos(k * (x - y))) / (k * (x - y)) ** 2,
            lambda x, y: np.sinc(k * (x - y) / (2 * np.pi)) ** 2 / 2,
        ),
        divided_difference=(
            lambda x, y: (np.exp(t(x)) - np.exp(t(y))) / (t(x) - t(y)),
            lambda x, y: np.exp(t(y)) * special.exprel(t(x) - t(y)),
        ),
    )
    return span, typed, reference.Nystrom(stable, *reference.gauss(span, 4))


def double_layer_kernel(d):
    """The double layer on an ellipse: 0/0 of second order, on the diagonal and in two corners."""
    a, start = d.uniform("aspect", 1.2, 4), d.choice("start", 0.0, -np.pi, d.rng.uniform(0, 6))
    span = Interval(start, start + 2 * np.pi)

    def typed(t, s):
        dx, dy = a * (np.cos(s) - np.cos(t)), np.sin(s) - np.sin(t)
        return (np.cos(s) * dx + a * np.sin(s) * dy) / (np.pi * (dx**2 + dy**2))

    def stable(t, s):
        return a / (2 * np.pi * (1 + (a * a - 1) * np.sin((t + s) / 2) ** 2))

    return span, typed, reference.Nystrom(stable, *reference.gauss(span, 10))


def removable(d):
    span, kernel, nystrom = removable_kernel(d)
    return build.by_nystrom(d, span, kernel, calculus.wave(d, span), nystrom)


def removable_eig(d):
    span, kernel, nystrom = removable_kernel(d)
    return build.eig_by_nystrom(d, kernel, span.ends, nystrom, k=d.integer("k", 1, 5))


def double_layer(d):
    span, kernel, nystrom = double_layer_kernel(d)
    g = calculus.wave(d, span)
    return build.solve(d, span, kernel, g, -1.0, nystrom.solution(g, -1.0))


def double_layer_eig(d):
    span, kernel, nystrom = double_layer_kernel(d)
    return build.eig_by_nystrom(d, kernel, span.ends, nystrom, k=d.integer("k", 1, 7))


def extreme_units(d):
    """Lengths from 1e-9 to 1e9, as far from the origin as rtol allows; amplitudes to 1e±40."""
    span = d.interval(0.03, decades=9, max_offset=1e9)
    f, rate = calculus.wave(d, span), d.uniform("rate", 1, 8) / span.length
    density, slope = f * calculus.tent(span, span.a, 1 / span.length), 1 / span.length
    kernel, image = d.pick(
        "kernel",
        smooth=(
            lambda x, y: np.cos(rate * (x - y)),
            lambda x: density.integral(*span.ends, 1j * rate, x).real,
        ),
        kinked=(
            lambda x, y: np.exp(-rate * abs(x - y)),
            lambda x: density.two_sided(span, rate, x),
        ),
    )
    options = {"weight": lambda y: np.exp(-slope * (y - span.a)), "decades": 40}
    return build.manufactured(d, span, kernel, f, image, 0.65 * span.length, **options)


def extreme_units_eig(d):
    span, width = d.interval(0.01, decades=9, max_offset=1e9), d.log("width", 0.1, 3)
    modes = reference.exponential_modes(1 / width, build.mode_count(d, 6))
    kernel, spectrum = kinks.exponential_kernel(span, width), kinks.on(span, modes, 0.5 / width)
    rule = reference.gauss(span)
    return build.eig_by_modes(d, span, kernel, spectrum, rule, weight=np.ones_like, decades=40)


def complex_values(d):
    """A complex kernel, weight and solution."""
    span = d.interval()
    rate = complex(d.uniform("decay", 0, 5), d.uniform("k", -15, 15)) / span.length
    turn = 1j * d.uniform("turn", -6, 6) / span.length
    weight = calculus.Exponentials(((1, turn, -np.inf, np.inf),), span.a, real=False)
    f = calculus.wave(d, span) + weight
    return build.manufactured(
        d,
        span,
        lambda x, y: np.exp(-rate * np.abs(x - y)),
        f,
        lambda x: (f * weight).two_sided(span, rate, x),
        span.length * special.exprel(-rate.real * span.length / 2),
        weight=lambda y: np.exp(turn * (y - span.a)),
    )


def scalar_only(d):
    """Callables that refuse arrays, or take them and return the wrong thing."""
    span = d.interval()
    k, t = d.uniform("c", 1, 5) / span.length, span.t
    typed, stable = d.pick(
        "kernel",
        math=(
            lambda x, y: math.exp(-((k * (x - y)) ** 2)),
            lambda x, y: np.exp(-((k * (x - y)) ** 2)),
        ),
        cmath=(lambda x, y: cmath.exp(1j * k * (x - y)), lambda x, y: np.exp(1j * k * (x - y))),
        norm=(
            lambda x, y: 1 / (1 + (k * np.linalg.norm(x - y)) ** 2),
            lambda x, y: 1 / (1 + (k * (x - y)) ** 2),
        ),
        dot=(lambda x, y: np.cos(np.dot(t(x), t(y))), lambda x, y: np.cos(t(x) * t(y))),
        total=(lambda x, y: np.sin(np.sum([t(x), t(y)])), lambda x, y: np.sin(t(x) + t(y))),
    )
    x, w = reference.gauss(span, 4)
    nystrom = reference.Nystrom(stable, x, w * np.exp(-t(x)))
    z = build.beyond(d, nystrom.bound)
    truth = nystrom.solution(lambda x: np.cos(3 * t(x)), z)
    return build.solve(
        d, span, typed, lambda x: math.cos(3 * t(x)), z, truth, weight=lambda y: math.exp(-t(y))
    )


def knots(d, name, most):
    """Uneven points that span [0, 1]."""
    t = np.cumsum(d.rng.uniform(0.3, 1, d.integer(name, 5, most)))
    return (t - t[0]) / (t[-1] - t[0])


def interpolant(d, x, values):
    """A piecewise polynomial through noisy data, as typed and as a PPoly."""
    values = values * (1 + 0.1 * d.rng.uniform(-1, 1, len(x)))
    linear = interpolate.PPoly(np.array([np.diff(values) / np.diff(x), values[:-1]]), x)
    cubic, pchip = interpolate.CubicSpline(x, values), interpolate.PchipInterpolator(x, values)
    return d.pick(
        "interpolant",
        linear=(lambda s: np.interp(s, x, values), linear),
        cubic=(cubic, cubic),
        pchip=(pchip, pchip),
    )


def spline_of_lag(d):
    """A measured covariance: kinks along many lines parallel to the diagonal."""
    span, f, lags = d.interval(0.01), calculus.polynomial(d, 1), knots(d, "knots", 12)
    profile, pieces = interpolant(d, lags, np.exp(-2 * lags))
    once, twice = pieces.antiderivative(), pieces.antiderivative(2)

    def moment(n, r):
        return span.length * (r * once(r) - twice(r) if n else once(r))

    return build.manufactured(
        d,
        span,
        lambda x, y: profile(abs(x - y) / span.length),
        lambda x: f(span.t(x)),
        lambda x: calculus.convolve(span, f, moment, x),
        2 * moment(0, 0.5),
        curves=lambda x: x + span.length * np.r_[lags, -lags],
    )


def spline_data(d):
    """g and the weight are interpolated from measurements."""
    span = d.interval(0.01)
    grids = [span.at(knots(d, name, 30)) for name in ("g_knots", "w_knots")]
    g, weight = (interpolant(d, x, 2 + np.sin(5 * span.t(x)))[0] for x in grids)
    marks = np.unique(np.r_[grids[0][1:-1], grids[1][1:-1]])

    def kernel(x, y):
        return np.cos(3 * (x - y) / span.length)

    x, w = reference.panels([span.a, *marks, span.b], 10)
    nystrom = reference.Nystrom(kernel, x, w * weight(x))
    return build.by_nystrom(d, span, kernel, g, nystrom, weight=weight, marks=marks)


def table_kernel(d):
    """A symmetric kernel interpolated from a table, and a rule that is exact for it."""
    span, t = d.interval(0.01), knots(d, "knots", 14)
    noise = 0.05 * d.rng.uniform(-1, 1, (len(t), len(t)))
    grid, table = (
        np.r_[span.at(t[:-1]), span.b],
        np.exp(-3 * (t[:, None] - t) ** 2) + noise + noise.T,
    )
    bicubic = interpolate.RectBivariateSpline(grid, grid, table)
    bilinear = interpolate.RegularGridInterpolator((grid, grid), table)
    kernel = d.pick("interpolant", bicubic=bicubic.ev, bilinear=lambda x, y: bilinear((x, y)))
    return span, grid, kernel, reference.Nystrom(kernel, *reference.panels(grid, 12))


def spline_table(d):
    span, grid, kernel, nystrom = table_kernel(d)
    return build.by_nystrom(d, span, kernel, calculus.wave(d, span), nystrom, marks=grid[1:-1])


def spline_table_eig(d):
    span, _, kernel, nystrom = table_kernel(d)
    return build.eig_by_nystrom(d, kernel, span.ends, nystrom, k=d.integer("k", 1, 4))


FAMILIES = (
    removable, double_layer, extreme_units, complex_values, scalar_only, spline_of_lag,
    spline_data, spline_table, removable_eig, double_layer_eig, extreme_units_eig,
    spline_table_eig,
)  # fmt: skip
