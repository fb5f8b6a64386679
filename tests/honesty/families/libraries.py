"""Distributions and functions of other libraries, at random scales.

The one eigenvalue of the kernel f(x) is the integral of f against the weight.
"""

import chaospy
import numpy as np
import sympy
from scipy import special, stats

import scipy_sepkernel as sk
from tests.honesty.problems import Call

DRAWS = 32
TOLERANCES = (1e-6, 1e-10)


def expectation(f, weight, truth, domain=None):
    def call(**options):
        return sk.separable_eig(sk.SeparableKernel([f], [1]), domain, weight, **options).eigenvalues

    return Call(call, np.array([truth]))


def signed_scale(d):
    return d.log("scale", 1e-15, 1e11) * d.choice("sign", 1, -1)


def truncated_normal_law(d):
    """A truncation on one side or both, under a shift and a scaling of either sign."""
    lower, rate, scale = d.uniform("lower", -3, 7), d.uniform("rate", 0, 5), signed_scale(d)
    upper = d.choice("upper", None, lower + d.log("width", 0.01, 4))
    shift = scale * d.uniform("shift", -20, 20)
    weight = chaospy.Trunc(chaospy.Normal(), lower, upper) * scale + shift

    def mass(center):
        ends = np.array([lower, np.inf if upper is None else upper]) - center
        return abs(np.diff(special.ndtr(-ends if ends[0] > 0 else ends))[0])

    truth = np.exp(rate**2 / 2) * mass(rate) / mass(0)
    return expectation(lambda x: np.exp(rate * (x - shift) / scale), weight, truth)


def power_of_a_law(d):
    """A whole power of a variable that passes through 0, where the density is singular."""
    a, b, n = -d.uniform("left", 0.2, 2), d.uniform("right", 0.2, 2), d.integer("power", 2, 5)
    scale = signed_scale(d)
    truth = 1 + (b ** (2 * n + 1) - a ** (2 * n + 1)) / (2 * n + 1) / (b - a)
    return expectation(lambda x: 1 + (x / scale) ** 2, chaospy.Uniform(a, b) ** n * scale, truth)


def mixture_law(d):
    """A part that is light, narrow or far away."""
    scale, share = d.log("scale", 1e-15, 1e11), d.log("share", 1e-6, 0.9)
    place, width = d.log("place", 0.1, 300) * d.choice("side", 1, -1), d.log("width", 1e-3, 10)
    means, deviations = scale * np.array([0, place]), scale * np.array([1, width])
    shares = [1 - share, share]
    if d.choice("library", "scipy", "chaospy") == "scipy" and hasattr(stats, "Mixture"):
        parts = [stats.Normal(mu=m, sigma=s) for m, s in zip(means, deviations, strict=True)]
        weight = stats.Mixture(parts, weights=shares)
    else:
        weight = chaospy.GaussianMixture(means[:, None], deviations[:, None, None] ** 2, shares)
    truth = 1 - share + share * (place**2 + width**2)
    return expectation(lambda x: (x / scale) ** 2, weight, truth)


def histogram_law(d):
    """Skewed data, which leave most bins empty."""
    scale, bins = d.log("scale", 1e-15, 1e11), d.integer("bins", 10, 3000)
    counts, edges = np.histogram(d.rng.lognormal(0, d.uniform("skew", 1, 3), 100), bins)
    weight = stats.rv_histogram((counts, edges), density=False)(scale=scale)
    return expectation(lambda x: x / scale, weight, counts @ (edges[1:] + edges[:-1]) / 200)


def circular_law(d):
    kappa, center = d.log("kappa", 0.1, 1000), d.uniform("center", -10, 10)
    truth = 2 + np.cos(center) * special.i1e(kappa) / special.i0e(kappa)
    return expectation(lambda x: 2 + np.cos(x), stats.vonmises(kappa, center), truth)


def discrete_law(d):
    count, p, scale = d.integer("count", 1, 300), d.uniform("p", 0.05, 0.95), signed_scale(d)
    weight = (chaospy.Binomial(count, p) + 1) * scale
    return expectation(
        lambda x: (x / scale) ** 2, weight, count * p * (1 - p) + (count * p + 1) ** 2
    )


def conditional_law(d):
    """A normal variable whose mean depends on a uniform one."""
    slope, scale = d.uniform("slope", -5, 5), d.log("scale", 1e-9, 1e9)
    outer = chaospy.Uniform(0, 1)
    weight = chaospy.J(outer, chaospy.Normal(outer * (slope * scale), scale))
    return expectation(lambda x: (x[..., 1] / scale) ** 2, weight, 1 + slope**2 / 3)


def sympy_special_function(d):
    """The integral of E_n is a difference of E_(n+1), here of an order that is half an odd one."""
    v, scale = (
        sympy.Symbol(d.choice("name", "e", "x", "gamma", "lambda")),
        d.log("scale", 1e-9, 1e9),
    )
    a, b = d.uniform("start", 0.3, 1), d.uniform("stop", 1.5, 3)
    f = sympy.Lambda(v, sympy.E * sympy.expint(sympy.S.Half, v / scale))

    def next_order(t):
        return 2 * (np.exp(-t) - np.sqrt(np.pi * t) * special.erfc(np.sqrt(t)))

    truth = np.e * scale * (next_order(a) - next_order(b))
    return expectation(f, None, truth, (a * scale, b * scale))


FAMILIES = (
    truncated_normal_law,
    power_of_a_law,
    mixture_law,
    histogram_law,
    circular_law,
    discrete_law,
    conditional_law,
    sympy_special_function,
)
