"""Kernels that cancel or sharpen where x and y near an end or a break together."""

import numpy as np
from scipy import special

from .. import build
from ..draw import Interval

DRAWS = 40
TOLERANCES = (1e-4, 1e-7, 1e-9)


def from_origin(d):
    """A domain that starts or stops at 0, and the distance from there in lengths."""
    length = d.log("length", 1e-4, 1e4)
    span = d.pick("side", right=Interval(0.0, length), left=Interval(-length, 0.0))
    return span, lambda x: np.abs(x) / length


def one(x):
    return np.ones(np.shape(x))


def sphere(d):
    """exp(-|r|) averaged over spherical shells, which is 0/0 at the centre."""
    span, t = from_origin(d)
    radius = d.log("radius", 0.3, 20)

    def kernel(x, y):
        r, s = radius * t(x), radius * t(y)
        return s / (2 * r) * (np.exp(-abs(r - s)) - np.exp(-r - s)) * radius / span.length

    def image(x):
        r = radius * t(x)
        return 1 - (radius + 1) * np.exp(r - radius) * special.exprel(-2 * r)

    return build.manufactured(d, span, kernel, one, image, 1)


def quotient_of_roots(d):
    """A difference quotient that cancels on the scale of x, over many decades of x."""
    length = d.log("length", 1e-4, 1e4)
    span = Interval(length * d.log("start", 1e-12, 1e-2), length)
    low, high = np.sqrt(span.ends)

    def kernel(x, y):
        return (np.sqrt(x) - np.sqrt(y)) / (x - y) / high

    def image(x):
        root = np.sqrt(x)
        return 2 * (high - low - root * np.log((root + high) / (root + low))) / high

    return build.manufactured(d, span, kernel, one, image, 2)


def singular_quotient(d):
    """A Volterra kernel that is 0/0, singular and of degree -1, so that T 1 is constant."""
    span, t = from_origin(d)

    def kernel(x, y):
        r, s = abs(x), abs(y)
        return np.where(s < r, (np.sqrt(r) - np.sqrt(s)) / (r - s) ** 1.5, 0)

    def image(x):
        return np.pi - 2 + (3 * np.pi / 2 - 4) * t(x)

    return build.manufactured(d, span, kernel, lambda x: 1 + t(x), image, np.pi - 2)


def mellin(d):
    """A kernel of degree -1 in the distances of x and y from two ends, the same or opposite."""
    span = d.interval(1e-3, max_offset=3)
    s, t = (d.pick(name, lower=span.t, upper=span.u) for name in ("x_end", "y_end"))
    shape, whole, first = d.pick(
        "shape",
        stieltjes=(
            lambda s, t: s / (s + t) ** 2,
            lambda s: 1 / (1 + s),
            lambda s: s * np.log1p(s) - special.xlogy(s, s) - s / (1 + s),
        ),
        poisson=(
            lambda s, t: s / (s * s + t * t),
            lambda s: np.arctan2(1, s),
            lambda s: s * np.log1p(s * s) / 2 - special.xlogy(s, s),
        ),
    )
    slope = d.uniform("slope", -1, 1)
    return build.manufactured(
        d,
        span,
        lambda x, y: shape(s(x), t(y)) / span.length,
        lambda x: 1 + slope * t(x),
        lambda x: whole(s(x)) + slope * first(s(x)),
        np.pi / 2,
    )


def polygon(d):
    """The double layer on a triangle, whose corners are left to be found. It maps 1 to 1."""
    turns = (np.arange(3) + d.rng.uniform(-0.2, 0.2, 3)) / 3
    vertices = np.exp(2j * np.pi * np.append(turns, turns[0])) + d.uniform("centre", -1, 1)
    edges, span = np.diff(vertices), Interval(0.0, d.log("length", 1e-2, 1e2))

    def boundary(x):
        side = np.floor(3 * span.t(x)).astype(int).clip(0, 2)
        return side, vertices[side] + (3 * span.t(x) - side) * edges[side]

    def kernel(x, y):
        (i, p), (j, q) = boundary(x), boundary(y)
        return np.where(i == j, 0, np.imag(edges[j] / (q - p))) * 3 / (np.pi * span.length)

    return build.manufactured(d, span, kernel, one, one, 1)


def layers_on_a_circle(d):
    """A double layer, which is a noisy 1/2, and a logarithm: on the diagonal and in two corners."""
    span = d.interval(1e-3, max_offset=1)
    m, single = d.integer("m", 1, 4), d.uniform("single", -1, 1)

    def kernel(x, y):
        p, q = np.exp(2j * np.pi * span.t(x)), np.exp(2j * np.pi * span.t(y))
        double = np.real((q - p) * np.conj(q)) / abs(q - p) ** 2
        return 2 * (double + single * np.log(abs(q - p))) / span.length

    def wave(x):
        return np.cos(2 * np.pi * m * span.t(x))

    return build.manufactured(
        d, span, kernel, lambda x: 1 + wave(x), lambda x: 1 - single * wave(x) / m, 1
    )


FAMILIES = (sphere, quotient_of_roots, singular_quotient, mellin, polygon, layers_on_a_circle)
