"""The methods and routes that no other family calls, at random scales."""

import warnings

import numpy as np
from scipy import special
from scipy.linalg import LinAlgWarning

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 24
PLACES = np.array([0.07, 0.31, 0.58, 0.94])


def null_functions(d):
    """A string at its n-th resonance, with no source or with another of its modes."""
    span, n, other = d.interval(1e-3), d.integer("n", 1, 12), d.choice("source", 0, 1)
    lam = (n * np.pi) ** 2

    def kernel(x, y):
        return span.t(np.minimum(x, y)) * span.u(np.maximum(x, y)) / span.length

    def call(**tolerance):
        source = (lambda x: np.sin((n + 2) * np.pi * span.t(x))) if other else 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)
            result = sk.solve_fredholm(kernel, source, span.ends, lam=lam, **tolerance)
        return abs(result.nullspace()[0](span.at(PLACES))) * np.sqrt(span.length / 2)

    return Call(call, abs(np.sin(n * np.pi * PLACES)), scale=1.0)


def left_eigenfunctions(d):
    """exp(c (t - s)) min(t, s) is similar to min(t, s), whose terms φ ψ are known."""
    span, c, size = d.interval(1e-3), d.uniform("c", -2, 2), d.log("size", 1e-6, 1e6)
    roots = (np.arange(3) + 0.5) * np.pi
    modes = np.sin(np.outer(PLACES, roots))

    def kernel(x, y):
        t, s = span.t(x), span.t(y)
        return size * np.exp(c * (t - s)) * np.minimum(t, s) / span.length

    def call(**tolerance):
        eig, x = sk.separable_eig(kernel, span.ends, k=3, **tolerance), span.at(PLACES)
        terms = eig.eigenfunctions(x) * eig.psi(x) * span.length
        return np.append(terms, 1 / eig.characteristic_values)

    return Call(call, size * np.append(2 * modes**2 / roots**2, 1 / roots**2))


def through_eigenfunctions(d):
    """The paper's route, on a Jordan block: T 1 = a and T x = a x + 2 b / 3."""
    a, b = d.log("a", 1e-3, 1e3), d.uniform("b", -3, 3)
    b, z = a * b, a * d.choice("z", -1.3, 0.4, 2.5, 1 + 1j)
    x = 2 * PLACES - 1

    def kernel(x, y):
        return a * (1 + 3 * x * y) / 2 + b * y

    def call(**tolerance):
        return sk.fredholm2_separable(
            kernel, lambda x: x, z, (-1, 1), method="eig", **tolerance
        ).sol(x)

    return Call(call, x / (a - z) - 2 * b / (3 * (a - z) ** 2))


def taylor_kernel(d):
    """The series of exp(c x y), to a degree at which the rest is rounding, applied to 1."""
    c, length = d.uniform("c", -2, 2), d.log("length", 1e-2, 1e2)

    def call(**_):
        kernel = sk.SeparableKernel.from_taylor(lambda x, y: np.exp(c * x * y / length**2), 48)
        return sk.IntegralOperator(kernel, (0, length)).apply(1)(length * PLACES)

    return Call(call, length * special.exprel(c * PLACES))


def exact_answers(d):
    """The symbolic functions on a x**m y**n, whose eigenvalue is a L**(m + n + 1) / (m + n + 1)."""
    import sympy

    from scipy_sepkernel import symbolic

    m, n = d.integer("m", 0, 4), d.integer("n", 0, 4)
    a, length = (sympy.Rational(d.integer(name, 1, 40), 7) for name in ("a", "length"))
    x, y = sympy.symbols("x y")
    kernel, domain = sympy.Lambda((x, y), a * x**m * y**n), (0, length)
    mu = float(a) * float(length) ** (m + n + 1) / (m + n + 1)
    image_of_one = float(a) * float(length) ** (n + 1) / (n + 1)

    def call(**_):
        eigenvalue = symbolic.separable_eig(kernel, domain).eigenvalues[0]
        u = symbolic.solve_fredholm(kernel, 1, domain, lam=-1).sol(1)
        f = symbolic.fredholm2_separable(kernel, 1, -1, domain).sol(1)
        det = symbolic.fredholm_det(kernel, domain, lam=-1).det
        return np.array(
            [eigenvalue / mu, (1 - u) * (1 + mu) / image_of_one, u - f + 1, det / (1 + mu)], float
        )

    return Call(call, np.ones(4))


FAMILIES = [
    null_functions,
    left_eigenfunctions,
    through_eigenfunctions,
    taylor_kernel,
    exact_answers,
]
