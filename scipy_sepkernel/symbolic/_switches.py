"""Integrands that switch formula where a periodic function crosses a level, as |sin x| does.

SymPy finds such points in one period only, and integrates as if there were no others. So each
*switch* (a modulus, sign, step, minimum, maximum or inequality) is removed here, the innermost
first. Its formula depends on the sign of one function, its `level`. The interval is cut at the
zeros and poles of that function, and the sign at the middle of each piece gives the formula there.
"""

from itertools import pairwise

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ._interval import ExactInterval
from ._scalars import approximate, is_zero

_SWITCHES = (sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)


def pieces(f: sp.Expr, interval: ExactInterval) -> list[tuple[sp.Expr, ExactInterval]] | None:
    """Return f on intervals where it has no periodic switch; None if they cannot be listed."""
    switches = [
        e
        for e in f.atoms(*_SWITCHES, Relational)
        if any(wave.has(interval.x) for wave in e.atoms(TrigonometricFunction))
    ]
    if not switches:
        return [(f, interval)]
    switch = min(sp.ordered(switches), key=lambda e: len(e.atoms(*_SWITCHES, Relational)))
    if isinstance(switch, sp.Min | sp.Max):
        return pieces(f.xreplace({switch: switch.rewrite(sp.Piecewise)}), interval)
    level = switch.lhs - switch.rhs if isinstance(switch, Relational) else switch.args[0]
    if (cuts := _cuts(level, interval)) is None:
        return None
    found = []
    for a, b in pairwise(cuts):
        middle = level.xreplace({interval.x: (a + b) / 2})
        if is_zero(middle) or not approximate(middle).is_real:
            return None
        plain = _resolved(switch, sp.sign(approximate(middle)))
        inner = pieces(f.xreplace({switch: plain}), ExactInterval(a, b, interval.x, interval.y))
        if inner is None:
            return None
        found += inner
    return found


def _resolved(switch: sp.Basic, sign: sp.Expr) -> sp.Basic:
    """Return what an inequality, a modulus, a sign or a step is where its level has this sign."""
    if isinstance(switch, Relational):
        return switch.func(sign, 0)
    if isinstance(switch, sp.Abs):
        return sign * switch.args[0]
    return switch.func(sign)


def _cuts(level: sp.Expr, interval: ExactInterval) -> list[sp.Expr] | None:
    """Return the ends, with the zeros and poles of `level` in order between them, or None."""
    if interval.parameters(level) or (interval.b - interval.a).is_infinite:
        return None
    quotient = level.replace(sp.tan, lambda t: sp.sin(t) / sp.cos(t))
    quotient = quotient.replace(sp.cot, lambda t: sp.cos(t) / sp.sin(t))
    if not all(g.func in (sp.sin, sp.cos, sp.exp) for g in quotient.atoms(sp.Function)):
        return None  # it may change sign by a jump
    cuts = set()
    for part in quotient.as_numer_denom():
        for factor in sp.Mul.make_args(part):
            zeros = sp.solveset(factor, interval.x, sp.Interval.open(interval.a, interval.b))
            if not (zeros.is_FiniteSet or zeros is sp.S.EmptySet):
                return None
            cuts |= set(zeros)
    return [interval.a, *sorted(cuts, key=approximate), interval.b]
