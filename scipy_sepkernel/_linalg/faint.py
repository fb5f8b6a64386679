"""Values of eigenvectors at nodes that carry almost no weight.

An eigensolver works on sqrt(w) f, and is accurate in the norm of that. Dividing by a tiny
sqrt(w) magnifies its rounding errors, so at such faint nodes f is taken from the equation

    M f = f Σ + g

instead, where Σ is upper triangular and the values at the other nodes are known.
"""

from typing import Protocol

import numpy as np

from .._typing import Array
from .cost import Charge, free

# A node is faint if its sqrt(|w|) is under this share of the largest: three digits are lost.
FAINT = 1e-3
# If faint nodes act on each other this weakly, beside the eigenvalue, each substitution gains
# three digits, and six of them replace a factorisation.
_WEAK_COUPLING, _SUBSTITUTIONS = 1e-3, 6


class HasRows(Protocol):
    def __matmul__(self, columns: Array) -> Array: ...

    def rows(self, index: Array) -> Array | None: ...


def faint_nodes(roots: Array) -> Array:
    """Return which nodes are faint, given sqrt(|w|) at each."""
    return np.asarray(roots < FAINT * roots.max())


def with_faint_values(
    matrix: HasRows,
    roots: Array,
    values: Array,
    sigma: Array,
    g: Array | None = None,
    *,
    nystrom: bool,
    charge: Charge = free,
) -> Array:
    """Return the (n, m) solutions `values` of ``M f = f sigma + g``, redone at the faint nodes.

    Columns whose entry on the diagonal of `sigma` is 0 are left as they are. `nystrom` says that
    each column of M carries its node's weight as a factor.
    """
    faint = np.flatnonzero(faint_nodes(roots))
    if len(faint) and g is None and sigma.diagonal().any():
        # Far out on an infinite range the weights are huge. The nodes at which an eigenfunction
        # lives are not faint for that, and their equations alone would be singular.
        peaks = (abs(values[:, sigma.diagonal() != 0]) * roots[:, None]).argmax(axis=0)
        faint = np.flatnonzero(roots < FAINT * roots[peaks].max())
    if not len(faint):
        return values
    source = 0 if g is None else g[faint]
    rows = None if nystrom else matrix.rows(faint)
    if rows is None:
        return _by_substitution((matrix @ values)[faint] - source, faint, values, sigma)
    return _by_solving(rows, faint, values, sigma, source, charge)


def _by_substitution(image: Array, faint: Array, values: Array, sigma: Array) -> Array:
    """Take f from `image`, which is M f - g at the faint nodes.

    One step is enough where the errors at those nodes enter M f times their tiny weights.
    """
    values = values.astype(np.result_type(values, image, sigma))
    for j in np.flatnonzero(sigma.diagonal()):
        values[faint, j] = (image[:, j] - values[faint, :j] @ sigma[:j, j]) / sigma[j, j]
    return values


def _by_solving(
    rows: Array, faint: Array, values: Array, sigma: Array, g: Array | int, charge: Charge
) -> Array:
    """Solve the equations of the faint nodes, whose `rows` of M are given, for f there.

    Under a singular or narrow kernel, neighbouring faint nodes do act on each other.
    """
    columns = np.flatnonzero(sigma.diagonal())
    values = values.astype(np.result_type(values, rows, sigma))
    values[np.ix_(faint, columns)] = 0
    known, block = g - rows @ values, rows[:, faint]
    coupling = abs(block).sum(axis=1).max()
    for j in columns:
        b, eigenvalue = known[:, j] + values[faint, :j] @ sigma[:j, j], sigma[j, j]
        if coupling < _WEAK_COUPLING * abs(eigenvalue):
            for _ in range(_SUBSTITUTIONS):
                values[faint, j] = (block @ values[faint, j] - b) / eigenvalue
        else:
            charge(float(len(faint)) ** 3)
            values[faint, j] = np.linalg.solve(block - eigenvalue * np.eye(len(faint)), b)
    return values
