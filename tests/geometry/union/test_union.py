"""Every task on `Intervals`, against closed forms and Gauss rules on the pieces."""

import io
import pickle

import numpy as np
import pytest
from numpy import cos, exp, inf, pi, sin
from scipy import stats

import scipy_sepkernel as sk

PIECES = (0, 1), (2, 3.5)
DOMAIN = sk.Intervals(*PIECES)
_S, _W = np.polynomial.legendre.leggauss(40)
X = np.concatenate([a + (b - a) * (_S + 1) / 2 for a, b in PIECES])
W = np.concatenate([(b - a) * _W / 2 for a, b in PIECES])


def gaussian(x, y):
    return exp(-((x - y) ** 2))


def function(f, domain=DOMAIN):
    """Return `f` as a result: the solution of an equation with the kernel 0."""
    return sk.solve_fredholm(lambda x, y: 0 * x * y, f, domain).sol


@pytest.fixture(scope="module")
def sine():
    return function(sin)


def test_a_logarithm_is_followed_across_a_narrow_gap_and_never_called_in_it():
    pieces = (0, 1), (1 + 1e-9, 2)

    def kernel(x, y):
        assert not any(np.any((t > 1) & (t < 1 + 1e-9)) for t in (x, y))
        return np.log(abs(x - y))

    def primitive(t):
        return t * np.log(abs(t) + 1e-300) - t

    def source(x):  # of u = 1 on the first piece, and -2 on the second
        first, second = (primitive(x - a) - primitive(x - b) for a, b in pieces)
        return np.where(x <= 1, 1, -2) - first + 2 * second

    result = sk.solve_fredholm(kernel, source, sk.Intervals(*pieces))
    assert result.success
    assert result.sol([0, 0.5, 1, 1 + 1e-9, 2]) == pytest.approx([1, 1, 1, -2, -2], abs=1e-10)


def test_a_smooth_kernel_has_the_spectrum_of_a_gauss_rule():
    exact = np.linalg.eigvalsh(np.sqrt(np.outer(W, W)) * gaussian(X[:, None], X))[::-1]
    T = sk.IntegralOperator(gaussian, DOMAIN)
    assert sk.separable_eig(T, k=4).eigenvalues == pytest.approx(exact[:4], abs=1e-12)
    assert sk.fredholm_det(T).det == pytest.approx(np.prod(1 - exact), rel=1e-10)
    assert sk.karhunen_loeve(T, k=2).explained == pytest.approx(exact[:2].sum() / 2.5)
    assert sk.approximate_kernel(T).kernel(0.5, 3) == pytest.approx(gaussian(0.5, 3), abs=1e-9)
    assert T.apply(1, at=1.5) == pytest.approx(gaussian(1.5, X) @ W, rel=1e-10)


def test_a_block_that_underflows_does_not_pass_for_rough():
    result = sk.approximate_kernel(gaussian, sk.Intervals((0, 1), (27, 28)))
    assert result.success
    assert len(result.singular_values) < 20


def test_a_separable_kernel_keeps_its_jordan_chain():
    kernel = sk.SeparableKernel([1, lambda x: x], [1, lambda y: y], [[1 / 2, 1], [0, 3 / 14]])
    result = sk.separable_eig(kernel, sk.Intervals((-2, -1), (1, 2)))
    assert result.eigenvalues == pytest.approx([1, 1])
    assert result.block_sizes == (2,)


def test_half_lines_under_a_normal_law_have_the_eigenvalues_of_the_whole_line():
    def kernel(x, y):  # The kink keeps it from being separated.
        return exp(-abs(x - y))

    halves = sk.separable_eig(kernel, sk.Intervals((-inf, 0), (0, inf)), stats.norm(), k=1)
    whole = sk.separable_eig(kernel, weight=stats.norm(), k=1)
    assert halves.eigenvalues == pytest.approx(whole.eigenvalues, rel=1e-9)


def test_the_weight_may_vanish_on_one_piece_but_not_on_all():
    u = sk.solve_fredholm(lambda x, y: x, 1, DOMAIN, lambda y: 1.0 * (y < 1.5)).sol
    assert u([1, 3]) == pytest.approx([3, 7])
    with pytest.raises(ValueError, match="weight is 0"):
        sk.solve_fredholm(gaussian, 1, DOMAIN, 0)


def test_polynomials_are_orthonormal_and_convert():
    p = sk.orthonormal_polynomials(30, DOMAIN)
    assert abs(p(X).T * W @ p(X) - np.eye(31)).max() < 1e-12
    assert p[2].to_polynomial()(X) == pytest.approx(p[2](X))
    e = sk.orthonormalize([1, lambda x: x, lambda x: x * x], DOMAIN)
    assert e(X) == pytest.approx(p[:3](X))


def test_calculus_skips_the_gap(sine):
    assert sine.integral(over=(3, 0.5)) == pytest.approx(cos(1) - cos(0.5) + cos(3) - cos(2))
    assert sine.integral(over=(1.2, 1.7)) == 0
    assert sine.antiderivative()([1, 2]) == pytest.approx([1 - cos(1)] * 2)
    cosine = sine.derivative()
    assert (sine * sine + cosine * cosine).norm() ** 2 == pytest.approx(2.5)
    assert (sine - 0.5).roots() == pytest.approx([pi / 6, 5 * pi / 6])
    assert not len(cosine.roots())


@pytest.mark.parametrize("f", [np.sign, np.square])
def test_a_root_at_a_shared_end_comes_once(f):
    assert function(f, sk.Intervals((-1, 0), (0, 1))).roots().tolist() == [0]


def test_copies_keep_their_values(sine):
    file = io.BytesIO()
    sk.save(file, sine)
    file.seek(0)
    for copy in sk.load(file), pickle.loads(pickle.dumps(sine)):
        assert copy(X) == pytest.approx(sin(X))


def test_no_line_crosses_a_gap(sine):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    x, y = sine.plot(figure.add_subplot()).lines[0].get_data()
    assert np.isnan(y[np.argmax(x >= 2) - 1])
    assert np.isnan(y).sum() == 1


def test_a_point_in_a_gap_or_outside_is_refused(sine):
    with pytest.raises(ValueError, match=r"1\.5 lies in the gap"):
        sine([0.5, 1.5])
    with pytest.raises(ValueError, match="outside the domain Intervals"):
        sine(4)


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        ([(0, 2), (1, 3)], "overlap"),
        ([(0, 1), (3, 2)], r"pieces\[1\].*reversed"),
        ([[(0, 1), (2, 3)]], r"Intervals\(\*pairs\)"),
        ([], "got 0 pieces"),
    ],
)
def test_bad_pieces_are_refused(pieces, cause):
    with pytest.raises(ValueError, match=cause):
        sk.Intervals(*pieces)


def test_pieces_are_sorted():
    assert sk.Intervals((2, 3.5), (0, 1)) == DOMAIN


def test_a_constant_kernel_on_many_pieces():
    result = sk.fredholm_det(1, sk.Intervals(*[(2 * i, 2 * i + 1) for i in range(24)]), lam=0.5)
    assert result.success
    assert result.det == pytest.approx(1 - 24 / 2, rel=1e-12)


def test_factors_of_unlike_sizes_on_many_pieces_keep_their_eigenvalue():
    kernel = sk.SeparableKernel([lambda x: exp(-x)], [exp])
    result = sk.separable_eig(kernel, sk.Intervals(*[(20 * i, 20 * i + 1) for i in range(5)]))
    assert result.success
    assert result.eigenvalues == pytest.approx([5], rel=1e-10)
