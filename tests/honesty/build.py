"""Turn a family's formulas into a problem, with random amplitudes and probe points."""

import numpy as np

from .calculus import convolve
from .problems import Det, Eig, Solve
from .reference import modal_residual

RANDOM_PROBES = 200
# Distances, in lengths, at which the solution is read on both sides of each end and jump.
NEAR = 10.0 ** -np.array([1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 9, 12])
# How many more eigenpairs than k a family supplies.
SPARE_MODES = 8


def scaled(function, factor):
    if factor == 1:  # untouched, so that a kernel's int 0 reaches the library
        return function
    if isinstance(function, list):
        return [scaled(entry, factor) for entry in function]
    return (lambda *x: factor * function(*x)) if callable(function) else factor * function


def amplitude(d, name, decades):
    return d.keep(name, 1.0 if d.rng.random() < 1 / 3 else 10 ** d.rng.uniform(-decades, decades))


def rescale(d, kernel, weight, decades=6):
    """Return the kernel and weight in random units, and the factor by which T has grown."""
    factor = amplitude(d, "kernel_scale", decades)
    is_function = callable(weight) and not hasattr(weight, "pdf")
    density = amplitude(d, "weight_scale", decades) if is_function else 1
    return scaled(kernel, factor), scaled(weight, density), factor * density


def probes(d, span, domain, marks, truth):
    """The ends, random points, and points next to the ends and marks."""
    ends = [end for end in domain if np.isfinite(end)]
    t = d.rng.random(RANDOM_PROBES)
    if len(ends) < 2:
        t = d.rng.choice([-1, 1], 2 * RANDOM_PROBES) * 10 ** d.rng.uniform(-2, 3, 2 * RANDOM_PROBES)
    near = np.add.outer([*ends, *marks], span.length * np.r_[0, NEAR, -NEAR])
    x = np.r_[span.at(t), near.ravel()]
    x = x[(domain[0] < x) & (x < domain[1])]
    # Where rounding x moves f by a fair part of the tolerance, no value is the right one.
    values, shift = truth(x), 4 * np.spacing(np.maximum(np.abs(x), max(map(abs, span.ends))))
    moved = np.maximum(*(np.abs(truth(np.clip(x + s, *domain)) - values) for s in (shift, -shift)))
    sensitive = moved > 0.1 * d.rtol * np.abs(values).max(axis=0)
    return np.r_[ends, x[~sensitive.reshape(len(x), -1).any(axis=1)]]


def cutter(d, span, marks, curves):
    """Return x -> the y where an integrand is rough, graded down to the draw's finest feature."""
    steps = span.length * d.finest * 4.0 ** np.arange(-np.log(d.finest) / np.log(4))

    def cuts(x):
        features = [x, *marks, *(curves(x) if curves else ())]
        around = np.add.outer(features, np.r_[steps, -steps]).ravel() if len(marks) < 5 else []
        return np.r_[features, around]

    return cuts


def solve(
    d, span, kernel, g, z, truth, *, weight=None, domain=None, marks=(), curves=None, decades=6,
    rule=None, exists=True,
):  # fmt: skip
    """T f = z f + g. `marks` are fixed rough points, and `curves(x)` those that move with x."""
    domain = domain or span.ends
    kernel, weight, factor = rescale(d, kernel, weight, decades)
    size = amplitude(d, "f_scale", decades)
    single = np.ndim(z) == 0 and not isinstance(g, list)
    textbook = single and d.choice("textbook", False, True)
    if single:
        d.keep("z", z * factor)
    x, w = rule or (probes(d, span, domain, marks, truth), None)
    return Solve(
        kernel, scaled(g, factor * size), z * factor, domain, weight, scaled(truth, size), x,
        cutter(d, span, marks, curves), textbook, w, exists,
    )  # fmt: skip


def beyond(d, bound):
    """A z outside the disc that holds the spectrum, so that T f - z f does not cancel."""
    return float(bound) * d.uniform("z_over_norm", 1.3, 4) * d.phase()


def manufactured(d, span, kernel, f, image, bound, **options):
    """The equation whose solution is f, given `image` = T f and `bound` >= the norm of T."""
    z = beyond(d, bound)
    return solve(d, span, kernel, lambda x: image(x) - z * f(x), z, f, **options)


def convolution(d, span, kernel, f, moment, bound=None):
    """The equation solved by a polynomial f(t), for a kernel of |x - y| with known moments."""
    bound = bound or 2 * moment(0, 0.5)  # right for a positive, decreasing kernel
    return manufactured(
        d, span, kernel, lambda x: f(span.t(x)), lambda x: convolve(span, f, moment, x), bound
    )


def by_nystrom(d, span, kernel, g, reference, **options):
    z = beyond(d, reference.bound)
    return solve(d, span, kernel, g, z, reference.solution(g, z), **options)


def eig_by_modes(
    d, span, kernel, spectrum, rule, *, weight=None, domain=None, marks=(), similarity=None,
    curves=None, norm=None, decades=6,
):  # fmt: skip
    """The eigenproblem with the given (eigenvalues, modes), less the spare ones."""
    kernel, weight, factor = rescale(d, kernel, weight, decades)
    values, modes = factor * spectrum[0], spectrum[1]
    rule = rule[0], rule[1] * d.parameters.get("weight_scale", 1)
    right = modes if similarity is None else lambda x: similarity(x)[:, None] * modes(x)
    return Eig(
        kernel, domain or span.ends, weight, len(values) - SPARE_MODES, values,
        abs(factor * (norm or spectrum[0][0])), modal_residual(values, modes, rule, similarity),
        right, cutter(d, span, marks, curves), span.at(d.rng.random(3)),
    )  # fmt: skip


def mode_count(d, most=12):
    return d.integer("k", 1, most) + SPARE_MODES


def eig_by_nystrom(d, kernel, domain, reference, *, k, weight=None, eigenvalues=None):
    kernel, weight, factor = rescale(d, kernel, weight)
    values = reference.eigenvalues if eigenvalues is None else eigenvalues
    norm = abs(values[0]) if eigenvalues is None else np.linalg.norm(reference.balanced, 2)

    def residual(eigenfunctions, jordan):
        root = np.sqrt(d.parameters.get("weight_scale", 1))
        return root * factor * reference.residual(eigenfunctions, jordan / factor)

    return Eig(kernel, domain, weight, k, factor * values, factor * norm, residual)


def det(d, kernel, domain, lam, logdet, *, weight=None):
    kernel, weight, factor = rescale(d, kernel, weight)
    if np.ndim(lam) == 0:
        d.keep("lam", lam / factor)
    return Det(kernel, domain, weight, lam / factor, logdet)
