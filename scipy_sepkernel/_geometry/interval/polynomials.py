"""Orthonormal polynomials of a weight on an interval."""

import math

import numpy as np
from numpy.polynomial import Legendre

from ..._linalg.recurrence import Recurrence, from_rule
from ..._status import DivergentError
from ..._typing import Array, Function
from ..space import Space
from .fit import FULL_PRECISION, Norm, fit
from .mesh import ORDER, PanelMesh, Points
from .remesh import no_wider_than
from .sampling import Sampler
from .space import PanelSpace

# Each round follows the polynomials further into the weight's tails.
_MOST_ROUNDS = 40


class PolynomialSpace(Space):
    """Series in the polynomials of `recurrence`, held by their coefficients and not by values.

    `carrier` resolves the polynomials and the weight, for integrals against other functions.
    """

    def __init__(self, recurrence: Recurrence, carrier: PanelSpace) -> None:
        self._recurrence, self._carrier = recurrence, carrier
        self.domain, self.nodes, self.weights = carrier.domain, carrier.nodes, carrier.weights

    def evaluate(self, values: Array, x: Array) -> Array:
        self._carrier.require_inside(x)
        used = np.flatnonzero(values.any(axis=1))
        with np.errstate(over="ignore", invalid="ignore"):
            result: Array = self._recurrence.evaluate(x)[:, used] @ values[used]
        return result

    def quadrature(self, values: Array) -> tuple[Array, Array]:
        return values, np.ones(len(values))

    def integral(self, values: Array, h: Function | None) -> Array:
        if h is None:
            return np.asarray(math.sqrt(self._recurrence.mass) * values[0])
        at_nodes = np.where(self.weights[:, None] != 0, self.evaluate(values, self.nodes), 0)
        return self._carrier.integral(at_nodes, h)

    def polynomial(self, values: Array) -> Legendre:
        frame, recurrence = self._carrier.mesh.frame, self._recurrence
        x = Legendre.identity(domain=[frame.low, frame.high]) - recurrence.center
        before, current = 0 * x, 0 * x + 1 / math.sqrt(recurrence.mass)
        total: Legendre = values[0] * current
        for j in range(np.flatnonzero(values).max(initial=0)):
            step = (x - recurrence.alpha[j]) * current - (
                recurrence.beta[j - 1] if j else 0
            ) * before
            before, current = current, step / recurrence.beta[j]
            total = total + values[j + 1] * current
        return total


def polynomial_space(
    mesh: PanelMesh, weight: Sampler | None, degree: int, known: Recurrence | None
) -> PolynomialSpace:
    """Return the polynomials up to `degree`, by the `known` recurrence or by Lanczos's method."""
    if known is None:
        _require_moments(mesh, weight, degree)
    mesh = no_wider_than(mesh, mesh.frame.length / math.ceil(4 * (degree + 1) / ORDER))
    for _ in range(_MOST_ROUNDS):
        space = PanelSpace(mesh, weight)
        weights = space.quadrature(np.zeros((mesh.size, 1)))[1]
        recurrence = known or from_rule(mesh.fine.points.floats(), weights.real, degree)
        tolerance = FULL_PRECISION * (degree + 1)
        finer = fit(mesh, _Squares(recurrence, weight), tolerance, Norm(1)).mesh
        if finer is mesh:
            return PolynomialSpace(recurrence, space)
        mesh = finer
    raise ValueError(
        f"The polynomials of this weight cannot be resolved to degree {degree}; lower degree."
    )


def _require_moments(mesh: PanelMesh, weight: Sampler | None, degree: int) -> None:
    for tail in mesh.frame.tails:
        x = tail[::32]
        density = np.ones(len(x)) if weight is None else abs(weight.at(x)[:, 0])
        with np.errstate(divide="ignore"):
            logs = np.log(density) + (2 * degree + 1) * np.log(abs(x - mesh.frame.center))
        known = logs[np.isfinite(logs)]
        if len(known) > 4 and known[-1] > known.max() - 1:
            raise DivergentError(
                f"weight decays too slowly for polynomials of degree {degree} to have a norm; "
                "lower degree, or use a finite domain."
            )


class _Squares:
    """The weight times the squares of the lowest and the highest polynomials."""

    def __init__(self, recurrence: Recurrence, weight: Sampler | None) -> None:
        self._recurrence, self._weight = recurrence, weight

    def __call__(self, points: Points, mesh: PanelMesh) -> Array:
        weight = None if self._weight is None else self._weight(points, mesh)
        return np.nan_to_num(self._times(points.floats(), weight))

    def raw(self, x: Array) -> Array:
        return self._times(x, None if self._weight is None else self._weight.raw(x))

    def _times(self, x: Array, weight: Array | None) -> Array:
        with np.errstate(all="ignore"):
            ends = self._recurrence.evaluate(x)[:, [0, -1]]
            return np.asarray((ends if weight is None else ends * np.sqrt(abs(weight))) ** 2)
