"""Nonlinear and integro-differential equations."""

from functools import partial
from typing import ClassVar

import numpy as np
from scipy import optimize, special

import scipy_sepkernel as sk

from . import problems as p
from .measure import _Counted, solution

T = (p.PROBES + 1) / 2


def green(x, y):
    return np.minimum(x, y) - x * y


def bratu_solution(lam):
    """The lower solution of u'' = -lam exp(u), with u(0) = u(1) = 0."""
    theta = optimize.brentq(lambda s: s - np.sqrt(2 * lam) * np.cosh(s / 4), 0, 4.8, xtol=1e-15)
    return 2 * np.log(np.cosh(theta / 4) / np.cosh((T - 0.5) * theta / 2))


def bratu(lam):
    def call():
        return sk.solve_nonlinear(
            green, lambda x, u, v: lam * v, 0, (0, 1), integrand=lambda x, y, u: np.exp(u)
        )

    return solution(call, T, partial(bratu_solution, lam))


def scattering(albedo):
    return lambda x, y: albedo / 2 * x / (x + y)


def chandrasekhar(albedo):
    def call():
        return sk.solve_nonlinear(scattering(albedo), lambda x, u, v: 1 + u * v, 1, (0, 1))

    def truth():
        """The integral representation of log H, by the trapezoidal rule in log k."""
        k = np.exp(np.arange(-200, 400) / 5)
        s = np.outer(T, k)
        return np.exp(-(s / (1 + s * s)) @ np.log1p(-albedo * np.arctan(k) / k) / (5 * np.pi))

    return solution(call, T, truth)


def urysohn():
    def integrand(x, y, u):
        return 1 / (x + y + u)

    def call():
        return sk.solve_nonlinear(1, lambda x, u, v: 1 + v, 1, (0, 1), integrand=integrand)

    def truth():
        (y, w), u = p.gauss(30, 0, 1), 1
        for _ in range(60):
            u = 1 + integrand(y[:, None], y, u) @ w
        return 1 + integrand(T[:, None], y, u) @ w

    return solution(call, T, truth)


def half_order():
    def call():
        return sk.solve_nonlinear(
            sk.Volterra(lambda x, y: (x - y) ** -0.5),
            lambda x, u, v: np.sqrt(x) + 4 / 3 * x**1.5 - v,
            0,
            (0, 4),
            integrand=lambda x, y, u: u * u,
        )

    return solution(call, 4 * T, lambda: np.sqrt(4 * T))


def pendulum(length, modulus=0.8):
    def call():
        return sk.solve_nonlinear(
            sk.Volterra(lambda x, y: x - y),
            lambda x, u, v: 2 * modulus * x - v,
            0,
            (0, length),
            integrand=lambda x, y, u: np.sin(u),
        )

    def truth():
        return 2 * np.arcsin(modulus * special.ellipj(length * T, modulus**2)[0])

    return solution(call, length * T, truth)


class Nonlinear(_Counted):
    cases: ClassVar = {
        "bratu": bratu(3),
        "bratu near its fold": bratu(3.5138),
        "chandrasekhar": chandrasekhar(0.9),
        "urysohn": urysohn(),
        "half order": half_order(),
        "pendulum to 30": pendulum(30),
    }
    params = (list(cases),)


def rlc_current():
    return np.exp(-5 * T) * np.sin(10 * T) / 2


def rlc_circuit():
    def call():
        return sk.solve_ide(sk.Volterra(1), lambda x, u, v: 1 - 2 * u - 5 * v, (0, 5), u0=0)

    return solution(call, 5 * T, rlc_current)


def stiff_circuit(rate):
    """The solution has the rates -1 and -`rate`."""

    def call():
        return sk.solve_ide(
            sk.Volterra(1), lambda x, u, v: rate - 1 - (rate + 1) * u - rate * v, (0, 5), u0=0
        )

    x = np.r_[5 * T, 5 * T / rate]
    return solution(call, x, lambda: np.exp(-x) - np.exp(-rate * x))


def periodic():
    def call():
        return sk.solve_ide(
            lambda x, y: np.exp(-np.sin(x - y)),
            lambda x, u, v: np.cos(x) - v,
            (0, 2 * np.pi),
            bc=lambda ua, ub: ua - ub,
            guess=0,
        )

    return solution(call, 6 * T, lambda: np.sin(6 * T) / (1 + 2 * np.pi * special.i1(1)))


def singular_memory():
    def call():
        kernel = sk.Volterra(lambda x, y: 1 / np.sqrt(np.pi * (x - y)))
        return sk.solve_ide(kernel, lambda x, u, v: -v, (0, 4), u0=1)

    def truth():
        return sum((-((4 * T) ** 1.5)) ** n * special.rgamma(1.5 * n + 1) for n in range(60))

    return solution(call, 4 * T, truth)


class IntegroDifferential(_Counted):
    cases: ClassVar = {
        "rlc circuit": rlc_circuit(),
        "stiff circuit": stiff_circuit(1e4),
        "periodic": periodic(),
        "singular memory": singular_memory(),
    }
    params = (list(cases),)
