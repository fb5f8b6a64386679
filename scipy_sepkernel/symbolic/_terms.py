"""Write an expression as a sum of products c * f(x) * g(y).

`split` works down the expression tree. Sums, products and whole powers are multiplied out. An
exponential of u(x) + v(y) becomes a product, and a *wave* (sin, cos, sinh or cosh) of it follows
its addition theorem. A power, logarithm, modulus or sign of f(x) g(y) is taken factor by factor.
Nothing else that mixes x and y can be separated.

Products of waves in one variable become sums, so that equal functions tend to get equal keys.
"""

from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import TypeAlias

import sympy as sp

from ._interval import ExactInterval
from ._scalars import is_zero, tidy

Terms: TypeAlias = dict[tuple[sp.Expr, sp.Expr], sp.Expr]  # {(f, g): c}

_ONE = sp.S.One
_ADDITION = {
    sp.sin: lambda u, v: sp.sin(u) * sp.cos(v) + sp.cos(u) * sp.sin(v),
    sp.cos: lambda u, v: sp.cos(u) * sp.cos(v) - sp.sin(u) * sp.sin(v),
    sp.sinh: lambda u, v: sp.sinh(u) * sp.cosh(v) + sp.cosh(u) * sp.sinh(v),
    sp.cosh: lambda u, v: sp.cosh(u) * sp.cosh(v) + sp.sinh(u) * sp.sinh(v),
}


class NotSeparableError(Exception):
    """No rule splits the expression in `args[0]`."""


def split(expr: sp.Expr, interval: ExactInterval) -> Terms:
    """Return the terms of `expr`, or raise `NotSeparableError`.

    Unlike `expand`, this leaves denominators and arguments as they are.
    """
    if not expr.has(interval.x, interval.y):
        return {(_ONE, _ONE): expr} if expr != 0 else {}
    if expr.is_Add:
        return _add(item for arg in expr.args for item in split(arg, interval).items())
    if expr.is_Mul:
        return reduce(_multiply, (split(arg, interval) for arg in expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0 and not expr.base.is_Symbol:
        return reduce(_multiply, [split(expr.base, interval)] * int(expr.exp))
    base, exponent = expr.as_base_exp()
    if not base.has(interval.x, interval.y):
        c, u, v = _summands(exponent, expr, interval)
        return {(base**u, base**v): base**c}
    if expr.func in _ADDITION:
        return _split_wave(expr, interval)
    if expr.has(interval.x) and expr.has(interval.y):
        return split(_distribute(expr, interval), interval)
    return _one_term(expr, interval)


def collect(expr: sp.Expr, interval: ExactInterval) -> sp.Expr:
    """Gather like terms, in lowest terms, and those with like denominators over one."""
    numerators: dict[sp.Expr, sp.Expr] = {}
    for (f, g), c in split(expr, interval).items():
        top, bottom = sp.fraction(tidy(c))
        number, bottom = bottom.as_coeff_Mul()
        numerators[bottom] = numerators.get(bottom, 0) + top / number * f * g
    return sp.Add(*(top / bottom for bottom, top in numerators.items()))


def _one_term(f: sp.Expr, interval: ExactInterval) -> Terms:
    """Return a function of one of the variables as a single term."""
    return {(f, _ONE): _ONE} if f.has(interval.x) else {(_ONE, f): _ONE}


def _split_wave(wave: sp.Expr, interval: ExactInterval) -> Terms:
    """Return the terms of a wave of c + u(x) + v(y), by the addition theorem."""
    summands = [part for part in _summands(wave.args[0], wave, interval) if part != 0]
    if len(summands) > 1:
        return split(_ADDITION[wave.func](summands[0], sp.Add(*summands[1:])), interval)
    plain = wave.func(sp.Add(*summands))  # The variables may have cancelled in the argument.
    if plain.has(interval.x, interval.y):
        return _one_term(plain, interval)
    return split(plain, interval)


def _add(items: Iterable[tuple[tuple[sp.Expr, sp.Expr], sp.Expr]]) -> Terms:
    """Return the sum of items ((f, g), c), without the terms that cancel."""
    total: Terms = {}
    for key, c in items:
        total[key] = total.get(key, 0) + c
    return {key: c for key, c in total.items() if c != 0}


def _multiply(left: Terms, right: Terms) -> Terms:
    """Return the product of two sums of terms."""
    return _add(
        ((h, k), c * d * a * b)
        for ((f, g), c), ((u, v), d) in product(left.items(), right.items())
        for (a, h), (b, k) in product(_product(f, u), _product(g, v))
    )


def _product(f: sp.Expr, g: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return f g as a sum of pairs (number, function), with no products of waves."""
    for odd, even, sign in ((sp.sin, sp.cos, -1), (sp.sinh, sp.cosh, 1)):
        waves = [[e for e in sp.Mul.make_args(h) if e.func in (odd, even)] for h in (f, g)]
        if not all(waves):
            continue
        u, v = waves[0][0], waves[1][0]
        plus, minus = u.args[0] + v.args[0], u.args[0] - v.args[0]
        total = {
            (even, even): even(plus) + even(minus),
            (odd, odd): sign * (even(plus) - even(minus)),
            (odd, even): odd(plus) + odd(minus),
            (even, odd): odd(plus) - odd(minus),
        }[u.func, v.func]
        return [
            (c * d / 2, wave * rest)
            for c, wave in (term.as_coeff_Mul() for term in sp.Add.make_args(total))
            for d, rest in _product(f / u, g / v)
        ]
    return [(_ONE, f * g)]


def _summands(
    arg: sp.Expr, whole: sp.Expr, interval: ExactInterval
) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return c, u and v with arg = c + u(x) + v(y); if there are none, `whole` is not separable."""
    constant = of_x = of_y = sp.S.Zero
    for (f, g), c in split(arg, interval).items():
        if f == 1 and g == 1:
            constant += c
        elif g == 1:
            of_x += c * f
        elif f == 1:
            of_y += c * g
        elif not is_zero(c):
            raise NotSeparableError(whole)
    return constant, of_x, of_y


def _distribute(expr: sp.Expr, interval: ExactInterval) -> sp.Expr:
    """Take a power, logarithm, modulus or sign of f(x) g(y) factor by factor."""
    power = expr.is_Pow and not expr.exp.has(interval.x, interval.y)
    if not (power or expr.func in (sp.log, sp.Abs, sp.sign)):
        raise NotSeparableError(expr)
    product = sp.factor(sp.Add(*(c * f * g for (f, g), c in split(expr.args[0], interval).items())))
    rest, f = product.as_independent(interval.x, as_Add=False)
    if f.has(interval.y):
        raise NotSeparableError(expr)
    c, g = rest.as_independent(interval.y, as_Add=False)
    if expr.func in (sp.Abs, sp.sign):
        return expr.func(c) * expr.func(f) * expr.func(g)
    if power and expr.exp.is_integer:
        return c**expr.exp * f**expr.exp * g**expr.exp
    # Only a nonnegative factor can be taken out of a root or a logarithm.
    for u, v in ((f, c * g), (-f, -c * g), (g, c * f), (-g, -c * f)):
        if interval.is_nonnegative(u):
            return u**expr.exp * v**expr.exp if power else sp.log(u) + sp.log(v)
    raise NotSeparableError(expr)
