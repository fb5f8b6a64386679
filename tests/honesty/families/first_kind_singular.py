"""Equations of the first kind with logarithmic, power, kinked and Cauchy kernels."""

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

import scipy_sepkernel as sk

from .. import calculus
from ..draw import Interval
from ..first_kind import UNIT, Charge, Relation, Singular, coefficients, disguised, probes
from ..nonlinear import one_of

TOLERANCES = (1e-4, 1e-6, 1e-8)
DRAWS = 69
ENDS = ("neither", "left", "right", "both")


def logarithm(charge, unit):
    """The kernel -log(unit |t - s|) is positive definite for unit < 4, and singular at 4."""
    return Relation(
        lambda lag, t, s: -np.log(unit * abs(lag)),
        charge,
        lambda t, u: charge.potential(t, u) - np.pi * charge.numerator[0] * np.log(unit),
        charge.powers,
    )


def cauchy(charge, share=0.0):
    """The kernel 1/(s - t), plus a `share` of -log|t - s|."""
    return Relation(
        lambda lag, t, s: -1 / lag - (share * np.log(abs(lag)) if share else 0),
        charge,
        lambda t, u: charge.field(t, u) + share * charge.potential(t, u),
        charge.powers,
    )


def on_pieces(d, bounded, kernel, image):
    """A charge on each of two or three intervals. `image` gives T of one of them."""
    span, count = d.interval(1e-4), d.integer("pieces", 2, 3)
    steps = d.rng.uniform(0.2, 1, 2 * count - 1)
    steps[1] = d.log("gap", 0.01, 3)
    edges = span.at(np.r_[0, np.cumsum(steps)] / steps.sum()).reshape(-1, 2)
    pieces = [Interval(*ends) for ends in edges.tolist()]
    charges = [Charge(Chebyshev(d.rng.uniform(-1, 1, 4)), bounded) for _ in pieces]
    pairs = list(zip(charges, pieces, strict=True))

    def within(piece, x):
        return (piece.a <= x) & (x <= piece.b)

    def g(x):
        with np.errstate(all="ignore"):
            return sum(
                np.where(within(p, x), image(c, p, x, True, span), image(c, p, x, False, span))
                for c, p in pairs
            )

    def truth(x):
        return sum(np.where(within(p, x), c(abs(p.t(x)), abs(p.u(x))), 0) for c, p in pairs)

    totals = [np.pi * c.numerator[0] * p.length for c, p in pairs]
    given, conditions = kernel(span), None
    if isinstance(given, sk.PrincipalValue):
        conditions = {"integral": totals} if bounded == "neither" else {"bounded": bounded}
    domain = sk.Intervals(*(piece.ends for piece in pieces))
    return Singular(given, g, domain, truth, probes(*pieces), sum(totals), conditions=conditions)


def charged_strip(d):
    charge = Charge(Chebyshev(coefficients(d)), d.choice("bounded", "neither", "neither", *ENDS))
    if d.choice("definite", True, True, False):
        relation = logarithm(charge, d.log("unit", 0.01, 3.9)).with_smooth_part(d, 3)
    else:
        relation = logarithm(charge, d.log("unit", 4.1, 1e3))
    return disguised(d, d.interval(1e-4), relation)


def charged_strips(d):
    def image(charge, piece, x, inside, span):
        shift = np.pi * charge.numerator[0] * np.log(piece.length / span.length)
        return piece.length * (charge.potential(piece.t(x), piece.u(x), inside) - shift)

    return on_pieces(
        d, "neither", lambda span: lambda x, y: -np.log(abs(x - y) / span.length), image
    )


def first_kind_logarithm(d):
    return one_of(d, charged_strip, charged_strip, charged_strips)


def first_kind_power(d):
    """Popov's relation for Jacobi polynomials, which is Gegenbauer's if the two sides are equal."""
    mu = d.by_cost("mu", 0.5, *d.rng.uniform(0.1, 0.95, 6), d.rng.uniform(1.1, 1.5))
    share = d.choice("share", 0.5, d.rng.uniform(0.15, 0.85) if mu < 1 else 0.5)
    left, right, c = -mu * share, -mu * (1 - share), coefficients(d)
    n = np.arange(len(c))
    eigenvalues = np.pi * special.poch(1 - mu, n) / special.factorial(n)

    def series(c, alpha, beta, t, u):
        return special.eval_jacobi(n, alpha, beta, np.asarray(t - u)[..., None]) @ c

    relation = Relation(
        lambda lag, t, s: -np.sin(np.pi * np.where(lag > 0, left, right)) * abs(lag) ** (mu - 1),
        lambda t, u: t**left * u**right * series(c, right, left, t, u),
        lambda t, u: series(c * eigenvalues, left, right, t, u),
        (left, right),
    )
    relation = relation.with_smooth_part(d, 2) if mu < 1 else relation
    return disguised(d, d.interval(1e-4 if mu < 1 else 1e-6), relation)


def kinked(d):
    """Green's functions, whose inverses take two derivatives."""
    omega, shift = d.log("frequency", 1, 5 if d.is_early else 30), d.uniform("shift", 0, 6)
    name = d.choice("kernel", "bridge", "brownian", "exponential")
    if name == "exponential":
        rate, wave = d.log("rate", 0.5, 5 if d.is_early else 100), calculus.wave(d, UNIT, omega)
        return Relation(
            lambda lag, t, s: np.exp(-rate * abs(lag)) / rate,
            lambda t, u: wave(t),
            lambda t, u: wave.two_sided(UNIT, rate, t) / rate,
        )

    def f(t, u):
        return np.sin(omega * t + shift)

    pinned = name == "bridge"
    slope = f(1, 0) - f(0, 1) if pinned else omega * np.cos(omega + shift)
    return Relation(
        lambda lag, t, s: np.minimum(t, s) - pinned * t * s,
        f,
        lambda t, u: (f(t, u) - f(0, 1) - slope * t) / omega**2,
    )


def first_kind_kink(d):
    return disguised(d, d.interval(1e-6), kinked(d).with_smooth_part(d, 0.1))


def airfoil(d):
    """The logarithm and the smooth part are too small to make the equation singular."""
    bounded = d.choice("bounded", *ENDS)
    share = d.by_cost("logarithm", 0, 0, d.rng.uniform(-0.3, 0.3))
    relation = cauchy(Charge(Chebyshev(coefficients(d)), bounded), share).with_smooth_part(d, 0.5)
    return disguised(d, d.interval(1e-3), relation, sk.PrincipalValue, bounded=bounded)


def airfoils_in_tandem(d):
    return on_pieces(
        d,
        d.choice("bounded", *ENDS),
        lambda span: sk.PrincipalValue(lambda x, y: 1 / (y - x)),
        lambda charge, piece, x, inside, span: charge.field(piece.t(x), piece.u(x), inside),
    )


def first_kind_cauchy(d):
    return one_of(d, airfoil, airfoil, airfoils_in_tandem)


FAMILIES = (first_kind_logarithm, first_kind_power, first_kind_kink, first_kind_cauchy)
