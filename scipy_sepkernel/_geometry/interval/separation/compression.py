"""Cut the table of a smooth kernel to its rank.

Let R hold the square roots of the nodes' weights on its diagonal. The singular values of R K R
are then those of the operator. A random sketch finds a few columns that span its rows, and an SVD
within those gives R K R = U Σ Vᴴ. The factors are taken as images under K,

    p = K R V,    q = Kᵀ R conj(U) / Σ,    K = p qᵀ,

and not by dividing U and V by R. So they have values where the weight has none, and the same
formulas extend them into the tails.

Shapes: n nodes.
"""

from collections.abc import Sequence

import numpy as np

from ...._linalg.faint import faint_nodes
from ...._linalg.svd import thin_svd
from ...._typing import EPS, Array, Function
from ...expansion import Expansion, orthonormal_expansion
from ...extension import NO_EXTENSION
from ...space import Space
from ..spaces.kernel_columns import KernelColumns
from ..spaces.space import PanelSpace

# The ranks that a sketch tries in turn. Past the last, product integration is the cheaper way.
_RANKS = (32, 96, 224, 400)
# Up to this order, a full SVD is as cheap as a sketch.
_SMALL_ORDER = 100


def compress(
    kernel: Function,
    space: Space,
    table: Array,
    error: float,
    has_limits: bool,
    pieces: Sequence[PanelSpace],
) -> Expansion | None:
    """Return the expansion of the (n, n) `table`, or None if its rank is high.

    `error` is the table's, in the Hilbert-Schmidt norm. Unless the kernel `has_limits` at
    infinity, the factors get extensions that call it. The nodes of `space` are those of its
    `pieces`, in turn.
    """
    roots = np.sqrt(abs(space.weights))
    scaled = roots[:, None] * table * roots
    basis = _row_space(scaled, error)
    if basis is None:
        return None
    u, sigma, vh = thin_svd(scaled @ basis)
    kept = sigma > EPS * sigma[0]
    u, sigma, v = u[:, kept], sigma[kept], basis @ vh[kept].conj().T
    p_mix, q_mix = roots[:, None] * v, roots[:, None] * u.conj() / sigma
    p, q = table @ p_mix, table.T @ q_mix
    # Dividing by a small sigma magnifies rounding, so q = conj(V) / R wherever R allows it.
    solid = ~faint_nodes(roots) & (roots > 0)
    q[solid] = v[solid].conj() / roots[solid, None]
    if has_limits:
        return orthonormal_expansion(space, p, q, error)
    p_extension = q_extension = NO_EXTENSION
    piece_of = np.arange(len(pieces)).repeat([piece.size for piece in pieces])
    for i in np.unique(piece_of[roots > 0]):
        used, piece = (roots > 0) & (piece_of == i), pieces[i]
        y, frame = space.nodes[used], piece.mesh.frame
        p_extension += KernelColumns(kernel, y).extension(p_mix[used], frame).on(piece)
        q_extension += KernelColumns(kernel, y, True).extension(q_mix[used], frame).on(piece)
    return orthonormal_expansion(space, p, q, error, p_extension, q_extension)


def _row_space(matrix: Array, error: float) -> Array | None:
    """Return orthonormal columns Q that span the rows of the (n, n) `matrix` M, if few will.

    They come from the randomised range finder, and are accepted if, in the Frobenius norm,

        |M - M Q Qᴴ| <= 2 * error + 8 * EPS * |M|.

    No few columns can span the matrix's own `error`, nor the rounding of these products, so the
    bound lies a little above both.
    """
    n = len(matrix)
    if n <= _SMALL_ORDER:
        return np.eye(n)
    generator = np.random.default_rng(0)
    unit = abs(matrix).max() or 1.0  # so that no square overflows or underflows
    for rank in _RANKS:
        if rank > 2 * n / 3:  # a sketch would save nothing
            return np.eye(n)
        sketch = matrix.conj().T @ generator.standard_normal((n, rank)) / unit
        basis: Array = np.linalg.qr(sketch)[0]
        rest = (matrix - (matrix @ basis) @ basis.conj().T) / unit
        if np.linalg.norm(rest) <= 2 * error / unit + 8 * EPS * np.linalg.norm(matrix / unit):
            return basis
    return None
