"""The Taylor coefficients of a kernel.

A `sympy.Lambda` is differentiated exactly, and needs no radius. If a derivative is 0/0 at the
center, as for sin(x - y)/(x - y), or the derivatives grow too long, it is treated as a callable.

A callable is sampled at complex points on a torus |x - x0| = r, |y - y0| = s, where an FFT gives
Cauchy's integrals. A torus counts only if its series has decayed to rounding, has no negative
powers, and reproduces the kernel at real points inside. Coefficient (i, j) then errs by 1e-15 to
1e-13 times max|K| / (r**i s**j). Each is taken from the torus that makes this least, and is set
to 0 if it is smaller than that. The tori lie within `radius`; without one they grow until the
kernel's singularities or growth stop them. Removable singularities do no harm. The details are in
torus.py and cauchy.py.

These raise ValueError:

- a kernel with a kink, jump, pole or branch point at the center, or within `radius` of it, at
  complex points too: 1/(1 + x**2) has radius 1;
- a piecewise kernel (abs, min, where), unless `radius` stays inside one analytic piece;
- a kernel that refuses complex arguments or drops their imaginary part, as `math.exp` does.
  Real samples alone lose about a digit for each order, so they are not used;
- a kernel whose values are much noisier than double precision.

Sampling cannot see a singular part that is below rounding, or a feature narrower than the
spacing of the samples. Nothing here checks that the series converges on the user's domain.
"""

import sys
from math import factorial
from numbers import Integral
from typing import Any

import numpy as np

from .._typing import Array, Function
from .cauchy import cauchy_coefficients

# Each torus takes about (4 * degree)**2 samples, and monomials of higher degree are of no use.
_MAX_DEGREE = 100
# Nodes in all derivatives' expression trees. SymPy needs about a second for this many.
_MAX_NODES = 8000
# Digits that SymPy may work with when the terms of a derivative cancel.
_MAX_DIGITS = 2000
# Digits of each exact coefficient: a few more than a float holds.
_DIGITS = 20
# The names of the SymPy functions that are not analytic.
_PIECEWISE = ("Abs", "sign", "Min", "Max", "Piecewise", "Heaviside", "DiracDelta")
_STEPWISE = ("floor", "ceiling", "frac", "Mod")
_COMPLEX_PARTS = ("re", "im", "arg", "conjugate")


def taylor_coefficients(
    kernel: Function,
    degree: int,
    center: tuple[float, float],
    radius: float | tuple[float, float] | None,
) -> Array:
    """Return c with K(x, y) = sum c[i, j] (x - x0)**i (y - y0)**j + terms of higher degree.

    The shape is (degree + 1, degree + 1), with zeros where i + j > degree. The dtype is real if
    all coefficients are. The module's docstring gives the method and its limits.

    Examples
    --------
    >>> taylor_coefficients(lambda x, y: np.exp(x + 2 * y), 2, (0, 0), None).round(12).tolist()
    [[1.0, 2.0, 2.0], [1.0, 2.0, 0.0], [0.5, 0.0, 0.0]]
    """
    if isinstance(degree, bool) or not isinstance(degree, Integral):
        raise TypeError(f"degree must be an integer; got {degree!r}.")
    if not 0 <= degree <= _MAX_DEGREE:
        raise ValueError(f"degree must be from 0 to {_MAX_DEGREE}; got {degree}.")
    point = _pair("center", center, "a pair (x0, y0) of finite real numbers", shapes=[(2,)])
    radii = None
    if radius is not None:
        form = "None, a positive finite number or a pair of them"
        radii = _pair("radius", radius, form, shapes=[(), (2,)])
        if (radii <= 0).any():
            raise ValueError(f"radius must be {form}; got {radius!r}.")

    sympy = sys.modules.get("sympy")  # If SymPy is not loaded, the kernel is none of its objects.
    if sympy is not None and isinstance(kernel, sympy.Basic):
        return _from_sympy(sympy, kernel, int(degree), point, radii)
    if not callable(kernel):
        raise TypeError(
            f"kernel must be a callable K(x, y) or a sympy.Lambda; got {type(kernel).__name__}. "
            "For coefficients, use SeparableKernel.from_polynomial."
        )
    return cauchy_coefficients(kernel, int(degree), point, radii)


def _pair(name: str, given: Any, form: str, *, shapes: list[tuple[int, ...]]) -> Array:
    """Return an argument of one of `shapes` as two floats, or raise that it must be `form`."""
    message = f"{name} must be {form}; got {given!r}."
    try:
        numeric = np.asarray(given).dtype.kind in "iufO"
        pair = np.asarray(given, dtype=float) if numeric else None
    except (TypeError, ValueError):
        pair = None
    if pair is None:
        raise TypeError(message)
    if pair.shape not in shapes or not np.isfinite(pair).all():
        raise ValueError(message)
    return np.full(2, pair)


def _check_lambda(sympy: Any, kernel: Any) -> None:
    """Refuse a SymPy object that is not a scalar function of exactly two variables."""
    if not isinstance(kernel, sympy.Lambda):
        raise TypeError(f"kernel is the bare expression {kernel}; pass sympy.Lambda((x, y), expr).")
    if len(kernel.signature) != 2 or len(kernel.variables) != 2:
        raise ValueError(f"kernel must have two variables; got {kernel}. Use Lambda((x, y), expr).")
    if not isinstance(kernel.expr, sympy.Expr) or kernel.expr.is_Matrix:
        raise ValueError(f"kernel must return one number for one point (x, y); got {kernel.expr}.")
    unknown = kernel.free_symbols | kernel.atoms(sympy.core.function.AppliedUndef)
    if unknown:
        names = ", ".join(sorted(map(str, unknown)))
        raise ValueError(f"kernel depends on {names} besides x and y; give values with .subs.")


def _from_sympy(sympy: Any, kernel: Any, degree: int, center: Array, radii: Array | None) -> Array:
    """Return the coefficients of a SymPy kernel: by differentiation, or else by sampling."""
    _check_lambda(sympy, kernel)
    # Derivatives of these functions would hide their kinks; sampling finds them.
    if not kernel.has(*(getattr(sympy, name) for name in _PIECEWISE + _STEPWISE + _COMPLEX_PARTS)):
        coef = _differentiate(sympy, kernel, degree, center)
        if coef is not None:
            return coef if coef.imag.any() else coef.real.copy()
    try:
        function = sympy.lambdify(kernel.variables, kernel.expr, ["scipy", "numpy"])
        return cauchy_coefficients(function, degree, center, radii)
    except (NameError, NotImplementedError) as error:
        raise ValueError(
            f"kernel has no usable derivatives at the center, and SciPy cannot evaluate it "
            f"({error}). Move the center, lower the degree, or pass a NumPy function."
        ) from error


def _differentiate(sympy: Any, kernel: Any, degree: int, center: Array) -> Array | None:
    """Return the derivatives at the center over i! j!, as a complex (degree + 1)-square array.

    None means that one of them is not a finite number, or that they grow too long.
    """
    x, y = kernel.variables
    # As decimals, so that a center of 0.1 meets a singularity at 1/10 or 0.1 exactly.
    point = {x: sympy.Rational(str(center[0])), y: sympy.Rational(str(center[1]))}
    floats = [number for number in kernel.expr.atoms(sympy.Float) if np.isfinite(float(number))]
    by_x = kernel.expr.xreplace({f: sympy.Rational(str(float(f))) for f in floats})
    coef = np.zeros((degree + 1, degree + 1), dtype=complex)
    nodes = 0
    for i in range(degree + 1):
        by_x = by_x.diff(x) if i else by_x
        derivative = by_x
        for j in range(degree + 1 - i):
            derivative = derivative.diff(y) if j else derivative
            if derivative == 0:
                break
            nodes += sum(1 for _ in sympy.preorder_traversal(derivative))
            if nodes > _MAX_NODES:
                return None
            try:
                value = derivative.xreplace(point) / (factorial(i) * factorial(j))
                coef[i, j] = complex(value.evalf(_DIGITS, maxn=_MAX_DIGITS))
            except (TypeError, ValueError, ArithmeticError):
                return None
            if not np.isfinite(coef[i, j]):
                return None
    return coef
