"""Objects of scipy.stats, chaospy and SymPy, recognised without importing those libraries."""

import copy
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Function

# chaospy cuts an infinite support off, and sets the density to 0, where the tail's mass is about
# 1e-14. Its formulas are tried this far past a bound, in widths of the support: at a cut, and
# not at a true end, they go on describing a faint and fading tail.
_PAST = np.array([0, 1e-3, 1e-2, 1e-1])
_FAINT = 1e-3


@dataclass(frozen=True)
class Distribution:
    """A probability law: its density, its support, and where its mass lies."""

    density: Function
    lower: Array
    upper: Array
    bulk: tuple[float, float] | None
    """The 1% and 99% quantiles, in one dimension."""
    chaospy: Any = None
    """The chaospy object, for its recurrences."""


def _is_instance(value: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def as_distribution(weight: Any) -> Distribution | None:
    """Return `weight` as a `Distribution`, or None if it is not one."""
    if isinstance(weight, type) and hasattr(weight, "pdf"):
        raise TypeError(f"weight is a class; call it to make one law: {weight.__name__}(...).")
    if _is_instance(weight, "chaospy", "Distribution"):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _from_chaospy(weight)
    if any(kind.__module__.startswith("scipy.stats") for kind in type(weight).__mro__):
        if hasattr(weight, "support"):
            return _from_scipy(weight)
        if hasattr(weight, "pdf") and not callable(weight):
            raise TypeError("weight is a law of several variables; pass weight.pdf and a Box.")
    return None


def _refuse_discrete() -> ValueError:
    return ValueError(
        "weight is a discrete distribution, which has no density; pass its values and "
        "probabilities as the domain instead: Nodes(values, probabilities)."
    )


def _from_scipy(law: Any) -> Distribution:
    family = getattr(law, "dist", law)
    new_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)
    if new_discrete or _is_instance(family, "scipy.stats", "rv_discrete"):
        raise _refuse_discrete()
    try:
        lower, upper = (np.asarray(end, dtype=float) for end in law.support())
    except TypeError:
        raise TypeError("weight lacks its parameters; freeze it, as in stats.gamma(2).") from None
    if lower.ndim or upper.ndim or not lower < upper:
        raise ValueError(
            f"weight has the support ({lower}, {upper}); give it valid scalar parameters."
        )
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    low, high = quantile(np.array([0.01, 0.99]))
    return Distribution(law.pdf, lower, upper, (float(low), float(high)))


class _ChaospyDensity:
    """The density of a chaospy law, with coordinates on the last axis.

    Outside `bounds`, which chaospy would not pass, a formula that overflows stands for 0.
    """

    def __init__(self, law: Any, bounds: tuple[float, float] | None = None) -> None:
        self._law, self._bounds = law, bounds

    def __call__(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = self._law.pdf(np.moveaxis(x, -1, 0) if len(self._law) > 1 else x)
        if self._bounds is None:
            return values
        return np.where(np.isfinite(values) | (x == x.clip(*self._bounds)), values, 0.0)


def _from_chaospy(law: Any) -> Distribution:
    if law.interpret_as_integer:
        raise _refuse_discrete()
    lower, upper = np.array(law.lower, dtype=float), np.array(law.upper, dtype=float)
    if len(law) > 1:
        return Distribution(_ChaospyDensity(law), lower, upper, None, law)
    whole = _with_whole_tails(law)
    ends = np.fmin(whole.lower, lower).reshape(()), np.fmax(whole.upper, upper).reshape(())
    low, high = law.inv(np.array([0.01, 0.99]))
    density = _ChaospyDensity(whole, (lower.item(), upper.item()))
    return Distribution(density, *ends, (float(low), float(high)), law)


def _with_whole_tails(law: Any) -> Any:
    """Return a copy of a chaospy law in which the basic laws it is built from are not cut off."""
    parts: dict[int, Any] = {}
    whole = copy.deepcopy(law, parts)
    for part in list(parts.values()):
        if _is_instance(part, "chaospy", "Distribution"):
            part._lower_cache, part._upper_cache = {}, {}
        if _is_instance(part, "chaospy", "SimpleDistribution"):
            for bound, sign in _cuts(part):
                setattr(part, bound, _Endless(sign))
    return whole


def _cuts(basic: Any) -> list[tuple[str, int]]:
    """Return the method and the side of each bound of a basic law that only cuts a tail off."""
    cuts = []
    try:
        shapes = basic.get_parameters(0, {}, assert_numerical=True)
        lower, upper = basic.lower.item(), basic.upper.item()
        for bound, end, sign in (("_lower", lower, -1), ("_upper", upper, 1)):
            x = end + sign * (upper - lower) * _PAST
            density = basic._pdf(x, **shapes) * (upper - lower) + 0 * x
            mass = (sign > 0) - sign * basic._cdf(x, **shapes)
            fading = 0 < density[1] < density[0] < _FAINT and (np.diff(density) <= 0).all()
            if fading and ((mass >= 0) & (mass < _FAINT)).all():
                cuts.append((bound, sign))
    except Exception:  # chaospy declines in many ways; its own bounds then stand
        return []
    return cuts


@dataclass(frozen=True)
class _Endless:
    sign: int

    def __call__(self, **shapes: Any) -> float:
        return self.sign * np.inf


class _Monomials:
    """A chaospy polynomial as a plain function of its variables q0, q1, ..."""

    def __init__(self, polynomial: Any) -> None:
        self._variables = [int(name[1:]) for name in polynomial.names]
        self._terms = list(zip(polynomial.exponents.tolist(), polynomial.coefficients, strict=True))

    def __call__(self, *points: Any) -> Any:
        total = 0 * sum(points)
        for powers, coefficient in self._terms:
            for variable, power in zip(self._variables, powers, strict=True):
                coefficient = coefficient * points[variable] ** power if power else coefficient
            total = total + coefficient
        return total


def as_plain(function: Any, name: str, arity: int) -> Any:
    """Return a SymPy lambda or chaospy polynomial as a NumPy function; others as they are."""
    variables = "(x, y)" if arity > 1 else "x"
    if _is_instance(function, "numpoly", "ndpoly"):
        used = function.exponents.any(axis=0)
        if function.ndim or any(int(q[1:]) >= arity for q in np.array(function.names)[used]):
            raise ValueError(f"{name} must be one polynomial in {variables} = (q0, q1)[:{arity}].")
        return _Monomials(function)
    if not _is_instance(function, "sympy", "Basic"):
        return function
    sympy = sys.modules["sympy"]
    if not isinstance(function, sympy.Lambda):
        if arity == 1 and function.is_number:
            return function
        raise TypeError(
            f"{name} is a bare SymPy expression, which does not say which symbol is which; "
            f"pass sympy.Lambda({variables}, {function})."
        )
    if function.free_symbols or len(function.variables) < arity:
        raise ValueError(
            f"{name} must be a Lambda of {variables} with no free symbols, not {function}; "
            "substitute numbers, or use scipy_sepkernel.symbolic."
        )
    return sympy.lambdify(function.variables, function.expr, ["scipy", "numpy"])
