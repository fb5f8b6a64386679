"""The matrix of an equation with a pole, by projection in L2 and not by collocation.

T is not compact, so the discrete equation is stable only if it keeps the numerical range of T, as
Galerkin's method does. Collocation does not: on graded panels it converges to a wrong function
once the solution is more singular than about distance**-0.25. So T f is taken at the points of the
mesh's `fine` rule, and its values at the nodes are those of its best fit on each panel.
"""

from collections.abc import Callable

import numpy as np

from ...._typing import Array
from ..panels.mesh import PanelMesh, Points
from ..panels.rules import transfer


def projected_rows(
    integrate: Callable[[Points], tuple[Array, Array]], mesh: PanelMesh, wanted: Array
) -> tuple[Array, Array]:
    """Return the weights and the errors of the `wanted` nodes and check points of `mesh`.

    `wanted` is a mask that takes whole panels. `integrate` gives the two arrays for any points.
    """
    nodes, fine = mesh.nodes, mesh.fine
    panels = np.unique(nodes.panel[wanted[: mesh.size]])
    at = fine.points.take(np.isin(fine.panel, panels))
    weights, errors = integrate(Points.join([at, mesh.checks.points.take(wanted[mesh.size :])]))
    fitted, their_errors, start = [], [], 0
    for i in panels:
        basis, roots = transfer(nodes.layouts[i], fine.layouts[i]), fine.dx[fine.panel == i] ** 0.5
        fit = np.linalg.pinv(basis * roots[:, None]) * roots
        # The roots span many decades; this makes the fit reproduce polynomials to rounding.
        fit = np.linalg.solve(fit @ basis, fit)
        own, start = slice(start, start + len(roots)), start + len(roots)
        fitted.append(fit @ weights[own])
        their_errors.append(abs(fit) @ errors[own])
    return np.vstack([*fitted, weights[start:]]), np.vstack([*their_errors, errors[start:]])
