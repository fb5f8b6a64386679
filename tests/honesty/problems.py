"""A problem calls the library and measures the result against its known answer."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import scipy_sepkernel as sk


@dataclass(frozen=True)
class Errors:
    """One entry for each answer in a result. Errors are relative to the task's scale."""

    true: Any
    reported: Any
    success: Any
    exists: Any = True  # False where there is no answer, so that a refusal is right
    promised: Any = False  # True where `reported` must itself bound `true`


def _domain(domain):
    return sk.Box(*domain) if isinstance(domain, tuple) and np.ndim(domain[0]) else domain


@dataclass(frozen=True)
class Solve:
    """T f = z f + g. In a sweep or batch, `truth(x)` has a column for each problem."""

    kernel: Callable
    g: Any
    z: Any
    domain: tuple
    weight: Any
    truth: Callable
    probes: np.ndarray
    cuts: Callable  # the y at which K(x, y) f(y) w(y) is not smooth, for independent quadrature
    textbook: bool = False
    l2_weights: Any = None  # a rule on `probes`, where f is unbounded
    exists: Any = True

    def run(self, tolerance):
        where = _domain(self.domain), self.weight
        with np.errstate(all="ignore"):
            options = tolerance(self.norm(self.truth(self.probes)))
        if not self.textbook:
            return sk.fredholm2_separable(self.kernel, self.g, self.z, *where, **options)
        source = (lambda x: -self.g(x) / self.z) if callable(self.g) else -self.g / self.z
        return sk.solve_fredholm(self.kernel, source, *where, lam=1 / self.z, **options)

    def norm(self, values):
        if self.l2_weights is None:
            return np.abs(values).max(axis=0)
        return np.sqrt(self.l2_weights @ np.abs(values) ** 2)

    def measure(self, result):
        truth, values = self.truth(self.probes), result.sol(self.probes)
        if values.shape != truth.shape:
            raise ValueError(f"sol(x) has shape {values.shape}, not {truth.shape}")
        scale = self.norm(truth)
        true = np.where(self.exists, self.norm(values - truth) / scale, np.inf)
        return Errors(true, result.error / scale, result.success, self.exists)


@dataclass(frozen=True)
class Eig:
    """The leading k eigenvalues. `eigenvalues` holds a few more, by descending modulus."""

    kernel: Callable
    domain: tuple
    weight: Any
    k: int
    eigenvalues: np.ndarray
    norm: float
    residual: Callable | None  # (eigenfunctions, jordan) -> a lower bound on each true residual
    modes: Callable | None = None  # the true eigenfunctions and their cuts, as in Solve
    cuts: Callable | None = None
    probes: Any = None
    exists: bool = True
    cluster_tol: float | None = None

    def run(self, tolerance):
        domain = _domain(self.domain)
        options = tolerance(self.norm) | {"cluster_tol": self.cluster_tol}
        return sk.separable_eig(self.kernel, domain, self.weight, k=self.k, **options)

    def eigenvalue_error(self, values):
        if len(values) > self.k or not np.isfinite(values).all():
            return np.inf
        # Fewer than k are returned when the rest are zero to the tolerance.
        values = np.pad(values, (0, self.k - len(values)))
        # Equal moduli may come in either order, so match by distance, then see that none is lost.
        distance = np.abs(values[:, None] - self.eigenvalues)
        lost = np.abs(np.abs(values) - np.abs(self.eigenvalues[: self.k]))
        return max(distance[linear_sum_assignment(distance**2)].max(), lost.max())

    def measure(self, result):
        true, reported = [self.eigenvalue_error(result.eigenvalues)], [result.error]
        if self.residual is not None and np.isfinite(true[0]):
            residual = self.residual(result.eigenfunctions, result.jordan)
            # The later members of a chain have whatever length the ones in `jordan` give them.
            chains = np.triu(result.jordan, 1).any()
            norms = result.eigenfunctions.norm() if chains else 0 * residual
            lengths = np.maximum(np.linalg.norm(np.c_[norms], axis=1), 1)
            true.extend(residual / lengths)
            reported.extend(result.residual / lengths)
        true, reported = np.array(true) / self.norm, np.array(reported) / self.norm
        return Errors(true, reported, result.success, self.exists, np.arange(len(true)) > 0)


@dataclass(frozen=True)
class Det:
    """det(I - lam T), known by its complex logarithm so that it may overflow."""

    kernel: Callable
    domain: tuple
    weight: Any
    lam: Any
    logdet: Any

    def run(self, tolerance):
        domain, options = _domain(self.domain), tolerance(np.abs(np.exp(self.logdet)))
        return sk.fredholm_det(self.kernel, domain, self.weight, lam=self.lam, **options)

    def measure(self, result):
        det = np.exp(self.logdet)
        finite = np.isfinite(det)
        by_log = np.abs(result.sign * np.exp(result.logabsdet - self.logdet) - 1)
        by_value = np.where(finite, np.abs(result.det / det - 1), 0)
        reported = np.where(finite, result.error / np.abs(det), np.inf)
        return Errors(np.maximum(by_log, by_value), reported, result.success)


@dataclass(frozen=True)
class Returned:
    """What a `Call` gave. A warning of inaccuracy, or a refusal, is its `message`."""

    values: Any
    message: str = ""
    size: int = 0

    @property
    def status(self):
        return -bool(self.message)


@dataclass(frozen=True)
class Call:
    """Any public function or method. It succeeds if it neither warns nor refuses.

    `call` takes the options `rtol` and `atol`, and returns numbers. Their errors are relative to
    `scale`, which by default is the largest of `truth`. If not `exists`, the problem has no answer
    or lies past a stated limit, and only a silent wrong answer counts against it.
    """

    call: Callable
    truth: Any
    scale: float | None = None
    exists: bool = True

    def _scale(self):
        return self.scale or np.abs(self.truth).max()

    def run(self, tolerance):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                values = self.call(**tolerance(self._scale()))
            except np.linalg.LinAlgError:
                raise
            except ValueError as refusal:
                return Returned(np.nan, str(refusal))
        complaints = [str(w.message) for w in caught if w.category is sk.AccuracyWarning]
        return Returned(values, "".join(complaints[:1]))

    def measure(self, result):
        true = np.inf
        if np.shape(result.values) == np.shape(self.truth):
            true = np.abs(result.values - np.asarray(self.truth)).max() / self._scale()
        return Errors(true, np.inf, not result.message, self.exists)
