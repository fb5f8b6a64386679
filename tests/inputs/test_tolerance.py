"""The test error <= atol + rtol * scale, also for scales that overflow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sepkernel._inputs.tolerance import Tolerance, as_tolerance


def test_the_target_adds_both_parts_for_each_scale():
    assert_allclose(Tolerance(0.1, 2).target(np.array([0, 10, 100])), [2, 3, 12])


@pytest.mark.parametrize(
    ("atol", "relative_error", "log_scale", "accepted"),
    [
        (0, 1e-9, 1e4, True),
        (0, 1e-7, 1e4, False),
        (0, 1e-7, -1e4, False),
        (0, 0, 0, True),
        (1e-3, 1e-4, 0, True),
        (1e-3, 1e-2, 0, False),
        (1e-3, 1e-7, 1e4, False),
        (1e-3, 10, -1e4, True),
        (1e-3, np.nan, 0, False),
        (1e-3, np.inf, -1e4, False),
    ],
)
def test_a_relative_error_is_judged_at_any_scale(atol, relative_error, log_scale, accepted):
    verdict = Tolerance(1e-8, atol).accepts_relative(
        np.array([relative_error]), np.array([log_scale])
    )
    assert verdict.tolist() == [accepted]


def test_only_a_missing_rtol_takes_the_default():
    assert as_tolerance(None, 0, 1e-6) == Tolerance(1e-6, 0)
    assert as_tolerance(0, 1e-3, 1e-6) == Tolerance(0, 1e-3)


@pytest.mark.parametrize(
    ("rtol", "atol", "kind", "words"),
    [
        (-1, 0, ValueError, "rtol is -1"),
        (None, np.nan, ValueError, "atol is nan"),
        ("1e-8", 0, TypeError, "rtol must be a real number"),
    ],
)
def test_a_wrong_tolerance_is_refused_by_name(rtol, atol, kind, words):
    with pytest.raises(kind, match=words):
        as_tolerance(rtol, atol, 1e-6)
