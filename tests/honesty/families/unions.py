"""Equations on several intervals, which may be tiny, infinite, nearly touching or far apart."""

import numpy as np

import scipy_sepkernel as sk

from .. import build, coupled, reference
from ..problems import Call, Det, Eig
from .determinants import choose_lam

DRAWS = 15


def across_gaps(d, finest, profiles):
    pieces, unit = coupled.layout(d, d.by_cost("count", 2, 3), finest)
    kernel = coupled.lag_kernel(d, "kernel", unit, pieces, 1, profiles)
    given = sk.Convolution(kernel.of_lag) if d.choice("declared", False, False, True) else kernel
    solution = coupled.Quadratics(d, pieces, unit)
    return coupled.manufactured(d, given, [[kernel]], [solution], 0.7 * d.phase())


def peaks_across_gaps(d):
    return across_gaps(d, 1e-3, ("constant", "kink", "gauss", "lorentz"))


def singular_across_gaps(d):
    return across_gaps(d, 1e-3, ("log", "power"))


def love(d, count):
    """Return pieces, their unit, Love's kernel, a weight and the reference."""
    width = d.log("width", 0.05, 1) * max(1, count / 4)
    pieces, unit = coupled.layout(d, count, min(width, 1))
    weight = d.pick("weight", none=None, stairs=lambda y: 1.0 + coupled.which_piece(pieces, y) % 3)

    def kernel(x, y):
        return width * unit / np.pi / ((width * unit) ** 2 + (x - y) ** 2)

    x, w = coupled.rule(pieces, 1.3 * width * unit)
    return (
        pieces,
        unit,
        kernel,
        weight,
        reference.Nystrom(kernel, x, w * weight(x) if weight else w),
    )


def love_on_pieces(d):
    pieces, unit, kernel, weight, nystrom = love(d, d.by_cost("count", 2, 3, 3, 4, 4, 12))
    lam = d.uniform("strength", 0.3, 0.95) * d.phase() / nystrom.bound

    def source(x):
        return np.cos(x / unit + coupled.which_piece(pieces, x))

    u = nystrom.solution(lambda x: -source(x) / lam, 1 / lam)
    return coupled.equation(d, kernel, source, lam, [pieces], [u], weight=weight, unit=unit)


def exponential_problem(d):
    """Return pieces, their unit, a kernel, lam, and the solution for the source 1."""
    rate = d.log("rate", 0.3, 100)
    pieces, unit = coupled.layout(d, d.by_cost("count", 2, 3), min(1, 1 / rate) / 3)
    infinite = d.choice("infinite", "", "", "left", "right", "left right")
    if "left" in infinite:
        pieces[0] = -np.inf, pieces[0][1]
    if "right" in infinite:
        pieces[-1] = pieces[-1][0], np.inf
    rate, lam = rate / unit, d.uniform("lam", 0.2, 0.9) * d.phase()

    def kernel(x, y):
        return rate / 2 * np.exp(-rate * abs(x - y))

    return pieces, unit, kernel, lam, coupled.exponential_on_pieces(pieces, rate, lam)


def exponential_on_pieces(d):
    pieces, unit, kernel, lam, u = exponential_problem(d)
    return coupled.equation(d, kernel, 1, lam, [pieces], [u], unit=unit)


def love_eig_on_pieces(d):
    pieces, _, kernel, weight, nystrom = love(d, d.by_cost("count", 2, 3, 4))
    domain, k = sk.Intervals(*pieces), d.integer("k", 1, 8)
    return build.eig_by_nystrom(d, kernel, domain, nystrom, k=k, weight=weight)


def brownian(d):
    """Return pieces, the kernel min(t, s), the steps (gap, length) in t, and 20 eigenvalues.

    An eigenfunction is a sine on each piece and is straight across each gap. Its phase rises with
    the frequency, and is an odd multiple of π/2 at the last end.
    """
    pieces, unit = coupled.layout(d, d.by_cost("count", 2, 3, 4), 0.01)
    origin = pieces[0][0] - unit * d.choice("start", 0, 0.5)
    steps = np.diff(np.r_[origin, np.ravel(pieces)]).reshape(-1, 2) / unit

    def phase(omega):
        angle = 0.0
        for gap, length in steps:
            turns = np.pi * np.round(angle / np.pi)
            rest = angle - turns
            angle = turns + np.arctan2(np.sin(rest) + omega * gap * np.cos(rest), np.cos(rest))
            angle += omega * length
        return angle

    targets = np.pi * (np.arange(20) + 0.5)
    values = reference.roots(phase, targets, targets[-1] + 1) ** -2
    return pieces, lambda x, y: (np.minimum(x, y) - origin) / unit**2, steps, values


def brownian_eig_on_pieces(d):
    pieces, kernel, _, values = brownian(d)
    return Eig(kernel, sk.Intervals(*pieces), None, d.integer("k", 1, 10), values, values[0], None)


def brownian_det_on_pieces(d):
    """The determinant is f' at the last end, where f'' = -lam f on the pieces, f = 0 and f' = 1."""
    pieces, kernel, steps, values = brownian(d)
    lam = choose_lam(d, values, 20)
    omega, f, slope = np.sqrt(lam + 0j), 0, 1
    for gap, length in steps:
        f, cos, sin = f + gap * slope, np.cos(omega * length), np.sin(omega * length)
        f, slope = f * cos + slope * sin / omega, slope * cos - f * omega * sin
    return Det(kernel, sk.Intervals(*pieces), None, lam, np.log(slope))


def sine_det_on_pieces(d):
    """The chance that no eigenvalue of a large random matrix lies in any piece. It has a 0/0."""
    pieces, unit = coupled.layout(d, d.by_cost("count", 2, 3, 4), 0.01)
    spacing, lam = unit * d.uniform("spacing", 1, 3), d.choice("lam", 1.0, 0.5, -2.0, 1j)

    def kernel(x, y):
        return np.sin(np.pi * (x - y) / spacing) / (np.pi * (x - y))

    rule = coupled.rule(pieces, unit)
    nystrom = reference.Nystrom(lambda x, y: np.sinc((x - y) / spacing) / spacing, *rule)
    return Det(kernel, sk.Intervals(*pieces), None, lam, nystrom.logdet(lam))


def field_on_pieces(d):
    """The modes of Brownian motion, and the share of its variance that they hold."""
    (pieces, kernel, steps, values), k = brownian(d), d.integer("k", 1, 8)
    a, b = np.cumsum(steps).reshape(-1, 2).T

    def call(**_):
        field = sk.karhunen_loeve(kernel, sk.Intervals(*pieces), k=k, rtol=d.rtol)
        return np.r_[field.eigenvalues / values[0], field.explained, field.eigenfunctions.norm()]

    explained = values[:k].sum() / (steps[:, 1] @ (a + b) / 2)
    return Call(call, np.r_[values[:k] / values[0], explained, np.ones(k)])


FAMILIES = (
    peaks_across_gaps, singular_across_gaps, love_on_pieces, exponential_on_pieces,
    love_eig_on_pieces, brownian_eig_on_pieces, brownian_det_on_pieces, sine_det_on_pieces,
    field_on_pieces,
)  # fmt: skip
