"""The eigenproblem of T, Jordan chains included.

A kernel of low rank takes the paper's route (its Theorems 2.1 and 3.2). With K = pᵀ A q and
B = ∫ q pᵀ w, the Jordan form AB = V Σ V⁻¹ gives φᵀ = pᵀ V and ψ = V⁻¹ A q, so that T φᵀ = φᵀ Σ
and K = φᵀ ψ. Any other kernel is discretised, and refined until the attempt of `eigenpairs`
converges.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._geometry.expansion import Expansion
from .._geometry.operator import DiscreteOperator
from .._geometry.space import Space
from .._inputs.budget import DEFAULT_MAX_SIZE, Budget, DecompositionLimitReached
from .._inputs.tolerance import Tolerance
from .._inputs.validate import as_count, as_nonnegative
from .._linalg.cost import HERMITIAN, SCHUR, cost_of
from .._linalg.jordan import jordan_form
from .._linalg.leading import products_cost
from .._linalg.ordering import spectral_order
from .._linalg.tall import column_norms
from .._results.eig import EigResult
from .._results.functions import FunctionArray
from .._status import Status, quiet, warn
from .._typing import Array
from .eigenpairs import Eigenpairs, general_pairs, hermitian_pairs
from .modes import ATTEMPT_MARGIN, ModeAllowance, eigenvalue_rounding
from .operator import as_problem
from .problem import Problem

# How many eigenvalues a kernel of infinite rank gives by default, as in scipy's eigs.
_DEFAULT_COUNT = 6
# Singular values that come within this factor of an expansion's error fade into it, as those of
# a smooth kernel do. Those of a kernel of finite rank stop well above it.
_FADING = 1e4
# An error this many times the residual is the work of the condition number.
_ILL_CONDITIONED = 1e6
# A gap is closing if each of the last few refinements has left at most this share of it.
_CLOSINGS, _CLOSING_RATIO = 3, 0.8
# Once refinement has failed, a single one may have left this share, if the others make up for it.
_SLOW_CLOSING_RATIO = 0.95
# Refinement then ends at this share of `max_size`, beyond which nearly all the time would go.
_DEAR_SHARE = 1 / 4

_NOT_COMPACT = (
    "The leading eigenvalues crowd closer on every finer grid, so T seems not to be compact, and "
    "to have a continuous spectrum in their place. Cut the domain short of infinity, or of the "
    "point at which the kernel is singular."
)
_VOLTERRA = (
    "The kernel is 0 on one side of the diagonal, so T is a Volterra operator: its spectrum is "
    "{0}, and it has no nonzero eigenvalues."
)


@quiet
def separable_eig(
    kernel: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    k: int | None = None,
    cluster_tol: float | None = None,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> EigResult:
    """Solve ``T phi = mu phi``, where ``(T f)(x) = ∫ K(x, y) f(y) w(y) dy``.

    The spectrum is that of T restricted to its range: a kernel of rank r has r eigenvalues,
    however it is written, and some may be 0 or have Jordan chains. T must be compact. A Volterra
    kernel has the spectrum {0}, so no eigenvalues are returned for it.

    Parameters
    ----------
    kernel, domain, weight
        As for `fredholm2_separable`.
    k : int, optional
        How many eigenvalues, by descending modulus and with multiplicity; no more than the
        rank are returned. By default all if the kernel has a low rank to the tolerance, and
        otherwise six.
    cluster_tol : float, optional
        Eigenvalues closer than ``cluster_tol * norm(T)`` are merged to their mean, and 0
        merges none. By default those that the kernel's own noise could join are merged.
    args, points, max_size
        As for `fredholm2_separable`.
    rtol, atol : float, optional
        The goal, for every eigenvalue and every residual, is ``atol + rtol * norm(T)``.
        `rtol` defaults to 1e-10, or 1e-6 on a `Box`.

    Returns
    -------
    EigResult
        It unpacks as ``eigenvalues, eigenfunctions``.

    Warns
    -----
    AccuracyWarning
        If the tolerance is missed, or the Jordan structure cannot be decided.

    Examples
    --------
    Brownian motion has the eigenvalues 1 / ((k - 1/2) π)²:

    >>> import numpy as np
    >>> from scipy_sepkernel import separable_eig
    >>> mu, phi = separable_eig(min, (0, 1), k=3)
    >>> (mu**-0.5 / np.pi).round(8)
    array([0.5, 1.5, 2.5])

    T 1 = 1 and T x = x + 2/3 make a Jordan block:

    >>> separable_eig(lambda x, y: (1 + 3 * x * y) / 2 + y, (-1, 1)).jordan.round(10)
    array([[1., 1.],
           [0., 1.]])
    """
    k = None if k is None else as_count(k, "k")
    cluster_tol = None if cluster_tol is None else as_nonnegative(cluster_tol, "cluster_tol")
    problem = as_problem(kernel, domain, weight, args, points, rtol, atol, max_size)
    result = spectrum(problem, k, cluster_tol)
    warn(result.status, result.message)
    return result


def spectrum(problem: Problem, k: int | None, cluster_tol: float | None = None) -> EigResult:
    """Return the leading eigenpairs, without warning."""
    has_answer = problem.budget.decomposed > 0
    try:
        expansion = problem.spectral_expansion()
        result = None if expansion is None else _of_low_rank(problem, expansion, k, cluster_tol)
        if not (result is not None and result.success) and problem.discretization.is_volterra:
            return _no_eigenvalues(problem, Status.CONVERGED, _VOLTERRA)
        return (
            _by_refinement(problem, k or _DEFAULT_COUNT, cluster_tol) if result is None else result
        )
    except DecompositionLimitReached as limit:
        # A caller that asks for more and more modes must be able to keep those that it has.
        if has_answer:
            message = f"For {k} of them, {limit}; max_size={limit.enough} would allow more."
            return _no_eigenvalues(problem, Status.LIMIT, message)
        if expansion is not None:
            task = f"The clustered eigenvalues of a kernel of rank {len(expansion.sigma)}"
            raise limit.refusal(task, "Use fewer terms") from None
        raise limit.refusal(f"Finding k={k or _DEFAULT_COUNT} eigenvalues", "Lower k") from None


def _no_eigenvalues(problem: Problem, status: Status, message: str) -> EigResult:
    """Return an empty spectrum, which is exact if the `status` is CONVERGED."""
    space = problem.first_operator().space
    functions, none = np.zeros((space.size, 0)), np.zeros(0)
    pairs = Eigenpairs(np.diag(none), (), functions, functions, none, none, 0.0)
    pairs = replace(pairs, left_out=np.inf if status else 0.0)
    hermitian = problem.discretization.hermitian
    return _result(problem, space, pairs, (status, message), 0, hermitian, complete=False)


def _of_low_rank(
    problem: Problem, expansion: Expansion, k: int | None, cluster_tol: float | None
) -> EigResult:
    result, sigma = _by_expansion(problem, expansion, k, cluster_tol), expansion.sigma
    # The last eigenvalues of a kernel whose rank is not really finite are lost in the error.
    fading = len(sigma) > _DEFAULT_COUNT and sigma[-1] < _FADING * expansion.error
    if k is None and fading and not result.success:
        return _by_expansion(problem, expansion, _DEFAULT_COUNT, cluster_tol)
    return result


def _by_refinement(problem: Problem, k: int, cluster_tol: float | None) -> EigResult:
    tolerance, budget = problem.tolerance, problem.budget
    if k > budget.max_size:
        raise ValueError(
            f"k={k} is more than max_size={budget.max_size}; lower k or raise max_size."
        )
    hermitian = problem.discretization.hermitian
    if hermitian:
        attempt = partial(hermitian_pairs, k, tolerance, budget)
    else:
        attempt = partial(general_pairs, k, cluster_tol, tolerance, budget)
    allowance = ModeAllowance(budget, k, HERMITIAN if hermitian else SCHUR)
    gaps = []

    def watched(T: DiscreteOperator) -> Eigenpairs:
        allowance.require(T)
        pairs = attempt(T)
        allowance.note(pairs.residual.max(initial=0), pairs.norm, tolerance)
        gaps.append(pairs.gap)
        is_dear = T.space.size > max(budget.max_size, DEFAULT_MAX_SIZE) * _DEAR_SHARE
        return replace(pairs, where=None) if is_dear and _keep_closing(gaps) else pairs

    first = problem.first_operator(modes=k)
    outcome = problem.adapt(first, watched, products_cost, lambda pairs: pairs.norm)
    reason = outcome.reason
    if outcome.status and _keep_closing(gaps, _SLOW_CLOSING_RATIO):
        reason = f"{outcome.limit or 'refinement does not help'}. {_NOT_COMPACT}"
    elif outcome.limit and k > _DEFAULT_COUNT:
        reason += " A lower k needs fewer nodes."
    T = outcome.operator
    pairs = _with_extensions(T, outcome.attempt, budget)
    if hermitian and cluster_tol:
        pairs = pairs.merged(cluster_tol * pairs.norm)
    pairs = pairs.leading(k, T.space, T.space.norms)
    verdict = _verdict(pairs, tolerance, outcome.status, reason)
    return _result(problem, T.space, pairs, verdict, T.matrix.order, hermitian, complete=False)


def _keep_closing(gaps: list[float], ratio: float = _CLOSING_RATIO) -> bool:
    """Return whether the `gaps` between the two leading moduli, grid after grid, tend to 0.

    Those of a compact operator settle. A continuous spectrum is filled ever more densely.
    """
    last = np.array(gaps[-_CLOSINGS - 1 :])
    closing = (last[1:] < ratio * last[:-1]) & (last[1:] > 0)
    return bool(closing.sum() == _CLOSINGS and last[-1] < _CLOSING_RATIO**_CLOSINGS * last[0])


def _with_extensions(T: DiscreteOperator, pairs: Eigenpairs, budget: Budget) -> Eigenpairs:
    """Return `pairs` with φ = T φ Σ⁻¹, and the like for ψ, wherever the space needs a formula."""
    if not T.extension(pairs.phi[:, :1]):
        return pairs
    inverse = np.linalg.pinv(pairs.Sigma)
    return replace(
        pairs,
        phi_extension=T.extension(pairs.phi @ inverse),
        psi_extension=T.transposed(budget).extension(pairs.psi @ inverse.T),
    )


def _by_expansion(
    problem: Problem, expansion: Expansion, k: int | None, cluster_tol: float | None
) -> EigResult:
    rank = len(expansion.sigma)
    count = rank if k is None else min(k, rank)
    # No refinement follows, and `max_size` has bounded the rank.
    problem.budget.grant_decompositions(ATTEMPT_MARGIN * cost_of(SCHUR, expansion.AB))
    pairs = _paper_pairs(expansion, k, cluster_tol, problem.tolerance, problem.budget)
    if expansion.hermitian and cluster_tol:
        pairs = pairs.merged(cluster_tol * pairs.norm)
    pairs = pairs.leading(count, expansion.space, expansion.norms)
    reason = f"{expansion.limitation}. Raise rtol or atol" + (", or lower k." if count > 1 else ".")
    verdict = _verdict(pairs, problem.tolerance, Status.CONVERGED, reason)
    return _result(
        problem, expansion.space, pairs, verdict, rank, expansion.hermitian, complete=count == rank
    )


def _paper_pairs(
    expansion: Expansion,
    k: int | None,
    cluster_tol: float | None,
    tolerance: Tolerance,
    budget: Budget,
) -> Eigenpairs:
    """Return at least the `k` leading columns of φ, ψ and Σ, from AB = V Σ V⁻¹."""
    AB, A = expansion.AB, expansion.sigma
    norm = float(A.max(initial=0))
    error = expansion.error + eigenvalue_rounding(norm, len(A))
    if expansion.hermitian:
        budget.charge_decomposition(cost_of(HERMITIAN, AB))
        values, V = np.linalg.eigh((AB + AB.conj().T) / 2)
        # Two moduli tie if their errors, each with a margin of 2, could join them.
        order = spectral_order(values, 4 * error)
        if not cluster_tol:  # on many nodes every column is dear, but a cluster must stay whole
            order = order[:k]
        V, Sigma, block_sizes = V[:, order], np.diag(values[order]), (1,) * len(order)
        V_inverse, errors, decided = V.conj().T, np.full(len(order), error), True
    else:
        radius = None if cluster_tol is None else cluster_tol * norm
        form = jordan_form(AB, error, k=k, cluster_tol=radius, charge=budget.charge_decomposition)
        V, V_inverse, block_sizes = form.right, form.left, form.block_sizes
        errors, decided = form.errors, form.decided
        # An eigenvalue that its error cannot tell from 0 is 0.
        zero = (abs(form.eigenvalues) <= errors) & (errors <= tolerance.target(norm))
        Sigma = form.sigma - np.diag(form.eigenvalues * zero)

    nonzero: Array = abs(Sigma.diagonal()) > errors
    invertible = Sigma * nonzero
    phi, phi_extension = expansion.eigenfunctions(V, invertible)
    psi, psi_extension = expansion.eigenfunctions((V_inverse * A).T, invertible, transposed=True)
    residual = column_norms(AB @ V - V @ Sigma) + expansion.error * column_norms(V)
    pairs = Eigenpairs(Sigma, block_sizes, phi, psi, residual, errors, norm, decided)
    return replace(pairs, phi_extension=phi_extension, psi_extension=psi_extension, left_out=error)


def _verdict(
    pairs: Eigenpairs, tolerance: Tolerance, status: Status, reason: str
) -> tuple[Status, str]:
    """Return the status and the message, given how the computation ended and why."""
    error, residual = pairs.error, pairs.residual.max(initial=0)
    worst, target = max(error, residual), tolerance.target(pairs.norm)
    if not pairs.decided and status in (Status.CONVERGED, Status.ROUNDING):
        return Status.ROUNDING, (
            "Some eigenvalues are too close and too sensitive to be told apart or merged, as the "
            "false ones of a Volterra kernel are. Lower k, or set cluster_tol to decide."
        )
    if status == Status.CONVERGED and error <= target:
        return status, "Converged."
    if not len(pairs.Sigma):
        return Status.ROUNDING, (
            f"The kernel cannot be told from 0: its terms are lost in their rounding or noise, "
            f"which may hide eigenvalues up to {error:.1e}. Write it so that no terms cancel, or "
            "pass an atol above that."
        )
    if worst <= target:
        message = f"The left eigenfunctions, or some eigenvalues, are not resolved: {reason}"
    else:
        message = f"The error {worst:.1e} is above the goal {target:.1e}: {reason}"
    if error > _ILL_CONDITIONED * residual:
        message += " The eigenvalues are ill-conditioned."
    return status or Status.ROUNDING, message


def _result(
    problem: Problem,
    space: Space,
    pairs: Eigenpairs,
    verdict: tuple[Status, str],
    size: int,
    hermitian: bool,
    *,
    complete: bool,
) -> EigResult:
    Sigma, (status, message) = pairs.Sigma, verdict
    if not Sigma.imag.any() and not np.iscomplexobj(pairs.phi):
        Sigma = Sigma.real
    return EigResult(
        eigenvalues=Sigma.diagonal().copy(),
        eigenfunctions=FunctionArray(space, pairs.phi, pairs.phi_extension),
        psi=FunctionArray(space, pairs.psi, pairs.psi_extension),
        jordan=Sigma,
        block_sizes=pairs.block_sizes,
        residual=pairs.residual,
        hermitian=hermitian,
        complete=complete,
        status=int(status),
        message=message,
        error=pairs.error,
        nfev=problem.nfev,
        size=size,
    )
