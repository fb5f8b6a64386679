"""Exact answers for separable kernels, with SymPy.

The functions take the positional arguments of their numerical namesakes. Functions come
back as `sympy.Lambda` objects, and arrays as SymPy matrices.
"""

# The method is the paper's, and its symbols keep their names.
#
#   _api        the public functions, which run the steps below within a time limit (_timeout)
#   _inputs     K, w and the domain become expressions in two real variables (_interval)
#   _separate   K(x, y) = p(x)ᵀ A q(y), cut to its rank so that A = I (_terms)
#   _reduction  B = ∫ q pᵀ w, and det(I - lam B) (_integrals, _switches, _elementary, _checked)
#   _eig        B = V Σ V⁻¹, and from it φ and ψ (_roots, _jordan)
#   _solve      the solution, and its coefficients α and β
#   _first_kind the solution of least norm of T f = g
#   _results    what the user gets
#
# All of them rest on _field, _scalars and _generators, which do linear algebra on exact numbers,
# and decide whether one is zero. A *parameter* is any symbol other than x and y. Results hold for
# generic values of the parameters, and every step records the `conditions` that it has assumed.

try:
    import sympy as _sympy  # noqa: F401
except ImportError as error:
    raise ImportError(
        "scipy_sepkernel.symbolic needs SymPy: pip install 'scipy_sepkernel[symbolic]'"
    ) from error

from ._api import fredholm2_separable, fredholm_det, separable_eig, solve_first_kind, solve_fredholm

__all__ = [
    "fredholm2_separable",
    "fredholm_det",
    "separable_eig",
    "solve_first_kind",
    "solve_fredholm",
]
