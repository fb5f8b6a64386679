"""`SeparableKernel`: the paper's K(x, y) = p(x)ᵀ A q(y), as users write it.

The object is a checked description: two families of functions and a matrix. The solvers never
call it. They know the domain, and wrap p and q for that as a `FactoredKernel`; see given.py.

When the user calls it there is no domain, so nothing says whether an array of shape (n, d) holds
n d numbers or n vectors. Each function is therefore tried on the whole array. If it uses up the
last axis, the points are vectors. Otherwise they are numbers, and `Vectorized` finds out how the
function takes arrays of them.
"""

from typing import Any

import numpy as np

from .._inputs.callables import Vectorized
from .._inputs.domains import PROBE_X
from .._inputs.functions import Powers, as_family
from .._inputs.interop.sum_of_monomials import with_common_points
from .._inputs.validate import as_array, as_numbers, frozen
from .._typing import Array, Function


class SeparableKernel:
    """The kernel ``K(x, y) = sum(coef[i, j] * p[i](x) * q[j](y))``.

    The solvers treat it exactly, as a matrix problem of the order of its rank. The
    functions may be linearly dependent, and their counts may differ.

    Parameters
    ----------
    p, q : sequence
        Numbers or callables of one point, or a one-dimensional `FunctionArray`.
    coef : array_like, shape (len(p), len(q)), optional
        The paper's matrix A. The default is the identity.

    Attributes
    ----------
    p, q : sequence
        The functions of x and of y.
    coef : ndarray
        The matrix, read-only.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sepkernel import SeparableKernel, separable_eig
    >>> kernel = SeparableKernel([np.sin, np.cos], [np.cos, np.sin])  # sin(x + y)
    >>> print(kernel(np.pi / 4, np.pi / 4).round(12))
    1.0
    >>> (separable_eig(kernel, (0, np.pi)).eigenvalues / np.pi).round(12)
    array([ 0.5, -0.5])
    """

    def __init__(self, p: Any, q: Any, coef: Any = None) -> None:
        self._p, self._q = with_common_points(as_family(p, "p"), as_family(q, "q"))
        shape = len(self._p), len(self._q)
        matrix = np.eye(shape[0]) if coef is None else as_numbers(coef, "coef")
        if matrix.shape != shape:
            raise ValueError(
                f"p has {shape[0]} functions and q has {shape[1]}, so pass coef with shape "
                f"{shape}" + ("." if coef is None else f", not {matrix.shape}.")
            )
        self._coef = frozen(matrix)

    @property
    def p(self) -> Any:
        """The functions of x."""
        return self._p

    @property
    def q(self) -> Any:
        """The functions of y."""
        return self._q

    @property
    def coef(self) -> Array:
        """The paper's matrix A."""
        return self._coef

    @classmethod
    def from_polynomial(cls, coef: Any) -> "SeparableKernel":
        """Return the kernel ``sum(coef[i, j] * x**i * y**j)``.

        Parameters
        ----------
        coef : array_like, two-dimensional
            The paper's matrix A, ordered as for `numpy.polynomial.polynomial.polyval2d`.

        Examples
        --------
        >>> from scipy_sepkernel import SeparableKernel
        >>> print(SeparableKernel.from_polynomial([[0, 0, 1], [0, 1, 0]])(2, 3))  # y² + xy
        15.0
        """
        matrix = as_numbers(coef, "coef")
        if matrix.ndim != 2 or not matrix.size:
            raise ValueError(
                f"coef has shape {matrix.shape}; pass a matrix whose entry [i, j] "
                "multiplies x**i * y**j."
            )
        return cls(Powers(matrix.shape[0]), Powers(matrix.shape[1]), matrix)

    @classmethod
    def from_taylor(
        cls,
        kernel: Any,
        degree: int,
        *,
        center: tuple[float, float] = (0.0, 0.0),
        radius: float | tuple[float, float] | None = None,
    ) -> "SeparableKernel":
        """Return the Taylor polynomial of `kernel`, as the paper proposes.

        The solvers take the polynomial as exact, so their ``error`` leaves out the
        truncation. Pass `kernel` itself to them to have that measured too.

        Parameters
        ----------
        kernel : callable or sympy.Lambda
            A SymPy lambda is differentiated exactly. The coefficients of any other callable
            are Cauchy integrals over circles round `center`, checked at fresh real points.
        degree : int
            The total degree.
        center : pair of float, optional
            The point (x, y) to expand about.
        radius : float or pair of float, optional
            The radii of the circles, inside which `kernel` must be analytic. By default
            they are searched for.

        Raises
        ------
        ValueError
            If `kernel` is not analytic there (``abs``, ``min``, a pole), or its coefficients
            cannot be found accurately.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy_sepkernel import SeparableKernel
        >>> taylor = SeparableKernel.from_taylor(lambda x, y: np.exp(x * y), 4)
        >>> taylor.coef.diagonal()[:3].round(12)
        array([1. , 1. , 0.5])
        """
        from .taylor import taylor_coefficients

        coef = taylor_coefficients(kernel, degree, center, radius)
        x0, y0 = map(float, center)
        return cls(Powers(len(coef), x0), Powers(len(coef), y0), coef)

    def __call__(self, x: Any, y: Any) -> Any:
        """Return K(x, y) for points, or arrays of points that broadcast."""
        p, q = _table(self._p, x, "p"), _table(self._q, y, "q")
        return np.einsum("...j,...j->...", p @ self._coef, q)[()]

    def __repr__(self) -> str:
        return f"SeparableKernel(<{len(self._p)} functions of x, {len(self._q)} of y>)"


def _table(family: Any, x: Any, name: str) -> Array:
    """Return the values of a family at the points `x`, with the functions on a last axis."""
    points = as_numbers(x, "x and y", real=True, finite=False)
    if callable(family):  # `Powers` and a `FunctionArray` give all their values at once.
        values: Array = family(points)
        return values
    if not any(callable(f) for f in family):  # Constants do not tell; the points count as numbers.
        return np.tile(as_numbers(family, name), (*points.shape, 1))
    columns = [
        values_without_domain(f, points, f"{name}[{i}]") if callable(f) else as_numbers(f, name)
        for i, f in enumerate(family)
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def values_without_domain(
    function: Function, points: Array, name: str, args: tuple[Any, ...] = ()
) -> Array:
    """Return one function's values, shaped as the `points`, or without their last axis."""
    if not points.size:
        return np.zeros(points.shape)
    at_vectors = _at_vectors(lambda x: function(x, *args), points)
    if at_vectors is not None:
        return at_vectors
    probes = np.resize(points, len(PROBE_X))  # Only the given points are known to be allowed.
    return Vectorized(function, name, (probes,), args)(points)


def _at_vectors(function: Function, points: Array) -> Array | None:
    """Return the values at the vectors on the last axis, or None if the function takes numbers."""
    if not points.ndim:
        return None
    try:
        values = as_array(function(points.copy()))
    except (TypeError, ValueError):
        return None
    if values.shape != points.shape[:-1]:
        return None
    # One number for a flat array is the value at one vector, or else that of a constant.
    if not values.ndim and _takes_a_number(function, points[0]):
        return None
    return values


def _takes_a_number(function: Function, x: float) -> bool:
    """Return whether the function accepts a single number, as a function of vectors does not."""
    try:
        function(x)
    except (TypeError, IndexError, ValueError):
        return False
    return True
