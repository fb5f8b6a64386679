"""Polynomial objects, the classical laws, and what is handed to chaospy.

The references are SciPy's classical polynomials and Gauss rules, and exact rational moments.
"""

import math
from fractions import Fraction

import numpy as np
from numpy import polynomial
from scipy import special, stats

import scipy_sepkernel as sk
from scipy_sepkernel._inputs.interop.chaospy_import import import_chaospy

from ..problems import Call

DRAWS = 48
TOLERANCES = (1e-9,)
KINDS = ("Polynomial", "Chebyshev", "Legendre", "Laguerre", "Hermite", "HermiteE")


def classical_law(d, count, farthest=100.0):
    """Return a law of either library, and the nodes and weights of its Gauss rule."""
    unit, a, b = d.log("unit", 1e-3, 1e3), d.log("a", 0.4, 20), d.log("b", 0.4, 20)
    shift, cp = unit * d.uniform("shift", -farthest, farthest), import_chaospy()
    laws, (t, w) = d.pick(
        "law",
        normal=((stats.norm, cp.Normal, ()), special.roots_hermitenorm(count)),
        gamma=(
            (stats.gamma, lambda m, s: cp.Gamma(a, s, m), (a,)),
            special.roots_genlaguerre(count, a - 1),
        ),
        beta=(
            (stats.beta, lambda m, s: cp.Beta(a, b, m, m + s), (a, b)),
            special.roots_sh_jacobi(count, a + b - 1, a),
        ),
        uniform=(
            (stats.uniform, lambda m, s: cp.Uniform(m, m + s), ()),
            special.roots_sh_legendre(count),
        ),
    )
    family, of_chaospy, shapes = laws
    make = d.pick("library", scipy=lambda m, s: family(*shapes, m, s), chaospy=of_chaospy)
    return make(shift, unit), shift + unit * t, w / w.sum()


def classical_polynomials(d):
    """Polynomials of either library's laws are orthonormal by SciPy's Gauss rule."""
    n = d.integer("n", 1, 60)
    law, x, w = classical_law(d, n + 1, 3.0)

    def call(**_):
        values = sk.orthonormal_polynomials(n, weight=law)(x) * np.sqrt(w)[:, None]
        return values.T @ values

    return Call(call, np.eye(n + 1))


def muntz_powers(d):
    """Powers in any order give Müntz's polynomials, whose squares are 2 n + 1 at the upper end."""
    unit, top = d.log("unit", 1e-3, 1e3), d.integer("top", 5, 90)
    degrees = d.rng.permutation(top)[: d.integer("count", 1, 25)]
    factors = np.exp(2j * np.pi * d.rng.random(len(degrees))) ** d.pick("kind", real=0, complex=1)
    domain = d.pick("domain", interval=(0, unit), nodes=sk.Nodes.gauss(top + 1, (0, unit)))
    powers = [c * polynomial.Polynomial.basis(n) for c, n in zip(factors, degrees, strict=True)]
    truth = factors * np.sqrt((2 * degrees + 1) / unit)
    # The sign is that of the product of the n - m over the earlier degrees m.
    truth *= [np.prod(np.sign(n - degrees[:i])) for i, n in enumerate(degrees)]
    return Call(lambda **_: sk.orthonormalize(powers, domain)(unit), truth)


def exact_gram_schmidt(rows, x):
    """Return at x the sequence on (0, 1) for these rational coefficients of powers."""
    size, done = len(rows[0]), []
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(size)] for i in range(size)])
    for row in rows:
        for earlier, image, square in done:
            row = row - earlier * (image @ row / square)
        done.append((row, hilbert @ row, row @ hilbert @ row))
    at_x = np.array([[Fraction(t) ** k for k in range(size)] for t in x])
    signs = [np.sign(at_x @ row) for row, _, _ in done]
    squares = [(at_x @ row) ** 2 / square for row, _, square in done]
    return (np.array(signs, float) * np.sqrt(np.array(squares, float))).T


def mixed_series(d):
    """Series of every kind, each with its own domain and window, against rational arithmetic."""
    top, x = d.integer("top", 3, 14), np.array([0.0, 0.3, 0.75])
    series, rows = [], []
    for degree in d.rng.permutation(top + 1)[: d.integer("count", 2, 8)]:
        kind = getattr(polynomial, KINDS[d.rng.integers(len(KINDS))])
        ends = np.array([d.rng.choice(17, 2, replace=False) - 8 for _ in range(2)]) / 4
        series.append(kind(d.rng.standard_normal(degree + 1), *ends))
        # The coefficients of powers in each basis polynomial are whole multiples of 1 / unit.
        (a, b), (c, e) = (map(Fraction, pair) for pair in ends)
        u = np.array([c - a * (e - c) / (b - a), (e - c) / (b - a)])
        row = np.zeros(top + 1, object) + Fraction(0)
        for n, coefficient in enumerate(series[-1].coef):
            powers = kind.basis(n).convert(kind.domain, polynomial.Polynomial, kind.window).coef
            unit = {"Laguerre": math.factorial(n), "Legendre": 2**n}.get(kind.__name__, 1)
            for k, entry in enumerate(powers):
                term = polynomial.polynomial.polypow(u, k) if k else np.array([1])
                row[: len(term)] += (
                    Fraction(coefficient) * Fraction(round(entry * unit), unit) * term
                )
        rows.append(row)
    truth = exact_gram_schmidt(rows, x)
    return Call(lambda **_: sk.orthonormalize(series, (0, 1))(x), truth)


def polynomial_kernels(d):
    """Nyström's matrix for a Gauss rule has the eigenvalues of a polynomial kernel exactly."""
    n = d.integer("n", 1, 14)
    law, x, w = classical_law(d, n + 1)
    mean = w @ x
    ends = [mean, mean + math.sqrt(w @ (x - mean) ** 2)]
    kind = getattr(polynomial, KINDS[d.integer("kind", 0, len(KINDS) - 1)])
    p = [kind.basis(i, ends, [0, 1]) for i in range(n + 1)]
    table = np.array([f(x) for f in p]).T * np.sqrt(w)[:, None]
    norms = np.linalg.norm(table, axis=0)
    A = d.rng.standard_normal((n + 1, n + 1)) * d.log("size", 1e-6, 1e6) / np.outer(norms, norms)
    A += A.T
    truth = np.linalg.eigvalsh(table @ A @ table.T)
    truth = np.sort(abs(truth))[:-3:-1]

    def call(**options):
        result = sk.separable_eig(sk.SeparableKernel(p, p, A), weight=law, k=2, **options)
        return abs(result.eigenvalues)

    return Call(call, truth)


def handed_to_chaospy(d):
    """chaospy's copy of a basis is orthonormal too, or comes with a warning."""
    n, is_centred = d.integer("n", 1, 24), d.pick("place", centred=True, shifted=False)
    law, x, w = classical_law(d, n + 1, 0.0 if is_centred else 30.0)

    def call(**_):
        basis = sk.orthonormal_polynomials(n, weight=law).to_chaospy()
        values = basis(x) * np.sqrt(w)
        return values @ values.T

    # An entry has the errors of two polynomials.
    return Call(call, np.eye(n + 1), 2.0, n <= (4 if is_centred else 1))


FAMILIES = (
    classical_polynomials,
    muntz_powers,
    mixed_series,
    polynomial_kernels,
    handed_to_chaospy,
)
