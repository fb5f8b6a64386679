"""The Karhunen-Loève expansion of a random field."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.contracts import Builder, NoTrace
from .._geometry.expansion import Factors
from .._geometry.space import Extension, Space, Term, column_norms
from .._inputs.callables import AtNodes, Constant, Kept, Stack
from .._inputs.domains import Box, Interval, Nodes
from .._inputs.validate import Goal, as_count, as_goal, as_tolerance
from .._results.eig import EigResult
from .._results.functions import FunctionArray
from .._results.kl import KLResult
from .._sampling.limits import finite_values, limits
from .._status import DivergentError, Status, quiet, warn
from .._typing import Array, Function
from .eig import spectrum
from .operator import Problem, as_functions, as_problem

# The search for `explained` starts with this many modes, and gives up past that many.
_FIRST_COUNT, _MOST_COUNT = 16, 1024
# A covariance is tried on matrices of this many points; on nodes, which cost more anyway, more.
_TRIED, _TRIED_NODES = 128, 2048
# Cancellation in a covariance's formula may make such a matrix indefinite by this much.
_SLACK = 1e-9


@quiet
def karhunen_loeve(
    covariance: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    k: int | None = None,
    explained: float | None = None,
    mean: Any = 0.0,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> KLResult:
    """Expand a random field as ``f(x) = mean(x) + sum(sqrt(mu[i]) * xi[i] * phi[i](x))``.

    Here ``∫ C(x, y) phi[i](y) w(y) dy = mu[i] phi[i](x)`` for the covariance C, and the xi are
    uncorrelated with variance 1. No other k functions hold more of the variance.

    Parameters
    ----------
    covariance, domain, weight
        As `kernel`, `domain` and `weight` of `fredholm2_separable`. The covariance must be
        Hermitian and positive semidefinite, and the weight must not be negative.
    k : int, optional
        How many modes. Fewer are returned if the other eigenvalues are 0 to rounding.
    explained : float, optional
        In place of `k`: take the fewest modes that hold this share of the variance, between
        0 and 1. A rough covariance is searched up to 1024 modes.
    mean : number or callable, optional
        The mean of the field. With `Nodes`, an ndarray holds its values at the nodes.
    args, points, max_size
        As for `fredholm2_separable`.
    rtol, atol : float, optional
        As for `separable_eig`.

    Returns
    -------
    KLResult
        Its `sample` and `realize` make fields, and `project` finds their coefficients.

    Raises
    ------
    ValueError
        If the covariance is not Hermitian, or is found to be indefinite.

    Warns
    -----
    AccuracyWarning
        If the tolerance or the share `explained` is missed.

    Examples
    --------
    Brownian motion has the eigenvalues 1 / ((k - 1/2) π)², whose sum is 1/2:

    >>> import numpy as np
    >>> from scipy_sepkernel import karhunen_loeve
    >>> brownian = karhunen_loeve(np.minimum, (0, 1), explained=0.9)
    >>> (brownian.eigenvalues**-0.5 / np.pi).round(8)
    array([0.5, 1.5])
    >>> print(round(brownian.explained * np.pi**2 * 9, 6))
    80.0
    """
    if (k is None) == (explained is None):
        raise ValueError(
            "Give exactly one of k (the number of modes) and explained (their share of the "
            "variance, such as 0.99)."
        )
    k = None if k is None else as_count(k, "k")
    share = 0.0 if explained is None else _as_share(explained)
    problem = as_problem(covariance, domain, weight, args, points)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    functions, shape = as_functions(mean, "mean", problem.measure)
    if shape:
        raise TypeError("mean is a list; pass a number, a callable, or on Nodes an ndarray.")
    builder = problem.builder
    if not builder.hermitian:
        raise ValueError(
            "covariance is not symmetric (Hermitian), or weight is negative or complex. Check "
            "that covariance(x, y) == conj(covariance(y, x)); separable_eig takes any kernel."
        )
    try:
        trace, trace_error = builder.trace(goal)
    except NoTrace as cause:
        if k is None:
            raise ValueError(
                f"covariance {cause} on the diagonal, so there is no total variance to explain; "
                "pass k in place of explained."
            ) from None
        trace, trace_error = math.nan, 0.0
    variance = _Variance(trace.real, trace_error, goal)
    found = _leading(problem, goal, variance, k, share)
    count = int(np.count_nonzero(found.eigenvalues > 0))
    if not count:
        raise ValueError("covariance is 0 to rounding, so the field has no modes; check its scale.")
    count = count if k else min(count, variance.count(found.eigenvalues, share))
    phi = found.eigenfunctions if count == len(found.eigenvalues) else found.eigenfunctions[:count]
    phi, average, misfit = _with_mean(problem, phi, functions[0], goal)
    status, message = found.status, found.message
    if not status and misfit > max(goal.rtol, _SLACK):
        status = Status.LIMIT
        message = f"mean is resolved only to {misfit:.1e}; give its breakpoints in points."
    warn(status, message)
    return KLResult(
        eigenvalues=found.eigenvalues[:count],
        eigenfunctions=phi,
        mean=average,
        explained=variance.share(found.eigenvalues[:count]),
        status=int(status),
        message=message,
        error=found.error,
        nfev=problem.nfev,
        size=found.size,
    )


def _as_share(explained: Any) -> float:
    if isinstance(explained, float | int) and not explained > 0:
        share = float(explained)
    else:
        share = as_tolerance(explained, "explained")
    if not 0 < share < 1:
        raise ValueError(f"explained is {explained!r}; pass a share between 0 and 1, such as 0.99.")
    return share


@dataclass(frozen=True)
class _Variance:
    """The trace of a covariance, against which its eigenvalues are judged."""

    total: float
    error: float
    goal: Goal

    def share(self, eigenvalues: Array) -> float:
        return float(np.minimum(eigenvalues.sum() / self.total, 1)) if self.total else 1.0

    def count(self, eigenvalues: Array, share: float) -> int:
        """Return how many eigenvalues reach `share`; one more than there are if none do."""
        reached = np.append(eigenvalues.cumsum() >= share * self.total, True)
        return int(reached.argmax()) + 1

    def forecast(self, eigenvalues: Array, share: float) -> tuple[float, float, bool]:
        """Return how many modes `share` needs at least, how many probably, and if that is sure.

        What k modes leave out usually falls as a power of k; the forecast is sure once the
        power has settled.
        """
        count, allowed = len(eigenvalues), (1 - share) * self.total
        rests = self.total - eigenvalues.cumsum()[[count // 4, count // 2, -1]]
        if not eigenvalues[-1] > 0:
            return math.inf, math.inf, True
        least = count + (rests[2] - allowed) / eigenvalues[-1]  # no later eigenvalue is larger
        before, power = np.log2(rests[:2] / rests[1:])
        doublings = math.log2(rests[2] / allowed) / max(power, _SLACK)
        steady = count >= 4 * _FIRST_COUNT and power < 1.25 * before
        return least, 1.1 * count * 2 ** min(doublings, 64), bool(steady)

    def require_positive(self, eigenvalues: Array, error: float) -> None:
        slack = 2 * error + self.goal.target(abs(eigenvalues).max(initial=0))
        if eigenvalues.min(initial=0) < -slack:
            raise _indefinite(f"it has the eigenvalue {eigenvalues.min():.3g}")
        if eigenvalues.sum() > self.total + self.error + len(eigenvalues) * slack:
            raise _indefinite("its leading eigenvalues add up to more than its trace")


def _indefinite(evidence: str) -> ValueError:
    return ValueError(
        f"covariance is indefinite: {evidence}. Use a positive definite model, raise rtol if "
        "that is only noise, or call separable_eig, which takes any kernel."
    )


def _leading(
    problem: Problem, goal: Goal, variance: _Variance, k: int | None, share: float
) -> EigResult:
    """Return at least `k` modes, or enough for `share`, of a covariance that passes the checks."""
    builder = problem.builder
    expansion = builder.expansion(goal)
    if expansion is not None:
        values = np.linalg.eigvalsh(expansion.matrix)[::-1]
        variance.require_positive(values, expansion.noise)
        found = spectrum(builder, goal, k or variance.count(values, share), None)
        if k or not len(values) or variance.share(values) >= share - len(values) * goal.rtol:
            return found
        return _short(found, variance, share, "the rest is lost in noise")
    count = k or min(_FIRST_COUNT, goal.max_size)
    found = spectrum(builder, goal, count, None)
    variance.require_positive(found.eigenvalues, found.error)
    if not math.isnan(variance.total):
        _require_positive_matrices(problem, found.eigenfunctions._space, goal)
    return found if k else _search(builder, goal, variance, share, found)


def _search(
    builder: Builder, goal: Goal, variance: _Variance, share: float, found: EigResult
) -> EigResult:
    """Ask for more and more modes, until they explain `share`."""
    most = min(_MOST_COUNT, goal.max_size)
    while variance.count(values := found.eigenvalues, share) > (count := len(values)):
        if not found.success:
            return _short(found, variance, share, found.message.rstrip("."))
        least, likely, steady = variance.forecast(values, share)
        if least > most or (steady and likely > 2 * most):
            return _short(found, variance, share, f"that needs over {most} modes")
        more = spectrum(builder, goal, int(min(max(least, min(likely, 4 * count)) + 4, most)), None)
        if not more.success:
            return _short(found, variance, share, f"more cannot be found. {more.message[:-1]}")
        variance.require_positive(more.eigenvalues, more.error)
        if len(more.eigenvalues) <= count:
            return _short(found, variance, share, "no more modes were found")
        found = more
    return found


def _short(found: EigResult, variance: _Variance, share: float, reason: str) -> EigResult:
    values = found.eigenvalues
    message = (
        f"{len(values)} modes explain {variance.share(values):.6g} of the variance, not "
        f"{share:.6g}: {reason}. Lower explained, or pass k."
    )
    return replace(found, status=int(Status.LIMIT), message=message)


def _require_positive_matrices(problem: Problem, space: Space, goal: Goal) -> None:
    """Look for negative eigenvalues too small to be among the leading ones.

    A covariance is positive on every set of points: try one spread wide, and one close together.
    """
    solid = np.flatnonzero(space.weights.real > _SLACK * space.weights.real.max())
    size = _TRIED_NODES if isinstance(space.domain, Nodes) else _TRIED
    sets = [solid]
    if len(solid) > size:
        x = space.nodes[solid].reshape(len(solid), -1)
        distances = np.linalg.norm(x - x[len(x) // 3], axis=1)
        spread = np.random.default_rng(0).choice(solid, size, replace=False)
        sets = [spread, solid[np.argsort(distances, kind="stable")[:_TRIED]]]
    for index in sets:
        roots = np.sqrt(space.weights[index].real)
        matrix = roots[:, None] * _table(problem.kernel, space.nodes, index) * roots
        if not np.isfinite(matrix).all():
            continue
        size_ = float(linalg.norm(matrix.ravel()))
        shift = max(goal.rtol, _SLACK) * size_ + goal.atol + np.finfo(float).tiny
        try:
            linalg.cholesky(matrix + shift * np.eye(len(index)), overwrite_a=True)
        except linalg.LinAlgError:
            raise _indefinite(f"so is its matrix on {len(index)} points of the domain") from None


def _table(kernel: Any, nodes: Array, index: Array) -> Array:
    if isinstance(kernel, np.ndarray):
        samples: Array = kernel[np.ix_(index, index)]
        return samples
    x = nodes[index]
    table: Array = kernel(x[:, None], x[None])
    holes = np.flatnonzero(~np.isfinite(table.diagonal()))
    if len(holes):
        table[holes, holes] = limits(kernel, x[holes], nodes)[0]
    return table


def _with_mean(
    problem: Problem, phi: FunctionArray, mean: Function, goal: Goal
) -> tuple[FunctionArray, FunctionArray, float]:
    """Return `phi` and `mean` on one space that holds both, and the relative misfit of that."""
    space, domain, misfit = phi._space, problem.measure.domain, 0.0
    if isinstance(mean, AtNodes):
        return phi, FunctionArray(space, mean.values, (Term(Stack([mean]), np.eye(1)),)), misfit
    if not isinstance(mean, Constant) and not isinstance(domain, Nodes):
        space, misfit = _finer_space(problem, phi, mean, goal)
        terms = phi._extension or _beyond(domain, phi, len(phi))
        phi = FunctionArray(space, phi(space.nodes), terms)
    kept = Kept(Stack([mean]), problem.measure.probes[0], "mean")
    values = finite_values(mean, space.nodes, "mean")
    return phi, FunctionArray(space, values, _beyond(domain, kept, 1)), misfit


def _beyond(domain: Any, functions: Function, count: int) -> Extension:
    covered = isinstance(domain, Box) or (isinstance(domain, Interval) and domain.finite)
    return () if covered else (Term(functions, np.eye(count)),)


def _finer_space(
    problem: Problem, phi: FunctionArray, mean: Function, goal: Goal
) -> tuple[Space, float]:
    """Return the space of a separable kernel made of `phi` and `mean`: it resolves them all."""
    old = phi._space
    values = finite_values(mean, old.nodes, "mean")[:, None]
    unit = float(column_norms(values, abs(old.weights))[0]) or 1.0

    def both(x: Array) -> Array:
        return np.concatenate([phi(x), mean(x)[..., None] / unit], axis=-1)

    factors = Factors(both, both, np.eye(len(phi) + 1))
    roomy = replace(goal, atol=0.0, max_size=max(goal.max_size, len(phi) + 1))
    try:
        expansion = problem.make_builder(factors, problem.measure).expansion(roomy)
    except DivergentError:
        raise ValueError(
            "mean is not square integrable under the weight; leave it out, and add it to the "
            "values of the fields."
        ) from None
    assert expansion is not None
    return expansion.space, expansion.noise / (len(phi) + 1) / (expansion.sigma.max(initial=1.0))
