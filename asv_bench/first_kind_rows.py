"""The rows of the comparison for equations of the first kind and for noisy data."""

from functools import partial

import numpy as np
from benchmarks import first_kind as f
from benchmarks import problems as p
from coupled_rows import ours
from scipy import linalg
from timing import Row, timed

import scipy_sepkernel as sk

ACCURACY = 1e-7  # ten times the default tolerance of these two functions


def second_kind():
    return timed(partial(sk.fredholm2_separable, p.logarithm, 1.0, 2.0, p.INTERVAL))


def dense_svd():
    return timed(partial(linalg.svd, np.random.default_rng(0).normal(size=(1000, 1000))))


def rows():
    against = r"the second kind with log\|x − y\|"
    equations = {
        "an airfoil": f.airfoil(),
        "a charged strip": f.charged_strip(),
        "Abel's equation": f.abel(),
    }
    few, many = ours(f.relaxation(1000)), ours(f.relaxation(100_000))
    return [
        *(
            Row(f"first kind: {name}", ours(case), against, second_kind, 3, ACCURACY)
            for name, case in equations.items()
        ),
        Row(
            "`tikhonov`: 1,000 data, choosing alpha",
            few,
            "an SVD of 1,000²",
            dense_svd,
            5,
            ACCURACY,
        ),
        Row("`tikhonov`: 100,000 data", many, "itself on 1,000", few, 100, ACCURACY),
    ]
