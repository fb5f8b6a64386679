"""What the tests need of their process, so that they pass in a plain shell.

pytest imports this file before any test, in the main process and in each xdist worker.
Subprocesses inherit the environment that it sets.
"""

import gc
import os

import pytest

from tests.threads import use_one_blas_thread

use_one_blas_thread()
# Matplotlib reads this on import. Agg draws without a display, and opens no window.
os.environ["MPLBACKEND"] = "agg"
# By default glibc returns each large temporary array to the system, and then faults it in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector the modules and tests, which stay to the end."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
