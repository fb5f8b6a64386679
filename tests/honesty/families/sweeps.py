"""Arrays of z and lists of g. Each entry is judged by its own status and error."""

import numpy as np

from .. import build, calculus, reference
from . import kinks, peaks, singular


def phases(d, count):
    turns = np.exp(1j * d.rng.uniform(0.3, 6, count))
    return d.pick("z_is", real=d.rng.choice([-1.0, 1.0], count), complex=turns)


def around(d, eigenvalues, smallest):
    """Values of z among and beyond the eigenvalues, none within 5% of one."""
    count = d.integer("count", 5, 40)
    z = abs(eigenvalues[0]) * np.geomspace(smallest, 5, count) * phases(d, count)
    return z[np.abs(1 - np.outer(1 / z, eigenvalues)).min(axis=1) > 0.05]


def kinked_sweep(d):
    """Half the draws include an eigenvalue. No solution exists there; the rest must not suffer."""
    span, values = d.interval(1e-3), reference.bridge_modes(30)[0]
    z = around(d, values, 0.03)
    exists = np.ones(len(z), bool)
    if d.choice("resonant", False, True):
        exists[len(z) // 2] = False

    def truth(x):
        return reference.green_solution(span.t(x), z)

    asked = np.where(exists, z, values[0])
    return build.solve(d, span, kinks.green_kernel(d, span), 1.0, asked, truth, exists=exists)


def smooth_sweep(d):
    span = d.interval(1e-3)
    kernel, nystrom = peaks.love_kernel(span, d.log("width", 0.05, 0.5))
    g, z = calculus.wave(d, span), around(d, nystrom.eigenvalues, 0.1)
    return build.solve(d, span, kernel, g, z, nystrom.solution(g, z))


def singular_sweep(d):
    span, alpha, count = (
        d.interval(singular.FINEST),
        singular.exponent(d),
        d.integer("count", 3, 12),
    )
    kernel, distance = singular.abel_kernel(d, span, alpha)
    z = singular.abel_z(alpha, np.geomspace(0.1, 2.5, count)) * phases(d, count)
    return build.solve(
        d, span, kernel, 1.0, z, lambda x: reference.abel_solution(distance(x), alpha, z)
    )


def batch(d):
    """Right-hand sides of very different sizes; the smallest is the only one that jumps."""
    span = d.interval(0.01)
    rate, at = d.log("rate", 1, 20) / span.length, span.at(d.position("at"))
    z = build.beyond(d, min(2 / rate, span.length))
    solutions = [calculus.wave(d, span) for _ in range(d.integer("count", 2, 6))]
    solutions[0] += calculus.step(span, at, 0, 1)
    sizes = np.geomspace(1e-6, 1e3, len(solutions))

    def source(f, size):
        return lambda x: size * (f.two_sided(span, rate, x) - z * f(x))

    def truth(x):
        return np.stack([f(x) for f in solutions], axis=-1) * sizes

    g = list(map(source, solutions, sizes))
    return build.solve(d, span, lambda x, y: np.exp(-rate * abs(x - y)), g, z, truth, marks=[at])


FAMILIES = (kinked_sweep, smooth_sweep, singular_sweep, batch)
