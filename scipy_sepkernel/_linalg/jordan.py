"""The Jordan form of a matrix that is known only up to noise.

Eigenvalues that the noise cannot move into one another are simple. Each other cluster is split
off from a Schur form, replaced by its mean, and given the most degenerate Jordan structure that
lies within the noise. If that structure is not clear-cut, the result says so.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._typing import EPS, Array
from .clusters import Pseudospectrum, isolated, within_radius
from .ordering import (
    closed_count,
    modulus_labels,
    spectral_order,
    uncut_count,
)
from .schur import (
    Schur,
    eigenvectors,
    invariant_subspace,
    leading_phase,
    schur_form,
)
from .staircase import find_staircase, jordan_chains

__all__ = ["JordanForm", "closed_count", "jordan_form", "spectral_order"]

# The noise is an estimate, so perturbations this many times larger count as possible.
MARGIN = 2.0
# A structure is clear-cut if what it keeps is this much larger than what it neglects ...
GAP = 1e3
# ... and this much larger than the noise.
CLEARANCE = 10.0
# Unmerged eigenvectors with a larger condition number are dependent to working precision.
DEPENDENT = 0.01 / EPS
# Caps the noise, relative to the matrix, so that products with it stay finite.
MAX_NOISE = 1e100


@dataclass(frozen=True)
class JordanForm:
    """matrix @ right = right @ sigma, left @ matrix = sigma @ left and left @ right = I.

    Attributes
    ----------
    eigenvalues : (m,) array
        With multiplicity, in the order of `spectral_order`.
    sigma : (m, m) array
        The Jordan matrix, with ones above the diagonal.
    block_sizes : tuple of int
        The blocks of one eigenvalue come longest first.
    right : (n, m) array
        The chains. The heads of one eigenvalue are orthonormal, and the largest entry of each
        is positive.
    left : (m, n) array
    condition : (m,) array
        The norm of the spectral projector of each value's cluster.
    errors : (m,) array
        How far the noise can have moved each value. For a Jordan block this is the error of
        the mean, which is the eigenvalue's error if the structure is right.
    decided : bool
        If False, some cluster is returned unmerged, as blocks of size 1 with errors that cover
        it, and its rows of `left` may be meaningless.
    """

    eigenvalues: Array
    sigma: Array
    block_sizes: tuple[int, ...]
    right: Array
    left: Array
    condition: Array
    errors: Array
    decided: bool


@dataclass(frozen=True)
class _Merged:
    """One multiple eigenvalue of the scaled matrix, with chains of the unscaled one."""

    value: complex
    sizes: tuple[int, ...]
    right: Array
    left: Array
    condition: float
    hidden: float  # The part of the cluster's spread that Jordan blocks do not explain.


def jordan_form(
    matrix: Array, noise: float, *, k: int | None = None, cluster_tol: float | None = None
) -> JordanForm:
    """Find the Jordan form of a matrix, or its leading part.

    Parameters
    ----------
    matrix : (n, n) array
        Real or complex, in an orthonormal basis.
    noise : float
        The 2-norm of the matrix's error, apart from rounding.
    k : int, optional
        Return the fewest leading eigenvalues, at least min(k, n), that cut neither a cluster
        nor a group of tied moduli. The rest are not examined.
    cluster_tol : float, optional
        Merge the eigenvalues that lie this close to their mean, and no others; 0 merges none.
        By default the noise decides.

    Examples
    --------
    >>> form = jordan_form(np.array([[3.0, 1.0], [-1.0, 1.0]]), 0.0)
    >>> form.block_sizes, form.eigenvalues.round(12).tolist()
    ((2,), [2.0, 2.0])
    """
    matrix = np.asarray(matrix, dtype=complex if np.iscomplexobj(matrix) else float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"matrix must be square and finite; got one of shape {matrix.shape}.")
    for name, number in (("noise", noise), ("k", k), ("cluster_tol", cluster_tol)):
        if number is not None and not number >= 0:
            raise ValueError(f"{name} must be at least 0; got {number}.")
    n = len(matrix)
    if n == 0 or k == 0:
        none, real = matrix[:0, :0], np.zeros(0)
        return JordanForm(none.ravel(), none, (), matrix[:, :0], matrix[:0], real, real, True)

    # A power of two, so that scaling is exact, and a normal number, so that it has a reciprocal.
    scale = 2.0 ** max(int(np.frexp(np.abs(matrix).max())[1]) - 1, -1022)
    # Overflow is how a singular resolvent or an impossible chain shows; both are checked for.
    with np.errstate(all="ignore"):
        radius = None if cluster_tol is None else float(cluster_tol) / scale
        spectrum = _Spectrum(matrix / scale, min(float(noise) / scale, MAX_NOISE), radius, scale)
        return spectrum.assemble(spectrum.leading(n if k is None else k))


class _Spectrum:
    """What is known of each eigenvalue of the scaled matrix, improved cluster by cluster."""

    def __init__(self, matrix: Array, noise: float, radius: float | None, scale: float) -> None:
        n = len(matrix)
        self.norm = float(np.linalg.norm(matrix))
        rounding = max((4 + np.sqrt(n)) * EPS * self.norm, np.finfo(float).tiny)
        self.noise, self.radius, self.scale = noise + rounding, radius, scale
        self.schur = schur = schur_form(matrix, rounding)
        self.values = schur.values.copy()
        self.errors = self.noise * schur.condition
        self.labels = within_radius(schur.values, radius) if radius else np.arange(n)
        self.pending = ~isolated(schur, MARGIN * self.noise)
        self.pending |= np.bincount(self.labels)[self.labels] > 1
        self.pending |= self.pending[schur.mirror]
        # A huge error must not tie a value to all others, so doubtful values go by their modulus.
        self.ties = 2 * np.where(self.pending, self.noise, self.errors)
        self.undecided = np.zeros(n, dtype=bool)
        self.merged: dict[int, _Merged] = {}
        self.unmerged: list[Array] = []

    def leading(self, k: int) -> Array:
        """Examine clusters until the leading k values are settled; return their indices."""
        regions = None
        while True:
            order = spectral_order(self.values, self.ties)
            if k < len(order):
                moduli = modulus_labels(self.values, self.ties)
                order = order[: uncut_count(k, moduli[order], self.labels[order])]
            if not self.pending[order].any():
                return order
            regions = regions or Pseudospectrum(self.schur, MARGIN * self.noise, self.pending)
            for index in order:
                if self.pending[index]:
                    self._examine(regions.component(index))

    def _examine(self, linked: Array) -> None:
        self.pending[linked] = False
        fresh = linked[[int(label) not in self.merged for label in self.labels[linked]]]
        if len(linked) == 1:
            self.ties[fresh] = 2 * self.errors[fresh]
        elif not self.schur.hermitian:
            self.errors[fresh] = self._blur(linked)
            self.unmerged.append(linked)
        if self.radius is None:
            self.labels[linked] = linked[0]
        for label in np.unique(self.labels[fresh]):
            members = np.flatnonzero(self.labels == label)
            if len(members) > 1:
                self._merge(members, int(label), whole=bool(np.isin(linked, members).all()))

    def _blur(self, linked: Array) -> float:
        """Estimate how far the noise can move single eigenvalues of a cluster."""
        values, p = self.schur.values[linked], len(linked)
        first_order = p * self.noise * self.schur.condition[linked].max()
        one_block = max(self.noise, self.norm ** (1 - 1 / p) * self.noise ** (1 / p))
        return float(2 * np.abs(values - values.mean()).max() + min(first_order, one_block))

    def _merge(self, members: Array, label: int, *, whole: bool) -> None:
        twin = self.merged.get(int(self.labels[self.schur.mirror[members[0]]]))
        if twin and twin.right.shape[1] == len(members):
            right, left = twin.right.conj(), twin.left.conj()
            cluster: _Merged | None = replace(
                twin, value=twin.value.conjugate(), right=right, left=left
            )
        else:
            forced = self.radius is not None
            cluster = _resolve(self.schur, members, MARGIN * self.noise, self.scale, forced=forced)
        if cluster is None:
            self.undecided[members] = not self.schur.hermitian
            return
        error = self.noise * cluster.condition
        self.merged[label] = cluster
        self.values[members], self.ties[members] = cluster.value, 2 * error
        self.errors[members] = cluster.hidden + (error if whole else self.errors[members].max())

    def assemble(self, chosen: Array) -> JordanForm:
        right, left = eigenvectors(self.schur, chosen)
        labels, condition = self.labels[chosen], self.schur.condition[chosen]
        simple = np.ones(len(chosen), dtype=bool)
        starts = simple.copy()
        for label, cluster in self.merged.items():
            where = np.flatnonzero(labels == label)
            if len(where):
                right[:, where], left[where] = cluster.right, cluster.left
                condition[where], simple[where], starts[where] = cluster.condition, False, False
                starts[where[np.cumsum(cluster.sizes) - cluster.sizes]] = True
        decided = not self.undecided[chosen].any() and (condition[simple] < DEPENDENT).all()
        for linked in self.unmerged if decided else ():
            # Eigenvectors of values that agree to rounding are not dual by themselves.
            where = np.flatnonzero(np.isin(chosen, linked) & simple)
            if len(where) > 1:
                left[where] = _solve(left[where] @ right[:, where], left[where])
        decided = decided and np.isfinite(left).all()

        values = self.values[chosen] * self.scale
        if self.schur.real and not values.imag.any():
            values, right, left = values.real, right.real, left.real
        sigma = np.diag(values) + np.diag(~starts[1:], 1)
        sizes = tuple(np.bincount(np.cumsum(starts))[1:].tolist())
        errors = np.minimum(self.errors[chosen] * self.scale, np.finfo(float).max)
        left = left if decided else np.nan_to_num(left)
        return JordanForm(values, sigma, sizes, right, left, condition, errors, bool(decided))


def _solve(square: Array, rows: Array) -> Array:
    """Solve a linear system; a singular one gives NaN."""
    try:
        return np.linalg.solve(square, rows)
    except np.linalg.LinAlgError:
        return rows * np.nan


def _resolve(
    schur: Schur, members: Array, noise: float, scale: float, *, forced: bool
) -> _Merged | None:
    """Merge a cluster and find its chains, or return None if its structure is not clear-cut."""
    subspace = invariant_subspace(schur, members)
    if subspace is None:
        return None
    block, right, left = subspace
    p = len(members)
    mean = np.trace(block) / p
    block = block - mean * np.eye(p)
    dual = scipy.linalg.rq(left, mode="economic", check_finite=False)[0]
    condition = float(scipy.linalg.norm(dual, 2))
    offsets = np.abs(schur.values[members] - mean)

    # Noise moves a member of a Jordan block by about p times its first-order estimate. One that
    # lies much farther from the mean is a distinct eigenvalue in the shadow of the others.
    shadowed = (offsets > CLEARANCE * noise * (p * schur.condition[members] + condition)).any()
    stairs = None if shadowed else find_staircase(block, dual, MARGIN * noise)
    if stairs and stairs.weakest < max(GAP * stairs.distance, CLEARANCE * noise):
        stairs = None
    explained = stairs is not None and len(stairs.widths) > 1
    if stairs is None and forced:
        stairs = find_staircase(block, np.eye(p), MARGIN * (noise * condition + offsets.max()))
    if stairs is None:
        return None

    try:
        chains, sizes = jordan_chains(block, stairs)
    except np.linalg.LinAlgError:
        return None
    right, left = right @ chains, _solve(chains, left)
    heads = np.repeat(np.cumsum(sizes) - sizes, sizes)
    factors = leading_phase(right)[heads] * scale ** (np.arange(p) - heads)
    right, left = right / factors, left * factors[:, None]
    if not (np.isfinite(right).all() and np.isfinite(left).all()):
        return None
    return _Merged(mean, sizes, right, left, condition, 0.0 if explained else float(offsets.max()))
