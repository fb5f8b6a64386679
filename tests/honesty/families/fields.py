"""Values of T f at given points: potentials and transforms, near the domain and far from it."""

import itertools

import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32
TOLERANCES = (1e-7, 1e-10)


def field(operator, f, x, truth, masses=0.0):
    """Each value is judged by its own scale; `masses` bound the integrals of the modulus."""
    scales = np.maximum(abs(truth), 1e-3 * np.asarray(masses))

    def call(rtol, atol=0.0):
        if not atol:
            return operator.apply(f, at=x, rtol=rtol) / scales
        pairs = zip(x, scales, strict=True)
        return np.array([operator.apply(f, at=p, rtol=rtol, atol=atol * s) / s for p, s in pairs])

    return Call(call, truth / scales, 1.0)


def segment(d):
    """Return the ends of an interval at a random scale and place."""
    unit = d.log("unit", 1e-6, 1e6)
    a = unit * d.pick("start", zero=0.0, centred=-0.5, shifted=d.uniform("shift", -3, 3))
    return a, a + unit


def beside(d, a, b):
    """Return points close to an end, close above the interval, and far away."""
    gap, inside = (b - a) * d.log("gap", 1e-12, 1e-1), a + (b - a) * d.uniform("place", 0, 1)
    far = (b - a) * d.log("far", 10, 1e12)
    return np.array([b + gap, a - gap, inside + 1j * gap, a + gap * (1 - 1j), b + far])


def stieltjes_of_singular_weights(d):
    (a, b), power = segment(d), d.uniform("power", -0.9, 0.9)
    x, size = beside(d, a, b), d.log("size", 1e-9, 1e9)
    T = sk.IntegralOperator(
        lambda x, y: 1 / (x - y), (a, b), lambda y: ((y - a) / (b - y)) ** power
    )
    logarithm = np.log((x - a) / (x - b))
    logarithm[-1] = np.log1p((b - a) / (x[-1].real - b))
    return field(T, size, x, size * np.pi / np.sin(np.pi * power) * np.expm1(power * logarithm))


def potentials_of_a_charged_strip(d):
    a, b = segment(d)
    x = np.r_[beside(d, a, b), a, b, a + (b - a) * d.uniform("on", 0, 1)]
    T = sk.IntegralOperator(lambda x, y: np.log(abs(x - y) / (b - a)), (a, b))
    truth = 2 * np.pi * np.log(abs(np.sqrt(x - a) + np.sqrt(x - b)) / np.sqrt(4 * (b - a)))
    return field(T, lambda y: ((y - a) * (b - y)) ** -0.5, x, truth, masses=1.0)


def powers_of_the_distance(d):
    (a, b), power = segment(d), d.uniform("power", 0.05, 0.95)
    gap = (b - a) * d.log("gap", 1e-11, 1e-1)
    x = np.array([a, b, a + gap, b - gap, b + gap, a + (b - a) * d.uniform("place", 0, 1)])
    T = sk.IntegralOperator(lambda x, y: abs(x - y) ** (power - 1), (a, b))
    ends = [np.sign(lag) * abs(lag) ** power for lag in (x - a, b - x)]
    return field(T, 1, x, sum(ends) / power)


def transforms(d):
    """Laplace and Fourier transforms, some of which converge only because they oscillate."""
    unit, s, p = d.log("unit", 1e-4, 1e4), d.log("s", 1e-2, 20), d.uniform("p", 0.1, 3)
    half, line = (0, np.inf), (-np.inf, np.inf)
    kernel, domain, f, truth, mass = d.pick(
        "kind",
        power=(lambda t: np.exp(-t), half, lambda t: t ** (p - 1), special.gamma(p) / s**p, 0),
        growth=(lambda t: np.exp(-t), half, lambda t: np.exp(s * t / 2), 2 / s, 0),
        delay=(lambda t: np.exp(-t), half, lambda t: 1.0 * (t > p), np.exp(-s * p) / s, 0),
        wave=(lambda t: np.exp(-t), half, np.sin, 1 / (1 + s * s), 1 / s),
        lorentz=(
            np.cos,
            line,
            lambda t: 1 / (1 + (t - p) ** 2),
            np.pi * np.cos(s * p) / np.exp(s),
            3,
        ),
        gauss=(
            lambda t: np.exp(1j * t),
            line,
            stats.norm(p).pdf,
            np.exp(1j * s * p - s * s / 2),
            1,
        ),
        hankel=(special.j0, half, lambda t: t / (1 + t * t) ** 1.5, np.exp(-s), 1),
    )
    T = sk.IntegralOperator(lambda x, y: kernel(x * y) / unit, domain)
    return field(T, lambda y: f(y / unit), [s / unit], np.array([truth]), mass)


def divergent_fields(d):
    """No number is right, so only a silent one is wrong."""
    (a, b), power = segment(d), d.pick("power", one=1.0, more=d.uniform("above", 1, 2))
    x = a + (b - a) * d.uniform("place", 0, 1)
    kernel, domain = d.pick(
        "kind",
        diagonal=(lambda x, y: np.sign(x - y) / abs(x - y) ** power, (a, b)),
        elsewhere=(lambda x, y: abs(a + b - x - y) ** -power, (a, b)),
        end=(lambda x, y: (b - y) ** -power + 0 * x, (a, b)),
        tail=(lambda x, y: (b - a + abs(x - y)) ** (power - 2), (a, np.inf)),
        wave=(lambda x, y: np.cos((x - y) / (b - a)), (a, np.inf)),
    )
    T = sk.IntegralOperator(kernel, domain)
    return Call(lambda **options: T.apply(1, at=x, **options), np.inf, 1.0, exists=False)


def charged_plates(d):
    """The potential of a rectangle, and the solid angle under which it is seen from above."""
    sides = d.log("unit", 1e-4, 1e4) * np.array([1, d.log("aspect", 0.1, 10)])
    gap, place = d.log("gap", 1e-12, 1e-1), d.uniform("place", 0.01, 0.99)
    x, h = sides * [[1 + gap, place], [place, gap], [place, 0.4], [-2, 3]], sides[0] * gap**0.5

    def squared(x, y):
        return ((x - y) ** 2).sum(axis=-1)

    kernel, primitive = d.pick(
        "kind",
        single=(
            lambda x, y: squared(x, y) ** -0.5,
            lambda a, b: a * np.arcsinh(b / abs(a)) + b * np.arcsinh(a / abs(b)),
        ),
        double=(
            lambda x, y: h * (squared(x, y) + h * h) ** -1.5,
            lambda a, b: (
                -np.sign(a * b) * np.arctan(h * np.sqrt(a * a + b * b + h * h) / abs(a * b))
            ),
        ),
    )
    corners = np.array(list(itertools.product([0, 1], repeat=2)))
    truth = sum((-1) ** c.sum() * primitive(*(c * sides - x).T) for c in corners)
    if kernel(x[0], x[0]) < np.inf:  # the angles were measured from a right angle
        truth += 2 * np.pi * ((x > 0) & (x < sides)).all(axis=1)
    return field(sk.IntegralOperator(kernel, sk.Box([0, 0], sides)), 1, x, truth)


FAMILIES = (
    stieltjes_of_singular_weights,
    potentials_of_a_charged_strip,
    powers_of_the_distance,
    transforms,
    divergent_fields,
    charged_plates,
)
