"""Threads, maps and a Dask cluster give the serial results, to rounding."""

import os
import pickle
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from scipy_sepkernel import IntegralOperator, Nodes, separable_eig
from tests.references import assert_near

POINTS = np.random.default_rng(0).random((2100, 2))
# The smallest sets of nodes on which the work is cut into several jobs.
NODES = {"smooth": Nodes(POINTS, np.ones(2100)), "rough": Nodes(POINTS[:1100], np.ones(1100))}
# Lambdas, so that a cluster is sent their code and need not import this file.
KERNELS = {
    "smooth": lambda x, y: np.exp(-np.sum((x - y) ** 2, axis=-1)),
    "rough": lambda x, y: np.exp(-np.linalg.norm(x * x - y * y, axis=-1)),  # not stationary
}


def run(name, kernel=None, **options):
    operator = IntegralOperator(kernel or KERNELS[name], NODES[name], **options)
    return separable_eig(operator, k=3, rtol=1e-4, max_size=100)


@pytest.fixture(scope="module")
def serial():
    return {name: run(name) for name in KERNELS}


@pytest.fixture(scope="module")
def cluster_map():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor().map


def assert_same(result, expected):
    """Check that two results differ by no more than the order of their sums can explain.

    A BLAS orders a sum by its number of threads, which may differ between the client and a worker.
    That moves a sum of n terms by up to about n eps of the sum of their sizes, so a product with a
    positive kernel by n eps of the largest eigenvalue. A symmetric matrix's eigenvalues move no
    further, and its eigenvectors by that over the gap between eigenvalues.
    """
    rounding = len(POINTS) * np.finfo(float).eps
    relative_gap = abs(np.diff(expected.eigenvalues)).min() / expected.eigenvalues[0]
    x = POINTS[:1100]
    assert_near(result.eigenvalues, expected.eigenvalues, rounding)
    assert_near(result.eigenfunctions(x), expected.eigenfunctions(x), rounding / relative_gap)
    assert result.nfev == expected.nfev


@pytest.mark.parametrize(("name", "workers"), [("smooth", 3), ("rough", 3), ("rough", -1)])
def test_threads_give_the_serial_result(serial, name, workers):
    assert_same(run(name, workers=workers), serial[name])


@pytest.mark.parametrize("name", KERNELS)
def test_a_dask_cluster_gives_the_serial_result(serial, name, cluster_map):
    assert_same(run(name, workers=cluster_map), serial[name])


def test_the_number_of_blas_threads_changes_only_the_rounding(serial):
    with threadpool_limits(2):
        assert_same(run("smooth"), serial["smooth"])


def test_an_exception_in_another_process_reaches_the_caller(cluster_map):
    home = os.getpid()

    def kernel(x, y):
        if os.getpid() != home:
            raise LookupError("no table on this machine")
        return np.exp(-np.linalg.norm(x - y, axis=-1))

    with pytest.raises(LookupError, match="no table"):
        run("rough", kernel, workers=cluster_map)


def test_an_exception_in_a_thread_reaches_the_caller():
    def kernel(x, y):
        if np.shape(y) == (1, 512, 2):
            raise LookupError("no table for this block")
        return KERNELS["rough"](x, y)

    with pytest.raises(LookupError, match="no table"):
        run("rough", kernel, workers=2)


@pytest.mark.parametrize("name", KERNELS)
def test_nfev_counts_the_values_that_workers_compute(name):
    sizes = []

    def kernel(x, y):
        values = KERNELS[name](x, y)
        sizes.append(values.size)
        return values

    operator = IntegralOperator(kernel, NODES[name], workers=2, vectorized=True)
    sizes.clear()
    result = separable_eig(operator, k=1, rtol=1e-3, max_size=100)
    assert 0.99 * sum(sizes) <= result.nfev <= sum(sizes)


def test_a_job_carries_its_block_and_not_all_the_nodes():
    n, sizes = 100_000, []

    def measuring(function, jobs):
        sizes.extend(len(pickle.dumps(job)) for job in jobs)
        if len(jobs) > 100:
            raise InterruptedError("enough jobs were seen")
        return map(function, jobs)

    operator = IntegralOperator(np.minimum, Nodes(np.arange(n), np.ones(n)), workers=measuring)
    with pytest.raises(InterruptedError, match="enough jobs"):
        operator.apply(1.0)
    assert 0 < sizes[-1] < 8 * n / 4


@pytest.mark.parametrize(
    ("workers", "error", "cause"),
    [
        (0, ValueError, "is 0; pass a number of threads"),
        (-2, ValueError, "is -2; pass a number of threads"),
        (1.5, TypeError, r"is 1\.5; pass a number of threads"),
        (True, TypeError, "is True; pass a number of threads"),
        ("all", TypeError, "is 'all'; pass a number of threads"),
        (lambda function, jobs: [object() for _ in jobs], TypeError, "in place of a result"),
        (lambda function, jobs: map(function, jobs[1:]), ValueError, "one result for each"),
    ],
)
def test_bad_workers_are_refused(workers, error, cause):
    with pytest.raises(error, match=f"^workers.*{cause}"):
        run("rough", workers=workers)


def test_progress_shows_a_bar_only_when_asked(capsys, serial):
    pytest.importorskip("tqdm")
    assert_same(run("rough", progress=True), serial["rough"])
    assert "matrix-free pass" in capsys.readouterr().err
    run("smooth")
    assert capsys.readouterr().err == ""


def test_progress_without_tqdm_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"needs tqdm.*scipy_sepkernel\[progress\]"):
        run("smooth", progress=True)
