"""One attempt at the equations T f = z f + g on one discrete operator.

The equations are solved at the nodes, their residuals are taken at the check points, and
`error_bound` turns those into errors. Two things that a residual cannot show are looked for
when the condition number is large: a z that is an eigenvalue, and a z so near one that the grid
must resolve its eigenfunction before it can tell.

Shapes: n nodes, c check points, m equations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._adapt.error_bound import ILL_CONDITIONED, Bound, Linearization, error_bound, probe_vector
from .._adapt.residual import Residual, sample_columns, worst_of
from .._geometry.grid import Samples
from .._geometry.operator import DiscreteOperator, Excess
from .._inputs.tolerance import Tolerance
from .._linalg.resonance import Resonance, find_resonance
from .._status import Status
from .._typing import Array, Function
from .modes import with_faint_values_of

# A sweep runs in chunks. Their tables of nodes by equations fit the cache, if that leaves
# enough equations for a fast matrix product, and never pass the largest size.
_CACHED_ENTRIES, _FEWEST_EQUATIONS, _MOST_ENTRIES = 2**15, 192, 2**22
# z is an eigenvalue if T - z is singular to this relative accuracy, about that of the matrix.
_RESONANT = 2e-13
# That takes an SVD, so it is tried only from this condition number on: the estimate of one may
# be some hundred times too low.
_MAYBE_SINGULAR = 1e10
# With g = 0 the solution 0 has no residual, so nothing else refines the grid, and an eigenvalue
# may be off by some percent. The search for one then starts at this condition number.
_ILL_CONDITIONED_WITHOUT_G = 30
# An eigenvalue is located well enough if its error is this share of its distance from z.
_SHARE_OF_DISTANCE = 1 / 8
# At a resonance g is judged to forbid a solution only if that is this much above the errors.
_OBSTRUCTION_MARGIN = 30


@dataclass(frozen=True)
class Equations:
    """The m equations ``T f = z f + g``, with ``g = factor * functions[which]``."""

    functions: Sequence[Function]
    which: Array
    factor: Array
    z: Array
    has_integral: Array
    """False where lam = 0, which leaves T out."""

    def take(self, index: Array | slice) -> "Equations":
        arrays = (self.which, self.factor, self.z, self.has_integral)
        return Equations(self.functions, *(array[index] for array in arrays))

    def right_sides(self, samples: Array) -> Array:
        """Return each equation's g as a column, given the `functions` as columns."""
        chosen = samples[:, self.which] if len(self.functions) > 1 else samples
        return np.asarray(chosen * self.factor)


@dataclass
class Solutions:
    """An attempt: one column of `values`, and one entry of each other array, for each equation."""

    values: Array
    error: Array
    target: Array
    cond: Array
    unbounded: Array
    status: Array
    """The place of z: CONVERGED if it is outside the spectrum, RESONANT or NO_ANSWER if it is an
    eigenvalue, and ROUNDING if it is in the continuous spectrum."""
    null: dict[int, Array] = field(default_factory=dict)
    """For each resonant equation, an orthonormal basis of the solutions of T f = z f."""
    excesses: list[Excess] = field(default_factory=list)
    may_resonate: bool = False
    """Whether a finer grid might yet show a resonance."""

    @property
    def finished(self) -> Array:
        """Which equations have their answer, or the verdict that there is none."""
        return np.asarray((self.error <= self.target) | (self.status == Status.NO_ANSWER))

    @property
    def converged(self) -> bool:
        return bool(self.finished.all()) and not self.may_resonate

    @property
    def where(self) -> Excess | None:
        return worst_of(self.excesses)


def attempt(equations: Equations, tolerance: Tolerance, T: DiscreteOperator) -> Solutions:
    """Solve all the equations with the operator `T`."""
    samples, count, n = sample_columns(T.grid, equations.functions), len(equations.z), T.space.size
    step = min(max(_CACHED_ENTRIES // n, _FEWEST_EQUATIONS), max(_MOST_ENTRIES // n, 1))
    parts = math.ceil(count / step)
    starts = [count * i // parts for i in range(parts + 1)]
    chunks = [
        _solve_chunk(T, equations.take(slice(start, stop)), samples, tolerance)
        for start, stop in pairwise(starts)
    ]
    return chunks[0] if parts == 1 else _joined(chunks, starts)


def _joined(chunks: list[Solutions], starts: list[int]) -> Solutions:
    """Return the solutions of a whole sweep, whose chunks begin at the indices `starts`."""
    arrays = {
        name: np.concatenate([getattr(chunk, name) for chunk in chunks], axis=-1)
        for name in ("values", "error", "target", "cond", "unbounded", "status")
    }
    return Solutions(
        **arrays,
        null={
            start + i: basis
            for start, chunk in zip(starts, chunks, strict=False)
            for i, basis in chunk.null.items()
        },
        excesses=[excess for chunk in chunks for excess in chunk.excesses],
        may_resonate=any(chunk.may_resonate for chunk in chunks),
    )


def _solve_chunk(
    T: DiscreteOperator, equations: Equations, samples: Samples, tolerance: Tolerance
) -> Solutions:
    """Solve a few equations, given the `samples` of all the functions."""
    matrix, z, has_integral = T.matrix, equations.z, equations.has_integral
    g, g_checks = equations.right_sides(samples.at_nodes), equations.right_sides(samples.at_checks)
    solve = matrix.resolvent(z)
    values = solve(g) if has_integral.all() else np.where(has_integral, solve(g), -g / z)

    g_error: Array | float = 0.0
    if np.any(samples.relative_error):
        g_error = abs(equations.right_sides(samples.at_checks * samples.relative_error))
    rough_solve = matrix.rough_resolvent(z) or solve
    L = Linearization(T.grid, abs(z), matrix, has_integral, rough_solve, matrix.resolvent_norm(z))
    bound = error_bound(
        L, values, _residual(T, values, z, g_checks, has_integral, g_error), tolerance
    )
    target, status = tolerance.target(bound.scale), np.zeros(len(z), int)
    found = Solutions(values, bound.error, target, bound.condition, bound.unbounded, status)

    unfinished = ~found.finished
    for i in np.flatnonzero(bound.condition > _MAYBE_SINGULAR).tolist():
        resonance = find_resonance(matrix, T.space.roots, z[i], _RESONANT)
        if resonance is not None:
            unfinished[i] = False
            _solve_resonant(T, resonance, g[:, [i]], g_checks[:, [i]], tolerance, found, i)
    if unfinished.any():
        found.excesses.append(bound.excess(values, target, unfinished))

    # A resonance that g does not excite shows in no residual.
    threshold = np.where(bound.scale > 0, ILL_CONDITIONED, _ILL_CONDITIONED_WITHOUT_G)
    near = (found.cond > threshold) & np.isfinite(found.cond)
    if near.any() and not T.has_exact_spectrum:
        excess = _near_null_excess(T, z[near], found.cond[near])
        found.excesses.append(excess)
        found.may_resonate = bool(excess.residual.max() > 1)
    return found


def _residual(
    T: DiscreteOperator,
    values: Array,
    z: Array,
    g: Array,
    has_integral: Array,
    g_error: Array | float = 0.0,
) -> Residual:
    """Return T f - z f - g, for f with these (n, m) `values` and g given at the check points."""
    image, quadrature_error = T.at_checks(values), T.quadrature_error(values)
    if not has_integral.all():
        image, quadrature_error = image * has_integral, quadrature_error * has_integral
    zf = z * T.grid.interpolate(values)
    return Residual(abs(image - zf - g), quadrature_error + g_error, abs(zf) + abs(g))


def _near_null_excess(T: DiscreteOperator, z: Array, condition: Array) -> Excess:
    """Return where the grid is too coarse to tell how near each z is to an eigenvalue.

    Two steps of inverse iteration give the function that T - z nearly annihilates. The relative
    error of T on it is that of the eigenvalue, whose relative distance from z is 1 / condition.
    """
    solve = T.matrix.resolvent(z)
    null = solve(np.sign(solve(probe_vector(T.space.size).repeat(len(z), axis=1))))
    mismatch = abs(T.at_checks(null) - T.grid.interpolate(T.matrix @ null))
    size = abs(z) * abs(null).max(axis=0, keepdims=True)
    residual = Residual(mismatch, T.quadrature_error(null), size)
    return residual.excess(null, condition / (_SHARE_OF_DISTANCE * size))


def _solve_resonant(
    T: DiscreteOperator,
    resonance: Resonance,
    g: Array,
    g_checks: Array,
    tolerance: Tolerance,
    found: Solutions,
    i: int,
) -> None:
    """Put the solution of least norm, or the verdict that there is none, into entry `i`.

    By Fredholm's alternative there is one if g, a single column, lies in the range of T - z.
    """
    space, z = T.space, resonance.z
    null = with_faint_values_of(T, resonance.null, z * np.eye(resonance.nullity))
    found.cond[i] = np.inf
    if not np.isfinite(space.full_norms(null)).all():  # z is in the continuous spectrum
        found.error[i], found.status[i] = np.inf, Status.ROUNDING
        return
    null = space.orthonormalized(null)
    obstruction = resonance.obstruction(g)
    f = with_faint_values_of(T, resonance.solve(g), np.array([[z]]), g - obstruction)
    f = f - null @ space.inner(null, f)

    # The null functions are checked too, as solutions for g = 0: the least norm depends on them.
    values = np.hstack([f, null])
    right_sides = T.grid.interpolate(np.hstack([-obstruction, 0 * null]))
    right_sides = right_sides + g_checks * (np.arange(values.shape[1]) == 0)
    bound = _resonant_bound(T, resonance, values, right_sides, tolerance)
    scale, null_error = bound.scale[0], (bound.error[1:] / bound.scale[1:]).max()
    error, target = bound.error[0] + null_error * scale, tolerance.target(scale)

    # The errors of f, of the matrix and of the null functions all leak into the obstruction.
    # The first null function has norm 1 in L2, so its scale converts between the two norms.
    g_norm, obstruction_norm = space.norms(np.hstack([g, obstruction]))
    leak = abs(z) * (error + _RESONANT * scale) / bound.scale[1] + null_error * g_norm
    negligible = obstruction_norm <= tolerance.rtol * g_norm
    found.target[i], found.unbounded[i], found.null[i] = target, bound.unbounded[0], null
    found.values = found.values.astype(np.result_type(found.values, f), copy=False)
    if not (negligible or obstruction_norm <= _OBSTRUCTION_MARGIN * leak):
        found.values[:, i], found.error[i], found.status[i] = np.nan, np.nan, Status.NO_ANSWER
        return
    if not negligible:  # what is too small to forbid a solution is still an error in the equation
        error += T.grid.error_norm(f).at_nodes(obstruction)[0] / abs(z)
    found.values[:, i], found.error[i], found.status[i] = f[:, 0], error, Status.RESONANT
    if not error <= target:
        # f and the null functions each get a quarter of the same relative target.
        targets = np.append(target, bound.scale[1:] * target / (scale or 1.0)) / 4
        found.excesses.append(bound.excess(values, targets))


def _resonant_bound(
    T: DiscreteOperator, resonance: Resonance, values: Array, g: Array, tolerance: Tolerance
) -> Bound:
    """Return `error_bound` with the pseudoinverse of T - z; `g` is given at the check points."""
    z, everywhere = np.full(values.shape[1], resonance.z), np.ones(values.shape[1], bool)
    L = Linearization(T.grid, abs(z), T.matrix, everywhere, resonance.solve)
    return error_bound(L, values, _residual(T, values, z, g, everywhere), tolerance)
