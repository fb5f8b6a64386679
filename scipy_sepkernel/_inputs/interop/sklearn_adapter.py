"""The Gaussian-process kernels of scikit-learn.

Such a kernel k gives the table k(X, Y) of all pairs, and we need one value for each pair. Sums,
products and powers are taken apart, and each remaining kernel is evaluated by one of three routes:

- a stationary one as k(x - y, 0);
- a function of the inner product as k((x·y) e, e), for a unit vector e;
- any other by small tables, from which the wanted pairs are picked.

The first two are checked against k(X, Y) before use. A nugget is what the diagonal of k(X) has,
and that of k(X, X) has not.
"""

import math
import operator
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array, Function
from .covariance_model import CovarianceModel, Radial, lengths

_STATIONARY = ("RBF", "Matern", "RationalQuadratic", "ExpSineSquared")
_STATIONARY_METRICS = ("rbf", "laplacian")
_INNER_PRODUCT_METRICS = ("linear", "poly", "polynomial", "sigmoid")
# The orders at which a Matérn kernel has no Bessel function.
_ELEMENTARY_ORDERS = (0.5, 1.5, 2.5, math.inf)
# Above the first order that function overflows while the kernel is still measurably below 1, so a
# recurrence takes over. Above the second, the recurrence would start from an underflow.
_MOST_DIRECT_ORDER, _MOST_ORDER = 20, 2000
# A short route must agree with the table to this share of the largest value, which leaves room
# for the table's own rounding.
_AGREEMENT = 1e-12
# A table of this many entries takes about as long as the overhead of a call. Its diagonal has
# the second number.
_TABLE_ENTRIES, _TABLE_SIDE = 4096, 64


def as_model(kernel: Any, probes: Array) -> CovarianceModel:
    """Return the model of a `kernel`, on a domain that holds the (N, d) `probes`."""
    kind = _built_in_kind(kernel)
    if kind in ("Sum", "Product"):
        parts = as_model(kernel.k1, probes), as_model(kernel.k2, probes)
        return _Combination(operator.add if kind == "Sum" else operator.mul, *parts)
    if kind == "Exponentiation":
        exponent = _Constant(float(kernel.exponent))
        return _Combination(operator.pow, as_model(kernel.kernel, probes), exponent)
    if kind == "Matern" and not (0 < kernel.nu <= _MOST_ORDER or kernel.nu == math.inf):
        raise ValueError(
            f"kernel has Matern with nu={kernel.nu}; pass nu above 0 and up to {_MOST_ORDER}, or "
            "np.inf."
        )
    _require_tables(kernel, probes)
    if kind == "ConstantKernel":
        return _Constant(np.asarray(kernel.constant_value, float).item())
    if kind == "WhiteKernel":
        return _White(kernel)
    if kind == "Matern" and kernel.nu not in _ELEMENTARY_ORDERS:
        return _Matern(kernel)
    metric = kernel.metric if kind == "PairwiseKernel" else None
    route: CovarianceModel
    if kind in _STATIONARY or metric in _STATIONARY_METRICS:
        route, probes = _ByLag(kernel), probes - probes[0]  # where the table has all its digits
    elif kind == "DotProduct" or metric in _INNER_PRODUCT_METRICS:
        route = _ByInnerProduct(kernel)
    else:
        return _ByTables(kernel, probes, is_users=kind is None)
    return route if _agrees(route, kernel, probes, probes) else _ByTables(kernel, probes, False)


def _built_in_kind(kernel: Any) -> str | None:
    """Return the name of the library's class that evaluates `kernel`; None if a user's does."""
    kind = next(kind for kind in type(kernel).__mro__ if "__call__" in vars(kind))
    return kind.__name__ if _is_built_in(kind) else None


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("sklearn.")


def _require_tables(kernel: Any, probes: Array) -> None:
    """Raise unless `kernel` gives one number for each pair of points like these."""
    name, (count, dimension) = type(kernel).__name__, probes.shape
    if _built_in_kind(kernel) in _STATIONARY:
        scales = np.ravel(kernel.length_scale)
        if len(scales) not in (1, dimension):
            raise ValueError(
                f"kernel has {name} with {len(scales)} length scales, but domain has dimension "
                f"{dimension}; give one length scale, or one for each coordinate."
            )
        if not (scales > 0).all():
            raise ValueError(f"kernel has {name} with the length scale {scales}; make it positive.")
    try:
        shape = np.shape(kernel(probes.copy(), probes[:2].copy()))
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(
            f"kernel has {name}, which fails on points of this domain, of dimension {dimension}: "
            f"{error}"
        ) from error
    if shape != (count, 2):
        raise ValueError(
            f"kernel has {name}, which returns shape {shape} for {count} points X and 2 points Y; "
            "pass a kernel with one number for each pair, such as one part of a CompoundKernel."
        )


def _agrees(route: CovarianceModel, kernel: Any, x: Array, y: Array) -> bool:
    """Return whether a short `route` gives the kernel's own table, at (N, d) points x and y."""
    table = np.asarray(kernel(x.copy(), y.copy()))
    try:
        values = route.values(x[:, None], y[None])
    except (ValueError, IndexError):  # A user's kernel may have no meaning outside the domain.
        return False
    return bool(abs(values - table).max() <= _AGREEMENT * abs(table).max())


def _diag_agrees(kernel: Any, x: Array) -> bool:
    """Return whether `diag` gives the diagonal of the kernel's own table at (N, d) points."""
    diagonal = np.diagonal(kernel(x.copy()))
    try:
        return np.allclose(kernel.diag(x.copy()), diagonal, _AGREEMENT, 0)
    except (NotImplementedError, TypeError, ValueError):  # Few uses of a kernel need `diag`.
        return False


class _Combination(CovarianceModel):
    """The sum, product or power of two models, entry by entry."""

    def __init__(self, operation: Function, left: CovarianceModel, right: CovarianceModel) -> None:
        self._operation, self._left, self._right = operation, left, right
        self.has_nugget = left.has_nugget or right.has_nugget

    def values(self, x: Array, y: Array) -> Array:
        return np.asarray(self._operation(self._left.values(x, y), self._right.values(x, y)))

    def variance(self, x: Array) -> Array:
        return np.asarray(self._operation(self._left.variance(x), self._right.variance(x)))


@dataclass
class _Constant(CovarianceModel):
    value: float

    def values(self, x: Array, y: Array) -> Array:
        return np.broadcast_to(self.value, np.broadcast(x, y).shape[:-1])


class _White(_Constant):
    has_nugget = True

    def __init__(self, kernel: Any) -> None:
        super().__init__(0.0)
        if np.size(kernel.noise_level) != 1:
            raise ValueError(
                "kernel has a WhiteKernel with several noise levels; give it one, or on Nodes "
                "pass the matrix kernel(x)."
            )
        self._level = np.asarray(kernel.noise_level, float).item()

    def variance(self, x: Array) -> Array:
        return np.full(len(x), self._level)


@dataclass
class _ByLag(CovarianceModel):
    kernel: Any

    def values(self, x: Array, y: Array) -> Array:
        lags = x - y
        rows = lags.reshape(-1, lags.shape[-1])
        return np.asarray(self.kernel(rows, np.zeros_like(rows[:1]))).reshape(lags.shape[:-1])


@dataclass
class _ByInnerProduct(CovarianceModel):
    kernel: Any

    def values(self, x: Array, y: Array) -> Array:
        products, unit = np.einsum("...i,...i->...", x, y), np.eye(1, x.shape[-1])
        return np.asarray(self.kernel(products.reshape(-1, 1) * unit, unit)).reshape(products.shape)


class _Matern(CovarianceModel):
    """A Matérn kernel with a Bessel function, whose formula fails at tiny distances.

    As functions of z = sqrt(2 nu) r, the kernels of successive orders obey the recurrence
    C[nu + 1] = C[nu] + z² C[nu - 1] / (4 nu (nu - 1)), in which nothing cancels.
    """

    def __init__(self, kernel: Any) -> None:
        self._nu, self._scales = float(kernel.nu), np.ravel(kernel.length_scale).astype(float)
        orders = [self._nu] if self._nu <= _MOST_DIRECT_ORDER else self._nu % 1 + np.arange(2, 4)
        matern = sys.modules["sklearn.gaussian_process.kernels"].Matern
        self._starts = [
            Radial(_OfDistance(matern(math.sqrt(nu / self._nu), nu=nu)), 1.0, 1.0) for nu in orders
        ]

    def values(self, x: Array, y: Array) -> Array:
        r = lengths((x - y) / self._scales)
        if len(self._starts) == 1:
            return self._starts[0](r)
        lower, upper = (start(r) for start in self._starts)
        quarter_square = np.where(upper > 0, self._nu * r**2 / 2, 0)
        for nu in self._nu % 1 + np.arange(3, int(self._nu)):
            lower, upper = upper, upper + quarter_square * lower / (nu * (nu - 1))
        return upper


@dataclass
class _OfDistance:
    """An isotropic kernel as a function of N distances."""

    kernel: Any

    def __call__(self, r: Array) -> Array:
        return np.asarray(self.kernel(r[:, None], np.zeros((1, 1)))[:, 0])


class _ByTables(CovarianceModel):
    """Any kernel. If it `is_users`, it may have a nugget, and may say that it is stationary."""

    def __init__(self, kernel: Any, probes: Array, is_users: bool) -> None:
        self._kernel, self.has_nugget = kernel, is_users
        # A subclass that changes the formula of RBF, say, inherits a claim that it never made.
        bases = type(kernel).__mro__
        inherits = any("__init__" in vars(base) and _is_built_in(base) for base in bases)
        claims = is_users and not inherits and kernel.is_stationary()
        self._by_lag = claims and _agrees(_ByLag(kernel), kernel, probes, probes)
        # The same goes for `diag`, which is far quicker than the diagonal of a table.
        self._has_diag = is_users and not inherits and _diag_agrees(kernel, probes)

    def values(self, x: Array, y: Array) -> Array:
        shape, dimension = np.broadcast(x, y).shape, x.shape[-1]
        if len(shape) == 3 and x.shape[1] == y.shape[0] == 1:
            return self._table(x[:, 0], y[0])
        x, y = (np.broadcast_to(p, shape).reshape(-1, dimension) for p in (x, y))
        if self._by_lag and len(x) > _TABLE_SIDE:
            some = np.linspace(0, len(x) - 1, _TABLE_SIDE // 2).astype(int)
            if _agrees(route := _ByLag(self._kernel), self._kernel, x[some], y[some]):
                return route.values(x, y).reshape(shape[:-1])
        return self._picked(x, y).reshape(shape[:-1])

    def variance(self, x: Array) -> Array:
        # Even `diag` gets few points at a time, since it is often written by way of a table.
        parts = [x[start : start + _TABLE_SIDE].copy() for start in range(0, len(x), _TABLE_SIDE)]
        diagonals = [
            self._kernel.diag(part) if self._has_diag else np.diagonal(self._kernel(part))
            for part in parts
        ]
        return np.concatenate([np.zeros(0), *diagonals])

    def _table(self, x: Array, y: Array) -> Array:
        return np.asarray(self._kernel(x.copy(), y.copy()))

    def _picked(self, x: Array, y: Array) -> Array:
        """Return the values at N pairs. A run of pairs with one x shares a row of a table."""
        is_first = np.append(True, (x[1:] != x[:-1]).any(axis=1))
        row, distinct = is_first.cumsum() - 1, x[is_first]
        # A table for `step` pairs has about step * len(distinct) / N rows.
        step = int(math.sqrt(_TABLE_ENTRIES * len(x) / len(distinct)))
        parts = []
        for start in range(0, len(x), step):
            rows = row[start : start + step]
            table = self._table(distinct[rows[0] : rows[-1] + 1], y[start : start + step])
            parts.append(table[rows - rows[0], np.arange(len(rows))])
        return np.concatenate(parts)
