"""`Volterra`, `Convolution` and numbers as kernels: what is declared is used, and kept to."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator, make_interp_spline
from scipy.special import erfc, erfcx

from scipy_sepkernel import (
    AccuracyWarning,
    Box,
    Convolution,
    IntegralOperator,
    Nodes,
    SeparableKernel,
    Volterra,
    fredholm_det,
    separable_eig,
    solve_fredholm,
    symbolic,
)
from scipy_sepkernel._inputs.measure import as_measure
from scipy_sepkernel._kernels.given import GivenKernel
from scipy_sepkernel._kernels.kernel import Direction

X = np.array([0, 2.0**-30, 0.25, 0.625, 1])
FAR = 2.0**20
GRID = np.linspace(0, 1, 5)


def positive(t):
    assert np.all(t > 0)
    return t


def solved(kernel, domain, source=1, **options):
    result = solve_fredholm(kernel, source, domain, **options)
    assert result.success, result.message
    return result.sol


RAMPS = {
    "arrays": lambda x, y: positive(x - y),
    "numbers": lambda x, y: math.sqrt(positive(x - y)) ** 2,
    "lag": Convolution(positive),
    "twice": Volterra(Convolution(positive)),
    "factors": SeparableKernel.from_polynomial([[0, -1], [1, 0]]),
    "sympy": Convolution(sp.Lambda(sp.Symbol("t"), sp.Symbol("t"))),
    "table": RegularGridInterpolator((GRID, GRID), GRID[:, None] - GRID),
}


@pytest.mark.parametrize("inner", RAMPS.values(), ids=RAMPS)
def test_volterra_takes_any_kernel_and_calls_it_only_below_the_diagonal(inner):
    kernel = Volterra(inner)
    assert_allclose(kernel(0.5, [0.25, 0.5, 1]), [0.25, 0, 0], atol=1e-15)
    assert_allclose(solved(kernel, (0, 1))(X), np.cosh(X), rtol=1e-10)


def test_no_task_calls_the_zero_side():
    T = IntegralOperator(
        Volterra(lambda x, y, c: c * positive(y - x), backward=True), (0, 1), args=2
    )
    assert fredholm_det(T).det == 1
    assert not len(separable_eig(T).eigenvalues)
    assert_allclose(T.apply(1, at=[-1, 0.5, 1, 2]), [3, 0.25, 0, 0], rtol=1e-10)
    assert_allclose(T.apply(1, at=0.999), 1e-6, rtol=1e-10)  # beyond all the probes y


def test_transposing_keeps_the_declaration_and_combining_drops_it():
    measure = as_measure((0, 1), None, None)
    kernel = GivenKernel(Volterra(Convolution(positive)), (), None, measure).wrapped()
    transposed = kernel.transposed()
    assert (kernel.direction, transposed.direction) == (Direction.FORWARD, Direction.BACKWARD)
    assert transposed.convolution(np.array([-0.5, 0, 0.5])).tolist() == [0.5, 0, 0]
    combined = kernel.combined(lambda K, x, y: K(x, y) + x * K(y, x), 2)
    assert (combined.direction, combined.convolution) == (None, None)


def test_declarations_pickle_and_print():
    kernel = pickle.loads(pickle.dumps(Volterra(Convolution(np.sin), backward=True)))
    assert repr(kernel) == "Volterra(Convolution(sin), backward=True)"
    assert kernel(0, 1) == np.sin(-1)
    assert Convolution(lambda t, c: c * t[..., 1])([1, 5], [[0, 1], [0, 2]], 2).tolist() == [8, 6]


@pytest.mark.parametrize(
    ("domain", "mass"), [((1, 4), 3), (Box([0, 0], [1, 2]), 2), (Nodes([0, 1], [2, 3]), 5)]
)
@pytest.mark.parametrize("kernel", [0.5j, sp.I / 2, Convolution(0.5j)])
def test_a_number_is_a_kernel_of_rank_one(kernel, domain, mass):
    assert_allclose(separable_eig(kernel, domain).eigenvalues, [0.5j * mass], rtol=1e-12)


def test_the_two_sides_together_are_zero():
    assert_allclose(solved(Volterra(1), (0, 1))(X), np.exp(X), rtol=1e-10)
    assert_allclose(solved(Volterra(Volterra(1), backward=True), (0, 1))(X), 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Volterra("1"), TypeError, "kernel must be a number or a callable"),
        (lambda: Volterra(np.nan), ValueError, "kernel holds NaN"),
        (lambda: Volterra(1, backward=1), TypeError, "backward must be True or False"),
        (lambda: Convolution(Volterra(1)), TypeError, r"write Volterra\(Convolution"),
        (lambda: separable_eig(Volterra(1), Box([0, 0], [1, 1])), ValueError, "needs an interval"),
        (
            lambda: separable_eig(Volterra(1), Nodes.gauss(4, (0, 1))),
            ValueError,
            "needs an interval",
        ),
        (lambda: separable_eig(Volterra(1), (0, 1), args=2), TypeError, "leave args out"),
        (lambda: IntegralOperator(Volterra(1), (0, 1)).apply(1, at=1j), ValueError, "must be real"),
        (lambda: separable_eig(Convolution(np.reciprocal), (0, 1)), ValueError, "diverges"),
        (lambda: symbolic.fredholm_det(Volterra(1), (0, 1)), TypeError, "no finite sum"),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_symbolic_takes_a_convolution():
    t, a = sp.symbols("t a")
    det = symbolic.fredholm_det(Convolution(sp.Lambda(t, a * t)), (0, 1)).det
    assert sp.expand(det) == 1 + a**2 / 12


def test_a_peak_between_two_floats_is_integrated():
    width = 2.0**-36  # a sixteenth of the spacing of floats
    kernel = Volterra(Convolution(lambda t: np.exp(-t / width) / width))
    u = solved(kernel, (FAR, FAR + 1), lam=-1)
    assert_allclose(u(FAR + X), (1 + np.exp(-2 * X / width)) / 2, rtol=1e-10)


def test_a_field_warns_of_a_peak_between_two_floats():
    T = IntegralOperator(Convolution(lambda t: 1e20 * np.exp(-1e20 * abs(t))), (0, 1))
    with pytest.warns(AccuracyWarning, match="at 1 of the 2 points"):
        T.apply(1, at=[0.5, 2])


def test_a_singularity_is_followed_far_below_the_floats():
    # Neither one power nor a short series describes t**-0.9 log t. u = 1 fixes the source.
    def image(x):
        return np.where(x > 0, 10 * x**0.1 * (np.log(x + (x == 0)) - 10), 0)

    T = IntegralOperator(Volterra(Convolution(lambda t: t**-0.9 * np.log(t))), (FAR, FAR + 1))
    assert_allclose(T.apply(1, rtol=1e-6)(FAR + X), image(X), atol=1e-4)


def test_a_noisy_convolution_is_bridged_as_any_kernel_is():
    kernel = Convolution(lambda t: (np.exp(t) - 1 - t) / t**2)
    series = sum(
        (X ** (n + 1) - (X - 1) ** (n + 1)) / (n + 1) / math.factorial(n + 2) for n in range(20)
    )
    assert_allclose(IntegralOperator(kernel, (0, 1)).apply(1)(X), series, rtol=1e-10)


def test_a_spike_between_the_knots_of_k_is_found():
    spike = make_interp_spline([-1, 0.6, 0.60001, 0.60002, 1], [0, 0, 1e5, 0, 0], k=1)
    assert_allclose(solved(Convolution(spike), (0, 1))([0.5, 0.7]), [1, 2], rtol=1e-10)


def test_damped_abel_equation_on_a_long_range():
    kernel = Volterra(Convolution(lambda t: np.exp(-t) / np.sqrt(np.pi * t)))
    x = np.array([0, 1e-9, 0.3, 4, 1e3, 1e10])
    exact = 0.5 + (x + 0.5) * erfc(np.sqrt(x)) - np.sqrt(x / np.pi) * np.exp(-x)
    assert_allclose(solved(kernel, (0, 1e10), lam=-1)(x), exact, atol=1e-10)


@pytest.mark.parametrize(("rate", "rtol"), [(1, 1e-10), (1e-5, 1e-3)])
def test_fractional_relaxation_is_followed_until_it_has_died_out(rate, rtol):
    kernel, x = Volterra(Convolution(lambda t: (np.pi * t) ** -0.5)), 10.0 ** np.arange(-9, 40)
    u = solved(kernel, (0, np.inf), lam=-rate, rtol=rtol)
    assert_allclose(u(x), erfcx(rate * np.sqrt(x)), atol=rtol, rtol=0)
