"""A polynomial kernel under a chaospy distribution, reduced in that one's orthonormal polynomials.

The paper rewrites a symmetric kernel in the Gram-Schmidt sequence p̂ of its factors, so that B = I.
Here p̂ is known by chaospy's recurrence, which gives the coefficients in p = Cᵀ p̂ and q = Dᵀ p̂.
Then K(x, y) = p̂(x)ᵀ C A Dᵀ p̂(y), symmetric or not, and no integral is taken. A mesh is needed only
to hold the functions of a result.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ...._inputs.chaospy_recurrence import closed_form
from ...._inputs.polynomial_objects import as_polynomials
from ...._kernels.kernel import FactoredKernel
from ...._linalg.polynomial_spans import TooMuchWork, coefficients_in
from ...._linalg.tall import column_norms
from ...._typing import EPS, Array
from ...expansion import Expansion, orthonormal_expansion
from ...extension import Extension
from ..panels.remesh import first_mesh
from ..samples.fit import FULL_PRECISION, Norm, fit
from ..samples.sampling import Sampler
from ..spaces.polynomials import polynomial_space
from ..spaces.space import PanelSpace
from ..spaces.weighted_frame import WeightedFrame

# Past this degree the polynomials reach to where a normal or gamma density underflows.
_HIGHEST_DEGREE = 128


@dataclass(frozen=True, kw_only=True)
class _InOrthonormalBasis(Expansion):
    """An expansion whose B, of shape (r, r), is known without a quadrature."""

    B: Array

    @cached_property
    def AB(self) -> Array:
        return np.asarray(self.sigma[:, None] * self.B)


def polynomial_expansion(kernel: FactoredKernel, weighted: WeightedFrame) -> Expansion | None:
    """Return the expansion; or None, unless p and q are polynomials and chaospy has the basis."""
    p, q = as_polynomials(kernel.p), as_polynomials(kernel.q)
    if p is None or q is None or (degree := max(f.degree for f in p + q)) > _HIGHEST_DEGREE:
        return None
    if (recurrence := closed_form(weighted.measure, degree)) is None:
        return None
    mesh = weighted.with_weight(first_mesh(weighted.frame), FULL_PRECISION)
    try:
        basis = polynomial_space(mesh, weighted.weight, degree, recurrence)
        C, D = np.split(coefficients_in(recurrence, p + q), [len(p)], axis=1)
    except (ValueError, TooMuchWork):  # samples of p and q may still do
        return None
    if basis.recurrence is not recurrence:
        return None
    # The terms p_i A_ij q_j may cancel, and are rounded before they do.
    terms = column_norms(C)[:, None] * kernel.A * column_norms(D)
    rounding = 2 * EPS * linalg.norm(terms.ravel(), check_finite=False)
    small = orthonormal_expansion(basis, C @ kernel.A, D, rounding)
    if not len(small.sigma):
        return None
    sampler = Sampler(recurrence.evaluate, weighted.frame)
    found = fit(basis.mesh, sampler, FULL_PRECISION, Norm(2, weighted.weight), finite=True)
    kernel.tally.nfev += found.mesh.size
    lost = float(found.error @ (abs(small.p) + abs(small.q)) @ small.sigma)
    expansion = _InOrthonormalBasis(
        PanelSpace(found.mesh, weighted.weight),
        found.values @ small.p,
        small.sigma,
        found.values @ small.q,
        small.error + lost,
        small.hermitian,
        Extension.of(recurrence.evaluate, small.p),
        Extension.of(recurrence.evaluate, small.q),
        B=small.q.T @ small.p,
    )
    if not np.isfinite(expansion.error):
        return None
    return replace(expansion, rank_is_exact=len(small.sigma) == min(kernel.A.shape))
