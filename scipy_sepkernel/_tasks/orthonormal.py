"""Weighted Gram-Schmidt."""

from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.expansion import is_positive, triangle
from .._geometry.interval.fit import FULL_PRECISION, Norm, fit
from .._geometry.interval.frame import locate, require_convergence
from .._geometry.interval.mesh import PanelMesh
from .._geometry.interval.polynomials import polynomial_space
from .._geometry.interval.remesh import first_mesh
from .._geometry.interval.sampling import Sampler
from .._geometry.interval.space import PanelSpace
from .._geometry.space import Space, Term
from .._inputs.callables import Kept
from .._inputs.chaospy_recurrence import from_chaospy
from .._inputs.domains import Interval, Nodes
from .._inputs.measure import Measure, as_measure
from .._inputs.validate import Goal, as_count
from .._kernels.separable import SeparableKernel, as_family, stacked
from .._linalg.recurrence import from_rule
from .._results.functions import FunctionArray
from .._status import quiet
from .._typing import Array, Function
from .operator import as_problem

# With less of its norm outside the span of the earlier ones, a function is rounding error.
_DEPENDENT = 1e-12
# Lanczos's method holds a table of nodes by polynomials, and both grow with the degree.
_HIGHEST_DEGREE = 500


@quiet
def orthonormalize(
    functions: Any, domain: Any = None, weight: Any = None, *, points: Any = None
) -> FunctionArray:
    """Return the Gram-Schmidt sequence of `functions`: ``∫ conj(e[i]) e[j] w`` is the identity.

    ``e[i]`` lies in the span of the first i + 1 functions, and has a positive inner product
    with the last of them.

    Parameters
    ----------
    functions : sequence
        Numbers or callables, linearly independent and square integrable.
    domain, weight, points
        As for `fredholm2_separable`, but the weight must not be negative or complex.

    Returns
    -------
    FunctionArray, shape (len(functions),)

    Raises
    ------
    ValueError
        If a function depends on the earlier ones to rounding, as high powers of x do: use
        `orthonormal_polynomials` for those.

    Examples
    --------
    >>> from scipy_sepkernel import orthonormalize
    >>> e = orthonormalize([1, lambda x: x], (0, 1))
    >>> (e(1.0) ** 2).round(10)  # 1 and √3 (2 x - 1)
    array([1., 3.])
    """
    family, measure = as_family(functions, "functions"), as_measure(domain, weight, points)
    stack = stacked(family, "functions", measure)
    space: Space
    if isinstance(measure.domain, Interval):
        space, values, covered = _on_interval(stack, measure)
    else:
        kernel = SeparableKernel(family, family)
        expansion = as_problem(kernel, domain, weight, (), points).builder.expansion(Goal(1e-12))
        assert expansion is not None
        space, values = expansion.space, stack(expansion.space.nodes)
        covered = not isinstance(measure.domain, Nodes)
    _require_positive(space.weights)
    mix, norms = np.eye(values.shape[1]), space.norms(values)
    for _ in range(2):  # the second pass restores what cancellation cost the first
        r = triangle(space, values)
        own = np.append(abs(r.diagonal()), np.zeros(len(norms) - len(r)))
        if not (own > _DEPENDENT * norms).all():
            raise ValueError(
                f"functions[{(own > _DEPENDENT * norms).argmin()}] is 0, or depends on the "
                "earlier ones to rounding; leave it out. For powers of x use "
                "orthonormal_polynomials."
            )
        step = linalg.solve_triangular(r, np.diag(np.sign(r.diagonal())))
        values, mix, norms = values @ step, mix @ step, np.ones(len(own))
    extension = () if covered else (Term(Kept(stack, measure.probes[0], "functions"), mix),)
    return FunctionArray(space, values, extension)


@quiet
def orthonormal_polynomials(
    degree: int, domain: Any = None, weight: Any = None, *, points: Any = None
) -> FunctionArray:
    """Return the polynomials p[0], ..., p[degree] with ``∫ p[i] p[j] w`` the identity.

    They are evaluated by their three-term recurrence, which stays accurate at degree 100 and
    beyond. It is chaospy's own for a chaospy distribution on its whole support, and is
    otherwise found by Lanczos's method. Leading coefficients are positive.

    Parameters
    ----------
    degree : int
        The highest degree, at most 500.
    domain, weight, points
        As for `fredholm2_separable`, in one dimension; the weight must not be negative or
        complex.

    Returns
    -------
    FunctionArray, shape (degree + 1,)

    Examples
    --------
    >>> from scipy import stats
    >>> from scipy_sepkernel import orthonormal_polynomials
    >>> hermite = orthonormal_polynomials(2, weight=stats.norm())
    >>> (hermite(3.0) ** 2).round(8)  # 1, x and (x² - 1) / √2
    array([ 1.,  9., 32.])
    """
    degree, measure = as_count(degree, "degree", 0), as_measure(domain, weight, points)
    if degree > _HIGHEST_DEGREE:
        raise ValueError(f"degree is {degree}; pass at most {_HIGHEST_DEGREE}.")
    if measure.domain.point_shape:
        raise ValueError(
            f"domain is {measure.domain!r}, but these are polynomials of one variable; pass an "
            "interval, or give products of them to orthonormalize."
        )
    if isinstance(measure.domain, Nodes):
        expansion = as_problem(
            SeparableKernel([1], [1]), domain, weight, (), points
        ).builder.expansion(Goal(1e-12))
        assert expansion is not None
        space = expansion.space
        _require_positive(space.weights)
        evaluate = from_rule(space.nodes, space.weights.real, degree).evaluate
        return FunctionArray(space, evaluate(space.nodes), (Term(evaluate, np.eye(degree + 1)),))
    mesh, sampler = _weighted_mesh(measure, [])
    require_convergence(
        mesh.frame, lambda x: abs(sampler.raw(x)[:, 0]) if sampler else 1 + 0 * x, "1"
    )
    law, known = measure.distribution, None
    if (
        law is not None
        and law.chaospy is not None
        and mesh.frame.domain.lower <= law.lower
        and law.upper <= mesh.frame.domain.upper
    ):
        known = from_chaospy(law.chaospy, degree)
    return FunctionArray(polynomial_space(mesh, sampler, degree, known), np.eye(degree + 1))


def _require_positive(weights: Array) -> None:
    if not weights.any():
        raise ValueError(
            "weight is 0 wherever it was sampled, so it gives no norm; if it is a narrow peak, "
            "give the peak's place in points."
        )
    if not is_positive(weights):
        raise ValueError(
            "weight is negative or complex somewhere, so it gives no norm; pass abs(weight)."
        )


def _weighted_mesh(measure: Measure, densities: list[Function]) -> tuple[PanelMesh, Sampler | None]:
    frame = locate(measure, densities)
    if measure.weight is None:
        return first_mesh(frame), None
    sampler = Sampler(measure.weight, frame)
    found = fit(first_mesh(frame), sampler, FULL_PRECISION, Norm(1))
    _require_positive(found.values)
    return found.mesh, sampler


def _on_interval(stack: Function, measure: Measure) -> tuple[PanelSpace, Array, bool]:
    """Return a space that resolves the functions, their values, and whether those say all."""

    def squares(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((abs(stack(x)) ** 2).sum(axis=1))

    mesh, weight = _weighted_mesh(measure, [squares])
    integrand = (lambda x: squares(x) * abs(weight.raw(x)[:, 0])) if weight else squares
    require_convergence(mesh.frame, integrand, "the squares of functions")
    found = fit(mesh, Sampler(stack, mesh.frame), FULL_PRECISION, Norm(2, weight))
    space = PanelSpace(found.mesh, weight)
    if (found.error > 1e-8 * space.norms(found.values)).any():
        raise ValueError(
            "functions are too rough or too noisy to be resolved; smooth them, or give points."
        )
    return space, found.values, mesh.frame.settles(stack)
