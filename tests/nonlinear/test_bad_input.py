"""A mistake in the arguments of a nonlinear equation is named, with the form that is wanted."""

import math

import numpy as np
import pytest

import scipy_sepkernel as sk

NODES = sk.Nodes.gauss(20, (0, 1))
NOISE = np.random.default_rng(0)
ROW = sk.BlockKernel([[1, 1]])
GOOD = {"kernel": 1, "fun": lambda x, u, v, *p: 1 + v / 2, "domain": (0, 1)}
NONLINEAR = [
    ({"fun": 3}, TypeError, r"fun is 3, .* write fun\(x, u, v\)"),
    ({"fun": lambda x, u: u}, TypeError, r"fun takes \(x, u\); write fun\(x, u, v\)"),
    ({"fun": lambda x, u, v, p: u}, TypeError, "need a guess p"),
    ({"fun": lambda x, u, v: None}, TypeError, r"fun\(x, u, v\) returned None"),
    ({"fun": lambda x, u, v: [u, v]}, ValueError, "returned 2 values, but must return one number"),
    ({"fun": lambda x, u, v: u[0], "guess": [1, 1]}, ValueError, "a list of 2 values"),
    ({"fun": lambda x, u, v: [u[1], v[0]]}, IndexError, "give guess as a list"),
    ({"fun": lambda x, u, v: NODES.x + v, "domain": NODES}, ValueError, "values at the nodes"),
    ({"fun": lambda x, u, v: np.log(-u)}, ValueError, r"fun\(x, u, v\) is NaN or inf at the guess"),
    ({"fun": lambda x, u, v: math.log(0.9 - v)}, ValueError, r"fun\(x, u, v\) is NaN or inf"),
    ({"fun": lambda x, u, v: v / 2 + NOISE.random()}, ValueError, "fun.* not noise"),
    ({"fun": lambda x, u, v: np.sqrt(u - 1.02 * x)}, ValueError, r"fun.* at the guess near"),
    ({"integrand": lambda x, y, u: np.sqrt(u - 1.02 * y)}, ValueError, "integrand.* at the guess"),
    ({"integrand": np.exp}, TypeError, r"write integrand\(x, y, uy\)"),
    ({"integrand": lambda u: u}, TypeError, r"write integrand\(x, y, uy\)"),
    ({"integrand": lambda x, y, u: np.log(-u)}, ValueError, r"integrand.* at the guess"),
    ({"integrand": lambda x, y, u: np.log(u - 2 * y)}, ValueError, r"integrand.* at the guess"),
    ({"integrand": lambda x, y, u: math.log(-u)}, ValueError, r"integrand.* at the guess"),
    ({"integrand": lambda x, y, u: np.log(-u - x)}, ValueError, r"integrand.* at the guess"),
    ({"integrand": lambda x, y, u: [[u, u]]}, ValueError, "a flat list"),
    ({"kernel": ROW, "integrand": lambda x, y, u: u}, ValueError, "1 value, but kernel has 2 col"),
    ({"kernel": ROW}, ValueError, "guess has 1 component, but kernel has 2 columns"),
    ({"kernel": ROW, "domain": [(0, 1), (0, 2)]}, ValueError, "list of different domains"),
    ({"domain": [(0, 1), (0, 2)]}, (TypeError, ValueError), "domain"),
    ({"guess": None}, TypeError, "guess must be a number or a callable"),
    ({"guess": np.nan}, ValueError, "guess holds NaN"),
    ({"guess": lambda x: np.log(x - 0.5)}, ValueError, "guess is NaN"),
    ({"guess": []}, ValueError, "guess is empty"),
    ({"guess": [[1, 2]]}, ValueError, "flat list"),
    ({"guess": np.ones(50)}, TypeError, "guess must be a number or a callable"),
    ({"guess": np.ones(19), "domain": NODES}, ValueError, "each of the 20 nodes"),
    ({"p": [1]}, ValueError, r"p needs constraints\(sol, p\)"),
    ({"constraints": min}, ValueError, "needs p"),
    ({"p": [], "constraints": min}, ValueError, "p has shape"),
    ({"p": [1], "constraints": lambda sol: 0}, TypeError, r"write constraints\(sol, p\)"),
    ({"p": [1, 2], "constraints": lambda sol, p: p[0]}, ValueError, "must return 2 residuals"),
    ({"p": [1], "constraints": lambda sol, p: np.log(-p)}, ValueError, "constraints.* NaN or inf"),
]
DIFFERENTIAL = [
    ({}, ValueError, "Neither u0 nor bc"),
    ({"u0": 1, "bc": min}, ValueError, "Both u0 and bc"),
    ({"bc": min}, ValueError, "needs a guess"),
    ({"u0": 1, "p": [1]}, ValueError, r"p needs bc\(ua, ub, p\)"),
    ({"u0": np.sin}, TypeError, "u0 must hold numbers"),
    ({"u0": [1, 2], "guess": 1}, ValueError, "guess has 1 component, but u0 has 2"),
    ({"u0": 1, "fun": lambda x, u, v: np.log(-u)}, ValueError, r"fun\(x, u, v\) is NaN or inf"),
    ({"guess": 1, "bc": lambda ua: ua}, TypeError, r"write bc\(ua, ub\)"),
    ({"guess": 1, "bc": lambda ua, ub: [ua, ub]}, ValueError, "must return 1 residual,"),
    ({"guess": 1, "p": 1, "bc": lambda a, b, p: a}, ValueError, "2 residuals, .* constant in p"),
    ({"guess": 1, "bc": lambda ua, ub: np.log(-ua)}, ValueError, r"bc\(ua, ub\) is NaN or inf"),
    ({"u0": 1, "domain": NODES}, ValueError, "needs one interval"),
    ({"u0": 1, "domain": sk.Intervals((0, 1), (2, 3))}, ValueError, "needs one interval"),
]


@pytest.mark.parametrize(("changes", "kind", "words"), NONLINEAR)
def test_solve_nonlinear_names_the_mistake(changes, kind, words):
    with pytest.raises(kind, match=words):
        sk.solve_nonlinear(**GOOD | {"guess": 1} | changes)


@pytest.mark.parametrize(("changes", "kind", "words"), DIFFERENTIAL)
def test_solve_ide_names_the_mistake(changes, kind, words):
    with pytest.raises(kind, match=words):
        sk.solve_ide(**GOOD | changes)


def test_an_earlier_result_must_be_passed_as_its_solution_on_the_same_domain():
    earlier = sk.solve_nonlinear(**GOOD, guess=1)
    with pytest.raises(TypeError, match=r"pass its \.sol"):
        sk.solve_nonlinear(**GOOD, guess=earlier)
    with pytest.raises(ValueError, match="guess must be defined on"):
        sk.solve_nonlinear(**GOOD | {"domain": (0, 3)}, guess=earlier.sol)
