"""Check a problem's known answer against its equation, by adaptive quadrature alone."""

import warnings
from itertools import pairwise

import numpy as np
from scipy import integrate


def image(problem, f, x):
    """(T f)(x) on an interval, for a function f of one number."""
    weight = getattr(problem.weight, "pdf", problem.weight) or (lambda y: 1)
    low, high = problem.domain
    cuts = problem.cuts(x)
    edges = np.unique(np.r_[low, cuts[(low < cuts) & (cuts < high)], high])
    unit = np.diff(edges)[np.isfinite(np.diff(edges))].max()

    def integrand(s, origin):
        y = np.float64(origin + unit * s)
        value = unit * problem.kernel(x, y) * f(y) * weight(y)
        return value if np.isfinite(value) else 0.0  # overflow far out, or a singular point

    options = {"epsabs": 0, "epsrel": 1e-12, "limit": 200}
    options["complex_func"] = np.iscomplexobj(problem.kernel(x, x - unit / 7) * f(x))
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
