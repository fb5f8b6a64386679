"""Steps that eigenfunctions, singular functions and null functions share."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._adapt.loop import find_trouble
from .._geometry.contracts import Reduction, Trouble
from .._geometry.expansion import triangle
from .._geometry.space import Space, column_norms
from .._inputs.validate import Goal
from .._typing import EPS, Array

# In an orthonormal basis, a node with a smaller share of the norm than this holds only noise.
_FAINT = 1e-3


def orthonormal(space: Space, values: Array) -> Array:
    """Return orthonormal columns with the span of `values`, in order."""
    r = triangle(space, values)
    return np.asarray(linalg.solve_triangular(r.T, values.T, lower=True, check_finite=False).T)


def repaired(reduction: Reduction, values: Array, sigma: Array, g: Array | None = None) -> Array:
    """Return solutions of T f = f sigma + g with their values at faint nodes recomputed.

    An eigensolver is accurate in norm, which says little where the weight or a panel is tiny.
    The equation itself gives those values from the others.
    """
    roots = reduction.space.roots
    faint = np.flatnonzero(roots < _FAINT * roots.max())
    if reduction.discrete and len(faint):
        # Their errors are faint too once weighted, so one step does it, with no dense matrix.
        image = reduction.matrix @ values - (0 if g is None else g)
        values = values.astype(np.result_type(image, sigma))
        for j, value in enumerate(sigma.diagonal()):
            if value:
                values[faint, j] = (image[faint, j] - values[faint, :j] @ sigma[:j, j]) / value
        return values
    dense = reduction.matrix.compressed(np.ones(len(roots))) if len(faint) else None
    if dense is None or not sigma.diagonal().all():
        return values
    basis, matrix = dense
    rows = matrix[faint] if basis is None else basis[faint] @ matrix @ basis.conj().T
    values = values.astype(np.result_type(values, rows, sigma))
    values[faint] = 0
    given = -rows @ values + (0 if g is None else g[faint])
    inner = rows[:, faint]
    # Faint nodes barely act on each other, unless the kernel is singular or narrow.
    weak = abs(inner).sum(axis=1).max() < 1e-3 * abs(sigma.diagonal())
    for j, value in enumerate(sigma.diagonal()):
        b = given[:, j] + values[faint, :j] @ sigma[:j, j]
        if weak[j]:
            for _ in range(6):
                values[faint, j] = (inner @ values[faint, j] - b) / value
        else:
            values[faint, j] = np.linalg.solve(inner - value * np.eye(len(faint)), b)
    return values


def with_faint_nodes(
    space: Space, values: Array, image: Callable[[], Array], columns: Array
) -> Array:
    """Return `values`, with those of `image` in these `columns` at the nodes of little weight."""
    faint = space.roots < _FAINT * space.roots.max()
    return np.where(faint[:, None] & columns, image(), values) if faint.any() else values


def phases(space: Space, values: Array) -> Array:
    """Return the factors that make each column positive where it first reaches half its peak."""
    solid = values[space.roots >= _FAINT * space.roots.max()]
    sizes = abs(solid)
    first = solid[(sizes >= 0.5 * sizes.max(axis=0)).argmax(axis=0), np.arange(solid.shape[1])]
    return np.asarray(np.sign(first + (first == 0)).conj())


class Misfit:
    """The L2(|w|) residuals of ``T source = wanted``, column by column, at the checks `counted`."""

    def __init__(
        self, reduction: Reduction, source: Array, wanted: Array, counted: Array | float = 1.0
    ) -> None:
        self._reduction, self._source = reduction, source
        self._residual = abs(reduction.image(source) - reduction.interpolate(wanted)) * counted
        if not reduction.discrete:  # a residual left at the nodes could cancel at the checks
            at_nodes = reduction.interpolate(reduction.matrix @ source - wanted)
            self._residual = np.maximum(self._residual, abs(at_nodes) * counted)
        self._doubt = reduction.doubt(source) * counted
        self._terms = abs(reduction.interpolate(source))
        self.norms = column_norms(self._residual + self._doubt, reduction.check_weights)

    def against(self, duals: Array) -> Array:
        """Return the integrals of |duals| times the residuals, and times |source|."""
        sizes = abs(self._reduction.interpolate(duals)) * self._reduction.check_weights[:, None]
        return np.array(
            [(sizes * part).sum(axis=0) for part in (self._residual + self._doubt, self._terms)]
        )

    def trouble(self, allowed: Array, norm: float) -> Trouble:
        """Return where the residuals are too large for norms of `allowed`; `norm` is that of T."""
        weights = self._reduction.check_weights
        with np.errstate(divide="ignore", over="ignore"):
            gain = np.sqrt(weights * len(weights))[:, None] / allowed * (self.norms > allowed)
        usual = column_norms(self._terms, weights) / np.sqrt(weights.sum())
        terms = norm * np.maximum(self._terms, usual)
        parts = (self._source, self._residual, self._doubt, terms, np.nan_to_num(gain / 2))
        return find_trouble(self._reduction, *parts)


def inner_tolerance(goal: Goal) -> float:
    """Return the residual to ask of the matrix eigensolver."""
    return min(max(goal.rtol / 30, 16 * EPS), 1e-6)


def rounding(norm: float, size: int) -> float:
    """Return the error that rounding leaves in the eigenvalues of a matrix of this norm."""
    return norm * EPS * (2 + math.sqrt(size) / 4)
