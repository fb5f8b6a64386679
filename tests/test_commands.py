"""The documented commands are the ones that CI runs, and they need no environment variable."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS beside NumPy's)
from threadpoolctl import threadpool_info

from tests.threads import THREAD_VARIABLES

ROOT = Path(__file__).parents[1]
CI_SCRIPT = ROOT / ".ci" / "run"
needs_ci_script = pytest.mark.skipif(not CI_SCRIPT.exists(), reason="an sdist has no .ci folder")

# This prints the thread counts that occur among NumPy's and SciPy's BLAS.
PRINT_THREAD_COUNTS = """
import scipy.linalg, threadpoolctl
print(*{pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""


def commands(script):
    """Return the lines of a shell script, without comments and blank lines."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in script.splitlines())
    return [line for line in lines if line]


def python(*arguments, env=None):
    """Run Python in the root of the repository, and return what it prints."""
    command = [sys.executable, *arguments]
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def plain_environment():
    """Return the environment without the variables that conftest.py sets."""
    ours = {*THREAD_VARIABLES, "MPLBACKEND", "MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"}
    return {name: value for name, value in os.environ.items() if name not in ours}


@needs_ci_script
def test_ci_runs_the_readmes_commands_as_written_before_it_installs_anything_else():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    quickstart, tests = commands(re.search(r"^```sh\n(.*?)^```", readme, re.M | re.S)[1])
    installs = [line for line in commands(CI_SCRIPT.read_text()) if "pip install" in line]
    assert installs[:2] == [f"({quickstart})", f"({tests})"]


@needs_ci_script
def test_ci_sets_no_environment_variable():
    setting = re.compile(r"\b(export|env|declare)\s|\b[A-Z_]+=")
    assert [line for line in commands(CI_SCRIPT.read_text()) if setting.search(line)] == []


def test_the_tests_and_their_subprocesses_have_one_blas_thread():
    assert {pool["num_threads"] for pool in threadpool_info()} <= {1}
    assert set(python("-c", PRINT_THREAD_COUNTS).split()) <= {"1"}


def test_a_blas_that_is_loaded_already_is_limited_too():
    limit = "import numpy, tests.threads; tests.threads.use_one_blas_thread()"
    counts = python("-c", limit + PRINT_THREAD_COUNTS, env=plain_environment())
    assert set(counts.split()) <= {"1"}


def test_pictures_need_no_display():
    assert matplotlib.get_backend() == "agg"


def test_the_honesty_command_runs_in_two_processes_in_a_plain_shell():
    arguments = ["-m", "tests.honesty", "green", "--draws", "2", "--jobs", "2"]
    assert "| **all** | 2 | 2 | 0 |" in python(*arguments, env=plain_environment())
