"""Nonlinear equations on a Box, a Mesh and Nodes."""

import numpy as np

import scipy_sepkernel as sk

from ..nonlinear import by_picard, from_linear, one_of, problem
from . import boxes, meshes
from .system_regions import SQUARE, tensor_rule

TOLERANCES, DRAWS = (1e-4, 1e-5), 60


def in_the_plane(d, region):
    """A smooth kernel, under an integrand that may depend on x, and may be complex."""
    unit, width = d.log("unit", 1e-2, 1e2), d.uniform("width", 2 if d.is_early else 0.6, 3)
    domain, (y, w), probes = region(unit)
    height, twist = d.choice("sign", 0.4, -0.4) / w.sum(), d.by_cost("twist", 0, 0, 0.5j)
    urysohn = d.by_cost("urysohn", False, True)

    def kernel(x, y):
        return height * np.exp(-(((x - y) / (width * unit)) ** 2).sum(axis=-1))

    def fun(x, u, v):
        return np.cos((x[..., 0] + 2 * x[..., 1]) / unit) + twist + v + 0.2 * np.cos(u.real)

    def integrand(x, y, u):
        return np.sin(u.real + u.imag / 3 + (x[..., 0] * y[..., 1] / unit**2 if urysohn else 0))

    solution = by_picard(kernel, fun, integrand, (y, w))
    return problem(
        d, domain, solution, probes=probes, kernel=kernel, fun=fun, integrand=integrand, guess=0
    )


def on_a_square(d):
    def region(unit):
        t, w = tensor_rule(18)
        probes = unit * np.r_[SQUARE, d.rng.random((60, 2))]
        return sk.Box([0, 0], [unit, unit]), (unit * t, unit**2 * w), probes

    return in_the_plane(d, region)


def on_a_triangle(d):
    def region(unit):
        (t, w), points = tensor_rule(18), unit * np.r_[SQUARE[:3], [[1, 0.4]]]
        x = unit * np.c_[t[:, 0], t.prod(axis=1)]
        return (
            sk.Mesh(points, [[0, 1, 3], [0, 3, 2]]),
            (x, unit**2 * w * t[:, 0]),
            np.r_[points, x[::7]],
        )

    return in_the_plane(d, region)


def on_nodes(d):
    def region(unit):
        count = d.integer("count", 20, 300)
        x, w = unit * d.rng.random((count, 2)), unit**2 * d.rng.random(count) / count
        return sk.Nodes(x, w), (x, w), x

    return in_the_plane(d, region)


def linear_on_a_box(d):
    build = d.pick(
        "kernel", smooth=boxes.box_smooth, kink=boxes.box_product_kink, cusp=boxes.box_cusp,
        singular=boxes.box_singular,
    )  # fmt: skip
    return from_linear(d, build(d))


def linear_on_a_mesh(d):
    build = d.pick("kernel", smooth=meshes.mesh_smooth, kink=meshes.mesh_product_kink)
    return from_linear(d, build(d))


def nonlinear_in_the_plane(d):
    return one_of(d, on_a_square, on_a_triangle, on_nodes, linear_on_a_box, linear_on_a_mesh)


FAMILIES = (nonlinear_in_the_plane,)
