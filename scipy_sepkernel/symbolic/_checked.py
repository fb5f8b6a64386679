"""SymPy's integrals, checked by quadrature and given the conditions they need.

`sympy.integrate` can be wrong without a word: it may integrate across a pole or a branch cut, or
give a formula that holds for only some values of the parameters. So its answer is cut to the
generic case, the conditions for convergence that it leaves out are added, and it is compared with
quadrature at sample values of the parameters. Quadrature can only refuse a value, never prove one.
"""

from contextlib import suppress

import mpmath
import sympy as sp

from .._typing import Function
from ._interval import ExactInterval
from ._scalars import SAMPLES, approximate, is_finite, sample, tidy, trigonometric_denominators

# SymPy's value is refused if it is further from quadrature than this many times the gap between
# two rules, and than this share of the integral of the modulus. Both are generous, because a
# missed pole or branch is a gross error, and a right value must never be refused.
_SAFETY, _LEAST_ERROR = 30, 1e-5
# Samples lie below 2. So stretched, one passes 2π, where an antiderivative may change branch.
_STRETCH = 11


class IntegralError(ValueError):
    """An integral diverges, or has no closed form that can be trusted."""


def integrate_checked(f: sp.Expr, interval: ExactInterval) -> tuple[sp.Expr, sp.Basic]:
    """Return the integral of f, and the condition on its symbols under which that is its value.

    The message of an `IntegralError` continues a sentence whose subject is the integral.
    """
    cure = "The numerical functions of scipy_sepkernel need no closed form."
    if interval.parameters(f):
        cure = f"Assumptions on the symbols, such as positive=True, may help. {cure}"
    # SymPy would integrate a step into Meijer G-functions.
    steps = f.rewrite(sp.Heaviside, sp.Piecewise)
    try:
        value = sp.piecewise_fold(sp.integrate(steps, (interval.x, interval.a, interval.b)))
    except Exception as error:  # SymPy gives up with errors of many kinds
        raise IntegralError(f"made SymPy fail. {cure}") from error
    value, condition = _generic_branch(value)
    if value.has(sp.Integral, sp.Limit) or interval.x in value.free_symbols:
        raise IntegralError(f"has no closed form that SymPy can find. {cure}")
    if not is_finite(value):
        raise IntegralError(f"does not converge (SymPy gives {value}). Check domain and weight.")
    # Polar numbers change their value when a logarithm of them is expanded, and 0**a is
    # 0 wherever the integral converges.
    ends = [power for power in value.atoms(sp.Pow) if power.base == 0]
    value = tidy(value.replace(sp.exp_polar, sp.exp).xreplace(dict.fromkeys(ends, sp.S.Zero)))
    condition &= sp.And(_integrable(f, interval), *(sp.re(power.exp) > 0 for power in ends))
    if _contradicted(value, condition, f, interval):
        raise IntegralError(f"gets a value from SymPy that quadrature contradicts. {cure}")
    return value, condition & _no_other_pole(f, interval)


def _generic_branch(value: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
    """Return the generic case of a `Piecewise` value, and the condition for it.

    That is the first finite case in closed form that is not for isolated values of the symbols.
    """
    if not isinstance(value, sp.Piecewise):
        return value, sp.true
    excluded = sp.true
    for branch, condition in value.args:
        isolated = condition.replace(sp.Eq, lambda *_: sp.false) == sp.false
        if not isolated and is_finite(branch) and not branch.has(sp.Integral):
            return branch, excluded & condition
        excluded &= ~condition
    return value, sp.true


def _integrable(f: sp.Expr, interval: ExactInterval) -> sp.Basic:
    """Return the conditions for the product f to be integrable, which SymPy leaves out."""
    powers = [e for e in sp.Mul.make_args(f) if e.is_Pow and e.base.has(interval.x)]
    conditions = [c for power in powers for c in _poles_outside(power, interval)]
    if any(power.exp.free_symbols for power in powers):
        conditions += _integrable_at_ends(f, interval)
    # A condition that is plainly false concerns a removable singularity: the value is finite.
    return sp.And(*(c for c in conditions if c != sp.false))


def _poles_outside(power: sp.Expr, interval: ExactInterval) -> list[sp.Basic]:
    """Return the conditions that keep the poles of a power such as 1/(x + a) off the interval."""
    base, exponent = power.args
    if not (exponent.is_negative and interval.parameters(base) and base.is_polynomial(interval.x)):
        return []
    poles = sp.roots(base, interval.x, cubics=False, quartics=False)
    harmless_at_ends = bool((exponent + 1).is_positive)
    inside = sp.Interval(interval.a, interval.b, harmless_at_ends, harmless_at_ends)
    return [~sp.Contains(pole, inside) for pole in poles]


def _integrable_at_ends(f: sp.Expr, interval: ExactInterval) -> list[sp.Basic]:
    """Return Re s > -1 for each finite end at a distance t from which f behaves as tˢ."""
    t, conditions = sp.Dummy(positive=True), []
    for near_end in filter(is_finite, (interval.a + t, interval.b - t)):
        with suppress(NotImplementedError, ValueError, sp.PoleError):
            orders = (_order(g.xreplace({interval.x: near_end}), t) for g in sp.Mul.make_args(f))
            order = sp.Add(*orders)
            if order.free_symbols:
                conditions.append(sp.re(order) > -1)
    return conditions


def _no_other_pole(f: sp.Expr, interval: ExactInterval) -> sp.Basic:
    """Return convergence itself as a condition, if poles cannot be listed, as for 1/(a + cos x)."""
    bases = trigonometric_denominators(f)
    bases |= {p.base for p in f.atoms(sp.Pow) if (p.exp + 1).is_nonpositive}
    t = sp.Dummy("t", positive=True) if interval.a.is_nonnegative else sp.Dummy("t", real=True)
    for base in bases:
        movable = base.has(interval.x) and interval.parameters(base)
        # `_poles_outside` lists the roots of a polynomial up to degree 2.
        listed = base.is_polynomial(interval.x) and sp.degree(base, interval.x) <= 2
        if movable and not listed and not base.xreplace({interval.x: t}).is_nonzero:
            return sp.Q.finite(sp.Integral(f, (interval.x, interval.a, interval.b)))
    return sp.true


def _order(f: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Return the s for which f behaves as tˢ near 0."""
    base, exponent = f.args if f.is_Pow and not f.exp.has(t) else (f, 1)
    return base.expand().leadterm(t)[1] * exponent


def _contradicted(value: sp.Expr, condition: sp.Basic, f: sp.Expr, interval: ExactInterval) -> bool:
    """Tell whether quadrature shows `value` to be wrong, at any sample that meets `condition`."""
    symbols = interval.parameters(f)
    trials = [sample(symbols, k) for k in range(SAMPLES if symbols else 1)]
    if symbols and f.has(sp.sin, sp.cos, sp.tan):
        far = {s: v if s.is_integer else _STRETCH * v for s, v in trials[0].items()}
        trials.append(far)
    for values in trials:
        # A Dirac delta or an overflow is no evidence either way.
        with suppress(ArithmeticError, NameError, NotImplementedError, TypeError, ValueError):
            a, b = float(interval.a.xreplace(values)), float(interval.b.xreplace(values))
            if a < b and condition.xreplace(values) == sp.true:
                claimed = complex(approximate(value.xreplace(values)))
                if _differs(claimed, sp.lambdify(interval.x, f.xreplace(values), "mpmath"), a, b):
                    return True
    return False


def _differs(claimed: complex, f: Function, a: float, b: float) -> bool:
    """Tell whether `claimed` is clearly not the integral of f over (a, b).

    Two unrelated rules are applied, QUADPACK's and mpmath's tanh-sinh rule. Their gap stands for
    the quadrature error. The test is |first - claimed| > max(_SAFETY × gap, _LEAST_ERROR × ∫ |f|).
    """
    from scipy.integrate import quad

    def integral(part: Function) -> float:
        """Integrate a real `part` of f by QUADPACK."""
        # full_output turns quad's warnings into a return value.
        return float(quad(lambda t: part(complex(f(mpmath.mpf(t)))), a, b, full_output=True)[0])

    scale = integral(abs)
    first = complex(integral(lambda v: v.real), integral(lambda v: v.imag))
    gap = abs(first - complex(mpmath.quad(f, [a, b])))
    # Where the rules see next to nothing, both may have missed a narrow peak.
    seen = scale > _LEAST_ERROR * abs(claimed)
    return seen and abs(first - claimed) > max(_SAFETY * gap, _LEAST_ERROR * scale)
