"""Weighted Gram-Schmidt, of any functions and of the powers of x.

The geometry finds a space that resolves the functions. Their Gram-Schmidt sequence is then the Q
of a QR factorisation. Each result is a combination of the given functions, and carries their
errors, of rounding and of interpolation, times its coefficients. A call warns if that is above
the tolerance.

Powers are too nearly dependent for that. So orthonormal polynomials come from their recurrence,
and polynomial objects are never sampled: their coefficients are expressed in those polynomials.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg

from .._geometry.geometry import Geometry
from .._geometry.registry import geometry_class
from .._geometry.space import require_norm
from .._inputs.functions import as_family, stacked
from .._inputs.knots import with_knots
from .._inputs.measure import Measure, as_measure, as_whole_measure
from .._inputs.polynomial_objects import as_polynomials
from .._inputs.validate import as_count
from .._linalg.polynomial_spans import Dependent, GivenPolynomial
from .._linalg.tall import column_norms
from .._results.functions import FunctionArray
from .._status import Status, quiet, warn
from .._typing import EPS, Array, Function

# With less of its norm outside the span of the earlier ones, a function is rounding error.
_DEPENDENT = 1e-12
# Lanczos's method holds a table of nodes by polynomials, and both grow with the degree.
_HIGHEST_DEGREE = 500
# No result is held to a smaller error in norm: the estimate of it is some times too high.
_TIGHTEST = 1e-9
_FOR_POWERS = "For powers of x use orthonormal_polynomials, or pass numpy.polynomial objects."
_SAMPLED = (
    "These polynomials had to be sampled: their degree is too high for this domain and weight, "
    "or too many of them are not in order of rising degree."
)


@quiet
def orthonormalize(
    functions: Any, domain: Any = None, weight: Any = None, *, points: Any = None
) -> FunctionArray:
    """Return the Gram-Schmidt sequence of `functions`: ``∫ conj(e[i]) e[j] w`` is the identity.

    ``e[i]`` lies in the span of the first i + 1 functions, and has a positive inner product
    with the last of them.

    If all are numbers or polynomial objects (of `numpy.polynomial`, `numpy.poly1d`, chaospy, or
    `orthonormal_polynomials`), it works on their coefficients. Powers up to degree 500 may then
    come in any order and with gaps. Other functions are sampled.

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
        If a function depends on the earlier ones to rounding, as high powers of x do when
        they are sampled.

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
    >>> from numpy.polynomial import Polynomial
    >>> e = orthonormalize([Polynomial.basis(n) for n in (50, 3, 49)], (0, 1))
    >>> (e(1.0) ** 2).round(8)  # 2 n + 1, whatever came before
    array([101.,   7.,  99.])
    """
    family, measure = as_family(functions, "functions"), as_whole_measure(domain, weight, points)
    geometry, functions = _prepared(family, measure)
    allowed = max(geometry.default_rtol, _TIGHTEST)
    given = as_polynomials(functions, math.prod(measure.domain.point_shape))
    if given is not None and (found := _by_coefficients(geometry, given, allowed)):
        return found
    if measure.is_only_for_polynomials:
        geometry, functions = _prepared(family, as_measure(domain, weight, points))
    advice = _FOR_POWERS if given is None else _SAMPLED
    return _by_samples(geometry, functions, len(family), allowed, advice)


def _prepared(family: Any, measure: Measure) -> tuple[Geometry, Function]:
    """Return the geometry of the measure, and the functions of the `family` as one."""
    functions = stacked(family, "functions", measure)
    measure = with_knots(measure, [measure.weight, functions])
    return geometry_class(measure.domain)(measure), functions


def _by_coefficients(
    geometry: Geometry, given: list[GivenPolynomial], allowed: float
) -> FunctionArray | None:
    """Return the sequence of polynomial objects, or None if no basis holds them."""
    if max(p.degree for p in given) > _HIGHEST_DEGREE:
        return None
    try:
        found = geometry.gram_schmidt(given)
    except Dependent as dependent:
        raise _dependent(dependent.args[0]) from None
    if found is None:
        return None
    errors = np.asarray(found.errors)
    if not (is_independent := errors <= EPS / _DEPENDENT).all():
        raise _dependent(int(is_independent.argmin()))
    _warn_if_inaccurate(
        errors,
        allowed,
        "they are nearly dependent, and their coefficients are rounded. Leave some out.",
    )
    return FunctionArray(found.space, found.values, found.extension)


def _by_samples(
    geometry: Geometry, functions: Function, count: int, allowed: float, advice: str
) -> FunctionArray:
    """Return the sequence of `count` functions, by a QR factorisation of their values."""
    space, values, extension, errors = geometry.resolve(functions, count)
    require_norm(space.quadrature(values[:, :1])[1])  # those of the nodes may alternate in sign
    norms, mix = space.norms(values), np.eye(count)
    for _ in range(2):  # the second pass restores what cancellation cost the first
        R = space.triangular_factor(values)
        # The norm of each function outside the span of the earlier ones; 0 past the last node.
        outside = np.append(abs(R.diagonal()), np.zeros(count - len(R)))
        independent = outside > _DEPENDENT * space.norms(values)
        if not independent.all():
            raise _dependent(int(independent.argmin()), f" {advice}")
        step = linalg.solve_triangular(R, np.diag(np.sign(R.diagonal())))
        values, mix = values @ step, mix @ step
    relative = np.maximum(errors / norms, EPS)
    of_results = column_norms((relative * norms)[:, None] * mix)
    if relative[: np.argmin(of_results <= allowed) + 1].max() > allowed / 100:
        cause = "they, or the weight, are too rough or too noisy to be resolved. Smooth them, give "
        cause += "their breakpoints in points, or use Nodes."
    else:
        cause = f"they are nearly dependent. Leave some out. {advice}"
    _warn_if_inaccurate(of_results, allowed, cause)
    return FunctionArray(space, values, extension @ mix)


def _dependent(index: int, advice: str = "") -> ValueError:
    cause = f"functions[{index}] is 0, or depends on the earlier ones to rounding"
    return ValueError(f"{cause}; leave it out.{advice}")


def _warn_if_inaccurate(errors: Array, allowed: float, cause: str) -> None:
    """Warn if one of the m results has an error in norm above what is `allowed`."""
    if not (is_accurate := errors <= allowed).all():
        message = f"From functions[{is_accurate.argmin()}] on, the results may be off by"
        warn(Status.ROUNDING, f"{message} {errors.max():.1e}: {cause}")


@quiet
def orthonormal_polynomials(
    degree: int, domain: Any = None, weight: Any = None, *, points: Any = None
) -> FunctionArray:
    """Return the polynomials p[i] up to `degree`, with ``∫ p[i] p[j] w`` the identity.

    They are evaluated by their three-term recurrence, which stays accurate at degree 100 and
    beyond. It is chaospy's own for its distributions on their whole support, for their twins in
    `scipy.stats`, and for a finite interval with no weight. Otherwise it is found by Lanczos's
    method. Leading coefficients are positive.

    In several variables they are the Gram-Schmidt sequence of the monomials, by total degree and
    then by ascending exponents: 00, 01, 10, 02, 11, 20. For independent variables that gives
    products of their own polynomials; otherwise Arnoldi's method finds them.

    Parameters
    ----------
    degree : int
        The highest total degree: at most 500, and for at most 16,384 polynomials.
    domain, weight, points
        As for `fredholm2_separable`; the weight must not be negative or complex. A joint
        distribution keeps its whole support.

    Returns
    -------
    FunctionArray, shape (comb(degree + d, d),) in d variables

    Warns
    -----
    AccuracyWarning
        If a polynomial of several variables may be off by over 1e-6 in norm, or 1e-9 on `Nodes`.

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
