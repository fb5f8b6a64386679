"""Declared convolutions on ranges that are very long or far from the origin, and constants."""

from dataclasses import replace

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from .. import coupled
from ..problems import Call
from . import memory

DRAWS = 15


def long_convolution(d):
    clock = memory.long_clock(d, 200, 30_000)
    k, u = memory.oscillator(d, clock.duration)
    return clock.equation(d, clock.of_lag("convolution", k), 1, u)


def long_rough_convolution(d):
    """A singular kernel, or a source that jumps, spoils the equal panels that an FFT needs."""
    clock = memory.long_clock(d, 100, 3000)
    family = d.pick("rough", kernel=memory.singular_waves, source=memory.switched)
    return family(d, clock, "convolution")


def long_convolution_system(d):
    clock = memory.long_clock(d, 30, 3000)
    return memory.mixed_oscillators(d, clock, ["convolution"])


def convolution_far_away(d):
    """The lags are exact and the source is constant, so where the range lies cannot matter."""
    a, length = d.log("a", 1e2, 1e7) * d.choice("sign", 1, -1), d.log("length", 1, 30)
    b, lam, rate = a + length, d.uniform("lam", -2, 0.9), d.log("rate", 0.3, 30)
    k, u = memory.oscillator(d, length)
    kernel, solution = d.pick(
        "kernel",
        waves=(sk.Volterra(sk.Convolution(lambda t: k(t) / lam)), lambda x: u(x - a)),
        abel=(
            sk.Volterra(sk.Convolution(lambda t: memory.half_integral(-t)), backward=True),
            lambda x: special.erfcx(-lam * np.sqrt(b - x)),
        ),
        kink=(
            sk.Convolution(lambda t: rate / 2 * np.exp(-rate * abs(t))),
            coupled.exponential_on_pieces([(a, b)], rate, lam),
        ),
    )
    problem = coupled.equation(d, kernel, 1, lam, [[(a, b)]], [solution])
    return replace(problem, probes=[np.r_[problem.probes[0], d.rng.uniform(a, b, 50)]])


def long_two_sided_convolution(d):
    """A drift exp(c (x - y)) tells x - y from y - x. It multiplies the solution by exp(c x)."""
    length, lam = d.log("length", 10, min(1e5, d.max_condition)), d.uniform("lam", 0.2, 0.9)
    lam, c = lam * d.phase(), d.uniform("drift", -3, 3) / length
    u = coupled.exponential_on_pieces([(0, length)], 1, lam)
    kernel = sk.Convolution(lambda t: np.exp(c * t - abs(t)) / 2)
    return coupled.equation(
        d, kernel, lambda x: np.exp(c * x), lam, [[(0, length)]], [lambda x: np.exp(c * x) * u(x)],
        cuts=lambda x: x + np.array([-40, 0, 40]),
    )  # fmt: skip


def constant_kernel(d):
    """A number c on a domain of mass m has the one eigenvalue c m."""
    span, c = d.interval(1e-3), d.log("size", 1e-6, 1e6) * d.phase()
    (a, b), length = span.ends, span.length
    corners = np.array([[a, 0], [b, 0], [a, 3]])
    where, mass, x = d.pick(
        "domain",
        interval=lambda: ((span.ends,), length, a),
        half_line=lambda: (((a, np.inf), lambda y: np.exp(-span.t(y))), length, b),
        union=lambda: ((sk.Intervals((a, b), span.at(np.array([3, 5]))),), 3 * length, b),
        box=lambda: ((sk.Box([a, 0], [b, 3]),), 3 * length, corners[1]),
        mesh=lambda: ((sk.Mesh(corners, [[0, 1, 2]]),), 1.5 * length, corners.mean(axis=0)),
        nodes=lambda: ((sk.Nodes([a, b], [1, 2.5]),), 3.5, b),
    )()
    lam = d.uniform("lam", -2, 0.7) / (c * mass)

    def call(**_):
        u = sk.solve_fredholm(c, 1, *where, lam=lam, rtol=d.rtol).sol(x)
        (mu,) = sk.separable_eig(c, *where, rtol=d.rtol).eigenvalues
        det = sk.fredholm_det(c, *where, lam=lam, rtol=d.rtol).det
        return np.array([u * (1 - lam * c * mass), mu / (c * mass), det / (1 - lam * c * mass)])

    return Call(call, np.ones(3))


FAMILIES = (
    long_convolution, long_rough_convolution, long_convolution_system, convolution_far_away,
    long_two_sided_convolution, constant_kernel,
)  # fmt: skip
