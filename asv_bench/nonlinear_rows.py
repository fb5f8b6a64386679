"""The rows of the comparison for nonlinear and integro-differential equations.

Two of them are also differential equations, which SciPy solves without any integral.
"""

from functools import partial

import numpy as np
from benchmarks import nonlinear as n
from coupled_rows import ours
from scipy import integrate
from timing import Row, timed

import scipy_sepkernel as sk


def bratu_by_solve_bvp(lam):
    def call():
        return integrate.solve_bvp(
            lambda x, u: np.vstack([u[1], -lam * np.exp(u[0])]),
            lambda ua, ub: np.array([ua[0], ub[0]]),
            np.linspace(0, 1, 5),
            np.zeros((2, 5)),
            tol=1e-10,
            max_nodes=100_000,
        )

    return timed(call, partial(n.bratu_solution, lam), lambda result: result.sol(n.T)[0])


def linear_scattering(albedo):
    return timed(partial(sk.solve_fredholm, n.scattering(albedo), 1, (0, 1)))


def rlc_by_solve_ivp():
    """It is asked for a dense output, since ours returns a function too."""

    def call():
        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12, "dense_output": True}
        return integrate.solve_ivp(
            lambda x, u: [1 - 2 * u[0] - 5 * u[1], u[0]], (0, 5), [0, 0], **options
        )

    return timed(call, n.rlc_current, lambda result: result.sol(5 * n.T)[0])


def rows():
    return [
        Row(
            "nonlinear: Bratu's problem, lam = 3",
            ours(n.bratu(3)),
            "`solve_bvp` on its ODE",
            partial(bratu_by_solve_bvp, 3),
            most=1,
        ),
        Row(
            "nonlinear: Chandrasekhar's H, albedo 0.9",
            ours(n.chandrasekhar(0.9)),
            "the linear equation with its kernel",
            partial(linear_scattering, 0.9),
            most=4,
        ),
        Row(
            "integro-differential: an RLC circuit",
            ours(n.rlc_circuit()),
            "`solve_ivp` on its ODE",
            rlc_by_solve_ivp,
            most=2,
        ),
    ]
