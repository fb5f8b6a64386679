"""Many modes: found on panels of high order, kept on ordinary ones, and solved for once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import Nodes, karhunen_loeve, load, save, separable_eig
from scipy_sepkernel._linalg import leading

from ..references import assert_near, brownian_eigenvalues

X = np.linspace(0, 1, 41)
OMEGA = (np.arange(100) + 0.5) * np.pi


@pytest.fixture(scope="module")
def brownian():
    return separable_eig(np.minimum, (0, 1), k=100, max_size=290)


@pytest.fixture
def orders(monkeypatch):
    """The orders of the matrices that are decomposed whole."""
    seen, decompose = [], leading._hermitian_part

    def recorded(small, *options):
        seen.append(len(small))
        return decompose(small, *options)

    monkeypatch.setattr(leading, "_hermitian_part", recorded)
    return seen


def test_each_eigenvalue_is_right_to_itself_on_under_three_nodes_a_mode(brownian):
    assert brownian.success
    assert_allclose(brownian.eigenvalues, brownian_eigenvalues(100), rtol=1e-9)


def test_the_modes_are_ordinary_functions(brownian, tmp_path):
    save(tmp_path / "modes", brownian)
    phi, angles = load(tmp_path / "modes").eigenfunctions, np.outer(X, OMEGA)
    assert_near(phi(X), np.sqrt(2) * np.sin(angles), 1e-5)
    assert_near(phi[60].derivative()(X), np.sqrt(2) * OMEGA[60] * np.cos(angles[:, 60]), 1e-6)
    assert_near(phi[60].integral(), np.sqrt(2) / OMEGA[60], 1e-8)
    assert_near(brownian.psi(X), phi(X) * brownian.eigenvalues)


def test_projection_undoes_a_realisation_of_many_modes():
    field = karhunen_loeve(lambda x, y: np.exp(-50 * abs(x - y)), (0, 1), k=101, mean=np.sin)
    xi = np.random.default_rng(0).standard_normal(101)
    assert_near(field.project(field.realize(xi)), xi)
    assert_near(field.mean(X), np.sin(X))


def test_a_share_takes_one_large_eigenproblem(orders):
    share = 2 * brownian_eigenvalues(120).sum() - brownian_eigenvalues(120)[-1]
    assert len(karhunen_loeve(np.minimum, (0, 1), explained=share).eigenvalues) == 120
    assert sum(order > 120 for order in orders) == 1


def test_a_share_on_nodes_takes_one_decomposition(orders):
    x = np.linspace(0, 1, 600)
    values = np.linalg.eigvalsh(np.exp(-100 * abs(x[:, None] - x)))[::-1]
    count = np.searchsorted(values.cumsum(), 0.95 * 600) + 1
    nodes = Nodes(x, np.ones(600))
    field = karhunen_loeve(lambda x, y: np.exp(-100 * abs(x - y)), nodes, explained=0.95)
    assert_near(field.eigenvalues, values[:count])
    assert orders == [600]


def test_a_singular_diagonal_is_integrated_against_polynomials_of_high_order():
    """The Fourier series of |sin(t / 2)|**a has coefficients that follow a recurrence."""
    a, n = 1.6, np.arange(1, 21)
    ratios = np.cumprod((n - 1 - a / 2) / (n + a / 2))
    result = separable_eig(lambda x, y: abs(np.sin((x - y) / 2)) ** a, (0, 2 * np.pi), k=41)
    assert result.success
    assert_near(result.eigenvalues[1:] / result.eigenvalues[0], ratios.repeat(2))
