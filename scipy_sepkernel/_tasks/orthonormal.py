"""Weighted Gram-Schmidt, of any functions and of the powers of x.

The geometry finds a space that resolves the functions. Their Gram-Schmidt sequence is then the Q
of a QR factorisation. Powers are too nearly dependent for that, so orthonormal polynomials come
from their three-term recurrence instead.

Each result is a combination of the given functions, and carries their errors, of rounding and of
interpolation, times its coefficients. A call warns if that is above the tolerance.
"""

from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.registry import geometry_class
from .._geometry.space import require_norm
from .._inputs.functions import as_family, stacked
from .._inputs.knots import with_knots
from .._inputs.measure import as_measure, as_whole_measure
from .._inputs.validate import as_count
from .._linalg.tall import column_norms
from .._results.functions import FunctionArray
from .._status import Status, quiet, warn
from .._typing import EPS, Array

# With less of its norm outside the span of the earlier ones, a function is rounding error.
_DEPENDENT = 1e-12
# Lanczos's method holds a table of nodes by polynomials, and both grow with the degree.
_HIGHEST_DEGREE = 500
# No result is held to a smaller error in norm: the estimate of it is some times too high.
_TIGHTEST = 1e-9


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

    Warns
    -----
    AccuracyWarning
        If a result may be off by over 1e-9 in norm, or 1e-6 on a `Box`, since the functions are
        rough or nearly dependent.

    Examples
    --------
    >>> from scipy_sepkernel import orthonormalize
    >>> e = orthonormalize([1, lambda x: x], (0, 1))
    >>> (e(1.0) ** 2).round(10)  # 1 and √3 (2 x - 1)
    array([1., 3.])
    """
    family, measure = as_family(functions, "functions"), as_measure(domain, weight, points)
    functions = stacked(family, "functions", measure)
    measure = with_knots(measure, [measure.weight, functions])
    geometry = geometry_class(measure.domain)(measure)
    space, values, extension, errors = geometry.resolve(functions, len(family))
    require_norm(space.weights)
    norms, mix = space.norms(values), np.eye(len(family))
    for _ in range(2):  # the second pass restores what cancellation cost the first
        R = space.triangular_factor(values)
        # The norm of each function outside the span of the earlier ones; 0 past the last node.
        outside = np.append(abs(R.diagonal()), np.zeros(len(family) - len(R)))
        independent = outside > _DEPENDENT * space.norms(values)
        if not independent.all():
            raise ValueError(
                f"functions[{independent.argmin()}] is 0, or depends on the "
                "earlier ones to rounding; leave it out. For powers of x use "
                "orthonormal_polynomials."
            )
        step = linalg.solve_triangular(R, np.diag(np.sign(R.diagonal())))
        values, mix = values @ step, mix @ step
    allowed = max(geometry.default_rtol, _TIGHTEST)
    _warn_if_inaccurate(np.maximum(errors / norms, EPS), norms[:, None] * mix, allowed)
    return FunctionArray(space, values, extension @ mix)


def _warn_if_inaccurate(errors: Array, mix: Array, allowed: float) -> None:
    """Judge the combinations `mix`, (m, m), of m functions of norm 1 that have these `errors`."""
    of_results = column_norms(errors[:, None] * mix)
    if (of_results <= allowed).all():
        return
    first = int(np.argmin(of_results <= allowed))
    if errors[: first + 1].max() > allowed / 100:
        cause = "they, or the weight, are too rough or too noisy to be resolved. Smooth them, give "
        cause += "their breakpoints in points, or use Nodes."
    else:
        cause = "they are nearly dependent. Leave some out; for powers of x use "
        cause += "orthonormal_polynomials."
    message = f"From functions[{first}] on, the results may be off by {of_results.max():.1e}"
    warn(Status.ROUNDING, f"{message}: {cause}")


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
    degree, measure = as_count(degree, "degree", 0), as_whole_measure(domain, weight, points)
    if degree > _HIGHEST_DEGREE:
        raise ValueError(f"degree is {degree}; pass at most {_HIGHEST_DEGREE}.")
    measure = with_knots(measure, [measure.weight])
    geometry = geometry_class(measure.domain)(measure)
    space, values, extension, errors = geometry.polynomials(degree)
    is_accurate = np.asarray(errors) <= max(geometry.default_rtol, _TIGHTEST)
    if not is_accurate.all():
        warn(
            Status.ROUNDING,
            f"From p[{is_accurate.argmin()}] on, the polynomials may be off by "
            f"{np.max(errors):.1e} in norm: their degree is too high for the nodes, or for a "
            "weight so rough or with such tails. Lower degree, or give breakpoints in points.",
        )
    return FunctionArray(space, values, extension)
