"""What may be typed, and what is refused."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from sympy import Lambda, Rational, oo

from scipy_sepkernel import SeparableKernel
from scipy_sepkernel.symbolic import fredholm2_separable, separable_eig, solve_fredholm

x, y, a = sp.symbols("x y a")
GOOD = {"kernel": Lambda((x, y), x * y), "source": Lambda(x, x), "domain": (0, 1)}


@pytest.mark.parametrize(
    "change",
    [
        {"kernel": lambda s, t: s * t},
        {"kernel": Lambda((x, y), sp.Sum((x * y) ** a, (a, 1, 1)))},
        {"source": sp.Poly(x, x)},
        {"source": Lambda(a, a)},
        {"domain": sp.Interval(0, 1)},
        {"domain": np.array([0, 1])},
        {"weight": 2, "lam": Fraction(1, 2)},
        {"timeout": None},
    ],
    ids=lambda change: "-".join(change),
)
def test_equivalent_forms_give_one_answer(change):
    assert solve_fredholm(**GOOD | change).sol == Lambda(x, 3 * x / 2)


def test_infinite_float_is_an_exact_end():
    mu, _ = separable_eig(lambda x, y: sp.exp(-x - y), (0, np.inf))
    assert list(mu) == [Rational(1, 2)]


def test_answer_is_in_the_variables_of_the_kernel():
    s, t = sp.symbols("s t", real=True)
    result = separable_eig(Lambda((s, t), s * t**2), (0, 1), normalize=False)
    assert (result.eigenfunctions[0].expr, result.psi[0].expr) == (s, t**2)


def test_assumption_on_a_variable_does_not_override_the_domain():
    s, t = sp.symbols("s t", positive=True)
    assert solve_fredholm(Lambda((s, t), s * t), abs, (-1, 1)).sol(-1) == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"kernel": lambda x, y: 0.5 * x * y}, TypeError, r"kernel.*0\.5.*Rational\(1, 2\)"),
        ({"source": 1 / 4}, TypeError, r"source holds the float 0\.25"),
        ({"domain": (0, np.pi)}, TypeError, r"domain holds the float.*sympy\.pi"),
        ({"lam": 2.0}, TypeError, "lam holds the float"),
        ({"weight": 1j}, TypeError, "weight holds the float"),
        ({"kernel": SeparableKernel.from_polynomial([[1]])}, TypeError, "holds floats"),
        ({"kernel": x * y}, TypeError, r"bare expression.*Pass sympy\.Lambda\(\(x, y\), x\*y\)"),
        ({"source": x}, TypeError, r"bare expression.*Pass sympy\.Lambda\(x, x\)"),
        ({"kernel": "x*y"}, TypeError, "kernel must be one function"),
        ({"kernel": Lambda(x, x)}, TypeError, r"kernel must be a function of \(x, y\)"),
        ({"kernel": lambda x, y: np.sin(x + y)}, TypeError, r"Write it with SymPy's functions"),
        ({"kernel": lambda x, y: None}, TypeError, "kernel must give one exact number"),
        ({"source": [1, 2]}, TypeError, "source must be one function"),
        ({"source": sp.Function("f")}, ValueError, "undefined function f"),
        ({"source": Lambda(y, x)}, ValueError, "source has x as a parameter"),
        ({"source": sp.nan}, ValueError, "source must be finite"),
        ({"lam": [1, 2]}, TypeError, "one exact number.*use a symbol"),
        ({"lam": oo}, ValueError, "lam must be finite"),
        ({"source": lambda x: a, "lam": sp.Symbol("a", real=True)}, ValueError, "second symbol"),
        ({"domain": None}, TypeError, "domain must be a pair"),
        ({"domain": (x, 0, 1)}, TypeError, "domain must be a pair"),
        ({"domain": (1, 0)}, ValueError, "a < b"),
        ({"domain": (oo, oo)}, ValueError, "a < b"),
        ({"domain": (0, sp.I)}, ValueError, "real ends"),
        ({"domain": (0, x)}, ValueError, "x as a parameter.*Volterra"),
        ({"timeout": 0}, ValueError, "timeout must be a positive"),
    ],
)
def test_bad_input_names_the_argument_and_the_cure(change, error, message):
    with pytest.raises(error, match=message):
        solve_fredholm(**GOOD | change)


def test_zero_z_and_unknown_method_are_refused():
    with pytest.raises(ValueError, match="first kind"):
        fredholm2_separable(GOOD["kernel"], 1, 0, (0, 1))
    with pytest.raises(ValueError, match="method must be"):
        fredholm2_separable(GOOD["kernel"], 1, 1, (0, 1), method="lu")


def test_import_without_sympy_says_how_to_install_it():
    code = "import sys; sys.modules['sympy'] = None; import scipy_sepkernel.symbolic"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "pip install 'scipy_sepkernel[symbolic]'" in run.stderr
