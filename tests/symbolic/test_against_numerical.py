"""The numerical solvers agree with the exact ones on random rational kernels."""

import numpy as np
import pytest
import sympy as sp

import scipy_sepkernel as numerical
from scipy_sepkernel import symbolic

x, y = sp.symbols("x y")
# Ten times the default tolerance of the numerical solvers.
RTOL = 1e-9


def draw(seed):
    """A kernel with rational coefficients, a source, a domain, a weight and a lam."""
    rng = np.random.default_rng(seed)

    def rational():
        return sp.Rational(int(rng.choice([-1, 1]) * rng.integers(1, 10)), int(rng.integers(1, 5)))

    def polynomial(variable):
        return sum(rational() * variable**i for i in range(4))

    a = int(rng.integers(-2, 2))
    kernel = sum(polynomial(x) * polynomial(y) for _ in range(1 + seed % 3))
    if seed % 4 == 3:  # a rational function, with its pole outside the domain
        kernel = rational() * x * y + polynomial(y) / (x - a + 1)
    weight = 1 + x**2 if seed % 2 else sp.S.One
    return kernel, polynomial(x), (a, a + int(rng.integers(1, 3))), weight, rational() / 7


def number(expr):
    """`evalf` alone would refine each `CRootOf` by bisection."""
    roots = {root: root.eval_approx(40) for root in expr.atoms(sp.CRootOf)}
    return complex(expr.xreplace(roots).evalf(30))


def values(f, points):
    return np.array([complex(f(sp.Rational(point)).evalf(30)) for point in points])


@pytest.mark.parametrize("seed", range(8))
def test_solutions_determinants_and_eigenvalues_agree(seed):
    kernel, source, domain, weight, lam = draw(seed)
    K, g, w = sp.Lambda((x, y), kernel), sp.Lambda(x, source), sp.Lambda(x, weight)
    K_float, g_float, w_float = (sp.lambdify(f.variables, f.expr) for f in (K, g, w))
    points = np.linspace(*domain, 9)

    u = values(symbolic.solve_fredholm(K, g, domain, w, lam=lam).sol, points)
    result = numerical.solve_fredholm(K_float, g_float, domain, w_float, lam=float(lam))
    np.testing.assert_allclose(result.sol(points), u, rtol=0, atol=RTOL * abs(u).max())

    f = values(symbolic.fredholm2_separable(K, g, lam, domain, w).sol, points)
    result = numerical.fredholm2_separable(K_float, g_float, float(lam), domain, w_float)
    np.testing.assert_allclose(result.sol(points), f, rtol=0, atol=RTOL * abs(f).max())

    det = symbolic.fredholm_det(K, domain, w, lam=lam).det
    result = numerical.fredholm_det(K_float, domain, w_float, lam=float(lam))
    assert result.det == pytest.approx(float(det), rel=RTOL)

    exact = symbolic.separable_eig(K, domain, w, normalize=False)
    mu = np.array([number(value) for value in exact.eigenvalues])
    result = numerical.separable_eig(K_float, domain, w_float)
    np.testing.assert_allclose(result.eigenvalues, mu, rtol=0, atol=RTOL * abs(mu).max())
    assert tuple(result.block_sizes) == exact.block_sizes
