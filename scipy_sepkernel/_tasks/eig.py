"""The eigenproblem of T, Jordan chains included."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._adapt.loop import refine
from .._geometry.contracts import Builder, Expansion, Reduction
from .._geometry.space import Extension, Space, column_norms
from .._inputs.domains import Box
from .._inputs.validate import Goal, as_count, as_goal, as_tolerance
from .._linalg.jordan import jordan_form
from .._linalg.ordering import spectral_order
from .._results.eig import EigResult
from .._results.functions import FunctionArray
from .._status import Status, quiet, warn
from .._typing import Array
from .eigenpairs import Modes, general_modes, hermitian_modes
from .modes import phases, rounding, with_faint_nodes
from .operator import as_problem

# How many eigenvalues a kernel of infinite rank gives by default, as in scipy's eigs.
_DEFAULT_COUNT = 6
# One dense eigenproblem costs about this many LU factorisations.
_PRICE = 12.0
# A box reaches a large matrix in a few long steps, and there a Krylov method does the work.
_BOX_PRICE = 2.0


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
    however it is written, and some may be 0 or have Jordan chains. T must be compact.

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
    cluster_tol = None if cluster_tol is None else as_tolerance(cluster_tol, "cluster_tol")
    problem = as_problem(kernel, domain, weight, args, points)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    result = replace(spectrum(problem.builder, goal, k, cluster_tol), nfev=problem.nfev)
    warn(result.status, result.message)
    return result


def spectrum(builder: Builder, goal: Goal, k: int | None, cluster_tol: float | None) -> EigResult:
    """Return the leading eigenpairs, without warning and with `nfev` left at 0."""
    expansion = builder.expansion(goal)
    if expansion is not None:
        result = _of_expansion(expansion, goal, k, cluster_tol)
        # The last eigenvalues of a kernel whose rank is not really finite drown in noise.
        fading = (
            len(expansion.sigma) > _DEFAULT_COUNT and expansion.sigma[-1] < 1e4 * expansion.noise
        )
        if k is None and fading and not result.success:
            return _of_expansion(expansion, goal, _DEFAULT_COUNT, cluster_tol)
        return result
    count, hermitian = k or _DEFAULT_COUNT, builder.hermitian
    if count > goal.max_size:
        raise ValueError(
            f"k={count} is more than max_size={goal.max_size}; lower k or raise max_size."
        )

    def attempt(reduction: Reduction) -> Modes:
        if hermitian:
            return hermitian_modes(reduction, count, goal)
        return general_modes(reduction, count, goal, cluster_tol)

    price = _BOX_PRICE if isinstance(builder.measure.domain, Box) else _PRICE
    outcome = refine(builder.start(goal, count=count), attempt, goal, price)
    reduction, modes = outcome.reduction, outcome.attempt
    if reduction.extension(modes.phi[:, :1]):
        inverse = np.linalg.pinv(modes.sigma)
        left = reduction.transposed().extension(modes.psi @ inverse.T)
        modes = replace(
            modes, phi_extension=reduction.extension(modes.phi @ inverse), psi_extension=left
        )
    if hermitian and cluster_tol:
        modes = _merged(modes, cluster_tol)
    return _result(
        reduction.space,
        modes,
        count,
        goal,
        hermitian,
        False,
        outcome.status,
        outcome.reason,
        reduction.size,
    )


def _of_expansion(
    expansion: Expansion, goal: Goal, k: int | None, cluster_tol: float | None
) -> EigResult:
    """The paper's Theorems 2.1 and 3.2: AB = V Σ V⁻¹, φ = p V and ψ = V⁻¹ A q."""
    AB, rank = expansion.matrix, len(expansion.sigma)
    norm = float(expansion.sigma.max(initial=0))
    noise = expansion.noise + rounding(norm, rank)
    if expansion.hermitian:
        values, V = np.linalg.eigh((AB + AB.conj().T) / 2)
        order = spectral_order(values, 4 * noise)
        order = order if cluster_tol else order[:k]  # on a large cloud every column is dear
        V, Sigma, sizes = V[:, order], np.diag(values[order]), (1,) * len(order)
        V_inverse, errors, decided = V.conj().T, np.full(len(order), noise), True
    else:
        radius = None if cluster_tol is None else cluster_tol * norm
        form = jordan_form(AB, noise, k=k, cluster_tol=radius)
        V, V_inverse, sizes, errors, decided = (
            form.right,
            form.left,
            form.block_sizes,
            form.errors,
            form.decided,
        )
        # An eigenvalue that the noise cannot tell from 0 is 0.
        zero = (abs(form.eigenvalues) <= errors) & (errors <= goal.target(norm))
        Sigma = form.sigma - np.diag(form.eigenvalues * zero)
    to_psi = (V_inverse * expansion.sigma).T
    residual = column_norms(AB @ V - V @ Sigma, np.ones(rank))
    modes = Modes(
        Sigma, sizes, expansion.p @ V, expansion.q @ to_psi,
        residual + expansion.noise * column_norms(V, np.ones(rank)), errors, norm, decided,
    )  # fmt: skip
    modes = _extended(modes, expansion, V, to_psi)
    if expansion.hermitian and cluster_tol:
        modes = _merged(modes, cluster_tol)
    count = rank if k is None else min(k, rank)
    reason = "rounding, or noise in the kernel, prevents it. Raise rtol or atol, or lower k."
    return _result(
        expansion.space,
        modes,
        count,
        goal,
        expansion.hermitian,
        count == rank,
        Status.CONVERGED,
        reason,
        rank,
    )


def _extended(modes: Modes, expansion: Expansion, V: Array, to_psi: Array) -> Modes:
    """Return `modes` with formulas beyond the space: T phi / mu where that applies, else p V."""
    image, uncut, sigma = expansion.nystrom, expansion.uncut, modes.sigma
    clear = (abs(sigma.diagonal()) > modes.errors) & (uncut is not None)
    inverse = np.zeros_like(sigma)
    inverse[np.ix_(clear, clear)] = np.linalg.inv(sigma[np.ix_(clear, clear)])

    def side(
        values: Array, terms: Extension, mix: Array, transposed: bool
    ) -> tuple[Array, Extension]:
        divide, given = inverse.T if transposed else inverse, values
        if uncut is not None:
            values = with_faint_nodes(
                expansion.space, given, lambda: uncut(given, transposed) @ divide, clear
            )
        if image is None or not clear.any():
            return values, tuple(term @ mix for term in terms)
        rest = () if clear.all() else tuple(term @ (mix * ~clear) for term in terms)
        return values, (*rest, image(values, transposed) @ divide)

    phi, phi_extension = side(modes.phi, expansion.p_extension, V, False)
    psi, psi_extension = side(modes.psi, expansion.q_extension, to_psi, True)
    return replace(
        modes, phi=phi, psi=psi, phi_extension=phi_extension, psi_extension=psi_extension
    )


def _merged(modes: Modes, cluster_tol: float) -> Modes:
    """Return Hermitian `modes` with each run of close eigenvalues replaced by its mean."""
    values = modes.sigma.diagonal()
    order = np.argsort(values)
    labels = np.empty(len(values), int)
    labels[order] = np.cumsum(
        np.diff(values[order], prepend=values[order][:1]) > cluster_tol * modes.norm
    )
    means = (np.bincount(labels, values) / np.bincount(labels))[labels]
    shifts = abs(means - values)
    return replace(
        modes, sigma=np.diag(means), errors=modes.errors + shifts, residual=modes.residual + shifts
    )


def _result(
    space: Space,
    modes: Modes,
    count: int,
    goal: Goal,
    hermitian: bool,
    complete: bool,
    status: Status,
    reason: str,
    size: int,
) -> EigResult:
    """Scale the chains, keep the first `count` functions, and judge them."""
    count = min(count, len(modes.sigma))
    ends = np.cumsum(modes.block_sizes, dtype=int)
    heads = (ends - modes.block_sizes).astype(int)
    factors = phases(space, modes.phi[:, heads]) / space.norms(modes.phi[:, heads])
    keep = np.eye(len(modes.sigma))[:, :count] * factors.repeat(modes.block_sizes)[:count]
    back = np.eye(len(modes.sigma))[:, :count] / factors.repeat(modes.block_sizes)[:count]
    sigma, phi, psi = modes.sigma[:count, :count], modes.phi @ keep, modes.psi @ back
    if np.iscomplexobj(sigma) and not sigma.imag.any() and not np.iscomplexobj(phi):
        sigma = sigma.real
    residual = modes.residual[:count] * abs(keep.diagonal())
    error, target = float(modes.errors[:count].max(initial=0)), goal.target(modes.norm)
    message = "Converged."
    if not modes.decided and status in (Status.CONVERGED, Status.ROUNDING):
        status = Status.ROUNDING
        message = (
            "Some eigenvalues are too close and too sensitive to be told apart or merged, as the "
            "false ones of a Volterra kernel are. Lower k, or set cluster_tol to decide."
        )
    elif status or not error <= target:
        status = status or Status.ROUNDING
        worst = max(error, residual.max(initial=0))
        message = f"The error {worst:.1e} is above the goal {target:.1e}: {reason}"
        if worst <= target:
            message = f"The left eigenfunctions, or some eigenvalues, are not resolved: {reason}"
        if error > 1e6 * residual.max(initial=0):
            message += " The eigenvalues are ill-conditioned; a Volterra kernel has none but 0."
    return EigResult(
        eigenvalues=sigma.diagonal().copy(),
        eigenfunctions=FunctionArray(space, phi, tuple(t @ keep for t in modes.phi_extension)),
        psi=FunctionArray(space, psi, tuple(t @ back for t in modes.psi_extension)),
        jordan=sigma,
        block_sizes=tuple(int(n) for n in np.minimum(ends, count) - heads if n > 0),
        residual=residual,
        hermitian=hermitian,
        complete=complete,
        status=int(status),
        message=message,
        error=error,
        nfev=0,
        size=size,
    )
