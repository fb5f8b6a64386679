"""Equations of the first kind, principal values and noisy data."""

from functools import cache
from typing import ClassVar

import numpy as np
from scipy import linalg, optimize, special

import scipy_sepkernel as sk

from . import problems as p
from .measure import _Counted, solution

# Most of the solutions are unbounded at an end, so they are read inside.
S = np.linspace(-0.95, 0.95, 39)
T = (S + 1) / 2


def hilbert():
    return sk.PrincipalValue(lambda x, y: 1 / (np.pi * (y - x)))


def airfoil():
    return solution(
        lambda: sk.solve_first_kind(hilbert(), -1, (-1, 1), bounded="right"),
        S,
        lambda: np.sqrt((1 - S) / (1 + S)),
    )


def charged_strip():
    return solution(
        lambda: sk.solve_first_kind(lambda x, y: np.log(abs(x - y)), lambda x: 1 + x, (-1, 1)),
        S,
        lambda: -(1 / np.log(2) + S) / (np.pi * np.sqrt(1 - S * S)),
    )


def abel():
    def call():
        kernel = sk.Volterra(lambda x, y: 1 / np.sqrt(x - y))
        return sk.solve_first_kind(kernel, lambda x: 1 + x, (0, 1))

    return solution(call, T, lambda: (1 + 2 * T) / (np.pi * np.sqrt(T)))


def loaded_string():
    def call():
        return sk.solve_first_kind(
            lambda x, y: np.minimum(x, y) - x * y, lambda x: np.sin(np.pi * x), (0, 1)
        )

    return solution(call, T, lambda: np.pi**2 * np.sin(np.pi * T))


class FirstKind(_Counted):
    cases: ClassVar = {
        "airfoil": airfoil(),
        "charged strip": charged_strip(),
        "abel": abel(),
        "loaded string": loaded_string(),
    }
    params = (list(cases),)


def carleman():
    return solution(
        lambda: sk.solve_fredholm(hilbert(), 1, (-1, 1), rtol=1e-6),
        S,
        lambda: ((1 - S) / (1 + S)) ** 0.25 / np.sqrt(2),
    )


def yamaguchi():
    """Scattering by a potential of rank one, at unit momentum."""

    def form(q):
        return 1 / (1 + q * q)

    def call():
        kernel = sk.PrincipalValue(
            lambda k, q: form(k) * form(q) * q * q / (1 - q * q), at=1, side=1
        )
        return sk.solve_fredholm(kernel, form, (0, np.inf))

    return solution(call, 4 * T, lambda: form(4 * T) / (1 + 1j * np.pi / 8))


class Poles(_Counted):
    cases: ClassVar = {"on the diagonal": carleman(), "fixed": yamaguchi()}
    params = (list(cases),)


def relaxation(count):
    """Noisy decay from a spectrum of rates on [0, 1]. The noise has mean square sigma²."""
    sigma, (y, w) = 1e-3, p.gauss(40, 0, 1)

    def kernel(x, y):
        return np.exp(-x * y)

    @cache
    def measurements():
        x, noise = np.linspace(0, 20, count), np.random.default_rng(0).normal(size=count)
        return x, special.exprel(-x) + sigma * noise / np.sqrt(np.mean(noise**2))

    def call():
        return sk.tikhonov(kernel, *measurements(), (0, 1), sigma=sigma)

    def truth():
        """The minimiser on a Gauss rule, whose nodes are where the solution is read."""
        x, data = measurements()
        u, s, vh = linalg.svd(kernel(x[:, None], y) * np.sqrt(w) / sigma, full_matrices=False)
        c = u.T @ data / sigma
        spare = count - np.sum((data / sigma - u @ c) ** 2)

        def excess(log_alpha):
            return np.sum((c / (1 + s * s * np.exp(-log_alpha))) ** 2) - spare

        alpha = np.exp(optimize.brentq(excess, -30, 30, xtol=1e-14))
        return (c * s / (s * s + alpha)) @ vh / np.sqrt(w)

    return solution(call, y, truth)


class Tikhonov(_Counted):
    cases: ClassVar = {"1,000 data": relaxation(1000), "10,000 data": relaxation(10_000)}
    params = (list(cases),)
