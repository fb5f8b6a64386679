"""The course of a nonlinear solve: the statement, the adaptive loop, and the result."""

import numpy as np

from .._adapt.nonlinear.attempt import Attempts
from .._adapt.nonlinear.extension import extension_of
from .._inputs.callbacks import Callbacks, TurnsComplex, UsesX
from .._inputs.functions import as_batch
from .._inputs.validate import as_numbers
from .._results.nonlinear import NonlinearResult
from .._status import warn
from .nonlinear_features import first_operator
from .nonlinear_statement import Given, as_functions, as_statement
from .nonlinear_verdict import verdict
from .problem import Problem


def solve(problem: Problem, given: Given, title: str) -> NonlinearResult:
    measure = (problem.measure.components or [problem.measure])[0]
    guesses, shape = as_batch(given.guess, "guess", measure)
    p = None if given.p is None else as_numbers(given.p, "p").ravel()
    callbacks = Callbacks(
        given.fun,
        given.integrand,
        given.conditions,
        shape,
        problem.blocks,
        p if p is None else len(p),
    )
    while True:
        try:
            statement = as_statement(problem, measure, given, callbacks, guesses, p)
            first = first_operator(problem, measure, statement)
            if np.iscomplexobj(first.matrix @ np.ones((first.space.size, 1))):
                callbacks.as_real(np.zeros(1, complex))
            attempts = Attempts(statement, problem.tolerance, problem.budget)
            outcome = problem.adapt(first, attempts, lambda _: 0.0, lambda found: found.scale)
            break
        except TurnsComplex:
            callbacks.is_complex = True
        except UsesX:
            callbacks.uses_x = True
    found = outcome.attempt
    status, message = verdict(outcome, problem)
    warn(status, message)
    extension = extension_of(found.equations, found.unknowns)
    return NonlinearResult(
        sol=as_functions(callbacks, found.equations.grid.space, found.unknowns.u, extension),
        p=None if p is None else callbacks.as_given(found.unknowns.p).copy(),
        nit=attempts.iterations,
        status=int(status),
        error=found.error,
        message=message,
        nfev=problem.nfev,
        size=found.order,
        _equation=title,
    )
