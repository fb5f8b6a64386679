"""The geometry of the whole support of a joint distribution, and its orthonormal polynomials.

Under a product weight they are the products of those of each variable. A normal law is such a
weight in variables that a triangular map makes independent, and that map keeps the graded order.
Any other weight needs Arnoldi's method; see dependent.py.
"""

from collections.abc import Sequence

from ..._inputs.measure import as_measure
from ..._kernels.kernel import Kernel
from ..._linalg.polynomial_spans import GivenPolynomial
from ..geometry import Discretization, Geometry, Resolved
from .coefficients import SEVERAL_RTOL
from .dependent import dependent_polynomials
from .polynomials import product_polynomials
from .spans import polynomial_span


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

    def gram_schmidt(self, given: Sequence[GivenPolynomial]) -> Resolved | None:
        return polynomial_span(self, self.measure.factors, given)
