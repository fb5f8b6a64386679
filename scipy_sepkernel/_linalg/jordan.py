"""The Jordan form of a matrix that is known only up to noise.

The Jordan form is discontinuous: noise of size δ splits a block of size p into p simple
eigenvalues about δ**(1/p) apart. So the question is which is the most degenerate Jordan structure
among the matrices within the noise of the given one. The steps are these:

1. Compute a Schur form, and from it the condition number of each eigenvalue (schur.py).
2. Group into clusters the eigenvalues that the noise can move into one another (clusters.py).
   An eigenvalue that is alone is simple, and errs by its condition number times the noise.
3. Merge each cluster into one multiple eigenvalue: its mean, which is well conditioned even when
   its members are not (merging.py). Its block sizes and chains come from a staircase form
   (staircase.py).

A cluster whose structure is not clear-cut stays unmerged, and the result says so. This module
keeps the books. It examines only the clusters that reach the leading k eigenvalues, because the
matrix of a compact operator has a large and meaningless cluster at 0.

The *head* of a Jordan chain is its first vector, the eigenvector.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import EPS, Array
from .clusters import Pseudospectrum, isolated, within_radius
from .cost import SCHUR, Charge, cost_of, cost_of_order, free
from .merging import MARGIN, MultipleEigenvalue, merge_cluster, solve_or_nan
from .norms import binary_unit
from .ordering import modulus_labels, spectral_order, uncut_count, with_conjugate_columns
from .schur import eigenvectors, schur_form

# An eigenvector with a larger condition number has fewer than two digits that set it apart from
# the span of the others.
_MAX_SIMPLE_CONDITION = 0.01 / EPS
# Caps the noise, relative to the matrix, so that products with it stay finite.
_MAX_RELATIVE_NOISE = 1e100
# Merging p of n eigenvalues costs about this many real Schur forms of order p, and this many
# units for each of the n² p operations that move them to the front.
_CLUSTER_COST, _REORDERING_COST = 4, 100


@dataclass(frozen=True)
class JordanForm:
    """matrix @ right = right @ sigma, left @ matrix = sigma @ left and left @ right = I.

    For the paper's matrix AB, `right` is V, `sigma` is Σ, and `left` is V⁻¹.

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
        The dual rows.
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


def jordan_form(
    matrix: Array,
    noise: float,
    *,
    k: int | Callable[[Array], int] | None = None,
    cluster_tol: float | None = None,
    charge: Charge = free,
) -> JordanForm:
    """Find the Jordan form of a matrix, or its leading part.

    Parameters
    ----------
    matrix : (n, n) array
        Real or complex, in an orthonormal basis.
    noise : float
        The 2-norm of the matrix's error, apart from rounding.
    k : int or callable, optional
        Return the fewest leading eigenvalues, at least min(k, n), that cut neither a cluster
        nor a group of tied moduli. The rest are not examined. A callable finds k from all the
        eigenvalues in order, and is asked again whenever merging has moved some.
    cluster_tol : float, optional
        Merge the eigenvalues that lie this close to their mean, and no others; 0 merges none.
        By default the noise decides.
    charge : callable, optional
        Is given the cost of the Schur form, and of the work on each cluster, beforehand.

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
        if not (number is None or callable(number) or number >= 0):
            raise ValueError(f"{name} must be at least 0; got {number}.")
    n = len(matrix)
    if n == 0 or k == 0:
        none, real = matrix[:0, :0], np.zeros(0)
        return JordanForm(none.ravel(), none, (), matrix[:, :0], matrix[:0], real, real, True)

    charge(cost_of(SCHUR, matrix))
    scale = binary_unit(np.abs(matrix).max())
    # Overflow is how a singular resolvent or an impossible chain shows; both are checked for.
    with np.errstate(all="ignore"):
        radius = None if cluster_tol is None else float(cluster_tol) / scale
        relative_noise = min(float(noise) / scale, _MAX_RELATIVE_NOISE)
        spectrum = _ClusteredSpectrum(matrix / scale, relative_noise, radius, scale, charge)
        count = k if callable(k) else lambda _: n if k is None else k
        return spectrum.assemble(spectrum.leading(count))


class _ClusteredSpectrum:
    """What is known of each eigenvalue of the scaled matrix, improved cluster by cluster.

    A *component* is a set of eigenvalues that the noise links, and a *cluster* is a set that is
    to be merged. They are the same, unless the caller forms the clusters by giving a `radius`.

    Attributes
    ----------
    values, errors : (n,) arrays
        The eigenvalues, in the order of the Schur form, and how far each may be from the truth.
    tie_tolerances : (n,) array
        The distance within which another modulus ties with a value's own, for the ordering.
    labels : (n,) int array
        The cluster of each value, named by the index of one member.
    pending : (n,) bool array
        The values that may belong to a cluster, and have not been examined.
    undecided : (n,) bool array
        The members of clusters that could not be merged.
    merged : dict
        The `MultipleEigenvalue` of each merged cluster, by label.
    components : list of int arrays
        The examined components with several members, unless the matrix is Hermitian.
    """

    def __init__(
        self, matrix: Array, noise: float, radius: float | None, scale: float, charge: Charge
    ) -> None:
        n = len(matrix)
        self.radius, self.scale, self._charge = radius, scale, charge
        self.norm = float(np.linalg.norm(matrix))
        # The backward error of the Schur form: a few roundings, and a part that grows with n as a
        # random walk does.
        rounding = max((4 + np.sqrt(n)) * EPS * self.norm, np.finfo(float).tiny)
        self.noise = noise + rounding
        self.schur = schur = schur_form(matrix, rounding)

        self.values = schur.values.copy()
        self.errors = self.noise * schur.condition
        self.labels = within_radius(schur.values, radius) if radius else np.arange(n)
        self.pending = ~isolated(schur, MARGIN * self.noise)
        self.pending |= np.bincount(self.labels)[self.labels] > 1
        self.pending |= self.pending[schur.conjugate_index]
        # Two values tie if their error discs overlap. The first-order error of a pending value may
        # be huge, and would tie it to all others, so the bare noise stands in for it.
        self.tie_tolerances = 2 * np.where(self.pending, self.noise, self.errors)
        self.undecided = np.zeros(n, dtype=bool)
        self.merged: dict[int, MultipleEigenvalue] = {}
        self.components: list[Array] = []

    def leading(self, count: Callable[[Array], int]) -> Array:
        """Examine components until the leading values are settled; return their indices.

        Merging moves values, which may bring others among the leading ones; hence the loop.
        """
        chosen = self._leading_so_far(count)
        if not self.pending[chosen].any():
            return chosen
        pseudospectrum = Pseudospectrum(self.schur, MARGIN * self.noise, self.pending, self._charge)
        while self.pending[chosen].any():
            for index in chosen:
                if self.pending[index]:
                    self._examine(pseudospectrum.component(index))
            chosen = self._leading_so_far(count)
        return chosen

    def _leading_so_far(self, count: Callable[[Array], int]) -> Array:
        """Return the indices of the leading values, and of all that tie or cluster with them."""
        order = spectral_order(self.values, self.tie_tolerances)
        k = count(self.values[order] * self.scale)
        if k >= len(order):
            return order
        moduli = modulus_labels(self.values, self.tie_tolerances)
        return order[: uncut_count(k, moduli[order], self.labels[order])]

    def _examine(self, component: Array) -> None:
        """Set the errors of the values with these indices, and merge the clusters among them."""
        self.pending[component] = False
        # A cluster that `radius` formed may span several components, and be merged already.
        unmerged = component[[int(label) not in self.merged for label in self.labels[component]]]
        if len(component) == 1:
            self.tie_tolerances[unmerged] = 2 * self.errors[unmerged]
        elif not self.schur.hermitian:
            self.errors[unmerged] = self._member_error(component)
            self.components.append(component)
        if self.radius is None:
            self.labels[component] = component[0]
        for label in np.unique(self.labels[unmerged]):
            members = np.flatnonzero(self.labels == label)
            if len(members) > 1:
                self._merge(members, int(label), whole=bool(np.isin(component, members).all()))

    def _member_error(self, component: Array) -> float:
        """Estimate the error of a single eigenvalue in a component of p.

        It may be mistaken for any other member, which costs the diameter. Beyond that, the noise
        moves it by the lesser of two amounts: p times the largest first-order error, as in the
        Bauer-Fike theorem, and the p-th root by which it splits one Jordan block of size p.
        """
        values, p = self.schur.values[component], len(component)
        diameter = 2 * np.abs(values - values.mean()).max()
        first_order = p * self.noise * self.schur.condition[component].max()
        one_block = max(self.noise, self.norm ** (1 - 1 / p) * self.noise ** (1 / p))
        return float(diameter + min(first_order, one_block))

    def _merge(self, members: Array, label: int, *, whole: bool) -> None:
        """Replace a cluster by one multiple eigenvalue, or mark it as undecided.

        `whole` says that the cluster holds all of its component. If it does not, the noise can
        exchange its members for others, and its mean is no more accurate than they are.
        """
        multiple = self._as_multiple(members)
        if multiple is None:
            # A Hermitian matrix has no Jordan blocks, so its eigenvectors are right unmerged.
            self.undecided[members] = not self.schur.hermitian
            return
        self.merged[label] = multiple
        error_of_mean = self.noise * multiple.condition
        self.values[members] = multiple.value
        self.tie_tolerances[members] = 2 * error_of_mean
        error = error_of_mean if whole else self.errors[members].max()
        self.errors[members] = multiple.unexplained_spread + error

    def _as_multiple(self, members: Array) -> MultipleEigenvalue | None:
        """Return a cluster merged. Conjugate clusters of a real matrix get conjugate chains."""
        partner = self.merged.get(int(self.labels[self.schur.conjugate_index[members[0]]]))
        if partner is not None and sum(partner.block_sizes) == len(members):
            return partner.conjugate()
        # Reordering the Schur form, and the complex SVDs of the cluster's block.
        n, p = len(self.values), len(members)
        self._charge(cost_of_order(SCHUR, p) * _CLUSTER_COST + _REORDERING_COST * n * n * p)
        forced = self.radius is not None
        return merge_cluster(self.schur, members, MARGIN * self.noise, self.scale, forced=forced)

    def assemble(self, chosen: Array) -> JordanForm:
        """Return the Jordan form of the unscaled matrix on the values with these indices."""
        right, left = eigenvectors(self.schur, chosen)
        condition = self.schur.condition[chosen]
        simple = np.ones(len(chosen), dtype=bool)
        is_head = np.ones(len(chosen), dtype=bool)
        for label, multiple in self.merged.items():
            where = np.flatnonzero(self.labels[chosen] == label)
            if len(where):
                right[:, where], left[where] = multiple.right, multiple.left
                condition[where] = multiple.condition
                simple[where] = False
                is_head[where] = False
                is_head[where[np.cumsum(multiple.block_sizes) - multiple.block_sizes]] = True

        independent = (condition[simple] < _MAX_SIMPLE_CONDITION).all()
        decided = bool(independent and not self.undecided[chosen].any())
        if decided:
            left[simple] = self._biorthogonal(chosen[simple], left[simple], right[:, simple])
            decided = bool(np.isfinite(left).all())

        values = self.values[chosen] * self.scale
        if self.schur.real and not values.imag.any():
            values, right, left = values.real, right.real, left.real
        elif self.schur.real:
            right = with_conjugate_columns(values, right)
            left = with_conjugate_columns(values, left.T).T
        return JordanForm(
            eigenvalues=values,
            sigma=np.diag(values) + np.diag(~is_head[1:], 1),
            block_sizes=tuple(np.diff(np.flatnonzero(is_head), append=len(chosen)).tolist()),
            right=right,
            left=left if decided else np.nan_to_num(left),
            condition=condition,
            errors=np.minimum(self.errors[chosen] * self.scale, np.finfo(float).max),
            decided=decided,
        )

    def _biorthogonal(self, indices: Array, left: Array, right: Array) -> Array:
        """Recombine the rows `left`, (m, n), of m simple values so that left @ right = I.

        That holds by itself for values that are well apart, but not within a component that
        `radius` has left unmerged. Dependent eigenvectors give NaN.
        """
        left = left.copy()
        for component in self.components:
            where = np.flatnonzero(np.isin(indices, component))
            if len(where) > 1:
                left[where] = solve_or_nan(left[where] @ right[:, where], left[where])
        return left
