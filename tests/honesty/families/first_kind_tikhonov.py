"""Regularised fits, against the minimiser for the alpha returned. alpha is judged by its rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

import scipy_sepkernel as sk

from .. import reference
from ..first_kind import named_norm
from ..problems import Errors

TOLERANCES = (1e-4, 1e-6, 1e-8)
DRAWS = 69


@dataclass(frozen=True)
class Fit:
    kernel: Callable
    x: np.ndarray
    domain: tuple
    weight: Any
    edges: np.ndarray  # of panels on which each row is a polynomial, to rounding
    data: Any = None
    sigma: Any = None
    alpha: float | None = None
    nonnegative: bool = False

    def run(self, tolerance):
        options = {"sigma": self.sigma, "alpha": self.alpha, "nonnegative": self.nonnegative}
        given = self.kernel, self.x, self.data, self.domain, self.weight
        return sk.tikhonov(*given, **options, **tolerance(np.inf))

    @property
    def deviations(self):
        return np.broadcast_to(1.0 if self.sigma is None else self.sigma, self.x.shape)

    def rows(self, y):
        return self.kernel(self.x[:, None], y) / self.deviations[:, None]

    def rule(self, cuts=()):
        y, w = reference.panels(np.union1d(self.edges, cuts), 16)
        return y, w * self.weight(y) if self.weight else w

    def svd(self):
        y, w = self.rule()
        return linalg.svd(self.rows(y) * np.sqrt(w), full_matrices=False)

    def constrained(self, alpha):
        """The c of the non-negative minimiser max(0, c @ rows), by Newton's method on the dual."""
        # The grid is fine, because the minimiser can have narrow spikes.
        b, grid = (
            self.data / self.deviations,
            np.union1d(self.edges, np.linspace(*self.domain, 8000)),
        )
        on_grid = self.rows(grid)

        def dual(c):
            values = c @ on_grid
            i = np.flatnonzero(values[:-1] * values[1:] < 0)
            low, high, below, above = grid[i], grid[i + 1], values[i], values[i + 1]
            # Two more steps along the chord do, since the error of a root enters squared.
            root = low - below * (high - low) / (above - below)
            for _ in range(2):
                root = root - c @ self.rows(root) * (high - low) / (above - below)
                root = np.clip(root, low, high)
            y, w = self.rule(root)
            rows = self.rows(y)
            hessian = rows * (w * (c @ rows > 0)) @ rows.T + alpha * np.eye(len(b))
            return c @ (hessian @ c / 2 - b), hessian

        c = np.zeros(len(b))
        value, hessian = dual(c)
        for _ in range(300):
            step = np.linalg.solve(hessian, b) - c
            if abs(step @ on_grid).max() <= 1e-10 * (c @ on_grid).max():
                return c + step
            while (trial := dual(c + step))[0] > value + 1e-9 * abs(value):
                step /= 2
            c, (value, hessian) = c + step, trial
        raise ArithmeticError("the reference did not converge")

    def measure(self, result):
        if not result.success:
            return Errors(np.inf, np.inf, False)
        (y, w), b, alpha = self.rule(), self.data / self.deviations, result.alpha
        u, s, vh = self.svd()
        c = u.conj().T @ b
        if self.nonnegative:
            dual = self.constrained(alpha)
            truth, fitted = np.maximum(dual @ self.rows(y), 0), b - alpha * dual
        else:
            truth = (c * s / (s * s + alpha)) @ vh.conj() / np.sqrt(w)
            fitted = u @ (c * s * s / (s * s + alpha))

        def cross_validation(alpha):
            left = alpha / (s * s + alpha)
            outside = np.linalg.norm(b - u @ c) ** 2 if len(b) > len(s) else 0
            return (np.linalg.norm(left * c) ** 2 + outside) / (len(b) - len(s) + left.sum()) ** 2

        if self.alpha is not None:
            miss = abs(alpha / self.alpha - 1)
        elif self.sigma is not None:
            miss = abs(np.linalg.norm(b - fitted) - np.sqrt(len(b))) / np.linalg.norm(b)
        else:
            others = np.r_[s[0] ** 2 * np.geomspace(1e-12, 1, 100), alpha * 1.01, alpha / 1.01]
            least = min(map(cross_validation, others[others >= 1e-12 * s[0] ** 2]))
            miss = max(cross_validation(alpha) / least - 1, 0)
        norm = named_norm(str(result.message), truth, w)
        true, scale = norm(result.sol(y) - truth) / norm(truth), norm(truth)
        misfit = abs(result.fitted / self.deviations - fitted).max() / abs(b).max()
        return Errors(np.r_[true, misfit, miss], np.r_[result.error / scale, np.inf, np.inf], True)


def measured(d, names, rules, most, nonnegative=False):
    """Noisy data from two peaks. The noise is a little under sigma, so that it can be reached."""
    span, count = d.interval(1e-3), int(d.log("data", 8, 12 if d.is_early else most))
    name, width = d.by_cost("kernel", *names), d.log("width", 0.2 if d.is_early else 0.05, 0.5)
    k = {
        "gaussian": lambda t, s: np.exp(-(((t - s) / width) ** 2)),
        "laplace": lambda t, s: np.exp(-(t + 0.25) * s / width),
        "lorentzian": lambda t, s: 1 / (1 + ((t - s) / width) ** 2),
        "fourier": lambda t, s: np.exp(2j * t * s / width),
        "kink": lambda t, s: np.exp(-abs(t - s) / width),
        "jump": lambda t, s: np.where(s < t, 1 + t * s, 0.0),
    }[name]
    rough, size = name in ("kink", "jump"), d.log("size", 1e-3, 1e3)
    t = d.rng.uniform(-0.2, 1.2, min(count, 30) if rough else count)
    x, rate = span.at(t), d.choice("weight", 0, 0, 1.5)
    edges = np.r_[span.a, span.at(np.arange(1, 16) / 16), span.b, x[(t > 0) & (t < 1) & rough]]
    given = (
        lambda x, y: size * k(span.t(x), span.t(y)), x, span.ends,
        (lambda y: np.exp(rate * span.t(y))) if rate else None, np.unique(edges),
    )  # fmt: skip
    y, w = Fit(*given).rule()
    peaks = sum(np.exp(-(((span.t(y) - d.rng.random()) / 0.1) ** 2)) for _ in range(2))
    clean, noise = Fit(*given).rows(y) @ (w * peaks), d.rng.normal(size=len(x))
    sigma = d.log("noise", 1e-3, 0.03) * abs(clean).max()
    sigma = sigma * d.pick("sigma", equal=1.0, varied=d.rng.uniform(0.5, 2, len(x)))
    data, rule = clean + 0.9 * sigma * noise / np.sqrt(np.mean(noise**2)), d.choice("rule", *rules)
    if rule == "cross_validation" or (rule == "given" and d.choice("no_sigma", True, False)):
        sigma = None
    alpha = None
    if rule == "given":
        least = 1e-6 if nonnegative else 1e-8
        alpha = d.log("alpha", least, 0.1) * Fit(*given, sigma=sigma).svd()[1][0] ** 2
    d.noise = max(d.noise, 1e-10)
    return Fit(*given, data, sigma, alpha, nonnegative)


def tikhonov(d):
    names = ("gaussian", "laplace", "lorentzian", "fourier", "kink", "jump")
    return measured(d, names, ("given", "discrepancy", "cross_validation"), 200)


def tikhonov_nonnegative(d):
    names = ("gaussian", "laplace", "lorentzian", "kink")
    return measured(d, names, ("given", "discrepancy"), 40, nonnegative=True)


FAMILIES = (tikhonov, tikhonov_nonnegative)
