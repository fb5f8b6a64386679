"""The paper's examples, compared exactly."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import LinAlgWarning

from scipy_sepkernel import AccuracyWarning
from scipy_sepkernel.symbolic import fredholm2_separable, fredholm_det, separable_eig
from tests.causes import assert_failed

EXAMPLES = json.loads((Path(__file__).parents[1] / "paper_examples.json").read_text())
x, y, z = sp.symbols("x y z")


def polynomial(coefficients, variable=x):
    return sum(sp.S(c) * variable**i for i, c in enumerate(coefficients))


def problem(name):
    example = EXAMPLES[name]
    kernel = sum(x**i * polynomial(row, y) for i, row in enumerate(example["A"]))
    return example, sp.Lambda((x, y), kernel), sp.S(example["domain"])


def integral(f, variable, domain):
    """Integrate a polynomial in a ring that takes its radicals as further variables, for speed."""
    f, ends = sp.S(f), [sp.Rational(end) for end in domain]
    names = {root: sp.Dummy() for root in f.atoms(sp.Pow) if not root.exp.is_Integer}
    assert not any(root.has(variable) for root in names)
    ring, t, *_ = sp.ring([variable, *({x, y} - {variable}), *names.values()], sp.QQ)
    terms = ring(f.xreplace(names)).terms()
    antiderivative = t * ring({powers: c / (powers[0] + 1) for powers, c in terms})
    value = antiderivative.subs(t, ends[1]) - antiderivative.subs(t, ends[0])
    return value.as_expr().xreplace({name: root for root, name in names.items()})


@pytest.mark.parametrize("name", ["example1", "example2", "example3", "example4"])
def test_jordan_form_equals_the_papers_and_the_three_identities_are_exact(name):
    example, kernel, domain = problem(name)
    result = separable_eig(kernel, domain)
    assert list(result.eigenvalues) == sp.S(example["eigenvalues"])
    assert list(result.block_sizes) == example["block_sizes"]
    assert result.jordan == sp.Matrix(sp.S(example["Sigma"]))
    assert result.hermitian == (name == "example4")

    phi = sp.Matrix([[f(x) for f in result.eigenfunctions]])
    psi = sp.Matrix([f(y) for f in result.psi])
    images = (kernel(x, y) * phi.subs(x, y)).applyfunc(lambda f: integral(f, y, domain))
    gram = (psi * phi.subs(x, y)).applyfunc(lambda f: integral(f, y, domain))
    assert sp.expand(images - phi * result.jordan) == sp.zeros(1, 4)
    assert sp.expand(gram) == result.jordan
    assert sp.expand((phi * psi)[0] - kernel(x, y)) == 0
    for head in np.cumsum([0, *result.block_sizes[:-1]]):
        assert sp.expand(integral(phi[head] ** 2, x, domain)) == 1
        assert sp.LC(phi[head], x) > 0


@pytest.mark.parametrize("name", ["example1", "example4"])
def test_simple_eigenfunctions_are_the_papers_up_to_scale(name):
    example, kernel, domain = problem(name)
    _, phi = separable_eig(kernel, domain, normalize=False)
    for ours, theirs in zip(phi, example["phi"], strict=True):
        assert sp.expand(ours(x) * sp.S(theirs[-1]) - polynomial(theirs)) == 0


@pytest.mark.parametrize("name", ["example3", "example4"])
def test_solution_equals_the_papers_and_alpha_and_beta_expand_it(name):
    example, kernel, domain = problem(name)
    g, shift = polynomial(example["g"]), sp.S(example["z"])
    result = fredholm2_separable(kernel, sp.Lambda(x, g), shift, domain, method="eig")
    assert sp.expand(result.sol(x) - polynomial(example["solution"])) == 0

    eig, alpha, beta = result.eig, result.alpha, result.beta
    assert list(beta) == [sp.expand(integral(g * f(x), x, domain)) for f in eig.psi]
    assert sp.expand((eig.jordan - shift * sp.eye(4)) * alpha - beta / shift) == sp.zeros(4, 1)
    series = sum(c * f(x) for c, f in zip(alpha, eig.eigenfunctions, strict=True))
    assert sp.expand(series - g / shift - result.sol(x)) == 0


def test_symbolic_z_gives_a_rational_function_that_fails_at_the_eigenvalues_and_zero():
    example, kernel, domain = problem("example3")
    result = fredholm2_separable(kernel, sp.Lambda(x, polynomial(example["g"])), z, domain)
    assert sp.expand(result.sol(x).subs(z, 5) - polynomial(example["solution"])) == 0
    assert result.fails_at == sp.FiniteSet(0, 2, 4)
    assert [bool(result.conditions.subs(z, k)) for k in range(5)] == [0, 1, 0, 1, 0]


def test_weighted_example_agrees_to_15_digits():
    example, kernel, domain = problem("example1_weight_x")
    result = separable_eig(kernel, domain, lambda t: t)
    for ours, theirs in zip(result.eigenvalues, example["eigenvalues"], strict=True):
        assert abs(ours.evalf(20) / sp.Float(theirs, 20) - 1) < 1e-15
    det = fredholm_det(kernel, domain, lambda t: t, lam=z).det
    assert sp.expand(det) == polynomial(example["charpoly_descending"], z)


def test_resonance_at_a_chain_is_solvable_unless_g_is_its_last_function():
    example, kernel, domain = problem("example3")
    first, second, last = (polynomial(f) for f in example["phi"][:3])
    with pytest.warns(LinAlgWarning, match="resonant: add any"):
        result = fredholm2_separable(kernel, sp.Lambda(x, second), 4, domain, method="eig")
    f = result.sol
    assert sp.expand(integral(kernel(x, y) * f(y), y, domain) - 4 * f(x) - second) == 0
    assert (result.status, result.nullity) == (1, 1)
    assert sp.cancel(result.nullspace()[0](x) / first).is_number
    assert integral(f(x) * first, x, domain) == 0
    series = sum(c * h(x) for c, h in zip(result.alpha, result.eig.eigenfunctions, strict=True))
    assert sp.expand(series - second / 4 - f(x)) == 0

    with pytest.warns(AccuracyWarning, match="has no solution"):
        result = fredholm2_separable(kernel, sp.Lambda(x, last), 4, domain, method="eig")
    assert_failed(result, -1, "has no solution")
    assert (result.sol(x), result.alpha[0]) == (sp.nan, sp.nan)
