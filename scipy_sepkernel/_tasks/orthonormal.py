"""Weighted Gram-Schmidt, of any functions and of the powers of x.

The geometry finds a space that resolves the functions. Their Gram-Schmidt sequence is then the Q
of a QR factorisation. Powers are too nearly dependent for that, so orthonormal polynomials come
from their three-term recurrence instead.
"""

from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.registry import geometry_class
from .._geometry.space import require_norm
from .._inputs.functions import as_family, stacked
from .._inputs.measure import as_measure
from .._inputs.validate import as_count
from .._results.functions import FunctionArray
from .._status import quiet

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
    geometry = geometry_class(measure.domain)(measure)
    space, values, extension = geometry.resolve(stacked(family, "functions", measure), len(family))
    require_norm(space.weights)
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
        values, extension = values @ step, extension @ step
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
    return FunctionArray(*geometry_class(measure.domain)(measure).polynomials(degree))
