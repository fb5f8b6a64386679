"""Integrals of powers times exponentials, sines and cosines, by formula.

Most textbook problems need only these, and `sympy.integrate` spends seconds on each. The integrand
is written as xⁿ times a sum of terms c exp(s x). Integration by parts gives, for s other than 0,

    ∫ xⁿ exp(s x) dx = exp(s x) Σⱼ (-1)ʲ n (n - 1) ... (n - j + 1) xⁿ⁻ʲ / sʲ⁺¹,    j = 0, ..., n.
"""

from itertools import product
from typing import NamedTuple

import sympy as sp

from ._interval import ExactInterval
from ._scalars import is_zero, nonzero


class _ExponentialTerm(NamedTuple):
    """The term c exp((r + i k) x). With r and k apart, the answer has real sines and cosines."""

    c: sp.Expr
    r: sp.Expr = sp.S.Zero
    k: sp.Expr = sp.S.Zero


def integrate_elementary(f: sp.Expr, interval: ExactInterval) -> tuple[sp.Expr, sp.Basic] | None:
    """Return the integral of the product f, and the condition under which that is its value.

    None means that f is not of this kind, or is not known to decay towards an infinite end.
    """
    if (form := _as_exponentials(f, interval.x)) is None:
        return None
    n, terms = form
    total, conditions = sp.S.Zero, []
    for (c, r, k), (side, end) in product(terms, ((1, interval.b), (-1, interval.a))):
        if end.is_infinite:
            # If the term decays, its antiderivative is 0 at this end.
            if not (k.is_real and (side * r).is_negative):
                return None
        elif is_zero(r + sp.I * k):
            total += side * c * end ** (n + 1) / (n + 1)
        else:
            # top / bottom is 1 / s. A real denominator keeps i out of a real integral.
            top, bottom = (r - sp.I * k, r**2 + k**2) if r * k != 0 else (1, r + sp.I * k)
            if is_zero(bottom):
                return None
            conditions.append(nonzero(bottom))
            series = sum(
                (-1) ** j * sp.ff(n, j) * end ** (n - j) * (top / bottom) ** (j + 1)
                for j in range(n + 1)
            )
            angle = sp.expand(k * end)  # so that whole multiples of π drop out
            exponential = sp.exp(r * end) * (sp.cos(angle) + sp.I * sp.sin(angle))
            total += side * c * series * exponential
    return total, sp.And(*conditions)


def _as_exponentials(f: sp.Expr, x: sp.Symbol) -> tuple[int, list[_ExponentialTerm]] | None:
    """Return n and the terms with f = xⁿ Σ terms, or None if there are none."""
    n, terms = 0, [_ExponentialTerm(sp.S.One)]
    if f == 1:
        return n, terms
    for factor in sp.Mul.make_args(f):
        base, power = factor.as_base_exp()
        if base == x and power.is_Integer and power > 0:
            n = int(power)
        elif (parts := _euler(factor, x)) is not None:
            pairs = product(terms, parts)
            terms = [_ExponentialTerm(u.c * v.c, u.r + v.r, u.k + v.k) for u, v in pairs]
        else:
            return None
    return n, terms


def _euler(factor: sp.Expr, x: sp.Symbol) -> list[_ExponentialTerm] | None:
    """Write exp, sin, cos, sinh or cosh of a multiple of x as terms; anything else gives None."""
    if factor.func not in (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh):
        return None
    rate = sp.expand(factor.args[0] / x)
    if rate.has(x):
        return None
    half, term = sp.S.Half, _ExponentialTerm
    return {
        sp.exp: [term(sp.S.One, r=rate)],
        sp.sin: [term(-sp.I * half, k=rate), term(sp.I * half, k=-rate)],
        sp.cos: [term(half, k=rate), term(half, k=-rate)],
        sp.sinh: [term(half, r=rate), term(-half, r=-rate)],
        sp.cosh: [term(half, r=rate), term(half, r=-rate)],
    }[factor.func]
