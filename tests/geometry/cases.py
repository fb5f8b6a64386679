"""One problem for each kind of discrete operator, with answers from closed forms or plain sums.

Each kernel is K(x, y) = a(x) S(x, y), with S symmetric and ∫ S f w = u known. So T f = a u, and
the transposed kernel maps f / a to u.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import scipy_sepkernel as sk
from tests.geometry.circle import Circle


@dataclass(frozen=True)
class Case:
    domain: Any
    weight: Any
    symmetric: Callable
    a: Callable
    f: Callable
    u: Callable
    integral: float  # of f w
    squared_norm: float  # the integral of f² w
    trace: float  # the integral of a(x) S(x, x) w(x)
    given: Any = None  # the kernel, if it is given as factors or samples
    rtol: float = 1e-10
    max_size: int | None = None
    low_rank: bool = False

    def operator(self):
        def kernel(x, y):
            return self.a(x) * self.symmetric(x, y)

        return sk.IntegralOperator(
            kernel if self.given is None else self.given, self.domain, self.weight
        )


def one_plus(x):
    return 1 + x


def quarter_wave(x):
    return np.sin(np.pi * x / 2)


def one_plus_first(x):
    return 1 + x[..., 0]


def product_of(function):
    return lambda *points: np.prod(function(*points), axis=-1)


def rank_two_on_an_interval(**options):
    """S = 1 + x y and f = y², under the weight 1 / √y."""
    return Case(
        (0, 1),
        lambda y: y**-0.5,
        lambda x, y: 1 + x * y,
        one_plus,
        np.square,
        lambda x: 2 / 5 + 2 * x / 7,
        integral=2 / 5,
        squared_norm=2 / 9,
        trace=2 + 2 / 3 + 2 / 5 + 2 / 7,
        low_rank=True,
        **options,
    )


def rank_one_on_a_box(**options):
    """S = exp(x₀ + x₁ + y₀ + y₁) and f = y₀ y₁, on the unit square."""
    square = (np.e**2 - 1) / 2
    return Case(
        sk.Box([0, 0], [1, 1]),
        None,
        lambda x, y: np.exp(np.sum(x + y, axis=-1)),
        one_plus_first,
        product_of(lambda x: x),
        product_of(np.exp),
        integral=1 / 4,
        squared_norm=1 / 9,
        trace=(square + (np.e**2 + 1) / 4) * square,
        rtol=1e-6,
        low_rank=True,
        **options,
    )


def on_nodes(n, symmetric, as_samples=False, **options):
    generator = np.random.default_rng(0)
    x, w = generator.random(n), generator.uniform(0.5, 1.5, n) / n
    if as_samples:
        options["given"] = one_plus(x)[:, None] * symmetric(x[:, None], x)
    return Case(
        sk.Nodes(x, w),
        None,
        symmetric,
        one_plus,
        np.cos,
        lambda t: symmetric(t[:, None], x) @ (w * np.cos(x)),
        integral=w @ np.cos(x),
        squared_norm=w @ np.cos(x) ** 2,
        trace=w @ (one_plus(x) * symmetric(x, x)),
        **options,
    )


RANK_TWO = sk.SeparableKernel([one_plus, lambda x: (1 + x) * x], [1, lambda y: y])
SQUARE_OF_TRIANGLES = sk.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])

CASES = {
    "interval, kinked": Case(
        (0, 1),
        None,
        np.minimum,
        one_plus,
        quarter_wave,
        lambda x: 4 / np.pi**2 * quarter_wave(x),
        integral=2 / np.pi,
        squared_norm=1 / 2,
        trace=5 / 6,
    ),
    "interval, singular weight": rank_two_on_an_interval(),
    "interval, factors": rank_two_on_an_interval(given=RANK_TWO),
    "half line": Case(
        (0, np.inf),
        None,
        lambda x, y: np.exp(-x - y) * (1 + x * y),
        lambda x: 2 - np.exp(-x),
        lambda x: np.exp(-x),
        lambda x: np.exp(-x) * (1 / 2 + x / 4),
        integral=1,
        squared_norm=1 / 2,
        trace=3 / 2 - 11 / 27,
        low_rank=True,
    ),
    "box, kinked": Case(
        sk.Box([0, 0], [1, 1]),
        None,
        product_of(np.minimum),
        one_plus_first,
        product_of(quarter_wave),
        product_of(lambda x: 4 / np.pi**2 * quarter_wave(x)),
        integral=4 / np.pi**2,
        squared_norm=1 / 4,
        trace=5 / 12,
        rtol=1e-6,
    ),
    "box, smooth": rank_one_on_a_box(),
    "box, factors": rank_one_on_a_box(
        given=sk.SeparableKernel(
            [lambda x: one_plus_first(x) * product_of(np.exp)(x)], [product_of(np.exp)]
        )
    ),
    "mesh, kinked": Case(
        SQUARE_OF_TRIANGLES,
        None,
        lambda x, y: 1 + np.abs(x[..., 0] - y[..., 0]) ** 3,
        one_plus_first,
        lambda x: x[..., 1],
        lambda x: 1 / 2 + (x[..., 0] ** 4 + (1 - x[..., 0]) ** 4) / 8,
        integral=1 / 2,
        squared_norm=1 / 3,
        trace=3 / 2,
        rtol=1e-4,
    ),
    "nodes, dense": on_nodes(300, np.minimum),
    "nodes, samples": on_nodes(300, np.minimum, as_samples=True),
    "nodes, factors": on_nodes(300, lambda x, y: 1 + x * y, given=RANK_TWO, low_rank=True),
    "nodes, low rank": on_nodes(2100, lambda x, y: np.exp(x * y), low_rank=True),
    "nodes, matrix-free": on_nodes(600, np.minimum, max_size=50),
    "circle": Case(
        Circle(),
        lambda y: 2 + 0 * y,
        lambda x, y: np.cos(x - y) ** 2,
        lambda x: 1 / (3 + np.sin(x)),
        lambda x: 1 + np.cos(2 * x),
        lambda x: 2 * np.pi + np.pi * np.cos(2 * x),
        integral=4 * np.pi,
        squared_norm=6 * np.pi,
        trace=4 * np.pi / np.sqrt(8),
    ),
}
