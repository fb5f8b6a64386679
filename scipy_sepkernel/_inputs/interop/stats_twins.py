"""The distributions of scipy.stats whose twins in chaospy have a recurrence in closed form.

A twin is a standard law of chaospy's, to be shifted and scaled afterwards: chaospy itself would
round each entry of the recurrence to the size of the shift. Families are known by their names, so
the caller must compare the recurrence with the density.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Twin(NamedTuple):
    """The law of ``shift + scale * X``, where X is ``chaospy.<name>(*shapes)``."""

    name: str
    shapes: tuple[float, ...] = ()
    shift: float = 0.0
    scale: float = 1.0

    def mapped(self, shift: float, scale: float) -> "Twin":
        """Return the law after another shift and scaling."""
        return self._replace(shift=shift + scale * self.shift, scale=scale * self.scale)


# By SciPy's names, of both kinds, in lower case. The arguments have SciPy's names too.
_TWINS: dict[str, Callable[..., Twin]] = {
    "norm": lambda: Twin("Normal"),
    "standardnormal": lambda: Twin("Normal"),
    "normal": lambda mu=0.0, sigma=1.0: Twin("Normal", (), mu, sigma),
    "uniform": lambda a=0.0, b=1.0: Twin("Uniform", (), a, b - a),
    "expon": lambda: Twin("Gamma", (1.0,)),
    "exponential": lambda: Twin("Gamma", (1.0,)),
    "gamma": lambda a: Twin("Gamma", (a,)),
    "erlang": lambda a: Twin("Gamma", (a,)),
    "chi2": lambda df: Twin("Gamma", (df / 2,), scale=2.0),
    "chisquared": lambda df: Twin("Gamma", (df / 2,), scale=2.0),
    "beta": lambda a, b: Twin("Beta", (a, b)),
    "arcsine": lambda: Twin("Beta", (0.5, 0.5)),
    "powerlaw": lambda a: Twin("Beta", (a, 1.0)),
    "semicircular": lambda: Twin("Beta", (1.5, 1.5), -1.0, 2.0),
    "rdist": lambda c: Twin("Beta", (c / 2, c / 2), -1.0, 2.0),
    "lognorm": lambda s: Twin("LogNormal", (0.0, s)),
    "lognormal": lambda s: Twin("LogNormal", (0.0, s)),
    "gibrat": lambda: Twin("LogNormal", (0.0, 1.0)),
    "t": lambda df: Twin("StudentT", (df,)),
    "studentt": lambda df: Twin("StudentT", (df,)),
}


def twin_of(weight: Any) -> Twin | None:
    """Return the twin of a continuous distribution of one variable, or None if it has none."""
    try:
        return _of_frozen(weight) if hasattr(weight, "ppf") else _of_random_variable(weight)
    except (KeyError, AttributeError, TypeError, OverflowError):  # no such family, or a namesake
        return None


def _of_frozen(weight: Any) -> Twin:
    family = getattr(weight, "dist", weight)
    make = _TWINS[family.name]
    shapes, shift, scale = family._parse_args(
        *getattr(weight, "args", ()), **getattr(weight, "kwds", {})
    )
    return make(*map(float, shapes)).mapped(float(shift), float(scale))


def _of_random_variable(weight: Any) -> Twin:
    """Return the twin of one of the newer kind, which has no public way to give its parameters."""
    given = {name: float(value) for name, value in weight._original_parameters.items()}
    if type(weight).__name__ == "ShiftedScaledDistribution":
        inner = _of_random_variable(weight._dist)
        return inner.mapped(given.get("loc", 0.0), given.get("scale", 1.0))
    name = repr(weight).partition("(")[0].lower()
    if name == "exp" and (inner := _of_random_variable(weight._dist)).name == "Normal":
        return Twin("LogNormal", (0.0, abs(inner.scale)), scale=math.exp(inner.shift))
    return _TWINS[name](**given)
