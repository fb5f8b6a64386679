"""The paper's route to a solution: through the generalised eigenfunctions."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.contracts import Reduction
from .._inputs.callables import AtNodes
from .._inputs.validate import Goal
from .._results.functions import FunctionArray
from .._status import Status
from .eig import spectrum
from .equation import Equations, Solutions
from .operator import Problem


def by_eigenfunctions(
    problem: Problem,
    reduction: Reduction,
    equations: Equations,
    found: Solutions,
    shape: tuple[int, ...],
    goal: Goal,
) -> dict[str, Any]:
    """Replace the values `found` by the paper's φ α - g / z, and return α, β and the spectrum.

    The linear solve stays as the yardstick: chains are the less accurate route.
    """
    eig = spectrum(problem.builder, goal, None, None) if problem.builder.expansion(goal) else None
    if eig is None or not eig.complete:
        raise ValueError(
            "method='eig' needs every eigenfunction, but this kernel has no finite rank to the "
            "tolerance; use method='auto', or pass approximate_kernel(...).kernel."
        )
    space, z = reduction.space, equations.z
    moments = [
        eig.psi(space.nodes).T @ (space.weights * g.values)
        if isinstance(g, AtNodes)
        else eig.psi.integral(g)
        for g in equations.functions
    ]
    beta = np.array(moments)[equations.which]
    alpha = np.full(beta.shape, np.nan, np.result_type(beta, eig.jordan, z, found.values))
    phi, identity = eig.eigenfunctions(space.nodes), np.eye(len(eig.jordan))
    for i, f in enumerate(found.values.T):
        g = found.sources[:, equations.which[i]]
        if found.status[i] == Status.RESONANT:  # Σ - z is singular: take the α of least norm f
            alpha[i] = eig.psi.integral(FunctionArray(space, f)) / z[i]
        elif found.status[i] == Status.CONVERGED and len(identity):
            if (eig.eigenvalues != z[i]).all():
                alpha[i] = linalg.solve_triangular(eig.jordan - z[i] * identity, beta[i] / z[i])
            values = phi @ alpha[i] - g / z[i]
            values = values if np.iscomplexobj(f) else values.real
            gap = (
                space.norms((values - f)[:, None])[0]
                if found.unbounded[i]
                else abs(values - f).max()
            )
            found.values[:, i], found.error[i] = values, found.error[i] + gap
    count = len(identity)
    eig = replace(eig, nfev=problem.nfev)
    return {"alpha": alpha.reshape(*shape, count), "beta": beta.reshape(*shape, count), "eig": eig}
