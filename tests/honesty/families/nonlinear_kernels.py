"""Nonlinear equations with every kind of kernel, each with one solution."""

import cmath
import math

import numpy as np
from numpy.polynomial import Polynomial

import scipy_sepkernel as sk

from .. import coupled, reference
from ..nonlinear import by_picard, from_linear, one_of, problem
from . import corners, infinite, jumps, kinks, peaks, singular, smooth, systems, unions

DRAWS = 42


def nonlinear_kinks_and_jumps(d):
    linear = one_of(
        d, kinks.green, kinks.brownian, kinks.exponential, kinks.matern, jumps.jump_on_curve,
        jumps.jump_on_circle, jumps.window, jumps.jump_in_x, jumps.jump_in_y, jumps.rough_g,
        jumps.layered, smooth.spline_of_lag,
    )  # fmt: skip
    return from_linear(d, linear)


def nonlinear_singular(d):
    linear = one_of(
        d, singular.logarithm, singular.logarithm_singular_end, singular.power,
        singular.power_singular_end, singular.exponential_integral, corners.mellin, corners.sphere,
    )  # fmt: skip
    return from_linear(d, linear)


def nonlinear_smooth_and_peaked(d):
    linear = one_of(
        d, smooth.complex_values, smooth.removable, smooth.double_layer, smooth.scalar_only,
        peaks.diagonal_peak, peaks.boundary_layer, peaks.love, peaks.ridge, peaks.isolated_peak,
        peaks.peak_in_data, peaks.oscillation, peaks.helmholtz,
    )  # fmt: skip
    return from_linear(d, linear)


def nonlinear_infinite(d):
    linear = one_of(
        d, infinite.exponential_decay, infinite.gaussian_line, infinite.algebraic_decay,
        infinite.overflow, infinite.wiener_hopf, infinite.half_line_convolution,
    )  # fmt: skip
    return from_linear(d, linear)


def nonlinear_systems_and_unions(d):
    linear = one_of(
        d, unions.exponential_on_pieces, unions.peaks_across_gaps, unions.singular_across_gaps,
        unions.love_on_pieces, systems.mixed_blocks, systems.components_of_any_size,
        systems.coupled_equations,
    )  # fmt: skip
    return from_linear(d, linear)


def urysohn_smooth(d):
    """The integrand is of full rank in x and u, and the weight may be singular at the ends."""
    span, turns = d.interval(), d.uniform("turns", 0.5, 4)
    left, right = d.by_cost("exponents", (0, 0), (-0.5, 0.3), (0.5, 0))
    y, w = reference.jacobi(span, left, right, 60)
    height, twist = d.choice("sign", 0.3, -0.3) / w.sum(), d.choice("twist", 0, 0, 0.5j)
    form = d.by_cost("kernel", "separable", "constant", "gaussian")
    scalar_only = d.by_cost("scalar_only", False, False, True)

    def kernel(x, y):
        s, t = span.t(x), span.t(y)
        shapes = {"separable": np.cos(s - t), "gaussian": np.exp(-4 * (s - t) ** 2)}
        return height * shapes.get(form, 1)

    def callbacks(real, any_number):
        def fun(x, u, v):
            source = real.cos(turns * span.t(x)) + twist
            return source + any_number.sin(v) + 0.2 * real.cos(u.real)

        def integrand(x, y, u):
            return (
                real.sin(turns * span.t(x) * span.t(y) + (u.real + u.imag / 2)) + twist * u.real / 2
            )

        return {"fun": fun, "integrand": integrand}

    solution = by_picard(kernel, **callbacks(np, np), rule=(y, w))
    modules = (math, cmath if twist else math) if scalar_only else (np, np)
    return problem(
        d, span.ends, solution, kernel=height if form == "constant" else kernel, guess=0,
        weight=(lambda y: span.t(y) ** left * span.u(y) ** right) if left else None,
        **callbacks(*modules),
    )  # fmt: skip


def lag_image(kernel, span, f):
    """x -> the integral of a `Lag` kernel against f(t), a polynomial of degree 2 at most."""
    return lambda x: kernel.image(f, *span.ends, np.ravel(x).astype(float)).reshape(np.shape(x))


def as_given(d, kernel):
    return kernel.declared() if d.choice("declared", False, True) else kernel


def urysohn_rough(d):
    """With sinh u linear in y, the integrand (sinh u - cos 3x)² is a quadratic in y."""
    span = d.interval(0.01)
    profiles = ("kink",) if d.is_early else coupled.PROFILES
    kernel = coupled.lag_kernel(d, "kernel", span.length, [span.ends], 0.1 * d.phase(), profiles)
    line = Polynomial([-0.5, d.uniform("slope", 0.3, 1.5)])
    images = [lag_image(kernel, span, line**n) for n in range(3)]

    def solution(x):
        return np.arcsinh(line(span.t(x)))

    def fun(x, u, v):
        c = np.cos(3 * span.t(x))
        return solution(x) + v - (images[2](x) - 2 * c * images[1](x) + c * c * images[0](x))

    return problem(
        d, span.ends, solution, kernel=as_given(d, kernel), fun=fun, guess=0,
        integrand=lambda x, y, u: (np.sinh(u) - np.cos(3 * span.t(x))) ** 2,
    )  # fmt: skip


def rectangular_blocks(d):
    """The numbers of components, of rows and of columns are all free."""
    span = d.interval(0.01)
    count, height, width = d.by_cost("shape", (2, 1, 2), (1, 2, 3), (3, 2, 1), (2, 3, 2), (1, 1, 1))
    lines = [Polynomial(d.rng.uniform(-0.5, 0.5, 2) + np.r_[0.3, 0]) for _ in range(count)]
    pairs = [(j % count, (j + 1) % count) for j in range(width)]
    profiles = ("kink", "constant") if d.is_early else coupled.PROFILES
    rows = [
        [
            coupled.lag_kernel(d, f"K{i}{j}", span.length, [span.ends], 0.15 / width, profiles)
            for j in range(width)
        ]
        for i in range(height)
    ]
    images = [
        [lag_image(k, span, lines[a] * lines[b]) for k, (a, b) in zip(row, pairs, strict=True)]
        for row in rows
    ]
    mixing = d.rng.uniform(-1, 1, (count, height)) / height

    def components(x):
        return [np.arcsinh(line(span.t(x))) for line in lines]

    def fun(x, u, v):
        excess = [np.tanh(v[i]) - np.tanh(sum(f(x) for f in row)) for i, row in enumerate(images)]
        return [
            own + sum(map(np.multiply, c, excess))
            for own, c in zip(components(x), mixing, strict=True)
        ]

    return problem(
        d, span.ends, lambda x: np.stack(components(x), axis=-1), kernel=sk.BlockKernel(rows),
        fun=fun, guess=[0] * count,
        integrand=lambda x, y, u: [np.sinh(u[a]) * np.sinh(u[b]) for a, b in pairs],
    )  # fmt: skip


FAMILIES = (
    nonlinear_kinks_and_jumps, nonlinear_singular, nonlinear_smooth_and_peaked, nonlinear_infinite,
    nonlinear_systems_and_unions, urysohn_smooth, urysohn_rough, rectangular_blocks,
)  # fmt: skip
