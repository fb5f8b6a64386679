"""Fredholm determinants, for one lam or an array, each kept away from the zeros."""

import numpy as np
from scipy import special

from .. import build, reference
from . import infinite, kinks, peaks, smooth


def choose_lam(d, eigenvalues, largest):
    """One lam or several, up to `largest` over the norm, with no factor 1 - lam mu under 0.1."""
    phases = d.pick("lam_is", real=[1.0, -1.0], negative=[-1.0], complex=[1j, 0.6 - 0.8j, 1])
    size = np.exp(d.rng.uniform(np.log(0.1), np.log(largest), 100))
    lam = size * d.rng.choice(phases, 100) / abs(eigenvalues[0])
    lam = lam[np.abs(1 - np.outer(lam, eigenvalues)).min(axis=1) > 0.1]
    return lam[:8] if d.choice("array", False, False, True) else lam[0]


def brownian_det(d):
    span, lam = d.interval(0.01), choose_lam(d, reference.brownian_modes(30)[0], 100)
    logdet = np.log(np.cos(np.sqrt(lam + 0j)))
    return build.det(d, kinks.brownian_kernel(d, span), span.ends, lam, logdet)


def green_det(d):
    span, lam = d.interval(0.01), choose_lam(d, reference.bridge_modes(30)[0], 30)
    root = np.sqrt(lam + 0j)
    return build.det(d, kinks.green_kernel(d, span), span.ends, lam, np.log(np.sin(root) / root))


def exponential_det(d):
    span, c = d.interval(0.01), 1 / d.log("width", 0.05, 3)
    lam = choose_lam(d, c / 2 * reference.exponential_modes(c, 40)[0], 10)
    omega = c * np.sqrt(lam - 1 + 0j)
    logdet = np.log(np.cos(omega) + (c * c - omega**2) / (2 * c) * np.sinc(omega / np.pi)) - c
    return build.det(d, kinks.exponential_kernel(span, 1 / c), span.ends, lam, logdet)


def smooth_det(d):
    span = d.interval(0.01)
    kernel, nystrom = peaks.love_kernel(span, d.log("width", 0.05, 1))
    lam = choose_lam(d, nystrom.eigenvalues, 10)
    return build.det(d, kernel, span.ends, lam, nystrom.logdet(lam))


def removable_det(d):
    span, kernel, nystrom = smooth.removable_kernel(d)
    lam = choose_lam(d, nystrom.eigenvalues, 10)
    return build.det(d, kernel, span.ends, lam, nystrom.logdet(lam))


def gaussian_line_det(d):
    span = infinite.frame(d)
    kernel, (values, _) = infinite.mehler(d, span, 200)
    lam, weight = choose_lam(d, values, 30), infinite.normal_weight(d, span)
    logdet = reference.log_product(values, lam)
    return build.det(d, kernel, infinite.LINE, lam, logdet, weight=weight)


def tracy_widom_det(d):
    """Airy's kernel into the left tail. It is the square of Ai(x + y - s), which has no 0/0."""
    # The gap 1 - mu is 4e-3 at s = -4 and 1e-5 at s = -6, and rounding is divided by it.
    s = d.uniform("s", -6 if d.max_condition > 1e6 else -4, 2)

    def kernel(x, y):
        (ax, dx, _, _), (ay, dy, _, _) = special.airy(x), special.airy(y)
        return (ax * dy - dx * ay) / (x - y)

    rule = reference.panels(np.linspace(s, 14, 6), 16)
    values = reference.Nystrom(lambda x, y: special.airy(x + y - s)[0], *rule).eigenvalues ** 2
    d.noise = max(d.noise, 1e-14 / (1 - values[0]))
    return build.det(d, kernel, (s, np.inf), 1.0, reference.log_product(values, 1.0))


def overflowing_det(d):
    """cosh(r), on both sides of the overflow at r = 710."""
    span, r = d.interval(1e-4), d.uniform("root", 500, 1000)
    return build.det(d, kinks.brownian_kernel(d, span), span.ends, -r * r, r - np.log(2))


FAMILIES = (
    brownian_det, green_det, exponential_det, smooth_det, removable_det, gaussian_line_det,
    tracy_widom_det, overflowing_det,
)  # fmt: skip
