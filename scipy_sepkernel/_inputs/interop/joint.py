"""Distributions of several variables: products, copulas and mixtures of normal laws.

A `Box` is finite, so each distribution comes with an *enclosure*, a box that leaves out a
negligible mass. A heavy tail has none, since its moments lie far beyond its mass.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._linalg.graded import Whitening
from ..._typing import EPS, Array, Function
from . import joint_rules
from .distribution import BULK_PROBABILITIES, MOST_ATOMS, Atoms, Distribution, refuse_discrete
from .law import Law, marks_of_parts

# An enclosure leaves out this mass on each side, the least that a cdf near 1 can show.
TAIL_MASS = 1e-15
# For a normal law that is this many standard deviations, and the bulk is this many.
NORMAL_REACH, _NORMAL_BULK = 8.0, 2.33
# An enclosure reaches at most this many widths of the bulk beyond it, or no grid would resolve
# both.
MOST_REACH = 64
# A tail is heavy if it has more mass than this past that reach: a second moment would lose 1e-6.
HEAVY_TAIL = 2e-10
# More marks than this would cut a box into more panels than a grid has room for.
_MOST_MARKS = 8
# The parts of a mixture are summed in blocks of about this many values, which stay in the cache.
_BLOCK = 2**16


def product(laws: Sequence[Law], copula: Function | None = None) -> Distribution:
    """Return the distribution with these marginal `laws`, independent but for the `copula`.

    That is a density on the unit cube, of (..., d) points.
    """
    lower, upper = np.array([(law.lower, law.upper) for law in laws]).T
    sides = [_enclosing_interval(law) for law in laws]
    # A point stands for the planes through it, so each axis may list its own.
    inner = [law.points[(law.points > law.lower) & (law.points < law.upper)] for law in laws]
    count = max(map(len, inner))
    columns = [
        np.resize(np.unique(p) if len(p) else law.quantiles(np.array([0.5])), count)
        for p, law in zip(inner, laws, strict=True)
        if 0 < count <= _MOST_MARKS
    ]
    return Distribution(
        partial(_product_density, laws, copula),
        lower,
        upper,
        points=np.transpose(columns),
        enclosure=None if None in sides else np.array(sides).T,
        cubature=partial(joint_rules.of_copula, laws, copula),
        marginal=partial(_marginal, laws) if copula is None else None,
    )


def _marginal(laws: Sequence[Law], group: tuple[int, ...]) -> Distribution:
    return product([laws[i] for i in group]) if len(group) > 1 else laws[group[0]].as_distribution()


def _product_density(laws: Sequence[Law], copula: Function | None, x: Array) -> Array:
    values = np.prod([law.density(x[..., i]) for i, law in enumerate(laws)], axis=0)
    if copula is not None:
        u = np.stack([law.cdf(x[..., i]) for i, law in enumerate(laws)], axis=-1)
        values = np.where(values == 0, 0.0, values * copula(u.clip(EPS**4, 1 - EPS)))
    return np.asarray(values)


def _enclosing_interval(law: Law) -> tuple[float, float] | None:
    """Return a finite interval that holds nearly all the mass, or None if a tail is heavy."""
    first, low, high, last = law.quantiles(np.r_[TAIL_MASS, BULK_PROBABILITIES, 1 - TAIL_MASS])
    reach = MOST_REACH * (high - low)
    start = law.lower if np.isfinite(law.lower) else max(first, low - reach)
    stop = law.upper if np.isfinite(law.upper) else min(last, high + reach)
    below, within = law.cdf(np.array([start, stop]))
    return (start, stop) if max(below, 1 - within) <= HEAVY_TAIL else None


def linear_image(laws: Sequence[Law], matrix: Array, shift: Array) -> Distribution:
    """Return the distribution of ``matrix @ X + shift``, for independent X with these `laws`."""
    source, whole = product(laws), np.full(len(laws), np.inf)
    density = partial(_linear_density, source.density, np.linalg.inv(matrix), shift)
    cubature = partial(joint_rules.of_linear_image, laws, matrix, shift)
    if source.enclosure is None:
        return Distribution(density, -whole, whole, cubature=cubature)
    terms = source.enclosure[:, None, :] * matrix
    corners = np.array([terms.min(axis=0), terms.max(axis=0)]).sum(axis=-1) + shift
    return Distribution(density, -whole, whole, enclosure=corners, cubature=cubature)


def _linear_density(density: Function, inverse: Array, shift: Array, x: Array) -> Array:
    return np.asarray(density((x - shift) @ inverse.T) * abs(np.linalg.det(inverse)))


def normal_copula(correlation: Array, u: Array) -> Array:
    """Return the density of the normal copula at (..., d) points of the unit cube."""
    from scipy.special import ndtri

    z, excess = ndtri(u), np.linalg.inv(correlation) - np.eye(len(correlation))
    return np.asarray(np.exp(-((z @ excess) * z).sum(-1) / 2) / np.linalg.det(correlation) ** 0.5)


def product_of_atoms(factors: Sequence[Atoms]) -> Atoms:
    """Return the joint distribution of independent discrete variables."""
    if np.prod([float(len(factor.masses)) for factor in factors]) > MOST_ATOMS:
        refuse_discrete(f"with more than {MOST_ATOMS} values")
    values = np.stack(np.meshgrid(*(factor.values for factor in factors)), axis=-1)
    masses = np.prod(np.meshgrid(*(factor.masses for factor in factors)), axis=0)
    return Atoms.of(values.reshape(-1, len(factors)), masses.ravel())


class NormalMixture:
    """A sum of m normal laws in d variables.

    The `means` have shape (m, d). The `covariances` and `shares` broadcast to (m, d, d) and (m,).
    """

    def __init__(self, means: Array, covariances: Array, shares: Array | float) -> None:
        self._means = np.array(means, dtype=float)
        count, self.dimension = self._means.shape
        self._shares = np.broadcast_to(shares, count).astype(float)
        if (self._shares < 0).any() or not abs(self._shares.sum() - 1) <= 4 * count * EPS:
            raise ValueError(
                f"weight is a mixture whose weights sum to {self._shares.sum():.16g}; make them "
                "positive, with the sum 1."
            )
        try:
            roots = np.linalg.cholesky(covariances)
        except np.linalg.LinAlgError:
            raise ValueError(
                "weight has a singular covariance, and so no density; leave out the variables "
                "that the others determine."
            ) from None
        shape = count, self.dimension, self.dimension
        self._roots = np.broadcast_to(roots, shape)
        self._whitening = np.broadcast_to(np.linalg.inv(roots), shape)
        self._deviations = np.linalg.norm(np.broadcast_to(roots, shape), axis=-1)
        volumes = np.prod(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=-2, axis2=-1), axis=-1)
        self._heights = self._shares / volumes

    def as_law(self) -> Law:
        """Return the mixture, which must be of one variable."""
        return Law(self._line_density, self._line_cdf, -np.inf, np.inf, self._marks(0))

    def as_distribution(self) -> Distribution:
        """Return the mixture as a weight."""
        if self.dimension == 1:
            return self.as_law().as_distribution()
        reach, whole = NORMAL_REACH * self._deviations, np.full(self.dimension, np.inf)
        corners = np.array([(self._means - reach).min(axis=0), (self._means + reach).max(axis=0)])
        cubature = partial(joint_rules.of_normals, self._means, self._roots, self._shares)
        found = Distribution(self._density, -whole, whole, enclosure=corners, cubature=cubature)
        if len(self._means) == 1:
            found = replace(found, whitening=Whitening.of(self._means[0], self._roots[0].T))
            if not np.tril(self._roots[0], -1).any():
                found = replace(found, marginal=self._marginal)
        marks = [self._marks(i) for i in range(self.dimension)]
        count = max(map(len, marks))
        if not 0 < count <= _MOST_MARKS:
            return found
        columns = [
            np.resize(m if len(m) else self._means[0, i], count) for i, m in enumerate(marks)
        ]
        return replace(found, points=np.transpose(columns))

    def _marginal(self, group: tuple[int, ...]) -> Distribution:
        """Return the distribution of some of the independent variables of one normal law."""
        variances = np.diag(self._deviations[0, list(group)] ** 2)
        return NormalMixture(self._means[:, group], variances, 1.0).as_distribution()

    def _marks(self, axis: int) -> Array:
        means, radii = self._means[:, axis], _NORMAL_BULK * self._deviations[:, axis]
        return marks_of_parts(means - radii, means + radii)

    def _density(self, x: Array) -> Array:
        def block(lags: Array) -> Array:
            z = np.einsum("mij,nmj->nmi", self._whitening, lags)
            return np.asarray(np.exp(-(z * z).sum(axis=-1) / 2) @ self._heights)

        return self._in_blocks(block, x)

    def _line_density(self, x: Array) -> Array:
        return self._density(np.asarray(x)[..., None])

    def _line_cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        def block(lags: Array) -> Array:
            return np.asarray(ndtr((lags / self._deviations)[..., 0]) @ self._shares)

        return self._in_blocks(block, np.asarray(x)[..., None])

    def _in_blocks(self, block: Function, x: Array) -> Array:
        """Return the values at (..., d) points; `block` takes (n, m, d) lags from the means."""
        points = x.reshape(-1, 1, self.dimension)
        parts = np.array_split(points, 1 + points.size * len(self._means) // _BLOCK)
        return np.concatenate([block(part - self._means) for part in parts]).reshape(x.shape[:-1])
