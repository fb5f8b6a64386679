"""A patch as a part of a grid: polynomials of degree p on it, and a rule of degree 2 p.

The rule integrates the product of any two of the polynomials. Its points are the patch's check
points, and some of them are its nodes. There are three to five times as many points as nodes, so a
function that is projected onto the polynomials still shows its error at them.

Shapes: b nodes and q points of the rule.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .basis import interpolation_points
from .patch import Patch, PatchRule

# Where the weight vanishes, functions are still fitted, as if it were this share of its mean.
_LEAST_WEIGHT = 1e-3


class Element(NamedTuple):
    """The matrices of one patch. They act on the values at its nodes."""

    patch: Patch
    rules: PatchRule
    nodes: Array
    """Shape (b,): which of the rule's points they are."""
    coefficients: Array
    """Shape (b, b): gives the coefficients in the basis of the patch's frame."""
    cardinal: Array
    """Shape (q, b): gives the values at the rule's points."""
    projection: Array
    """Shape (b, q): from values at the rule's points to the nearest polynomial in L2(|w|)."""
    mass: Array
    """Shape (b, b): the integrals of w times the products of the cardinal functions."""
    gram_root: Array
    """Shape (b, b): R such that RᵀR is the same for |w|."""

    @classmethod
    def on(cls, patch: Patch, degree: int) -> "Element":
        rules = patch.rule(2 * degree)
        table = patch.frame.basis(rules.rule.points, degree)
        nodes = interpolation_points(table)
        coefficients = np.linalg.inv(table[nodes])
        cardinal = np.linalg.solve(table[nodes].T, table.T).T
        mean = rules.masses.sum() / patch.volume
        metric = rules.volumes if mean <= 0 else rules.masses / mean + _LEAST_WEIGHT * rules.volumes
        projection = np.linalg.solve(cardinal.T * metric @ cardinal, cardinal.T * metric)
        values, vectors = np.linalg.eigh(cardinal.T * rules.masses @ cardinal)
        gram_root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        mass = cardinal.T * rules.rule.weights @ cardinal
        return cls(patch, rules, nodes, coefficients, cardinal, projection, mass, gram_root)
