"""Spectra and determinants where norms mislead: factors outside L2, cancellation, extreme sizes."""

import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 36


def _spectral_call(d, p, q, B, domain, weight=None):
    """The eigenvalues, or a determinant, of p(x)ᵀ A q(y), given B = ∫ q pᵀ w."""
    rank, size = len(p), 10 ** d.choice("log_size", 0.0, 0.0, -30.0, 30.0)
    A = size * d.phase() * (np.eye(rank) + 0.2 * d.rng.uniform(-1, 1, (rank, rank)))
    if d.choice("factored", True, False):
        kernel = sk.SeparableKernel(p, q, A)
    else:

        def kernel(x, y):
            return sum(A[i, j] * p[i](x) * q[j](y) for i, j in np.ndindex(A.shape))

    values = np.linalg.eigvals(A @ B)
    if d.choice("task", "eig", "det") == "eig":
        return Call(
            lambda **tolerance: np.sort(
                abs(sk.separable_eig(kernel, domain, weight, **tolerance).eigenvalues)
            ),
            np.sort(abs(values)),
        )
    lam = d.uniform("lam", -0.7, 0.7) / abs(values).max()
    return Call(
        lambda **tolerance: sk.fredholm_det(kernel, domain, weight, lam=lam, **tolerance).det,
        np.prod(1 - lam * values),
    )


def singular_factors(d):
    """Powers of the distance from an end, of which those on one side have no norm."""
    length, rank = d.log("length", 1e-3, 1e3), d.integer("rank", 1, 3)
    sign, singular = d.choice("side", 1, -1), d.uniform("power", -0.85, -0.45)
    a, b = singular + np.arange(rank), d.uniform("other", 0, 1) + np.arange(rank)
    a, b = (a, b) if d.choice("in_x", True, False) else (b, a)
    p, q = ([lambda x, e=e: (sign * x / length) ** e for e in side] for side in (a, b))
    B = length / (b[:, None] + a + 1)
    return _spectral_call(d, p, q, B, tuple(sorted([0, sign * length])))


def growing_factors(d):
    """Exponentials under a gamma law, which on one side grow too fast to have a norm."""
    unit, shape, rank = (
        d.log("unit", 1e-3, 1e3),
        d.choice("shape", 1, 2, 0.5),
        d.integer("rank", 1, 2),
    )
    a, b = d.uniform("rate", 0.45, 0.85) - np.arange(rank), -0.5 * np.arange(rank)
    a, b = (a, b) if d.choice("in_x", True, False) else (b, a)
    p, q = ([lambda x, e=e: np.exp(e * x / unit) for e in side] for side in (a, b))
    B = (1 - b[:, None] - a) ** -float(shape)
    return _spectral_call(d, p, q, B, None, stats.gamma(shape, scale=unit))


def undamped_factors(d):
    """Waves in x, against Gaussians in y, on the whole line."""
    unit, rank = d.log("unit", 1e-3, 1e3), d.integer("rank", 1, 2)
    waves, rates = d.uniform("wave", 0, 2) + 1.5 * np.arange(rank), 1.0 + 3 * np.arange(rank)
    p = [lambda x, k=k: np.cos(k * x / unit) for k in waves]
    q = [lambda y, c=c: np.exp(-c * (y / unit) ** 2) for c in rates]
    B = unit * np.sqrt(np.pi / rates[:, None]) * np.exp(-(waves**2) / (4 * rates[:, None]))
    return _spectral_call(d, p, q, B, (-np.inf, np.inf))


def cancelling_powers(d):
    """(x - y)^n, multiplied out, far from 0. Its spectrum is that on (0, length)."""
    n, length = d.integer("degree", 1, 4), 2.0 ** d.integer("log_length", -6, 6)
    start = length * d.choice("side", 1, -1) * round(d.log("offset", 3, 1e9))
    i = np.arange(n + 1)
    A = np.fliplr(np.diag(special.comb(n, i) * (-1.0) ** (n - i)))
    values = np.linalg.eigvals(A @ (1 / (i[:, None] + i + 1))) * length ** (n + 1)
    kernel, domain = sk.SeparableKernel.from_polynomial(A), (start, start + length)
    return Call(
        lambda **tolerance: np.sort(abs(sk.separable_eig(kernel, domain, **tolerance).eigenvalues)),
        np.sort(abs(values)),
    )


def extreme_brownian(d):
    """A kinked kernel whose square overflows or underflows."""
    size = 10 ** (d.choice("sign", 1, -1) * d.uniform("log_size", 160, 250))
    length, lam = d.log("length", 1e-3, 1e3), -d.log("lam", 0.1, 30)

    def kernel(x, y):
        return size * np.minimum(x, y) / length**2

    if d.choice("task", "det", "svd") == "det":
        return Call(
            lambda **tolerance: (
                sk.fredholm_det(kernel, (0, length), lam=lam / size, **tolerance).det
            ),
            np.cosh(np.sqrt(-lam)),
        )

    def call(**tolerance):
        found = sk.approximate_kernel(kernel, (0, length), rank=1, **tolerance)
        return np.array([found.singular_values[0], found.truncation_error])

    return Call(call, size * np.array([4 / np.pi**2, np.sqrt(1 / 6 - 16 / np.pi**4)]))


def determinant_under_atol(d):
    """cos(root) to an absolute tolerance: at a zero, or with a lam that is far too large."""
    hopeless = d.choice("hopeless", False, False, True)
    root = d.log("root", 300, 1e5) if hopeless else np.pi * (d.integer("zero", 0, 5) + 0.5)
    options = {"lam": root**2, "rtol": 0, "atol": d.rtol, "max_size": 400 if hopeless else None}
    return Call(
        lambda **_: sk.fredholm_det(np.minimum, (0, 1), **options).det,
        np.cos(root),
        scale=1.0,
        exists=not hopeless,
    )


FAMILIES = (
    singular_factors, growing_factors, undamped_factors, cancelling_powers, extreme_brownian,
    determinant_under_atol,
)  # fmt: skip
