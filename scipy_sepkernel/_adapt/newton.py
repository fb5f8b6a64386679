"""Newton's method with damping, for a system R(z) = 0 of real equations.

A step is judged by the natural level function ‖J⁻¹ R‖, with J from where the step began, as in
Deuflhard's method. Unlike ‖R‖, that does not depend on how the equations are scaled. A step that
fails the test, or leaves the domain of R, is shortened. While full steps shrink fast, J is kept.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._typing import EPS, Array

Solver = Callable[[Array], Array]
"""Maps b to J⁻¹ b."""
Shortcut = Callable[[Array], Array | None]
"""Is shown each iterate, and may return another to go on from."""

_MOST_ITERATIONS = 60
# A step is shortened to no less than this share.
_LEAST_DAMPING = 1e-8
# J is kept for as long as each correction is this share of the last.
_FAST = 1 / 100
# A relative correction under this that no step reduces is rounding, or noise in the callables.
_NOISE = 1e-6
# The iteration has converged at a relative correction of this.
_NEGLIGIBLE = 8 * EPS
# A relative residual under this is rounding, however long a singular J makes the correction.
_ROUNDING = 1e-13
# J is renewed after a relative correction of this, so that a fall towards 0 is quadratic.
_LONG = 1 / 4


class System(Protocol):
    """Equations for the unknowns z, a flat array."""

    def residual(self, z: Array) -> Array:
        """Return R(z), which is not finite outside the domain of R."""

    def solver(self, z: Array) -> Solver:
        """Return the solver for the Jacobian at z."""

    def sizes(self, z: Array) -> Array:
        """Return a positive size for each unknown, to which its corrections are relative."""


class Root(NamedTuple):
    """Where the iteration ended."""

    z: Array
    converged: bool
    iterations: int


def newton(
    system: System,
    start: Array,
    enough: float = 0.0,
    shortcut: Shortcut | None = None,
    most: int = _MOST_ITERATIONS,
) -> Root:
    """Iterate from `start` until the relative correction is `enough`, or rounding; `most` times."""
    z, residual, damping = start, system.residual(start), 1.0
    solve: Solver | None = None
    step = residual
    for iteration in range(most):
        if not residual.any() or not np.isfinite(residual).all():
            return Root(z, not residual.any(), iteration)
        if is_fresh := solve is None:
            solve = system.solver(z)
            step = -solve(residual)
        assert solve is not None
        sizes = system.sizes(z)
        size = float(abs(step / sizes).max())
        if size <= _NEGLIGIBLE:
            # At z = 0 the sizes are arbitrary, so a tiny step that works is no rounding.
            if z.any() or not abs(left := system.residual(step)).max() < abs(residual).max() / 2:
                return Root(z, True, iteration)
            z, residual, solve = step, left, None
            continue
        is_noise = size <= _NOISE or bool((abs(residual) <= _ROUNDING * sizes).all())
        shorten = is_fresh and not is_noise
        taken = _damped(system, solve, z, step, sizes, damping, shorten) if size < np.inf else None
        if taken is None:
            if is_fresh:
                return Root(z, is_noise, iteration)
            solve, damping = None, 1.0
            continue
        z, residual, step, damping, contraction = taken
        size = float(abs(step / system.sizes(z)).max())
        if shortcut and (other := shortcut(z)) is not None:
            z, residual, solve = other, system.residual(other), None
        elif contraction > _FAST or size > _LONG:
            solve = None
        elif size <= max(enough, _NEGLIGIBLE):
            # The last correction may cross the edge of the domain, if the root lies on it.
            is_inside = np.isfinite(system.residual(z + step)).all()
            return Root(z + step if is_inside else z, True, iteration + 1)
        damping = min(4 * damping, 1.0)
    return Root(z, bool((abs(residual) <= _ROUNDING * system.sizes(z)).all()), most)


def _damped(
    system: System,
    solve: Solver,
    z: Array,
    step: Array,
    sizes: Array,
    damping: float,
    shorten: bool,
) -> tuple[Array, Array, Array, float, float] | None:
    """Return the new z, its residual and correction, the damping, and the level's contraction."""
    level = np.linalg.norm(step / sizes)
    while damping >= _LEAST_DAMPING:
        trial = z + damping * step
        residual, shorter = system.residual(trial), damping / 4
        if np.isfinite(residual).all():
            correction = -solve(residual)
            contraction = float(np.linalg.norm(correction / sizes) / level)
            if contraction <= 1 - damping / 4:
                return trial, residual, correction, damping, contraction
            # What the correction has beyond the linear prediction measures the curvature.
            curved = np.linalg.norm((correction - (1 - damping) * step) / sizes) / level
            shorter = float(np.fmax(min(damping**2 / (2 * curved), damping / 2), damping / 10))
        if not shorten:
            break
        damping = shorter
    return None
