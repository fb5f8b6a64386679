"""Hand polynomials to chaospy, which holds them as sums of monomials."""

import inspect
from typing import Any, NoReturn

import numpy as np

from .._geometry.monomials import Monomials
from .._inputs.interop.chaospy_import import import_chaospy
from .._status import Status, warn
from .._typing import EPS


def as_chaospy(sums: Monomials, shape: tuple[int, ...], rtol: float) -> Any:
    """Return chaospy's array of this `shape`; warn if its rounding is above `rtol` in norm."""
    if not np.isfinite(sums.coefficients).all():
        raise ValueError(
            "to_chaospy needs the coefficients of powers, and they overflow or are NaN; lower the "
            "degree, or scale the variables to a size near 1."
        )
    errors = np.nan_to_num(EPS * sums.cancellation, nan=np.inf, posinf=np.inf)
    if (errors > rtol).any():
        warn(
            Status.ROUNDING,
            "chaospy holds polynomials as sums of powers, which lose digits here: "
            f"{(errors > rtol).sum()} of {len(errors)} may be off, by up to {errors.max():.1e} of "
            "their norm. Lower the degree, centre the variables on 0, or call this FunctionArray.",
        )
    names = tuple(f"q{i}" for i in range(sums.exponents.shape[1]))
    rows = [row.reshape(shape) for row in np.array(sums.coefficients, order="C")]
    return import_chaospy().ndpoly.from_attributes(sums.exponents, rows, names, retain_names=True)


class RefusedByChaospy:
    """Makes chaospy raise when it is given this object, which it would take for the polynomial 0.

    chaospy puts whatever it does not know into an array, and NumPy asks each entry for this
    attribute. For any other caller the attribute does not exist.
    """

    @property
    def __array_interface__(self) -> NoReturn:
        frame = inspect.currentframe()
        caller = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
        if caller.partition(".")[0] in ("numpoly", "chaospy"):
            raise TypeError(
                f"chaospy cannot read a {type(self).__name__}; pass it f.to_chaospy(), where f is "
                "a FunctionArray of polynomials."
            )
        raise AttributeError("__array_interface__")
