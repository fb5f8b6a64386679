"""Reference answers by classical means, none of which use the library."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special


def panels(edges, order=20):
    """The composite Gauss rule between consecutive edges."""
    x, w = special.roots_legendre(order)
    edges = np.asarray(edges, float)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def gauss(span, count=8, order=20):
    t, w = panels(np.linspace(0, 1, count + 1), order)
    return span.at(t), w * span.length


def jacobi(span, left, right, order=40):
    """The Gauss rule for the weight t**left (1 - t)**right."""
    x, _ = special.roots_jacobi(order, right, left)
    # SciPy's own weights lose digits for negative exponents; Christoffel's sum does not.
    n, s = np.arange(1, order)[:, None], left + right
    mass = special.beta(left + 1, right + 1)
    norms = special.poch(n + 1, left) / special.poch(n + right + 1, left) / (2 * n + s + 1)
    total = 1 / mass + (special.eval_jacobi(n, right, left, x) ** 2 / norms).sum(axis=0)
    return span.at((x + 1) / 2), span.length / total


@dataclass(frozen=True)
class Nystrom:
    """A kernel in a form free of cancellation, with a rule that integrates it to rounding."""

    kernel: object
    x: np.ndarray
    w: np.ndarray

    def rows(self, x):
        return self.kernel(np.asarray(x)[:, None], self.x[None]) * self.w

    @cached_property
    def matrix(self):
        return self.rows(self.x)

    @cached_property
    def balanced(self):
        """The matrix in an orthonormal basis of L2(|w|)."""
        root = np.sqrt(np.abs(self.w))
        return root[:, None] * self.matrix / root

    @property
    def bound(self):
        """The norm of T on bounded functions."""
        return np.abs(self.matrix).sum(axis=1).max()

    @cached_property
    def eigenvalues(self):
        """By descending modulus, for a Hermitian operator."""
        return by_modulus(linalg.eigvalsh(self.balanced))

    def solution(self, g, z):
        """The solution of T f = z f + g, with a column for each z of an array."""
        identity, source = np.eye(len(self.x)), g(self.x)
        values = [np.linalg.solve(self.matrix - s * identity, source) for s in np.ravel(z)]

        def f(x):
            columns = (self.rows(x) @ np.transpose(values) - g(x)[:, None]) / z
            return columns if np.ndim(z) else columns[:, 0]

        return f

    def logdet(self, lam):
        return log_product(self.eigenvalues, lam)

    def residual(self, eigenfunctions, jordan):
        phi = eigenfunctions(self.x)
        return np.sqrt(np.abs(self.w) @ np.abs(self.matrix @ phi - phi @ jordan) ** 2)


def by_modulus(values):
    return values[np.argsort(-np.abs(values), kind="stable")]


def log_product(eigenvalues, lam):
    return np.log(1 - np.multiply.outer(lam, eigenvalues) + 0j).sum(axis=-1)


def modal_residual(eigenvalues, modes, rule, similarity=None):
    """Return a function that bounds the residuals of computed eigenfunctions from below.

    T = D S / D, where D is `similarity` and the normal operator S has the leading `eigenvalues`
    and `modes` given. On the span of the modes the residual is exact. Off it, S is no larger
    than the last eigenvalue. So no singular integral is needed.
    """
    x, w = rule
    root = np.sqrt(w)[:, None]
    factor = np.ones((len(x), 1)) if similarity is None else similarity(x)[:, None]
    basis = np.linalg.qr(root * modes(x))[0]

    def residual(eigenfunctions, jordan):
        phi = root * eigenfunctions(x) / factor
        c = basis.conj().T @ phi
        rest = phi - basis @ c
        inside = np.linalg.norm(eigenvalues[:, None] * c - c @ jordan, axis=0)
        outside = np.linalg.norm(rest @ jordan, axis=0)
        outside -= abs(eigenvalues[-1]) * np.linalg.norm(rest, axis=0)
        return np.abs(factor).min() * np.hypot(inside, np.maximum(outside, 0))

    return residual


def roots(phase, targets, high):
    """Solve phase(omega) = target on (0, high), for an increasing phase."""
    return np.array(
        [optimize.brentq(lambda s, c=c: phase(s) - c, 0, high, xtol=1e-300) for c in targets]
    )


def exponential_modes(rate, count):
    """The eigenvalues and eigenfunctions of exp(-rate |t - s|) on [0, 1]."""
    targets = np.pi * np.arange(1, count + 1)
    omega = roots(lambda s: s + 2 * np.arctan(s / rate), targets, targets[-1])
    shift = np.arctan(omega / rate)
    return 2 * rate / (rate**2 + omega**2), lambda t: np.sin(np.multiply.outer(t, omega) + shift)


def brownian_modes(count):
    """The eigenvalues and eigenfunctions of min(t, s) on [0, 1]."""
    omega = np.pi * (np.arange(count) + 0.5)
    return omega**-2, lambda t: np.sin(np.multiply.outer(t, omega))


def bridge_modes(count):
    """The eigenvalues and eigenfunctions of min(t, s) - t s on [0, 1]."""
    omega = np.pi * np.arange(1, count + 1)
    return omega**-2, lambda t: np.sin(np.multiply.outer(t, omega))


def green_solution(t, z):
    """f with T f = z f + 1 for min(t, s) - t s on [0, 1]: z f'' + f = 0, and z f = -1 at ends."""
    kappa = 1 / np.sqrt(z + 0j)
    f = -np.cos(np.multiply.outer(t - 0.5, kappa)) / (z * np.cos(kappa / 2))
    return f.real if np.isrealobj(z) else f


def exponential_solution(t, u, rate, z):
    """f with T f = z f + 1 for (rate/2) exp(-rate |t - s|) on [0, 1], where u = 1 - t."""
    kappa = rate * np.sqrt(1 - 1 / z + 0j)
    layers = np.exp(-np.multiply.outer(t, kappa)) + np.exp(-np.multiply.outer(u, kappa))
    ends = rate + kappa + (rate - kappa) * np.exp(-kappa)
    f = (1 - rate / z * layers / ends) / (1 - z)
    return f.real if np.isrealobj(z) else f


def abel_solution(t, alpha, z, gamma=0.0):
    """f with T f = z f + 1 for (t - s)**-alpha s**-gamma on s < t.

    This is the Neumann series in t**(1 - alpha - gamma): for gamma = 0, Mittag-Leffler's function.
    """
    power, n = 1 - alpha - gamma, np.arange(160)
    ratios = special.beta(1 - alpha, n * power + 1 - gamma)
    s = np.multiply.outer(t**power, 1 / z)
    return -(1 + np.cumprod(s[..., None] * ratios, axis=-1).sum(axis=-1)) / z
