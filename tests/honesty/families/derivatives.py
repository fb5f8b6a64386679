"""Derivatives, antiderivatives and roots of solutions, at random scales."""

import numpy as np

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 24
PLACES = np.array([0.07, 0.31, 0.58, 0.94])


def _string(d):
    """Return k, the length, and a maker of cos(k (1 - x / length))."""
    k, length = (
        d.integer("half waves", 1, 9) * np.pi + d.uniform("shift", -1, 1),
        d.log("L", 1e-3, 1e3),
    )

    def solve():
        return sk.solve_fredholm(np.minimum, np.cos(k), (0, length), lam=(k / length) ** 2).sol

    return k, length, solve


def slope_of_a_string(d):
    """The derivative is integrated again, which restores the digits that it lost."""
    k, length, solve = _string(d)
    truth = np.cos(k * (1 - PLACES)) - np.cos(k)
    return Call(lambda **_: solve().derivative().antiderivative()(length * PLACES), truth, 1.0)


def roots_of_a_string(d):
    k, length, solve = _string(d)
    truth = 1 - np.arange(np.pi / 2, k, np.pi)[::-1] / k
    return Call(lambda **_: solve().roots() / length, truth, 1.0)


FAMILIES = [slope_of_a_string, roots_of_a_string]
