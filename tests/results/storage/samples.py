"""The saved files that every release must open, with what they hold in closed form.

``python -m tests.results.storage.samples`` writes those that are missing. It never rewrites one.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, inf, pi, sin, sqrt
from scipy import special, stats

import scipy_sepkernel as sk
from scipy_sepkernel._geometry.product.dependent import DependentSpace
from scipy_sepkernel._linalg.arnoldi import arnoldi
from scipy_sepkernel._linalg.cubature import Rule

FOLDER = Path(__file__).parent / "files"
X = np.array([0.0, 1e-12, 0.3, 0.77, 1.0])
FAR = np.array([0.0, 0.5, 7.0, 25.0, 1e4])
PLANE = np.array([[0.0, 0.2], [0.3, 0.9], [0.71, 0.5], [1.0, 1.0]])
SQUARE = sk.Box([0, 0], [1, 1])
TRIANGLES = sk.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
SIMPSON = sk.Nodes([0, 0.5, 1], [1 / 6, 4 / 6, 1 / 6])


class Sample(NamedTuple):
    make: Callable
    field: str | None
    """Where its functions are in the file, under "result"."""
    x: Any
    values: Any
    """Those of the functions at `x`."""
    others: Callable
    """Maps the result to pairs of a number and its closed form."""
    tolerance: float = 1e-9


def abel(x, y):
    return np.where(y < x, abs(pi * (x - y)) ** -0.5, 0)


def product(x, y):
    return (x * y).prod(axis=-1)


# A weight that is singular on a face, and is no product.
def tilted(y):
    return (1 + y[..., 0] * y[..., 1]) / sqrt(y[..., 0])


# Its integrals against y0 y1, and against the square of that.
FIRST, SECOND = 1 / 3 + 2 / 15, 2 / 15 + 1 / 14


def dependent_polynomials():
    """Return those of (1 + x y) / 4 on [-1, 1]², with rules far smaller than the library's own."""
    box = sk.Box([-1, -1], [1, 1])
    grids = sk.Nodes.gauss(3, box), sk.Nodes.gauss(4, box)
    rule, check = (Rule(g.x, g.weights * (1 + g.x.prod(axis=1)) / 4) for g in grids)
    return sk.FunctionArray(DependentSpace(box, arnoldi(*rule, 1)[0], rule, check, 1), np.eye(3))


SAMPLES = {
    "singular_end": Sample(
        lambda: sk.solve_fredholm(abel, 1, (0, 1), lam=-1),
        "sol",
        X,
        special.erfcx(sqrt(X)),
        lambda r: [(r.sol.integral(), special.erfcx(1) - 1 + 2 / sqrt(pi)), (r.status, 0)],
    ),
    "narrow_kernel": Sample(  # Its panels are closed. The source makes the solution 1.
        lambda: sk.solve_fredholm(
            lambda x, y: 100 * exp(-400 * abs(x - y)),
            lambda x: (2 + exp(-400 * x) + exp(400 * (x - 1))) / 4,
            (0, 1),
        ),
        "sol",
        X,
        np.ones(len(X)),
        lambda r: [(r.sol.norm(), 1)],
    ),
    "half_line": Sample(
        lambda: sk.solve_fredholm(lambda x, y: exp(-x - y), lambda x: exp(-x), (0, inf)).sol,
        "",
        FAR,
        2 * exp(-FAR),
        lambda f: [(f.integral(), 2), (f.norm(), sqrt(2)), (f.integral(cos), 1)],
    ),
    "resonant_sweep": Sample(  # At lam = 3, u = 1 - 3 x / 2 + c x, and c = 0 has the least norm.
        lambda: sk.solve_fredholm(np.multiply, lambda x: 1 - 1.5 * x, (0, 1), lam=[1j, 3]),
        "sol",
        X,
        np.c_[1 - 1.5 * X, 1 - 1.5 * X],
        lambda r: [(r.status, [0, 1]), (r.nullity, [0, 1]), (abs(r.nullspace(1)(1.0)), [sqrt(3)])],
    ),
    "no_answer": Sample(
        lambda: sk.solve_fredholm(np.multiply, 1, (0, 1), lam=3),
        "sol",
        X,
        np.full(len(X), np.nan),
        lambda r: [(r.status, -1), (r.success, False), (r.cond, inf)],
    ),
    "paper": Sample(  # T f = f + 1, with phi = sqrt(3) x and psi = x / sqrt(3)
        lambda: sk.fredholm2_separable(np.multiply, 1, 1, (0, 1), method="eig"),
        "eig/eigenfunctions",
        X,
        sqrt(3) * X[:, None],
        lambda r: [
            (r.sol(1.0), -1.75),
            (r.beta, [1 / sqrt(12)]),
            (r.alpha, [-sqrt(3) / 4]),
            (r.eig.psi(1.0), [1 / sqrt(3)]),
            (r.eig.jordan, [[1 / 3]]),
        ],
    ),
    "weighted_line": Sample(  # rank 1, under the normal law
        lambda: sk.separable_eig(lambda x, y: exp(-(x**2 + y**2) / 2), weight=stats.norm()),
        "eigenfunctions",
        FAR - 7,
        3**0.25 * exp(-((FAR[:, None] - 7) ** 2) / 2),
        lambda r: [(r.eigenvalues, [1 / sqrt(3)]), (r.eigenfunctions.integral(), [0.75**0.25])],
    ),
    "determinant": Sample(
        lambda: sk.fredholm_det(np.minimum, (0, 1), lam=[4, 2j]),
        None,
        None,
        None,
        lambda r: [(r.det, cos(sqrt([4, 2j]))), (r.sign * exp(r.logabsdet), cos(sqrt([4, 2j])))],
    ),
    "approximation": Sample(
        lambda: sk.approximate_kernel(lambda x, y: 1 + x * y, (-1, 1), rank=1),
        "kernel/p",
        X,
        np.full((len(X), 1), sqrt(0.5)),
        lambda r: [(r.kernel(0.3, -0.8), 1), (r.truncation_error, 2 / 3), (r.rank, 1)],
    ),
    "brownian_motion": Sample(
        lambda: sk.karhunen_loeve(np.minimum, (0, 1), k=2, mean=cos),
        "eigenfunctions",
        X,
        sqrt(2) * sin(np.outer(X, [pi / 2, 3 * pi / 2])),
        lambda r: [
            (r.explained, 80 / (9 * pi**2)),
            (r.realize([1, 0])(1.0), cos(1) + sqrt(8) / pi),
            (r.project(r.realize([1, -2])), [1, -2]),
        ],
    ),
    "derivative": Sample(  # of sin x + x sin 1 - x cos 1, the solution for this kernel
        lambda: sk.solve_fredholm(
            np.multiply, lambda x: sin(x) - x * (sin(1) - cos(1)) / 3, (0, 1)
        ).sol.derivative(),
        "",
        X,
        cos(X) + sin(1) - cos(1),
        lambda f: [(f.integral(), 2 * sin(1) - cos(1))],
    ),
    "laguerre": Sample(
        lambda: sk.orthonormal_polynomials(2, weight=stats.expon()),
        "",
        FAR[:3],
        special.eval_laguerre([0, 1, 2], FAR[:3, None]) * [1, -1, 1],
        lambda p: [(p.integral(np.square), [2, 4, 2]), (p.norm(), [1, 1, 1])],
    ),
    "weighted_box": Sample(
        lambda: sk.solve_fredholm(product, 1, SQUARE, tilted),
        "sol",
        PLANE,
        1 + PLANE.prod(axis=1) * FIRST / (1 - SECOND),
        lambda r: [(r.sol.integral(), 7 / 3 + FIRST**2 / (1 - SECOND))],
        1e-6,
    ),
    "graded_box": Sample(
        lambda: sk.solve_fredholm(product, lambda x: sqrt(x[..., 0]), SQUARE).sol,
        "",
        PLANE,
        sqrt(PLANE[:, 0]) + 9 / 40 * PLANE.prod(axis=1),
        lambda f: [(f.integral(), 2 / 3 + 9 / 160)],
        1e-6,
    ),
    "weighted_mesh": Sample(  # The weight is 1 + x y on two triangles, one of which is cut.
        lambda: sk.solve_fredholm(product, 1, TRIANGLES, lambda y: 1 + product(y, 1), max_size=84),
        "sol",
        PLANE,
        1 + PLANE.prod(axis=1) * 52 / 119,
        lambda r: [
            (r.sol.integral(), 5 / 4 + 169 / 1071),
            (r.sol.norm() ** 2, 5 / 4 + 338 / 1071 + (52 / 119) ** 2 * 25 / 144),
        ],
    ),
    "modes_of_a_product": Sample(
        lambda: sk.separable_eig(product, SQUARE, k=1),
        "eigenfunctions",
        PLANE,
        3 * PLANE.prod(axis=1)[:, None],
        lambda r: [(r.jordan, [[1 / 9]]), (r.psi.integral(), [1 / 12])],
    ),
    "field_on_nodes": Sample(
        lambda: sk.karhunen_loeve(lambda x, y: x * y, SIMPSON, k=1, mean=2),
        "mean",
        X,
        np.full(len(X), 2),
        lambda r: [(r.eigenvalues, [1 / 3]), (r.realize([3])(SIMPSON.x), [2, 3.5, 5])],
    ),
    "polynomials_on_nodes": Sample(
        lambda: sk.orthonormal_polynomials(1, SIMPSON),
        "",
        X,
        np.c_[np.ones(len(X)), sqrt(3) * (2 * X - 1)],
        lambda p: [(p.integral(), [1, 0])],
    ),
    "polynomial_kernel": Sample(  # x y under exp(-y): the eigenfunction is x / sqrt(2)
        lambda: sk.separable_eig(
            sk.SeparableKernel.from_polynomial([[0, 0], [0, 1]]), weight=stats.expon()
        ),
        "eigenfunctions",
        FAR,
        FAR[:, None] / sqrt(2),
        lambda r: [(r.eigenvalues, [2]), (r.eigenfunctions.norm(), [1])],
    ),
    "product_of_polynomials": Sample(
        lambda: (p := sk.orthonormal_polynomials(1, weight=stats.expon())[1]) * p,
        "",
        FAR[:3],
        (FAR[:3] - 1) ** 2,
        lambda f: [(f.integral(), 1), (f.norm(), 3)],
    ),
    "settled_times_polynomial": Sample(
        lambda: (
            sk.solve_fredholm(lambda x, y: exp(-x - y), 1, (0, inf)).sol
            * sk.orthonormal_polynomials(1, weight=stats.expon())[1]
        ),
        "",
        FAR,
        (1 + 2 * exp(-FAR)) * (FAR - 1),
        lambda f: [(f.integral(lambda x: exp(-x)), -0.5)],
    ),
    "arithmetic_on_nodes": Sample(
        lambda: ((p := 1 + 1j * sk.orthonormal_polynomials(1, SIMPSON)[1]) * p.conj()).real,
        "",
        X,
        1 + 3 * (2 * X - 1) ** 2,
        lambda f: [(f.integral(), 2)],
    ),
    "correlated_normals": Sample(  # Given y, x has the mean 0.6 y and the deviation 0.8.
        lambda: sk.orthonormal_polynomials(
            1, weight=stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
        ),
        "",
        PLANE,
        np.c_[np.ones(4), PLANE[:, 1], PLANE @ [1, -0.6] / 0.8],
        lambda p: [(p.integral(), [1, 0, 0])],
    ),
    "dependent_weight": Sample(  # Each variance is 1/3, and the covariance 1/9.
        dependent_polynomials,
        "",
        PLANE,
        np.c_[np.ones(4), sqrt(3) * PLANE[:, 1], PLANE @ [1, -1 / 3] * sqrt(27 / 8)],
        lambda p: [(p.integral(lambda x: x[..., 1]), [0, 1 / sqrt(3), 0])],
    ),
    "system": Sample(  # u = 1 + lam ∫ v on (0, 1), and v = lam x ∫ u on (0, 2)
        lambda: sk.solve_fredholm(
            sk.BlockKernel([[0, 1], [lambda x, y: x, 0]]), [1, 0], [(0, 1), (0, 2)], lam=[0.5, 1]
        ),
        "sol",
        X,
        np.stack([np.outer(X**0, [2, -1]), np.outer(X, [1, -1])], axis=-1),
        lambda r: [(r.status, [0, 0]), (r.sol.integral(), [[2, 2], [-1, -2]])],
    ),
    "regularised_fit": Sample(  # the constant c that minimises (c - 2)² + (c - 4)² + c²
        lambda: sk.tikhonov(1, [0, 1], [2, 4], (0, 1), sigma=1, alpha=1),
        "sol",
        X,
        2 + 0 * X,
        lambda r: [(r.fitted, [2, 2]), (r.alpha, 1)],
    ),
    "nonlinear": Sample(  # u = (p x, ∫ u[0]²), with u[0](1) = 3
        lambda: sk.solve_nonlinear(
            1,
            lambda x, u, v, p: [p[0] * x, v],
            [1, 1],
            (0, 1),
            integrand=lambda x, y, u, p: u[0] ** 2,
            p=[1],
            constraints=lambda sol, p: sol(1.0)[0] - 3,
        ),
        "sol",
        X,
        np.c_[3 * X, 3 + 0 * X],
        lambda r: [(r.p, [3]), (r.status, 0), (r.sol.integral(), [1.5, 3])],
    ),
    "union": Sample(
        lambda: sk.solve_fredholm(lambda x, y: x, 1, sk.Intervals((0, 1), (2, 3)), lam=1 / 6),
        "sol",
        np.r_[X, X + 2],
        1 + 2 * np.r_[X, X + 2] / 3,
        lambda r: [(r.sol.integral(), 4), (r.status, 0)],
    ),
    "polynomials_on_a_grid": Sample(
        lambda: sk.orthonormal_polynomials(2, sk.Nodes.gauss(3, SQUARE))[4:],
        "",
        PLANE,
        np.c_[3 * (2 * PLANE - 1).prod(axis=1), sqrt(5) * special.eval_sh_legendre(2, PLANE[:, 0])],
        lambda p: [(p.norm(), [1, 1])],
    ),
}


def path_of(name):
    return FOLDER / f"{name}.npz"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, sample in SAMPLES.items():
        if not path_of(name).exists():
            sk.save(path_of(name), sample.make())
            print("wrote", path_of(name))
