"""Rewrite related constants in terms of one, so that polynomial algebra sees their identities.

SymPy treats an expression as a rational function of its *generators*, the parts that are not sums,
products or whole powers, and takes these as unrelated. But sin 1, cos 1 and cos 2 are all rational
functions of tan(1/2), and π is a power of √π. Once they are written so, sin² + cos² - 1 cancels.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import Any

import sympy as sp

# sin(k θ) has degree 2k in tan(θ/2). Past this k the rewriting costs more than it finds.
_MAX_MULTIPLE = 24


def _operands(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """Return the operands of a sum, a product or a whole power; a generator has none."""
    if expr.is_Pow and expr.exp.is_Integer:
        return (expr.base,)
    return tuple(expr.args) if expr.is_Add or expr.is_Mul else ()


def _leaves(expr: sp.Expr) -> set[sp.Expr]:
    """Return the generators and numbers of which `expr` is a rational function."""
    return set().union(*map(_leaves, _operands(expr))) or {expr}


def lowest_terms(exprs: list[sp.Expr], *, divide: int = 1) -> list[sp.Expr]:
    """`cancel` each, with all sines and cosines of an angle written in one tangent.

    The tangent is that of half the angle / `divide`. Terms are cancelled as they are added:
    brought over one denominator first, a long sum swells for minutes.
    """
    leaves = set().union(*map(_leaves, exprs))
    replacements = _tangents(leaves, divide)
    generators = list(set().union(*(_leaves(replacements.get(leaf, leaf)) for leaf in leaves)))
    i = sp.Dummy()  # SymPy's gcd is far faster with one more symbol than with complex coefficients
    symbols = [i if generator == sp.I else generator for generator in generators]
    field, values = sp.construct_domain(symbols, field=True, composite=True)
    known = dict(zip(generators, values, strict=True))

    def element(e: sp.Expr) -> Any:
        """Return `e` as an element of the field, built up from its operands."""
        if e not in known:
            parts = map(element, _operands(e))
            combine = add if e.is_Add else mul
            known[e] = next(parts) ** int(e.exp) if e.is_Pow else reduce(combine, parts)
        return known[e]

    known |= {wave: element(fraction) for wave, fraction in replacements.items()}
    return [field.to_sympy(element(expr)).xreplace({i: sp.I}) for expr in exprs]


def _tangents(leaves: set[sp.Expr], divide: int) -> dict[sp.Expr, sp.Expr]:
    """Return, for each sin, cos and tan among `leaves`, a rational function of one tangent.

    Those whose angles are rational multiples of one `unit` form a family. It is written in
    t = tan(θ/2), where θ = step × unit is the greatest common divisor of its angles, over `divide`.
    A tangent counts with twice its angle, since tan(k θ/2) is rational in t already.
    """
    families = defaultdict(list)
    for wave in leaves:
        if wave.func in (sp.sin, sp.cos, sp.tan):
            multiple, unit = wave.args[0].as_content_primitive()
            if unit != sp.pi:  # there the tangent may be infinite
                families[unit].append((wave, multiple * (2 if wave.func == sp.tan else 1)))
    replacements = {}
    for unit, family in families.items():
        step = sp.gcd_list([multiple for _, multiple in family]) / divide
        t = sp.tan(step * unit / 2)
        if t.func != sp.tan or any(multiple > _MAX_MULTIPLE * step for _, multiple in family):
            continue
        for wave, multiple in family:
            replacements[wave] = _in_tangent(wave.func, int(multiple / step), t)
    return replacements


def _in_tangent(func: Any, k: int, t: sp.Expr) -> sp.Expr:
    """Return sin(k θ), cos(k θ) or tan(k θ/2), as `func` says, in terms of t = tan(θ/2).

    The argument of 1 + i t is θ/2, and so exp(i k θ) = (1 + i t)²ᵏ / (1 + t²)ᵏ.
    """
    n = k if func == sp.tan else 2 * k
    terms = [(-1) ** (j // 2) * sp.binomial(n, j) * t**j for j in range(n + 1)]
    real, imaginary = sp.Add(*terms[::2]), sp.Add(*terms[1::2])  # of (1 + i t)ⁿ
    if func == sp.tan:
        return imaginary / real
    return (real if func == sp.cos else imaginary) / (1 + t**2) ** k


def without_tangents(fraction: sp.Expr) -> sp.Expr:
    """Write a quotient of polynomials in tangents as a quotient of sums of sines and cosines.

    Both polynomials are multiplied by (2 cos)**degree, which turns tan**j into a multiple of
    sin**j cos**(degree - j).
    """
    parts = fraction.as_numer_denom()
    for t in sp.ordered(leaf for leaf in _leaves(fraction) if leaf.func == sp.tan):
        symbol = sp.Dummy()
        polynomials = [part.xreplace({t: symbol}).as_poly(symbol) for part in parts]
        if None in polynomials:
            continue
        degree = max(p.degree() for p in polynomials)
        parts = [
            sp.Add(*(c * _wave_sum(j, degree - j, t.args[0]) for (j,), c in p.terms()))
            for p in polynomials
        ]
    _, (top, bottom) = sp.sring(list(parts))
    top, bottom = top.cancel(bottom)
    return top.as_expr() / bottom.as_expr()


def _wave_sum(sines: int, cosines: int, angle: sp.Expr) -> sp.Expr:
    """Return (2 sin(angle))**sines (2 cos(angle))**cosines as a sum over multiple angles."""
    v = sp.Dummy()  # exp(2i angle)
    product = sp.Poly(v - 1, v) ** sines * sp.Poly(v + 1, v) ** cosines
    wave, degree = sp.sin if sines % 2 else sp.cos, sines + cosines
    total = sp.Add(*(c * wave((2 * m - degree) * angle) for (m,), c in product.terms()))
    return (-1) ** (sines // 2) * total


def common_roots(exprs: Iterable[sp.Expr]) -> tuple[dict[sp.Expr, sp.Expr], dict[sp.Expr, sp.Expr]]:
    """Return replacements that remove rational powers of π, e or a symbol, and their inverses.

    If π**(1/2) and π**(1/3) occur, they become d**3 and d**2, where the dummy d is π**(1/6).
    """
    families = defaultdict(list)
    for power in sp.Tuple(*exprs).atoms(sp.Pow, sp.exp, sp.Symbol, sp.NumberSymbol):
        base, exponent = power.as_base_exp()
        if exponent.is_Rational and (base.is_Symbol or base.is_NumberSymbol):
            families[base].append((power, exponent))
    forward: dict[sp.Expr, sp.Expr] = {}
    back = {}
    for base, family in families.items():
        if (order := sp.lcm_list([exponent.q for _, exponent in family])) > 1:
            root = sp.Dummy()
            back[root] = base ** (1 / order)
            forward |= {power: root ** (exponent * order) for power, exponent in family}
    return forward, back
