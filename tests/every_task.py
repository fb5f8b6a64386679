"""A mark that runs a test on each task, called as ``task(kernel, domain, weight, **options)``."""

import pytest

from scipy_sepkernel import approximate_kernel, fredholm_det, separable_eig, solve_fredholm

TASKS = {
    "solve": lambda kernel, *rest, **options: solve_fredholm(kernel, 1, *rest, **options),
    "eig": separable_eig,
    "det": fredholm_det,
    "svd": approximate_kernel,
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
