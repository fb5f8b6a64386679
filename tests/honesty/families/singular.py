"""Weak singularities, singular weights, and solutions that are singular at an end."""

from functools import cache

import numpy as np
from scipy import special

from asv_bench.benchmarks.graded import GradedConvolution

from .. import build, calculus, reference
from ..draw import Interval

# A singular integrand is sampled close to its singularity, so it bears less offset than others.
FINEST = 1e-3


def log_kernel(x, y):
    return np.log(np.abs(x - y))


def log_bound(span):
    return span.length * (abs(np.log(span.length)) + 1 + np.log(2))


def power_kernel(d, alpha):
    return d.pick(
        "typed",
        power=lambda x, y: np.abs(x - y) ** -alpha,
        quotient=lambda x, y: 1 / abs(x - y) ** alpha,
    )


def exponent(d):
    return d.choice("alpha", 0.5, 0.75, *map(float, d.rng.uniform(0.05, 0.75, 4)))


def logarithm(d):
    span, f = d.interval(FINEST), calculus.polynomial(d, 3)
    unit = calculus.log_moment(span.length)
    return build.convolution(
        d, span, log_kernel, f, lambda n, r: span.length * unit(n, r), log_bound(span)
    )


def logarithm_singular_end(d):
    """f has the term t log t that a logarithmic kernel puts into a solution."""
    span, smooth = d.interval(FINEST), calculus.polynomial(d, 2)
    near, far = d.pick("end", left=(span.t, span.u), right=(span.u, span.t))

    def f(x):
        return smooth(span.t(x)) + special.xlogy(near(x), near(x))

    def image(x):
        t = np.maximum(near(x), 1e-100)
        primitive = t * t * (np.log(t) / 2 - 0.25)
        total = primitive * np.log(t) - (0.25 + primitive) * np.log(np.maximum(far(x), 1e-100))
        total += 0.25 + 0.75 * t - t * t / 2 * (np.pi**2 / 6 - special.spence(1 / t))
        total += calculus.convolve(span, smooth, calculus.log_moment(span.length), x)
        return span.length * (total - np.log(span.length) / 4)

    return build.manufactured(d, span, log_kernel, f, image, log_bound(span))


def power(d):
    span, alpha, f = d.interval(FINEST), exponent(d), calculus.polynomial(d, 3)
    unit, factor = calculus.power_moment(alpha), span.length ** (1 - alpha)
    return build.convolution(d, span, power_kernel(d, alpha), f, lambda n, r: factor * unit(n, r))


def power_of_power(t, u, alpha, beta):
    """The integral of |t - s|**-alpha s**beta over [0, 1], by series about the nearer end."""
    p = 1 - alpha + beta
    at_zero = special.gamma(1 - alpha) * special.gamma(-p) * special.rgamma(-beta) * t**p
    at_zero += special.hyp2f1(alpha, -p, 1 - p, np.minimum(t, 0.5)) / p
    at_one = (
        u ** (1 - alpha) / (1 - alpha) * special.hyp2f1(-beta, 1, 2 - alpha, np.minimum(u, 0.5))
    )
    return special.beta(1 - alpha, 1 + beta) * t**p + np.where(t < 0.5, at_zero, at_one)


def power_singular_end(d):
    """f = 1 + t**beta at either end, where beta may be the natural 1 - alpha."""
    span, alpha = d.interval(FINEST), exponent(d)
    beta = d.choice("beta", 1 - alpha, d.rng.uniform(0.25, 1.5))
    if abs(beta - alpha - round(beta - alpha)) < 0.05:  # the series about 0 has poles there
        beta = d.keep("beta", beta + 0.15)
    near, far = d.pick("end", left=(span.t, span.u), right=(span.u, span.t))
    moment, factor = calculus.power_moment(alpha), span.length ** (1 - alpha)

    def image(x):
        t, u = near(x), far(x)
        return factor * (moment(0, t) + moment(0, u) + power_of_power(t, u, alpha, beta))

    kernel, bound = power_kernel(d, alpha), 2 * factor * moment(0, 0.5)
    return build.manufactured(d, span, kernel, lambda x: 1 + near(x) ** beta, image, bound)


@cache
def graded(alpha):
    """The reference operator on [0, 1]; alpha = 0 stands for the logarithm."""
    # The innermost panel, of width h, costs h**(2 - 2 alpha); the probes come as near as 1e-12.
    depth = max(44, int(21 / (1 - alpha)))
    return GradedConvolution((lambda lag: lag**-alpha) if alpha else np.log, depth)


def singular_plain_g(d):
    """g = 1, so nothing in the data shows the singularities that f has at both ends."""
    span, alpha = d.interval(FINEST), d.choice("alpha", 0.0, 0.3, 0.5, 0.75)
    z, length = build.beyond(d, 2**alpha / (1 - alpha) if alpha else 1.7), span.length
    f = graded(alpha).solution(z)

    def kernel(x, y):
        lag = np.abs(x - y) / length
        return (lag**-alpha if alpha else np.log(lag)) / length

    return build.solve(d, span, kernel, 1.0, z, lambda x: f(np.minimum(span.t(x), span.u(x))))


def exponential_integral(d):
    """The kernels E1 and E2 of radiative transfer in a slab."""
    depth, order = d.log("depth", 0.2, 30), d.choice("order", 1, 1, 2)
    span, f = d.interval(FINEST), calculus.polynomial(d, 2)
    ell = span.length / depth

    def moment(n, r):
        s = np.maximum(r * depth, 1e-300)
        parts = s ** (n + 1) * special.expn(order, s) + calculus.lower_gamma(n + 1, s)
        return ell * depth**-n * parts / (n + order)

    return build.convolution(d, span, lambda x, y: special.expn(order, abs(x - y) / ell), f, moment)


def abel_kernel(d, span, alpha):
    """Abel's kernel as on [0, 1], from either end, and the distance from that end."""
    sign, distance = d.pick("end", left=(1, span.t), right=(-1, span.u))
    c = span.length ** (alpha - 1)
    kernel = d.pick(
        "typed",
        where=lambda x, y: np.where(sign * (x - y) > 0, c * np.abs(x - y) ** -alpha, 0),
        where_nan=lambda x, y: np.where(sign * (x - y) > 0, c / np.power(sign * (x - y), alpha), 0),
        where_inf=lambda x, y: np.where(sign * (x - y) >= 0, c * np.abs(x - y) ** -alpha, 0),
        conditional=lambda x, y: c * (sign * (x - y)) ** -alpha if sign * (x - y) > 0 else 0,
    )
    return kernel, distance


def abel_z(alpha, growth):
    """The |z| at which the solution grows by about exp(growth) across the interval."""
    return special.gamma(1 - alpha) * growth ** (alpha - 1)


def abel(d):
    """g = 1, so f is a Mittag-Leffler function of t**(1 - alpha)."""
    span, alpha = d.interval(FINEST), exponent(d)
    kernel, distance = abel_kernel(d, span, alpha)
    z = float(abel_z(alpha, d.log("growth", 0.1, 2.5))) * d.phase()
    return build.solve(
        d, span, kernel, 1.0, z, lambda x: reference.abel_solution(distance(x), alpha, z)
    )


def abel_singular_weight(d):
    span, alpha = d.interval(FINEST), d.uniform("alpha", 0.1, 0.6)
    gamma = d.uniform("gamma", 0.05, 0.75 - alpha)
    kernel, distance = abel_kernel(d, span, alpha)
    z = build.beyond(d, special.beta(1 - alpha, 1 - gamma))

    def truth(x):
        return reference.abel_solution(distance(x), alpha, z, gamma)

    return build.solve(d, span, kernel, 1.0, z, truth, weight=lambda y: distance(y) ** -gamma)


def jacobi_weight(d):
    """A smooth kernel under a weight that is singular at one end or both."""
    span, c = d.interval(FINEST), d.uniform("c", -3, 3)
    left = d.choice("left", -0.5, *map(float, d.rng.uniform(-0.75, 1, 2)))
    right = d.choice("right", 0.0, -0.5, d.rng.uniform(-0.75, 1))

    def kernel(x, y):
        return np.exp(c * span.t(x) * span.t(y))

    def weight(y):
        return span.t(y) ** left * span.u(y) ** right

    nystrom = reference.Nystrom(kernel, *reference.jacobi(span, left, right, 24))
    return build.by_nystrom(d, span, kernel, calculus.wave(d, span), nystrom, weight=weight)


def log_chebyshev(d, span, count):
    """log|x - y| under Chebyshev's weight has Chebyshev's polynomials as eigenfunctions."""
    (a, b), n = span.ends, np.arange(count + 1)
    values = np.pi * np.r_[np.log(span.length / 4), -1 / n[1:]]
    n = np.argsort(-np.abs(values))[:count]
    x, _ = special.roots_chebyt(80)
    return (
        log_kernel,
        lambda y: 1 / np.sqrt((y - a) * (b - y)),
        (values[n], lambda x: special.eval_chebyt(n, np.expand_dims(span.t(x) - span.u(x), -1))),
        (span.at((x + 1) / 2), np.full(80, np.pi / 80)),
    )


def power_gegenbauer(d, span, count):
    """|x - y|**-alpha under the weight of Gegenbauer's polynomials of index alpha/2 has those."""
    (a, b), n, alpha = span.ends, np.arange(count), exponent(d)
    p = (alpha - 1) / 2
    values = np.pi / np.cos(np.pi * alpha / 2) * special.poch(alpha, n) / special.factorial(n)

    def modes(x):
        s = np.expand_dims(span.t(x) - span.u(x), -1)
        return special.eval_jacobi(n, p, p, s) / special.eval_jacobi(n, p, p, 1.0)

    x, w = reference.jacobi(span, p, p, 60)
    rule = x, w * span.length ** (2 * p)
    return power_kernel(d, alpha), lambda y: ((y - a) * (b - y)) ** p, (values, modes), rule


def weighted_equation(d, operator):
    span = d.interval(FINEST)
    kernel, weight, (values, modes), _ = operator(d, span, 6)
    c = d.rng.uniform(-1, 1, 6)
    f, image = (lambda x: modes(x) @ c), (lambda x: modes(x) @ (values * c))
    return build.manufactured(d, span, kernel, f, image, abs(values[0]), weight=weight)


def weighted_spectrum(d, operator):
    span = d.interval(FINEST)
    kernel, weight, spectrum, rule = operator(d, span, build.mode_count(d, 6))
    return build.eig_by_modes(d, span, kernel, spectrum, rule, weight=weight)


def logarithm_singular_weight(d):
    return weighted_equation(d, log_chebyshev)


def power_singular_weight(d):
    return weighted_equation(d, power_gegenbauer)


def logarithm_eig(d):
    return weighted_spectrum(d, log_chebyshev)


def power_eig(d):
    return weighted_spectrum(d, power_gegenbauer)


def unbounded_g(d):
    """f = x**-beta + 1 on [0, L], whose error is measured in L2."""
    span = Interval(0.0, d.log("b", 1e-3, 1e3))
    beta, c = d.uniform("beta", 0.05, 0.35), d.uniform("c", -2, 2)

    def image(x):
        s = c * span.t(x)
        return span.length * (
            special.hyp1f1(1 - beta, 2 - beta, s) / (1 - beta) + special.exprel(s)
        )

    return build.manufactured(
        d,
        span,
        lambda x, y: np.exp(c * x * y / span.b**2),
        lambda x: 1 + (x / span.b) ** -beta,
        image,
        span.length * special.exprel(max(c, 0)),
        rule=reference.panels(span.b * 4.0 ** np.arange(-40, 1), 8),
    )


FAMILIES = (
    logarithm, logarithm_singular_end, logarithm_singular_weight, power, power_singular_end,
    power_singular_weight, exponential_integral, abel, abel_singular_weight, jacobi_weight,
    singular_plain_g, unbounded_g, logarithm_eig, power_eig,
)  # fmt: skip
