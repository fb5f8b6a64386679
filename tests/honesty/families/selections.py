"""Eigenvalues chosen by `which` or `sigma`, from spectra that are known in closed form."""

import numpy as np

import scipy_sepkernel as sk

from ..problems import Call

DRAWS = 24


def selected(d, kernel, domain, spectrum):
    """Ask for a random selection of the `spectrum` that stays clear of 0."""
    k, which = d.integer("k", 1, 4), d.choice("which", "LR", "SR", "sigma", "sigma")
    keys = {"LR": -spectrum.real, "SR": spectrum.real}.get(which)
    options = {"which": which}
    if keys is None or (keys < 0).sum() < k:
        near = spectrum[d.integer("near", 6, min(30, len(spectrum) - 1))]
        sigma = near * (1 + d.choice("offset", 0, 0.013, -0.021, 0.01j))
        keys, options = abs(spectrum - sigma), {"sigma": sigma}

    def call(**tolerance):
        return sk.separable_eig(kernel, domain, k=k, **options, **tolerance).eigenvalues

    return Call(call, spectrum[np.argsort(keys, kind="stable")[:k]], scale=abs(spectrum).max())


def selected_of_string(d):
    """A string's Green function with one mode's sign turned, made skew by a similarity."""
    span, n, skew = d.interval(1e-3), d.integer("n", 1, 5), d.choice("skew", 0, 0.7)
    size = d.log("size", 1e-6, 1e6) * d.phase()
    spectrum = 1 / (np.pi * np.arange(1, 400)) ** 2
    change = -2.1 * spectrum[n - 1]
    spectrum[n - 1] += change

    def kernel(x, y):
        t, s = span.t(x), span.t(y)
        mode = 2 * change * np.sin(n * np.pi * t) * np.sin(n * np.pi * s)
        return size * np.exp(skew * (t - s)) * (np.minimum(t, s) - t * s + mode) / span.length

    return selected(d, kernel, span.ends, size * spectrum)


def selected_on_nodes(d):
    """min(i, j) for i, j = 1, ..., n is the inverse of a second difference."""
    n, size = d.choice("n", 40, 300), d.log("size", 1e-6, 1e6) * d.phase()
    spectrum = size / (2 * np.sin((np.arange(n) + 0.5) * np.pi / (2 * n + 1))) ** 2
    nodes = sk.Nodes(np.arange(1.0, n + 1), np.ones(n))
    return selected(d, lambda x, y: size * np.minimum(x, y), nodes, spectrum)


FAMILIES = [selected_of_string, selected_on_nodes]
