"""What is made from functions on a mesh: integrals, arithmetic, orthonormal sets and files."""

import io
import pickle

import numpy as np

import scipy_sepkernel as sk

from ..problems import Call
from ..tiled import Tiled

DRAWS = 24
TOLERANCES = (1e-4,)


def weight_of(d, region):
    """Return a weight of t: none, a smooth one, or one that is constant on each tile."""
    edge = region.breaks[0][-2]
    return d.pick(
        "weight",
        none=None,
        smooth=lambda t: np.exp(2 * t[..., 0] * t[..., 1]),
        layered=lambda t: 1.0 + 9 * (t[..., 0] > edge),
    )


def held(region, f, weight):
    """Return a function of t as the solution of an equation with lam = 0."""
    kernel, weight = sk.SeparableKernel([1], [1]), weight and region.function(weight)
    return sk.solve_fredholm(kernel, region.function(f), region.mesh, weight, lam=0).sol


def wave(d, name, dimension, most):
    rates = d.rng.uniform(-1, 1, dimension) + 1j * d.log(name, 0.5, most) * d.rng.random(dimension)
    return lambda t: np.exp(t @ rates)


def reloaded(d, f):
    def through_a_file():
        sk.save(file := io.BytesIO(), f)
        return sk.load(io.BytesIO(file.getvalue()))

    return d.pick(
        "copy", none=lambda: f, file=through_a_file, pickle=lambda: pickle.loads(pickle.dumps(f))
    )()


def mesh_integrals(d):
    """Factors that are smooth, peaked, singular at a point or cut off by a plane, in one call."""
    region = Tiled(d, d.choice("dimension", 2, 2, 2 + (d.index > 0)))
    flat, weight = region.dimension == 2, weight_of(d, region)
    f, g = wave(d, "f", region.dimension, 3), wave(d, "g", region.dimension, 25 if flat else 6)
    center, width = (
        d.rng.permutation(region.probes())[0],
        d.log("width", 0.02 if flat else 0.1, 0.3),
    )

    def r(t):
        return np.linalg.norm(t - center, axis=-1)

    rough = {
        "peak": lambda t: np.exp(-((r(t) / width) ** 2)),
        "cusp": r,
        "logarithm": lambda t: np.log(r(t)),
        "pole": lambda t: 1 / r(t),
        "kink": lambda t: abs(t - center)[..., 0],
    }
    if flat and d.index > 0:
        rough["jump"] = lambda t: 1.0 + (t[..., 1] > center[1])
    other = d.pick("h", **rough)

    def h(t):
        return np.stack([g(t), other(t)], axis=-1)

    t, w = region.rule(60 if flat else 30, center)
    terms = (w * f(t) * (weight(t) if weight else 1))[:, None] * h(t)
    masses = abs(terms).sum(axis=0)

    def call(**_):
        u = reloaded(d, held(region, f, weight))
        return u.integral(region.function(h)) / region.jacobian / masses

    return Call(call, terms.sum(axis=0) / masses, 1)


def mesh_arithmetic(d):
    """Two functions on different patches, under different weights."""
    region = Tiled(d, d.choice("dimension", 2, 2, 2 + (d.index > 0)))
    most = 12 if region.dimension == 2 and d.index > 0 else 2
    f, g = (wave(d, name, region.dimension, most) for name in "fg")
    weight, other = weight_of(d, region), weight_of(d, region)
    operation = d.pick("operation", sum=lambda a, b: a - 2 * b, product=lambda a, b: a * b.real)
    probes, (t, w) = region.probes(), region.rule(24)
    w = w * (weight(t) if weight else 1)
    inside = operation(f(t), g(t))
    truth = np.r_[
        operation(f(probes), g(probes)),
        w @ inside / w.sum(),
        np.sqrt(w @ abs(inside) ** 2 / w.sum()),
    ]

    def call(**_):
        u = operation(reloaded(d, held(region, f, weight)), reloaded(d, held(region, g, other)))
        mass = w.sum() * region.jacobian
        return np.r_[u(region.x(probes)), u.integral() / mass, u.norm() / np.sqrt(mass)]

    return Call(call, truth)


def mesh_orthonormal_sets(d):
    """Polynomials, and sampled functions, against a QR factorisation on a Gauss rule."""
    region = Tiled(d, d.choice("dimension", 2, 2, 2 + (d.index > 0)))
    weight, (t, w) = weight_of(d, region), region.rule(20)
    degree = d.integer("degree", 0, 10 if region.dimension == 2 and d.index > 0 else 4)
    x, roots = region.x(t), np.sqrt(w * (weight(t) if weight else 1) * region.jacobian)[:, None]
    where = region.mesh, weight and region.function(weight)
    if d.pick("functions", polynomials=True, sampled=False):
        exponents = sorted(np.ndindex((degree + 1,) * region.dimension), key=sum)
        z = (x - x.mean(axis=0)) / region.unit
        table = np.prod(z[:, None] ** [e for e in exponents if sum(e) <= degree], axis=2)

        def make():
            return sk.orthonormal_polynomials(degree, *where)
    else:
        functions = [
            lambda t: 1 + 0 * t[..., 0],
            lambda t: np.cos(5 * t[..., 0]),
            lambda t: np.exp(t[..., 1]),
            lambda t: np.sin(4 * t[..., 0] * t[..., -1]),
        ]
        table = np.transpose([f(t) for f in functions])

        def make():
            return sk.orthonormalize(list(map(region.function, functions)), *where)

    q, r = np.linalg.qr(roots * table)
    q *= np.sign(r.diagonal())
    # The distances from the true functions, in norm.
    return Call(lambda **_: np.linalg.norm(roots * reloaded(d, make())(x) - q, axis=0), 0 * q[0], 1)


FAMILIES = (mesh_integrals, mesh_arithmetic, mesh_orthonormal_sets)
