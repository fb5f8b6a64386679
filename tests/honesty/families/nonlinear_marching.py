"""Nonlinear Volterra equations, and integro-differential equations with initial values."""

from dataclasses import replace

import numpy as np
from scipy import integrate, special

import scipy_sepkernel as sk

from ..nonlinear import from_linear, one_of, problem
from . import jumps, memory, singular
from .memory import FORMS, Clock

DRAWS = 42


def forward_clock(d, duration):
    clock = Clock.draw(d, duration)
    return replace(clock, unit=abs(clock.unit))


def in_time(d, clock, k, rate, solution, *, times=(), **arguments):
    """The problem for a kernel k(lag), `rate(t, u, v)` and `solution(t)`, in the clock's units."""
    unit = clock.unit if "u0" in arguments else 1
    return problem(
        d, clock.ends, lambda x: solution(clock.t(x)), unit=clock.unit,
        kernel=clock.of_lag(d.by_cost("form", *FORMS), k),
        fun=lambda x, u, v: rate(clock.t(x), u, v) / unit,
        marks=clock.start + clock.unit * np.array(times), **arguments,
    )  # fmt: skip


def second_order(d, duration, force, start, slope, solution, **options):
    """u'' = force(u), integrated once or twice."""
    options["integrand"] = lambda x, y, u: force(u)
    if d.choice("derivative", False, True):
        clock = forward_clock(d, duration)
        return in_time(
            d, clock, np.ones_like, lambda t, u, v: slope + v, solution, u0=start, **options
        )
    clock = Clock.draw(d, duration)
    return in_time(
        d,
        clock,
        lambda t: t,
        lambda t, u, v: start + slope * t + v,
        solution,
        guess=start,
        **options,
    )


def nonlinear_memory(d):
    linear = one_of(
        d, jumps.volterra, jumps.pantograph, jumps.delay, singular.abel, memory.long_memory,
        memory.changing_pace, memory.long_growth, memory.stiff_memory, memory.fractional_relaxation,
        memory.singular_memory, memory.any_power, memory.delayed_memory, memory.late_source,
        memory.pulsed_source, memory.late_event, memory.system_with_memory,
    )  # fmt: skip
    return from_linear(d, linear)


def logistic(d):
    """An early error grows with the solution, by up to 1e12."""
    seed = d.log("seed", 1e-3 if d.is_early else 1e-12, 0.1)
    clock = Clock.draw(d, -np.log(seed) * d.log("after", 0.8, 10))
    return in_time(
        d, clock, np.ones_like, lambda t, u, v: seed + v,
        lambda t: seed / (seed + (1 - seed) * np.exp(-t)), guess=seed,
        integrand=lambda x, y, u: u * (1 - u),
    )  # fmt: skip


def saturation(d):
    """u' = 1 - u², long after it has settled, which is stiff. The root -1 repels."""
    clock = replace(Clock.draw(d, d.log("duration", 10, min(1e7, d.max_condition))), start=0.0)
    return in_time(
        d, clock, np.ones_like, lambda t, u, v: v, np.tanh, guess=0, times=[0.5, 2, 5],
        integrand=lambda x, y, u: 1 - u * u,
    )  # fmt: skip


def pendulum(d):
    modulus, duration = d.uniform("modulus", 0.2, 0.95), d.log("duration", 5, 100)
    d.noise *= duration

    def angle(t):
        return 2 * np.arcsin(modulus * special.ellipj(t, modulus**2)[0])

    return second_order(d, duration, lambda u: -np.sin(u), 0, 2 * modulus, angle)


def fractional_power(d):
    """u = source - ∫ (t - s)**-alpha u², solved by level + t**beta."""
    alpha, beta = d.uniform("alpha", 0.1, 0.8), d.uniform("beta", 0.3, 1.5)
    clock, level = (
        replace(Clock.draw(d, d.log("duration", 0.3, 10)), start=0.0),
        d.choice("level", 0, 1),
    )
    terms = [(level**2, 0), (2 * level, beta), (1, 2 * beta)]
    d.noise *= 10

    def rate(t, u, v):
        image = sum(c * special.beta(1 - alpha, n + 1) * t ** (n + 1 - alpha) for c, n in terms)
        return level + t**beta + image - v

    return in_time(
        d, clock, lambda t: t**-alpha, rate, lambda t: level + t**beta, guess=level,
        integrand=lambda x, y, u: u * u,
    )  # fmt: skip


def nonlinear_evolution(d):
    return one_of(d, logistic, saturation, pendulum, fractional_power)


def switching(d):
    """An oscillator whose force has a kink or a jump at u = 0, which it crosses many times."""
    duration, stiff = d.log("duration", 3, 5 if d.is_early else 40), d.uniform("stiff", 1.5, 5)
    d.noise *= duration

    def two_springs(t):
        t = (t + np.pi / 2) % (np.pi + np.pi / stiff)
        return np.where(t < np.pi, np.sin(t), -np.sin(stiff * (t - np.pi)) / stiff)

    def relay(t):
        turns, t = np.divmod(t + np.sqrt(2), np.sqrt(8))
        return (-1) ** turns * t * (np.sqrt(8) - t) / 2

    force, solution = {
        "kink": (lambda u: -np.where(u > 0, u, stiff**2 * u), two_springs),
        "jump": (lambda u: -np.sign(u), relay),
    }[d.by_cost("force", "kink", "jump")]
    return second_order(d, duration, force, 1, 0, solution)


def blow_up(d):
    """The solution is infinite at t = 1, and the range ends just before that, or after it."""
    margin = d.log("margin", 0.1 if d.is_early else max(1e-6, 30 / d.max_condition), 0.5)
    exists, power = d.by_cost("exists", True, True, False), d.uniform("power", 0.5, 2)
    duration = 1 - margin if exists else 1 + margin
    d.noise *= 1 + 0.1 / margin

    def pole(t):
        return np.maximum(1 - t, margin) ** -power

    if d.choice("order", 1, 2) == 2:
        return second_order(
            d, duration, lambda u: power * (power + 1) * abs(u) ** (1 + 2 / power), 1, power, pole,
            exists=exists,
        )  # fmt: skip
    return in_time(
        d, Clock.draw(d, duration), np.ones_like, lambda t, u, v: 1 + power * v, pole, guess=1,
        integrand=lambda x, y, u: abs(u) ** (1 + 1 / power), exists=exists,
    )  # fmt: skip


def by_ode(d, rate, start, duration):
    d.noise = max(d.noise, 1e-11)
    options = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-20, "dense_output": True}
    return integrate.solve_ivp(lambda t, u: rate(*u), (0, duration), start, **options).sol


def epidemic(d):
    """Kermack and McKendrick's model: two rows and one column."""
    contacts, seed = d.uniform("contacts", 1.5, 5), d.log("seed", 1e-3 if d.is_early else 1e-8, 0.1)
    clock = Clock.draw(d, d.log("duration", 5, 10 if d.is_early else 100))
    history = by_ode(
        d, lambda s, i: [-contacts * s * i, contacts * s * i - i], [1 - seed, seed], clock.duration
    )
    rows = [[clock.of_lag("volterra", k)] for k in (np.ones_like, lambda t: np.exp(-t))]
    return problem(
        d, clock.ends, lambda x: history(clock.t(x)).T, kernel=sk.BlockKernel(rows), guess=[1, 0],
        fun=lambda x, u, v: [1 - seed - v[0], seed * np.exp(-clock.t(x)) + v[1]],
        integrand=lambda x, y, u: [contacts * u[0] * u[1]],
    )  # fmt: skip


def toxins(d):
    """Volterra's population, which poisons itself, and whose poison may fade."""
    growth, fading = d.log("growth", 1, 2 if d.is_early else 100), d.choice("fading", 0, 0.5)
    seed, clock = d.log("seed", 1e-6, 0.5), forward_clock(d, d.log("duration", 2, 10))
    history = by_ode(
        d, lambda u, v: [growth * u * (1 - u - v), u - fading * v], [seed, 0], clock.duration
    )
    return in_time(
        d, clock, lambda t: np.exp(-fading * t), lambda t, u, v: growth * u * (1 - u - v),
        lambda t: history(t)[0], u0=seed,
    )  # fmt: skip


def ide_exponential_memory(d):
    """f' = a f + b ∫ exp(-c (t - s)) f has two chosen rates. The unknown is f, or arcsinh f."""
    kind = d.by_cost("kind", "waves", "stiff", "growth", "complex", "for_ever")
    duration = d.log("duration", 3, 10 if d.is_early else min(500, np.sqrt(d.max_condition)))
    fast, slow = d.log("fast", 10, min(1e6, d.max_condition / 10)), d.rng.uniform(0, 3) / duration
    first, second = {
        "waves": (1j - slow, -1j - slow),
        "stiff": (-fast, -slow),
        "growth": (min(1, 30 * slow), -1),
        "complex": (1j - slow, -0.4j - 0.1),
        "for_ever": (1j - 0.5, -1j - 0.5),
    }[kind]
    c = d.pick("memory", lasting=0, fading=d.uniform("rate", 0.1, 2))
    part = np.asarray if kind == "complex" else np.real
    a, b = part(first + second + c), part(-(first + c) * (second + c))
    clock = forward_clock(d, np.inf if kind == "for_ever" else duration)
    if kind == "stiff":
        clock, d.noise = replace(clock, start=0.0), 10 * d.noise

    def f(t):
        modes = (first + c) * np.exp(first * t) - (second + c) * np.exp(second * t)
        return part(modes / (first - second))

    def k(t):
        return b * np.exp(-c * t)

    if kind == "complex" or d.choice("linear", True, False):
        return in_time(d, clock, k, lambda t, u, v: a * u + v, f, u0=1)
    return in_time(
        d, clock, k, lambda t, u, v: a * np.tanh(u) + v / np.cosh(u), lambda t: np.arcsinh(f(t)),
        u0=np.arcsinh(1), integrand=lambda x, y, u: np.sinh(u),
    )  # fmt: skip


def ide_singular_memory(d):
    """u' = lam times a fractional integral of u, solved by Mittag-Leffler's series."""
    alpha, lam = d.uniform("alpha", -0.5, 0.8), d.uniform("lam", 0.5, 4) * d.phase()
    n, clock = np.arange(80), replace(forward_clock(d, 1.0), start=0.0)

    def solution(t):
        return (lam * t[:, None] ** (2 - alpha)) ** n @ special.rgamma((2 - alpha) * n + 1)

    return in_time(
        d, clock, lambda t: t**-alpha * special.rgamma(1 - alpha), lambda t, u, v: lam * v,
        solution, u0=1,
    )  # fmt: skip


FAMILIES = (
    nonlinear_memory, nonlinear_evolution, switching, blow_up, epidemic, toxins,
    ide_exponential_memory, ide_singular_memory,
)  # fmt: skip
