"""The numbers that come from a result's methods, from orthonormal sets and from covariances."""

import math

import numpy as np
from scipy import linalg, special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32
TOLERANCES = (1e-7, 1e-10)
HALF_LINE = (0, np.inf)


def held(f, domain, weight, unit, options):
    """Return f as the solution of an equation with lam = 0."""

    def kernel(x, y):
        return np.exp(-(abs(x) + abs(y)) / unit)

    options = options | {"atol": 0.0, "rtol": options["rtol"] or 1e-10}
    return sk.solve_fredholm(kernel, f, domain, weight, lam=0, **options).sol


def far_values(d):
    """u = g + lam E[cos(c x Y) u(Y)] is a constant, which the rule for Y must not alias."""
    unit, size, c = d.log("unit", 1e-3, 1e3), d.log("size", 1e-6, 1e6), d.uniform("c", 0.3, 1.2)
    lam, x = d.uniform("lam", -0.6, 0.6), unit * np.array([0.5, 9, -d.log("far", 20, 300), 40])

    def g(x):
        return size * (1 - lam * np.exp(-((c * x / unit) ** 2) / 2))

    def kernel(x, y):
        return np.cos(c * x * y / unit**2)

    def call(**options):
        return sk.solve_fredholm(kernel, g, weight=stats.norm(0, unit), lam=lam, **options).sol(x)

    return Call(call, np.full(4, size))


def tail_integrals(d):
    """Integrals and norms whose mass lies beyond the mesh."""
    unit, size = d.log("unit", 1e-3, 1e3), d.log("size", 1e-6, 1e6)
    power, rate = d.uniform("power", 0.56, 3), d.log("rate", 0.05, 1)
    f, h, truth, scale = d.pick(
        "kind",
        norm=(lambda t: (1 + t) ** -power, "norm", (2 * power - 1) ** -0.5, None),
        power=(lambda t: (1 + t) ** -(power + 0.6), None, 1 / (power - 0.4), None),
        moment=(lambda t: (1 + t) ** -(power + 2), lambda t: 1 + t, 1 / power, None),
        wave=(np.cos, lambda t: np.exp(-rate * t), rate / (1 + rate**2), 1 / rate),
        limit=(
            lambda t: 1 + np.exp(-t),
            lambda t: np.exp(-rate * t / 100),
            100 / rate + 1 / (1 + rate / 100),
            None,
        ),
        growth=(lambda t: np.exp(-t), lambda t: np.exp(rate * t / 2), 1 / (1 - rate / 2), None),
    )

    def call(**options):
        u = held(lambda x: size * f(x / unit), HALF_LINE, None, unit, options)
        if h == "norm":
            return u.norm() / size / math.sqrt(unit)
        return u.integral(h and (lambda x: h(x / unit))) / size / unit

    return Call(call, truth, scale)


def weighted_moments(d):
    """An h that brings up the tail of the weight, against a solution that is a polynomial."""
    unit, n = d.log("unit", 1e-3, 1e3), d.integer("n", 1, 5)
    law, moment = d.pick(
        "law",
        normal=(stats.norm(0, unit), lambda k: special.factorial2(k - 1) * (k % 2 == 0)),
        gamma=(stats.gamma(3, scale=unit), lambda k: special.poch(3, k)),
        pareto=(stats.pareto(14, scale=unit), lambda k: 14 / (14 - k)),
    )
    total, norm = moment(2 * n) + moment(2 * n + 2), math.sqrt(1 + 2 * moment(2) + moment(4))

    def call(**options):
        u = held(lambda x: 1 + (x / unit) ** 2, None, law, unit, options)
        parabola = u.to_polynomial()(3 * unit) / 10
        return [u.integral(lambda x: (x / unit) ** (2 * n)) / total, u.norm() / norm, parabola]

    return Call(call, np.ones(3))


def high_degrees(d):
    """Classical polynomials, shifted and scaled. Some Laguerre weights underflow too soon."""
    unit, n = d.log("unit", 1e-3, 1e3), int(d.log("n", 5, 200))
    start, a = unit * d.choice("start", 0, 0, 7, -300), d.uniform("a", -0.5, 3)
    j = np.arange(1, n + 1.0)
    law, alpha, beta = d.pick(
        "law",
        hermite=(stats.norm(start, unit), 0 * j, np.sqrt(j)),
        laguerre=(stats.gamma(a + 1, 0, unit), 2 * j - 1 + a, np.sqrt(j * (j + a))),
        legendre=(stats.uniform(start - unit, 2 * unit), 0 * j, j / np.sqrt(4 * j**2 - 1)),
    )
    start *= d.parameters["law"] != "laguerre"
    x = start + unit * np.array([0.1, 0.45, 0.8])
    before, values = 0, np.ones(3)
    for center, step, earlier in zip(alpha, beta, [0, *beta], strict=False):
        before, values = values, (((x - start) / unit - center) * values - earlier * before) / step
    exists = d.parameters["law"] != "laguerre" or n < 150
    return Call(lambda **_: sk.orthonormal_polynomials(n, weight=law)[n](x), values, exists=exists)


def sample_polynomials(d):
    """Heavy-tailed samples, some with ties."""
    law = d.pick("law", lognormal=stats.lognorm(1.5), cauchy=stats.cauchy(), pareto=stats.pareto(2))
    x = law.rvs(d.integer("count", 200, 2000), random_state=d.rng)
    x = d.log("unit", 1e-6, 1e6) * x.round(d.choice("digits", 2, 16))
    n, w = d.integer("n", 5, 40), d.rng.uniform(0.1, 1, len(x))

    def call(**_):
        p = sk.orthonormal_polynomials(n, sk.Nodes(x, w))(x)
        return p.T * w @ p

    return Call(call, np.eye(n + 1))


def gram_schmidt(d):
    """Powers of one variable give Legendre's polynomials, or a warning once they are too many."""
    unit, n = d.log("unit", 1e-3, 1e3), d.integer("n", 2, 20)
    t, lift = np.array([0.2, 0.5, 0.9]), lambda x: x
    domain, mass = d.pick(
        "domain",
        interval=((0, unit), unit),
        nodes=(sk.Nodes.gauss(30, (0, unit)), unit),
        box=(sk.Box([0, 0], [unit, 1]), unit),
    )
    x = unit * t
    if d.parameters["domain"] == "box":
        x, lift = np.stack([x, t], axis=-1), lambda x: x[..., 0]
    functions = [lambda x, i=i: lift(x) ** i for i in range(n + 1)]
    truth = special.eval_sh_legendre(n, t) * math.sqrt((2 * n + 1) / mass)
    # A box promises 1e-6.
    scale = math.sqrt((2 * n + 1) / mass) * (1e4 if d.parameters["domain"] == "box" else 1)
    return Call(lambda **_: sk.orthonormalize(functions, domain)[n](x), truth, scale, n < 9)


def nuggets(d):
    """Brownian motion plus white noise, whose variance no mode explains; and its fields."""
    unit, size, nugget = (
        d.log("unit", 1e-3, 1e3),
        d.log("size", 1e-6, 1e6),
        d.log("nugget", 1e-6, 3),
    )
    k, xi = d.integer("k", 1, 6), d.rng.standard_normal(6)
    share = np.sum(((np.arange(k) + 0.5) * np.pi) ** -2.0) / (0.5 + nugget)

    def covariance(x, y):
        return size * (np.minimum(x, y) / unit + nugget * (x == y))

    def call(rtol, atol=0.0):
        field = sk.karhunen_loeve(covariance, (0, unit), k=k, rtol=rtol, atol=atol * size * unit)
        one, drawn = field.realize(xi[:k]), field.sample(rng=0)
        lost = drawn.norm() ** 2 - field.project(drawn) ** 2 @ field.eigenvalues
        return [field.explained, *field.project(lambda x: one(x)) - xi[:k], lost / size / unit]

    return Call(call, np.append(share, np.zeros(k + 1)), 1.0)


def rounded_covariances(d):
    """Matrices that are symmetric or definite only to their rounding."""
    n, size = d.integer("n", 30, 400), d.log("size", 1e-6, 1e6)
    x, width = np.sort(d.rng.random(n)), d.log("width", 0.1, 0.5)
    power = d.choice("power", 1, 2)

    def prior(x, y):
        return size * np.exp(-((abs(x[:, None] - y) / width) ** power))

    data, C = d.rng.random(12), prior(x, x)
    inverse = np.linalg.inv(prior(data, data) + 1e-4 * size * np.eye(12))
    C = d.pick(
        "kind",
        skewed=C * (1 + d.log("skew", 1e-14, 1e-8) * d.rng.standard_normal((n, n))),
        single=C.astype(np.float32),
        skewed_single=(C * (1 + 1e-7 * d.rng.standard_normal((n, n)))).astype(np.float32),
        posterior=C - prior(x, data) @ inverse @ prior(data, x),
    )
    nodes, exact = sk.Nodes(x, np.full(n, 1 / n)), C.astype(float)
    truth = linalg.eigvalsh((exact + exact.T) / 2 / n)[:-4:-1]
    return Call(lambda **options: sk.karhunen_loeve(C, nodes, k=3, **options).eigenvalues, truth)


FAMILIES = (
    far_values,
    tail_integrals,
    weighted_moments,
    high_degrees,
    sample_polynomials,
    gram_schmidt,
    nuggets,
    rounded_covariances,
)
