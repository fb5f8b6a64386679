"""The symbol of an operator with a pole on the diagonal, which says where T - z has an inverse.

Where K w ≈ ρ(x) / (y - x), T multiplies the fast waves exp(±iky) near x by σ± = iπ ρ(x) (side ± 1).
Follow G = (σ₋ - z)⁻¹ (σ₊ - z) along the domain, and join its jumps by straight lines; beyond the
ends of an open arc it is 1. By the theorem of Gohberg and Krupnik, the Fredholm alternative holds
in L2 only if det G neither vanishes nor winds round 0. If it winds, the equation has a nonzero
index: it has many solutions, or for most right-hand sides none. No residual shows the first.

Shapes: N points, k components, m shifts.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._linalg.tall import row_chunks
from .._typing import Array

# G vanishes if it turns by π between two points to within this angle, or if one of its factors is
# under this share of z.
_HALF_TURN, _VANISHING = 1e-4, 1e-13
# The entries of one table.
_TABLE = 2**18


class Symbol(NamedTuple):
    """The symbol on one arc or closed curve, at points in their order along it."""

    values: Array
    """σ₊ and σ₋: shape (2, N, k, k)."""
    closed: bool

    @classmethod
    def of_blocks(cls, blocks: "Mapping[tuple[int, int], Symbol]") -> "Symbol":
        """Return the symbol of a system, from those of its scalar blocks on one grid."""
        members = sorted({i for at in blocks for i in at})
        first = next(iter(blocks.values())).values
        values = np.zeros((*first.shape[:2], len(members), len(members)), complex)
        for (i, j), block in blocks.items():
            values[..., members.index(i), members.index(j)] = block.values[..., 0, 0]
        return cls(values, all(block.closed for block in blocks.values()))

    def indices(self, z: Array) -> Array:
        """Return the m indices of T - z, with NaN where z is in the essential spectrum."""
        values, found = self.values, np.zeros(len(z))
        moves = abs(np.diff(values, axis=1)).max(axis=(0, 2, 3)) > _VANISHING * abs(values).max()
        values = values[:, np.append(True, moves)]
        if not self.closed:
            values = np.concatenate([values, 0 * values[:, :1]], axis=1)
        inside = np.flatnonzero(abs(z) <= 1.01 * abs(values).sum(axis=-1).max())
        for rows in row_chunks(len(inside), max(_TABLE // values.size, 1)) if len(inside) else ():
            found[inside[rows]] = _indices(values, z[inside[rows]])
        return found

    def distances(self, z: Array) -> Array:
        """Return about how far each z is from the lines that join 0 to σ₊ and σ₋."""
        ends: Array = np.unique(np.linalg.eigvals(self.values))
        squares = np.maximum(abs(ends) ** 2, np.finfo(float).tiny)
        nearest = (ends * ((shift * ends.conj()).real / squares).clip(0, 1) for shift in z)
        return np.array([abs(shift - near).min() for shift, near in zip(z, nearest, strict=True)])


def _indices(values: Array, z: Array) -> Array:
    """Return `Symbol.indices`, for `values` of which the last is joined to the first."""
    identity = np.eye(values.shape[-1])
    shifted = (values[:, None] - z[:, None, None, None] * identity) / abs(z)[:, None, None, None]
    is_scalar = len(identity) == 1
    sizes = abs(shifted[..., 0, 0] if is_scalar else np.linalg.det(shifted))
    vanishes = (sizes < _VANISHING).any(axis=(0, 2))
    shifted[:, vanishes] = identity
    if is_scalar:
        G = shifted[0, ..., 0] / shifted[1, ..., 0]
        angles = np.angle(np.roll(G, -1, axis=1) / G)
    else:
        G = np.linalg.solve(shifted[1], shifted[0])
        angles = np.angle(np.linalg.eigvals(np.linalg.solve(G, np.roll(G, -1, axis=1))))
    vanishes |= (abs(angles) > np.pi - _HALF_TURN).any(axis=(1, 2))
    return np.where(vanishes, np.nan, -np.round(angles.sum(axis=(1, 2)) / (2 * np.pi)))


def why_not_invertible(symbols: list[Symbol], z: complex) -> str:
    """Return a message if the `symbols` show that T - z has no bounded inverse, and else ""."""
    for symbol in symbols:
        index = symbol.indices(np.array([z]))[0]
        if np.isnan(index):
            return (
                "z, or 1/lam, lies in the continuous spectrum that the kernel's pole gives, or too "
                "near it, so no square-integrable solution is determined. Move the parameter; if "
                "the residue times weight is unbounded, make that factor part of the unknown."
            )
        if index:
            meaning = "many solutions" if index > 0 else "a solution only for special sources"
            return (
                f"The kernel's pole gives the equation the index {index:.0f} at this z, or 1/lam, "
                f"so it has {meaning}, and sol is not to be used. Move the parameter."
            )
    return ""
