"""The best separable approximation of a kernel: its singular value expansion.

A kernel of low rank has it already, as its `Expansion`. For any other, the singular triplets
T v = s u, Tᴴ u = s v are the eigenpairs of the Hermitian operator [[0, T], [Tᴴ, 0]], and are
refined until both residuals are small. What they leave out follows from ∫∫ |K|² = Σ s².
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._adapt.loop import Outcome, Where
from .._adapt.residual import worst_of
from .._geometry.expansion import Expansion
from .._geometry.geometry import Estimate
from .._geometry.operator import DiscreteOperator
from .._inputs.budget import Budget, DecompositionLimitReached
from .._inputs.tolerance import Tolerance
from .._inputs.validate import as_count
from .._kernels.separable import SeparableKernel
from .._linalg.cost import SVD, cost_of_order
from .._linalg.faint import with_faint_values
from .._linalg.leading import Paired, nearly_hermitian_vectors, products_cost
from .._linalg.norms import binary_unit
from .._results.functions import FunctionArray
from .._results.svd import ApproximationResult, SeparableBlocks, as_kernel
from .._results.systems import by_components
from .._status import DivergentError, Status, quiet, warn
from .._typing import EPS, Array, Function
from .apply import double_integral
from .modes import ModeAllowance, ModeResiduals, eigensolver_rtol, eigenvalue_rounding, phases
from .operator import as_problem
from .problem import Problem

# A rough kernel's rank is searched for by doubling, from the first of these to the last.
_FIRST_RANK, _HIGHEST_RANK = 8, 128
# Twice the rank takes twice the nodes or more, and so at least this many times the kernel values.
_DOUBLING_COST = 4
# If doubling the rank leaves less than this share of the rest, the singular values fall
# geometrically, and not as a power.
_GEOMETRIC_FALL = 0.05
# ∫∫ |K|² gets this many times the digits of the tolerance, since the rest is a difference from
# it; but no quadrature is asked for more than the second of these.
_NORM_DIGITS, _TIGHTEST = 1.3, 64 * EPS
# If the terms sink below a rest whose square is within a margin of that integral's error, it is
# taken again. A little over twice the digits shows a rest at the tolerance.
_ALL_NORM_DIGITS, _NORM_MARGIN = 2.2, 4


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
        1e-10, or 1e-6 on a `Box` and 1e-4 on a `Mesh`.

    Returns
    -------
    ApproximationResult
        Its `kernel` is a `SeparableKernel`, or a `BlockKernel` of them, that every solver takes.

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
    problem = as_problem(kernel, domain, weight, args, points, rtol, atol, max_size, absolute=True)
    expansion = problem.expansion()
    if expansion is None:
        if problem.is_unbounded():
            raise DivergentError(
                "kernel is not square integrable, so it has no best approximation in L2(|w|). "
                "Move its singular or growing factor into weight, or cut the domain short."
            )
        result = _by_refinement(problem, rank)
    else:
        sigma = expansion.sigma
        error = expansion.error + eigenvalue_rounding(sigma.max(initial=0), len(sigma))
        reason = f"{expansion.limitation}. Raise {'rtol or ' if len(sigma) else ''}atol."
        triplets = _Triplets(expansion, error, len(sigma))
        result = _result(problem, triplets, expansion.error, rank, Status.CONVERGED, reason)
    warn(result.status, result.message)
    return result


@dataclass(frozen=True)
class _Triplets:
    """An attempt: the leading singular triplets, as p = u, sigma = s and q = conj v."""

    expansion: Expansion
    error: float
    size: int
    converged: bool = True
    where: Where = None


def _by_refinement(problem: Problem, rank: int | None) -> ApproximationResult:
    """Find `rank` triplets, or double their number until the rest is within the tolerance."""
    budget = problem.budget
    if rank is not None and rank > budget.max_size:
        raise ValueError(
            f"rank={rank} is more than max_size={budget.max_size}; lower rank or raise max_size."
        )
    count, values_before = rank or _FIRST_RANK, budget.values_left
    try:
        outcome = _leading_triplets(problem, count)
    except DecompositionLimitReached as limit:
        raise limit.refusal(f"Finding rank={count} terms", "Lower rank") from None
    spent = values_before - budget.values_left
    unit = binary_unit(outcome.attempt.expansion.sigma[0])
    squared_norm, digits = _squared_norm(problem, unit, _NORM_DIGITS), _NORM_DIGITS
    while True:
        sigma = outcome.attempt.expansion.sigma
        rest, target = unit * _rest(squared_norm, sigma / unit), problem.tolerance.target(sigma[0])
        is_hidden = (rest / unit) ** 2 <= _NORM_MARGIN * squared_norm.error
        if is_hidden and sigma[-1] < rest and rest > target and digits < _ALL_NORM_DIGITS:
            digits = _ALL_NORM_DIGITS
            again = _squared_norm(problem, unit, digits)
            if math.isfinite(again.value.real) and again.error < squared_norm.error:
                squared_norm = again
            continue
        if rank or outcome.status or rest <= target:
            break
        affordable = _DOUBLING_COST * spent < budget.values_left
        if not (affordable and _may_reach(sigma, rest, target, count)):
            break
        count, values_before = 2 * count, budget.values_left
        try:
            outcome = _leading_triplets(problem, count)
        except DecompositionLimitReached:
            break
        spent = values_before - budget.values_left
    triplets = _with_extensions(outcome.operator, outcome.attempt, budget)
    reason = outcome.reason
    if outcome.limit and (rank or 0) > _FIRST_RANK:
        reason += " A lower rank needs fewer nodes."
    return _result(problem, triplets, rest, rank, outcome.status, reason)


def _leading_triplets(problem: Problem, count: int) -> Outcome[_Triplets]:
    allowance = ModeAllowance(problem.budget, count, SVD)

    def attempt(T: DiscreteOperator) -> _Triplets:
        allowance.require(T)
        found = _attempt(count, problem.tolerance, problem.budget, T)
        allowance.note(found.expansion.error, found.expansion.sigma[0], problem.tolerance)
        return found

    first = problem.first_operator(modes=count)
    return problem.adapt(
        first, attempt, lambda order: products_cost(2 * order), lambda t: t.expansion.sigma[0]
    )


def _squared_norm(problem: Problem, unit: float, digits: float) -> Estimate:
    """Return ∫∫ |K / unit|² w w, which may be inf. The `unit` keeps squares within range."""
    kernel = problem.kernel.combined(partial(_squared_modulus, unit), calls=1)
    tight = Tolerance(max(problem.tolerance.rtol**digits, _TIGHTEST))
    try:
        squared = problem.side_problem(kernel, tight)
    except DivergentError:
        return Estimate(math.inf, 0.0)
    total = double_integral(squared)
    return total if math.isfinite(total.value.real) else Estimate(math.inf, 0.0)


def _squared_modulus(unit: float, kernel: Function, x: Array, y: Array) -> Array:
    values: Array = abs(kernel(x, y) / unit) ** 2
    return values


def _rest(squared_norm: Estimate, sigma: Array) -> float:
    """Return the L2 norm of what the singular values `sigma` leave of the kernel."""
    total = squared_norm.value.real
    # The difference cancels, so nothing under its error can be vouched for.
    return math.sqrt(max(total - float(sigma @ sigma), squared_norm.error + 8 * EPS * total))


def _truncation_errors(sigma: Array, rest: float) -> Array:
    """Return the L2 norm of what is left out by 0, 1, ..., len(sigma) terms."""
    return np.hypot.accumulate(np.append(rest, sigma[::-1]))[::-1]


def _may_reach(sigma: Array, rest: float, target: float, count: int) -> bool:
    """Return whether the highest rank would do, if the rest fell twice as fast as of late."""
    if count >= _HIGHEST_RANK or math.isinf(rest):
        return False
    fall, growth = rest / _truncation_errors(sigma, rest)[count // 2], _HIGHEST_RANK / count
    repeats = growth if fall < _GEOMETRIC_FALL else math.log2(growth)
    return bool(rest * fall ** (2 * repeats) <= target)


def _attempt(count: int, tolerance: Tolerance, budget: Budget, T: DiscreteOperator) -> _Triplets:
    """Return the `count` leading triplets of the matrix, judged by both their residuals."""
    space, transposed, count = T.space, T.transposed(budget), min(count, T.space.size)
    paired, roots = Paired(T.matrix, transposed.matrix), np.tile(space.roots, 2)
    rtol = eigensolver_rtol(tolerance)
    both = nearly_hermitian_vectors(
        paired,
        roots,
        count,
        rtol,
        hermitian=T.is_nystrom,
        signed=True,
        charge=budget.charge_decomposition,
    )
    budget.charge_decomposition(cost_of_order(SVD, count))
    u, v = (space.orthonormalized(half) for half in np.split(both / roots[:, None], 2))
    # Rayleigh-Ritz, on the two subspaces.
    left, sigma, right = linalg.svd(space.inner(u, T.matrix @ v))
    norm = float(sigma[0])
    target = tolerance.target(norm)
    both, nonzero = np.vstack([u @ left, v @ right.conj().T]), np.diag(sigma * (sigma > target))
    both = with_faint_values(
        paired, roots, both, nonzero, nystrom=T.is_nystrom, charge=budget.charge_decomposition
    )
    u, v = np.split(both, 2)

    residuals = (
        ModeResiduals(T, v, u * sigma),
        ModeResiduals(transposed, u.conj(), v.conj() * sigma),
    )
    error = float(max(r.norms.max() for r in residuals)) + eigenvalue_rounding(norm, space.size)
    triplets = _Triplets(Expansion(space, u, sigma, v.conj(), error, False), error, T.matrix.order)
    if error <= target:
        return triplets
    excess = worst_of([r.excess(np.full(count, target / 2), norm) for r in residuals])
    return replace(triplets, converged=False, where=excess)


def _with_extensions(T: DiscreteOperator, triplets: _Triplets, budget: Budget) -> _Triplets:
    """Return `triplets` with u = T v / s, and the like for v, if the space needs a formula."""
    found = triplets.expansion
    p_extension = T.extension(found.q.conj() / found.sigma)
    if not p_extension:
        return triplets
    q_extension = T.transposed(budget).extension(found.p.conj() / found.sigma)
    extended = replace(found, p_extension=p_extension, q_extension=q_extension)
    return replace(triplets, expansion=extended)


def _result(
    problem: Problem,
    triplets: _Triplets,
    rest: float,
    rank: int | None,
    status: Status,
    reason: str,
) -> ApproximationResult:
    """Keep `rank` of the triplets, or the fewest that will do; all of them leave out `rest`."""
    sigma, error = triplets.expansion.sigma, triplets.error
    left_out = _truncation_errors(sigma, rest)
    target = problem.tolerance.target(sigma.max(initial=0))
    count = min(rank or max(int((left_out > target).sum()), 1), len(sigma))
    message = "Converged."
    if status or error > target:
        status = status or Status.ROUNDING
        message = f"The error {error:.1e} is above the goal {target:.1e}: {reason}"
    elif rank is None and left_out[count] > target:
        status = Status.LIMIT
        message = (
            f"{count} terms leave out {left_out[count]:.1e}, above the goal {target:.1e}: the "
            "kernel is too rough for that. Pass rank, or raise rtol; the solvers take the kernel "
            "as it is."
        )
    return ApproximationResult(
        kernel=_leading_terms(triplets.expansion, count),
        singular_values=sigma[:count].copy(),
        rank=count,
        truncation_error=float(left_out[count]),
        status=int(status),
        message=message,
        error=error,
        nfev=problem.nfev,
        size=triplets.size,
    )


def _leading_terms(expansion: Expansion, count: int) -> SeparableKernel | SeparableBlocks:
    """Return the first `count` terms, with the phase of each p fixed."""
    space, sigma = expansion.space, expansion.sigma
    turn = np.eye(len(sigma))[:, :count] * (phases(space, expansion.p[:, :count]) if count else 1)
    p = FunctionArray(space, expansion.p @ turn, expansion.p_extension @ turn)
    q = FunctionArray(space, expansion.q @ turn.conj(), expansion.q_extension @ turn.conj())
    return as_kernel(by_components(p), by_components(q), np.diag(sigma[:count]))
