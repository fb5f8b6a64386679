"""Conditioned random fields, against the kriging formulas for their known modes, to 50 digits."""

import mpmath
import numpy as np
from scipy import special, stats

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 32
TOLERANCES = (1e-7, 1e-10)


def kriging(at_data, at_probes, r, noise):
    """Return the change of the mean and the covariance at the probes, from tables of √μ φ."""
    with mpmath.workdps(50):
        a, b = mpmath.matrix(at_data.tolist()), mpmath.matrix(at_probes.tolist())
        cross = b * a.H
        gain = cross * mpmath.inverse(a * a.H + mpmath.diag(noise.tolist()))
        parts = gain * mpmath.matrix(r.tolist()), b * b.H - gain * cross.H
        shift, covariance = (np.array(part.tolist(), complex) for part in parts)
    return shift[:, 0], covariance


def conditioned(d, expand, terms, x, probes, mean=lambda x: 0.0):
    """`terms` gives the true √μ φ. The measurements come from one field, in one or two sets."""
    a, b, count = terms(x), terms(probes), len(x)
    size = np.linalg.norm(b, axis=1).max()
    rng = d.rng
    levels = size**2 * 10 ** rng.uniform(-8, 0, count)
    noise = levels * d.pick("noise", exact=0, mixed=np.arange(count) % 2, noisy=1)
    r = a @ rng.standard_normal(a.shape[1]) + np.sqrt(noise) * rng.standard_normal(count)
    shift, covariance = kriging(a, b, r, noise)
    sets = np.array_split(np.arange(count), d.pick("sets", one=1, two=2))

    def call(rtol, atol=0):
        field = expand(rtol=rtol or 1e-10)
        for j in sets:
            field = field.condition(x[j], r[j] + mean(x[j]), noise[j])
        phi = field.eigenfunctions(probes)
        found = (phi * field.eigenvalues) @ phi.conj().T / size**2
        change = (field.mean(probes) - mean(probes)) / size
        return np.r_[change, field.variance(probes) / size**2, found.ravel()]

    truth = np.r_[shift / size, covariance.diagonal() / size**2, covariance.ravel() / size**2]
    return Call(call, truth, 1)


def brownian_terms(x, k):
    frequencies = (np.arange(k) + 0.5) * np.pi
    return np.sqrt(2) * np.sin(x[:, None] * frequencies) / frequencies


def spread(d, count):
    """Return points in (0, 1), one in each of equal parts."""
    return (
        np.arange(count) + 0.5 + 0.3 * np.sin(d.uniform("phase", 1, 9) * np.arange(count))
    ) / count


def measured_motion(d):
    """Brownian motion with a drift, which may be turned by a complex phase."""
    unit, size = d.log("unit", 1e-3, 1e3), d.log("size", 1e-6, 1e6)
    k, wave = d.integer("k", 8, 20), d.pick("phase factor", real=0, complex=2j)

    def turn(x):
        return size * np.exp(wave * x / unit)

    def covariance(x, y):
        return np.minimum(x, y) / unit * turn(x) * np.conj(turn(y))

    def mean(x):
        return size * np.cos(x / unit)

    return conditioned(
        d,
        lambda rtol: sk.karhunen_loeve(covariance, (0, unit), k=k, mean=mean, rtol=rtol),
        lambda x: brownian_terms(x / unit, k) * turn(x)[:, None],
        unit * spread(d, d.integer("count", 1, 7)),
        unit * np.array([0, 0.13, 0.5, 1]),
        mean,
    )


def measured_under_a_normal_weight(d):
    """Mehler's kernel, whose modes are Hermite polynomials."""
    unit, rho, k = d.log("unit", 1e-3, 1e3), d.uniform("rho", 0.2, 0.45), np.arange(8)

    def covariance(x, y):
        s, t = x / unit, y / unit
        return np.exp(rho * (2 * s * t - rho * (s**2 + t**2)) / (2 - 2 * rho**2))

    def terms(x):
        mu = rho**k * np.sqrt(1 - rho**2)
        return special.eval_hermitenorm(k, x[:, None] / unit) * np.sqrt(mu / special.factorial(k))

    return conditioned(
        d,
        lambda rtol: sk.karhunen_loeve(covariance, weight=stats.norm(0, unit), k=8, rtol=rtol),
        terms,
        unit * (5 * spread(d, d.integer("count", 1, 6)) - 2.5),
        unit * np.array([-2, 0.1, 1.5]),
    )


def measured_on_and_off_nodes(d):
    """A rough field in the plane, whose modes come from `eigh` and Nyström's formula."""
    unit, k = d.log("unit", 1e-3, 1e3), d.integer("k", 8, 20)
    rng = d.rng
    nodes, others, weights = rng.random((60, 2)), rng.random((6, 2)), rng.uniform(0.1, 1, 60)
    nodes, others, roots = unit * nodes, unit * others, np.sqrt(weights)

    def covariance(x, y):
        return np.exp(-2 * np.linalg.norm(x - y, axis=-1) / unit)

    mu, vectors = np.linalg.eigh(roots[:, None] * covariance(nodes[:, None], nodes) * roots)
    return conditioned(
        d,
        lambda rtol: sk.karhunen_loeve(covariance, sk.Nodes(nodes, weights), k=k, rtol=rtol),
        lambda x: (covariance(x[:, None], nodes) * roots) @ vectors[:, -k:] / np.sqrt(mu[-k:]),
        np.r_[nodes[:3], others[:3]],
        np.r_[nodes[2:5], others[3:]],
    )


def measured_close_together(d):
    """Two or three measurements that are nearly one. They may be refused, but not be wrong."""
    gap, count = d.log("gap", 1e-12, 1e-2), d.pick("count", two=2, three=3)
    x = np.r_[d.uniform("place", 0.1, 0.8) + gap * np.arange(count), 0.95]
    # The rounding of the values decides the answer, so the table is exact for these floats.
    with mpmath.workdps(50):
        frequencies = [(i + 0.5) * mpmath.pi for i in range(12)]
        a = np.array([[mpmath.sqrt(2) * mpmath.sin(t * f) / f for f in frequencies] for t in x])
    probes, r = (
        np.array([0.05, 0.4, 0.7]),
        d.pick("values", smooth=np.sin(3 * x), rough=gap**0.5 * np.cos(x / gap)),
    )
    shift, covariance = kriging(a, brownian_terms(probes, 12), r, 0 * x)
    size = max(1, abs(shift).max())

    def call(rtol, atol=0):
        field = sk.karhunen_loeve(np.minimum, (0, 1), k=12, rtol=rtol or 1e-10).condition(x, r)
        return np.r_[field.mean(probes) / size, field.variance(probes)]

    # The promise is six digits, which is 1e4 times the tighter tolerance.
    return Call(call, np.r_[shift / size, covariance.diagonal()], 1e4, exists=False)


FAMILIES = (
    measured_motion,
    measured_under_a_normal_weight,
    measured_on_and_off_nodes,
    measured_close_together,
)
