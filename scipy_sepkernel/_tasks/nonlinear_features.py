"""A first grid that sees what the callables of a nonlinear equation do with x and y."""

from functools import partial

import numpy as np

from .._adapt.nonlinear.equations import Statement
from .._geometry.operator import DiscreteOperator
from .._inputs.components import Componentwise
from .._inputs.measure import Measure
from .._typing import Array, Function
from .problem import Problem

# Before there is an operator, v is unknown. The first of these at which fun is finite stands in.
_STAND_INS = (0.371, 0.0, -0.371)


def first_operator(problem: Problem, measure: Measure, statement: Statement) -> DiscreteOperator:
    """Return an operator that sees fun and the integrand, at the guess."""
    callbacks, guess, p, x = statement.callbacks, statement.guess, statement.p, measure.probes[0]

    def integrand(y: Array) -> Array:
        held = np.broadcast_to(x[0], y.shape) if callbacks.uses_x else None
        return callbacks.integrand(held, y, guess(y), p)

    k = integrand(x).shape[1]
    r = k if statement.blocks is None else statement.blocks[0] * (1 + callbacks.is_complex)

    def fun(v: float, x: Array) -> Array:
        return callbacks.fun(x, guess(x), np.full((len(x), r), v), p)

    funs = [partial(fun, v) for v in _STAND_INS]
    tables = [integrand, *[f for f in funs if np.isfinite(f(x)).all()][:1]]
    functions: list[Function] = [
        partial(_column, table, j, x.ndim - 1) for table in tables for j in range(table(x).shape[1])
    ]
    if components := problem.measure.components:
        domain = problem.measure.domain
        functions = [Componentwise(domain, [f] * len(components)) for f in functions]  # type: ignore[arg-type]
    return problem.first_operator(functions)


def _column(table: Function, j: int, coordinate_axes: int, x: Array) -> Array:
    shape = x.shape[: x.ndim - coordinate_axes]
    return np.asarray(table(x.reshape(-1, *x.shape[len(shape) :]))[:, j].reshape(shape))
