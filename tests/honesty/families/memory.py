"""Volterra equations over long times, forward and backward, declared and typed.

Each is drawn in a time t that runs from 0, in which the kernel's features are of size about 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

import scipy_sepkernel as sk

from .. import coupled, reference
from ..draw import EPS

DRAWS = 15
FORMS = ("volterra", "convolution", "where")


@dataclass(frozen=True)
class Clock:
    """The time t = (x - start) / unit, up to `duration`. A negative unit runs backward."""

    start: float
    unit: float
    duration: float

    @classmethod
    def draw(cls, d, duration):
        unit = d.log("unit", 1e-3, 1e3) if d.choice("scaled", False, True) else 1.0
        unit *= d.pick("direction", forward=1, onward=1, backward=-1)
        start = d.choice("start", 0.0, 0.0, -0.5, -1.0) if duration < np.inf else 0.0
        d.noise = max(d.noise, 10 * EPS * min(duration, 1e5))
        return cls(start and start * duration * unit, unit, d.keep("duration", duration))

    @property
    def ends(self):
        return tuple(sorted([self.start, self.start + self.unit * self.duration]))

    def t(self, x):
        return abs((x - self.start) / self.unit)

    def written(self, form, kernel):
        """A kernel of (x, y) per unit of time, cut off at the diagonal in one of three ways."""
        sign, unit = np.sign(self.unit), abs(self.unit)
        if form == "where":
            return lambda x, y: np.where(sign * (x - y) > 0, kernel(x, y) / unit, 0)
        if form == "if":
            return lambda x, y: kernel(x, y) / unit if sign * (x - y) > 0 else 0
        inner = coupled.only_behind(lambda x, y: kernel(x, y) / unit, sign)
        return sk.Volterra(inner, backward=bool(sign < 0))

    def of_lag(self, form, k):
        if form != "convolution":
            return self.written(form, lambda x, y: k(abs((x - y) / self.unit)))
        inner = sk.Convolution(lambda lag: k(lag / self.unit) / abs(self.unit))
        return sk.Volterra(inner, backward=self.unit < 0)

    def equation(self, d, kernel, source, solution, *, lam=1.0, count=None, marks=(), lags=()):
        """`source` and `solution` take t. `marks` are rough times, and `lags` rough lags."""

        def in_x(f):
            return (lambda x: f(self.t(x))) if callable(f) else f

        solutions = coupled.columns(in_x(solution), count) if count else [in_x(solution)]
        marks = self.start + self.unit * np.array(marks)
        return coupled.equation(
            d, kernel, in_x(source), lam, [[self.ends]] * len(solutions), solutions, marks=marks,
            unit=abs(self.unit), cuts=lambda x: np.r_[marks, x - self.unit * np.r_[0, lags]],
        )  # fmt: skip


def exponentials(rates, heights):
    """t -> the sum of heights exp(rates t), where a complex rate stands for a conjugate pair."""

    def term(rate, height, t):
        if not rate.imag:
            return height.real * np.exp(rate.real * t)
        return 2 * abs(height) * np.exp(rate.real * t) * np.cos(rate.imag * t + np.angle(height))

    return lambda t: sum(term(*pair, t) for pair in zip(rates, heights, strict=True))


def with_rates(of_kernel, of_solution):
    """Return k and u, sums of exponentials with these rates, such that u = 1 + k * u.

    In Laplace's variable, 1 - k is Π(s - of_solution) / Π(s - of_kernel).
    """

    def residues(zeros, poles):
        zeros, poles = (np.r_[v, [s.conjugate() for s in v if s.imag]] for v in (zeros, poles))
        return [np.prod(s - zeros) / np.prod(s - np.delete(poles, i)) for i, s in enumerate(poles)]

    heights = residues(of_solution, of_kernel)[: len(of_kernel)]
    rates = [*of_solution, 0.0]
    kernel = exponentials(of_kernel, -np.array(heights))
    return kernel, exponentials(rates, residues(of_kernel, rates)[: len(rates)])


def long_clock(d, shortest, longest):
    """Early draws keep to the shorter durations, and the others to the longer ones.

    Rounding an undamped kernel moves the solution by up to EPS times the duration squared.
    """
    longest = min(longest, 10 * np.sqrt(d.max_condition))
    middle = np.sqrt(shortest * longest)
    limits = (shortest, middle) if d.is_early else (np.sqrt(shortest * middle), longest)
    return Clock.draw(d, d.log("duration", *limits))


def oscillator(d, duration):
    """A kernel and a solution that oscillate. Each may fade fast, slowly, or never."""
    fading = [d.pick(name, never=0, slowly=3 / duration, fast=0.3) for name in ("memory", "waves")]
    frequencies = d.uniform("of_kernel", 0.3, 1), d.uniform("of_solution", 1.2, 2.5)
    return with_rates(*([1j * w - a] for w, a in zip(frequencies, fading, strict=True)))


def long_memory(d):
    clock = long_clock(d, 20, 1500)
    k, u = oscillator(d, clock.duration)
    return clock.equation(d, clock.of_lag(d.choice("form", "volterra", "where"), k), 1, u)


def changing_pace(d):
    """No convolution: time runs at a varying pace, and the solution has a varying amplitude."""
    form = d.by_cost("form", "volterra", "volterra", "where", "if")
    clock = long_clock(d, 5, 60 if form == "if" else 500)
    (k, u), slow = oscillator(d, clock.duration), d.log("slow", 2, 30)

    def warped(t):
        return t + 0.6 * slow * np.sin(t / slow)

    def amplitude(t):
        return 1.5 + np.cos(t / slow + 1)

    def kernel(x, y):
        t, s = clock.t(x), clock.t(y)
        pace = 1 + 0.6 * np.cos(s / slow)
        return amplitude(t) * k(abs(warped(t) - warped(s))) * (pace / amplitude(s))

    kernel = clock.written(form, kernel)
    return clock.equation(d, kernel, amplitude, lambda t: amplitude(t) * u(warped(t)))


def long_growth(d):
    """The solution oscillates, and grows by a factor of up to 1e130."""
    clock = long_clock(d, 20, 1000)
    growth = d.log("growth", 3, min(300, 2 * clock.duration)) / clock.duration
    k, u = with_rates([d.uniform("memory", -1, 0) + 0.5j], [growth + 1j * d.uniform("turns", 1, 2)])
    return clock.equation(d, clock.of_lag(d.choice("form", *FORMS), k), 1, u)


def stiff_memory(d):
    """A fast rate, in the solution alone or in the kernel too, beside a slow oscillation."""
    fast = d.log("fast", 10, min(1e6, d.max_condition / 10))
    clock = long_clock(d, 1, 500)
    first = d.pick("kernel", slow=-0.5, fast=-fast / 3)
    k, u = with_rates([first, -0.2 + 1j], [-fast, -0.05 + 1.5j])
    d.noise *= fast
    kernel, steps = clock.of_lag(d.choice("form", *FORMS), k), 4.0 ** np.arange(4) / fast
    return clock.equation(d, kernel, 1, u, marks=steps[steps < clock.duration], lags=steps)


def half_integral(t):
    return (np.pi * t) ** -0.5


def fractional_relaxation(d):
    """Abel's equation, for a long time or for ever. Its memory may be tempered."""
    duration = d.pick("range", long=d.log("duration", 1, 1e6), longer=1e8, infinite=np.inf)
    clock, rate = Clock.draw(d, duration), d.pick("tempered", no=0, yes=d.log("rate", 1e-3, 1))
    if clock.start:  # a start far from 0 would round the first layer away
        clock = Clock(d.keep("start", 0.0), clock.unit, duration)
    kernel = clock.of_lag(d.choice("form", *FORMS), lambda t: half_integral(t) * np.exp(-rate * t))

    def source(t):
        return np.exp(-rate * t)

    def solution(t):
        return source(t) * special.erfcx(np.sqrt(t))

    return clock.equation(d, kernel, source if rate else 1, solution, lam=-1)


def singular_waves(d, clock, form):
    """With lam² near i, the solution of Abel's equation oscillates for ever."""
    lam = np.sqrt(1j - d.pick("waves", lasting=0, fading=3 / clock.duration))
    kernel = clock.of_lag(form, half_integral)
    return clock.equation(d, kernel, 1, lambda t: special.erfcx(-lam * np.sqrt(t)), lam=lam)


def singular_memory(d):
    return singular_waves(d, long_clock(d, 3, 600), d.choice("form", *FORMS))


def any_power(d):
    """Mittag-Leffler's function, on a range that its series reaches."""
    clock, alpha = Clock.draw(d, 1.0), d.uniform("alpha", -0.7, 0.8)
    lam = d.uniform("lam", 0.2, 1.1) * d.phase() / special.gamma(1 - alpha)
    kernel = clock.of_lag(d.choice("form", *FORMS), lambda t: t**-alpha)
    return clock.equation(
        d, kernel, 1, lambda t: -reference.abel_solution(t, alpha, 1 / lam) / lam, lam=lam
    )


def delayed_memory(d):
    """The kernel jumps at lag 1, so u' = recent u + (old - recent) u(t - 1): solved in steps."""
    clock, size = long_clock(d, 2, 300), d.uniform("size", 0.3, 1.5)
    recent, old = d.pick("shape", delay=(0, -size), window=(-2 * size, 0), both=(0.3, -size))
    series = np.zeros((int(clock.duration) + 2, 60))
    for step in range(1, len(series)):
        series[step, 0] = series[step - 1].sum() if step > 1 else 1
        for n in range(series.shape[1] - 1):
            slope = recent * series[step, n] + (old - recent) * series[step - 1, n]
            series[step, n + 1] = slope / (n + 1)

    def solution(t):
        return polynomial.polyval(t % 1, series[t.astype(int) + 1].T, tensor=False)

    kernel = clock.of_lag(d.choice("form", *FORMS), lambda t: np.where(t < 1, recent, old))
    return clock.equation(d, kernel, 1, solution, marks=[1, 2], lags=[1])


def switched(d, clock, form):
    """The source is switched on late, or is a pulse, and may have a smaller part throughout."""
    (k, u), on = oscillator(d, clock.duration), clock.duration * d.position("on")
    off = on + clock.duration * d.pick("off", never=2, soon=d.log("pulse", 0.01, 0.3))
    before = d.choice("before", 0, 1e-6, 1)

    def response(f):
        return lambda t: before * f(t) + (t > on) * f(abs(t - on)) - (t > off) * f(abs(t - off))

    kernel = clock.of_lag(form, k)
    return clock.equation(d, kernel, response(np.ones_like), response(u), marks=[on, off])


def late_source(d):
    return switched(d, long_clock(d, 10, 800), d.choice("form", *FORMS))


def pulsed_source(d):
    """One short pulse or a train of them, which may stand on a constant source."""
    clock, count = long_clock(d, 10, 300), d.pick("pulses", one=1, train=d.integer("count", 2, 8))
    (k, u), width = oscillator(d, clock.duration), clock.duration * d.log("width", 2e-5, 1e-3)
    on = clock.duration * (np.arange(count) + d.uniform("first", 0.05, 0.9)) / count
    off, level = on + width, d.choice("level", 0, 1)

    def response(f):
        def steps(t, times):
            return sum((t > time) * f(abs(t - time)) for time in times)

        return lambda t: level * f(t) + steps(t, on) - steps(t, off)

    kernel = clock.of_lag(d.choice("form", *FORMS), k)
    marks = np.r_[on, off, on + width / 2]
    return clock.equation(d, kernel, response(np.ones_like), response(u), marks=marks)


def late_event(d):
    """The kernel a(s) has a late bump or jump, and the solution is exp(∫ a)."""
    clock = long_clock(d, 10, 800)
    at, width = clock.duration * d.position("at"), clock.duration * d.log("width", 3e-3, 0.1)
    height = d.log("height", 1e-5, 3) * d.choice("sign", 1, -1)
    event, integral = d.pick(
        "event",
        bump=(lambda s: 2 / np.sqrt(np.pi) * np.exp(-s * s), special.erf),
        jump=(lambda s: (s > 0) * np.exp(-abs(s)), lambda s: -np.expm1(-np.maximum(s, 0))),
    )

    def kernel(x, y):
        return np.cos(clock.t(y)) + height / width * event((clock.t(y) - at) / width)

    def solution(t):
        return np.exp(np.sin(t) + height * (integral((t - at) / width) - integral(-at / width)))

    kernel = clock.written(d.choice("form", "volterra", "where"), kernel)
    return clock.equation(d, kernel, 1, solution, marks=[at])


def mixed_oscillators(d, clock, forms):
    """Two oscillators, seen in a basis that couples them and may differ in its units."""
    (k0, u0), (k1, u1) = (oscillator(d, clock.duration) for _ in range(2))
    basis = np.array([[1, d.uniform("shear", 0.2, 0.8)], [-0.7, 1]])
    basis[1] *= d.choice("size", 1, 1, 1e-6, 1e6)
    inverse = np.linalg.inv(basis)

    def block(i, j):
        a, b = basis[i] * inverse[:, j]
        return clock.of_lag(d.choice(f"form{i}{j}", *forms), lambda t: a * k0(t) + b * k1(t))

    def solution(t):
        return np.stack([u0(t), u1(t)], axis=-1) @ basis.T

    kernel = sk.BlockKernel([[block(i, j) for j in range(2)] for i in range(2)])
    return clock.equation(d, kernel, basis.sum(axis=1).tolist(), solution, count=2)


def system_with_memory(d):
    return mixed_oscillators(d, long_clock(d, 10, 600), FORMS)


def sweep_with_memory(d):
    """u = 1 + lam sin * u oscillates for lam < 1, and grows for lam > 1."""
    clock = long_clock(d, 10, 800)
    lam = np.r_[d.rng.uniform(-5, 0.5, d.integer("count", 1, 6)), 1 + (20 / clock.duration) ** 2]

    def solution(t):
        return (1 - lam * np.cos(np.outer(t, np.sqrt(1 - lam + 0j))).real) / (1 - lam)

    return clock.equation(d, clock.of_lag(d.choice("form", *FORMS), np.sin), 1, solution, lam=lam)


FAMILIES = (
    long_memory, changing_pace, long_growth, stiff_memory, fractional_relaxation, singular_memory,
    any_power, delayed_memory, late_source, pulsed_source, late_event, system_with_memory,
    sweep_with_memory,
)  # fmt: skip
