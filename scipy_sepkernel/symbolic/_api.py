"""The public functions.

Each reads its arguments, reduces the operator to the matrix B, and asks its question of B. All of
that is one `task`, which runs under the time limit, because any call into SymPy may fail to end.
"""

from typing import Any

import sympy as sp

from .._status import Status, warn
from ._eig import ExactSpectrum
from ._first_kind import solve_least_norm
from ._inputs import read
from ._reduction import ExactReduction
from ._results import ExactDetResult, ExactEigResult, ExactFirstKindResult, ExactFredholmResult
from ._scalars import defined, is_zero, tidy
from ._solve import solve_paper, solve_textbook
from ._timeout import run_within

# Textbook problems take a second or two; an integral still open after this rarely ends.
_TIMEOUT = 30


def solve_fredholm(
    kernel: Any,
    source: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    lam: Any = 1,
    timeout: float | None = _TIMEOUT,
) -> ExactFredholmResult:
    """Solve ``u(x) = source(x) + lam ∫ K(x, y) u(y) w(y) dy`` exactly.

    Parameters
    ----------
    kernel : sympy.Lambda, callable, Convolution or number
        K(x, y), a finite sum of products p(x) q(y) in any guise, such as ``sin(x + y)``. A
        callable is called once, on SymPy symbols. Any other symbol in it is a parameter.
    source : sympy.Lambda, callable or number
        The free term.
    domain : (a, b) or sympy.Interval
        The ends may be symbols or infinite.
    weight : sympy.Lambda, callable or number, optional
        w(y); 1 by default.
    lam : number or SymPy expression, optional
        With a symbol, the solution is a rational function of it.
    timeout : float or None, optional
        The seconds after which to give up; None for no limit.

    Returns
    -------
    ExactFredholmResult
        sol : sympy.Lambda
            The solution. At a resonance it is the one of least norm (status 1, with a
            ``LinAlgWarning``), or NaN if there is none (status -1, with an ``AccuracyWarning``).
        nullity, nullspace() : int, list of sympy.Lambda
            The solutions of the homogeneous equation.
        fails_at : sympy.Set
            If `lam` is symbolic, the values of it that are resonant.
        conditions : SymPy boolean
            What the symbols must satisfy for the result to hold.
        success, status, message, size
            As in the numerical result; ``size`` is the rank of the kernel.

    Raises
    ------
    TypeError
        If any argument holds a float. Write ``sympy.Rational(1, 2)`` for 0.5.
    ValueError
        If the kernel cannot be separated, or an integral diverges or has no closed form.
    TimeoutError
        If SymPy has not finished after `timeout` seconds.

    Examples
    --------
    >>> import sympy
    >>> from scipy_sepkernel.symbolic import solve_fredholm
    >>> lam = sympy.Symbol("lam")
    >>> result = solve_fredholm(lambda x, y: x * y, lambda x: x, (0, 1), lam=lam)
    >>> result.sol
    Lambda(x, -3*x/(lam - 3))
    >>> result.fails_at
    {3}
    """

    def task() -> ExactFredholmResult:
        problem = read(kernel, domain, weight, {"source": source}, {"lam": lam})
        return solve_textbook(ExactReduction(problem), **problem.given)

    result = run_within(timeout, task)
    warn(result.status, result.message)
    return result


def fredholm2_separable(
    kernel: Any,
    g: Any,
    z: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    method: str = "auto",
    timeout: float | None = _TIMEOUT,
) -> ExactFredholmResult:
    """Solve ``∫ K(x, y) f(y) w(y) dy = z f(x) + g(x)`` exactly.

    This is `solve_fredholm` with ``lam = 1/z`` and ``source = -g/z``.

    Parameters
    ----------
    kernel, domain, weight, timeout
        As in `solve_fredholm`.
    g : sympy.Lambda, callable or number
        The free term.
    z : number or SymPy expression
        Not zero. With a symbol, the solution is a rational function of it.
    method : {"auto", "eig"}, optional
        ``"eig"`` also expands the solution in the Jordan chains of the operator.

    Returns
    -------
    ExactFredholmResult
        As from `solve_fredholm`. For a symbolic `z`, ``fails_at`` holds the eigenvalues and 0.
        With ``method="eig"`` there are also

        eig : ExactEigResult
            The result of `separable_eig` with ``normalize=False``.
        alpha, beta : sympy.Matrix, shape (rank, 1)
            ``f = Σ alpha[i] phi[i] - g/z`` and ``beta[i] = ∫ g psi[i] w``, so that
            ``(jordan - z I) alpha = beta/z``.

    Examples
    --------
    >>> from scipy_sepkernel.symbolic import fredholm2_separable
    >>> fredholm2_separable(lambda x, y: x * y, lambda x: x, 2, (0, 1)).sol
    Lambda(x, -3*x/5)
    """
    if not isinstance(method, str) or method not in ("auto", "eig"):
        raise ValueError(f'method must be "auto" or "eig", not {method!r}.')

    def task() -> ExactFredholmResult:
        problem = read(kernel, domain, weight, {"g": g}, {"z": z})
        if is_zero(problem.given["z"]):
            raise ValueError(
                "z is 0, which makes T f = g an equation of the first kind. Pass it to "
                "symbolic.solve_first_kind, or for noisy data to scipy_sepkernel.tikhonov."
            )
        return solve_paper(ExactReduction(problem), **problem.given, method=method)

    result = run_within(timeout, task)
    warn(result.status, result.message)
    return result


def solve_first_kind(
    kernel: Any,
    g: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    timeout: float | None = _TIMEOUT,
) -> ExactFirstKindResult:
    """Solve ``∫ K(x, y) f(y) w(y) dy = g(x)`` exactly, for a separable kernel.

    There are infinitely many solutions if g is a combination of the kernel's factors in x, and
    otherwise there is none.

    Parameters
    ----------
    kernel, domain, weight, timeout
        As in `solve_fredholm`.
    g : sympy.Lambda, callable or number
        The right-hand side.

    Returns
    -------
    ExactFirstKindResult
        sol : sympy.Lambda
            The solution of least norm in L2(|w|) (status 1, with a ``LinAlgWarning``), or NaN if
            there is none (status -1, with an ``AccuracyWarning``).
        nullity : sympy.oo
            The null space has no finite basis, so ``nullspace()`` raises a ValueError.
        conditions, success, status, message, size
            As from `solve_fredholm`.

    Raises
    ------
    ValueError
        As `solve_fredholm` does, and if a factor of the kernel in y has no finite norm.

    Examples
    --------
    >>> import warnings
    >>> from scipy_sepkernel.symbolic import solve_first_kind
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = solve_first_kind(lambda x, y: x + y, lambda x: x, (0, 1))
    >>> result.sol
    Lambda(x, 4 - 6*x)
    """

    def task() -> ExactFirstKindResult:
        problem = read(kernel, domain, weight, {"g": g}, {})
        return solve_least_norm(ExactReduction(problem), **problem.given)

    result = run_within(timeout, task)
    warn(result.status, result.message)
    return result


def separable_eig(
    kernel: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    normalize: bool = True,
    timeout: float | None = _TIMEOUT,
) -> ExactEigResult:
    """Solve ``∫ K(x, y) phi(y) w(y) dy = mu phi(x)`` exactly, with the Jordan structure.

    The spectrum is that of the operator on its range: as many values as the rank of K.

    Parameters
    ----------
    kernel, domain, weight, timeout
        As in `solve_fredholm`.
    normalize : bool, optional
        By default the head of each chain has unit norm in L2(|w|) and a positive leading
        coefficient, and a Hermitian operator gives an orthonormal set. With False the leading
        coefficient is 1, which gives shorter formulas and needs no further integrals.

    Returns
    -------
    ExactEigResult
        It unpacks as ``eigenvalues, eigenfunctions``.

        eigenvalues, characteristic_values : sympy.Matrix, shape (rank, 1)
            mu with multiplicity, by descending modulus if it has no symbols; and 1/mu. The roots
            of an irreducible cubic or beyond are ``CRootOf``.
        eigenfunctions, psi : list of sympy.Lambda
            ``K(x, y) = Σ phi[i](x) psi[i](y)`` and ``∫ psi[i] phi[j] w = jordan[i, j]``.
        jordan : sympy.Matrix, shape (rank, rank)
            ``T phi[j] = Σ phi[i] jordan[i, j]``.
        block_sizes : tuple of int
            The sizes of its blocks.
        hermitian : bool
            Whether K is proved Hermitian and w nonnegative.
        conditions : SymPy boolean
            What the symbols must satisfy for the result to hold.

    Raises
    ------
    ValueError
        As `solve_fredholm` does, and if eigenvalues are roots of an irreducible polynomial of
        degree 3 or more with symbolic or transcendental coefficients.

    Examples
    --------
    >>> from sympy import cos, pi
    >>> from scipy_sepkernel.symbolic import separable_eig
    >>> mu, phi = separable_eig(lambda x, y: cos(x + y), (0, pi), normalize=False)
    >>> list(mu), phi
    ([pi/2, -pi/2], [Lambda(x, cos(x)), Lambda(x, sin(x))])
    """

    def task() -> ExactEigResult:
        return ExactSpectrum(ExactReduction(read(kernel, domain, weight, {}, {}))).result(normalize)

    return run_within(timeout, task)


def fredholm_det(
    kernel: Any,
    domain: Any = None,
    weight: Any = None,
    *,
    lam: Any = 1,
    timeout: float | None = _TIMEOUT,
) -> ExactDetResult:
    """Find ``det(I - lam T)`` exactly, where ``T f = ∫ K(x, y) f(y) w(y) dy``.

    Parameters
    ----------
    kernel, domain, weight, timeout
        As in `solve_fredholm`.
    lam : number or SymPy expression, optional
        With a symbol, the determinant is a polynomial in it, of degree at most the rank of K.

    Returns
    -------
    ExactDetResult
        With the expressions ``det``, ``sign`` and ``logabsdet``, and ``conditions``, which the
        symbols must satisfy for them to hold.

    Examples
    --------
    >>> import sympy
    >>> from scipy_sepkernel.symbolic import fredholm_det
    >>> fredholm_det(lambda x, y: x + y, (0, 1), lam=sympy.Symbol("lam")).det
    -lam**2/12 - lam + 1
    """

    def task() -> ExactDetResult:
        problem = read(kernel, domain, weight, {}, {"lam": lam})
        reduction = ExactReduction(problem)
        det = reduction.determinant(problem.given["lam"])
        if is_zero(det):
            det = sp.S.Zero
        elif not problem.given["lam"].free_symbols:
            det = tidy(det)
        return ExactDetResult(
            status=Status.CONVERGED,
            message="The determinant is exact.",
            size=reduction.size,
            conditions=reduction.conditions(defined([det])),
            det=problem.export(det),
        )

    return run_within(timeout, task)
