"""Check a problem's known answer against its equation, by adaptive quadrature alone."""

import warnings
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import integrate


def image(problem, f, x):
    """(T f)(x) on an interval, for a function f of one number."""
    weight = getattr(problem.weight, "pdf", problem.weight) or (lambda y: 1)
    low, high = problem.domain
    cuts = problem.cuts(x)
    edges = np.unique(np.r_[low, cuts[(low < cuts) & (cuts < high)], high])
    unit = max(np.diff(edges)[np.isfinite(np.diff(edges))], default=1.0)
    inside = np.clip(x, low, high)

    def integrand(s, origin):
        y = np.float64(min(max(origin + unit * s, low), high))
        value = unit * problem.kernel(x, y) * f(y) * weight(y)
        return value if np.isfinite(value) else 0.0  # overflow far out, or a singular point

    options = {"epsabs": 0, "epsrel": 1e-12, "limit": 200}
    options["complex_func"] = np.iscomplexobj(problem.kernel(x, x - unit / 7) * f(inside))
    total = 0
    for start, stop in pairwise(edges):
        origin = start if np.isfinite(start) else stop
        limits = (start - origin) / unit, (stop - origin) / unit
        total += integrate.quad(integrand, *limits, args=(origin,), **options)[0]
    return total


def defect(problem, x, column=0):
    """|T f - z f - g| at x over the size of z f, for one column of a sweep, batch or spectrum."""
    if hasattr(problem, "modes"):
        truth, z, g = problem.modes, problem.eigenvalues, 0
    else:
        truth, z, g = problem.truth, problem.z, problem.g
    z = z[column] if np.ndim(z) else z
    g = g[column] if isinstance(g, list) else g

    def f(y):
        return truth(np.array([y])).ravel()[column]

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        size = np.abs(truth(problem.probes).reshape(len(problem.probes), -1)[:, column]).max()
        return abs(image(problem, f, x) - z * f(x) - (g(x) if callable(g) else g)) / abs(z * size)


def equation_defect(problem, position=2, column=0):
    """|u - source - lam T u| over max |u|, at a probe of each component of an `Equation`."""
    count, swept = len(problem.pieces), np.ndim(problem.lam)
    lam = problem.lam[column] if swept else problem.lam

    def entry(function, j):
        return lambda y: function[j](np.array([y])).ravel()[column]

    def term(i, j, piece, x):
        def kernel(x, y):
            return problem.kernel(x, y)[i, j] if count > 1 else problem.kernel(x, y)

        block = SimpleNamespace(
            kernel=kernel, domain=piece, weight=problem.weight, cuts=problem.cuts
        )
        return image(block, entry(problem.solutions, j), x)

    def source(i, x):
        g = problem.source
        if callable(g) or count == 1:
            return np.ravel(g(x) if callable(g) else g)[i]
        g = g[column][i] if isinstance(g[0], list) else g[i]
        return g(x) if callable(g) else g

    def row_defect(i, probes):
        x, size = probes[position], abs(problem.solutions[i](probes).reshape(len(probes), -1))
        pieces = [(j, piece) for j, own in enumerate(problem.pieces) for piece in own]
        total = source(i, x) + lam * sum(term(i, j, piece, x) for j, piece in pieces)
        return abs(entry(problem.solutions, i)(x) - total) / size[:, column].max()

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        return max(row_defect(*pair) for pair in enumerate(problem.probes))


def nonlinear_defect(problem, position=2):
    """The relative residual of a `Nonlinear` problem's first solution, at one probe of an interval.

    A derivative is taken by differences of fourth order, which leave about 1e-10.
    """
    given, x = problem.arguments, problem.probes[position]
    p = () if problem.constants is None else (problem.constants[0],)
    (low, high), kernel = given["domain"], given["kernel"]
    integrand = given.get("integrand", lambda x, y, u, *p: u)
    weight = getattr(given.get("weight"), "pdf", given.get("weight")) or (lambda y: 1)

    def u(y):
        return problem.solutions[0](np.array([y]))[0]

    def term(y):
        k = kernel(x, y) if callable(kernel) else kernel
        return np.nan_to_num(np.dot(k, integrand(x, y, u(y), *p)) * weight(y), posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        pieces = pairwise(np.unique([low, x, high]))
        v = sum(integrate.quad_vec(term, *piece, epsrel=1e-10, limit=100)[0] for piece in pieces)
    right, size = np.array(given["fun"](x, u(x), v, *p)), abs(problem.solutions[0](problem.probes))
    if not problem.has_derivative:
        return abs(u(x) - right).max() / size.max()
    reach = min(x - low, high - x)
    h = 1e-4 * reach
    slope = (8 * (u(x + h) - u(x - h)) - u(x + 2 * h) + u(x - 2 * h)) / (12 * h)
    return abs(slope - right).max() * reach / size.max()


def singular_defect(problem, share=0.4):
    """The relative residual of a `Singular` problem's known answer, at one point.

    Lags of either sign from a pole are paired, which gives its principal value.
    """
    kernel, probes = problem.kernel, problem.rule[0]
    pieces = getattr(problem.domain, "pieces", [problem.domain])
    x = probes[int(share * len(probes))]
    pole = x if getattr(kernel, "at", None) is None else kernel.at
    low, high = next(piece for piece in pieces if piece[0] < pole < piece[1])
    reach = min(pole - low, high - pole, np.ptp(probes[len(probes) // 4 : -len(probes) // 4])) / 2

    def term(y):
        y = np.array([y])
        value = kernel(x, y) * problem.truth(y) * (problem.weight(y) if problem.weight else 1)
        return np.nan_to_num(value[0], posinf=0, neginf=0)

    def quad(function, start, stop):
        limits = start / reach, stop / reach
        options = {"epsabs": 0, "epsrel": 1e-9, "complex_func": True}
        return reach * integrate.quad(lambda s: function(s * reach), *limits, **options)[0]

    parts = [(a, b) for a, b in pieces if a != low] + [(low, pole - reach), (pole + reach, high)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        total = sum(quad(term, *part) for part in parts)
        total += quad(lambda lag: term(pole + lag) + term(pole - lag), 0, reach)
        lag = 1e-4 * reach
        residue = lag * (term(pole + lag) - term(pole - lag)) / 2
        total += 1j * np.pi * getattr(kernel, "side", 0) * residue
        if problem.lam is not None:
            total = problem.truth(x) - problem.lam * total
        return abs(total - problem.g(x)) / abs(problem.g(probes)).max()
