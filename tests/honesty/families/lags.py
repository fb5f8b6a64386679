"""Stationary kernels of finite range on boxes, and kernels that are only nearly stationary."""

import itertools
from functools import reduce

import numpy as np
from numpy.polynomial import Polynomial, legendre

from .. import build, reference
from ..problems import Eig
from .boxes import Cuboid

R = Polynomial([0, 1])
# Covariances at distances under the range, which is 1.
SPHERICAL, WENDLAND = 1 - 1.5 * R + 0.5 * R**3, (1 - R) ** 4 * (1 + 4 * R)
CUBIC = 1 - 7 * R**2 + 8.75 * R**3 - 3.5 * R**5 + 0.75 * R**7


def covariance(profile, stretch):
    """The kernel profile(|(y - x) @ stretch|), which is 0 beyond the range."""

    def kernel(x, y):
        r = np.linalg.norm((y - x) @ stretch, axis=-1)
        return np.where(r < 1, profile(r), 0)

    return kernel


def bump(t):
    """A peak in the middle of (0, 1)."""
    return np.exp(-(((t - 0.5) / 0.2) ** 2))


def galerkin_eigenvalues(profile, ranges, order, height=0.0):
    """The eigenvalues on the unit square or cube, for `ranges` up to 1 along the axes.

    An entry of the Galerkin matrix is the integral of k against the correlations of Legendre
    polynomials. Those are polynomials in each orthant of lags, which polar coordinates cover.
    The kernel also has the term `height` b(x) b(y), where b is a product of bumps.
    """
    t, w = reference.panels([0, 1], order + 4)
    norms = np.sqrt(2 * np.arange(order) + 1)
    lags, masses = t[:, None], w * profile(t) * t ** (len(ranges) - 1)
    for power in range(len(ranges) - 1):
        cos, sin = np.cos(np.pi / 2 * t), np.sin(np.pi / 2 * t)
        last = np.kron(np.linalg.norm(lags, axis=1), cos)
        lags = np.c_[np.kron(lags, sin[:, None]), last]
        masses = np.kron(masses, np.pi / 2 * w * sin**power)

    def correlations(lag):
        x = (1 - lag[:, None]) * t
        p, q = (legendre.legvander(2 * s - 1, order - 1) * norms for s in (x, x + lag[:, None]))
        table = (p * w[:, None]).transpose(0, 2, 1) @ q * (1 - lag)[:, None, None]
        return table + table.transpose(0, 2, 1)

    moments = (w * bump(t)) @ legendre.legvander(2 * t - 1, order - 1) * norms
    tables, values = [correlations(lag) for lag in (lags * ranges).T], []
    for parities in itertools.product((0, 1), repeat=len(ranges)):
        *first, last = (
            c[:, p::2, p::2].reshape(len(c), -1) for c, p in zip(tables, parities, strict=True)
        )
        left = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), first)
        matrix = ((left.T * masses) @ last).reshape([order // 2] * 2 * len(ranges))
        matrix = matrix.transpose(*range(0, matrix.ndim, 2), *range(1, matrix.ndim, 2))
        b = reduce(np.kron, [moments[p::2] for p in parities])
        matrix = np.prod(ranges) * matrix.reshape(len(b), -1) + height * np.outer(b, b)
        values.extend(np.linalg.eigvalsh(matrix))
    return np.sort(values)[::-1]


def finite_range_eig(d):
    """Odd draws add a bump of any height to a smoother model, so that it is not stationary.

    Cubes are drawn at loose tolerances only, which `max_size` allows.
    """
    ndim = 3 if d.index % 4 == 2 and d.rtol >= 1e-4 else 2
    box, k = Cuboid(d, ndim), d.integer("k", 1, 10 if ndim == 2 else 4)
    height = d.log("height", 1e-12, 0.1) if d.index % 2 else 0.0
    profile = WENDLAND if height else d.pick("model", spherical=SPHERICAL, cubic=CUBIC)
    ranges = d.keep("ranges", d.rng.uniform(0.3 if ndim == 2 else 0.6, 1, ndim))
    stationary = covariance(profile, np.diag(1 / (ranges * box.sides)))

    def kernel(x, y):
        return stationary(x, y) + height * bump(box.t(x)).prod(-1) * bump(box.t(y)).prod(-1)

    kernel, _, factor = build.rescale(d, kernel if height else stationary, None)
    values = galerkin_eigenvalues(profile, ranges, 24 if ndim == 2 else 12, height)
    values = factor * box.sides.prod() * values[: k + build.SPARE_MODES]
    return Eig(kernel, box.domain, None, k, values, values[0], None)


FAMILIES = (finite_range_eig,)
TOLERANCES, DRAWS = (1e-4, 1e-6), 12
