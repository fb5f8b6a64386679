"""A first look at a kernel matrix: its size, its type and its symmetry."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.tall import column_norms, row_chunks
from ..._sampling.symmetry import SymmetryTest
from ..._typing import EPS, Array
from .entries import JOB, Entries, Stored

# K(x, y) and K(y, x) may be rounded differently, by this much.
_ASYMMETRY = 64 * EPS
# A large matrix is seen through square tiles of this side: one of neighbours and one of
# strangers for every node.
_SIDE = 2


@dataclass(frozen=True)
class EntrySummary:
    peak: float
    """The largest modulus of an entry."""
    typical: float
    """The root mean square of the entries, with the weights of their nodes."""
    dtype: type
    hermitian: bool


def survey(entries: Entries, masses: Array) -> EntrySummary:
    """Look at all of a stored matrix, or else at a few entries in every row and column."""
    n = len(masses)
    if isinstance(entries, Stored):
        everything = np.arange(n)
        fair = [(everything[c], everything) for c in row_chunks(n, max(JOB // n, 1))]
        parts = fair
    else:
        rng = np.random.default_rng(0)
        near, rows, columns = (
            np.resize(order, (-(-n // _SIDE), _SIDE))
            for order in (entries.neighbours, rng.permutation(n), rng.permutation(n))
        )
        chunks = list(row_chunks(len(near), JOB // _SIDE**2))
        fair = [(rows[c], columns[c]) for c in chunks]
        parts = fair + [(near[c], near[c]) for c in chunks]
    shares = masses / (masses.max() or 1.0)
    peak = total = 0.0
    symmetry = SymmetryTest(_ASYMMETRY)
    norms = []
    dtype: type = float
    blocks = entries.blocks(parts, "survey"), entries.blocks([p[::-1] for p in parts], "survey")
    for count, ((i, j), values, mirror) in enumerate(zip(parts, *blocks, strict=True)):
        mirror, sizes = mirror.swapaxes(-1, -2), abs(values)
        peak = max(peak, sizes.max(), abs(mirror).max())
        symmetry.add(values, mirror)
        if np.result_type(values, mirror).kind == "c":
            dtype = complex
        if count < len(fair):
            weights = (shares[i][..., None] * shares[j][..., None, :]).ravel()
            norms.append(column_norms(sizes.reshape(-1, 1), weights))
            total += weights.sum()
    typical = column_norms(np.array(norms), np.full(len(norms), 1 / (total or 1.0))).item()
    return EntrySummary(float(peak), typical, dtype, symmetry.passes(typical))
