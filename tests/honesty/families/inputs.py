"""Inputs as users have them: awkward code, tables, interpolants, array types and workers.

Most kernels here have rank one. Then p(x) q(y) has the one eigenvalue mu = ∫ p q w, its
determinant is 1 - lam mu, and u = g + lam p ∫ q g w / (1 - lam mu).
"""

import math

import numpy as np
from scipy import interpolate

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32


def with_mean(d, function, mean, domain, at):
    """A problem that needs the `mean` over the `domain` of a `function`, in one of its roles.

    The domain is a pair or a `Box`, and `at` is a point of it.
    """
    on_box = isinstance(domain, sk.Box)
    volume = np.prod(domain.upper - domain.lower) if on_box else domain[1] - domain[0]
    ones, mass = sk.SeparableKernel([1], [1 / volume]), sk.SeparableKernel([function], [1 / volume])
    lam = 0.5 / mean

    def flat(x, y):
        return np.ones(np.broadcast(x, y).shape[: -1 if on_box else None]) / volume

    def source(**options):
        kernel = d.pick("kernel", factored=ones, callable=flat)
        return sk.solve_fredholm(kernel, function, domain, lam=0.5, **options).sol(at)

    peak = float(np.ravel(function(np.array(at)[()]))[0])
    return d.pick(
        "role",
        factor=Call(lambda **o: sk.separable_eig(mass, domain, **o).eigenvalues, [mean]),
        weight=Call(lambda **o: sk.separable_eig(flat, domain, function, **o).eigenvalues, [mean]),
        determinant=Call(lambda **o: sk.fredholm_det(mass, domain, lam=lam, **o).det, 0.5),
        source=Call(source, peak + mean),
    )


def awkward_code(d):
    """A plateau on part of the interval, typed in ways that arrays defeat away from the probes."""
    span, height = d.interval(1e-3), d.log("height", 0.1, 10)
    width, place = d.log("width", 0.01, 0.1), d.choice("place", 0.0, 1.0, d.uniform("at", 0, 1))
    low, high = span.at(place * (1 - width)), span.at(place * (1 - width) + width)
    buffers = {}

    def swallowing(x):
        try:
            math.sqrt((x - low) * (high - x))
        except Exception:
            return 1 + 0 * x
        return 1 + height

    def on_any(x):
        return np.ones_like(x) + (height if np.any((low <= x) & (x <= high)) else 0)

    def converted(x):
        return on_any(np.asarray(x))

    def buffered(x):
        out = buffers.setdefault(np.shape(x), np.empty(np.shape(x)))
        out[...] = 1 + height * ((low <= x) & (x <= high))
        return out

    def buffered_numbers(x):
        return buffered(np.array([float(x)]))

    styles = swallowing, on_any, converted, buffered, buffered_numbers
    function = d.pick("style", **{style.__name__: style for style in styles})
    return with_mean(d, function, 1 + height * width, span.ends, (low + high) / 2)


def spiked_table(d, span, counts):
    """Return knots, values with a spike far too narrow for any sample, its tip and their mean."""
    width, tip = d.log("width", 1e-5, 3e-4), d.uniform("tip", 0.05, 0.95)
    t = np.linspace(0, 1, d.choice("count", *counts))
    t = np.sort(np.r_[t[abs(t - tip) > 2 * width], tip - width, tip, tip + width])
    x, values = span.at(t), 1 + d.uniform("slope", 0, 1) * t
    values[t == tip] += d.log("height", 1, 1e3)
    return x, values, span.at(tip), np.trapezoid(values, x) / span.length


def close_knots(d):
    span = d.interval(1e-6)
    x, values, tip, mean = spiked_table(d, span, (2, 10, 200, 5000))
    spline = interpolate.make_interp_spline(x, values, k=1)
    function = d.pick(
        "kind",
        BSpline=spline,
        named=lambda t: spline(t),
        PPoly=interpolate.PPoly.from_spline(spline),
        interp1d=interpolate.interp1d(x, values),
        UnivariateSpline=interpolate.InterpolatedUnivariateSpline(x, values, k=1),
    )
    return with_mean(d, function, mean, span.ends, tip)


def gridded_kernel(d):
    """A table of p(x) q(y), where one of the two has a spike and the other is 1."""
    span = d.interval(1e-6)
    x, values, _, mean = spiked_table(d, span, (2, 10, 200))
    grid, table = (x, np.linspace(*span.ends, 3)), np.outer(values, np.ones(3)) / span.length
    if d.choice("transposed", False, True):
        grid, table = grid[::-1], table.T
    spline = interpolate.RectBivariateSpline(*grid, table, kx=1, ky=1)
    regular = interpolate.RegularGridInterpolator(grid, table)
    kernel = d.pick("kind", regular=regular, spline=spline, ev=spline.ev)
    return d.pick(
        "task",
        eig=Call(lambda **o: sk.separable_eig(kernel, span.ends, k=1, **o).eigenvalues, [mean]),
        det=Call(lambda **o: sk.fredholm_det(kernel, span.ends, lam=0.5 / mean, **o).det, 0.5),
    )


def table_on_a_box(d):
    """A table that raises outside the box, with a ridge between close knots."""
    span, other = d.interval(1e-6, max_offset=10), d.interval(1e-6, max_offset=10)
    x, values, tip, mean = spiked_table(d, span, (2, 10, 200))
    order = d.pick("axis", first=slice(None), second=slice(None, None, -1))
    grid, table = (x, np.array(other.ends))[order], np.outer(values, [1, 1])
    function = interpolate.RegularGridInterpolator(grid, table.T if order.step else table)
    box = sk.Box([span.a, other.a][order], [span.b, other.b][order])
    return with_mean(d, function, mean, box, [tip, other.at(0.4)][order])


def table_with_holes_on_nodes(d):
    """A divided difference, 0/0 on the diagonal, of a table that raises beyond the nodes."""
    span, rate = d.interval(0.01), d.log("rate", 0.5, 10)
    n = d.integer("n", 2, 60)
    even = sk.Nodes(np.linspace(*span.ends, n), np.full(n, span.length / n))
    rule = d.pick("rule", even=even, gauss=sk.Nodes.gauss(n, span.ends))
    table = interpolate.interp1d(rule.x[[0, -1]], rule.x[[0, -1]])

    def kernel(x, y):
        s, t = rate * span.t(x + 0 * table(x)), rate * span.t(y + 0 * table(y))
        return (np.sin(s) - np.sin(t)) / (s - t) / span.length

    t = rate * span.t(rule.x)
    exact = np.cos((t[:, None] + t) / 2) * np.sinc((t[:, None] - t) / (2 * np.pi))
    truth = np.linalg.solve(np.eye(n) - 0.5 * exact * rule.weights / span.length, np.ones(n))
    return Call(lambda **o: sk.solve_fredholm(kernel, 1, rule, lam=0.5, **o).sol(rule.x), truth)


def shuffled_workers(d):
    """A circulant matrix, whose blocks come back in any order; a cosine is its eigenvector."""
    n, wave = d.integer("n", 1030, 1100), d.integer("wave", 1, 5)
    x, lam = np.arange(n) / n, d.uniform("lam", -2, 2)

    def kernel(x, y):
        return abs(x - y) * (1 - abs(x - y))

    def shuffled(function, jobs):
        results = list(map(function, jobs))
        return [results[i] for i in d.rng.permutation(len(results))]

    g = np.cos(2 * np.pi * wave * x)
    T = sk.IntegralOperator(kernel, sk.Nodes(x, np.full(n, 1 / n)), workers=shuffled)
    truth = g / (1 - lam * np.mean(kernel(0, x) * g))
    return Call(lambda **o: sk.solve_fredholm(T, g, lam=lam, **o).sol(x), truth)


FAMILIES = (
    awkward_code,
    close_knots,
    gridded_kernel,
    table_on_a_box,
    table_with_holes_on_nodes,
    shuffled_workers,
)
