"""Time and memory on many nodes, and the speed-up from workers.

Run ``python -m asv_bench.clouds`` from the root of the repository, with names of cases to run
only those. Each case has a process of its own, so that its peak memory is its own, and BLAS is
limited to one thread, so that any speed-up is that of the workers. All the cases take about ten
minutes, and the largest needs 4 GB.
"""

import argparse
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import scipy_sepkernel as sk

LENGTH, MODES = 0.3, 20
# By default a Dask worker hands every freed array back to the system, and spends most of its
# time on page faults.
DASK_SETTINGS = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def gaussian(x, y):
    return np.exp(-np.sum((x - y) ** 2, axis=-1) / (2 * LENGTH**2))


def narrow_gaussian(x, y):
    return np.exp(-np.sum((x - y) ** 2, axis=-1) / LENGTH**2)


def exponential(x, y):
    return np.exp(-np.linalg.norm(x - y, axis=-1) / LENGTH)


def matern(x, y):
    r = np.sqrt(3) * np.linalg.norm(x - y, axis=-1) / LENGTH
    return (1 + r) * np.exp(-r)


def warped(x, y):
    """A rough kernel that is not stationary, so that every product is a pass over blocks."""
    return exponential(x * (1 + x) / 2, y * (1 + y) / 2)


def whittle(x, y):
    """A costly kernel, warped likewise."""
    r = np.linalg.norm(x * (1 + x) / 2 - y * (1 + y) / 2, axis=-1) / LENGTH
    return r * special.k1(r)


def waiting(x, y):
    """A costly kernel that needs no core: it shows the overheads even on a busy machine."""
    values = warped(x, y)
    time.sleep(1e-7 * np.size(values))
    return values


def random_nodes(count, dimension=2):
    x = np.random.default_rng(1).random((count, dimension))
    return sk.Nodes(x, np.full(count, 1 / count))


def lattice_nodes(count):
    side = round(count**0.5)
    return sk.Nodes(np.indices((side, side)).reshape(2, -1).T / side, np.full(side**2, side**-2))


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def timed(call, clock=time.perf_counter):
    start = clock()
    return call(), clock() - start


def expand(covariance, count, rtol=None, layout=random_nodes):
    """Print the CPU time, the memory and the accuracy of a Karhunen-Loève expansion."""
    nodes = layout(count)
    call = partial(sk.karhunen_loeve, covariance, nodes, k=MODES, rtol=rtol)
    result, seconds = timed(call, time.process_time)
    peak = peak_gigabytes()
    # The eigenvalue equation at a few nodes, summed directly.
    phi = result.eigenfunctions(nodes.x)
    images = np.array([covariance(x, nodes.x) * nodes.weights @ phi for x in nodes.x[:20]])
    residual = abs(images - phi[:20] * result.eigenvalues).max()
    print(
        f"{seconds:6.1f} s, {peak:.2f} GB, size {result.size}, nfev {result.nfev:.2e}, "
        f"status {result.status}, error {result.error:.0e}, direct residual {residual:.0e}"
    )


def warm_up():
    """Load in a Dask worker all that its jobs need, and limit its BLAS to one thread."""
    sk.separable_eig(whittle, random_nodes(4), k=1)
    threadpool_limits(1)


def share(covariance, count):
    """Compare one worker with two threads and with a Dask cluster of two processes."""
    import dask
    from distributed import Client, LocalCluster

    nodes = random_nodes(count)

    def run(workers):
        return sk.separable_eig(sk.IntegralOperator(covariance, nodes, workers=workers), k=MODES)

    def compare(name, workers):
        result, seconds = timed(partial(run, workers))
        # Another order of a sum of `count` terms may move it by `count` rounding errors.
        rounding = count * np.finfo(float).eps * serial.eigenvalues[0]
        agrees = abs(result.eigenvalues - serial.eigenvalues).max() <= rounding
        print(f"; {name} {seconds:.1f} s ({alone / seconds:.2f}x, agrees: {agrees})", end="")

    serial, alone = timed(partial(run, 1))
    print(f"serial {alone:.1f} s, nfev {serial.nfev:.2e}", end="")
    compare("threads", 2)
    with (
        dask.config.set(DASK_SETTINGS),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up)
        workers = client.get_executor(pure=False).map
        compare("Dask", workers)
        _, seconds = timed(lambda: list(workers(abs, range(1000))))
        print(f"; an empty Dask job takes {seconds:.1f} ms")


CASES = {
    "gaussian-1e5": partial(expand, gaussian, 100_000),
    "gaussian-1e6": partial(expand, gaussian, 1_000_000),
    "narrow-1e5": partial(expand, narrow_gaussian, 100_000),
    "narrow-1e6": partial(expand, narrow_gaussian, 1_000_000),
    "exponential-2e4": partial(expand, exponential, 20_000),
    "loose-1e5": partial(expand, exponential, 100_000, 1e-4),
    "loose-1e6": partial(expand, exponential, 1_000_000, 1e-4),
    "loose-cube-1e5": partial(
        expand, exponential, 100_000, 1e-4, partial(random_nodes, dimension=3)
    ),
    "loose-matern-1e5": partial(expand, matern, 100_000, 1e-4),
    "lattice-1e5": partial(expand, exponential, 100_000, layout=lattice_nodes),
    "warped-1e4": partial(expand, warped, 10_000),
    "loose-warped-1e4": partial(expand, warped, 10_000, 1e-4),
    "workers-warped": partial(share, warped, 20_000),
    "workers-waiting": partial(share, waiting, 5_000),
    "workers-whittle": partial(share, whittle, 8_000),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}; choose from {', '.join(CASES)}")
    if len(names) == 1:
        print(f"{names[0]:20}", end=" ", flush=True)
        with threadpool_limits(1):
            CASES[names[0]]()
        return
    for name in names:
        subprocess.run([sys.executable, "-m", "asv_bench.clouds", name], check=True)


if __name__ == "__main__":
    main()
