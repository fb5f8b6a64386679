"""Where to refine a stiff integro-differential equation.

Collocation does not damp a mode that decays within a small part of a panel. So the error of a layer
that is not resolved passes undiminished through all such panels downstream, and refining those is
in vain. Such an error is known by three signs: the panel is stiff, its neighbour upstream has as
large an error, and fun itself is resolved. Forward is downstream for an eigenvalue of F_u with a
negative real part, and backward for one with a positive real part.
"""

import numpy as np

from ..._geometry.grid import Antiderivative
from ..._typing import Array
from .defects import Defects
from .integrals import product

# A panel is stiff if a mode would change by the factor e this often along it.
_STIFF = 100.0
# An error is passed on if that upstream is at least this share of it.
_PASSED = 1 / 4
# Fun is resolved if interpolation misses at most this share of what the error of u does to it.
_RESOLVED = 1 / 4


def at_sources(G: Antiderivative, found: Defects, excess: Array) -> Array:
    """Return the (c,) `excess`, without that of the panels that only pass an error on."""
    if not (found.fun_by_u.sum(axis=2).max(axis=1) * G.lengths > _STIFF).any():
        return excess

    def largest(sizes: Array) -> Array:
        return np.maximum.reduceat(sizes, G.first_checks, axis=0)

    rates = np.linalg.eigvals(np.nan_to_num(found.signed_by_u)).real * G.lengths[:, None]
    forward, backward = largest(rates.min(axis=1)) < -_STIFF, largest(-rates.max(axis=1)) < -_STIFF
    errors, is_large = largest(found.pointwise.modulus).max(axis=1), largest(excess) > 1
    caused = largest(product(found.fun_by_u, found.pointwise.modulus)).max(axis=1)
    passes = (forward | backward) & (largest(found.of_fun.modulus).max(axis=1) < _RESOLVED * caused)
    offered = np.pad(np.where(is_large, errors, 0), 1)
    from_left, from_right = offered[:-2] > _PASSED * errors, offered[2:] > _PASSED * errors
    has_layer = passes & ((forward & ~from_left) | (backward & ~from_right))
    passes, counts = passes & ~has_layer, np.diff(G.first_checks, append=len(excess))
    if not (is_large & ~passes).any():
        return excess
    kept = np.where((passes | has_layer).repeat(counts), 0, excess)
    # An excess that lies at one end has the panel graded towards it.
    for is_end, check in ((forward & ~from_left, 0), (backward & ~from_right, counts - 1)):
        kept[(G.first_checks + check)[has_layer & is_end]] = largest(excess)[has_layer & is_end]
    return kept
