"""Random fields at their real size: many modes, products, meshes and measurements."""

from functools import partial
from typing import ClassVar

import numpy as np

import scipy_sepkernel as sk

from . import covariances as c
from . import problems as p
from .measure import Case, _Counted, _Measured, spectrum


def eigenvalues(field):
    return field.eigenvalues


def unit_square(side):
    """A mesh of 2 side² triangles."""
    points = np.indices((side + 1, side + 1)).reshape(2, -1).T / side
    corners = np.arange(len(points)).reshape(side + 1, -1)[:-1, :-1].reshape(-1, 1, 1)
    offsets = np.array([[0, side + 1, 1], [1, side + 1, side + 2]])
    return sk.Mesh(points, (corners + offsets).reshape(-1, 3))


class ManyModes(_Counted):
    cases: ClassVar = {
        "long interval": Case(c.long_field, eigenvalues, c.long_eigenvalues),
        "layered soil": Case(c.soil_field, eigenvalues, c.soil_eigenvalues),
    }
    params = (list(cases),)


class Meshes(_Counted):
    params = ([1, 20, 200],)
    param_names = ("cells a side",)

    def case(self, side):
        call = partial(sk.karhunen_loeve, p.isotropic_exponential, unit_square(side), k=20)
        return spectrum(call, partial(p.exponential_box_eigenvalues, 2))


class Conditioning(_Measured):
    """Brownian motion that is pinned at 1 is a bridge, up to the truncation."""

    params = ([100, 300],)
    param_names = ("modes",)

    def case(self, k):
        call = partial(sk.karhunen_loeve(p.brownian, (0, 1), k=k).condition, [1.0], [3.0])
        return Case(call, lambda field: field.eigenvalues[:5], lambda: (np.pi * np.r_[1:6]) ** -2)
