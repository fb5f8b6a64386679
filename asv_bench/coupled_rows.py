"""The rows of the comparison for Volterra equations, against the package voles, and for systems.

voles is told a step or a mesh, and gives no estimate of its error. Ours starts from a tolerance.
"""

from functools import cache, partial

import numpy as np
from benchmarks import coupled as c
from benchmarks import problems as p
from timing import Row, timed

import scipy_sepkernel as sk


def ours(case):
    return partial(timed, case.call, cache(case.truth), case.read)


def voles_on_equal_steps(length=1500, steps=96_000):
    """Its error is taken at its own steps."""
    import voles

    t = np.linspace(0, length, steps + 1)

    def call():
        samples = {"kernel_values": -3 * np.sin(t), "g_values": np.ones_like(t)}
        return voles.solve_VIE_2(**samples, time_step=length / steps, coll_divs=4)

    return timed(call, partial(c.oscillation, t))


def voles_on_a_graded_mesh(singularity):
    """Told the power as well as the place, it is faster, but loses digits next to x = 0."""
    import voles

    def call():
        return voles.function_solve_VIE_2(
            kernel=lambda lag: -1 / np.sqrt(lag),
            g=lambda x: 1.0,
            mesh_breakpoints=voles.optimal_graded_mesh(alpha=0.5, T=1.0, M=200, order=5),
            coll_nodes=voles.gauss_legendre_nodes(5),
            kernel_singularity=singularity,
            return_function=True,
        )[1]

    return timed(call, partial(c.relaxation, c.SHARES), lambda sol: sol(c.SHARES))


def scalar_love(d):
    call = partial(sk.solve_fredholm, p.love(d), 1.0, p.INTERVAL, lam=-1)
    return timed(call, partial(p.love_solution, d, -1.0), lambda result: result.sol(p.PROBES))


def rows():
    sine, abel = ours(c.sine_memory("convolution", 1500)), ours(c.abel(1))
    return [
        Row(
            "Volterra: sin(x − y) on (0, 1500), to 1e-8",
            sine,
            "voles, 96,000 steps",
            voles_on_equal_steps,
            most=1 / 2,
            accuracy=1e-8,
        ),
        Row(
            "Volterra: the same on (0, 15000)",
            ours(c.sine_memory("convolution", 15000)),
            "the row above",
            sine,
            most=15,
            accuracy=1e-8,
        ),
        Row(
            "Volterra: 1/√(x − y) on (0, 1), to 1e-10",
            abel,
            "voles, 200 graded intervals",
            cache(partial(voles_on_a_graded_mesh, 0.0)),
            most=1 / 20,
            accuracy=1e-10,
        ),
        Row(
            "Volterra: 1/√(x − y) again",
            abel,
            "the same, told the power",
            cache(partial(voles_on_a_graded_mesh, {0.0: 0.5})),
            most=1 / 20,
            accuracy=1e-10,
        ),
        Row(
            "a 2 × 2 system of Love kernels, d = 0.1 to 0.2",
            ours(c.love_system(0.1)),
            "the scalar equation, d = 0.1",
            partial(scalar_love, 0.1),
            most=5,
        ),
    ]
