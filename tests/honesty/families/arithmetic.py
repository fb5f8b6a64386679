"""Sums and products of results, and their integrals over parts and against many factors."""

import math

import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call
from .numbers import HALF_LINE, held

DRAWS = 32
TOLERANCES = (1e-7, 1e-10)


def tighter(options):
    """Return the options for operands, whose errors add up in the result."""
    return options | {"rtol": (options["rtol"] or 1e-10) / 10}


def rough_products(d):
    """One function with a root at an end, and one with a jump and a wave."""
    unit, size = d.log("unit", 1e-3, 1e3), d.log("size", 1e-6, 1e6) * d.phase()
    power, jump, k = d.uniform("power", 0.3, 2), d.uniform("jump", 0.05, 0.95), d.log("k", 1, 40)
    x = unit * np.r_[0, np.geomspace(1e-14, 1, 30), np.linspace(0.01, 0.99, 30)]

    def f(x):
        return size * (x / unit) ** power

    def g(x):
        return np.cos(k * x / unit) + (x > jump * unit)

    def call(**options):
        u, v = (held(h, (0, unit), None, unit, tighter(options)) for h in (f, g))
        return (v * u.conj() - u * 1j + size * v)(x)

    return Call(call, g(x) * f(x).conj() - 1j * f(x) + size * g(x))


def tail_products(d):
    """Two functions on a half line, on scales and with decays of their own."""
    unit, ratio = d.log("unit", 1e-3, 1e3), d.log("ratio", 0.03, 30)
    power, x = d.uniform("power", 1, 4), unit * np.r_[0, np.geomspace(1e-3, 1e9, 25)]

    def f(x):
        return np.exp(-x / unit)

    def g(x):
        return (1 + x / unit / ratio) ** -power

    def call(**options):
        u = held(f, HALF_LINE, None, unit, tighter(options))
        v = held(g, HALF_LINE, None, unit * ratio, tighter(options))
        return np.r_[(u * v)(x), (v - u + 1)(x), (u * u).integral() / unit]

    return Call(call, np.r_[f(x) * g(x), g(x) - f(x) + 1, 0.5])


def hermite_triples(d):
    """The mean of a product of three of Hermite's polynomials, and its values."""
    mean, scale = d.uniform("mean", -5, 5), d.log("scale", 1e-2, 1e2)
    a, b, c = (d.integer(name, 0, 9) for name in "abc")
    degrees, t = np.array([a + b, b + c, c + a]), np.array([-7.3, -0.4, 0.9, 2.2, 11.0])
    norms = np.sqrt(special.factorial(degrees))
    total = norms.prod() / special.factorial([a, b, c]).prod()
    values = (special.eval_hermitenorm(degrees, t[:, None]) / norms).prod(axis=1)

    def call(**_):
        p = sk.orthonormal_polynomials(degrees.max(), weight=stats.norm(mean * scale, scale))
        product = math.prod(p[degrees])
        found = product((mean + t) * scale)
        return np.r_[product.integral() / total, (found - values) / np.maximum(abs(values), 1)]

    return Call(call, np.r_[1, 0 * t])


def masses_of_parts(d):
    """The mass of a part, from 1e-9 wide to infinite, under laws with tails or singular ends."""
    unit, shape = d.log("unit", 1e-3, 1e3), d.uniform("shape", 0.3, 3)
    law = d.pick(
        "law",
        normal=stats.norm(0, unit),
        gamma=stats.gamma(shape, scale=unit),
        beta=stats.beta(shape, 0.6, scale=unit),
        student=stats.t(2 + shape, scale=unit),
    )
    a = law.ppf(d.log("share", 1e-9, 0.9))
    ends, width = law.support(), d.log("width", 1e-9, 1e-3) * min(abs(a), law.support()[1] - a)
    s, weights = special.roots_legendre(5)
    width = (a + width) - a
    over, truth = d.pick(
        "part",
        below=((ends[0], a), law.cdf(a)),
        above=((ends[1], a), -law.sf(a)),
        narrow=((a, a + width), weights @ law.pdf(a + width * (1 + s) / 2) * width / 2),
    )
    return Call(lambda **_: sk.orthonormal_polynomials(0, weight=law)[0].integral(over=over), truth)


def many_factors(d):
    """The Laplace transform of x**power exp(-x) at many points, in one call."""
    unit, power = d.log("unit", 1e-3, 1e3), d.choice("power", 0, 0.5, 1, 2.5)
    s = np.geomspace(0.01, d.log("largest", 1, 1e3), d.integer("count", 2, 40)) * (1 + 0.5j)

    def f(x):
        return (x / unit) ** power * np.exp(-x / unit)

    def call(**options):
        u = held(f, HALF_LINE, None, unit, tighter(options))
        return u.integral(lambda x: np.exp(-np.multiply.outer(x / unit, s))) / unit

    return Call(call, special.gamma(power + 1) / (1 + s) ** (power + 1))


def box_parts(d):
    """A product of two functions under a singular weight, over a part of a rectangle."""
    sides, power = np.array([d.log("a", 0.01, 100), d.log("b", 0.01, 100)]), d.uniform("p", -0.6, 1)
    k, start = d.uniform("k", 1, 12), d.choice("start", 0.0, 1e-5, 0.3)
    lower, upper = np.array([start, 0.2]), np.array([d.uniform("stop", 0.4, 1), 1.0])
    box, kernel = sk.Box([0, 0], sides), sk.SeparableKernel([1], [1])

    def call(**options):
        def solution(g, weight=None):
            rtol = tighter(options)["rtol"]
            return sk.solve_fredholm(kernel, g, box, weight, lam=0, rtol=rtol).sol

        u = solution(lambda x: x[..., 0] / sides[0], lambda x: (x[..., 0] / sides[0]) ** power)
        v = solution(lambda x: np.cos(k * x[..., 1] / sides[1]))
        return (u * v).integral(over=sk.Box(lower * sides, upper * sides)) / sides.prod()

    mass = (upper[0] ** (power + 2) - start ** (power + 2)) / (power + 2)
    return Call(call, mass * (math.sin(k) - math.sin(0.2 * k)) / k, mass)


FAMILIES = (
    rough_products,
    tail_products,
    hermite_triples,
    masses_of_parts,
    many_factors,
    box_parts,
)
