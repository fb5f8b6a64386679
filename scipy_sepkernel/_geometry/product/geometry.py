"""Orthonormal polynomials of several variables, in graded order.

Under a product weight they are the products of those of each variable. A normal law is such a
weight in variables that a triangular map makes independent, and that map keeps the graded order.
Any other weight needs Arnoldi's method; see dependent.py.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inputs.domains import Domain
from ..._inputs.measure import Measure, as_measure
from ..._kernels.kernel import Kernel
from ..._linalg.graded import Whitening, graded_exponents
from ..._linalg.identity import identity
from ..geometry import Discretization, Geometry, Resolved
from ..registry import geometry_class
from .coefficients import SEVERAL_RTOL
from .dependent import dependent_polynomials
from .factor import Factor
from .space import ProductSpace

# With more variables than this, tensor rules are short, and a factor needs no further nodes.
_FEW_VARIABLES = 4


class SupportGeometry(Geometry):
    """The whole support of a joint distribution, which has polynomials but no operators."""

    @property
    def default_rtol(self) -> float:
        return SEVERAL_RTOL

    def discretize(self, kernel: Kernel) -> Discretization:
        raise ValueError(f"domain is {self.measure.domain!r}; pass a finite Box, or Nodes.")

    def polynomials(self, degree: int) -> Resolved:
        domain, law = self.measure.domain, self.measure.distribution
        if law is None:
            return product_polynomials(domain, self.measure.factors, degree)
        if law.whitening is not None:
            from scipy.stats import norm

            normals = [as_measure(None, norm(), None)] * len(law.lower)
            return product_polynomials(domain, normals, degree, law.whitening)
        assert law.cubature is not None
        return dependent_polynomials(domain, law.cubature(degree), degree)


def product_polynomials(
    domain: Domain, measures: Sequence[Measure], degree: int, whitening: Whitening | None = None
) -> Resolved:
    """Return the polynomials up to `degree` of the product of the coordinates' `measures`."""
    index = graded_exponents(degree, len(measures))
    found: dict[int, Resolved] = {}
    factors, errors = [], np.zeros(len(index))
    for k, given in enumerate(measures):
        if id(given) not in found:
            found[id(given)] = _of_one_variable(given, degree, len(measures) <= _FEW_VARIABLES)
        space, values, extension, own = found[id(given)]
        factors.append(Factor(space, values, extension, (k,)))
        errors += np.broadcast_to(own, degree + 1)[index[:, k]]
    product = ProductSpace(domain, factors, index, whitening)
    return Resolved(product, identity(len(index), len(index)), errors=errors)


def _of_one_variable(measure: Measure, degree: int, is_fine: bool) -> Resolved:
    """Return one variable's polynomials; if `is_fine`, on more nodes, for later integrals."""
    if is_fine:
        points = measure.domain._breakpoints(measure.points, measure.probes[0])
        measure = replace(measure, points=points)
    return geometry_class(measure.domain)(measure).polynomials(degree)
