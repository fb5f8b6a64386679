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
# A normal copula needs no probabilities, so its rules reach this much further for each degree, up
# to a z at which densities are still far from underflow.
_REACH_PER_DEGREE, _MOST_REACH = 0.6, 24.0
# In more variables than this, the trapezoidal rule has too many points. A table of quantiles then
# has the second number of entries for each point on an axis.
_FEW_VARIABLES, _TABLE_DENSITY = 3, 24
# Past this z, a cdf has lost too many of its tail's digits, and the density is integrated instead.
_FAR = 4.0
# Newton's method on the logarithm of a tail's mass: its steps, the longest one, which must not
# overshoot into underflow, and the error at which it stops.
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 100, 16.0, 1e-10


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


def of_normal_copula(laws: Sequence[Law], correlation: Array, degree: int) -> Cubature:
    """Return rules for variables whose normal scores z have this `correlation`."""
    if len(laws) > _FEW_VARIABLES:
        return _of_mapped_normals(laws, correlation, degree)
    precision = np.linalg.inv(correlation)

    def rule(count: int) -> Rule:
        reach = min(_REACHES[0] + _REACH_PER_DEGREE * degree, _MOST_REACH) + count % 2
        scores, ones = reach * np.linspace(-1, 1, count), np.ones(count)
        z = tensor_rule([Rule(scores, ones)] * len(laws)).x
        weights = np.exp(-((z @ precision) * z).sum(axis=1) / 2)
        x = tensor_rule([Rule(_at_scores(law, scores), ones) for law in laws]).x
        return Rule(x, weights / weights.sum())

    return Cubature(rule)


def _of_mapped_normals(laws: Sequence[Law], correlation: Array, degree: int) -> Cubature:
    """Return Gauss-Hermite rules in the scores, which need fewer points if the laws are smooth.

    Their points share no coordinates, so the quantiles are interpolated in a table.
    """
    from scipy.interpolate import make_interp_spline

    root = np.linalg.cholesky(correlation)
    normal = of_normals(np.zeros((1, len(laws))), root[None], np.ones(1), degree)

    def rule(count: int) -> Rule:
        z, weights = normal.rule(count)
        # Each rule has a table of its own, so that two of them disagree if it is too coarse.
        scores = min(abs(z).max(), _MOST_REACH) * np.linspace(-1, 1, _TABLE_DENSITY * count)
        splines = (make_interp_spline(scores, _at_scores(law, scores), 7) for law in laws)
        x = [f(own.clip(scores[0], scores[-1])) for f, own in zip(splines, z.T, strict=True)]
        return Rule(np.transpose(x), weights)

    return Cubature(rule)


def _at_scores(law: Law, z: Array) -> Array:
    """Return the quantiles at the probabilities of standard normal `z`, however far out."""
    from scipy.special import log_ndtr, ndtr

    x = law.quantiles(ndtr(z))
    # The exp-sinh rule on (0, inf), which suits any decay on a scale near 1.
    s = np.linspace(-4, 4, 161)
    t = np.exp(np.pi / 2 * np.sinh(s))
    dt = t * np.pi / 2 * np.cosh(s) * (s[1] - s[0])
    for side, end in (-1, law.lower), (1, law.upper):
        far = side * z > _FAR
        inner, start = law.quantiles(ndtr(side * np.array([_FAR - 1, _FAR])))
        if np.isfinite(end) or not far.any():
            continue
        y, scale = np.full(far.sum(), start), np.full(far.sum(), abs(start - inner))
        for _ in range(_MOST_STEPS):
            beyond = scale * (law.density(y[:, None] + side * np.outer(scale, t)) @ dt)
            scale, excess = beyond / law.density(y), np.log(beyond) - log_ndtr(-side * z[far])
            y = y + side * scale * np.minimum(excess, _LONGEST_STEP)
            if not (abs(excess) > _SETTLED).any():
                break
        if not (abs(excess) <= _SETTLED).all():
            raise ValueError(
                "weight has a marginal whose density is rough or NaN far out in a tail; truncate "
                "it, or pass samples as the domain: Nodes(x, weights)."
            )
        x[far] = y
    return x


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
