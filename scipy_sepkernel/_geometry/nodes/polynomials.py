"""Orthonormal polynomials on nodes of several coordinates, by Arnoldi's method.

The values at the nodes are Arnoldi's own vectors, and the recurrence gives those between. How far
the two differ at the nodes is the error of either.
"""

import numpy as np

from ..._linalg.arnoldi import arnoldi
from ..._linalg.graded import graded_count
from ..._linalg.tall import column_norms, row_chunks
from ..extension import Extension
from ..geometry import Resolved
from .space import NodeSpace

# For N nodes and n polynomials, the limits on N n (512 MB) and on N n² (under a minute).
_MOST_ENTRIES, _MOST_WORK = 2**26, 1e11


def of_several_variables(space: NodeSpace, degree: int) -> Resolved:
    """Return the polynomials up to a total `degree` that are orthonormal in the rule's sum."""
    x, weights = space.nodes, space.weights.real
    count, points = graded_count(degree, x.shape[1]), np.count_nonzero(weights)
    needs = f"degree {degree} in {x.shape[1]} variables makes {count} polynomials"
    if points < count:
        raise ValueError(
            f"{needs}, but there are too few points that have weight: {points}. Lower the degree "
            "or add points."
        )
    if len(x) * count > _MOST_ENTRIES or len(x) * count**2 > _MOST_WORK:
        raise ValueError(
            f"{needs}, too many to hold at {len(x)} nodes; lower degree, or use fewer nodes."
        )
    basis, values = arnoldi(x, weights, degree)
    errors = [
        column_norms(basis(x[rows]) - values[rows], weights[rows]) for rows in row_chunks(len(x))
    ]
    return Resolved(
        space, values, Extension.of(basis, np.eye(count)), column_norms(np.array(errors))
    )
