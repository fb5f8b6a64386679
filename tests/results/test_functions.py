"""FunctionArray, the form of every function that is returned."""

import copy
import pickle

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from scipy import integrate, stats

from scipy_sepkernel import (
    AccuracyWarning,
    FunctionArray,
    IntegralOperator,
    orthonormal_polynomials,
    orthonormalize,
    separable_eig,
    solve_fredholm,
)
from tests.causes import OUTSIDE
from tests.references import GRID, UNIT, assert_equal_to_rounding, assert_near, exp_xy, product


def held(functions, domain=UNIT, weight=None):
    """Return `functions` as the library holds a solution."""
    return solve_fredholm(lambda x, y: 0, functions, domain, weight).sol


@pytest.fixture(scope="module", params=["solution", "recurrence", "gram-schmidt"])
def legendre(request):
    """The first three orthonormal polynomials of [0, 1], from each source."""
    if request.param == "recurrence":
        return orthonormal_polynomials(2, UNIT)
    if request.param == "gram-schmidt":
        return orthonormalize([1, abs, np.square], UNIT)
    return held([lambda x, i=i: exact(x)[..., i] for i in range(3)])


def exact(x):
    return np.stack([1 + 0 * x, 3**0.5 * (2 * x - 1), 5**0.5 * (6 * x**2 - 6 * x + 1)], axis=-1)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (5,), (2, 3), (2, 0, 3)])
def test_values_have_the_shape_of_the_points_then_of_the_functions(legendre, shape):
    x = np.random.default_rng(0).random(shape)
    assert_near(legendre(x), exact(x))
    assert_near(legendre[1](x), exact(x)[..., 1])


def test_one_function_at_one_point_is_a_number(legendre):
    assert isinstance(legendre[2](1), float)
    assert_near(integrate.quad(legendre[2], 0, 0.25)[0], 5**0.5 * 3 / 32)


@pytest.mark.parametrize(
    "index", [0, -1, slice(1, None), slice(0), [2, 0], np.array([True, False, True]), None]
)
def test_indexing_is_numpys(legendre, index):
    assert isinstance(legendre[index], FunctionArray)
    assert_near(legendre[index](0.2), exact(np.float64(0.2))[index])


def test_length_and_iteration(legendre):
    assert (legendre.shape, len(legendre)) == ((3,), 3)
    assert_near([f(GRID) for f in legendre], exact(GRID).T)
    with pytest.raises(IndexError, match="out of bounds"):
        legendre[3]
    for operation in (len, list):
        with pytest.raises(TypeError, match="single function"):
            operation(legendre[0])


@pytest.mark.parametrize("array", [[1, 2, 3], [1j, 0, 2], np.arange(6).reshape(3, 2)])
def test_matmul_combines_the_functions(legendre, array):
    assert_near((legendre @ array)(GRID), exact(GRID) @ array)


@pytest.mark.parametrize("array", [2, [1, 2], np.ones((2, 3)), np.ones((3, 3, 3))])
def test_matmul_refuses_a_mismatch(legendre, array):
    with pytest.raises(ValueError, match="first axis must match"):
        legendre @ array


def test_norms_and_integrals(legendre):
    assert_near(legendre.norm(), [1, 1, 1])
    assert_near((legendre @ [3, 0, 4j]).norm(), 5)
    assert_near(legendre.integral(), [1, 0, 0])
    assert_near(legendre.integral(2j), [2j, 0, 0])
    assert_near(legendre.integral(lambda x: x), [1 / 2, 12**-0.5, 0])
    assert_near(legendre.integral(legendre[2]), [0, 0, 1])


def test_no_functions_have_no_norms_or_integrals(legendre):
    none = legendre[:0]
    assert none.norm().shape == none.integral().shape == none.integral(np.cos).shape == (0,)


@pytest.mark.parametrize(
    ("h", "total"),
    [
        (lambda x: 1 if x < 0.37 else 0, 0.37),
        (lambda x: x**-0.5, 2),
        (lambda x: np.cos(300 * x), np.sin(300) / 300),
    ],
)
def test_integral_resolves_h_too(legendre, h, total):
    assert_near(legendre[0].integral(h), total)


def test_a_divergent_integral_is_not_returned_in_silence(legendre):
    with pytest.warns(AccuracyWarning, match="h is too rough, or grows too fast"):
        legendre[0].integral(lambda x: 1 / x)


def test_norm_takes_the_modulus_of_the_weight_and_integral_conjugates_nothing():
    f = held(lambda x: 1j * x, weight=lambda y: -2j * y)
    assert_near(f.norm(), 0.5**0.5)
    assert_near(f.integral(), 2 / 3)
    assert_near(f.integral(f), 0.5j)


def test_integrals_over_infinite_ranges():
    decaying = solve_fredholm(lambda x, y: np.exp(-x - y), lambda x: np.exp(-x), (0, np.inf)).sol
    assert_near([decaying.integral(), decaying.norm(), decaying.integral(abs)], [2, 2**0.5, 2])
    line = separable_eig(product, weight=stats.norm()).eigenfunctions[0]
    assert_near(abs(line.integral(lambda x: x**3)), 3)


def test_polynomials_come_out_as_series(legendre):
    series = legendre[2].to_polynomial()
    assert_near(series.convert(kind=Polynomial).coef, 5**0.5 * np.array([1, -6, 6]))
    with pytest.raises(ValueError, match="single function"):
        legendre.to_polynomial()


@pytest.mark.parametrize(
    "series", [Polynomial([0]), Polynomial([1j, 2]), Chebyshev(np.ones(31), (2, 5))]
)
def test_a_series_that_goes_in_comes_out(series):
    found = held(series, (2, 5)).to_polynomial()
    assert found.degree() == series.degree()
    assert_near(found(2 + 3 * GRID), series(2 + 3 * GRID))


@pytest.mark.parametrize("f", [np.exp, np.sqrt, lambda x: abs(x - 0.3), lambda x: 1 / (2 + x)])
def test_other_functions_are_not_polynomials(f):
    with pytest.raises(ValueError, match="not a polynomial"):
        held(f).to_polynomial()


@pytest.mark.parametrize("x", [-1e-9, 1.001, [0.5, 2], np.nan, np.inf])
def test_evaluation_outside_the_interval_is_refused(legendre, x):
    with pytest.raises(ValueError, match=OUTSIDE):
        legendre(x)


def test_evaluation_outside_by_rounding_is_allowed(legendre):
    assert_near(legendre([-1e-17, np.nextafter(1, 2)]), exact(np.array([0.0, 1.0])))


def test_evaluation_before_a_half_line_is_refused():
    with pytest.raises(ValueError, match=OUTSIDE):
        separable_eig(product, weight=stats.expon()).eigenfunctions(-1)


def test_complex_points_are_refused(legendre):
    with pytest.raises(TypeError, match="real numbers only"):
        legendre(0.5j)


def test_values_are_the_callers_own(legendre):
    x = GRID.copy()
    legendre(x)[:] = 0
    assert np.array_equal(x, GRID)
    assert_near(legendre(x), exact(x))


def test_functions_pickle_copy_and_print(legendre):
    for twin in (pickle.loads(pickle.dumps(legendre)), copy.deepcopy(legendre)):
        assert_equal_to_rounding(twin(GRID), legendre(GRID))
    assert repr(legendre) == "FunctionArray(shape=(3,), domain=(0, 1))"


def test_a_function_on_a_half_line_pickles_without_its_lambdas():
    f = IntegralOperator(lambda x, y: np.exp(-x - y), (0, np.inf), lambda y: y).apply(1)
    assert_near(pickle.loads(pickle.dumps(f))(GRID), np.exp(-GRID))


def test_evaluation_does_not_call_the_kernel():
    calls = []
    result = solve_fredholm(lambda x, y: calls.append(1) or exp_xy(x, y), 1, UNIT)
    calls.clear()
    result.sol(GRID)
    assert not calls
