"""Orthonormal polynomials of a product weight: the products of those of each variable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inputs.domains import Domain
from ..._inputs.measure import Measure
from ..._linalg.graded import Whitening, graded_exponents
from ..._linalg.identity import identity
from ..._typing import Array
from ..geometry import Resolved
from ..registry import geometry_class
from .factor import Factor
from .space import ProductSpace

# With more variables than this, tensor rules are short, and a factor needs no further nodes.
_FEW_VARIABLES = 4


def product_polynomials(
    domain: Domain, measures: Sequence[Measure], degree: int, whitening: Whitening | None = None
) -> Resolved:
    """Return the polynomials up to `degree` of the product of the coordinates' `measures`."""
    index = graded_exponents(degree, len(measures))
    factors, errors = polynomial_factors(measures, index)
    space = ProductSpace(domain, factors, index, whitening)
    return Resolved(space, identity(len(index), len(index)), errors=errors)


def polynomial_factors(measures: Sequence[Measure], index: Array) -> tuple[list[Factor], Array]:
    """Return the factors that the (n, d) degrees `index` need, and the n products' errors."""
    found: dict[tuple[int, int], Resolved] = {}  # one measure may serve several coordinates
    factors, errors = [], np.zeros(len(index))
    for k, (measure, degrees) in enumerate(zip(measures, index.T, strict=True)):
        degree = int(degrees.max())
        if (key := (id(measure), degree)) not in found:
            found[key] = _of_one_variable(measure, degree, len(measures) <= _FEW_VARIABLES)
        space, values, extension, own = found[key]
        factors.append(Factor(space, values, extension, (k,)))
        errors += np.broadcast_to(own, degree + 1)[degrees]
    return factors, errors


def _of_one_variable(measure: Measure, degree: int, is_fine: bool) -> Resolved:
    """Return one variable's polynomials; if `is_fine`, on more nodes, for later integrals."""
    if is_fine:
        points = measure.domain._breakpoints(measure.points, measure.probes[0])
        measure = replace(measure, points=points)
    return geometry_class(measure.domain)(measure).polynomials(degree)
