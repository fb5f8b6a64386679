"""From the arguments of a nonlinear equation to the `Statement` that the method takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._adapt.nonlinear.equations import Statement
from .._geometry.extension import NO_EXTENSION, Extension
from .._geometry.space import Space
from .._inputs.callables import Stack
from .._inputs.callbacks import Callbacks
from .._inputs.measure import Measure
from .._inputs.validate import as_numbers
from .._results.functions import FunctionArray
from .._typing import Array, Function
from .problem import Problem


@dataclass(frozen=True)
class Given:
    """The user's arguments. `conditions` is `bc` or `constraints`."""

    fun: Any
    integrand: Any
    conditions: Any
    guess: Any
    p: Any
    u0: Any
    is_differential: bool


def as_statement(
    problem: Problem,
    measure: Measure,
    given: Given,
    callbacks: Callbacks,
    guesses: Sequence[Function],
    p: Array | None,
) -> Statement:
    def guess(x: Array) -> Array:
        return callbacks.as_real(Stack(list(guesses))(x))

    def constraints(space: Space, u: Array, p: Array) -> Array:
        return callbacks.constraints(as_functions(callbacks, space, u), p)

    constants, (x, y) = callbacks.as_real(np.zeros(0) if p is None else p), measure.probes
    callbacks.try_out(x, y, guess(y), constants)
    statement = partial(Statement, callbacks, problem.blocks, guess, constants)
    if not given.is_differential:
        return statement(constraints=None if given.conditions is None else constraints)
    u0 = None if given.u0 is None else callbacks.as_real(as_numbers(given.u0, "u0").ravel())
    return statement(is_differential=True, u0=u0)


def as_functions(
    callbacks: Callbacks, space: Space, u: Array, extension: Extension = NO_EXTENSION
) -> FunctionArray:
    values = callbacks.as_given(u).reshape(len(u), *callbacks.shape).copy()
    return FunctionArray(space, values, extension)
