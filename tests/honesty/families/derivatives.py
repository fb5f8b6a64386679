"""Derivatives, antiderivatives and roots of solutions, at random scales.

A derivative is held to the five digits that it promises, and the others to the drawn tolerance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 48
PLACES = np.array([0.07, 0.31, 0.58, 0.94])
FAR = np.array([0.1, 0.9, 2.3, 6.1, 37.0, 1e3, 1e6])
UNIT, HALF, LINE = (0, 1), (0, np.inf), (-np.inf, np.inf)
# The errors at which a derivative warns, and at which other numbers do.
FIVE_DIGITS, CHECKED = 1e-5, 1e-9


class Known(NamedTuple):
    """A function of t = x / length."""

    of_order: Callable
    """Maps nu and t to a derivative; order -1 is the integral from the lower end."""
    ends: tuple
    probes: np.ndarray
    weight: Any = None
    """Maps the length to a weight."""


def _power(p, nu, t):
    return special.poch(p + 1 - nu, nu) * t ** (p - nu)


def _wave(z, nu, t):
    return z**nu * (np.exp(z * t) - (nu < 0))


def singular_end(d):
    p, z = d.uniform("p", -0.4, 2.5), d.uniform("z", -3, 3)
    probes = np.r_[1e-3, PLACES, 1]
    return Known(lambda nu, t: _power(p, nu, t) + _wave(z, nu, t), UNIT, probes)


def jump_or_kink(d):
    c, p, z = d.uniform("c", 0.35, 0.55), d.integer("p", 0, 2), 1j * d.uniform("k", 1, 20)

    def of_order(nu, t):
        return (t > c) * _power(p, nu, abs(t - c) + (t == c)) + _wave(z, nu, t).real

    return Known(of_order, UNIT, np.r_[0, PLACES, c - 1e-3, c + 1e-3, 1])


def damped_wave(d):
    z = -1 + 1j * d.uniform("k", 0, 5)
    return Known(lambda nu, t: _wave(z, nu, t), HALF, FAR)


def power_tail(d):
    p = d.uniform("p", -4, -0.6)
    return Known(lambda nu, t: _power(p, nu, 1 + t) - (nu < 0) / (p + 1), HALF, FAR)


def growing(d):
    p, z = d.uniform("p", 0.2, 4), d.uniform("z", -0.3, 0.3)

    def of_order(nu, t):
        return _power(p, nu, 1 + t) - (nu < 0) / (p + 1) + _wave(z, nu, t)

    return Known(of_order, HALF, FAR[:5], lambda length: stats.expon(scale=length))


def bell(d):
    c = d.uniform("c", -3, 3)

    def of_order(nu, t):
        if nu < 0:
            return special.ndtr(t - c)
        return special.eval_hermitenorm(nu, (c - t).clip(-50, 50)) * stats.norm.pdf(t - c)

    return Known(of_order, LINE, np.r_[-FAR, c + 0.5, FAR])


def lorentzian(d):
    pole = d.uniform("c", -3, 3) + 1j

    def of_order(nu, t):
        if nu < 0:
            return np.arctan2(1, pole.real - t)
        return ((-1) ** nu * special.factorial(nu) * (1 / (t - pole)) ** (nu + 1)).imag

    return Known(of_order, LINE, np.r_[-FAR, pole.real + 0.3, FAR])


def under_chebyshev_weight(d):
    z = d.uniform("z", -2, 2) + 1j * d.uniform("k", 1, 20)
    ends = np.r_[0, PLACES, 1]
    return Known(lambda nu, t: _wave(z, nu, t), UNIT, ends, lambda s: stats.arcsine(scale=s))


def under_normal_weight(d):
    z = d.uniform("z", -0.5, 0.5) + 1j * d.uniform("k", 0.5, 3)
    probes = np.r_[-FAR[:4], FAR[:4]]
    return Known(lambda nu, t: _wave(z, nu, t), LINE, probes, lambda s: stats.norm(scale=s))


INTEGRABLE = [singular_end, jump_or_kink, damped_wave, power_tail, growing, bell, lorentzian]
INTEGRABLE += [under_chebyshev_weight]


def _solution(function, ends, length, weight=None, *, rtol):
    """Return a function of t as the solution of an equation whose kernel is 0."""
    domain, weight = (ends[0] * length, ends[1] * length), weight and weight(length)
    return sk.solve_fredholm(
        lambda x, y: 0 * x * y, lambda x: function(x / length), domain, weight, rtol=rtol
    ).sol


def _calculus(d, kinds, nu, promised):
    known = d.pick("kind", **{kind.__name__: kind for kind in kinds})(d)
    length, size = d.log("L", 1e-3, 1e3), d.log("size", 1e-6, 1e6) * d.phase()
    truth = known.of_order(nu, known.probes)
    sizes = np.maximum(abs(truth), abs(truth[abs(known.probes) > 0.01][:-2]).max())

    def call(**_):
        where = known.ends, length, known.weight
        f = _solution(lambda t: size * known.of_order(0, t), *where, rtol=d.rtol)
        f = f.derivative(nu) if nu > 0 else f.antiderivative()
        return f(length * known.probes) * length**nu / size / sizes

    return Call(call, truth / sizes, max(1, promised / d.rtol))


def derivative_of_a_solution(d):
    # Each order costs up to three digits, so a loose solution has no high ones.
    nu = d.integer("nu", 1, 3)
    d.rtol = min(d.rtol, 10.0 ** (-6 - 2 * nu))
    return _calculus(d, [*INTEGRABLE, under_normal_weight], nu, FIVE_DIGITS / 10)


def antiderivative_of_a_solution(d):
    return _calculus(d, INTEGRABLE, -1, CHECKED)


def roots_of_a_solution(d):
    """A polynomial with known roots, times a positive envelope."""
    p = d.uniform("p", 0.1, 1.5)
    envelope, ends, reach, weight = d.pick(
        "envelope",
        singular=(lambda t: 1 + t ** (p - 0.5), UNIT, 1, None),
        jump=(lambda t: 1.0 + (t > p / 2), UNIT, 1, None),
        steep=(lambda t: np.exp(10 * p * t), UNIT, 1, None),
        chebyshev=(np.cosh, UNIT, 1, lambda s: stats.arcsine(scale=s)),
        decaying=(lambda t: np.exp(-t), HALF, 8, None),
        power=(lambda t: (1 + t) ** (-5 - p), HALF, 8, None),
        bell=(lambda t: np.exp(-t * t), LINE, 3, None),
        growing=(lambda t: 1 + 0 * t, LINE, 3, lambda s: stats.norm(scale=s)),
    )
    count, length = d.integer("count", 1, 4), d.log("L", 1e-3, 1e3)
    truth = reach * (np.arange(count) + d.rng.uniform(0.2, 0.8, count)) / count
    factor = Polynomial.fromroots(truth) * d.log("size", 1e-6, 1e6)

    def call(**_):
        f = _solution(lambda t: factor(t) * envelope(t), ends, length, weight, rtol=d.rtol)
        return f.roots() / length

    return Call(call, truth, reach * max(1, FIVE_DIGITS / 10 / d.rtol))


def calculus_of_a_product(d):
    """The product rule, for an orthonormal polynomial times a derivative."""
    n, z, length = d.integer("n", 1, 12), 1j * d.uniform("k", 1, 20), d.log("L", 1e-3, 1e3)
    p = np.polynomial.Legendre.basis(n, UNIT) * np.sqrt(2 * n + 1)
    truth = (p.deriv()(PLACES) + z * p(PLACES)) * _wave(z, 1, PLACES)

    def call(**_):
        f = _solution(lambda t: np.exp(z * t), UNIT, length, rtol=min(d.rtol, 1e-10))
        product = sk.orthonormal_polynomials(n, (0, length))[n] * f.derivative()
        return product.derivative()(length * PLACES) * length**2.5

    return Call(call, truth, abs(truth).max() * max(1, FIVE_DIGITS / 10 / d.rtol))


def _string(d):
    """Return k, the length, and a maker of cos(k (1 - x / length))."""
    k = d.integer("half waves", 1, 9) * np.pi + d.uniform("shift", -1, 1)
    length = d.log("L", 1e-3, 1e3)

    def solve(rtol):
        lam = (k / length) ** 2
        return sk.solve_fredholm(np.minimum, np.cos(k), (0, length), lam=lam, rtol=rtol).sol

    return k, length, solve


def slope_of_a_string(d):
    """The derivative is integrated again, which restores the digits that it lost."""
    k, length, solve = _string(d)
    truth, x = np.cos(k * (1 - PLACES)) - np.cos(k), length * PLACES
    return Call(lambda **_: solve(min(d.rtol, 1e-8)).derivative().antiderivative()(x), truth, 1.0)


def roots_of_a_string(d):
    k, length, solve = _string(d)
    truth = 1 - np.arange(np.pi / 2, k, np.pi)[::-1] / k
    return Call(lambda **_: solve(d.rtol).roots() / length, truth, 1.0)


FAMILIES = [
    derivative_of_a_solution,
    antiderivative_of_a_solution,
    roots_of_a_solution,
    calculus_of_a_product,
    slope_of_a_string,
    roots_of_a_string,
]
