"""The Karhunen-Loève expansion of a random field.

It is the eigenproblem of a covariance, whose trace is the total variance. `variance` checks that
the kernel is a covariance, and finds how many modes hold a given share. Here the mean is added.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._geometry.extension import NO_EXTENSION, Extension
from .._geometry.geometry import NoTrace
from .._geometry.space import Space
from .._inputs.budget import Budget
from .._inputs.callables import Constant, Stack
from .._inputs.components import Componentwise
from .._inputs.functions import as_batch
from .._inputs.recorded import guarded
from .._inputs.tolerance import Tolerance
from .._inputs.validate import as_count, as_nonnegative
from .._kernels.kernel import FactoredKernel
from .._linalg.tall import column_norms
from .._results.functions import FunctionArray
from .._results.kl import KLResult
from .._results.mixed import components, system_of
from .._results.systems import by_components
from .._sampling.limits import finite_values
from .._status import DivergentError, Status, quiet, warn
from .._typing import Array, Function
from .covariance import symmetric_problem, variance_with_nugget
from .kl_product import Modes, product_modes
from .operator import as_problem
from .problem import Problem
from .variance import Variance, leading_modes

# The mean is not held to a tighter relative error than this: a spline's is no smaller.
_TIGHTEST_MEAN = 1e-9
# More modes than the first number are represented by the second number of sums of them.
_MANY_MODES, _SUMS = 100, 8


@quiet
def karhunen_loeve(
    covariance: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    k: int | None = None,
    explained: float | None = None,
    mean: Any = 0.0,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> KLResult:
    """Expand a random field as ``f(x) = mean(x) + sum(sqrt(mu[i]) * xi[i] * phi[i](x))``.

    Here ``∫ C(x, y) phi[i](y) w(y) dy = mu[i] phi[i](x)`` for the covariance C, and the xi are
    uncorrelated with variance 1. No other k functions hold more of the variance.

    On a `Box` or under independent variables, a covariance that is a product over groups of
    coordinates is found to be one. It may then have 20 dimensions and 131,072 modes, and the
    other limits hold for each factor.

    Parameters
    ----------
    covariance, domain, weight
        As `kernel`, `domain` and `weight` of `fredholm2_separable`. The covariance must be
        Hermitian and positive semidefinite to its rounding, and the weight must not be negative.
    k : int, optional
        How many modes. Fewer are returned if the other eigenvalues are 0 to rounding.
    explained : float, optional
        In place of `k`: take the fewest modes that hold this share of the variance, between
        0 and 1. A rough covariance is searched up to 1024 modes, and on up to `max_size`
        `Nodes` through all of them.
    mean : number or callable, optional
        The mean of the field. With `Nodes`, an ndarray holds its values at the nodes. With a
        `BlockKernel`, a list has one for each component, or a callable returns them all.
    args, points, max_size
        As for `fredholm2_separable`.
    rtol, atol : float, optional
        As for `separable_eig`.

    Returns
    -------
    KLResult
        Its `sample` and `realize` make fields, and `project` finds their coefficients.

    Raises
    ------
    ValueError
        If the covariance is not Hermitian, or is found to be indefinite.

    Warns
    -----
    AccuracyWarning
        If the tolerance or the share `explained` is missed.

    Examples
    --------
    Brownian motion has the eigenvalues 1 / ((k - 1/2) π)², whose sum is 1/2:

    >>> import numpy as np
    >>> from scipy_sepkernel import karhunen_loeve
    >>> brownian = karhunen_loeve(np.minimum, (0, 1), explained=0.9)
    >>> (brownian.eigenvalues**-0.5 / np.pi).round(8)
    array([0.5, 1.5])
    >>> print(round(brownian.explained * np.pi**2 * 9, 6))
    80.0
    """
    if (k is None) == (explained is None):
        raise ValueError(
            "Give exactly one of k (the number of modes) and explained (their share of the "
            "variance, such as 0.99)."
        )
    k = None if k is None else as_count(k, "k")
    share = 0.0 if explained is None else _as_share(explained)
    problem = as_problem(covariance, domain, weight, args, points, rtol, atol, max_size)
    functions, shape = as_batch(mean, "mean", problem.measure)
    if shape:
        raise TypeError(
            "mean is a list of means; pass a number, a callable, or on Nodes an ndarray, and for "
            "a system one list of those."
        )
    if (factorization := problem.discretization.factorization) is None:
        problem, noise = symmetric_problem(problem)
        found = _modes(problem, noise, k, share)
    else:
        trace_of = partial(_total_variance, required=k is None, with_nugget=False)
        found = product_modes(problem, factorization, k, share, trace_of)
    if not len(found.eigenvalues):
        raise ValueError("covariance is 0 to rounding, so the field has no modes; check its scale.")
    phi, variance = FunctionArray(*found.eigenfunctions), found.variance
    if problem.measure.components:
        phi, average, mean_error = _system_with_mean(problem, phi, functions[0])
    elif factorization is None:
        phi, average, mean_error = _with_mean(problem, phi, functions[0])
    else:
        modes, held, mean_error = factorization.with_function(phi._held, functions[0], "mean")
        phi = FunctionArray(*modes)._with_error(found.error, found.eigenvalues[0])
        average = FunctionArray._from_held(held, ())
    status, message = found.status, found.message
    if status == Status.CONVERGED and mean_error > max(problem.tolerance.rtol, _TIGHTEST_MEAN):
        status = Status.LIMIT
        message = f"mean is resolved only to {mean_error:.1e}; give its breakpoints in points."
    if status == Status.CONVERGED and not variance.is_accurate(problem.tolerance):
        status = Status.LIMIT
        message = (
            f"The total variance, and so explained, is known only to {variance.error:.1e} in "
            f"{variance.total:.3g}: covariance is rough or noisy along the diagonal. Raise rtol."
        )
    warn(status, message)
    return KLResult(
        eigenvalues=found.eigenvalues,
        eigenfunctions=phi,
        mean=average,
        explained=variance.share(found.eigenvalues),
        status=int(status),
        message=message,
        error=found.error,
        nfev=problem.nfev,
        size=found.size,
    )


def _modes(problem: Problem, noise: float, k: int | None, share: float) -> Modes:
    """Return `k` modes of a Hermitian covariance with this `noise`, or enough for `share`."""
    variance = _total_variance(problem, noise, required=k is None)
    found = leading_modes(problem, variance, k, share)
    count = int(np.count_nonzero(found.eigenvalues > 0))
    if k is None:
        count = min(count, variance.count(found.eigenvalues, share))
    phi = found.eigenfunctions if count == len(found.eigenvalues) else found.eigenfunctions[:count]
    outcome = Status(found.status), found.message, found.error, found.size
    return Modes(found.eigenvalues[:count], phi._held, variance, *outcome)


def _as_share(explained: Any) -> float:
    if isinstance(explained, float | int) and not explained > 0:
        share = float(explained)
    else:
        share = as_nonnegative(explained, "explained")
    if not 0 < share < 1:
        raise ValueError(f"explained is {explained!r}; pass a share between 0 and 1, such as 0.99.")
    return share


def _total_variance(
    problem: Problem, noise: float, required: bool, with_nugget: bool = True
) -> Variance:
    """Return the variance of the field; if it has none, NaN, unless it is `required`."""
    try:
        trace = problem.discretization.trace(problem.tolerance, problem.budget)
        whole = variance_with_nugget(problem) if with_nugget else None
    except NoTrace as cause:
        if required:
            raise ValueError(
                f"covariance {cause} on the diagonal, so there is no total variance to explain; "
                "pass k in place of explained."
            ) from None
        return Variance(math.nan, 0.0, noise=noise)
    if whole is not None and (whole.value - trace.value).real > whole.error + trace.error:
        nugget = (whole.value - trace.value).real
        return Variance(whole.value.real, whole.error, nugget, noise)
    return Variance(trace.value.real, trace.error, noise=noise)


def _with_mean(
    problem: Problem, phi: FunctionArray, mean: Function
) -> tuple[FunctionArray, FunctionArray, float]:
    """Return `phi` and `mean` on one space that holds both, and the relative error of that."""
    space, error = phi._space, 0.0
    if not (isinstance(mean, Constant) or space.exact):
        own = space.enlarged(mean, problem.tolerance.rtol)
        finer, error = own or _common_space(problem, phi, mean)
        extension = phi._extension or _own_extension(finer, phi, len(phi))
        values = space.transfer(phi._values, finer)
        phi, space = FunctionArray(finer, values, extension, phi._rtol), finer
    kept = Stack([guarded(mean, problem.measure.probes[0], "mean")])
    values = finite_values(mean, space.nodes, "mean")
    return phi, FunctionArray(space, values, _own_extension(space, kept, 1)), error


def _system_with_mean(
    problem: Problem, phi: FunctionArray, mean: Function
) -> tuple[FunctionArray, FunctionArray, float]:
    """Return `_with_mean` for a system, whose components each get a space that holds their mean."""
    assert isinstance(mean, Componentwise)
    parts = components(by_components(phi))
    found = [
        _with_mean(replace(problem, geometry=own), part, entry)
        for own, part, entry in zip(problem.geometry.components, parts, mean.entries, strict=True)
    ]
    modes, means, errors = zip(*found, strict=True)
    return system_of(modes), system_of(means), max(errors)


def _own_extension(space: Space, functions: Function, count: int) -> Extension:
    """Return the extension that calls these `count` functions, if the space needs any."""
    return NO_EXTENSION if space.covers_domain else Extension.of(functions, np.eye(count))


def _common_space(problem: Problem, phi: FunctionArray, mean: Function) -> tuple[Space, float]:
    """Return a space for `phi` and `mean`, and the relative error of each in it.

    It is the space of the kernel Σ f_i(x) f_i(y) over these functions, each of norm 1.
    """
    if len(phi) > _MANY_MODES and phi._space.covers_domain:
        # A space that resolves random sums of the modes resolves each, and is found far sooner.
        mix = np.random.default_rng(0).standard_normal((len(phi), _SUMS)) / math.sqrt(len(phi))
        phi = FunctionArray(phi._space, phi._values @ mix, NO_EXTENSION, phi._rtol)
    old, count = phi._space, len(phi) + 1
    values = finite_values(mean, old.nodes, "mean")[:, None]
    norm = float(column_norms(values, abs(old.weights))[0]) or 1.0

    def family(x: Array) -> Array:
        return np.concatenate([phi(x), mean(x)[..., None] / norm], axis=-1)

    budget = Budget(max(problem.budget.max_size, count))
    try:
        discretization = problem.geometry.discretize(FactoredKernel(family, family, np.eye(count)))
        expansion = discretization.expansion(Tolerance(problem.tolerance.rtol), budget)
    except DivergentError:
        raise ValueError(
            "mean is not square integrable under the weight; leave it out, and add it to the "
            "values of the fields."
        ) from None
    assert expansion is not None
    return expansion.space, expansion.error / count / expansion.sigma.max(initial=1.0)
