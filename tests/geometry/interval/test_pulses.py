"""Pulses in a source that are far shorter than the spacing of its first samples."""

import numpy as np
import pytest
from scipy import special

import scipy_sepkernel as sk

RATE, YEAR, HOUR = 0.1, 365, 1 / 24
KERNELS = {
    "number": sk.Volterra(-RATE),
    "callable": sk.Volterra(lambda x, y: -RATE + 0 * x * y),
    "convolution": sk.Volterra(sk.Convolution(lambda lag: -RATE + 0 * lag)),
    "typed": lambda x, y: np.where(y < x, -RATE, 0),
}


class Pulses:
    """A source of unit pulses that start at `starts`, on a constant `level`."""

    def __init__(self, starts, width, length=YEAR, level=0.0):
        self.starts, self.width, self.level = np.array(starts, float), width, level
        self.domain = (0, length)
        self.x = np.r_[np.linspace(0.0137, length, 200), self.starts + width / 2]

    def source(self, x):
        edges = np.sort(np.r_[self.starts, self.starts + self.width])
        return self.level + np.searchsorted(edges, x) % 2

    def decay(self):
        """The solution of u = g - RATE ∫ u from 0 to x, at `self.x`."""
        on, off = (np.maximum(self.x[:, None] - self.starts - lag, 0) for lag in (0, self.width))
        memory = (np.exp(-RATE * on) - np.exp(-RATE * off)).sum(axis=1)
        return self.source(self.x) + memory + self.level * np.expm1(-RATE * self.x)

    def check(self, result, expected):
        assert result.success
        np.testing.assert_allclose(result.sol(self.x), expected, rtol=0, atol=2e-10)


PULSES = {
    "monthly": Pulses(range(0, YEAR, 30), 0.1),
    "dose": Pulses([100.3], HOUR),
    "kick": Pulses([77], 0.1, 200),
    "long run": Pulses([700], 1, 2000),
    "weekly": Pulses(range(0, 150, 7), HOUR),
    "shortest": Pulses([211.7], 1e-5 * YEAR, level=1.0),
}


@pytest.mark.parametrize("name", PULSES)
def test_every_pulse_is_found(name):
    p = PULSES[name]
    p.check(sk.solve_fredholm(KERNELS["number"], p.source, p.domain), p.decay())


@pytest.mark.parametrize("form", KERNELS)
def test_a_pulse_on_a_level_is_found_however_the_kernel_is_written(form):
    p = Pulses([100.3], HOUR, level=1.0)
    p.check(sk.solve_fredholm(KERNELS[form], p.source, p.domain), p.decay())


def test_a_pulse_is_found_in_a_system():
    """The second compartment collects what the first one loses."""
    p = Pulses([100.3], HOUR, level=1.0)
    kernel = sk.BlockKernel([[sk.Volterra(-RATE), 0], [sk.Volterra(RATE), 0]])
    result = sk.solve_fredholm(kernel, [p.source, 0], p.domain)
    p.check(result, np.stack([p.decay(), p.source(p.x) - p.decay()], axis=-1))


@pytest.mark.parametrize("name", ["dose", "monthly"])
def test_pulses_alone_are_found_under_a_fredholm_kernel(name):
    p = PULSES[name]
    result = sk.solve_fredholm(lambda x, y: -RATE + 0 * x * y, p.source, p.domain)
    p.check(result, p.source(p.x) - RATE * p.width * len(p.starts) / (1 + RATE * YEAR))


def test_a_pulse_is_found_in_a_source_that_takes_only_scalars():
    p = Pulses([100.3], HOUR)
    result = sk.solve_fredholm(
        KERNELS["number"], lambda x: 1 if 100.3 < x < 100.3 + HOUR else 0, p.domain
    )
    p.check(result, p.decay())


def test_a_smooth_peak_is_found():
    centre, width, x = 100.3, 0.005, np.array([50, 100.3, 100.31, 101, 120])

    def source(x):
        return np.exp(-(((x - centre) / width) ** 2))

    shift = RATE * width / 2
    memory = np.exp(shift**2 - RATE * (x - centre)) * special.erfc(shift - (x - centre) / width)
    result = sk.solve_fredholm(KERNELS["number"], source, (0, YEAR))
    assert result.success
    expected = source(x) - shift * np.sqrt(np.pi) * memory
    np.testing.assert_allclose(result.sol(x), expected, rtol=0, atol=2e-10)


def test_points_reveal_a_pulse_that_is_too_short_to_be_found():
    p = Pulses([100], HOUR / 3600)
    result = sk.solve_fredholm(KERNELS["number"], p.source, p.domain, points=[100, 100 + p.width])
    p.check(result, p.decay())
