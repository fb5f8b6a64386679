"""Jumps on and off the diagonal and in one variable; jumps and kinks in g and the weight."""

import math

import numpy as np
from scipy import special

from .. import build, calculus, reference
from .kinks import brownian_kernel


def cut_off(d, inside, value):
    """The kernel that is value(x, y) where inside(x, y) holds, and zero elsewhere."""
    return d.pick(
        "typed",
        where=lambda x, y: np.where(inside(x, y), value(x, y), 0),
        product=lambda x, y: inside(x, y) * value(x, y),
        complement=lambda x, y: np.where(np.logical_not(inside(x, y)), 0.0, value(x, y)),
        conditional=lambda x, y: value(x, y) if inside(x, y) else 0,
    )


def volterra_equation(d, span, decay, z):
    rate, c = decay / span.length, 1 / span.length
    inside, distance = d.pick(
        "support",
        below=(lambda x, y: y < x, span.t),
        below_or_on=(lambda x, y: y <= x, span.t),
        above=(lambda x, y: y >= x, span.u),
    )
    kernel = cut_off(d, inside, lambda x, y: c * np.exp(-rate * abs(x - y)))

    def truth(x):
        t = distance(x)
        return -(1 + t / z * calculus.exprel((1 / z - decay) * t)) / z

    return build.solve(d, span, kernel, lambda x: 1, z, truth)


def volterra(d):
    z = d.log("z_size", 0.3, 3) * d.phase()
    return volterra_equation(d, d.interval(0.01), d.uniform("decay", -1, 8), z)


def pantograph(d):
    """A jump along s = q t**p, with g = 1: the solution is a series in powers of t."""
    span, q = d.interval(1e-3), d.uniform("q", 0.2, 0.999)
    p = d.choice("p", 1, 1, 2, d.rng.uniform(1, 3))
    z = d.log("z_size", 0.5, 3) * d.phase()
    kernel = cut_off(d, lambda x, y: span.t(y) <= q * span.t(x) ** p, lambda x, y: 1 / span.length)

    def truth(x):
        t, coef, power, total = span.t(x), -1 / z, 0.0, 0
        for _ in range(30):
            total = total + coef * t**power
            coef, power = coef * q ** (power + 1) / ((power + 1) * z), p * (power + 1)
        return total

    return build.solve(d, span, kernel, 1, z, truth, curves=lambda x: [span.at(q * span.t(x) ** p)])


def jump_on_curve(d):
    """An exponential density that starts on a line or a curve, as in a control chart."""
    span, q, c = d.interval(0.01), d.uniform("q", -1.2, 1.2), d.uniform("c", 0.2, 0.8)
    shape = d.pick(
        "curve",
        line=lambda t: c + q * (t - 0.5),
        parabola=lambda t: c + 2 * q * (t - 0.4) ** 2,
        sine=lambda t: c + 0.4 * q * np.sin(7 * t),
    )
    f, rate = calculus.wave(d, span), d.log("rate", 0.3, 10) / span.length

    def edge(x):
        return span.at(shape(span.t(x)))

    def image(x):
        return rate * f.integral(np.maximum(edge(x), span.a), span.b, -rate, edge(x))

    kernel = cut_off(d, lambda x, y: y > edge(x), lambda x, y: rate * np.exp(-rate * (y - edge(x))))
    return build.manufactured(d, span, kernel, f, image, 1, curves=lambda x: [edge(x)])


def jump_on_circle(d):
    """The indicator of a disc: the jump has vertical tangents, where T f has square roots."""
    span, r = d.interval(1e-3), d.uniform("radius", 0.1, 0.3)
    x0, y0 = span.at(d.uniform("x0", 0.3, 0.7)), span.at(d.uniform("y0", 0.3, 0.7))
    f, radius = calculus.wave(d, span), r * span.length

    def chord(x):
        half = np.sqrt(np.maximum((radius - (x - x0)) * (radius + (x - x0)), 0))
        return y0 - half, y0 + half

    kernel = cut_off(d, lambda x, y: (x - x0) ** 2 + (y - y0) ** 2 < radius**2, lambda x, y: 1)
    return build.manufactured(
        d, span, kernel, f, lambda x: f.integral(*chord(x)), 2 * radius, curves=chord
    )


def window(d):
    width = d.log("width", 0.01, 0.98)
    span = d.interval(width / 10)
    f, h = calculus.wave(d, span), width * span.length

    def image(x):
        return f.integral(np.maximum(x - h, span.a), np.minimum(x + h, span.b))

    kernel = cut_off(d, lambda x, y: abs(x - y) < h, lambda x, y: 1)
    options = {"marks": [span.a + h, span.b - h], "curves": lambda x: [x - h, x + h]}
    return build.manufactured(d, span, kernel, f, image, min(2 * h, span.length), **options)


def delay(d):
    """A jump along x - y = h with g = 1: f has a kink at h, and fainter ones at its multiples."""
    span, lag = d.interval(0.01), d.log("lag", 0.03, 0.98)
    z, h = d.log("z_size", 0.3, 3) * d.phase(), lag * span.length
    n = np.arange(math.ceil(1 / lag))

    def truth(x):
        late = np.maximum(span.t(x)[:, None] - n * lag, 0)
        return -((late / z) ** n / special.factorial(n)).sum(axis=1) / z

    kernel = cut_off(d, lambda x, y: x - y > h, lambda x, y: 1 / span.length)
    marks = span.a + h * n[1:]
    return build.solve(d, span, kernel, 1.0, z, truth, marks=marks, curves=lambda x: [x - h])


def rough(d, span, name, kind):
    """A function of x with a jump or a kink, as a user types it, and the place of that."""
    at = span.at(d.position(f"{name}_at"))
    if kind == "jump":
        right = 1 + d.log(f"{name}_jump", 1e-4, 2) * d.choice(f"{name}_sign", 1, -1)
        return (lambda x: np.where(x < at, 1.0, right)), at
    slope = d.log(f"{name}_kink", 1e-2, 3) / span.length
    return (lambda x: 1 + slope * np.abs(x - at)), at


def smooth_but_for(d, span, marks, left=None, right=None, g=None, weight=None):
    """A smooth kernel times left(x) right(y); a rule that is split at the marks is exact."""
    c = d.uniform("c", 1, 6) / span.length**2

    def kernel(x, y):
        value = np.exp(-c * (x - y) ** 2)
        return value * (left(x) if left else 1) * (right(y) if right else 1)

    x, w = reference.panels(np.unique([*span.ends, *marks]), 30)
    nystrom = reference.Nystrom(kernel, x, w * weight(x) if weight else w)
    g = g or calculus.wave(d, span)
    return build.by_nystrom(d, span, kernel, g, nystrom, weight=weight, marks=marks)


def jump_in_x(d):
    span = d.interval(0.01)
    left, at = rough(d, span, "x", "jump")
    return smooth_but_for(d, span, [at], left=left)


def jump_in_y(d):
    span = d.interval(0.01)
    right, at = rough(d, span, "y", "jump")
    return smooth_but_for(d, span, [at], right=right)


def rough_g(d):
    span = d.interval(0.01)
    g, at = rough(d, span, "g", d.choice("kind", "jump", "kink"))
    return smooth_but_for(d, span, [at], g=g)


def rough_weight(d):
    span = d.interval(0.01)
    weight, at = rough(d, span, "w", d.choice("kind", "jump", "kink"))
    return smooth_but_for(d, span, [at], weight=weight)


def layered(d):
    """A kinked kernel with a jump in y, a kink in the weight, and a jump or kink in f."""
    span = d.interval(0.01)
    marks = interface, crease, at = [span.at(d.position(name)) for name in ("y_at", "w_at", "f_at")]
    rate, albedo = d.log("rate", 1, 20) / span.length, d.uniform("albedo", 0.1, 0.9)
    slope = 1 / span.length
    f = calculus.wave(d, span) + d.pick(
        "f_has", jump=calculus.step(span, at, 0, 1), kink=calculus.tent(span, at, 3 * slope)
    )
    density = f * calculus.step(span, interface, 1, albedo) * calculus.tent(span, crease, slope)
    return build.manufactured(
        d,
        span,
        lambda x, y: np.where(y < interface, 1, albedo) * np.exp(-rate * abs(x - y)),
        f,
        lambda x: density.two_sided(span, rate, x),
        min(2 / rate, span.length),
        weight=lambda y: np.exp(-slope * abs(y - crease)),
        marks=marks,
    )


def two_densities_eig(d):
    """A string whose density jumps: the sines on the two sides meet in value and slope."""
    span, c, ratio = d.interval(0.01), d.position("at"), d.log("speed_ratio", 0.4, 2.5)
    at, count = span.at(c), build.mode_count(d, 8)

    def angle(omega):  # tan(angle) = ratio tan(omega c), on the continuous branch
        sin, cos = np.sin(omega * c), np.cos(omega * c)
        return omega * c + np.arctan((ratio - 1) * sin * cos / (cos**2 + ratio * sin**2))

    targets = np.pi * (np.arange(count) + 0.5)
    omega = reference.roots(lambda s: angle(s) + ratio * s * (1 - c), targets, 4 * targets[-1])
    height = np.hypot(np.sin(omega * c), np.cos(omega * c) / ratio)

    def modes(x):
        t = span.t(x)[:, None]
        right = height * np.sin(angle(omega) + ratio * omega * (t - c))
        return np.where(t < c, np.sin(omega * t), right)

    def weight(y):
        return np.where(y < at, 1, ratio**2)

    x, w = reference.panels(np.r_[np.linspace(span.a, at, 6), np.linspace(at, span.b, 6)[1:]])
    kernel, rule = brownian_kernel(d, span), (x, w * weight(x))
    return build.eig_by_modes(d, span, kernel, (omega**-2, modes), rule, weight=weight, marks=[at])


def antidiagonal_eig(d):
    """1 for t + s < 1: symmetric, with eigenvalues of alternating sign that decay like 1/n."""
    span, n = d.interval(0.01), np.arange(build.mode_count(d, 8))
    omega = np.pi * (n + 0.5)
    kernel = cut_off(d, lambda x, y: x - span.a < span.b - y, lambda x, y: 1)
    spectrum = span.length * (-1.0) ** n / omega, lambda x: np.cos(span.t(x)[:, None] * omega)
    rule = reference.gauss(span)
    return build.eig_by_modes(
        d, span, kernel, spectrum, rule, curves=lambda x: [span.at(span.u(x))]
    )


FAMILIES = (
    volterra, pantograph, jump_on_curve, jump_on_circle, window, delay, jump_in_x, jump_in_y,
    rough_g, rough_weight, layered, two_densities_eig, antidiagonal_eig,
)  # fmt: skip
