"""The stored forms of orthonormal polynomials, which serve both spaces and extensions."""

import math

import numpy as np

from ..._geometry.storage import Entries, Form, Group
from ..._linalg.arnoldi import ArnoldiBasis
from ..._linalg.graded import MOST_POLYNOMIALS, Whitening
from ..._linalg.recurrence import Recurrence
from ..._typing import Array


def _write_recurrence(recurrence: Recurrence) -> Entries:
    names = "alpha", "beta", "mass", "center"
    return {name: np.asarray(getattr(recurrence, name), float) for name in names}


def _read_recurrence(group: Group) -> Recurrence:
    beta = group.array("beta", "f", (None,))
    alpha = group.array("alpha", "f", (len(beta) + 1,))
    mass, center = (float(group.array(name, "f", ())) for name in ("mass", "center"))
    group.require(beta > 0, "beta", "be positive")
    group.require(mass > 0, "mass", "be positive")
    return Recurrence(alpha, beta, mass, center)


def _read_whitening(group: Group) -> Whitening:
    mean = group.array("mean", "f", (None,))
    return Whitening(mean, _read_triangle(group, "matrix", len(mean)))


def _write_steps(basis: ArnoldiBasis) -> Entries:
    return {"degree": basis.degree, "whitening": basis.whitening, "steps": basis.steps}


def _read_steps(group: Group) -> ArnoldiBasis:
    degree, whitening = group.count("degree"), group.object("whitening", Whitening)
    count = math.comb(min(degree, MOST_POLYNOMIALS) + len(whitening.mean), len(whitening.mean))
    group.require(count <= MOST_POLYNOMIALS, "degree", "be lower")
    return ArnoldiBasis(degree, whitening, _read_triangle(group, "steps", count))


def _read_triangle(group: Group, name: str, order: int) -> Array:
    matrix = group.array(name, "f", (order, order))
    is_regular = order and (matrix.diagonal() > 0).all() and not np.tril(matrix, -1).any()
    group.require(is_regular, name, "be upper triangular, with a positive diagonal")
    return matrix


RECURRENCES = [
    Form("recurrence", Recurrence, _write_recurrence, _read_recurrence),
    Form("whitening", Whitening, lambda w: {"mean": w.mean, "matrix": w.matrix}, _read_whitening),
    Form("graded recurrence", ArnoldiBasis, _write_steps, _read_steps),
]
