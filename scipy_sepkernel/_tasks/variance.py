"""The leading modes of a covariance: enough of them, and proof against a kernel that is none.

The eigenvalues of a covariance are positive and add up to its trace, the total variance. So the
modes found so far tell how much is left, and how fast that falls tells how many to ask for next.
A nugget, by which C(x, x) exceeds its limit, adds to the variance but not to any eigenvalue.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._geometry.space import Space
from .._inputs.tolerance import Tolerance
from .._results.eig import EigResult
from .._status import Status
from .._typing import Array
from .eig import spectrum
from .problem import Problem

# The search for a share starts with this many modes, and gives up past that many.
_FIRST_COUNT, _MOST_COUNT = 16, 1024
# From one round to the next the count grows at most this much, since a forecast from few modes
# is poor. A forecast is raised by a tenth and by a few modes, since another round costs more.
_MOST_GROWTH, _FORECAST_MARGIN, _SPARE_MODES = 4, 1.1, 4
# A rate of decay is steady if it has grown by less than this over a doubling of the count.
_STEADY = 1.25
# Matrices of the covariance are tried on this many points that lie close together, and on at
# most that many that are spread wide.
_CLOSE_POINTS, _MOST_POINTS = 128, 2048
# Cancellation in a covariance's formula may make such a matrix indefinite by this share.
_CANCELLATION = 1e-9
# The estimate of a variance's error may be this many times too high, and is never asked to be
# under that share of it.
_OVERESTIMATE, _TIGHTEST = 10, 1e-9


class _Forecast(NamedTuple):
    """How many modes a share needs."""

    least: float
    likely: float
    steady: bool
    """Whether `likely` can be trusted."""


@dataclass(frozen=True)
class Variance:
    """A field's total variance, or NaN, against which its descending eigenvalues are judged."""

    total: float
    error: float
    nugget: float = 0.0
    """The part of `total` that no mode holds."""
    noise: float = 0.0
    """The share of `total` by which the covariance's rounding may move an eigenvalue."""

    @property
    def trace(self) -> float:
        """The sum of all the eigenvalues."""
        return self.total - self.nugget

    @property
    def rounding(self) -> float:
        """How far the covariance's rounding may move an eigenvalue."""
        return 0.0 if math.isnan(self.total) else self.noise * abs(self.total)

    def is_accurate(self, tolerance: Tolerance) -> bool:
        allowed = max(_OVERESTIMATE * tolerance.target(self.total), _TIGHTEST * self.total)
        return not self.error > allowed

    def share(self, eigenvalues: Array) -> float:
        return float(np.minimum(eigenvalues.sum() / self.total, 1)) if self.total else 1.0

    def count(self, eigenvalues: Array, share: float) -> int:
        """Return how many eigenvalues reach `share`; one more than there are if none do."""
        reached = np.append(eigenvalues.cumsum() >= share * self.total, True)
        return int(reached.argmax()) + 1

    def forecast(self, eigenvalues: Array, share: float) -> _Forecast:
        """Extrapolate what k modes leave out, as a power of k, from the last two doublings."""
        count, allowed = len(eigenvalues), self.trace - share * self.total
        if not eigenvalues[-1] > 0:
            return _Forecast(math.inf, math.inf, True)
        rests = self.trace - eigenvalues.cumsum()[[count // 4, count // 2, -1]]
        least = count + (rests[2] - allowed) / eigenvalues[-1]  # no later eigenvalue is larger
        earlier_power, power = np.log2(rests[:2] / rests[1:])
        likely = count * (rests[2] / allowed) ** (1 / power) if power > 0 else math.inf
        steady = count >= _MOST_GROWTH * _FIRST_COUNT and power < _STEADY * earlier_power
        return _Forecast(least, _FORECAST_MARGIN * likely, bool(steady))

    def require_positive(self, eigenvalues: Array, error: float, tolerance: Tolerance) -> None:
        """Raise if eigenvalues with this `error` are negative, or show that later ones are."""
        slack = 2 * error + tolerance.target(abs(eigenvalues).max(initial=0)) + self.rounding
        if eigenvalues.min(initial=0) < -slack:
            raise _indefinite(f"it has the eigenvalue {eigenvalues.min():.3g}")
        if eigenvalues.sum() > self.trace + self.error + len(eigenvalues) * slack:
            raise _indefinite("its leading eigenvalues add up to more than its trace")


def leading_modes(problem: Problem, variance: Variance, k: int | None, share: float) -> EigResult:
    """Return at least `k` modes, or enough for `share`; raise if the covariance is indefinite."""
    expansion, tolerance = problem.expansion(), problem.tolerance
    if not k and variance.nugget and share * variance.total >= variance.trace:
        raise ValueError(
            f"explained is {share:.6g}, but all the modes hold only "
            f"{variance.trace / variance.total:.6g} of the variance: the rest is a nugget, by "
            "which covariance(x, x) exceeds its limit. Lower explained, or leave the nugget out."
        )
    if expansion is not None:
        values = np.linalg.eigvalsh(expansion.AB)[::-1]
        variance.require_positive(values, expansion.error, tolerance)
        found = spectrum(problem, k or variance.count(values, share))
        if k or not len(values) or variance.share(values) >= share - len(values) * tolerance.rtol:
            return found
        return _short(found, variance, share, "the rest is lost in noise")
    found = spectrum(problem, k or min(_FIRST_COUNT, problem.budget.max_size))
    variance.require_positive(found.eigenvalues, found.error, tolerance)
    if not math.isnan(variance.total):
        _require_positive_matrices(problem, found.eigenfunctions._space, variance.noise)
    return found if k else _search(problem, variance, share, found)


def _search(problem: Problem, variance: Variance, share: float, found: EigResult) -> EigResult:
    """Ask for more and more modes, until they explain `share`."""
    most = min(_MOST_COUNT, problem.budget.max_size)
    while variance.count(values := found.eigenvalues, share) > (count := len(values)):
        if not found.success:
            return _short(found, variance, share, found.message.rstrip("."))
        least, likely, steady = variance.forecast(values, share)
        # Even a steady forecast may be twice too high.
        if least > most or (steady and likely > 2 * most):
            return _short(found, variance, share, f"that needs over {most} modes")
        wanted = max(least, min(likely, _MOST_GROWTH * count)) + _SPARE_MODES
        problem.budget.renew()  # the last round has succeeded, and the counts grow geometrically
        more = spectrum(problem, int(min(wanted, most)))
        if not more.success:
            return _short(found, variance, share, f"more cannot be found. {more.message[:-1]}")
        variance.require_positive(more.eigenvalues, more.error, problem.tolerance)
        if len(more.eigenvalues) <= count:
            return _short(found, variance, share, "no more modes were found")
        found = more
    return found


def _short(found: EigResult, variance: Variance, share: float, reason: str) -> EigResult:
    """Return the modes `found`, marked as too few for `share`."""
    values = found.eigenvalues
    message = (
        f"{len(values)} modes explain {variance.share(values):.6g} of the variance, not "
        f"{share:.6g}: {reason}. Lower explained, or pass k."
    )
    return replace(found, status=int(Status.LIMIT), message=message)


def _require_positive_matrices(problem: Problem, space: Space, noise: float) -> None:
    """Look for negative eigenvalues too small to be among the leading ones.

    A covariance has a positive semidefinite matrix on every set of points, which a Cholesky
    factorisation tests. The sets are no larger than the eigenproblem that was just solved.
    """
    for index in _point_sets(space):
        roots = np.sqrt(space.weights[index].real)
        matrix = roots[:, None] * problem.kernel.table(space.nodes, index) * roots
        if not np.isfinite(matrix).all():
            continue
        norm = float(linalg.norm(matrix.ravel()))
        shift = max(problem.tolerance.target(norm), _CANCELLATION * norm, np.finfo(float).tiny)
        shift += noise * abs(matrix.trace())
        try:
            linalg.cholesky(matrix + shift * np.eye(len(index)), overwrite_a=True)
        except linalg.LinAlgError:
            raise _indefinite(f"so is its matrix on {len(index)} points of the domain") from None


def _point_sets(space: Space) -> list[Array]:
    """Return all the nodes with a weight; or, of many, some spread wide and some close together."""
    weighted = np.flatnonzero(space.weights.real > _CANCELLATION * space.weights.real.max())
    if len(weighted) <= _MOST_POINTS:
        return [weighted]
    x = space.nodes[weighted].reshape(len(weighted), -1)
    distances = np.linalg.norm(x - x[len(x) // 3], axis=1)
    spread = np.random.default_rng(0).choice(weighted, _MOST_POINTS, replace=False)
    return [spread, weighted[np.argsort(distances, kind="stable")[:_CLOSE_POINTS]]]


def _indefinite(evidence: str) -> ValueError:
    return ValueError(
        f"covariance is indefinite: {evidence}. Use a positive definite model, raise rtol if "
        "that is only noise, or call separable_eig, which takes any kernel."
    )
