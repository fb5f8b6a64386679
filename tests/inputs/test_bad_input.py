"""Bad input gets an error that names the argument and the cure."""

import inspect

import chaospy
import numpy as np
import pytest
import sympy

import scipy_sepkernel as sk
from tests.references import UNIT, exp_xy, product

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
# Each is (arguments, bad values, exception, words of the cure).
BAD = [
    ("domain", [(1, 0), (1, 1), (0, np.nan), (np.inf, np.inf), (0, -np.inf)], ValueError, "a < b"),
    ("domain", [(0, 1, 2), [(0, 1), (0, 1)], ()], ValueError, "pair"),
    ("domain", [None], ValueError, "distribution"),
    ("domain", [(1e9, 1e9 + 1e-6)], ValueError, "shift"),
    ("domain", [1, "01", np.cos], TypeError, "pair"),
    ("domain", [(0, 1j), ("a", "b"), (0, None), (0, X)], TypeError, "real numbers"),
    ("kernel", [np.eye(3), [[1, 2]]], TypeError, "from_polynomial"),
    ("kernel", [2.0, None, "x * y"], TypeError, "callable"),
    ("kernel", [X * Y], TypeError, r"sympy\.Lambda\(\(x, y\), x\*y\)"),
    ("kernel", [sympy.Lambda(X, X), sympy.Lambda((X, Y), sympy.Symbol("c"))], ValueError, "Lambda"),
    ("kernel", [chaospy.variable(2), chaospy.variable(3)[2]], ValueError, "one polynomial"),
    ("g source weight", [np.ones(5), "1"], TypeError, "number or a callable"),
    ("g source weight", [X], TypeError, "Lambda"),
    ("g source weight", [np.nan, np.inf], ValueError, "finite"),
    ("g source", [None], TypeError, "number or a callable"),
    ("g source", [[], [[1, 2], [1]], [1, [2]]], ValueError, "same length"),
    ("weight", [[1, 2], [1, [2]]], TypeError, "number or a callable"),
    ("z", [0, 0j, [1, 0]], ValueError, "first kind"),
    ("z lam", [np.nan, np.inf, [1, complex(0, np.inf)]], ValueError, "finite"),
    ("z lam", [[]], ValueError, "at least one"),
    ("z lam", [[[1, 2], [3]]], ValueError, "same length"),
    ("z lam", ["1", None, np.cos], TypeError, "numbers"),
    ("rtol atol cluster_tol", [-1e-8, np.nan, np.inf], ValueError, ">= 0"),
    ("rtol atol cluster_tol", ["1e-8", 1j, [1e-8], True], TypeError, "real number"),
    ("k rank max_size", [0, -1], ValueError, ">= 1"),
    ("k rank max_size degree", [2.5, "2", True, np.array([1, 2])], TypeError, "integer"),
    ("degree", [-1, 10**9], ValueError, "pass"),
    ("points", [[np.nan], np.inf], ValueError, "finite"),
    ("points", [[0.5j], "a"], TypeError, "real numbers"),
    ("method", ["lu", None], ValueError, "'auto' or 'eig'"),
    ("functions", [[]], ValueError, "at least one"),
    ("functions", [np.sin, 1, [np.ones(3)], ["a"]], TypeError, "list|number"),
    ("vectorized progress", ["yes", 2], TypeError, "True or False"),
    ("workers", [0, -2, 1.5, "2"], (ValueError, TypeError), "map"),
]


@pytest.mark.parametrize(
    ("name", "value", "kind", "cure"),
    [(n, v, *rest) for names, values, *rest in BAD for n in names.split() for v in values],
)
def test_every_function_names_the_argument_and_the_cure(name, value, kind, cure):
    takers = [f for f in PUBLIC if name in inspect.signature(f).parameters]
    assert takers
    for function in takers:
        good = {n: GOOD[n] for n in inspect.signature(function).parameters if n in GOOD}
        with pytest.raises(kind, match=rf"^(The )?{name}\b.*({cure})"):
            function(**good | {name: value})


TASKS = {
    "solve": lambda kernel, *rest: sk.solve_fredholm(kernel, 1, *rest),
    "eig": sk.separable_eig,
    "det": sk.fredholm_det,
    "svd": sk.approximate_kernel,
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


@every_task
@pytest.mark.parametrize(
    ("kernel", "domain", "weight"),
    [
        (exp_xy, UNIT, lambda y: 1 / y),
        (exp_xy, UNIT, lambda y: (1 - y) ** -1.5),
        (exp_xy, UNIT, lambda y: 1 / abs(y - 0.3)),
        (sk.SeparableKernel([1], [1]), UNIT, lambda y: 1 / y),
        (lambda x, y: 1 + 0 * x, (0, np.inf), lambda y: 1 / (1 + y)),
        (sk.SeparableKernel([abs], [abs]), (-np.inf, np.inf), lambda y: 1 / (1 + y**2)),
    ],
)
def test_a_weight_that_makes_the_integral_diverge(task, kernel, domain, weight):
    with pytest.raises(ValueError, match="weight"):
        task(kernel, domain, weight)


@every_task
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y: np.nan,
        lambda x, y: np.sqrt(x - y),
        lambda x, y: np.where(np.hypot(x - 0.2, y - 0.6) < 0.05, np.nan, 1),
    ],
)
def test_a_kernel_that_is_nan_over_a_region(task, kernel):
    with pytest.raises(ValueError, match=r"^kernel is NaN.*np\.where"):
        task(kernel, UNIT)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        (([1, 2], [1]), ValueError, r"coef with shape \(2, 1\)"),
        (([1], [1], [[1, 2]]), ValueError, r"coef with shape \(1, 1\)"),
        (([1], [1], [[np.nan]]), ValueError, "coef.*finite"),
        (([1], [np.inf]), ValueError, r"q\[0\].*finite"),
        (([], []), ValueError, "p is empty"),
        ((np.sin, [1]), TypeError, r"p must be a list.*\[f\]"),
        (([1], [None]), TypeError, r"q\[0\]"),
        (([X], [1]), TypeError, r"p\[0\].*Lambda"),
    ],
)
def test_a_separable_kernel_checks_its_parts(arguments, kind, words):
    with pytest.raises(kind, match=words):
        sk.SeparableKernel(*arguments)


@pytest.mark.parametrize("coef", [1, [1, 2], [[]], [[1, 2], [3]], [[np.inf]], np.ones((2, 2, 2))])
def test_polynomial_coefficients_must_be_a_finite_matrix(coef):
    with pytest.raises(ValueError, match=r"^coef"):
        sk.SeparableKernel.from_polynomial(coef)


def test_shapes_that_do_not_broadcast():
    with pytest.raises(ValueError, match=r"z has shape \(3,\).*z\[:, None\]"):
        sk.fredholm2_separable(product, [1, 2], [1, 2, 3], UNIT)
    with pytest.raises(ValueError, match=r"lam has shape \(3,\).*source of shape \(2,\)"):
        sk.solve_fredholm(product, [1, 2], UNIT, lam=[1, 2, 4])


def test_a_separable_kernel_takes_no_args():
    with pytest.raises(TypeError, match="leave args out"):
        sk.separable_eig(sk.SeparableKernel([1], [1]), UNIT, args=(1,))


def test_a_count_past_max_size_is_refused_before_any_work():
    with pytest.raises(ValueError, match=r"k=.*max_size"):
        sk.separable_eig(np.minimum, UNIT, k=10**9)
    with pytest.raises(ValueError, match=r"rank=.*max_size"):
        sk.approximate_kernel(np.minimum, UNIT, rank=10**9)


def test_a_sweep_whose_answer_cannot_be_held_is_refused_before_any_work():
    with pytest.raises(ValueError, match="split the sweep"):
        sk.solve_fredholm(product, [1] * 1000, UNIT, lam=np.ones((10**7, 1)))
