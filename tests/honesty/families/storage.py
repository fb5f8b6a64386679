"""Results that went through a file: each number is right, or is refused."""

import io

import numpy as np
from numpy import cos, exp, inf, pi, sin, sqrt
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 24
PLACES = np.array([0.07, 0.31, 0.58, 0.94])


def reloaded(result):
    sk.save(file := io.BytesIO(), result)
    return sk.load(file)


def stored_singular_solution(d):
    """Abel's equation, whose solution erfcx(c sqrt(t)) needs logarithmic panels."""
    length, c, size = d.log("length", 1e-4, 1e4), d.uniform("c", 0.2, 3), d.log("size", 1e-6, 1e6)
    t, size = np.r_[1e-14, 1e-6, PLACES], size * d.phase()

    def kernel(x, y):
        return np.where(y < x, abs(pi * length * (x - y)) ** -0.5, 0)

    def call(**tolerance):
        result = sk.solve_fredholm(kernel, size, (0, length), lam=-c, **tolerance)
        return reloaded(result).sol(length * t)

    return Call(call, size * special.erfcx(c * sqrt(t)))


def stored_tail(d):
    """u = g + c exp(-t) on a half line. A g that settles is kept; any other may be refused."""
    unit, side, a = d.log("unit", 1e-3, 1e3), d.choice("side", 1, -1), d.uniform("a", 0.3, 3)
    # Each source comes with its integral against exp(-t), and whether it settles.
    g, moment, settles = d.pick(
        "source",
        exponential=(lambda t: exp(-a * t), 1 / (1 + a), True),
        limit=(lambda t: 1 + exp(-a * t), 1 + 1 / (1 + a), True),
        ripple=(lambda t: 1 + 1e-6 * cos(a * t), 1 + 1e-6 / (1 + a * a), False),
        power=(lambda t: (1 + t) ** -3.0, np.e * special.expn(3, 1), False),
    )
    t = np.r_[PLACES, 10 ** d.rng.uniform(1, 12, 4)]

    def call(**tolerance):
        result = sk.solve_fredholm(
            lambda x, y: exp(-side * (x + y) / unit) / unit,
            lambda x: g(side * x / unit),
            sorted([0, side * inf]),
            **tolerance,
        )
        return reloaded(result).sol(side * unit * t)

    return Call(call, g(t) + 2 * moment * exp(-t), exists=settles)


def stored_integrals(d):
    """The integral and the norm of a solution that decays as a sum of two exponentials."""
    unit, a = d.log("unit", 1e-3, 1e3), d.log("a", 0.05, 20)
    c = 2 / (1 + a)

    def call(**_):
        result = sk.solve_fredholm(
            lambda x, y: exp(-(x + y) / unit) / unit, lambda x: exp(-a * x / unit), (0, inf)
        )
        sol = reloaded(result.sol)
        return np.array([sol.integral(), sol.norm() ** 2]) / unit

    return Call(call, np.array([1 / a + c, 1 / (2 * a) + 2 * c / (1 + a) + c * c / 2]))


def stored_field(d):
    """Brownian motion about a constant mean."""
    span, k, mean = d.interval(1e-3), d.integer("k", 1, 8), d.uniform("mean", -3, 3)
    roots = (np.arange(k) + 0.5) * pi
    covariance = 2 * sin(np.outer(PLACES, roots)) ** 2 @ roots**-2

    def call(**_):
        field = reloaded(
            sk.karhunen_loeve(
                lambda x, y: span.t(np.minimum(x, y)), span.ends, k=k, mean=mean, rtol=d.rtol
            )
        )
        paths = field.realize(np.eye(k))(span.at(PLACES))
        return ((paths - mean) ** 2).sum(axis=1)

    return Call(call, covariance, scale=1.0)


def stored_polynomials(d):
    """Hermite polynomials, and their integrals against an exponential."""
    mean, width = d.uniform("mean", -5, 5), d.log("width", 1e-2, 1e2)
    n, c = np.arange(d.integer("degree", 0, 12) + 1), d.uniform("c", -2, 2)
    norms = sqrt(special.factorial(n))

    def call(**_):
        p = reloaded(sk.orthonormal_polynomials(n[-1], weight=stats.norm(mean, width)))
        return np.r_[p(mean + width), p.integral(lambda x: exp(c * (x - mean) / width - c * c / 2))]

    return Call(call, np.r_[special.eval_hermitenorm(n, 1.0) / norms, c**n / norms])


def stored_box_or_nodes(d):
    """The kernel Π t_i s_i, under a weight Π s_i**b on a box, or on a Gauss rule without one."""
    sides = 10 ** d.rng.uniform(-2, 2, d.integer("dimensions", 1, 3))
    box, on_nodes = sk.Box(0 * sides, sides), d.choice("on nodes", False, True)
    b, lam = 0 if on_nodes else d.uniform("b", -0.5, 2), d.phase()
    rule = sk.Nodes.gauss(3, box)
    first, second = ((b + n) ** -len(sides) for n in (2.0, 3.0))

    def t(x):
        return (x / sides).prod(axis=-1)

    def call(**tolerance):
        where = (rule,) if on_nodes else (box, lambda y: t(y) ** b)
        result = sk.solve_fredholm(
            lambda x, y: t(x) * t(y) / sides.prod(), 1, *where, lam=lam, **tolerance
        )
        return reloaded(result).sol(rule.x)

    return Call(call, 1 + lam * first / (1 - lam * second) * t(rule.x))


FAMILIES = [
    stored_singular_solution,
    stored_tail,
    stored_integrals,
    stored_field,
    stored_polynomials,
    stored_box_or_nodes,
]
