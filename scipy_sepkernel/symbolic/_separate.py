"""Separate a kernel into as few products as possible.

The kernel is multiplied out into terms c f(x) g(y) (_terms.py). Independent subsets p of the f, and
q of the g, give the paper's quadratic form K(x, y) = p(x)ᵀ A q(y). A rank factorisation of A then
leaves rank(K) products. With more, B would have eigenvalues at 0 that are not the operator's.
"""

import mpmath
import sympy as sp

from ._field import Echelon, in_one_field
from ._inputs import ExactProblem
from ._interval import ExactInterval
from ._scalars import approximate, is_finite, sample, tidy, to_exponentials
from ._terms import NotSeparableError, Terms, split

# Independence is checked at this many points more than there are functions, with this many digits;
# half of the digits are left to ill conditioning.
_SPARE_POINTS, _DIGITS = 30, 120


def separate(problem: ExactProblem) -> tuple[sp.Matrix, sp.Matrix]:
    """Return columns p(x) and q(y) with K = pᵀ q: the paper's form at minimal rank, with A = I.

    p is in echelon form with its most complicated term first, so polynomials are monic.
    """
    terms = _terms(problem)
    if not terms:
        return sp.zeros(0, 1), sp.zeros(0, 1)
    p, A, q = _quadratic_form(terms, problem.interval)
    # A = leftᵀ right, where `right` holds the independent rows of A, and `left` expresses all rows
    # in them.
    echelon = Echelon(*in_one_field(A.T))
    left = echelon.rows.to_Matrix().applyfunc(tidy)
    right = A.extract(echelon.pivots, list(range(A.cols))).applyfunc(tidy)
    return left * p, right * q


def _quadratic_form(
    terms: Terms, interval: ExactInterval
) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
    """Return the paper's p, (N, 1), A, (N, M), and q, (M, 1), with independent p and q.

    Of dependent functions, the simplest are kept. p starts with its most complicated one.
    """
    fs, gs = (
        sorted(set(side), key=lambda f: (sp.count_ops(f), sp.default_sort_key(f)))
        for side in zip(*terms, strict=True)
    )
    coefficients = sp.Matrix([[terms.get((f, g), 0) for g in gs] for f in fs])
    (p, to_p), (q, to_q) = _basis(fs, interval), _basis(gs, interval)
    A = to_p * coefficients * to_q.T
    return p[::-1, :], A[::-1, :], q


def check_independent(functions: sp.Matrix, problem: ExactProblem) -> None:
    """Refuse functions tied by an identity that `separate` missed, as |x| = x + 2 max(-x, 0)."""
    if not are_independent(functions, problem.interval):
        raise ValueError(
            f"The rank of kernel is uncertain: its factors {list(problem.export(functions))} seem "
            "to be linearly dependent on the domain, but SymPy cannot prove it. Write it with "
            "fewer terms."
        )


def are_independent(functions: sp.Matrix, interval: ExactInterval) -> bool:
    """Tell whether functions in which algebra has found no relation are indeed independent.

    They are independent if the matrix of their values at points across the interval has full rank,
    as its singular values show in high precision. For polynomials, `separate` misses nothing.
    """
    if all(f.is_polynomial(interval.x, interval.y) for f in functions):
        return True
    values = sample(interval.parameters(*functions))
    count = len(functions) + _SPARE_POINTS
    rows = []
    for k in range(1, count):
        # The odd factor keeps the points off simple fractions, where kinks and poles tend to be.
        point = interval.point(sp.Rational(k, count - k) * sp.Rational(103, 101)).xreplace(values)
        row = functions.xreplace(values | {interval.x: point, interval.y: point})
        if is_finite(row):
            rows.append([approximate(entry, _DIGITS) for entry in row])
    with mpmath.workdps(_DIGITS):
        singular = mpmath.svd(mpmath.matrix(rows), compute_uv=False)
        return bool(min(singular) > max(singular) * mpmath.mpf(10) ** (-_DIGITS // 2))


def coordinates(functions: sp.Matrix, interval: ExactInterval) -> sp.Matrix:
    """Return m functions of x in some basis of k independent functions, shape (k, m)."""
    each = [{f: c for (f, _), c in split(g, interval).items()} for g in functions]
    fs = sorted(set().union(*each), key=sp.default_sort_key)
    if not fs:
        return sp.zeros(0, len(each))
    return _basis(fs, interval)[1] * sp.Matrix([[terms.get(f, 0) for terms in each] for f in fs])


def _terms(problem: ExactProblem) -> Terms:
    """Return the kernel's terms; if it does not split as written, cancel or simplify it first."""
    obstacles = []
    for rewrite in (lambda kernel: kernel, sp.cancel, sp.simplify):
        try:
            return split(rewrite(problem.kernel), problem.interval)
        except NotSeparableError as error:
            obstacles.append(error.args[0])
        except sp.PolynomialError:
            continue
    raise ValueError(
        f"kernel could not be separated into a finite sum of products p(x) q(y), because of "
        f"{problem.export(obstacles[0])}. The numerical functions of scipy_sepkernel take any "
        "kernel, and SeparableKernel.from_taylor approximates one by a polynomial."
    )


def _basis(functions: list[sp.Expr], interval: ExactInterval) -> tuple[sp.Matrix, sp.Matrix]:
    """Return an independent subset, (r, 1), and the coordinates of all m functions in it, (r, m).

    Identities such as sin² + cos² = 1 and partial fractions become equalities of coefficients once
    everything is written in exponentials over one denominator.
    """
    fractions = [to_exponentials(sp.expand_log(f)).as_numer_denom() for f in functions]
    denominators = {bottom for _, bottom in fractions}
    rows: dict[sp.Expr, list[sp.Expr]] = {}
    for j, (top, bottom) in enumerate(fractions):
        for (f, g), c in split(sp.Mul(top, *(denominators - {bottom})), interval).items():
            rows.setdefault(sp.powsimp(f * g), [sp.S.Zero] * len(functions))[j] += c
    echelon = Echelon(*in_one_field(sp.Matrix(list(rows.values()))))
    return sp.Matrix([functions[j] for j in echelon.pivots]), echelon.rows.to_Matrix()
