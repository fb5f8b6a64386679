"""Orthonormal polynomials of several variables, and the numbers that are computed from them.

Each measure comes with a rule from SciPy's Gauss nodes, which gives the answers.
"""

import chaospy
import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ...graded_reference import exponents, gram_schmidt, polynomials, tensor
from ..problems import Call

DRAWS = 32
TOLERANCES = (1e-6,)


def unit(rule):
    return rule[0], rule[1] / rule[1].sum()


def variable(d, i, count):
    """Return a law of one variable on a random scale, and a rule for it."""
    scale = d.log(f"scale{i}", 1e-3, 1e3)
    shift, a = scale * d.uniform(f"shift{i}", -3, 3), d.uniform(f"shape{i}", 0.4, 4)
    z, masses = special.roots_hermitenorm(count)
    t, weights = special.roots_jacobi(count, 1.0, a - 1)
    law, rule = d.pick(
        f"law{i}",
        normal=(chaospy.Normal(shift, scale), (z, masses)),
        gamma=(chaospy.Gamma(a, scale, shift), special.roots_genlaguerre(count, a - 1)),
        beta=(chaospy.Beta(a, 2.0, shift, shift + scale), ((t + 1) / 2, weights)),
        lognormal=(chaospy.LogNormal(0, a / 16, shift, scale), (np.exp(a / 16 * z), masses)),
    )
    return law, unit((shift + scale * rule[0], rule[1]))


def independent(d):
    laws, rules = zip(*(variable(d, i, 24) for i in range(d.choice("d", 2, 2, 3))), strict=True)
    return {"weight": chaospy.J(*laws)}, tensor(*rules)


def dependent(d):
    scales = np.array([d.log("width", 1e-3, 1e3), d.log("height", 1e-3, 1e3)])
    mean, rho = scales * d.uniform("shift", -3, 3), d.uniform("rho", -0.9, 0.9)
    correlation = np.array([[1, rho], [rho, 1]])
    covariance = correlation * np.outer(scales, scales)
    z, weights = tensor(*[unit(special.roots_hermitenorm(120))] * 2)
    y = z @ np.linalg.cholesky(correlation).T
    kind = d.choice("law", "normal", "lognormal", "nataf", "nested")
    if kind == "normal":
        return {"weight": chaospy.MvNormal(mean, covariance)}, (mean + scales * y, weights)
    if kind == "lognormal":
        law = chaospy.MvLogNormal(np.log(scales), correlation / 25)
        return {"weight": law}, (scales * np.exp(y / 5), weights)
    if kind == "nataf":
        parts = chaospy.J(chaospy.Uniform(0, scales[0]), chaospy.Gamma(3, scales[1]))
        x = np.column_stack([special.ndtr(y[:, 0]), stats.gamma(3).isf(special.ndtr(-y[:, 1]))])
        return {"weight": chaospy.Nataf(parts, correlation)}, (scales * x, weights)
    first = chaospy.Uniform(scales[0], 2 * scales[0])
    law = chaospy.J(first, chaospy.Uniform(0, first))
    u, weights = tensor(*[special.roots_sh_legendre(40)] * 2)
    return {"weight": law}, (scales[0] * (1 + u[:, :1]) * np.c_[u[:, 0] ** 0, u[:, 1]], weights)


def weighted_box(d):
    sides = np.array([d.log("width", 1e-3, 1e3), d.log("height", 1e-3, 1e3)])
    power, coupling = d.choice("power", 0, -0.5, 0.3), d.choice("coupling", 0, 0.5, 6)
    size, cut = d.log("size", 1e-6, 1e6), d.choice("cut", 0, 0, d.uniform("jump", 0.2, 0.8))

    def smooth(t):
        return size * np.exp(-coupling * (t[..., 0] - t[..., 1]) ** 2) * (1 + (t[..., 1] > cut))

    s, masses = special.roots_jacobi(40, 0, power)
    u, weights = special.roots_sh_legendre(30)
    pieces = np.r_[cut * u, cut + (1 - cut) * u], np.r_[cut * weights, (1 - cut) * weights]
    t, weights = tensor(((s + 1) / 2, masses / 2 ** (power + 1)), pieces)
    where = {
        "domain": sk.Box([0, 0], sides),
        "weight": lambda x: (x[..., 0] / sides[0]) ** power * smooth(x / sides),
    }
    return where, (sides * t, sides.prod() * weights * smooth(t))


def scattered(d):
    dimension, rng = d.integer("d", 2, 3), np.random.default_rng(d.integer("seed", 0, 999))
    x = rng.normal(size=(d.integer("n", 100, 900), dimension))
    x[:, 0] += d.uniform("bend", 0, 1) * x[:, 1] ** 2
    x, weights = d.log("unit", 1e-3, 1e3) * (x + d.uniform("shift", -3, 3)), rng.random(len(x))
    return {"domain": sk.Nodes(x, weights)}, (x, weights)


def measure(d):
    """Return the arguments for a measure, its rule, and some of the rule's heavier points."""
    kinds = {f.__name__: f for f in (independent, dependent, weighted_box, scattered)}
    where, (x, weights) = d.pick("measure", **kinds)(d)
    at = np.random.default_rng(0).choice(x, 8, p=weights / weights.sum())
    return where, x, weights, at


def graded_polynomials(d):
    (where, x, weights, at), degree = measure(d), d.integer("degree", 1, 5)
    at = (at + at[0]) / 2  # These are no nodes, and every support here is convex.
    return Call(
        lambda **_: sk.orthonormal_polynomials(degree, **where)(at),
        polynomials(degree, x, weights, at),
    )


def chaos_expansions(d):
    """The coefficients of a smooth function, the norm of a product, and the handover to chaospy."""
    (where, x, weights, at), degree = measure(d), d.integer("degree", 1, 3)
    table, mean = polynomials(degree, x, weights, x), weights @ x / weights.sum()
    rates = d.uniform("rate", 0.1, 0.6) / np.sqrt(weights @ (x - mean) ** 2 / weights.sum())
    a, b = np.random.default_rng(1).normal(size=(2, table.shape[1]))

    def wave(y):
        return np.exp(1j * (y - mean) @ rates)

    use, truth = d.pick(
        "use",
        coefficients=(lambda p: p.integral(wave), weights * wave(x) @ table),
        product=(
            lambda p: ((p @ a) * (p @ b) + p[1] * p[0]).norm(),
            np.sqrt(weights @ ((table @ a) * (table @ b) + table[:, 1] * table[:, 0]) ** 2),
        ),
        chaospy=(lambda p: (p @ a).to_chaospy()(*at.T), polynomials(degree, x, weights, at) @ a),
    )
    return Call(lambda **_: use(sk.orthonormal_polynomials(degree, **where)), truth)


def chaospy_monomials(d):
    """Gram-Schmidt of some monomials, in a random order."""
    where, x, weights, at = measure(d)
    rows = exponents(d.integer("degree", 1, 3), x.shape[1])
    rows = np.random.default_rng(d.integer("order", 0, 999)).permutation(rows)[:7]
    given = [chaospy.prod(chaospy.variable(x.shape[1]) ** row) for row in rows]
    table, others = ((y[:, None] ** rows).prod(axis=-1) for y in (x, at))
    return Call(
        lambda **_: sk.orthonormalize(given, **where)(at), gram_schmidt(table, weights, others)
    )


FAMILIES = (graded_polynomials, chaos_expansions, chaospy_monomials)
