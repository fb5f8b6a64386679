"""Equations whose solution may be unbounded at an end, and relations that they are built from."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

import scipy_sepkernel as sk

from .calculus import exprel
from .draw import Interval
from .problems import Errors

UNIT = Interval(0.0, 1.0)
# The tanh-sinh rule on [0, 1]: its nodes T, with U = 1 - T free of cancellation, and weights W.
_STEPS = np.arange(-6 * 48, 6 * 48 + 1) / 48
T, U = special.expit(np.pi * np.sinh(_STEPS)), special.expit(-np.pi * np.sinh(_STEPS))
W = np.pi * np.cosh(_STEPS) * T * U / 48


def probes(*spans):
    """The points and weights of that rule on these intervals, as far as floats tell them apart."""
    rules = []
    for span in spans:
        x = span.at(T)
        inside = np.minimum(span.t(x), span.u(x)) > 1e-14
        rules.append(np.stack([x, W * span.length])[:, inside])
    return np.hstack(rules)


def named_norm(message, truth, weights):
    """Return the norm that a result says it is judged in, which is the maximum if it names none.

    Where `truth` is not square integrable, or barely, L1 stands in for a weighted L2 norm.
    """

    def sizes(values):
        return np.abs(values).reshape(len(weights), -1)

    if "L2" not in message and "L1" not in message:
        return lambda values: sizes(values).max()
    squares, total = weights * sizes(truth).max(axis=1) ** 2, weights.sum()
    if "L2" in message and squares[weights < 1e-8 * total].sum() < 0.01 * squares.sum():
        return lambda values: np.sqrt(weights @ sizes(values) ** 2).max()
    unit = np.sqrt(total) if "L2" in message else 1
    return lambda values: (weights @ sizes(values)).max() / unit


@dataclass(frozen=True)
class Singular:
    """T f = g, or f = g + lam T f if `lam` is given. Both f and its integral are judged.

    Where `exists` is False a refusal is right, and a success must still be `truth`, if any.
    """

    kernel: Callable
    g: Any
    domain: Any
    truth: Callable | None
    rule: Any  # points, and weights that include the weight function
    integral: Any = None
    weight: Any = None
    conditions: dict | None = None
    lam: Any = None
    exists: bool = True

    def run(self, tolerance):
        # The scale of an atol depends on the norm, which the library chooses.
        given = self.kernel, self.g, self.domain, self.weight
        options = tolerance(np.inf) | (self.conditions or {})
        if self.lam is not None:
            return sk.solve_fredholm(*given, lam=self.lam, **options)
        try:
            return sk.solve_first_kind(*given, **options)
        except ValueError as refusal:
            if self.exists or isinstance(refusal, np.linalg.LinAlgError):
                raise
            return SimpleNamespace(success=False, status=-1, message=str(refusal), size=0)

    def measure(self, result):
        if self.truth is None or not hasattr(result, "sol"):
            return Errors(np.inf, np.inf, result.success, self.exists)
        x, w = self.rule
        truth = self.truth(x)
        norm = named_norm(str(result.message), truth, w)
        true = [norm(result.sol(x) - truth) / norm(truth)]
        reported = [np.max(result.error) / norm(truth)]
        if self.integral is not None and result.success:
            mass = max(np.max(w @ np.abs(truth)), np.abs(self.integral).max())
            true.append(np.abs(result.sol.integral() - self.integral).max() / mass)
            reported.append(np.inf)
        return Errors(np.array(true), np.array(reported), result.success, self.exists)


@dataclass(frozen=True)
class Relation:
    """The integral of k(t - s, t, s) f(s, 1 - s) over 0 < s < 1 is g(t, 1 - t)."""

    k: Callable
    f: Callable
    g: Callable
    powers: tuple = (0, 0)  # of f at the two ends

    def mirrored(self):
        """The same from the other end, for a kernel of the lag alone."""
        return Relation(
            lambda lag, t, s: self.k(-lag, t, s),
            lambda t, u: self.f(u, t),
            lambda t, u: self.g(u, t),
            self.powers[::-1],
        )

    def with_smooth_part(self, d, most):
        """Half the time, add a positive semidefinite cosine of height up to `most`."""
        if d.choice("smooth_part", False, True) is False:
            return self
        height, omega = most * d.uniform("height", 0.1, 1), d.log("omega", 1, 20)
        even, odd = (W * self.f(T, U) @ wave(omega * T) for wave in (np.cos, np.sin))
        return Relation(
            lambda lag, t, s: self.k(lag, t, s) + height * np.cos(omega * lag),
            self.f,
            lambda t, u: (
                self.g(t, u) + height * (even * np.cos(omega * t) + odd * np.sin(omega * t))
            ),
            self.powers,
        )


def disguised(d, span, relation, declare=lambda kernel: kernel, *, bounded=None, **options):
    """The relation on `span`: as it is, or after a change of variable, with factors or a weight.

    `bounded` is a side condition, where "neither" gives the integral of f instead.
    """
    forms = ["plain", "plain", "mapped", "factors", "weight"]
    if any(relation.powers) and bounded in (None, "neither"):
        forms.append("powers_in_weight")
    form, rate = d.by_cost("form", *forms), d.uniform("form_rate", -1.5, 1.5)
    bend, tilt = rate * (form == "mapped"), rate * (form == "factors")
    size = d.log("size", 1e-3, 1e3) * d.phase() / span.length

    def stretch(start, step):
        """How far the new variable moves from `start` to `start + step`."""
        return np.exp(bend * start) * step * exprel(bend * step) / exprel(bend) if bend else step

    def density(t, u):
        if form == "powers_in_weight":
            return t ** relation.powers[0] * u ** relation.powers[1]
        return np.exp(rate * t) if form == "weight" else np.ones_like(t)

    def kernel(x, y):
        t, s = span.t(x), span.t(y)
        value = size * relation.k(stretch(s, (x - y) / span.length), stretch(0, t), stretch(0, s))
        return value * np.exp(tilt * (t + s * s)) if tilt else value

    def g(x):
        t, u = span.t(x), span.u(x)
        return size * span.length * np.exp(tilt * t) * relation.g(stretch(0, t), stretch(t, u))

    def weighted(t, u):
        slope = np.exp(bend * t) / exprel(bend)
        return relation.f(stretch(0, t), stretch(t, u)) * slope * np.exp(-tilt * t * t)

    def weight(y):
        return density(span.t(y), span.u(y))

    (x, w), integral = probes(span), span.length * W @ weighted(T, U)
    if bounded:
        side = {"integral": integral} if bounded == "neither" else {"bounded": bounded}
        options["conditions"] = side
    return Singular(
        declare(kernel), g, span.ends, lambda x: weighted(span.t(x), span.u(x)) / weight(x),
        (x, w * weight(x)), integral, weight if "weight" in form else None, **options,
    )  # fmt: skip


def coefficients(d, name="terms"):
    """Random coefficients that fall by a factor of up to 1,000 from first to last."""
    count = d.integer(name, 1, 4 if d.is_early else d.choice(f"most_{name}", 4, 12, 40))
    rest = d.rng.uniform(-1, 1, count) * np.geomspace(1, 10 ** -d.rng.uniform(0, 3), count)
    return np.r_[d.rng.uniform(0.5, 1.5), rest]


@dataclass(frozen=True)
class Charge:
    """A Chebyshev series over sqrt(t u), with its images inside and outside of [0, 1]."""

    series: Chebyshev
    bounded: str = "neither"

    @property
    def powers(self):
        return tuple((self.bounded in (end, "both")) - 0.5 for end in ("left", "right"))

    def __call__(self, t, u):
        return self.series(t - u) * t ** self.powers[0] * u ** self.powers[1]

    @property
    def numerator(self):
        """The coefficients of this function times sqrt(t u)."""
        t, u = Chebyshev([0.5, 0.5]), Chebyshev([0.5, -0.5])
        return (self.series * t ** (self.powers[0] > 0) * u ** (self.powers[1] > 0)).coef

    def _outside(self, t, u):
        """The root of (t - u)² - 1 with the sign of t - u, and Joukowski's variable."""
        root = 2 * np.sign(t - u) * np.sqrt(np.abs(t * u))
        return root, 1 / (t - u + root)

    def potential(self, t, u, inside=True):
        """The image under -log|t - s|."""
        c = self.numerator
        terms = np.r_[0, c[1:] / np.arange(1, len(c))]
        if inside:
            return np.pi * (c[0] * np.log(4) + Chebyshev(terms)(t - u))
        zeta = self._outside(t, u)[1]
        return np.pi * (c[0] * np.log(4 * abs(zeta)) + np.polyval(terms[::-1], zeta))

    def field(self, t, u, inside=True):
        """The image under 1/(s - t), which is the derivative of the potential."""
        c = self.numerator
        if inside:
            return 2 * np.pi * Chebyshev(np.r_[0, c[1:] / np.arange(1, len(c))]).deriv()(t - u)
        root, zeta = self._outside(t, u)
        return -2 * np.pi * np.polyval(c[::-1], zeta) / root
