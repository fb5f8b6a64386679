"""Rectangles and cuboids. Coordinates lie on the last axis."""

import itertools
import math
from functools import reduce

import numpy as np

from .. import build, calculus, reference
from ..draw import Interval
from ..problems import Eig, Solve
from .determinants import choose_lam
from .kinks import on

EPS = np.finfo(float).eps
TRIANGLE_RULE = reference.panels([0, 1], 40)


class Cuboid:
    """A random box. Half are squares or cubes, whose symmetry gives multiple eigenvalues."""

    def __init__(self, d, ndim):
        span = d.interval(0.01, max_offset=10)
        stretch = d.rng.uniform(0.5, 1, ndim) if d.choice("stretched", False, True) else 1
        self.unit = span.length
        self.lower = np.full(ndim, span.a)
        self.upper = self.lower + span.length * stretch
        self.sides = self.upper - self.lower
        self.domain = self.lower, self.upper
        self.spans = [Interval(*ends) for ends in zip(*self.domain, strict=True)]
        d.keep("sides", np.round(self.sides / self.unit, 4).tolist())

    def t(self, x):
        return (x - self.lower) / self.sides

    def rule(self, order):
        x, w = zip(*(reference.gauss(span, 1, order) for span in self.spans), strict=True)
        return np.array(list(itertools.product(*x))), reduce(np.multiply.outer, w).ravel()

    def probes(self, d):
        """Corners, and random points inside, on the faces and next to them."""
        ndim = len(self.sides)
        t = d.rng.random((120, ndim))
        t[np.arange(40), np.arange(40) % ndim] = d.rng.choice([0, 1e-4, 1e-2, 1 - 1e-3, 1], 40)
        t = np.r_[t, list(itertools.product([0, 1], repeat=ndim))]
        return np.clip(self.lower + t * self.sides, *self.domain)


def equation(d, box, kernel, g, z, truth, weight=None):
    kernel, weight, factor = build.rescale(d, kernel, weight)
    g, z = build.scaled(g, factor), d.keep("z", z * factor)
    return Solve(kernel, g, z, box.domain, weight, truth, box.probes(d), None)


def product_eig(d, box, kernel, spectra):
    """The eigenproblem of a product kernel, from the (eigenvalues, modes) of its factors."""
    kernel, _, factor = build.rescale(d, kernel, None)
    products = factor * reduce(np.multiply.outer, [values for values, _ in spectra])
    order = np.argsort(-products.ravel())[: len(spectra[0][0])]
    values, index = products.ravel()[order], np.unravel_index(order, products.shape)

    def modes(x):
        return np.prod([m(x[:, i])[:, index[i]] for i, (_, m) in enumerate(spectra)], axis=0)

    residual = reference.modal_residual(values, modes, box.rule(36 if len(spectra) == 2 else 20))
    k = len(values) - build.SPARE_MODES
    # With a `cluster_tol` the box is solved whole. products.py has the families for the factors.
    return Eig(kernel, box.domain, None, k, values, values[0], residual, modes, cluster_tol=EPS)


def gaussian(d, box):
    """A Gaussian covariance, and the Nyström matrices of its factors."""
    ell = d.log("width", 0.25, 1) * box.unit
    factors = [
        reference.Nystrom(
            lambda x, y: np.exp(-((x - y) ** 2) / (2 * ell**2)), *reference.gauss(s, 2)
        )
        for s in box.spans
    ]
    return (lambda x, y: np.exp(-np.sum((x - y) ** 2, axis=-1) / (2 * ell**2))), factors


def box_smooth(d):
    """A weighted, drifting Gaussian that is no product."""
    box, c, shear = Cuboid(d, 2), d.uniform("c", 1, 5), d.uniform("shear", -0.5, 0.5)

    def kernel(x, y):
        s, t = box.t(x), box.t(y)
        lag = s[..., 0] - t[..., 0] - shear * t[..., 1], s[..., 1] - 0.8 * t[..., 1]
        return np.exp(-c * (lag[0] ** 2 + lag[1] ** 2))

    def weight(y):
        return 1 + box.t(y).prod(axis=-1)

    def g(x):
        return np.cos(box.t(x) @ [2.0, 1.0])

    x, w = box.rule(20)
    nystrom = reference.Nystrom(kernel, x, w * weight(x))
    z = build.beyond(d, nystrom.bound)
    return equation(d, box, kernel, g, z, nystrom.solution(g, z), weight)


def box_product_kink(d):
    box = Cuboid(d, 2)
    rate, waves = d.log("rate", 1, 6) / box.unit, [calculus.wave(d, s) for s in box.spans]
    z = build.beyond(d, np.prod(-2 * np.expm1(-rate * box.sides / 2) / rate))

    def f(x):
        return waves[0](x[..., 0]) * waves[1](x[..., 1])

    def g(x):
        first, second = (waves[i].two_sided(box.spans[i], rate, x[..., i]) for i in (0, 1))
        return first * second - z * f(x)

    return equation(d, box, lambda x, y: np.exp(-rate * np.abs(x - y).sum(axis=-1)), g, z, f)


def radial_integrals(box, moment, x):
    """The integrals of k(|y - x|) and of k(|y - x|) (y - x) over a rectangle, in its unit.

    `moment(n, r)` is the integral of s**n k(s) over [0, r]. The rectangle is eight right triangles
    that meet at x. Along a side at distance h, the substitution r = h cosh(v) is smooth.
    """
    points = np.reshape(x, (-1, 2))
    # Short lists keep the tables in the cache.
    chunks = np.array_split(points, len(points) // 400 + 1)
    masses, firsts = zip(*(over_triangles(box, moment, chunk) for chunk in chunks), strict=True)
    return np.concatenate(masses).reshape(x.shape[:-1]), np.concatenate(firsts).reshape(x.shape)


def over_triangles(box, moment, x):
    """`radial_integrals` at a list of points."""
    nodes, weights = TRIANGLE_RULE
    gaps = {-1: (x - box.lower) / box.unit, 1: (box.upper - x) / box.unit}
    mass, first = 0, np.zeros(x.shape)
    for axis, out, along in itertools.product((0, 1), (-1, 1), (-1, 1)):
        h = np.maximum(gaps[out][:, axis], 1e-30)
        reach = np.arcsinh(gaps[along][:, 1 - axis] / h)
        growth = np.exp(nodes[:, None] * reach)
        cosh = (growth + 1 / growth) / 2
        r, tanh = h * cosh, growth / cosh - 1
        mass += reach * (weights @ (moment(1, r) / cosh))
        lever = moment(2, r) / cosh
        first[:, axis] += out * reach * (weights @ (lever / cosh))
        first[:, 1 - axis] += along * reach * (weights @ (lever * tanh))
    return mass, first


def radial_equation(d, profile, moment, bound=None):
    """The equation solved by a linear f, for the kernel profile(|x - y|/unit)."""
    box, slope = Cuboid(d, 2), d.rng.uniform(-1, 1, 2)
    z = build.beyond(d, bound or radial_integrals(box, moment, box.lower + box.sides / 2)[0])

    def f(x):
        return 1 + (x - box.lower) @ slope / box.unit

    def g(x):
        mass, first = radial_integrals(box, moment, x)
        return (mass - z) * f(x) + first @ slope

    def kernel(x, y):
        return profile(np.linalg.norm(x - y, axis=-1) / box.unit) / box.unit**2

    return equation(d, box, kernel, g, z, f)


def box_cusp(d):
    """The isotropic exponential and Matérn 3/2 covariances."""
    width, c = d.log("width", 0.2, 2), d.pick("nu", half=0, three_halves=1)

    def moment(n, r):
        t, whole = r / width, 1 + c * (n + 1)
        rest = c / math.factorial(n)  # the coefficient of t**(n + 1), which starts Horner's rule
        for j in range(n, -1, -1):
            rest = rest * t + whole / math.factorial(j)
        return width ** (n + 1) * math.factorial(n) * (whole - np.exp(-t) * rest)

    return radial_equation(d, lambda r: (1 + c * r / width) * np.exp(-r / width), moment)


def box_singular(d):
    alpha = d.choice("alpha", "log", 1.0, d.rng.uniform(0.2, 1))
    if alpha == "log":
        return radial_equation(d, np.log, calculus.log_moment(1), bound=1.1)
    return radial_equation(d, lambda r: r**-alpha, calculus.power_moment(alpha))


def box_smooth_eig(d):
    box = Cuboid(d, d.choice("ndim", 2, 2, 3))
    (kernel, factors), count = gaussian(d, box), build.mode_count(d, 8)

    def spectrum(factor):
        values, vectors = np.linalg.eigh(factor.balanced)
        samples = vectors[:, ::-1][:, :count] / np.sqrt(factor.w)[:, None]
        return values[::-1][:count], lambda x: factor.rows(x) @ samples

    return product_eig(d, box, kernel, [spectrum(factor) for factor in factors])


def box_exponential_eig(d):
    box = Cuboid(d, 2)
    rate, count = d.log("rate", 0.5, 5) / box.unit, build.mode_count(d, 8)
    spectra = [
        on(s, reference.exponential_modes(rate * s.length, count), s.length) for s in box.spans
    ]
    return product_eig(d, box, lambda x, y: np.exp(-rate * np.abs(x - y).sum(axis=-1)), spectra)


def brownian_sheet_eig(d):
    box, modes = Cuboid(d, 2), reference.brownian_modes(build.mode_count(d, 6))
    spectra = [on(s, modes, s.length**2) for s in box.spans]
    return product_eig(d, box, lambda x, y: np.prod(np.minimum(x, y) - box.lower, axis=-1), spectra)


def box_det(d):
    box = Cuboid(d, 2)
    kernel, factors = gaussian(d, box)
    values = np.outer(*(factor.eigenvalues for factor in factors)).ravel()
    lam = choose_lam(d, values, 10)
    return build.det(d, kernel, box.domain, lam, reference.log_product(values, lam))


FAMILIES = (
    box_smooth, box_product_kink, box_cusp, box_singular, box_smooth_eig, box_exponential_eig,
    brownian_sheet_eig, box_det,
)  # fmt: skip
TOLERANCES, DRAWS = (1e-4, 1e-6), 8
