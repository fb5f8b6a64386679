"""What the user gets back from a `BlockKernel`."""

import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy import exp, inf, sqrt
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import scipy_sepkernel as sk
from tests.causes import RESONANT_BUT_SOLVABLE

X = np.array([0.1, 0.5, 0.9])
OWN = [(0, 1), (0, 2)]
# (T f)[0] = ∫ f[1], and (T f)[1] = x ∫ f[0]. On OWN its eigenvalues are ±√2.
CROSSED = sk.BlockKernel([[0, 1], [sk.SeparableKernel([lambda x: x], [1]), 0]])
# The covariance of (a + b x, 10 + b x²) for independent a and b of variance 1
TWO_MODES = sk.BlockKernel.from_callable(
    lambda x, y: np.array([[1 + x * y, x * y * y], [x * x * y, (x * y) ** 2]])
)


def close(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


def reloaded(result):
    file = io.BytesIO()
    sk.save(file, result)
    return sk.load(file)


def unpickled(result):
    return pickle.loads(pickle.dumps(result))


@pytest.fixture(scope="module")
def sol():
    """(2, x), on the domains OWN."""
    return sk.solve_fredholm(CROSSED, [1, 0], OWN, lam=0.5).sol


@pytest.fixture(scope="module")
def field():
    return sk.karhunen_loeve(TWO_MODES, OWN, k=2, mean=[0, 10])


def test_each_component_lives_on_its_own_domain(sol):
    u, v = sol
    close(sol(X), np.c_[2 + 0 * X, X])
    close([u(0.5), v(1.5)], [2, 1.5])
    close(sol.integral(), [2, 2])
    close(sol.norm(), [2, sqrt(8 / 3)])
    close(sol.integral(lambda x: x[..., None] ** [1, 2], over=(0, 1)), [[1, 2 / 3], [1 / 3, 1 / 4]])
    assert repr(sol) == "FunctionArray(shape=(2,), domain=[(0, 1), (0, 2)])"
    with pytest.raises(ValueError, match=r"outside the domain.*f\[\.\.\., i\]"):
        sol(1.5)


@pytest.mark.parametrize(
    "index",
    [np.s_[::-1, ::-1], np.s_[..., None], np.s_[[2, 0], [1, 0]], np.s_[:, 1], np.s_[:0], (1, 1)],
)
def test_indices_mean_what_they_do_in_numpy(sol, index):
    factors = np.array([[1, 2], [3, 4], [5, 6j]])
    close((sol * factors)[index](0.5), (factors * [2, 0.5])[index])


def test_arithmetic_and_calculus_act_on_each_component(sol):
    close(((1 - sol * sol) / [1, 2]).integral(), [-3, -1 / 3])
    close((np.array([1j, 2j]) * sol + sol).imag[1](2.0), 4)
    close(sol.derivative()(X), np.c_[0 * X, 1 + 0 * X])
    close(sol.antiderivative()[1](2.0), 2)
    for mixing in (lambda: sol + sol[::-1], lambda: sol[0] * sol, lambda: sol @ [1, 1]):
        with pytest.raises(ValueError, match="different domains"):
            mixing()


def test_components_on_one_domain_combine():
    sol = sk.solve_fredholm(CROSSED, [[1, 0], [2, 0]], (0, 1)).sol  # (2, 2 x), and twice that
    values, matrix = np.array([[2, 0.6], [4, 1.2]]), np.array([[1, 2, 3], [4, 5, 6]])
    close((sol @ matrix)(0.3), values @ matrix)
    close((sol[0, 1] - sol)(0.3), 0.6 - values)
    close(sol[0, 0].integral(sol[0]), [4, 2])
    with pytest.raises(ValueError, match="runs over the components"):
        sol @ [1, 2, 3]


def test_a_result_serves_as_a_source_and_for_apply(sol):
    T = sk.IntegralOperator(CROSSED, OWN)
    close(T.apply(sol)(X), np.c_[2 + 0 * X, 2 * X])
    close(T.apply([sol, [1, 0]], at=[5, 1j]), [[[2, 10], [0, 5]], [[2, 2j], [0, 1j]]])
    close(sk.solve_fredholm(T, sol, lam=0.5).sol(X), np.c_[6 + 0 * X, 4 * X])


def test_a_resonance_has_a_null_space_of_vectors():
    lam = [0.5, 1 / sqrt(2)]
    with pytest.warns(LinAlgWarning, match=RESONANT_BUT_SOLVABLE):
        result = sk.solve_fredholm(CROSSED, [lambda x: 1 - 2 * x, 0], OWN, lam=lam)
    assert (result.status.tolist(), result.nullspace(0).shape) == ([0, 1], (0, 2))
    close(abs(result.nullspace(1)(1.0)), np.array([[sqrt(2), 1]]) / sqrt(14 / 3))


def test_the_papers_route_gives_vector_eigenfunctions():
    result = unpickled(reloaded(sk.fredholm2_separable(CROSSED, [1, np.sin], 2, OWN, method="eig")))
    mu, phi = result.eig
    close(mu, [sqrt(2), -sqrt(2)])
    close((result.eig.psi[:, None] * phi).integral().sum(axis=-1), np.diag(mu))
    g = np.c_[1 + 0 * X, np.sin(X)]
    close(result.sol(X), sum(phi * result.alpha[:, None])(X) - g / 2)


def test_an_approximation_is_a_block_kernel():
    result = unpickled(reloaded(sk.approximate_kernel(CROSSED, OWN)))
    close(result.singular_values, [sqrt(8 / 3), sqrt(2)])
    close((result.kernel.p.norm() ** 2).sum(axis=-1), [1, 1])
    close(sk.fredholm_det(result.kernel, OWN, lam=2).det, -7)


def test_far_values_come_from_the_equations():
    kernel = sk.BlockKernel([[0, lambda x, y: exp(-x - y)], [lambda x, y: exp(-y), 0]])
    sol = sk.solve_fredholm(kernel, [np.cos, 0], (0, inf)).sol  # (cos x + exp(-x), 1)
    close(sol(1e4), [np.cos(1e4), 1])
    with pytest.warns(UserWarning, match="of the functions, values"):
        u, v = reloaded(sol)
    close(v(1e4), 1)
    with pytest.raises(ValueError, match="left behind"):
        u(1e9)


def test_sources_on_nodes_may_be_arrays():
    nodes = sk.Nodes.gauss(2, (0, 1))
    sol = sk.solve_fredholm(CROSSED, [np.ones(2), np.zeros(2)], nodes).sol
    close(reloaded(sol)(nodes.x), np.c_[[2, 2], 2 * nodes.x])


def test_a_small_or_zero_component_is_differentiated_without_a_warning():
    kernel = sk.BlockKernel(np.diag([0.5, 0.5, 0.5]))
    sol = sk.solve_fredholm(kernel, [1, lambda x: 1e-5 * x, 0], (0, 1)).sol
    close(sol[1:].derivative()(0.5) * 1e5, [1, 0])


def test_a_vector_field_is_sampled_and_projected(field):
    close(field.variance(X), np.c_[1 + X**2, X**4])
    close(field.project(field.realize([[1, 2], [3, 4]])), [[1, 2], [3, 4]])
    assert field.sample(3, rng=0).shape == (3, 2)
    for f in ([lambda x: 2 + 3 * x, lambda x: 10 + 3 * x**2], lambda x: [2 + 3 * x, 10 + 3 * x**2]):
        close(field.realize(field.project(f))(X), np.c_[2 + 3 * X, 10 + 3 * X**2])
    first = reloaded(field).truncate(1)
    close(first.variance(0.5), field.eigenvalues[0] * field.eigenfunctions[0](0.5) ** 2)
    with pytest.raises(ValueError, match="2 components"):
        field.project([1, 2, 3])


def test_a_measurement_of_one_component_moves_the_other(field):
    known = field.condition(2.0, [np.nan, 22], noise=[inf, 0])  # b = 3
    close(known.mean(X), np.c_[3 * X, 10 + 3 * X**2])
    close(known.variance(0.5), [1, 0])
    close(known.condition(0.0, [4, 10], noise=1).mean(0.0), [2, 10])
    with pytest.raises(ValueError, match=r"the shape \(2, 2\)"):
        field.condition([0.1, 0.2], [1, 2])


def test_curves_span_their_own_domains(sol, field):
    u, v = sol.plot(Figure().subplots()).lines
    assert (u.get_xdata()[-1], v.get_xdata()[-1]) == (1, 2)
    close(v.get_ydata(), v.get_xdata())
    lines = field.plot(Figure().subplots()).lines
    styles = {(line.get_xdata()[-1], line.get_linestyle(), line.get_color()) for line in lines}
    assert styles == {(end, dash, c) for end, dash in ((1, "-"), (2, ":")) for c in ("C0", "C1")}
