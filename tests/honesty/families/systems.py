"""Systems of equations on intervals: blocks of mixed kinds, sizes and domains."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import LinAlgWarning

import scipy_sepkernel as sk

from .. import calculus, coupled, reference
from ..problems import Call
from . import unions

DRAWS = 15
PLACES = np.array([0, 0.07, 0.31, 0.58, 0.94, 1])


def random_blocks(d, pieces, unit, sizes):
    """Return a BlockKernel of norm under 1, its rows, and a function to apply it to."""
    count = len(pieces)

    def block(i, j):
        if d.rng.random() < (0.75 if d.is_early else 0.25) and (i + 1) % count != j:
            return 0
        size = d.rng.choice([-1, 1]) * sizes[i] / sizes[j] / count
        return coupled.lag_kernel(d, f"K{i}{j}", unit, pieces[j], size)

    def as_given(kernel):
        if not kernel or d.rng.random() < 0.5:
            return kernel
        if kernel.profile is np.ones_like and kernel.behind == kernel.ahead:
            return kernel.behind
        on_intervals = all(len(own) == 1 for own in pieces)
        return kernel.declared() if on_intervals else sk.Convolution(kernel.of_lag)

    rows = [[block(i, j) for j in range(count)] for i in range(count)]
    functions = [coupled.Quadratics(d, own, unit, s) for own, s in zip(pieces, sizes, strict=True)]
    return sk.BlockKernel([list(map(as_given, row)) for row in rows]), rows, functions


def mixed_blocks(d):
    span, count = d.interval(0.01), d.by_cost("count", 2, 2, 3)
    blocks = random_blocks(d, [[span.ends]] * count, span.length, np.ones(count))
    return coupled.manufactured(d, *blocks, 0.7 * d.phase())


def own_domains(d):
    """Return the pieces of two components, and the unit of length."""
    (first, second), unit = coupled.layout(d, 2, 0.01)
    a, b = max(first, second, key=np.ptp)
    cut = a + (b - a) * d.position("cut")
    pieces = d.pick(
        "domains",
        apart=[[first], [second]],
        touching=[[(cut, b)], [(a, cut)]],
        nested=[[(a, b)], [(a, cut)]],
        overlapping=[[(a, (cut + b) / 2)], [((a + cut) / 2, b)]],
        union=[[first, second], [(a, cut)]],
    )
    return pieces, unit


def mixed_blocks_on_own_domains(d):
    return coupled.manufactured(d, *random_blocks(d, *own_domains(d), np.ones(2)), 0.7 * d.phase())


def components_of_any_size(d):
    """A change of units in one component, which makes one coupling huge and the other tiny."""
    span, sizes = d.interval(0.01), [d.log(name, 1e-8, 1e8) for name in ("first", "second")]
    blocks = random_blocks(d, [[span.ends]] * 2, span.length, sizes)
    return coupled.manufactured(d, *blocks, 0.7 * d.phase())


def mixing(d, count, decades=0):
    """A well-conditioned matrix, with its rows then scaled by up to this many decades."""
    q = np.linalg.qr(d.rng.normal(size=(count, count)))[0]
    shear = np.eye(count) + np.triu(d.rng.uniform(-1, 1, (count, count)), 1) / count
    return d.keep("sizes", 10 ** d.rng.uniform(-decades, decades, count))[:, None] * q @ shear


def tensor(d, matrix, kernel):
    """The BlockKernel `matrix` times a scalar kernel, written in either way."""
    if d.by_cost("written", "rows", "rows", "matrix") == "matrix":
        return sk.BlockKernel.from_callable(
            lambda x, y: np.array([[c * kernel(x, y) for c in row] for row in matrix])
        )
    return sk.BlockKernel([[lambda x, y, c=c: c * kernel(x, y) for c in row] for row in matrix])


def string(span):
    return lambda x, y: span.t(np.minimum(x, y)) * span.u(np.maximum(x, y)) / span.length


def scalar_problem(d, span):
    """Return a kernel, (x, mu) -> the solutions of u = 1 + mu T u, and a safe size for mu."""
    rate, alpha = d.log("rate", 1, 100), d.uniform("alpha", 0.1, 0.6)

    def abel(x, y):
        return np.where(y < x, abs((x - y) / span.length) ** -alpha, 0) / span.length

    return d.pick(
        "kernel",
        string=(string(span), lambda x, mu: -reference.green_solution(span.t(x), 1 / mu) / mu, 8),
        exponential=(
            lambda x, y: rate / 2 * np.exp(-rate * abs(x - y) / span.length) / span.length,
            lambda x, mu: -reference.exponential_solution(span.t(x), span.u(x), rate, 1 / mu) / mu,
            0.9,
        ),
        abel=(abel, lambda x, mu: -reference.abel_solution(span.t(x), alpha, 1 / mu) / mu, 0.6),
    )


def diagonalised(d, count, lam, batch=False):
    """The kernel V diag(mu) V⁻¹ k and constant sources: a scalar equation for each mu."""
    span = d.interval(1e-3, max_offset=10)
    kernel, scalar, safe = scalar_problem(d, span)
    basis = mixing(d, count, d.choice("decades", 0, 4))
    mu = safe * d.rng.uniform(0.2, 1, count) * d.rng.choice([-1, 1], count)
    shares = d.rng.normal(size=(len(lam), count) if batch else count)
    shares *= np.geomspace(1e-6, 1e3, len(lam))[:, None] if batch else 1

    def solution(x):
        values = scalar(x, np.outer(lam, mu).ravel()).reshape(len(x), *np.shape(lam), count)
        return (values * shares) @ basis.T

    kernel = tensor(d, basis * mu @ np.linalg.inv(basis), kernel)
    source, pieces = (shares @ basis.T).tolist(), [[span.ends]] * count
    return coupled.equation(d, kernel, source, lam, pieces, coupled.columns(solution, count))


def coupled_equations(d):
    return diagonalised(d, d.by_cost("count", 2, 3, 4), d.phase())


def system_sweep(d):
    """A batch may be as long as the system, so that its axis could be taken for the components."""
    lam = np.linspace(0.1, 1, d.choice("length", 2, 3, 12)) * d.phase()
    return diagonalised(d, d.by_cost("count", 2, 3), lam, d.choice("batch", False, True))


def system_resonance(d):
    """Two coupled strings at or near a resonance of one combination of them.

    At it, the source leaves that mode alone, and so does the solution of least norm.
    """
    span, n, angle = d.interval(1e-3), d.integer("n", 1, 5), d.uniform("angle", 0, 3)
    gap = d.log("gap", max(1e-6, 30 / d.max_condition), 0.1) * d.integer("near", 0, 1)
    d.noise = max(d.noise, d.noise / gap if gap else 0)
    basis = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mu, lam = np.array([1, -0.6]), (n * np.pi) ** 2 * (1 - gap)
    modes, shares = np.array([n, n + 1]), np.array([[gap, 1], [0.7, -0.4]])
    kernel = tensor(d, basis * mu @ basis.T, string(span))
    divisors = 1 - lam * np.outer((modes * np.pi) ** -2.0, mu)
    divisors[0, 0] = gap or 1

    def series(coefficients, x):
        return np.sin(np.pi * np.multiply.outer(span.t(x), modes)) @ coefficients @ basis.T

    def call(**tolerance):
        source = coupled.columns(lambda x: series(shares, x), 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)
            return sk.solve_fredholm(kernel, source, span.ends, lam=lam, **tolerance).sol(x)

    x = span.at(PLACES).clip(*span.ends)
    scale = abs(series(shares / divisors, span.at(np.linspace(0, 1, 200)))).max()
    return Call(call, series(shares / divisors, x), scale)


def love_blocks(d, pieces, unit, weight=None, symmetric=False):
    """Lorentzians of several widths, as in the Bethe ansatz, and their reference."""
    count = len(pieces)
    widths = unit * np.exp(d.rng.uniform(np.log(0.5 if d.is_early else 0.15), 0, (count, count)))
    heights = d.rng.uniform(-1, 1, (count, count))
    if symmetric:
        widths, heights = (widths + widths.T) / 2, (heights + heights.T) / 2

    def love(width, height):
        return lambda x, y: height * width / np.pi / (width**2 + (x - y) ** 2)

    rows = [list(map(love, *row)) for row in zip(widths, heights, strict=True)]
    rules = [coupled.rule(own, 1.3 * widths.min()) for own in pieces]
    rules = [(x, w * weight(x) if weight else w) for x, w in rules]
    return sk.BlockKernel(rows), coupled.BlockNystrom(rows, rules)


def love_equations(d, pieces, unit):
    weight = d.pick("weight", none=None, wavy=lambda y: 1.2 + np.sin(y / unit))
    kernel, nystrom = love_blocks(d, pieces, unit, weight)
    sources = [lambda x, c=c: np.cos(c * x / unit + c) for c in d.rng.uniform(0, 3, len(pieces))]
    lam = d.uniform("strength", 0.3, 0.9) * d.phase() / nystrom.bound
    solutions = nystrom.solutions(sources, lam)
    return coupled.equation(d, kernel, sources, lam, pieces, solutions, weight=weight)


def love_system(d):
    return love_equations(d, *own_domains(d))


def many_components(d):
    """The source is one callable, which returns all the components."""
    span = d.interval(0.01)
    problem = love_equations(d, [[span.ends]] * d.by_cost("count", 4, 5, 6, 7), span.length)
    return replace(problem, source=lambda x: np.array([g(x) for g in problem.source]))


def pieces_as_components(d):
    """A scalar equation on a union, whose pieces may be infinite, with a component for each."""
    pieces, unit, kernel, lam, u = unions.exponential_problem(d)
    count = len(pieces)
    kernel, own = sk.BlockKernel([[kernel] * count] * count), [[piece] for piece in pieces]
    return coupled.equation(d, kernel, [1] * count, lam, own, [u] * count, unit=unit)


def cut_into_components(d):
    """A scalar equation cut in two, so that the couplings are rough only at a corner."""
    span = d.interval(1e-3, max_offset=10)
    kernel, scalar, safe = scalar_problem(d, span)
    lam, cut = safe * d.uniform("lam", 0.2, 1) * d.phase(), span.at(d.position("cut"))
    pieces = [[piece] for piece in pairwise([span.a, cut, span.b])][:: d.choice("order", 1, -1)]
    kernel = sk.BlockKernel([[kernel] * 2] * 2)
    return coupled.equation(d, kernel, [1, 1], lam, pieces, [lambda x: scalar(x, lam)] * 2)


def system_apply(d):
    """T f as a function, or at given points."""
    span, at_points = d.interval(0.01), d.choice("at", False, True)
    kernel, rows, f = random_blocks(d, [[span.ends]] * 2, span.length, np.ones(2))
    x = span.at(np.r_[PLACES, d.rng.random(20)]).clip(*span.ends)

    def call(**tolerance):
        operator = sk.IntegralOperator(kernel, span.ends)
        if at_points:
            return operator.apply(f, at=x, **tolerance)
        return operator.apply(f, **tolerance)(x)

    return Call(call, np.transpose([coupled.image(row, f, x) for row in rows]))


def system_integrals(d):
    """The integral, a moment and the norm of each component, over its own domain."""
    pieces, unit = own_domains(d)
    problem = love_equations(d, pieces, unit)
    weight, h = problem.weight or np.ones_like, calculus.polynomial(d, 2)

    def wavy(x):
        return h(np.sin(x / unit))

    def call(**tolerance):
        sol = problem.run(lambda _: {"rtol": d.rtol}).sol
        return np.array([sol.integral(), sol.integral(wavy), sol.norm() ** 2]).T / unit

    def truth(f, own):
        x, w = coupled.rule(own, unit / 8)
        return np.array([f(x), f(x) * wavy(x), abs(f(x)) ** 2]) @ (w * weight(x)) / unit

    values = np.array(list(map(truth, problem.solutions, pieces)))
    return Call(call, values, max(1, abs(values).max()))


FAMILIES = (
    mixed_blocks, mixed_blocks_on_own_domains, components_of_any_size, coupled_equations,
    system_sweep, system_resonance, love_system, many_components, pieces_as_components,
    cut_into_components, system_apply, system_integrals,
)  # fmt: skip
