"""An interval with exact ends, and what can be proved of a function on it.

SymPy's assumptions know of positive symbols, but not of intervals. So the variable is replaced by
a rational function of a positive symbol that ranges over the interval: on (-1, 1), for example,
1 - x**2 becomes 4 t / (1 + t)**2, whose sign SymPy sees.
"""

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class ExactInterval:
    """The interval (a, b), with the kernel's two variables, which both range over it."""

    a: sp.Expr
    b: sp.Expr
    x: sp.Symbol
    y: sp.Symbol

    def parameters(self, *exprs: sp.Basic) -> set[sp.Symbol]:
        """Return the symbols, other than x and y, in the expressions and in the ends."""
        return set(sp.Tuple(*exprs, self.a, self.b).free_symbols) - {self.x, self.y}

    def point(self, t: sp.Expr) -> sp.Expr:
        """Map t > 0 onto the interval."""
        if self.a.is_infinite:
            return t - 1 / t if self.b.is_infinite else self.b - 1 / t
        return self.a + t if self.b.is_infinite else (self.a + self.b * t) / (1 + t)

    def _inside(self, f: sp.Expr) -> sp.Expr:
        """Return f, a function of one of the variables, factored in a positive symbol."""
        inner = self.point(sp.Dummy(positive=True))
        return sp.factor(f.xreplace({self.x: inner, self.y: inner}), deep=True)

    def is_nonnegative(self, f: sp.Expr) -> bool:
        """Tell whether f, a function of one of the variables, is proved to be at least 0."""
        if f.is_extended_nonnegative or self._inside(f).is_extended_nonnegative:
            return True
        f = f.xreplace({self.y: self.x})
        if not f.has(self.x) or self.parameters(f):
            return False
        try:
            return bool(sp.minimum(f, self.x, sp.Interval(self.a, self.b)).is_nonnegative)
        except (NotImplementedError, TypeError, ValueError):
            return False

    def abs(self, f: sp.Expr) -> sp.Expr:
        """Return |f| for one variable and real parameters, without `Abs` if possible."""
        real, back = _real_parameters(f)
        signed = (g for g in (real, -real) if self.is_nonnegative(g))
        return next(signed, sp.Abs(real)).xreplace(back)

    def conjugate(self, f: sp.Expr) -> sp.Expr:
        """Return the conjugate for real parameters. It leaves sqrt(1 - x**2) alone on (-1, 1)."""

        def resolve(g: sp.Expr) -> sp.Expr:
            """Return the conjugate of a part that SymPy has left as conjugate(g)."""
            of_one = g.has(self.x) != g.has(self.y)
            return g if of_one and self._inside(g).is_extended_real else sp.conjugate(g)

        real, back = _real_parameters(f)
        return sp.conjugate(real).replace(sp.conjugate, resolve).xreplace(back)


def _real_parameters(f: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Symbol]]:
    """Return f with real stand-ins for the symbols that may be real, and the way back.

    Otherwise the norm of cos(a x) would be a formula in a - conj(a), which is 0/0 for real a.
    """
    real = {symbol: sp.Dummy(real=True) for symbol in f.free_symbols if symbol.is_real is None}
    return f.xreplace(real), {new: old for old, new in real.items()}
