"""One attempt at the leading eigenpairs of a kernel that has no short expansion."""

from dataclasses import dataclass

import numpy as np

from .._adapt.loop import merged
from .._geometry.contracts import Reduction, Trouble
from .._geometry.space import Extension
from .._inputs.validate import Goal
from .._linalg.jordan import JordanForm, jordan_form
from .._linalg.leading import nearly_hermitian_vectors, projection, spectral_norm
from .._linalg.ordering import spectral_order
from .._typing import EPS, Array
from .modes import Misfit, inner_tolerance, orthonormal, repaired, rounding

# The relative noise in a converged matrix, by which Jordan structure is decided.
_NOISE = 64 * EPS


@dataclass(frozen=True)
class Modes:
    """T phi = phi sigma at the nodes of a space, and psi with ∫ psi phi w = sigma."""

    sigma: Array
    block_sizes: tuple[int, ...]
    phi: Array
    psi: Array
    residual: Array
    errors: Array
    norm: float
    """‖T‖."""
    decided: bool = True
    phi_extension: Extension = ()
    psi_extension: Extension = ()
    converged: bool = True
    trouble: Trouble | None = None


def hermitian_modes(reduction: Reduction, k: int, goal: Goal) -> Modes:
    """Return Ritz pairs, whose errors are at most their residuals."""
    space, roots = reduction.space, reduction.space.roots
    # Spare ones keep a pair of opposite signs, or a close pair, together.
    count = min(k + 2, space.size)
    scaled = nearly_hermitian_vectors(
        reduction.matrix, roots, count, inner_tolerance(goal), reduction.discrete
    )
    basis = orthonormal(space, scaled / roots[:, None])
    small = space.inner(basis, reduction.matrix @ basis)
    values, vectors = np.linalg.eigh((small + small.conj().T) / 2)
    norm = float(abs(values).max())
    target = goal.target(norm)
    order = spectral_order(values, min(target, 1e-10 * norm))[:k]
    values, sigma = values[order], np.diag(values[order])
    phi = repaired(reduction, basis @ vectors[:, order], sigma * (abs(values) > target))
    misfit = Misfit(reduction, phi, phi * values)
    errors = misfit.norms + rounding(norm, space.size)
    converged = (len(values) == k or reduction.discrete) and bool((errors <= target).all())
    trouble = None if converged else misfit.trouble(np.full(len(values), target / 2), norm)
    return Modes(
        sigma, (1,) * len(values), phi, phi.conj() * values, misfit.norms, errors, norm,
        converged=converged, trouble=trouble,
    )  # fmt: skip


def general_modes(reduction: Reduction, k: int, goal: Goal, cluster_tol: float | None) -> Modes:
    """Return eigenpairs with errors from the residual and the left eigenfunctions."""
    space = reduction.space
    form, phi, norm = _chains(reduction, k, goal, cluster_tol)
    target, values = goal.target(norm), form.eigenvalues
    phi = repaired(reduction, phi, form.sigma * (abs(values) > target))
    right = Misfit(reduction, phi, phi @ form.sigma)
    lengths = space.norms(phi)
    hopeless = bool((form.condition * EPS * norm > target).any() and form.condition.max() > 1e8)
    allowed = target * np.maximum(lengths, 1)
    if (right.norms > allowed).any() and not hopeless and not reduction.discrete:
        # The left problem can wait until the right one is resolved.
        errors, first = right.norms / lengths * form.condition, right.trouble(allowed / 2, norm)
        if max(first.residual.max(), first.doubt.max()) > 1:
            return Modes(
                form.sigma, form.block_sizes, phi, np.nan * phi, right.norms, errors, norm,
                form.decided, converged=False, trouble=first,
            )  # fmt: skip
    flipped = reduction.transposed()
    other, chi, _ = _chains(flipped, len(values), goal, cluster_tol)
    chi = repaired(flipped, chi, other.sigma * (abs(other.eigenvalues) > target))
    mix = np.linalg.pinv(space.pairing(chi, phi), rcond=EPS**2).T
    dual = chi @ mix
    if not np.iscomplexobj(phi):
        dual = dual.real
    # A left eigenfunction may grow for ever, as a Markov kernel's do: no tail can hold that.
    lasting = abs(dual[[0, 1, -2, -1]]).max(axis=0) > 1e-3 * abs(dual).max(axis=0)
    counted = ~(space.beyond(flipped.checks)[:, None] & lasting)
    left = Misfit(flipped, dual, dual @ form.sigma.T, counted)
    dual_lengths = space.norms(dual)
    floor = rounding(norm, space.size)
    shift, overlap = right.against(dual)
    errors = 2 * shift + 4 * floor * overlap
    # The mean of a cluster moves by the trace of the perturbation on it.
    same = values[:, None] == values
    errors = same @ errors / same.sum(axis=1)
    allowed_left = target * dual_lengths
    converged = bool(
        (errors <= target).all() and (right.norms <= target * np.maximum(lengths, 1)).all()
    )
    converged &= bool((left.norms <= allowed_left).all()) and form.decided
    converged &= len(values) >= k or reduction.discrete
    trouble = None
    if not (converged or hopeless):
        allowed = target * np.fmin(right.norms / shift / 2, np.maximum(lengths, 1)) / 2
        trouble = merged([right.trouble(allowed, norm), left.trouble(allowed_left, norm)])
    psi = dual @ form.sigma.T
    return Modes(
        form.sigma, form.block_sizes, phi, psi, right.norms, errors, norm, form.decided,
        converged=converged, trouble=trouble,
    )  # fmt: skip


def _chains(
    reduction: Reduction, k: int, goal: Goal, cluster_tol: float | None
) -> tuple[JordanForm, Array, float]:
    """Return the leading Jordan form of the matrix, its chains at the nodes, and ‖T‖."""
    roots = reduction.space.roots
    basis, small = projection(reduction.matrix, roots, k + 2, min(inner_tolerance(goal), _NOISE))
    norm = spectral_norm(small)
    radius = None if cluster_tol is None else cluster_tol * norm
    form = jordan_form(small, _NOISE * norm, k=k, cluster_tol=radius)
    return form, (form.right if basis is None else basis @ form.right) / roots[:, None], norm
