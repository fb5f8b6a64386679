"""IntegralOperator: a stand-in for the kernel that keeps its work."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from scipy_sepkernel import (
    IntegralOperator,
    SeparableKernel,
    approximate_kernel,
    fredholm2_separable,
    fredholm_det,
    separable_eig,
    solve_fredholm,
)
from tests.references import (
    GRID,
    UNIT,
    assert_near,
    assert_solves,
    brownian_eigenvalues,
    brownian_solution,
    exp_xy,
    love,
    product,
    volterra,
)

TASKS = {
    "paper": lambda *a, **k: fredholm2_separable(a[0], 1, -2, *a[1:], **k).sol(GRID),
    "textbook": lambda *a, **k: solve_fredholm(a[0], np.cos, *a[1:], **k).sol(GRID),
    "eig": lambda *a, **k: separable_eig(*a, k=2, **k).eigenvalues,
    "det": lambda *a, **k: fredholm_det(*a, **k).det,
    "svd": lambda *a, **k: approximate_kernel(*a, rank=2, **k).singular_values,
}


@pytest.mark.parametrize("base", [exp_xy, np.minimum])
def test_an_operator_stands_in_for_the_kernel_everywhere_whatever_it_has_kept(base):
    def kernel(x, y, c):
        return c * base(x, y)

    T = IntegralOperator(kernel, UNIT, np.cos, args=(0.5,))
    fresh = {name: task(kernel, UNIT, np.cos, args=(0.5,)) for name, task in TASKS.items()}
    for name in [*TASKS, *reversed(TASKS)]:
        assert_near(TASKS[name](T), fresh[name], 1e-12)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
@pytest.mark.parametrize(
    "extra", [{"domain": UNIT}, {"weight": np.cos}, {"args": (1,)}, {"points": [0.5]}]
)
def test_what_the_operator_carries_is_refused_beside_it(task, extra):
    with pytest.raises(ValueError, match=f"{next(iter(extra))} was given beside"):
        task(IntegralOperator(product, UNIT), **extra)


def test_a_second_call_reuses_the_work():
    T = IntegralOperator(love, (-1, 1), args=0.1)
    first, second = (solve_fredholm(T, source, lam=-1) for source in (1, 2))
    assert second.nfev < first.nfev / 4
    assert_near(second.sol(GRID), 2 * first.sol(GRID))


def test_work_kept_from_a_loose_call_does_not_blunt_a_tight_one():
    T = IntegralOperator(np.minimum, UNIT)
    solve_fredholm(T, 1, lam=-400, rtol=1e-2)
    separable_eig(T, k=1, rtol=1e-2)
    assert_solves(solve_fredholm(T, 1, lam=-400), brownian_solution(-400))
    assert_near(separable_eig(T, k=15).eigenvalues, brownian_eigenvalues(15))


@pytest.mark.parametrize("where", ["kernel", "kinked kernel", "weight", "args", "factor"])
def test_kept_work_is_dropped_when_a_callable_changes(where):
    c = np.ones(1)
    T = {
        "kernel": IntegralOperator(lambda x, y: c[0] * x * y, UNIT),
        "kinked kernel": IntegralOperator(lambda x, y: c[0] * np.minimum(x, y), UNIT),
        "weight": IntegralOperator(product, UNIT, lambda y: c[0]),
        "args": IntegralOperator(lambda x, y, a: a[0] * x * y, UNIT, args=(c,)),
        "factor": IntegralOperator(SeparableKernel([lambda x: c[0] * x], [abs]), UNIT),
    }[where]
    exact = 4 / np.pi**2 if where == "kinked kernel" else 1 / 3
    for c[0] in (1, 1 + 1e-8, 2):
        assert_near(separable_eig(T, k=1).eigenvalues, c * exact)


@pytest.mark.parametrize("name", ["kernel", "weight"])
def test_a_change_on_a_small_part_of_the_domain_is_noticed(name):
    edge = [0.9]
    if name == "kernel":
        T = IntegralOperator(lambda x, y: 1.0 * (y < edge[0]) + 0 * x, UNIT)
    else:
        T = IntegralOperator(lambda x, y: 1, UNIT, lambda y: 1.0 * (y < edge[0]))
    for edge[0] in (0.9, 0.9001):
        assert_near(T.apply(1)(0.5), edge[0])


def test_a_right_hand_side_that_changes_between_calls_is_read_again():
    T, c = IntegralOperator(product, UNIT), [1]

    def source(x):
        return c[0] * x

    for c[0] in (1, 2):
        assert_near(solve_fredholm(T, source).sol(1), 1.5 * c[0])


@pytest.mark.parametrize(
    ("kernel", "f", "image"),
    [
        (np.minimum, 1, lambda x: x - x**2 / 2),
        (volterra, np.cos, np.sin),
        (volterra, lambda y: 1.0 * (y > 0.37), lambda x: np.maximum(x - 0.37, 0)),
        (product, lambda y: y**-0.25, lambda x: 4 * x / 7),
        (product, lambda y: y**-0.5, lambda x: 2 * x / 3),
        (exp_xy, 1j, lambda x: 1j * special.exprel(x)),
        (SeparableKernel([np.sin], [abs]), 2, np.sin),
        (lambda x, y: abs(x - y) ** -0.5, 1, lambda x: 2 * np.sqrt(x) + 2 * np.sqrt(1 - x)),
    ],
)
def test_apply_gives_the_image(kernel, f, image):
    assert_near(IntegralOperator(kernel, UNIT).apply(f)(GRID), image(GRID))


def test_apply_takes_batches_and_its_own_results():
    T = IntegralOperator(volterra, UNIT)
    assert_near(T.apply(T.apply([[1, np.cos]]))(1.0), [[0.5, 1 - np.cos(1)]])


def test_an_image_that_cancels_to_zero_is_no_failure():
    assert abs(IntegralOperator(product, UNIT).apply(lambda y: 2 - 3 * y)(GRID)).max() < 1e-14


def test_apply_under_a_distribution_holds_far_out():
    image = IntegralOperator(product, weight=stats.norm()).apply(lambda y: y**3)
    x = np.array([-1e3, 0.5, 30])
    np.testing.assert_allclose(image(x), 3 * x, rtol=1e-9)


@pytest.mark.parametrize("vectorized", [False, True])
def test_vectorized_overrides_the_detection(vectorized):
    seen = set()

    def kernel(x, y):
        seen.add(np.ndim(x) > 0)
        return x * y

    T = IntegralOperator(kernel, UNIT, vectorized=vectorized)
    assert_near(separable_eig(T).eigenvalues, [1 / 3])
    assert seen == {vectorized}


def test_a_false_promise_of_vectorization_is_refused():
    with pytest.raises(ValueError, match=r"one value for each point.*vectorized"):
        separable_eig(IntegralOperator(lambda x, y: np.ones(3), UNIT, vectorized=True))


def test_workers_do_not_change_the_answer():
    for workers in (2, map):
        T = IntegralOperator(product, UNIT, workers=workers)
        assert_near(separable_eig(T).eigenvalues, [1 / 3])


def test_an_operator_has_no_solve_and_a_short_repr():
    T = IntegralOperator(product, UNIT)
    assert not hasattr(T, "solve")
    assert repr(T) == "IntegralOperator(product, (0, 1))"


def test_a_used_operator_pickles():
    T = IntegralOperator(product, UNIT, np.sqrt)
    separable_eig(T)
    assert_near(separable_eig(pickle.loads(pickle.dumps(T))).eigenvalues, [2 / 7])
