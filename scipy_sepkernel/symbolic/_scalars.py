"""Exact scalars: deciding whether one is zero, and writing it briefly.

Every rank and every multiplicity rests on a test for zero, and no algorithm decides that for all
expressions. `is_zero` therefore has three outcomes. An expression is nonzero if it has stable
digits at some sample value of its symbols. It is zero if algebra proves it. If neither holds, the
problem is refused.
"""

from collections.abc import Iterable
from itertools import chain, pairwise

import sympy as sp
from sympy.core.assumptions import check_assumptions
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ._generators import lowest_terms, without_tangents

# Enough sets of values for each symbol to take both signs, both parities and a complex value.
SAMPLES = 5
# A value counts as nonzero only if two working precisions give the same leading digits. The
# second pair is tried before giving up, for differences as small as 1 - erf(30).
_DIGITS, _MANY_DIGITS = 30, 600
_AGREEMENT = 1e-10
# Factors are only for the eye, and take seconds to find past this many operations, or with i.
_FACTOR_OPS = 150


def sample(symbols: Iterable[sp.Symbol], k: int = 0) -> dict[sp.Symbol, sp.Expr]:
    """Return the k-th set of unremarkable exact values that meet the symbols' assumptions.

    Each symbol takes the first candidate that it may: a fraction made of primes, then integers of
    either parity, a square, and irrational numbers; first with one sign, then with the other, then
    imaginary. The values differ between symbols, so that no difference of two vanishes by chance.
    """
    values = {}
    for i, symbol in enumerate(sp.ordered(symbols)):
        whole = sp.Integer(sp.prime(3 + i + 2 * k))
        part = whole / sp.prime(4 + 2 * i + k) + sp.Rational(k, 101)
        # Set 0 is positive. Sets 1 to 4 give two neighbouring symbols the signs --, +-, -+ and ++.
        sign = -1 if k and (k + i * (k // 2)) % 2 else 1
        sizes = [part, whole + k % 2, whole, whole + 1, whole**2, part * sp.sqrt(2), part * sp.pi]
        candidates = chain(
            [part + sp.I / whole] if k == SAMPLES - 1 else [],
            (unit * size for unit in (sign, -sign, sp.I) for size in sizes),
            [sp.S.Zero],
        )
        values[symbol] = next(
            (c for c in candidates if check_assumptions(c, **symbol.assumptions0)), part
        )
    return values


def approximate(expr: sp.Expr, digits: int = _DIGITS) -> sp.Expr:
    """Evaluate to `digits` as `evalf` does, but without its slow bisection for `CRootOf`."""
    roots = {root: _root_value(root, 2 * digits) for root in expr.atoms(sp.CRootOf)}
    return expr.xreplace(roots).evalf(digits, maxn=2 * digits)


@sp.cacheit  # type: ignore[untyped-decorator]
def _root_value(root: sp.Expr, digits: int) -> sp.Expr:
    """Return the value of a `CRootOf` to `digits`."""
    if not root.is_imaginary:
        return root.eval_approx(digits)
    # `eval_approx` never returns for a root i t. Its polynomial is even, so t is a real root.
    t = root.poly.gen
    real = sp.Poly(root.poly.as_expr().xreplace({t: sp.I * t}), t)
    heights = [approximate(height, digits) for height in real.real_roots(radicals=False)]
    step = sp.Rational(min(b - a for a, b in pairwise(heights))) / 4
    near = sp.im(root.eval_rational(step, step))
    return sp.I * min(heights, key=lambda height: abs(height - near))


def is_finite(expr: sp.Expr) -> bool:
    """Tell whether `expr` holds no infinity, no NaN and no limit that oscillates."""
    return not expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds)


def seen_nonzero(expr: sp.Expr, digits: int = _DIGITS) -> bool:
    """Tell whether `expr` has a value that is clearly not zero, at some sample of its symbols.

    The test is |coarse - fine| < _AGREEMENT |fine|, for values to `digits` and to twice as many.
    The value of a hidden zero is rounding error, which shrinks with the precision, and so fails it.
    """
    for k in range(SAMPLES if expr.free_symbols else 1):
        value = expr.xreplace(sample(expr.free_symbols, k))
        coarse, fine = approximate(value, digits), approximate(value, 2 * digits)
        if is_finite(fine) and (abs(coarse - fine) - _AGREEMENT * abs(fine)).is_negative:
            return True
    return False


def to_exponentials(expr: sp.Expr) -> sp.Expr:
    """Write circular and hyperbolic functions with exp, where their identities are algebra."""
    return expr.replace(
        lambda e: isinstance(e, TrigonometricFunction | HyperbolicFunction),
        lambda e: e.rewrite(e.func, sp.exp),
    )


def proved_zero(expr: sp.Expr) -> bool:
    """Tell whether algebra shows `expr` to be zero; False proves nothing.

    The cheaper proofs come first: cancellation, also in exponentials; the minimal polynomial of an
    algebraic number; and `simplify`.
    """
    top = sp.expand(sp.numer(lowest_terms([expr])[0]))
    if top == 0 or sp.expand(to_exponentials(top).as_numer_denom()[0]) == 0:
        return True
    if top.is_number and top.is_algebraic:
        return bool(sp.minimal_polynomial(top).is_Symbol)
    return bool(sp.simplify(expr) == 0)


def is_zero(expr: sp.Expr) -> bool:
    """Tell whether `expr` is zero for all values of its symbols. Digits never prove a zero."""
    if expr.is_Rational:
        return bool(expr == 0)
    if seen_nonzero(expr):
        return False
    if proved_zero(expr):
        return True
    if seen_nonzero(expr, _MANY_DIGITS):
        return False
    raise ValueError(
        f"The answer depends on whether {expr} is zero, which SymPy cannot decide. Write the "
        "problem in another form, or use the numerical functions of scipy_sepkernel."
    )


@sp.cacheit  # type: ignore[untyped-decorator]
def tidy(expr: sp.Expr) -> sp.Expr:
    """Return an equal expression in lowest terms, factored if that is shorter."""
    if expr.is_Atom:
        return expr
    if expr.is_number and _is_algebraic(expr):
        return sp.expand(sp.radsimp(sp.together(sp.expand(expr))))
    # Cancelled again, since products such as √2 √2 collapse on leaving the field.
    expr = without_tangents(lowest_terms([expr])[0])
    return min(_factor(expr), expr, key=sp.count_ops)


def _is_algebraic(number: sp.Expr) -> bool:
    """Tell whether SymPy proves a number algebraic. Its parts are far quicker to rule out."""
    if (number.is_Add or number.is_Mul) and not all(map(_is_algebraic, number.args)):
        return False
    if number.is_Pow and number.exp.is_Rational and not _is_algebraic(number.base):
        return False
    return bool(number.is_algebraic)


def _factor(expr: sp.Expr) -> sp.Expr:
    """Factor `expr`, if that is cheap."""
    return sp.factor(expr) if sp.count_ops(expr) <= _FACTOR_OPS and not expr.has(sp.I) else expr


def nonzero(expr: sp.Expr) -> sp.Basic:
    """Return the condition that `expr`, which is not identically zero, does not vanish."""
    if not expr.free_symbols:
        return sp.true
    factors = sp.Mul.make_args(_factor(sp.numer(sp.together(expr))))
    bases = (f.base if f.is_Pow else f for f in factors)
    return sp.And(*(sp.Ne(f, 0) for f in bases if f.free_symbols and f.func != sp.exp))


def defined(exprs: Iterable[sp.Expr], *variables: sp.Symbol) -> sp.Basic:
    """Return the condition on the symbols, `variables` apart, that no denominator vanishes."""
    whole = sp.Tuple(*exprs)
    bottoms = [power.base for power in whole.atoms(sp.Pow) if power.exp.is_negative]
    bottoms += trigonometric_denominators(whole)
    return sp.And(*(nonzero(bottom) for bottom in bottoms if not bottom.has(*variables)))


def trigonometric_denominators(expr: sp.Basic) -> set[sp.Expr]:
    """Return the cosines and sines by which tan, sec, cot and csc in `expr` divide."""
    cosines = {sp.cos(*wave.args) for wave in expr.atoms(sp.tan, sp.sec)}
    return cosines | {sp.sin(*wave.args) for wave in expr.atoms(sp.cot, sp.csc)}
