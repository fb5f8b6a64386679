"""Equations and eigenproblems on meshed regions, against rules that know nothing of the cells."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

import scipy_sepkernel as sk

from .. import reference
from ..problems import Call, Det, Eig, Errors, Solve
from ..tiled import Tiled, rule_between_jumps
from .mesh_results import wave, weight_of

DRAWS = 16
TOLERANCES = (1e-4, 1e-4, 1e-3, 1e-5)
SPARE_MODES = 12


def any_region(d, shapes=("box", "ell", "holed", "apart")):
    return Tiled(d, d.choice("dimension", 2, 2, 2, 2 + (d.index > 0)), shapes)


def gaussian(d, region):
    """Return a smooth kernel of t, and the rule with its weight, on which Nyström's is exact."""
    width = d.log("width", 0.25 if region.dimension == 2 else 0.6, 1) if d.index else 1.0
    weight, tiles = weight_of(d, region), len(region.tiles())
    t, w = region.rule({2: 20 - tiles, 3: 9 - tiles // 2}[region.dimension])

    def kernel(s, t):
        return np.exp(
            -sum((s[..., i] - t[..., i]) ** 2 for i in range(region.dimension)) / (2 * width**2)
        )

    return kernel, weight and region.function(weight), t, w * (weight(t) if weight else 1)


def mesh_smooth(d):
    """A smooth kernel, which need not be symmetric or real, under any weight."""
    region = any_region(d)
    smooth, weight, t, w = gaussian(d, region)
    drift, g = d.choice("drift", 0, 1, 3j), wave(d, "g", region.dimension, 5)

    def kernel(s, t):
        return smooth(s, t) * np.exp(drift * (s - t)[..., 0])

    matrix, probes = kernel(t[:, None], t) * w, region.probes()
    lam = d.phase() * d.uniform("lam", 0.2, 0.9) / abs(matrix).sum(axis=1).max()
    lam *= d.choice("strong", 1, 20) if np.real(lam) < 0 else 1
    u = np.linalg.solve(np.eye(len(t)) - lam * matrix, g(t))

    def truth(x):
        return g(region.t(x)) + lam * kernel(region.t(x)[:, None], t) @ (w * u)

    source = region.function(lambda t: -g(t) / lam)
    x = region.x(probes)
    return Solve(region.kernel(kernel), source, 1 / lam, region.mesh, weight, truth, x, None)


def mesh_product_kink(d):
    """The solution exp(b . t) of an equation whose kernel exp(-a |s - t|_1) kinks along planes."""
    region = Tiled(d)
    a, b = d.log("rate", 0.3, 3) if d.index else 0.01, d.rng.uniform(-2, 2, 2) + 1j
    lam, (lower, upper) = d.phase() * d.uniform("lam", 0.2, 0.9), region.tiles().transpose(2, 0, 1)

    def source(t):
        s = t[..., None, :]
        cut = np.clip(s, lower, upper)
        below = np.exp(-a * s) * (np.exp((b + a) * cut) - np.exp((b + a) * lower)) / (b + a)
        above = np.exp(a * s) * (np.exp((b - a) * upper) - np.exp((b - a) * cut)) / (b - a)
        return (below + above).prod(axis=-1).sum(axis=-1) - np.exp(t @ b) / lam

    kernel = region.kernel(lambda s, t: np.exp(-a * abs(s - t).sum(axis=-1)))
    truth, x = region.function(lambda t: np.exp(t @ b)), region.x(region.probes())
    return Solve(kernel, region.function(source), 1 / lam, region.mesh, None, truth, x, None)


@dataclass(frozen=True)
class ByResidual:
    """u = g + lam T u for a kernel of the distance, where lam T has a norm of at most 1/2.

    The error is then between 2/3 of the largest residual and twice that.
    """

    region: Tiled
    kernel: Any
    g: Any
    lam: Any
    probes: np.ndarray

    def run(self, tolerance):
        region, options = self.region, tolerance(abs(self.g(self.probes)).max() / 2)
        where = region.radial(self.kernel), region.function(self.g), region.mesh
        return sk.solve_fredholm(*where, lam=self.lam, **options)

    def measure(self, result):
        u = result.sol(self.region.x(self.probes))
        images = [image(self.region, self.kernel, result.sol, s) for s in self.probes]
        residual, scale = u - self.g(self.probes) - self.lam * np.array(images), abs(u).max()
        return Errors(abs(residual).max() / scale, result.error / scale, result.success)


def image(region, kernel, f, s):
    """Return T f at the point s, for a kernel of the distance."""
    t, w = region.rule(20 if region.dimension == 2 else 14, s)
    r = np.linalg.norm(t - s, axis=-1)
    return (w * kernel(r))[r > 0] @ f(region.x(t[r > 0]))


def by_residual(d, region, kernel):
    probes = d.rng.permutation(region.probes(6))[: 16 if d.index else 4]
    norm = max(
        image(region, lambda r: abs(kernel(r)), lambda x: 1 + 0 * x[:, 0], s) for s in probes
    )
    lam = d.phase() * (d.uniform("lam", 0.1, 0.4) if d.index else 0.01) / norm
    return ByResidual(
        region, kernel, wave(d, "g", region.dimension, 4 if d.index else 1), lam, probes
    )


def mesh_cusp(d):
    length = d.log("length", 0.1, 2) if d.index else 2
    profile = d.pick(
        "profile",
        exponential=lambda r: np.exp(-r),
        matern=lambda r: (1 + r) * np.exp(-r),
        cone=lambda r: r,
    )
    return by_residual(d, any_region(d), lambda r: profile(r / length))


def mesh_logarithm(d):
    length = d.log("length", 0.3, 3)
    return by_residual(d, Tiled(d), lambda r: np.log(r / length))


def modal(region, kernel, weight, k, values, modes):
    """Return the problem whose leading eigenvalues and `modes`, a function of t, are known."""

    def residual(phi, jordan):
        x, w = rule_between_jumps(phi)
        rule = x, w * (weight(x) if weight else 1)
        return reference.modal_residual(values, region.function(modes), rule)(phi, jordan)

    return Eig(kernel, region.mesh, weight, k, values, values[0], residual)


def nystrom(kernel, t, w):
    """Return the eigenvalues, descending, and the eigenfunctions at t."""
    values, vectors = np.linalg.eigh(kernel(t[:, None], t) * np.sqrt(np.outer(w, w)))
    return values[::-1], vectors[:, ::-1] / np.sqrt(w)[:, None]


def mesh_smooth_eig(d):
    region = any_region(d)
    kernel, weight, t, w = gaussian(d, region)
    k, (values, vectors) = d.integer("k", 1, 12), nystrom(kernel, t, w)
    # Past rounding, Nyström's formula gives no eigenfunction.
    count = min(k + SPARE_MODES, np.count_nonzero(values > 1e-11 * values[0]))

    def modes(s):
        parts = np.array_split(s, 1 + len(s) // 2000)
        return np.concatenate([kernel(part[:, None], t) * w @ vectors[:, :count] for part in parts])

    return modal(region, region.kernel(kernel), weight, k, values[:count], modes)


def mesh_exponential_eig(d):
    """exp(-a |s - t|_1) on a rectangle or a cuboid, whose modes are products of sines."""
    region = any_region(d, ("box",))
    a, k = (d.log("rate", 0.3, 3), d.integer("k", 1, 10)) if d.index else (0.01, 1)
    spectra = [reference.exponential_modes(a * side, k + SPARE_MODES) for side in region.sides]
    products = region.sides.prod() * reduce(np.multiply.outer, [values for values, _ in spectra])
    order = np.argsort(-products.ravel())[: k + SPARE_MODES]
    index = np.unravel_index(order, products.shape)

    def modes(t):
        shares = (t / region.sides).T
        return np.prod([m(s)[:, i] for (_, m), s, i in zip(spectra, shares, index, strict=True)], 0)

    kernel = region.kernel(lambda s, t: np.exp(-a * abs(s - t).sum(axis=-1)))
    return modal(region, kernel, None, k, products.ravel()[order], modes)


@dataclass(frozen=True)
class EigByResidual:
    """A covariance of the distance, judged by the residuals at random points, and by the order.

    A coarse Nyström matrix shows whether a leading eigenvalue was passed over.
    """

    region: Tiled
    kernel: Any
    k: int
    probes: np.ndarray

    def coarse(self):
        t, w = self.region.rule(int((500 / len(self.region.tiles())) ** 0.5))
        return nystrom(lambda s, t: self.kernel(np.linalg.norm(s - t, axis=-1)), t, w)[0]

    def run(self, tolerance):
        options = tolerance(self.coarse()[0] / 2)
        return sk.separable_eig(
            self.region.radial(self.kernel), self.region.mesh, k=self.k, **options
        )

    def measure(self, result):
        region, (mu, phi), coarse = self.region, result, self.coarse()
        rules = [(x, *rule_between_jumps(phi, x)) for x in region.x(self.probes)]
        images = np.array([w * region.radial(self.kernel)(x, y) @ phi(y) for x, y, w in rules])
        squares = abs(images - mu * phi(region.x(self.probes))) ** 2
        true = np.sqrt(squares.mean(axis=0) * region.rule(1)[1].sum() * region.jacobian)
        lost = abs(mu - coarse[: self.k]) > 0.1 * mu + 2e-3 * mu[0]
        return Errors(
            np.where(lost, np.inf, true / mu[0]),
            result.residual / mu[0],
            result.success,
            True,
            True,
        )


def mesh_cusp_eig(d):
    region = Tiled(d)
    length, k = (d.log("length", 0.2, 2), d.integer("k", 1, 30)) if d.index else (5, 1)
    profile = d.pick(
        "profile", exponential=lambda r: np.exp(-r), matern=lambda r: (1 + r) * np.exp(-r)
    )
    lower, upper = d.rng.choice(region.tiles(), 12 if d.index else 4).transpose(2, 0, 1)
    return EigByResidual(region, lambda r: profile(r / length), k, d.rng.uniform(lower, upper))


def mesh_det(d):
    region = any_region(d)
    kernel, weight, t, w = gaussian(d, region)
    values = nystrom(kernel, t, w)[0]
    lam = d.phase() * d.uniform("lam", 0.1, 0.8) / values[0]
    return Det(region.kernel(kernel), region.mesh, weight, lam, np.log(1 - lam * values + 0j).sum())


def mesh_fields(d):
    """A field with a callable mean: its share, its modes' Gram matrix, and both projections."""
    region = any_region(d)
    kernel, weight, t, w = gaussian(d, region)
    k, values = d.integer("k", 1, 6), nystrom(kernel, t, w)[0]
    mean, other = (region.function(wave(d, name, region.dimension, 4)) for name in ("mean", "f"))
    x, xi, unit = region.x(t), d.rng.standard_normal(k), np.sqrt(w.sum() * region.jacobian)

    def call(rtol, atol=0):
        field = sk.karhunen_loeve(
            lambda x, y: kernel(region.t(x), region.t(y)),
            region.mesh,
            weight,
            k=k,
            mean=mean,
            rtol=d.rtol,
        )
        phi = field.eigenfunctions(x)
        paired = phi.T * w * region.jacobian
        moments = field.project(other) * np.sqrt(field.eigenvalues)
        errors = [
            field.explained - values[:k].sum() / w.sum(),
            paired @ phi - np.eye(k),
            field.project(field.realize(xi)) - xi,
            (moments - paired @ (other(x) - mean(x))) / unit / abs(np.r_[other(x), mean(x)]).max(),
            (field.mean(x) - mean(x)) / abs(mean(x)).max(),
        ]
        return np.array([abs(error).max() for error in errors])

    return Call(call, np.zeros(5), 1)


FAMILIES = (
    mesh_smooth, mesh_product_kink, mesh_cusp, mesh_logarithm, mesh_smooth_eig,
    mesh_exponential_eig, mesh_cusp_eig, mesh_det, mesh_fields,
)  # fmt: skip
