"""A kernel on a mesh.

A `FactoredKernel` has an expansion, on patches that resolve its factors. Every kernel has a
`Galerkin` operator, which starts from patches that resolve the user's functions.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._inputs.budget import Budget
from ..._inputs.measure import Measure
from ..._inputs.mesh import Mesh
from ..._inputs.recorded import Recorded
from ..._inputs.tolerance import Tolerance
from ..._kernels.kernel import CallableKernel, FactoredKernel, Kernel
from ..._typing import Array, Function
from ..expansion import Expansion, orthonormal_expansion
from ..geometry import Discretization, Estimate
from .basis import basis_size
from .first_grid import even_grid, resolving
from .galerkin import Galerkin
from .patch import Patch
from .region import Region
from .rows import Integrand
from .survey import survey

# The degree of the polynomials in each dimension. A higher one needs fewer nodes, but its rules
# have more points to a node.
_DEGREES = {2: 6, 3: 4}
# The first grid has this many nodes for each mode, and at least this many patches.
_NODES_PER_MODE, _FEWEST_PATCHES = 20, 4
# The shares of the tolerance for one use of a rule, for the weight, and for a given function.
_RULE_SHARE, _WEIGHT_SHARE, _FUNCTION_SHARE = 1 / 100, 1 / 300, 1 / 4
# Factors are resolved to this share of it, since an equation may magnify their errors.
_FACTOR_SHARE = 1e-3
# They need no matrix, and may have this many values in all, and this many nodes.
_MOST_FACTOR_VALUES, _MOST_FACTOR_NODES = 2**22, 2**14
# Nothing is planned for a tolerance outside this range.
_TIGHTEST, _LOOSEST = 1e-10, 1e-2


class KernelOnMesh(Discretization):
    def __init__(self, kernel: Kernel, mesh: Mesh, measure: Measure) -> None:
        self.kernel, self._mesh, self._measure = kernel, mesh, measure
        self._hints = measure.points.reshape(-1, *mesh.point_shape)
        self._callable = kernel if isinstance(kernel, CallableKernel) else kernel.combined(_same, 1)
        self._latest_root: Patch | None = None
        root = self._root(1e-4)
        assert isinstance(self._callable, CallableKernel)
        self._survey = survey(self._callable, root)
        self.records = [self._survey.record]
        if measure.weight is not None:
            self.records.append(Recorded.at(measure.weight, root.region.scatter(256)[0]))

    def _root(self, rtol: float) -> Patch:
        """Return the tree whose rules serve this tolerance."""
        root, share = self._latest_root, _WEIGHT_SHARE * rtol
        if root is None or root.region.rtol != share:
            region = Region(self._mesh, self._measure.weight, share)
            root = self._latest_root = Patch(region, np.arange(len(region.volumes)))
        return root

    @cached_property
    def hermitian(self) -> bool:
        return self._survey.is_hermitian and self._root(1e-4).rule(0).is_positive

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
        size = max(_NODES_PER_MODE * modes, _FEWEST_PATCHES * basis_size(dimension, degree))
        grid = even_grid(self._root(rtol), degree, size, budget.max_size, self._hints)
        if functions:

            def family(x: Array) -> Array:
                return np.stack([grid.region.finite(f, x) for f in functions], axis=-1)

            grid = resolving(grid, family, _FUNCTION_SHARE * rtol, budget.max_size // 2)[0]
        allowed = _RULE_SHARE * rtol * self._survey.size
        assert isinstance(self._callable, CallableKernel)
        integrand = Integrand(self._callable, self._survey.peak_width(rtol), allowed)
        return Galerkin(integrand, grid, grid, budget)

    def expansion(self, tolerance: Tolerance, budget: Budget) -> Expansion | None:
        kernel, rtol = self.kernel, _FACTOR_SHARE * _planning_rtol(tolerance)
        if not isinstance(kernel, FactoredKernel):
            return None
        root, rank = self._root(_planning_rtol(tolerance)), kernel.A.shape[1]

        def factors(x: Array) -> Array:
            kernel.tally.nfev += 2 * len(x)
            return np.hstack([root.region.finite(f, x) for f in (kernel.left, kernel.right)])

        most = min(_MOST_FACTOR_VALUES // max(rank, 1), _MOST_FACTOR_NODES)
        grid = even_grid(root, _DEGREES[root.region.dimension], 4 * rank, most, self._hints)
        grid, errors = resolving(grid, factors, rtol, most)
        space, values = grid.space, grid.sample(factors).at_nodes
        norms = space.norms(values)
        errors = errors + norms * max(e.rules.weight_error for e in grid.elements)
        error = float(errors[:rank] @ norms[rank:] + norms[:rank] @ errors[rank:])
        return orthonormal_expansion(space, values[:, :rank], values[:, rank:], error)

    def trace(self, tolerance: Tolerance, budget: Budget) -> Estimate:
        from .trace import trace

        assert isinstance(self._callable, CallableKernel)
        return trace(self._callable, self._root(1e-4), tolerance.rtol)


def _same(kernel: Function, x: Array, y: Array) -> Array:
    return np.asarray(kernel(x, y))


def _planning_rtol(tolerance: Tolerance) -> float:
    """Return the relative accuracy to plan for. What `atol` allows shows only in an attempt."""
    return min(max(tolerance.rtol, 1e-4 if tolerance.atol else _TIGHTEST), _LOOSEST)
