"""One attempt at T f = z f + g on one reduction: the answer, and how wrong it may be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._adapt.loop import find_trouble, merged
from .._adapt.norms import Sizes, ragged, sampled
from .._geometry.contracts import Reduction, Trouble
from .._inputs.validate import Goal
from .._linalg.matrices import LowRank, Resolvent
from .._linalg.resonance import Resonance, find_resonance
from .._status import Status
from .._typing import EPS, Array, Function
from .modes import orthonormal, repaired

# A sweep runs in chunks. Their tables of nodes by problems fit the cache, if that leaves
# enough problems for a fast matrix product, and never pass the largest size.
_CACHED, _FEWEST, _LARGEST = 2**15, 192, 2**22
# From this condition number on, the function that T - z nearly annihilates must be resolved
# as well; from the next, z may be an eigenvalue.
_SUSPECT, _SINGULAR = 1e4, 1e10
# z is an eigenvalue if T - z is singular to this relative accuracy: about that of the matrix.
_RESONANT = 2e-13


@dataclass(frozen=True)
class Equations:
    """The flat list of problems ``active * T f = z f + factor * functions[which]``."""

    functions: Sequence[Function]
    which: Array
    factor: Array
    z: Array
    active: Array
    """False where lam = 0, which leaves T out."""

    def take(self, index: Array | slice) -> "Equations":
        arrays = (self.which, self.factor, self.z, self.active)
        return Equations(self.functions, *(array[index] for array in arrays))

    def right_side(self, samples: Array) -> Array:
        """Return each problem's g, given the `functions` as columns."""
        return np.asarray(
            (samples[:, self.which] if len(self.functions) > 1 else samples) * self.factor
        )


@dataclass
class Solutions:
    """One column, or one entry, for each problem."""

    values: Array
    sources: Array
    """The `functions` at the nodes."""
    error: Array
    target: Array
    cond: Array
    unbounded: Array
    status: Array
    """CONVERGED here means only that z is not in the spectrum; ROUNDING, that it is in the
    continuous spectrum."""
    null: dict[int, Array] = field(default_factory=dict)
    trouble: Trouble | None = None
    pending: bool = False
    """Whether a finer reduction might yet show a resonance."""

    @property
    def settled(self) -> Array:
        done: Array = (self.error <= self.target) | (self.status == Status.NO_ANSWER)
        return done

    @property
    def converged(self) -> bool:
        return bool(self.settled.all()) and not self.pending


@dataclass(frozen=True)
class _Check:
    """What the residual says of some columns."""

    error: Array
    scale: Array
    cond: Array
    unbounded: Array
    residual: Array
    doubt: Array
    terms: Array
    gain: Array
    """How much of the error, at most, a residual at one check point causes."""

    def trouble(self, reduction: Reduction, values: Array, target: Array, chosen: Array) -> Trouble:
        with np.errstate(divide="ignore", over="ignore"):
            gain = self.gain / target
        parts = (values, self.residual, self.doubt, self.terms, gain)
        return find_trouble(reduction, *(part[:, chosen] for part in parts))


def attempt(reduction: Reduction, equations: Equations, goal: Goal) -> Solutions:
    """Solve every problem on `reduction`."""
    sources, at_checks = sampled(reduction, equations.functions)
    misfits = [reduction.extrapolation_error(function) for function in equations.functions]
    slack = (
        abs(at_checks) * np.transpose(np.broadcast_arrays(*misfits))
        if any(map(np.any, misfits))
        else None
    )
    count = len(equations.z)
    step = min(max(_CACHED // len(sources), _FEWEST), max(_LARGEST // len(sources), 1))
    parts = math.ceil(count / step)
    chunks = []
    troubles: list[Trouble] = []
    with np.errstate(all="ignore"):
        for start, stop in pairwise(count * i // parts for i in range(parts + 1)):
            some = equations.take(slice(start, stop))
            found = _chunk(reduction, some, sources, at_checks, slack, goal, troubles)
            found.null = {start + i: null for i, null in found.null.items()}
            chunks.append(found)
    whole = chunks[0]
    if len(chunks) > 1:
        for name in ("values", "error", "target", "cond", "unbounded", "status"):
            setattr(whole, name, np.concatenate([getattr(c, name) for c in chunks], axis=-1))
        whole.null = {i: null for chunk in chunks for i, null in chunk.null.items()}
    whole.trouble, whole.pending = merged(troubles), any(chunk.pending for chunk in chunks)
    return whole


def _chunk(
    reduction: Reduction,
    equations: Equations,
    sources: Array,
    at_checks: Array,
    slack: Array | None,
    goal: Goal,
    troubles: list[Trouble],
) -> Solutions:
    """Solve a few problems, and add to `troubles` what keeps any from its goal."""
    matrix, z, active = reduction.matrix, equations.z, equations.active
    g, g_checks = equations.right_side(sources), equations.right_side(at_checks)
    solve = matrix.resolvent(z)
    values = solve(g) if active.all() else np.where(active, solve(g), -g / z)
    g_doubt = None if slack is None else abs(equations.right_side(slack))
    solve = matrix.rough_resolvent(z) or solve
    check = _check(reduction, solve, z, values, g_checks, active, goal, matrix.growth(z), g_doubt)
    target, status = goal.target(check.scale), np.zeros(len(z), int)
    found = Solutions(values, sources, check.error, target, check.cond, check.unbounded, status)
    open_ = ~found.settled
    for i in np.flatnonzero(check.cond > _SINGULAR).tolist():
        resonance = find_resonance(matrix, reduction.space.roots, z[i], _RESONANT)
        if resonance is not None:
            open_[i] = False
            troubles += _resonate(reduction, resonance, g[:, [i]], g_checks[:, [i]], goal, found, i)
    if open_.any():
        troubles.append(check.trouble(reduction, values, target, open_))
    # A resonance that g does not excite shows in no residual; with g = 0 nothing else refines.
    suspect = (check.cond > np.where(check.scale, _SUSPECT, 30)) & np.isfinite(found.cond)
    # The eigenvalues of a factored matrix are those of its factors, whatever the mesh.
    if suspect.any() and not (reduction.discrete or isinstance(matrix, LowRank)):
        troubles.append(_unresolved(reduction, z[suspect], check.cond[suspect]))
        found.pending = bool(troubles[-1].residual.max() > 1)
    return found


def _check(
    reduction: Reduction,
    solve: Resolvent,
    z: Array,
    values: Array,
    g: Array,
    active: Array,
    goal: Goal,
    growth: Array | None = None,
    g_doubt: Array | None = None,
) -> _Check:
    """Bound the error e = (R T r - r) / z, for the residual r and the resolvent R."""
    sizes, size_z = Sizes(reduction, values), abs(z)
    image, doubt = reduction.image(values), reduction.doubt(values)
    if not active.all():
        image, doubt = image * active, doubt * active
    if g_doubt is not None:
        doubt = doubt + g_doubt
    own = reduction.interpolate(values)
    residual = abs(image - z * own - g)
    scale = sizes.at_nodes(values)
    if sizes.mixed or reduction.exposed is not None:
        terms = np.maximum(size_z * abs(own) + abs(g), size_z * sizes.usual(scale))
    else:
        terms = (size_z * scale + abs(g).max(axis=0))[None]
    total = residual + doubt
    total += EPS * terms
    start = ragged(len(values))
    if growth is None or sizes.mixed:  # two steps of Hager's method
        probe = solve(start.repeat(len(z), axis=1))
        signs = np.sign(probe)
        growth = np.maximum(
            sizes.at_nodes(probe) / sizes.at_nodes(start),
            sizes.at_nodes(solve(signs)) / sizes.at_nodes(signs),
        )
    growth = np.fmax(growth, 1 / size_z) * active
    direct = sizes.at_checks(total)
    # R T / z is also R + 1 / z. That bound costs nothing, but misses what hides in a tail.
    spread = direct if reduction.exposed is None else np.inf
    if not (2 * direct / size_z + growth * spread <= goal.target(scale) / 4).all():
        spread = np.minimum(spread, sizes.through_kernel(total / size_z))
    error = 2 * direct / size_z + growth * spread
    norm = np.fmax(3 * sizes.at_nodes(reduction.matrix @ start) / sizes.at_nodes(start), 0)
    cond = np.maximum(growth * (norm + size_z), 1)
    if (cond > _SUSPECT).any() and not reduction.discrete:
        # The norm of R may come from where f and its residual are small, as when f grows fast.
        terms = np.where(cond > _SUSPECT, size_z * abs(own) + abs(g), terms)
        local = reduction.envelope(residual + doubt + 2 * EPS * terms)
        probe = solve(local * start)
        felt = np.maximum(sizes.at_nodes(probe), sizes.at_nodes(solve(local * np.sign(probe))))
        error = np.where(cond > _SUSPECT, np.minimum(error, 2 * direct / size_z + 2 * felt), error)
    error[np.isnan(error)] = np.inf
    gain = sizes.shares() * np.fmax(error / direct, 2 / size_z)
    return _Check(error, scale, cond, sizes.unbounded, residual, doubt, terms, gain)


def _unresolved(reduction: Reduction, z: Array, cond: Array) -> Trouble:
    """Return where nearly null functions are too coarse to tell how near z is to an eigenvalue."""
    solve = reduction.matrix.resolvent(z)
    probe = solve(np.sign(solve(ragged(reduction.space.size).repeat(len(z), axis=1))))
    image = reduction.image(probe)
    residual = abs(image - reduction.interpolate(reduction.matrix @ probe))
    size = abs(z) * abs(probe).max(axis=0)
    doubt = reduction.doubt(probe)
    return find_trouble(reduction, probe, residual, doubt, size, 8 * cond / size)


def _resonate(
    reduction: Reduction,
    resonance: Resonance,
    g: Array,
    g_checks: Array,
    goal: Goal,
    found: Solutions,
    i: int,
) -> list[Trouble]:
    """Put the solution of least norm, or the verdict that there is none, into entry `i`."""
    space, z = reduction.space, resonance.z
    null = repaired(reduction, resonance.null, z * np.eye(resonance.nullity))
    if not np.isfinite(space.full_norms(null)).all():  # z is in the continuous spectrum
        found.error[i], found.cond[i], found.status[i] = np.inf, np.inf, Status.ROUNDING
        return []
    null = orthonormal(space, null)
    blocked = resonance.obstruction(g)
    f = resonance.solve(g)
    f = repaired(reduction, f, np.array([[z]]), g - blocked)
    f = f - null @ space.inner(null, f)
    # The null functions go along as solutions for g = 0: the least norm depends on them.
    values = np.hstack([f, null])
    sources = np.hstack(
        [g_checks - reduction.interpolate(blocked), 0 * reduction.interpolate(null)]
    )
    count = values.shape[1]
    check = _check(
        reduction, resonance.solve, np.full(count, z), values, sources, np.ones(count, bool), goal
    )
    relative = (check.error[1:] / check.scale[1:]).max()
    error, target = check.error[0] + relative * check.scale[0], goal.target(check.scale[0])
    size, obstruction = space.norms(np.hstack([g, blocked]))
    noise = (
        abs(z)
        * (error + _RESONANT * check.scale[0])
        * space.norms(values[:, 1:2])[0]
        / check.scale[1]
    )
    solvable = obstruction <= max(goal.rtol * size, 30 * noise + 30 * relative * size)
    found.values = found.values.astype(np.result_type(found.values, f), copy=False)
    found.values[:, i] = f[:, 0] if solvable else np.nan
    found.status[i] = Status.RESONANT if solvable else Status.NO_ANSWER
    # What is set aside as too small to forbid a solution is still an error in the equation.
    error += Sizes(reduction, f).at_nodes(blocked)[0] / abs(z) * (obstruction > goal.rtol * size)
    found.error[i], found.target[i] = error if solvable else np.nan, target
    found.cond[i], found.unbounded[i], found.null[i] = np.inf, check.unbounded[0], null
    if not solvable or error <= target:
        return []
    targets = np.append(target, check.scale[1:] * target / (check.scale[0] or 1.0)) / 4
    return [check.trouble(reduction, values, targets, np.ones(count, bool))]
