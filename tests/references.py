"""Kernels with known answers, and quadrature that owes nothing to the library."""

import itertools
import json
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss

UNIT = (0, 1)
GRID = np.linspace(0, 1, 41)
# A BLAS may order a sum by its thread count or by the layout of an array. That moves a sum of n
# terms by about sqrt(n) eps, and this allows for n = 10,000.
REORDERED_SUM = 100 * np.finfo(float).eps

_leggauss = cache(leggauss)


def gauss(n, *edges):
    """Return the composite Gauss rule with `n` nodes between each two `edges`."""
    s, w = _leggauss(n)
    parts = [(a + (b - a) * (s + 1) / 2, (b - a) * w / 2) for a, b in itertools.pairwise(edges)]
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def split_image(kernel, f, x, a=0, b=1):
    """Return T f at the points `x`, for a kernel that is smooth on each side of the diagonal."""
    rules = [gauss(40, a, t, b) for t in x]
    return np.array([(kernel(t, y) * w) @ f(y) for t, (y, w) in zip(x, rules, strict=True)])


def assert_near(actual, expected, rtol=1e-10):
    """Compare shapes, and values relative to the largest expected one."""
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape
    atol = rtol * abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def assert_equal_to_rounding(actual, expected):
    """Compare two runs of one computation, whose last bits need not agree."""
    assert_near(actual, expected, REORDERED_SUM)


def assert_solves(result, exact, x=GRID, rtol=1e-10):
    """Check that a solution succeeded, is right, and is no worse than its `error` admits."""
    assert result.success, result.message
    expected = exact(x)
    assert_near(result.sol(x), expected, 2 * rtol)
    assert abs(result.sol(x) - expected).max() <= 10 * result.error + 1e-13 * abs(expected).max()


def product(x, y):
    """On [0, 1] its one eigenvalue is 1/3."""
    return x * y


def exp_xy(x, y):
    return np.exp(x * y)


def volterra(x, y):
    return np.where(y < x, 1.0, 0.0)


def love(x, y, d=1.0):
    return d / (np.pi * (d**2 + (x - y) ** 2))


def brownian_eigenvalues(k):
    """Return the leading eigenvalues of min(x, y) on [0, 1]."""
    return ((np.arange(k) + 0.5) * np.pi) ** -2


def brownian_solution(lam):
    """Return the solution of u = 1 + lam T u for min(x, y) on [0, 1]."""
    root = np.emath.sqrt(lam)
    return lambda x: np.cos(root * (1 - x)) / np.cos(root)


def _number(text):
    if isinstance(text, list):
        return np.array([_number(entry) for entry in text])
    return float(eval(str(text), {"__builtins__": {}, "sqrt": np.sqrt}))


def paper_example(name):
    """Return one of the paper's examples in floating point, with its functions as polynomials."""
    raw = json.loads(Path(__file__).with_name("paper_examples.json").read_text())[name]
    example = {key: _number(raw[key]) for key in raw.keys() - {"weight", "printed"}}
    example["weight"] = Polynomial([0, 1]) if raw["weight"] == "x" else None
    example["block_sizes"] = tuple(raw["block_sizes"])
    for key in example.keys() & {"g", "solution"}:
        example[key] = Polynomial(example[key])
    for key in example.keys() & {"phi", "psi"}:
        example[key] = [Polynomial(row) for row in example[key]]
    return example
