"""Each public function refuses a bad argument with its name, the cause and the cure."""

import inspect

import chaospy
import numpy as np
import pytest
import sympy
from scipy import spatial, stats

import scipy_sepkernel as sk
from tests.references import UNIT, product

X, Y = sympy.symbols("x y")
GOOD = {
    "kernel": product,
    "domain": UNIT,
    "g": 1,
    "source": 1,
    "z": 2,
    "degree": 2,
    "functions": [1],
}
PUBLIC = [
    sk.fredholm2_separable,
    sk.solve_fredholm,
    sk.separable_eig,
    sk.fredholm_det,
    sk.approximate_kernel,
    sk.orthonormalize,
    sk.orthonormal_polynomials,
    sk.IntegralOperator,
]
# Each is (arguments, bad values, exception, the words that follow the argument's name).
BAD = [
    (
        "domain",
        [(1, 0), (1, 1), (0, np.nan), (np.inf, np.inf), (0, -np.inf)],
        ValueError,
        "reversed, empty or NaN.*a < b",
    ),
    ("domain", [(0, 1, 2), [(0, 1), (0, 1)], ()], ValueError, "has shape.*pair"),
    ("domain", [None], ValueError, "is missing.*distribution"),
    ("domain", [(1e9, 1e9 + 1e-6)], ValueError, "too narrow.*shift"),
    ("domain", [1, "01", np.cos], TypeError, "must be a pair"),
    ("domain", [(0, 1j), ("a", "b"), (0, None), (0, X)], TypeError, "real numbers only"),
    ("kernel", [np.eye(3), [[1, 2]]], TypeError, "must be a callable.*from_polynomial"),
    ("kernel", ["2", None, "x * y"], TypeError, "must be a callable"),
    ("kernel", [X * Y], TypeError, r"bare SymPy expression.*sympy\.Lambda\(\(x, y\), x\*y\)"),
    ("kernel", [sympy.Lambda(X, X)], ValueError, r"Lambda of \(x, y\)"),
    ("kernel", [sympy.Lambda((X, Y), sympy.Symbol("c"))], ValueError, "Lambda.*no free symbols"),
    ("kernel", [chaospy.variable(2), chaospy.variable(3)[2]], ValueError, "one polynomial"),
    ("g source weight", [np.ones(5), "1"], TypeError, "number or a callable"),
    ("g source weight", [X], TypeError, "bare SymPy expression.*Lambda"),
    ("g source weight", [np.nan, np.inf], ValueError, "NaN or inf.*finite"),
    ("g source", [None], TypeError, "number or a callable"),
    ("g source", [[], [[1, 2], [1]], [1, [2]]], ValueError, "empty or ragged.*same length"),
    ("weight", [[1, 2], [1, [2]]], TypeError, "number or a callable"),
    ("z", [0, 0j, [1, 0]], ValueError, "is 0.*first kind"),
    ("z lam", [np.nan, np.inf, [1, complex(0, np.inf)]], ValueError, "NaN or inf.*finite"),
    ("z lam", [[]], ValueError, "is empty.*at least one"),
    ("z lam", [[[1, 2], [3]]], ValueError, "ragged.*same length"),
    ("z lam", ["1", None, np.cos], TypeError, "numbers only"),
    ("rtol atol cluster_tol", [-1e-8, np.nan, np.inf], ValueError, "finite number >= 0"),
    ("rtol atol cluster_tol", ["1e-8", 1j, [1e-8], True], TypeError, "must be a real number"),
    ("k rank max_size", [0, -1], ValueError, "integer >= 1"),
    ("k rank max_size degree", [2.5, "2", True, np.array([1, 2])], TypeError, "must be an integer"),
    ("degree", [-1], ValueError, "integer >= 0"),
    ("degree", [10**9], ValueError, "at most"),
    ("points", [[np.nan], np.inf], ValueError, "NaN or inf.*finite"),
    ("points", [[0.5j], "a"], TypeError, "real numbers only"),
    ("method", ["lu", None], ValueError, "'auto' or 'eig'"),
    ("functions", [[]], ValueError, "is empty.*at least one"),
    ("functions", [np.sin, 1], TypeError, "must be a list"),
    ("functions", [[np.ones(3)]], TypeError, "is an array.*number"),
    ("functions", [["a"]], TypeError, "numbers only"),
    ("vectorized progress", ["yes", 2], TypeError, "True or False"),
    ("workers", [0, -2], ValueError, "number of threads.*map"),
    ("workers", [1.5, "2"], TypeError, "number of threads.*map"),
]


@pytest.mark.parametrize(
    ("name", "value", "kind", "words"),
    [(n, v, *rest) for names, values, *rest in BAD for n in names.split() for v in values],
)
def test_every_function_names_the_argument_the_cause_and_the_cure(name, value, kind, words):
    takers = [f for f in PUBLIC if name in inspect.signature(f).parameters]
    assert takers
    for function in takers:
        good = {n: GOOD[n] for n in inspect.signature(function).parameters if n in GOOD}
        with pytest.raises(kind, match=rf"^(The )?{name}\b.*{words}"):
            function(**good | {name: value})


def test_a_slip_of_the_argument_is_told_where_it_belongs():
    result = sk.solve_fredholm(np.minimum, 1, (0, 1))
    with pytest.raises(TypeError, match=r"source is a whole FredholmResult; pass its \.sol"):
        sk.solve_fredholm(np.minimum, result, (0, 1))
    with pytest.raises(TypeError, match=r"write over=\(a, b\)"):
        result.sol.integral((0, 0.5))
    with pytest.raises(TypeError, match="domain is a distribution; pass it as weight="):
        sk.solve_fredholm(np.minimum, 1, stats.norm())
    triangle = spatial.Delaunay([[0, 0], [1, 0], [0, 1]])
    with pytest.raises(TypeError, match=r"pass Mesh\(domain.points, domain.simplices\)"):
        sk.solve_fredholm(np.minimum, 1, triangle)
    with pytest.raises(ValueError, match=r"pass Mesh\(points, cells\)"):
        sk.solve_fredholm(np.minimum, 1, (triangle.points, triangle.simplices))
