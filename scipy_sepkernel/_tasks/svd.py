"""The best separable approximation of a kernel: its singular value expansion."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._adapt.loop import merged, refine
from .._geometry.contracts import Expansion, Reduction, Trouble
from .._inputs.domains import Box, Nodes
from .._inputs.validate import Goal, as_count, as_goal
from .._kernels.separable import SeparableKernel
from .._linalg.leading import Paired, nearly_hermitian_vectors
from .._results.functions import FunctionArray
from .._results.svd import ApproximationResult
from .._status import DivergentError, Status, quiet, warn
from .._typing import EPS, Array, Function
from .apply import double_integral
from .modes import Misfit, inner_tolerance, orthonormal, phases, rounding
from .operator import Problem, as_problem

# A rough kernel's rank is searched for by doubling from the first of these to the last.
_FIRST_RANK, _HIGHEST_RANK = 8, 128
# On a box the grid grows with the rank, and this one already takes seconds.
_HIGHEST_BOX_RANK = 32
# The paired eigenproblem, of twice the order, costs about this many LU factorisations.
_PRICE = 24.0


@quiet
def approximate_kernel(
    kernel: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    rank: int | None = None,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> ApproximationResult:
    """Return ``K(x, y) ≈ sum(s[i] * p[i](x) * q[i](y))``, the best of its rank in L2(|w|).

    Parameters
    ----------
    kernel, domain, weight
        As for `fredholm2_separable`.
    rank : int, optional
        The number of terms; no more than the kernel's own rank are returned. By default, the
        fewest whose `truncation_error` is within the tolerance. A rough kernel needs too many
        for a tight tolerance: if 128 will not do, the status is -2.
    args, points, max_size
        As for `fredholm2_separable`.
    rtol, atol : float, optional
        The goal, for every singular value, is ``atol + rtol * norm(T)``. `rtol` defaults to
        1e-10, or 1e-6 on a `Box`.

    Returns
    -------
    ApproximationResult
        Its `kernel` is a `SeparableKernel` that every solver takes.

    Examples
    --------
    The Volterra operator has the singular values 2 / ((2 k - 1) π):

    >>> import numpy as np
    >>> from scipy_sepkernel import approximate_kernel
    >>> result = approximate_kernel(lambda x, y: 1.0 * (y < x), (0, 1), rank=3)
    >>> (2 / np.pi / result.singular_values).round(8)
    array([1., 3., 5.])
    """
    rank = None if rank is None else as_count(rank, "rank")
    problem = as_problem(kernel, domain, weight, args, points, absolute=True)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    expansion = problem.builder.expansion(goal)
    if expansion is None:
        terms = _by_refinement(problem, goal, rank)
    else:
        noise = expansion.noise + rounding(expansion.sigma.max(initial=0), len(expansion.sigma))
        terms = _Terms(expansion, noise, expansion.noise, len(expansion.sigma))
    result = replace(_result(terms, goal, rank), nfev=problem.nfev)
    warn(result.status, result.message)
    return result


@dataclass(frozen=True)
class _Terms:
    """Leading singular triplets, with their `error` and the L2 norm of the `rest`."""

    expansion: Expansion
    error: float
    rest: float
    size: int
    status: Status = Status.CONVERGED
    reason: str = "rounding, or noise in the kernel, prevents it. Raise rtol or atol."
    converged: bool = True
    trouble: Trouble | None = None

    def truncation_errors(self) -> Array:
        """Return what is left out by 0, 1, 2, ... terms."""
        return np.hypot.accumulate(np.append(self.rest, self.expansion.sigma[::-1]))[::-1]


def _by_refinement(problem: Problem, goal: Goal, rank: int | None) -> _Terms:
    if (rank or 0) > goal.max_size:
        raise ValueError(
            f"rank={rank} is more than max_size={goal.max_size}; lower rank or raise max_size."
        )
    squared, doubt = _squared_norm(problem, goal)
    count = rank or _FIRST_RANK
    highest = _HIGHEST_BOX_RANK if isinstance(problem.measure.domain, Box) else _HIGHEST_RANK
    while True:
        first = problem.builder.start(goal, count=count)
        outcome = refine(first, lambda r, count=count: _triplets(r, count, goal), goal, _PRICE)  # type: ignore[misc]
        terms, reduction = outcome.attempt, outcome.reduction
        sigma = terms.expansion.sigma
        # The difference cancels, so nothing under the doubt can be vouched for.
        rest = math.sqrt(max(squared - float(sigma @ sigma), doubt + 8 * EPS * squared))
        terms = replace(terms, rest=rest, status=outcome.status, reason=outcome.reason)
        if (
            rank
            or outcome.status
            or rest <= goal.target(sigma[0])
            or count >= highest
            or math.isinf(rest)
        ):
            break
        # Even if the rest fell twice as fast as of late, would the highest rank do?
        gain, doublings = rest / terms.truncation_errors()[count // 2], _HIGHEST_RANK / count
        if rest * gain ** (2 * (doublings if gain < 0.05 else math.log2(doublings))) > goal.target(
            sigma[0]
        ):
            break
        count *= 2
    p, q = terms.expansion.p, terms.expansion.q
    with np.errstate(all="ignore"):
        p_extension = reduction.extension(q.conj() / sigma)
        q_extension = reduction.transposed().extension(p.conj() / sigma) if p_extension else ()
    return replace(
        terms, expansion=replace(terms.expansion, p_extension=p_extension, q_extension=q_extension)
    )


def _squared_norm(problem: Problem, goal: Goal) -> tuple[float, float]:
    """Return the integral of |K|² over both variables, and its error."""
    before = problem.builder.nfev
    try:
        builder = problem.derived(_squared)
    except DivergentError:
        return math.inf, 0.0
    total, error = double_integral(
        builder, replace(goal, rtol=max(goal.rtol**1.3, 64 * EPS), atol=0.0)
    )
    if isinstance(problem.measure.domain, Nodes) and callable(problem.kernel):
        problem.kernel.nfev = before + builder.nfev  # workers count on copies of the kernel
    return (total.real, error) if math.isfinite(total.real) else (math.inf, 0.0)


def _squared(kernel: Function, x: Array, y: Array) -> Array:
    values: Array = abs(kernel(x, y)) ** 2
    return values


def _triplets(reduction: Reduction, count: int, goal: Goal) -> _Terms:
    """Return T v = s u and Tᴴ u = s v, from the eigenvectors of the two together."""
    space, flipped = reduction.space, reduction.transposed()
    roots, count = np.tile(space.roots, 2), min(count, space.size)
    paired, tolerance = Paired(reduction.matrix, flipped.matrix), inner_tolerance(goal)
    both = nearly_hermitian_vectors(
        paired, roots, count, tolerance, reduction.discrete, signed=True
    )
    u, v = (orthonormal(space, half) for half in np.split(both / roots[:, None], 2))
    left, sigma, right = linalg.svd(space.inner(u, reduction.matrix @ v))
    u, v = u @ left, v @ right.conj().T
    norm, faint = float(sigma[0]), (space.roots < 1e-3 * space.roots.max())[:, None]
    target = goal.target(norm)
    if faint.any():  # accuracy in norm says little there; the equations give those values
        inverse, u, v = (sigma > target) / np.maximum(sigma, target), u * ~faint, v * ~faint
        for _ in range(12):
            u = np.where(faint, reduction.matrix @ v * inverse, u)
            v = np.where(faint, (flipped.matrix @ u.conj()).conj() * inverse, v)
    misfits = Misfit(reduction, v, u * sigma), Misfit(flipped, u.conj(), v.conj() * sigma)
    error = float(max(m.norms.max() for m in misfits)) + rounding(norm, space.size)
    converged = error <= target
    allowed = np.full(count, target / 2)
    trouble = None if converged else merged([m.trouble(allowed, norm) for m in misfits])
    expansion = Expansion(space, u, sigma, v.conj(), error, False)
    return _Terms(expansion, error, math.inf, reduction.size, converged=converged, trouble=trouble)


def _result(terms: _Terms, goal: Goal, rank: int | None) -> ApproximationResult:
    expansion, left_out = terms.expansion, terms.truncation_errors()
    space, sigma = expansion.space, expansion.sigma
    target = goal.target(sigma.max(initial=0))
    count = min(rank or max(int((left_out > target).sum()), 1), len(sigma))
    status, message = terms.status, "Converged."
    if status or terms.error > target:
        status = status or Status.ROUNDING
        message = f"The error {terms.error:.1e} is above the goal {target:.1e}: {terms.reason}"
    elif rank is None and left_out[count] > target:
        status = Status.LIMIT
        message = (
            f"{count} terms leave out {left_out[count]:.1e}, above the goal {target:.1e}: the "
            "kernel is too rough for that. Pass rank, or raise rtol; the solvers take the kernel "
            "as it is."
        )
    turn = np.eye(len(sigma))[:, :count] * phases(space, expansion.p[:, :count])
    p = FunctionArray(space, expansion.p @ turn, tuple(t @ turn for t in expansion.p_extension))
    q = FunctionArray(
        space, expansion.q @ turn.conj(), tuple(t @ turn.conj() for t in expansion.q_extension)
    )
    return ApproximationResult(
        kernel=SeparableKernel(p, q, np.diag(sigma[:count]))
        if count
        else SeparableKernel([0], [0]),
        singular_values=sigma[:count].copy(),
        rank=count,
        truncation_error=float(left_out[count]),
        status=int(status),
        message=message,
        error=terms.error,
        nfev=0,
        size=terms.size,
    )
