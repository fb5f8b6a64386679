"""History sums by halving and FFT, against the same sums taken one term at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._linalg.toeplitz import Toeplitz


def direct(blocks, x):
    return np.array([np.einsum("drc,dcm->rm", blocks[i:0:-1], x[:i]) for i in range(len(x))])


def marched(toeplitz, x):
    known = np.zeros_like(x)
    history, sums = toeplitz.history(known), []
    for i, value in enumerate(x):
        sums.append(history(i).copy())
        known[i] = value
    return np.array(sums)


@pytest.mark.parametrize("steps", [1, 32, 33, 64, 97, 150])
@pytest.mark.parametrize("phases", [(1, 1), (1, 1 + 2j), (2 - 1j, 1 + 2j)])
def test_marching_and_products_give_the_direct_sums(steps, phases):
    rng = np.random.default_rng(steps)
    blocks, x = (
        rng.normal(size=(steps, 3, 2)) * phases[0],
        rng.normal(size=(steps, 2, 4)) * phases[1],
    )
    expected = direct(blocks, x)
    assert_allclose(marched(Toeplitz(blocks), x), expected, atol=1e-12)
    assert_allclose(Toeplitz(blocks) @ x, expected, atol=1e-12)
    swapped = Toeplitz(blocks.transpose(0, 2, 1)).transposed()
    assert_allclose(swapped @ x, expected, atol=1e-12)


@pytest.mark.parametrize(("of_blocks", "of_x"), [(0, 1), (1, 0), (1, 2), (-1, 1)])
def test_growth_costs_no_digits(of_blocks, of_x):
    i = np.arange(200.0)[:, None, None]
    blocks, x = np.exp(of_blocks * i) * (2 + np.sin(i)), np.exp(of_x * i)
    assert_allclose(marched(Toeplitz(blocks), x), direct(blocks, x), rtol=1e-11)


def test_the_rounding_error_covers_sums_that_have_decayed():
    i = np.arange(300.0)[:, None, None]
    toeplitz, x = Toeplitz(np.exp(-i / 2)), np.exp(-i / 3)
    exact = direct(toeplitz.blocks, x)
    error = abs(toeplitz @ x - exact)[:, 0] - 1e-15 * exact[:, 0]
    assert (error <= toeplitz.rounding_error(x[:, 0])).all()
    assert toeplitz.rounding_error(x[:, 0]).max() < 1e-15
