"""What the tests need of their process, so that they pass in a plain shell.

pytest imports this file before any test, in the main process and in each xdist worker.
Subprocesses inherit the environment that it sets.
"""

import os

from tests.threads import use_one_blas_thread

use_one_blas_thread()
# Matplotlib reads this on import. Agg draws without a display, and opens no window.
os.environ["MPLBACKEND"] = "agg"
