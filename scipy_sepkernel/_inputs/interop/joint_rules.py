"""Quadrature rules for dependent variables, on their whole support.

Each law is the image of independent standard normal variables z. Where the map is a formula, it
is applied to a Gauss-Hermite rule, and that is exact for polynomials if the map is linear.
Otherwise it goes through quantiles, at the probabilities of evenly spaced z. Those crowd towards 0
and 1 so fast that the trapezoidal rule converges whatever the density does at its ends.

Each function takes last the degree of the polynomials whose products are to be integrated.
"""

from collections.abc import Sequence

import numpy as np

from ..._linalg.cubature import Cubature, Rule, tensor_rule
from ..._linalg.recurrence import Recurrence, gauss_rule
from ..._typing import Array, Function
from .law import Law

# Probabilities near 1 end at about the second of these values of z. Rules of even and of odd
# length stop at different ones, so that two of them disagree if the tail beyond matters.
_REACHES = (7.8, 8.1)


def of_normals(means: Array, roots: Array, shares: Array, degree: int) -> Cubature:
    """Return rules for a mixture: (m, d) `means`, (m, d, d) Cholesky factors, (m,) `shares`."""
    from scipy.special import roots_hermitenorm

    def rule(count: int) -> Rule:
        nodes, masses = roots_hermitenorm(count)
        z, weights = tensor_rule([Rule(nodes, masses / masses.sum())] * means.shape[1])
        x = means[:, None] + z @ roots.transpose(0, 2, 1)
        return Rule(x.reshape(-1, z.shape[1]), np.outer(shares, weights).ravel())

    return Cubature(rule, len(means))


def of_lognormal(mean: Array, covariance: Array, degree: int) -> Cubature:
    """Return rules for exp(X), where X is normal."""
    normal = of_normals(mean[None], np.linalg.cholesky(covariance)[None], np.ones(1), degree)

    def rule(count: int) -> Rule:
        x, weights = normal.rule(count)
        return Rule(np.exp(x), weights)

    return Cubature(rule)


def of_student(mean: Array, shape: Array, freedom: float, degree: int) -> Cubature:
    """Return rules for Student's law, a mixture of normal ones over a gamma variable g.

    The moments are sums of powers of 1 / g up to `degree`. A Gauss-Laguerre rule for the density
    of g over g**degree is exact for them.
    """
    from scipy.special import poch

    if not freedom > 2 * degree:
        raise ValueError(
            f"weight decays too slowly for polynomials of degree {degree} to have a norm: it has "
            f"{freedom:g} degrees of freedom. Lower degree below half of that."
        )
    power, j = freedom / 2 - degree, np.arange(degree // 2 + 1)
    laguerre = Recurrence(2.0 * j, np.sqrt(j * (j + power - 1))[1:], 1.0, power)
    g, masses = gauss_rule(laguerre, len(j))
    roots = np.sqrt(freedom / 2 / g)[:, None, None] * np.linalg.cholesky(shape)
    shares = masses * g**degree / poch(power, degree)
    return of_normals(np.tile(mean, (len(g), 1)), roots, shares, degree)


def of_copula(laws: Sequence[Law], copula: Function | None, degree: int) -> Cubature:
    """Return rules for variables with these marginal `laws`, independent but for the `copula`."""

    def rule(count: int) -> Rule:
        axis = _probabilities(count)
        x, weights = tensor_rule([Rule(law.quantiles(axis.x), axis.weights) for law in laws])
        return Rule(x, weights * copula(tensor_rule([axis] * len(laws)).x) if copula else weights)

    return Cubature(rule)


def of_linear_image(laws: Sequence[Law], matrix: Array, shift: Array, degree: int) -> Cubature:
    """Return rules for ``matrix @ X + shift``, where the variables X are independent."""

    def rule(count: int) -> Rule:
        x, weights = of_copula(laws, None, degree).rule(count)
        return Rule(x @ matrix.T + shift, weights)

    return Cubature(rule)


def of_rosenblatt(inverse: Function, dimension: int, degree: int) -> Cubature:
    """Return rules for the image of the unit cube under the `inverse` of a Rosenblatt map."""

    def rule(count: int) -> Rule:
        u, weights = tensor_rule([_probabilities(count)] * dimension)
        return Rule(inverse(u), weights)

    return Cubature(rule)


def _probabilities(count: int) -> Rule:
    """Return the trapezoidal rule in z, as a rule on (0, 1)."""
    from scipy.special import ndtr

    z = _REACHES[count % 2] * np.linspace(-1, 1, count)
    weights = np.exp(-z * z / 2)
    return Rule(ndtr(z), weights / weights.sum())
