"""A Volterra operator is told from its samples, and only if it is compact."""

import numpy as np
import pytest

from scipy_sepkernel._status import quiet
from scipy_sepkernel._tasks.operator import as_problem

UNIT, HALF_LINE, LINE = (0, 1), (0, np.inf), (-np.inf, np.inf)


def abel(x, y, power=0.5):
    return np.where(y < x, abs(x - y) ** -power, 0)


VOLTERRA = {
    "mask": (lambda x, y: 1.0 * (y <= x), UNIT),
    "scalar": (lambda x, y: 1 if y < x else 0, (-3, 5)),
    "backward": (lambda x, y: np.heaviside(y - x, 0.5) * np.exp(1j * x), UNIT),
    "ramp": (lambda x, y: np.maximum(x - y, 0) ** 3, (1e6, 1e6 + 1)),
    "abel": (lambda x, y: abel(x, y, 0.9), (1, 2)),
    "delay": (lambda x, y: 1.0 * (y < x - 0.3), UNIT),
    "tiny": (lambda x, y: 1e12 * (y < x), (0, 1e-12)),
    "narrow": (lambda x, y: np.exp(-1e6 * abs(x - y)) * (y < x), UNIT),
    "weak pole": (lambda x, y: (y < x) / np.sqrt(x), UNIT),
    "decaying": (lambda x, y: (y < x) * np.exp(y - x) / (1 + x * x), HALF_LINE),
    "potential": (lambda x, y: (y > x) * np.sin(x - y) * np.exp(-y * y), LINE),
    "weighted": (lambda x, y: 1.0 * (y < x), HALF_LINE, lambda y: np.exp(-y)),
}
OTHERS = {
    "full": (np.minimum, UNIT),
    "zero": (lambda x, y: 0 * x * y, UNIT),
    "leak": (lambda x, y: (y < x) + 1e-16, UNIT),
    "advance": (lambda x, y: 1.0 * (y < x + 1e-7), UNIT),
    "corner": (lambda x, y: 1.0 * ((y < x) | (y < 1e-5)), UNIT),
    "far corner": (lambda x, y: 1.0 * ((y < x) | (y - x > 0.9999)), UNIT),
    "cesaro": (lambda x, y: (y < x) / x, UNIT),
    "cesaro at 1": (lambda x, y: (y > x) / (1 - x), UNIT),
    "cesaro transposed": (lambda x, y: (y > x) / y, UNIT),
    "pantograph": (lambda x, y: (y < x / 3) / x, UNIT),
    "abel with a pole": (abel, UNIT, lambda y: y**-0.5),
    "convolution": (lambda x, y: np.exp(y - x) * (y < x), HALF_LINE),
    "delayed convolution": (lambda x, y: 1.0 * (abs(x - y - 1) < 0.1), HALF_LINE),
}


@quiet
def is_volterra(kernel, domain, weight=None):
    return as_problem(kernel, domain, weight, (), None, None, 0.0, None).discretization.is_volterra


@pytest.mark.parametrize("name", VOLTERRA)
def test_a_compact_volterra_operator_is_found(name):
    assert is_volterra(*VOLTERRA[name])


@pytest.mark.parametrize("name", OTHERS)
def test_no_other_operator_is_taken_for_one(name):
    assert not is_volterra(*OTHERS[name])
