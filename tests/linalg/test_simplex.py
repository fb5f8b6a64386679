"""Rules on triangles and tetrahedra."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._linalg.simplex import simplex_rule


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("degree", [0, 1, 4, 15])
def test_a_rule_is_positive_and_gives_dirichlets_integrals(dimension, degree):
    points, weights = simplex_rule(dimension, degree)
    assert min(points.min(), weights.min()) > 0
    for powers in np.random.default_rng(0).multinomial(degree, [0.25] * (dimension + 1), 8):
        exact = math.prod(map(math.factorial, [dimension, *powers]))
        exact /= math.factorial(degree + dimension)
        assert_allclose(weights @ (points**powers).prod(axis=1), exact, rtol=1e-12)
