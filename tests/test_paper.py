"""The paper's examples, against their exact values."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval2d
from scipy.linalg import LinAlgWarning

from scipy_sepkernel import (
    AccuracyWarning,
    SeparableKernel,
    fredholm2_separable,
    fredholm_det,
    orthonormal_polynomials,
    separable_eig,
    solve_fredholm,
)
from tests.causes import NO_SOLUTION, RESONANT_BUT_SOLVABLE, assert_failed
from tests.references import GRID, assert_near, assert_solves, gauss, paper_example

every_example = pytest.mark.parametrize(
    "name", ["example1", "example1_weight_x", "example2", "example3", "example4"]
)
solved_examples = pytest.mark.parametrize("name", ["example3", "example4"])
both_methods = pytest.mark.parametrize("method", ["auto", "eig"])


@pytest.fixture(params=["coefficients", "lambda"])
def typed(request):
    """Turn the paper's matrix A into a kernel, in each way that a user would."""
    if request.param == "coefficients":
        return SeparableKernel.from_polynomial
    return lambda A: lambda x, y: sum(a * x**i * y**j for (i, j), a in np.ndenumerate(A))


@every_example
def test_eigenvalues_and_block_sizes_are_the_papers(typed, name):
    e = paper_example(name)
    result = separable_eig(typed(e["A"]), e["domain"], e["weight"])
    assert result.success
    assert result.complete
    assert result.block_sizes == e["block_sizes"]
    assert result.eigenvalues.dtype == float
    np.testing.assert_allclose(result.eigenvalues, e["eigenvalues"], rtol=1e-10, atol=1e-11)
    assert_near(result.jordan, e.get("Sigma", np.diag(e["eigenvalues"])))


@every_example
def test_the_three_identities_hold_under_an_independent_rule(typed, name):
    e = paper_example(name)
    result = separable_eig(typed(e["A"]), e["domain"], e["weight"])
    x, w = gauss(12, *e["domain"])
    w = w * (e["weight"](x) if e["weight"] else 1)
    K = polyval2d(*np.meshgrid(x, x, indexing="ij"), e["A"])
    phi, psi = result.eigenfunctions(x), result.psi(x)
    assert_near((K * w) @ phi, phi @ result.jordan)
    assert_near((psi.T * w) @ phi, result.jordan)
    assert_near(phi @ psi.T, K)


@pytest.mark.parametrize("name", ["example1", "example4"])
def test_simple_eigenfunctions_are_multiples_of_the_papers(typed, name):
    e = paper_example(name)
    result = separable_eig(typed(e["A"]), e["domain"])
    x = np.linspace(*e["domain"], 9)
    for phi, psi, exact_phi, exact_psi in zip(
        result.eigenfunctions, result.psi, e["phi"], e["psi"], strict=True
    ):
        assert_near(np.outer(phi(x), psi(x)), np.outer(exact_phi(x), exact_psi(x)))


@solved_examples
@both_methods
def test_solutions_are_the_papers(typed, name, method):
    e = paper_example(name)
    result = fredholm2_separable(typed(e["A"]), e["g"], e["z"], e["domain"], method=method)
    assert_solves(result, e["solution"], np.linspace(*e["domain"], 33))
    assert_near(result.sol.to_polynomial().convert(kind=Polynomial).coef, e["solution"].coef, 1e-9)


@solved_examples
def test_the_textbook_form_gives_the_same_solution(typed, name):
    e = paper_example(name)
    result = solve_fredholm(typed(e["A"]), -e["g"] / e["z"], e["domain"], lam=1 / e["z"])
    assert_solves(result, e["solution"], np.linspace(*e["domain"], 33))


@solved_examples
def test_alpha_and_beta_refer_to_the_basis_in_eig(typed, name):
    e = paper_example(name)
    result = fredholm2_separable(typed(e["A"]), e["g"], e["z"], e["domain"], method="eig")
    x, w = gauss(12, *e["domain"])
    phi, z = result.eig.eigenfunctions(x), e["z"]
    assert_near(result.beta, (e["g"](x) * w) @ result.eig.psi(x))
    assert_near((result.eig.jordan - z * np.eye(4)) @ result.alpha, result.beta / z)
    assert_near(phi @ result.alpha - e["g"](x) / z, e["solution"](x))
    # Chains are not unique, but the change of basis must carry our coefficients to the paper's.
    change = np.linalg.lstsq(np.array([p(x) for p in e["phi"]]).T, phi)[0]
    assert_near(change @ result.alpha, e["alpha"], 1e-9)
    assert_near(change @ result.beta, e["beta"], 1e-9)


@every_example
def test_the_determinant_is_the_product_over_the_eigenvalues(typed, name):
    e = paper_example(name)
    result = fredholm_det(typed(e["A"]), e["domain"], e["weight"], lam=-0.1)
    assert_near(result.det, np.prod(1 + 0.1 * e["eigenvalues"]))


def test_the_symmetric_example_has_an_orthonormal_expansion(typed):
    e = paper_example("example4")
    result = separable_eig(typed(e["A"]), e["domain"])
    x, w = gauss(12, -1, 1)
    phi = result.eigenfunctions(x)
    assert result.hermitian
    assert_near((phi.T * w) @ phi, np.eye(4))
    assert_near(result.psi(x), phi * e["eigenvalues"])


def test_gram_schmidt_gives_the_papers_orthonormal_basis():
    expected = [Polynomial(row)(GRID) for row in paper_example("example4")["orthonormal_basis"]]
    assert_near(orthonormal_polynomials(3, (-1, 1))(GRID).T, expected, 1e-13)


@both_methods
@pytest.mark.parametrize("side", ["the paper's g", "end of the chain"])
def test_example_3_at_its_eigenvalue_has_no_solution(typed, method, side):
    e = paper_example("example3")
    g = e["g"] if side == "the paper's g" else e["phi"][2]
    with pytest.warns(AccuracyWarning, match=NO_SOLUTION):
        result = fredholm2_separable(typed(e["A"]), g, 4, (0, 1), method=method)
    assert_failed(result, -1, NO_SOLUTION)
    assert result.nullity == 1
    assert np.isnan(result.sol(GRID)).all()


@both_methods
@pytest.mark.parametrize("link", [0, 1])
def test_example_3_at_its_eigenvalue_climbs_the_chain(typed, method, link):
    e = paper_example("example3")
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = fredholm2_separable(typed(e["A"]), e["phi"][link], 4, (0, 1), method=method)
    x, w = gauss(12, 0, 1)
    head, following = e["phi"][0](x), e["phi"][link + 1](x)
    head /= np.sqrt(w @ head**2)
    least = following - head * (w @ (head * following))
    assert (result.status, result.nullity) == (1, 1)
    assert_near(result.sol(x), least, 1e-9)
    assert_near(abs(result.nullspace()[0](x)), abs(head), 1e-9)
    if method == "eig":
        assert_near(
            result.eig.eigenfunctions(x) @ result.alpha - e["phi"][link](x) / 4, least, 1e-8
        )


def test_example_2_has_two_null_functions_at_3_and_one_at_2(typed):
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = fredholm2_separable(typed(paper_example("example2")["A"]), 0, [3, 2], (0, 1))
    assert result.nullity.tolist() == [2, 1]
