"""Infinite ranges. The draw's interval gives the origin and the unit of length."""

import numpy as np
from scipy import special, stats

from .. import build, reference

LINE = (-np.inf, np.inf)


def frame(d):
    return d.interval(0.01, max_offset=10)


def half_line(d, span):
    """Either half line from a, and the distance along it."""
    return d.pick(
        "side",
        right=((span.a, np.inf), span.t),
        left=((-np.inf, span.a), lambda x: -span.t(x)),
    )


def normal_weight(d, span):
    c = 1 / (span.length * np.sqrt(2 * np.pi))
    return d.pick(
        "weight",
        function=lambda y: c * np.exp(-(span.t(y) ** 2) / 2),
        distribution=stats.norm(span.a, span.length),
    )


def mehler(d, span, count):
    """A Gaussian kernel under a normal weight, with its spectrum by Mehler's formula."""
    width, n = d.log("width", 0.3, 3), np.arange(count)
    ell, b = width * span.length, 0.5 / width**2
    c = np.sqrt(1 / 16 + b / 2)
    total = 0.25 + b + c

    def modes(x):
        t = span.t(x)[:, None]
        return np.exp((0.25 - c) * t * t) * special.eval_hermite(n, np.sqrt(2 * c) * t)

    values = np.sqrt(0.5 / total) * (b / total) ** n
    return (lambda x, y: np.exp(-((x - y) ** 2) / (2 * ell**2))), (values, modes)


def normal_rule(span):
    t, w = reference.panels(np.linspace(-14, 14, 29))
    return span.at(t), w * stats.norm.pdf(t)


def gaussian_line(d):
    span = frame(d)
    kernel, _ = mehler(d, span, 1)
    g = d.pick("g", constant=np.ones_like, decaying=lambda x: 1 / (1 + span.t(x) ** 2))
    nystrom = reference.Nystrom(kernel, *normal_rule(span))
    return build.by_nystrom(d, span, kernel, g, nystrom, weight=normal_weight(d, span), domain=LINE)


def gaussian_line_eig(d):
    span = frame(d)
    kernel, spectrum = mehler(d, span, build.mode_count(d, 6))
    options = {"weight": normal_weight(d, span), "domain": LINE}
    return build.eig_by_modes(d, span, kernel, spectrum, normal_rule(span), **options)


def exponential_decay(d):
    span, c = frame(d), d.uniform("c", 0.5, 2)
    domain, t = half_line(d, span)

    def kernel(x, y):
        return np.exp(-c * t(x) - t(y)) / (1 + t(x) + t(y))

    s, w = reference.panels(np.linspace(0, 40, 21))
    nystrom = reference.Nystrom(kernel, span.at(s * t(span.b)), w * span.length)
    g = d.pick("g", constant=np.ones_like, decaying=lambda x: np.exp(-t(x)) * np.cos(t(x)))
    return build.by_nystrom(d, span, kernel, g, nystrom, domain=domain)


def algebraic_kernel(d):
    span, p = frame(d), d.choice("p", 2, 3, *map(float, d.rng.uniform(2, 4, 2)))
    domain, t = half_line(d, span)

    def kernel(x, y):
        return 1 / (1 + t(x) + t(y)) ** p

    s, w = reference.panels(np.linspace(0, 36, 19), 16)  # in log(1 + t)
    rule = span.at(np.expm1(s) * t(span.b)), w * np.exp(s) * span.length
    return span, domain, t, kernel, reference.Nystrom(kernel, *rule)


def algebraic_decay(d):
    span, domain, t, kernel, nystrom = algebraic_kernel(d)
    q = d.choice("q", 1, 2, d.rng.uniform(1, 3))
    return build.by_nystrom(d, span, kernel, lambda x: (1 + t(x)) ** -q, nystrom, domain=domain)


def algebraic_decay_eig(d):
    _, domain, _, kernel, nystrom = algebraic_kernel(d)
    return build.eig_by_nystrom(d, kernel, domain, nystrom, k=d.integer("k", 1, 4))


def overflow(d):
    """Logistic densities, typed so that they are inf/inf far out."""
    span, c = frame(d), d.uniform("c", 0, 1.5)
    t = span.t

    def kernel(x, y):
        top = np.exp(t(x) + t(y)) * np.cos(c * (t(x) - t(y)))
        return top / ((1 + np.exp(t(x))) * (1 + np.exp(t(y)))) ** 2

    def stable(x, y):
        densities = stats.logistic.pdf(t(x)) * stats.logistic.pdf(t(y))
        return densities * np.cos(c * (t(x) - t(y)))

    s, w = reference.panels(np.linspace(-36, 36, 25))
    nystrom = reference.Nystrom(stable, span.at(s), w * span.length)
    return build.by_nystrom(d, span, kernel, lambda x: 1 / np.cosh(t(x) / 2), nystrom, domain=LINE)


def overflow_eig(d):
    """The Hille-Hardy kernel, whose Bessel factor overflows where the weight has vanished."""
    span, r, n = frame(d), d.uniform("ratio", 0.2, 0.6), np.arange(build.mode_count(d, 6))
    t = span.t

    def kernel(x, y):
        bessel = special.i0(2 * np.sqrt(t(x) * t(y) * r) / (1 - r))
        return np.exp(-(t(x) + t(y)) * r / (1 - r)) * bessel / (1 - r)

    s, w = reference.panels(np.linspace(0, 11, 12) ** 2)
    return build.eig_by_modes(
        d,
        span,
        kernel,
        (span.length * r**n, lambda x: special.eval_laguerre(n, t(x)[:, None])),
        (span.at(s), span.length * w * np.exp(-s)),
        weight=lambda y: np.exp(-t(y)),
        domain=(span.a, np.inf),
    )


def wiener_hopf(d):
    """exp(-|x - y|) on a half line, lit from the end or from within. T is not compact."""
    span, albedo = frame(d), d.choice("albedo", *map(float, d.rng.uniform([-2, 0.1, 0.8], 0.95)))
    domain, t = half_line(d, span)
    kappa, ell = np.sqrt(1 - albedo), span.length
    p = kappa * d.choice("source_decay", 0.0, d.rng.uniform(0.3, 0.7), d.rng.uniform(1.5, 4))

    def truth(x):
        modes = (1 - p) * np.exp(-p * t(x)) - (1 - kappa) * np.exp(-kappa * t(x))
        return (1 + p) * modes / (kappa**2 - p**2)

    def kernel(x, y):
        return albedo / (2 * ell) * np.exp(-abs(x - y) / ell)

    return build.solve(d, span, kernel, lambda x: -np.exp(-p * t(x)), 1.0, truth, domain=domain)


def half_line_convolution(d):
    """Milne's singular kernel, a Gaussian, and a Lorentzian whose solution decays like 1/x."""
    span, p = frame(d), d.uniform("p", 0.2, 0.8)
    (domain, t), ell = half_line(d, span), span.length

    def decaying(x):
        return np.exp(-p * t(x))

    def milne(x):
        s = np.maximum(t(x), 1e-20)
        direct = 2 * np.arctanh(p) - special.exp1((1 - p) * s)
        return (decaying(x) * direct + special.exp1(s)) / (2 * p)

    def gaussian(x):
        return decaying(x) * np.exp(p * p / 4) * special.erfc(p / 2 - t(x)) / 2

    def lorentz(x):
        return -np.imag(np.log(-t(x) - 1j) / (1 + t(x) + 1j)) / np.pi

    profile, f, image = d.pick(
        "kernel",
        milne=(lambda s: special.exp1(abs(s)) / 2, decaying, milne),
        gaussian=(lambda s: np.exp(-s * s) / np.sqrt(np.pi), decaying, gaussian),
        lorentz=(lambda s: 1 / (np.pi * (1 + s * s)), lambda x: 1 / (1 + t(x)), lorentz),
    )
    return build.manufactured(
        d, span, lambda x, y: profile((x - y) / ell) / ell, f, image, 1, domain=domain
    )


FAMILIES = (
    gaussian_line, exponential_decay, algebraic_decay, overflow, wiener_hopf,
    half_line_convolution, gaussian_line_eig, algebraic_decay_eig, overflow_eig,
)  # fmt: skip
