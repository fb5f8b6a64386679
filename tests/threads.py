"""One thread for each process that runs test problems."""

import os

from threadpoolctl import threadpool_limits

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


def use_one_blas_thread():
    """Limit every BLAS to one thread, in this process and in those that it starts.

    The matrices are small, so threads gain little, and the threads of several processes compete
    for the same cores. NumPy and SciPy may each bring a BLAS of their own. One that is loaded
    later, here or in a child process, reads the variables; threadpoolctl reaches one that is
    loaded already.
    """
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(1)
