"""A kernel on a mesh.

A `FactoredKernel` has an expansion, on patches that resolve its factors, and so has a callable
whose factors cross approximation finds. Every kernel has a `Galerkin` operator, which starts from
patches that resolve the user's functions.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._inputs.budget import Budget, LimitReached
from ..._inputs.measure import Measure
from ..._inputs.mesh import Mesh
from ..._inputs.recorded import Recorded
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel
from ..._typing import Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..geometry import Discretization, Estimate, NoTrace
from .basis import basis_size
from .cross import Skeleton, cross
from .first_grid import even_grid, following_diagonal, resolving
from .galerkin import Galerkin
from .interfaces import subdomains
from .patch import Patch, whole
from .projection import projected_expansion
from .region import DEFAULT_RTOL, Region
from .rows import Integrand
from .survey import survey
from .trace import diagonal, trace

# The degree of the polynomials in each dimension. A higher one needs fewer nodes, but its rules
# have more points to a node. That matters less for factors, which need no matrix.
_DEGREES, _FACTOR_DEGREES = {2: 6, 3: 5}, {2: 9, 3: 6}
# The first grid has this many nodes for each mode, and at least this many patches.
_NODES_PER_MODE, _FEWEST_PATCHES = {2: 20, 3: 40}, 4
# Later modes than this get half as many: their residuals are small with their eigenvalues.
_MANY_MODES = 80
# The shares of the tolerance for one use of a rule, for the weight, and for a given function.
_RULE_SHARE, _WEIGHT_SHARE, _FUNCTION_SHARE = 1 / 100, 1 / 300, 1 / 4
# Factors are resolved to this share of it, since an equation may magnify their errors.
_FACTOR_SHARE = 1e-3
# In three dimensions that is too dear, and a Hermitian kernel's eigenvalues magnify nothing. Its
# skeleton gets this share, and from this rank on it is cheaper to resolve with this degree.
_LEAN_SKELETON_SHARE, _HIGH_RANK, _HIGH_RANK_DEGREE = 0.1, 64, 8
# The expansion of such a kernel may take this share in all.
_LEAN_SHARE = 0.7
# Factors need no matrix, and may have this many values in all, and this many nodes.
_MOST_FACTOR_VALUES, _MOST_FACTOR_NODES = 2**22, 2**14
# Nothing is planned for a tolerance outside this range.
_TIGHTEST, _LOOSEST = 1e-10, 1e-2


class KernelOnMesh(Discretization):
    def __init__(self, kernel: Kernel, mesh: Mesh, measure: Measure) -> None:
        self.kernel, self._mesh, self._measure = kernel, mesh, measure
        self._hints = measure.points.reshape(-1, *mesh.point_shape)
        values = kernel if isinstance(kernel, CallableKernel) else kernel.combined(_same, 1)
        assert isinstance(values, CallableKernel)
        self._callable = values
        self._usual_root = root = whole(Region.of(measure, _WEIGHT_SHARE * DEFAULT_RTOL))
        self._survey = survey(values, root)
        self._expansions: dict[float, Expansion | None] = {}  # the latest, by its rtol
        self.records = [self._survey.record]
        if measure.weight is not None:
            self.records.append(Recorded.at(measure.weight, root.region.scatter(256)[0]))

    def _root(
        self,
        rtol: float,
        kernel: Function | None,
        functions: Sequence[Function],
        most: int,
        stretch: Array | float = 1.0,
    ) -> Patch:
        """Return a tree for this tolerance, in which up to `most` subdomains are parted first."""
        region = self._usual_root.region
        labels = subdomains(region, kernel, functions, most)
        if rtol < DEFAULT_RTOL or np.max(stretch) > 1:
            region = Region.of(self._measure, _WEIGHT_SHARE * min(rtol, DEFAULT_RTOL), stretch)
        elif labels is None:
            return self._usual_root
        return whole(region, labels)

    @cached_property
    def hermitian(self) -> bool:
        root = self._usual_root
        is_positive = root.region.weight is None or root.rule(0).is_positive
        return self._survey.is_hermitian and is_positive

    def first_operator(
        self,
        tolerance: Tolerance,
        budget: Budget,
        functions: Sequence[Function] = (),
        modes: int = 0,
    ) -> Galerkin:
        rtol, dimension = _planning_rtol(tolerance), self._mesh.point_shape[0]
        degree = _DEGREES[dimension]
        while degree and basis_size(dimension, degree) > budget.max_size:
            degree -= 1
        of_modes = _NODES_PER_MODE[dimension] * min(modes, (modes + _MANY_MODES) / 2)
        size = max(of_modes, _FEWEST_PATCHES * basis_size(dimension, degree))
        most = budget.max_size // basis_size(dimension, degree)
        # Modes share the kernel's anisotropy, but a given function need not.
        stretch = self._survey.stretch if modes and not functions else 1.0
        root = self._root(rtol, self._callable, functions, most, stretch)
        grid = even_grid(root, degree, size, budget.max_size, self._hints)
        typical = self._survey.size / (grid.check_weights.sum() or 1.0)
        grid = following_diagonal(grid, self._callable, typical, rtol, budget.max_size // 2)
        if functions:

            def family(x: Array) -> Array:
                return np.stack([grid.region.finite(f, x) for f in functions], axis=-1)

            grid = resolving(grid, family, _FUNCTION_SHARE * rtol, budget.max_size // 2)[0]
        allowed = _RULE_SHARE * rtol * self._survey.size
        integrand = Integrand(self._callable, self._survey.peak_width(rtol), allowed)
        return Galerkin(integrand, grid, grid, budget)

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        rtol = _planning_rtol(tolerance)
        if rtol not in self._expansions:
            is_factored = isinstance(self.kernel, FactoredKernel)
            self._expansions = {rtol: (self._of_factors if is_factored else self._of_cross)(rtol)}
        return self._expansions[rtol]

    def _of_factors(self, rtol: float) -> Expansion:
        kernel, region = self.kernel, self._usual_root.region
        assert isinstance(kernel, FactoredKernel)

        def factors(x: Array) -> Array:
            kernel.tally.nfev += 2 * len(x)
            return np.hstack([region.finite(f, x) for f in (kernel.left, kernel.right)])

        return self._expanded(factors, np.ones(kernel.A.shape[1]), rtol, _FACTOR_SHARE * rtol)

    def _of_cross(self, rtol: float) -> Expansion | None:
        """Return the expansion of a callable, if its rank is low and the result is accurate."""
        root = self._usual_root
        hints = self._hints[self._mesh._find(self._hints) >= 0] if len(self._hints) else self._hints
        # An error in the mean would not show a narrow feature at a hint.
        is_lean = root.region.dimension == 3 and self.hermitian and not len(hints)
        share = _LEAN_SKELETON_SHARE if is_lean else _FACTOR_SHARE
        kernel = partial(root.region.finite, self._callable)
        found = cross(kernel, root, hints, share * rtol, patient=is_lean)
        if found is None:
            return None
        expansion = self._lean(found, rtol) if is_lean else self._ample(found, rtol)
        allowed = (_LEAN_SHARE if is_lean else _FUNCTION_SHARE) * rtol
        is_accurate = expansion.error <= allowed * expansion.sigma.max(initial=0)
        return replace(expansion, can_be_refined=True) if is_accurate else None

    def _ample(self, found: Skeleton, rtol: float) -> Expansion:
        """Return an expansion whose factors are resolved far beyond the tolerance."""
        sizes = np.tile(abs(found.pivots), 2)
        return self._expanded(
            lambda x: np.hstack([found.left(x), found.right(x)]),
            1 / found.pivots,
            rtol,
            _FACTOR_SHARE * rtol * sizes.max() / sizes,
            found.error,
        )

    def _lean(self, found: Skeleton, rtol: float) -> Expansion:
        """Return an expansion that is only just within its share of the tolerance."""
        rank = len(found.pivots)
        degree = _HIGH_RANK_DEGREE if rank >= _HIGH_RANK else _FACTOR_DEGREES[3]
        most = min(_MOST_FACTOR_VALUES // rank, _MOST_FACTOR_NODES)
        root = self._root(rtol, None, [found.left], most // basis_size(3, degree))
        grid = even_grid(root, degree, 2 * rank, most, self._hints)
        return projected_expansion(found, grid, _LEAN_SHARE * rtol, most)

    def _expanded(
        self, factors: Function, A: Array, rtol: float, each: Array | float, error: float = 0.0
    ) -> Expansion:
        """Return the expansion of Σ p[i] A[i] q[i], which is off by the root mean square `error`.

        `factors` gives p and q side by side, and they are resolved to the shares `each`.
        """
        rank, dimension = len(A), self._mesh.point_shape[0]
        is_given = isinstance(self.kernel, FactoredKernel)
        most, degree = (
            min(_MOST_FACTOR_VALUES // max(rank, 1), _MOST_FACTOR_NODES),
            _FACTOR_DEGREES[dimension],
        )
        # The later factors of a skeleton are noisy, which would pass for jumps.
        kernel, functions = (None, [factors]) if is_given else (self._callable, [])
        root = self._root(rtol, kernel, functions, most // basis_size(dimension, degree))
        grid = even_grid(root, degree, 4 * rank, most, self._hints)
        grid, errors = resolving(grid, factors, each, most)
        space, values = grid.space, grid.sample(factors).at_nodes
        norms = space.norms(values)
        errors = errors + norms * max(e.rules.weight_error for e in grid.elements)
        of_terms = (errors[:rank] * abs(A)) @ norms[rank:] + (norms[:rank] * abs(A)) @ errors[rank:]
        error = float(of_terms + error * grid.check_weights.sum())
        return orthonormal_expansion(space, values[:, :rank] * A, values[:, rank:], error)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        return trace(self._callable, self._usual_root, tolerance.rtol)

    def pair_values(self, nodes: Array, index: Array) -> Array:
        x = nodes[index]
        table = self._callable(x[:, None], x[None])
        if (holes := np.flatnonzero(~np.isfinite(table.diagonal()))).size:
            with suppress(NoTrace):
                table[holes, holes] = diagonal(self._callable, self._usual_root.region)[0](x[holes])
        return table

    def double_integral(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        """Sum T 1 by the patches' rules, whose degree is twice that which would interpolate it."""
        T = self.first_operator(tolerance, budget)
        while True:
            total, errors, of_rows = T.integral_of_image()
            found = Estimate(total, float(errors.sum() + of_rows))
            allowed = tolerance.target(abs(T.space.weights) @ abs(T.matrix @ T.space.constant()))
            if not errors.sum() > max(allowed, of_rows):
                return found
            excess = errors * len(errors) / max(allowed, of_rows)
            try:
                T = T.on_patches_halved(excess, budget)
            except LimitReached:
                return found


def _same(kernel: Function, x: Array, y: Array) -> Array:
    return np.asarray(kernel(x, y))


def _planning_rtol(tolerance: Tolerance) -> float:
    """Return the relative accuracy to plan for. What `atol` allows shows only in an attempt."""
    return min(max(tolerance.rtol, DEFAULT_RTOL if tolerance.atol else _TIGHTEST), _LOOSEST)
