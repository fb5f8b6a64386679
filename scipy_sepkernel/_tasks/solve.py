"""Equations of the second kind, in the paper's form and in the textbooks'."""

import math
from typing import Any

import numpy as np

from .._adapt.loop import Outcome, refine
from .._geometry.contracts import Reduction
from .._geometry.space import Extension, Term
from .._inputs.callables import AtNodes, Kept, Stack
from .._inputs.validate import Goal, as_goal, as_numbers
from .._results.base import shaped
from .._results.functions import FunctionArray
from .._results.solve import FredholmResult
from .._status import Status, quiet, warn
from .._typing import Array, Function
from .equation import Equations, Solutions, attempt
from .operator import Problem, as_functions, as_problem
from .paper_route import by_eigenfunctions

# The values of all solutions together stay under about 2 GB.
_MOST_VALUES = 2**27
# Each problem has about 16 numbers of its own, however few the nodes.
_MOST_PROBLEMS = _MOST_VALUES // 16
_PILOTS = 4


@quiet
def fredholm2_separable(
    kernel: Any,
    g: Any,
    z: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    method: str = "auto",
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> FredholmResult:
    """Solve ``T f = z f + g``, where ``(T f)(x) = ∫ K(x, y) f(y) w(y) dy``.

    This is the paper's form. For the textbook form ``u = source + lam T u`` see
    `solve_fredholm`: the two meet at ``z = 1 / lam`` and ``g = -source / lam``.

    Kinks, jumps, peaks and weak singularities in the kernel, in `g` and in the weight are
    found without hints. Equations of the first kind, principal values, nonlinear equations
    and systems are out of scope.

    Parameters
    ----------
    kernel : callable, SeparableKernel or IntegralOperator
        ``K(x, y, *args)``, vectorised or not. A `sympy.Lambda` or a chaospy polynomial in q0
        and q1 will do too, and on `Nodes` an (n, n) array of samples.
    g : number, callable or list of them
        A list is a batch of right-hand sides. On `Nodes`, an ndarray holds the values there.
    z : number or array_like
        Real or complex, and not 0. An array is a sweep, and broadcasts against the batch.
    domain : pair of float, Box or Nodes, optional
        The ends of an interval may be infinite. The default is the support of `weight`, if
        that is a distribution.
    weight : callable or distribution, optional
        w, which may be singular, change sign or be complex. A continuous distribution of
        scipy.stats or chaospy stands for its density.
    method : {"auto", "eig"}, optional
        "auto" solves a linear system. "eig" takes the paper's route through the generalised
        eigenfunctions, and returns `alpha`, `beta` and `eig`; it needs a kernel of finite rank.
    args : tuple, optional
        Further arguments of the kernel.
    points : array_like, optional
        Breakpoints in x and y; needed only for features too narrow to be found.
    rtol, atol : float, optional
        The goal is ``error <= atol + rtol * norm(f)``. The norm is the largest modulus, or the
        L2(|w|) norm if f is unbounded. `rtol` defaults to 1e-10, or 1e-6 on a `Box`.
    max_size : int, optional
        The largest order of a matrix; 4096 by default.

    Returns
    -------
    FredholmResult
        ``sol(x)`` evaluates f. If ``success`` is True, it is right to the tolerance.

    Warns
    -----
    AccuracyWarning
        If the tolerance is missed, or there is no solution.
    scipy.linalg.LinAlgWarning
        If z is an eigenvalue and there are many solutions.

    Examples
    --------
    Love's equation, f + T f = 1:

    >>> import numpy as np
    >>> from scipy_sepkernel import fredholm2_separable
    >>> love = lambda x, y: 1 / (np.pi * (1 + (x - y) ** 2))
    >>> result = fredholm2_separable(love, 1, -1, (-1, 1))
    >>> print(result.success, result.sol(0).round(9))
    True 0.657411534
    """
    if not (isinstance(method, str) and method in ("auto", "eig")):
        raise ValueError(f"method is {method!r}; pass 'auto' or 'eig'.")
    shifts = as_numbers(z, "z")
    if not shifts.all():
        raise ValueError(
            "z is 0, which makes an equation of the first kind: it has no stable solution. "
            "Regularise it with a small z of the sign opposite to T's."
        )
    problem = as_problem(kernel, domain, weight, args, points)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    functions, which, shape = _batch(g, "g", shifts, "z", problem)
    shifts = _flat(shifts, shape)
    equations = Equations(functions, which, np.ones(len(which)), shifts, np.ones(len(which), bool))
    result = _solve(problem, equations, shape, goal, "T f = z f + g", method == "eig")
    warn(_worst(result.status), result.message)
    return result


@quiet
def solve_fredholm(
    kernel: Any,
    source: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    lam: Any = 1.0,
    args: Any = (),
    points: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_size: int | None = None,
) -> FredholmResult:
    """Solve ``u = source + lam T u``, where ``(T u)(x) = ∫ K(x, y) u(y) w(y) dy``.

    This is the textbook form of `fredholm2_separable`, with ``z = 1 / lam`` and
    ``g = -source / lam``.

    Parameters
    ----------
    kernel, domain, weight
        As for `fredholm2_separable`.
    source : number, callable or list of them
        A list is a batch. On `Nodes`, an ndarray holds the values there.
    lam : number or array_like, optional
        Real or complex, and may be 0. An array is a sweep, and broadcasts against the batch.
    args, points, rtol, atol, max_size
        As for `fredholm2_separable`.

    Returns
    -------
    FredholmResult
        ``sol(x)`` evaluates u. If ``success`` is True, it is right to the tolerance.

    Examples
    --------
    A Volterra equation typed with a jump, u = 1 + ∫₀ˣ u, has the solution exp(x):

    >>> from scipy_sepkernel import solve_fredholm
    >>> result = solve_fredholm(lambda x, y: 1 if y < x else 0, 1, (0, 1))
    >>> print(result.sol(1).round(9))
    2.718281828
    """
    factors = as_numbers(lam, "lam")
    problem = as_problem(kernel, domain, weight, args, points)
    goal = as_goal(rtol, atol, max_size, problem.measure.default_rtol)
    functions, which, shape = _batch(source, "source", factors, "lam", problem)
    factors = _flat(factors, shape)
    active = abs(factors) > 1e-300
    z = 1 / np.where(active, factors, 1)
    equations = Equations(functions, which, -z, z, active)
    result = _solve(problem, equations, shape, goal, "u = source + lam T u", False)
    warn(_worst(result.status), result.message)
    return result


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    return (array if array.shape == shape else np.broadcast_to(array, shape)).ravel()


def _batch(
    value: Any, name: str, parameter: Array, parameter_name: str, problem: Problem
) -> tuple[list[Function], Array, tuple[int, ...]]:
    """Return the right-hand sides, which one each problem has, and the problems' shape."""
    functions, batch = as_functions(value, name, problem.measure)
    if not parameter.size:
        raise ValueError(f"{parameter_name} is empty; give at least one value.")
    try:
        shape = np.broadcast_shapes(batch, parameter.shape) if batch else parameter.shape
    except ValueError:
        raise ValueError(
            f"{parameter_name} has shape {parameter.shape}, which does not broadcast against the "
            f"batch {name} of shape {batch}; for every pair pass {parameter_name}[:, None]."
        ) from None
    if math.prod(shape) > _MOST_PROBLEMS:
        raise ValueError(
            f"{parameter_name} and {name} make {math.prod(shape)} problems, too many to hold; "
            "split the sweep, and pass an IntegralOperator to each part."
        )
    return functions, _flat(np.arange(len(functions)).reshape(batch), shape), shape


def _worst(status: Any) -> int:
    """Return the status to report: the lowest failure, or else a resonance."""
    statuses = np.ravel(status).tolist()
    return int(min(statuses) if min(statuses) < 0 else max(statuses))


def _solve(
    problem: Problem,
    equations: Equations,
    shape: tuple[int, ...],
    goal: Goal,
    title: str,
    by_eig: bool,
) -> FredholmResult:
    def step(reduction: Reduction) -> Solutions:
        if reduction.space.size * len(equations.z) > _MOST_VALUES:
            raise ValueError(
                f"{len(equations.z)} solutions on {reduction.space.size} nodes are too many to "
                "hold; split the sweep, and pass an IntegralOperator to each part."
            )
        return attempt(reduction, equations, goal)

    first = problem.builder.start(goal, equations.functions)
    if len(equations.z) > 8 * _PILOTS and not first.discrete:
        # A few problems, spread over the sweep, find most of the mesh at little cost.
        spread = np.linspace(0, len(equations.z) - 1, _PILOTS).astype(int)
        pilots = equations.take(np.argsort(equations.z, kind="stable")[spread])
        first = refine(first, lambda reduction: attempt(reduction, pilots, goal), goal).reduction
    outcome = refine(first, step, goal, price=1.0 if len(equations.z) < 8 else 8.0)
    reduction, found = outcome.reduction, outcome.attempt
    paper: dict[str, Any] = {}
    if by_eig:
        paper = by_eigenfunctions(problem, reduction, equations, found, shape, goal)
    failure = outcome.status or Status.ROUNDING
    status = np.where(found.settled, found.status, failure)
    space, values = reduction.space, found.values
    nullity = np.zeros(len(status), int)
    null = FunctionArray(space, values[:, :0])
    if found.null:
        nullity[list(found.null)] = [basis.shape[1] for basis in found.null.values()]
        columns = np.hstack([found.null[i] for i in sorted(found.null)])
        terms = tuple(t * (1 / equations.z.repeat(nullity)) for t in reduction.extension(columns))
        null = FunctionArray(space, columns, terms)
    sol = FunctionArray(
        space, values.reshape(-1, *shape), _extension(problem, reduction, equations, values)
    )
    return FredholmResult(
        sol=sol,
        cond=shaped(found.cond, shape),
        nullity=shaped(nullity, shape),
        status=shaped(status, shape),
        error=shaped(found.error, shape),
        message=_message(outcome, status, shape),
        nfev=problem.nfev,
        size=reduction.size,
        _equation=title,
        _null=null,
        **paper,
    )


def _extension(
    problem: Problem, reduction: Reduction, equations: Equations, values: Array
) -> Extension:
    """Return f = (T f - g) / z for the points that the space does not cover."""
    terms = reduction.extension(values)
    if not terms:
        return ()
    mix = np.zeros(
        (len(equations.functions), len(equations.z)), np.result_type(equations.factor, equations.z)
    )
    mix[equations.which, np.arange(len(equations.z))] = -equations.factor / equations.z
    sources: Function = Stack(list(equations.functions))
    if not any(isinstance(f, AtNodes) for f in equations.functions):
        sources = Kept(sources, problem.measure.probes[0], "The right-hand side")
    return (*(term * (equations.active / equations.z) for term in terms), Term(sources, mix))


def _message(outcome: Outcome[Solutions], status: Array, shape: tuple[int, ...]) -> str:
    found, worst = outcome.attempt, _worst(status)
    i = int((status == worst).argmax())
    if worst == Status.CONVERGED:
        text = "Converged."
    elif worst == Status.RESONANT:
        text = (
            "The equation is resonant (z, or 1/lam, is an eigenvalue) but solvable: sol is the "
            "solution of least norm, and any function in nullspace() may be added."
        )
    elif worst == Status.NO_ANSWER:
        text = (
            "There is no solution: z, or 1/lam, is an eigenvalue, and the right-hand side is not "
            "orthogonal to its left eigenfunctions. Move the parameter, or change that side."
        )
    else:
        reason = outcome.reason or "the eigenfunctions are too ill-conditioned. Use method='auto'."
        text = f"The error {found.error[i]:.1e} is above the goal {found.target[i]:.1e}: {reason}"
        if found.status[i] == Status.ROUNDING:
            text = (
                "z, or 1/lam, lies in the continuous spectrum of an operator that is not compact, "
                "so the solution is not determined. Move the parameter, or cut the domain."
            )
        if 1e4 < found.cond[i] < math.inf:
            text += f" The equation is ill-conditioned (cond {found.cond[i]:.0e}): "
            text += "z (or 1/lam) is near an eigenvalue, or solutions grow fast."
    if shape and worst != Status.CONVERGED:
        count, index = (status == worst).sum(), tuple(map(int, np.unravel_index(i, shape)))
        text = f"{count} of {status.size} problems, the first at index {index}: {text}"
    if found.unbounded.any():
        text += " The solution is unbounded, so error is an L2 norm."
    return text
