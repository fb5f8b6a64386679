"""The options `which` and `sigma`, and real functions for real eigenvalues."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel import Box, Nodes, separable_eig

X = np.array([0.13, 0.5, 0.82])


def rotating(x, y):
    """Eigenvalues 1 / (n π)², but for the first two, which become those of a rotation."""
    s, t = np.pi * x, np.pi * y
    return np.minimum(x, y) - x * y + np.sin(s) * np.sin(2 * t) - np.sin(2 * s) * np.sin(t)


def gaussian(x, y):
    return np.exp(-((x - y) ** 2))


def test_sigma_reaches_modes_that_the_first_grid_cannot_hold():
    result = separable_eig(np.minimum, (0, 1), k=3, sigma=1e-5)
    assert result.success
    assert_allclose(result.eigenvalues**-0.5 / np.pi, [100.5, 101.5, 99.5])


def test_a_tie_goes_to_the_larger_modulus():
    pair = 1 / (np.pi * np.array([2.5, 3.5])) ** 2
    assert_allclose(separable_eig(np.minimum, (0, 1), k=2, sigma=pair.mean()).eigenvalues, pair)


@pytest.mark.parametrize("options", [{"which": "SR"}, {"sigma": 0}, {"sigma": 2.0}])
def test_a_finite_rank_is_ordered_whole_with_its_chains(options):
    table = np.diag([5.0, 2, 2, 7]) + np.diag([0, 1.0, 0], 1)
    result = separable_eig(table, Nodes(np.arange(4.0), np.ones(4)), **options)
    assert result.success
    assert result.block_sizes == (2, 1, 1)
    assert_allclose(result.eigenvalues, [2, 2, 5, 7])


def test_a_box_gives_its_negative_eigenvalue():
    def kernel(x, y):
        return 1 - x[..., 0] * y[..., 0]

    result = separable_eig(kernel, Box([-1, -1], [1, 1]), k=1, which="SR")
    assert_allclose(result.eigenvalues, [-4 / 3])


@pytest.mark.parametrize("domain", [(0, 1), Nodes(np.arange(1, 40) / 40, np.full(39, 1 / 40))])
def test_real_eigenvalues_have_real_functions_among_conjugate_ones(domain):
    result = separable_eig(rotating, domain, k=4, which="LR")
    assert result.success
    assert result.eigenvalues[0].imag > 0
    for values in (result.eigenfunctions(X), result.psi(X)):
        assert not values[:, 2:].imag.any()
        assert_allclose(values[:, 0], values[:, 1].conj(), rtol=1e-13)


def test_a_volterra_kernel_has_nothing_to_select():
    result = separable_eig(lambda x, y: 1.0 * (y < x), (0, 1), which="LR")
    assert result.success
    assert not len(result.eigenvalues)


@pytest.mark.parametrize(
    ("kernel", "options", "cause"),
    [
        (np.minimum, {"which": "SR", "max_size": 200}, "none can be had to the left of 0"),
        (np.minimum, {"sigma": 0}, "none can be had nearer to sigma"),
        (np.maximum, {"which": "LR", "k": 2, "max_size": 200}, "only 1 can be had.*Pass k=1"),
        (gaussian, {"which": "SR"}, "none can be had to the left of 0"),
        (gaussian, {"which": "SM"}, "which is 'SM'"),
        (gaussian, {"which": "LR", "sigma": 1}, "beside sigma"),
        (gaussian, {"sigma": [1, 2]}, "sigma has shape"),
        (gaussian, {"sigma": np.nan}, "sigma"),
    ],
)
def test_a_selection_that_cannot_be_had_is_refused(kernel, options, cause):
    with pytest.raises(ValueError, match=cause):
        separable_eig(kernel, (0, 1), **options)
