"""Nonlinear and integro-differential problems, and three sources of known answers for them.

A solution may be in closed form. It may come from a linear equation by a change of unknown, which
brings every kernel of the linear families. Or it may be the limit of Picard's iteration on a rule.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

import scipy_sepkernel as sk

from . import build, coupled
from .draw import Interval
from .problems import Errors, Solve


@dataclass(frozen=True)
class Nonlinear:
    """u = fun(x, u, v), or u' = fun(x, u, v) if `arguments` holds `u0` or `bc`.

    `solutions` are those near the guess, of which any is right. If not `exists`, there is no
    isolated solution, and they give only the scale.
    """

    arguments: dict
    solutions: list
    probes: np.ndarray
    constants: Any = None  # the true p of each solution
    exists: bool = True
    trivial: bool = False  # whether u = 0 is a solution too: to end there is a failure, but true

    @property
    def has_derivative(self):
        return "u0" in self.arguments or "bc" in self.arguments

    def _truths(self):
        with np.errstate(all="ignore"):
            return [u(self.probes) for u in self.solutions]

    def run(self, tolerance):
        task = sk.solve_ide if self.has_derivative else sk.solve_nonlinear
        return task(**self.arguments, **tolerance(abs(self._truths()[0]).max()))

    def measure(self, result):
        if not self.exists:
            return Errors(np.inf, np.inf, result.status == 0, False)
        truths, values = self._truths(), result.sol(self.probes)
        if values.shape != truths[0].shape:
            raise ValueError(f"sol(x) has shape {values.shape}, not {truths[0].shape}")
        nearest = np.argmin([abs(values - truth).max() for truth in truths])
        scale = abs(truths[nearest]).max()
        true, reported = [abs(values - truths[nearest]).max() / scale], [result.error / scale]
        if self.constants is not None:  # p has units of its own, so `error` cannot bound it
            true.append(abs(result.p / self.constants[nearest] - 1).max())
            reported.append(np.inf)
        missed = self.trivial and abs(values).max() < 1e-12 * scale
        return Errors(true, reported, result.status == 0 and not missed)


def times(factor, value):
    """Scale a number, a list of components, or what a function returns."""
    if callable(value):
        return lambda *arguments: times(factor, value(*arguments))
    return [factor * entry for entry in value] if isinstance(value, list) else factor * value


def in_units(arguments, size, p_size):
    """The same problem for `size` u and `p_size` p."""

    def wrapped(name, positions):
        def callback(*given):
            given = [np.divide(a, size) if i in positions else a for i, a in enumerate(given)]
            if "p" in arguments:
                given[-1] = np.divide(given[-1], p_size)
            return times(size, arguments[name](*given))

        return callback

    def constraints(sol, p):
        return arguments["constraints"](sol / size, np.divide(p, p_size))

    changed = {"constraints": constraints}
    for name, positions in {"fun": (1, 2), "integrand": (2,), "bc": (0, 1)}.items():
        changed[name] = wrapped(name, positions)
    for name, factor in {"guess": size, "u0": size, "p": p_size}.items():
        changed[name] = times(factor, arguments.get(name, 0))
    return {name: changed.get(name, value) for name, value in arguments.items()}


def problem(d, domain, *solutions, marks=(), unit=1.0, probes=None, constants=None, exists=True,
            **arguments):  # fmt: skip
    """Put a problem of size about 1 into random units. `unit` is as in `coupled.equation`."""
    size = build.amplitude(d, "size", 8)
    p_size = build.amplitude(d, "p_size", 4) if "p" in arguments else 1
    if probes is None:
        a, b = domain
        start = a if np.isfinite(a) else 0.0
        span = Interval(start, b if b < np.inf else start + unit)
        probes = build.probes(d, span, domain, marks, solutions[0])
    return Nonlinear(
        in_units(arguments, size, p_size) | {"domain": domain},
        [times(size, u) for u in solutions], probes, constants and p_size * np.array(constants),
        exists,
    )  # fmt: skip


def bijection(d, real):
    """Return G and its inverse. G(0) = 0, and the first is not analytic for complex u."""
    bend = d.log("bend", 0.3, 10)
    maps = {
        "modulus": (
            lambda u: u * np.sqrt(1 + bend * abs(u) ** 2),
            lambda f: f * np.sqrt(2 / (1 + np.sqrt(1 + 4 * bend * abs(f) ** 2))),
        ),
        "logarithm": (np.log1p, np.expm1),
        "sinh": (lambda u: np.sinh(u) / bend, lambda f: np.arcsinh(bend * f)),
    }
    return maps[d.choice("map", *list(maps)[: None if real else 1])]


def from_linear(d, linear):
    """Put f = G(u) into f = source + lam T f, so that u = G⁻¹(source + lam v) and no other u.

    Both sides then lose a contraction of themselves, which makes `fun` nonlinear in u too.
    """
    if isinstance(linear, Solve):
        domain, solutions, probes = linear.domain, [linear.truth], linear.probes
        if isinstance(domain, tuple) and np.ndim(domain[0]):
            domain = sk.Box(*domain)
        source, lam = times(-1 / linear.z, linear.g), 1 / linear.z
    else:
        domain, solutions = coupled.as_domain(linear.pieces), linear.solutions
        source, lam, probes = linear.source, linear.lam, linear.probes[0]
    values, is_system = [f(probes) for f in solutions], len(solutions) > 1
    sizes = [abs(own).max() for own in values]
    forward, inverse = bijection(d, all(map(np.isrealobj, values)))
    feedback = d.choice("feedback", 0, 0.5, -0.5)
    d.noise *= 10

    def at(g, x):
        return [at(entry, x) for entry in g] if isinstance(g, list) else g(x) if callable(g) else g

    def component(size, g, u, v):
        u, target = u / size, inverse((g + lam * v) / size)
        return size * (
            target + feedback * (u / np.hypot(1, abs(u)) - target / np.hypot(1, abs(target)))
        )

    def fun(x, u, v):
        if is_system:
            return list(map(component, sizes, at(source, x), u, v))
        return component(sizes[0], at(source, x), u, v)

    def integrand(x, y, u):
        parts = [
            s * forward(own / s) for s, own in zip(sizes, u if is_system else [u], strict=True)
        ]
        return parts if is_system else parts[0]

    def solution(x):
        parts = [s * inverse(f(x) / s) for s, f in zip(sizes, solutions, strict=True)]
        return np.stack(parts, axis=-1) if is_system else parts[0]

    def near(x):
        return 0.9 * solution(np.ravel(x)).reshape(np.shape(x))

    guess = [0] * len(sizes) if is_system else 0
    if d.parameters.get("z_is") in ("gap", "complex"):  # among the eigenvalues, nothing is monotone
        guess = near
    arguments = {"kernel": linear.kernel, "domain": domain, "weight": linear.weight, "fun": fun}
    arguments |= {"integrand": integrand, "guess": guess}
    return Nonlinear(arguments, [solution], probes)


def one_of(d, *families):
    """The problem of one of these families. They take turns, after the first has had three."""
    family = families[0 if d.is_early else (d.index + d.index // len(families)) % len(families)]
    d.keep("family", family.__name__)
    return family(d)


def by_picard(kernel, fun, integrand, rule):
    """The solution on a rule that is exact to rounding, for a contraction by 0.6 or less."""
    y, w = rule

    def limit(step, u):
        for _ in range(80):
            u, before = step(u), u
            if abs(u - before).max() < 1e-15:
                break
        assert abs(u - before).max() < 1e-14, "the reference did not converge"
        return u

    def image(x, matrix, u):
        return (matrix * integrand(x[:, None], y[None], u[None])) @ w

    matrix = kernel(y[:, None], y[None])
    at_nodes = limit(lambda u: fun(y, u, image(y, matrix, u)), 0 * w)

    def solution(x):
        v = image(x, kernel(x[:, None], y[None]), at_nodes)
        return limit(lambda u: fun(x, u, v), 0 * v)

    return solution


# Bratu's solutions have one parameter, theta, and lam is largest where theta tanh(theta / 4) = 4.
BRATU_FOLD = 4.798714561030935


def bratu(theta):
    """Return lam, and u(t) with u'' = -lam exp(u) and u(0) = u(1) = 0."""
    peak = np.cosh(theta / 4)
    return (theta / peak) ** 2 / 2, lambda t: 2 * np.log(peak / np.cosh((t - 0.5) * theta / 2))


def distance_to_fold(d):
    """Return the parameter's relative distance to a fold, and whether a solution exists.

    The condition number is about the inverse of the distance's square root.
    """
    distance = d.log("distance", 0.01 if d.is_early else max(1e-12, 100 / d.max_condition**2), 0.1)
    d.noise *= 1 + 0.1 / np.sqrt(distance)
    return distance, d.by_cost("exists", True, True, False)


def bratu_near_fold(d):
    """Return lam, the theta of both branches (the guess's first), and whether they exist."""
    distance, exists = distance_to_fold(d)
    largest = bratu(BRATU_FOLD)[0]

    def excess(theta):
        return bratu(theta)[0] - largest * (1 - distance)

    thetas = [optimize.brentq(excess, BRATU_FOLD, end, xtol=1e-15) for end in (0, 20)]
    lam = largest * (1 - distance if exists else 1 + distance)
    return lam, thetas[:: d.pick("branch", lower=1, upper=-1)], exists
