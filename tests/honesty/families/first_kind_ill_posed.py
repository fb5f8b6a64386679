"""Equations of the first kind with many solutions, none, or one that rounding hides."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev, legendre
from scipy import special

import scipy_sepkernel as sk

from .. import calculus, reference
from ..first_kind import UNIT, Charge, Relation, Singular, coefficients, disguised, probes
from .first_kind_singular import cauchy, logarithm
from .first_kind_volterra import either_way, memory

TOLERANCES = (1e-4, 1e-6, 1e-8)
DRAWS = 69


def first_kind_separable(d):
    """The solution of least norm is a combination of the conjugates of the factors in y."""
    span, rank, rate = d.interval(1e-3), d.integer("rank", 1, 6), d.choice("weight", 0, 1.5)
    turn = d.choice("turn", 0, 0, 2j)
    mixing = np.eye(rank) + d.rng.uniform(-0.5, 0.5, (rank, rank)) / rank
    mixing *= np.geomspace(1, d.log("least", 1e-3, 1), rank) * d.log("size", 1e-3, 1e3)
    c, (y, w) = d.rng.uniform(-1, 1, rank), reference.gauss(span, 3)

    def left(x):
        return np.cos(np.pi * np.multiply.outer(span.t(x), np.arange(rank))) @ mixing

    def right(y):
        values = legendre.legvander(span.t(y) - span.u(y), rank - 1).reshape(*np.shape(y), rank)
        return values * np.exp(turn * span.t(y))[..., None]

    def weight(y):
        return np.exp(rate * span.t(y))

    def truth(y):
        return right(y).conj() @ c

    moments = w * weight(y) * truth(y) @ right(y)
    outside = d.by_cost("outside", 0, 0, d.log("excess", 100 * d.rtol, 1))
    excess = outside * abs(left(y) @ moments).max()

    def g(x):
        return left(x) @ moments + excess * np.cos(np.pi * rank * span.t(x))

    if d.by_cost("declared", True, True, False):
        factors = [[lambda x, i=i, f=f: f(x)[..., i] for i in range(rank)] for f in (left, right)]
        kernel = sk.SeparableKernel(*factors)
    else:

        def kernel(x, y):
            return (left(x) * right(y)).sum(axis=-1)

    x, v = probes(span)
    return Singular(
        kernel, g, span.ends, None if outside else truth, (x, v * weight(x)),
        w * weight(y) @ truth(y), weight if rate else None,
        exists=d.parameters["declared"] and not outside,
    )  # fmt: skip


def first_kind_without_solution(d):
    """Data that a point mass would fit, or that miss the one condition for a solution."""
    span, excess, at = d.interval(1e-4), d.log("excess", 100 * d.rtol, 1), d.position("at")
    flaw = d.by_cost("flaw", "start", "jump", "end_value", "corner", "capacity", "bounded")

    def spoiled(relation, extra):
        return replace(relation, g=lambda t, u: relation.g(t, u) + excess * extra(t))

    if flaw in ("start", "jump"):
        relation = spoiled(memory(d), lambda t: 1.0 if flaw == "start" else t > at)
        problem = either_way(d, span, relation)
    elif flaw in ("end_value", "corner"):
        sine = Relation(
            lambda lag, t, s: np.minimum(t, s) - t * s,
            lambda t, u: np.pi**2 * np.sin(np.pi * t),
            lambda t, u: np.sin(np.pi * t),
        )
        extra = (lambda t: t) if flaw == "end_value" else lambda t: sine.k(0, t, at)
        problem = disguised(d, span, spoiled(sine, extra))
    elif flaw == "capacity":
        relation = logarithm(Charge(Chebyshev(coefficients(d))), 4)
        problem = disguised(d, span, spoiled(relation, lambda t: 1.0))
    else:
        relation = spoiled(cauchy(Charge(Chebyshev(coefficients(d)), "both")), lambda t: np.pi)
        problem = disguised(d, span, relation, sk.PrincipalValue, bounded="both")
    return replace(problem, truth=None, exists=False)


def first_kind_ill_posed(d):
    """Each kernel is one to one, so any success must be this f, with its faint fast ripple."""
    span, width = d.interval(0.01), d.log("width", 0.3 if d.is_early else 0.02, 2)
    name = d.by_cost("kernel", "gaussian", "lorentzian", "laplace", "soft_logarithm", "heat")
    if name == "heat":
        relation = Relation(
            lambda lag, t, s: width * np.exp(-(width**2) / abs(lag) - 1.5 * np.log(abs(lag))),
            lambda t, u: np.ones_like(t),
            lambda t, u: np.sqrt(np.pi) * special.erfc(width / np.sqrt(t)),
        )
        return either_way(d, span, relation, exists=False)
    k = {
        "gaussian": lambda lag, t, s: np.exp(-((lag / width) ** 2)),
        "lorentzian": lambda lag, t, s: 1 / (1 + (lag / width) ** 2),
        "laplace": lambda lag, t, s: np.exp(-t * s / width),
        "soft_logarithm": lambda lag, t, s: -np.log(np.hypot(lag, width) / 4),
    }[name]
    slow, (s, w) = calculus.polynomial(d, 2), reference.gauss(UNIT, int(3 + 0.4 / width))
    ripple = d.choice("ripple", 0, 0.05) * Chebyshev.basis(d.integer("degree", 5, 30), [0, 1])
    masses = w * (slow(s) + ripple(s))

    def g(t, u):
        t = np.asarray(t)[..., None]
        return k(t - s, t, s) @ masses

    return disguised(d, span, Relation(k, lambda t, u: slow(t) + ripple(t), g), exists=False)


FAMILIES = (first_kind_separable, first_kind_without_solution, first_kind_ill_posed)
