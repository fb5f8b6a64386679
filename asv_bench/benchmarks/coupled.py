"""Systems of equations, equations on several intervals, and Volterra equations over long times."""

from typing import ClassVar

import numpy as np
from scipy import special

import scipy_sepkernel as sk

from . import problems as p
from .measure import Case, _Counted, solution

X = p.PROBES
# Where a solution on (0, 1) is read: at no fixed spacing, and on every scale near the start.
SHARES = np.r_[0, 1, np.random.default_rng(0).random(1000), np.geomspace(1e-24, 1e-3, 43)]


def love_system(d, count=2):
    """Love kernels of widths from d to 2 d, which couple each component to all of them."""
    n = np.arange(count)
    widths = d * (1 + np.add.outer(n, n) / (2 * count - 2))
    rows = [[p.love(width) for width in row] for row in widths]
    source, lam = (n + 1.0).tolist(), -1 / count

    def call():
        return sk.solve_fredholm(sk.BlockKernel(rows), source, p.INTERVAL, lam=lam)

    def truth():
        x, w = p.gauss(20, panels=int(1 / d) + 1)

        def matrix(points):
            return lam * np.block([[k(points[:, None], x) * w for k in row] for row in rows])

        u = np.linalg.solve(np.eye(count * len(x)) - matrix(x), np.repeat(source, len(x)))
        return source + (matrix(X) @ u).reshape(count, -1).T

    return solution(call, X, truth)


def mixed_blocks():
    """A logarithm, a kink and a Volterra block, with the solution (1, x)."""
    t = (X + 1) / 2

    def first(x):
        return 1.125 + (x - special.xlogy(x * x, x) - special.xlogy(1 - x * x, 1 - x)) / 4

    def call():
        kernel = sk.BlockKernel([[0, p.logarithm], [p.brownian, sk.Volterra(1)]])
        return sk.solve_fredholm(kernel, [first, lambda x: x / 2], (0, 1), lam=0.5)

    return solution(call, t, lambda: np.c_[np.ones_like(t), t])


def vector_field():
    def call():
        rows = [[p.brownian, lambda x, y: p.brownian(x, y) / 2][::step] for step in (1, -1)]
        return sk.karhunen_loeve(sk.BlockKernel(rows), (0, 1), k=20)

    def truth():
        return np.sort(np.outer([1.5, 0.5], p.brownian_eigenvalues(20)), axis=None)[:-21:-1]

    return Case(call, lambda field: field.eigenvalues, truth)


class Systems(_Counted):
    cases: ClassVar = {
        "two Love equations": love_system(0.1),
        "six Love equations": love_system(0.2, 6),
        "mixed blocks": mixed_blocks(),
        "vector field": vector_field(),
    }
    params = (list(cases),)


def love_on_pieces(*pieces, d=0.05):
    x = np.concatenate([np.linspace(*piece, 11) for piece in pieces])

    def truth():
        rules = [p.gauss(20, a, b, int((b - a) / (2 * d)) + 1) for a, b in pieces]
        return p.nystrom_solution(p.love(d), -1.0, np.hstack(rules), x)

    def call():
        return sk.fredholm2_separable(p.love(d), 1.0, -1.0, sk.Intervals(*pieces))

    return solution(call, x, truth)


class Unions(_Counted):
    cases: ClassVar = {
        "near": love_on_pieces((0, 1), (1 + 1e-6, 2)),
        "far": love_on_pieces((0, 1), (1000, 1001)),
        "six pieces": love_on_pieces(*((n / 2, n / 2 + 0.3) for n in range(6))),
    }
    params = (list(cases),)


def oscillation(t):
    """The solution of u = 1 - 3 ∫ sin(x - y) u(y) dy."""
    return (1 + 3 * np.cos(2 * t)) / 4


def sine_memory(form, length):
    def call():
        kernel = {
            "typed": lambda x, y: np.where(y < x, np.sin(x - y), 0),
            "declared": sk.Volterra(lambda x, y: np.sin(x - y)),
            "convolution": sk.Volterra(sk.Convolution(np.sin)),
        }[form]
        return sk.solve_fredholm(kernel, 1, (0, length), lam=-3, rtol=1e-8)

    return solution(call, length * SHARES, lambda: oscillation(length * SHARES))


def relaxation(t):
    """The solution of u = 1 - ∫ u(y) / sqrt(x - y) dy."""
    return special.erfcx(np.sqrt(np.pi * t))


def abel(length):
    def call():
        kernel = sk.Volterra(sk.Convolution(lambda lag: 1 / np.sqrt(lag)))
        return sk.solve_fredholm(kernel, 1, (0, length), lam=-1)

    return solution(call, length * SHARES, lambda: relaxation(length * SHARES))


class Memory(_Counted):
    cases: ClassVar = {
        "typed to 300": sine_memory("typed", 300),
        "declared to 300": sine_memory("declared", 300),
        "convolution to 1500": sine_memory("convolution", 1500),
        "convolution to 15000": sine_memory("convolution", 15000),
        "abel to 1": abel(1),
        "abel to 1e6": abel(1e6),
    }
    params = (list(cases),)
