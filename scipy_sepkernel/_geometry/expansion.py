"""A kernel that is separable already, brought to minimal rank in orthonormal bases."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from .._typing import EPS, Array, Function
from .contracts import Expansion
from .space import Extension, Space, column_norms


@dataclass(frozen=True)
class Factors:
    """The paper's p, A and q; `p` and `q` map points to one value per function."""

    p: Function
    q: Function
    coef: Array

    def left(self, x: Array) -> Array:
        """Return p(x) A."""
        with np.errstate(all="ignore"):
            values: Array = self.p(x) @ self.coef
        return values

    def right(self, y: Array) -> Array:
        """Return q(y)."""
        values: Array = self.q(y)
        return values

    def __call__(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            values: Array = np.einsum("...j,...j->...", self.left(x), self.right(y))
        return values


def orthonormal_expansion(
    space: Space,
    p: Array,
    q: Array,
    noise: float = 0.0,
    p_extension: Extension = (),
    q_extension: Extension = (),
) -> Expansion:
    """Return the expansion of ``K = p @ q.T``, which is known up to `noise` in norm.

    The columns hold values at the nodes, and may be dependent.
    """
    left, right = triangle(space, p), triangle(space, q)
    terms = column_norms(left, np.ones(len(left))) * column_norms(right, np.ones(len(right)))
    noise += 4 * EPS * float(linalg.norm(terms))
    core = left @ right.T
    # Older SciPy refuses an empty matrix.
    svd = partial(linalg.svd, lapack_driver="gesvd") if core.size else np.linalg.svd
    u, sigma, vh = svd(core, full_matrices=False)
    rank = int((sigma > noise).sum())
    noise += float(sigma[rank:].max(initial=0))
    # Combining the given columns, never dividing by w, keeps values where the weight vanishes.
    to_p = right.T @ vh[:rank].conj().T / sigma[:rank]
    to_q = left.T @ u[:, :rank].conj() / sigma[:rank]
    p, q, sigma = p @ to_p, q @ to_q, sigma[:rank]
    if rank:  # columns of a small sigma have lost orthogonality: once more restores it
        left, right = triangle(space, p), triangle(space, q)
        u, sigma, vh = linalg.svd((left * sigma) @ right.T, lapack_driver="gesvd")
        again_p, again_q = linalg.solve_triangular(left, u), linalg.solve_triangular(right, vh.T)
        p, q, to_p, to_q = p @ again_p, q @ again_q, to_p @ again_p, to_q @ again_q
    return Expansion(
        space,
        p,
        sigma,
        q,
        noise,
        _is_hermitian(space, p, sigma, q, noise),
        tuple(term @ to_p for term in p_extension),
        tuple(term @ to_q for term in q_extension),
    )


def triangle(space: Space, values: Array) -> Array:
    """Return R such that the functions are Q R with Q orthonormal."""
    if not values.shape[1]:
        return np.zeros((0, 0))
    fine, weights = space.quadrature(values)
    return np.asarray(np.linalg.qr(np.sqrt(abs(weights))[:, None] * fine, mode="r"))


def _is_hermitian(space: Space, p: Array, sigma: Array, q: Array, noise: float) -> bool:
    if not is_positive(space.quadrature(p[:, :1])[1]):
        return False
    shared = space.inner(p, q.conj())
    outside = space.norms((q.conj() - p @ shared) * sigma)
    core = shared * sigma
    gap = max(outside.max(initial=0), abs(core - core.conj().T).max(initial=0))
    return bool(gap <= 8 * (noise + 4 * EPS * sigma.max(initial=0)))


def is_positive(weights: Array) -> bool:
    """Return whether all `weights` are real and not negative."""
    return bool((weights == abs(weights)).all())
