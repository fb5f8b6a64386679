"""The integrals of K(x, ·) w against the basis of a mesh, for points x of another kind of domain.

Such a kernel has no diagonal to survey. Instead the functions K(x, ·) w of a few points at a time
are fitted in the 1-norm, on a refinement of the mesh, which finds their edges and peaks. The fits
are integrated against the basis exactly, so the error of a row is that of its fit.

Shapes: N points x, n nodes.
"""

from functools import partial

import numpy as np

from ..._inputs.budget import Budget
from ..._kernels.kernel import CallableKernel, Kernel
from ..._linalg.matrices import Dense
from ..._linalg.tall import row_chunks
from ..._typing import EPS, Array
from ..general_block import as_callable
from ..grid import Grid
from ..site import Rows
from .grid import PanelGrid
from .samples.fit import FULL_PRECISION, Norm, fit
from .samples.sampling import ProductSampler, Sampler
from .spaces.space import PanelSpace

# Each point of a fit may bring an edge of its own, which all the others must then be sampled round.
_POINTS_PER_FIT = 32
# A fit spends about this many times a cheap kernel's own time on each value.
_OVERHEAD = 6


def rows(kernel: Kernel, grid: Grid, x: Array, rtol: float, budget: Budget) -> Rows:
    """Return `Site.rows` for a grid on an interval."""
    assert isinstance(grid, PanelGrid)
    values, mesh, weight = as_callable(kernel), grid.mesh, grid.frame.weight
    identity, parts, errors = np.eye(mesh.size), [], []
    for chunk in row_chunks(len(x), _POINTS_PER_FIT):
        columns = Sampler(partial(_columns, values, x[chunk], budget), mesh.frame)
        source = columns if weight is None else ProductSampler(columns, weight)
        limit = 0 if budget.exhausted else mesh.size + 2**13
        found = fit(mesh, source, max(rtol, FULL_PRECISION), Norm(1), limit=limit)
        fine = PanelSpace(found.mesh, None)
        parts.append(fine.pairing(found.values, grid.space.transfer(identity, fine)))
        errors.append(found.error + EPS * abs(parts[-1]).sum(axis=1))
    return Rows(Dense(np.concatenate(parts)), np.concatenate(errors))


def _columns(kernel: CallableKernel, x: Array, budget: Budget, y: Array) -> Array:
    """Return the kernel at k numbers `y`, with a column for each of the points `x`."""
    budget.charge_values(_OVERHEAD * kernel.cost * len(x) * len(y))
    return kernel(x[None], y[:, None])
