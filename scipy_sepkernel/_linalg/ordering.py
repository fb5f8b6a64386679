"""The order of a spectrum, and where it may be cut."""

import numpy as np

from .._typing import Array


def _tie_labels(keys: Array, tolerance: Array, within: Array) -> Array:
    """Number the runs of tied keys in descending order, separately for each label of `within`."""
    order = np.lexsort((-keys, within))
    keys, tolerance, within = keys[order], tolerance[order], within[order]
    apart = keys[:-1] - keys[1:] > np.maximum(tolerance[:-1], tolerance[1:])
    labels = np.zeros(len(keys), dtype=int)
    labels[order[1:]] = np.cumsum(apart | (within[:-1] != within[1:]))
    return labels


def modulus_labels(values: Array, tolerance: float | Array) -> Array:
    """Number the groups of tied moduli, from 0 for the largest."""
    n = len(values)
    return _tie_labels(np.abs(values), np.full(n, tolerance), np.zeros(n, dtype=int))


def spectral_order(values: Array, tolerance: float | Array) -> Array:
    """Return the indices that sort by descending modulus, then real part, then imaginary part.

    Neighbouring moduli or real parts tie when they differ by at most `tolerance`, which is one
    number or one for each value. Equal values keep their order.
    """
    labels = modulus_labels(values, tolerance)
    labels = _tie_labels(values.real, np.full(len(values), tolerance), labels)
    return np.lexsort((-values.real, -values.imag, labels))


def uncut_count(k: int, *labelings: Array) -> int:
    """Return the least count >= min(k, n) that separates no two equal labels in any labeling.

    Labels lie in range(n).
    """
    n = len(labelings[0])
    if k <= 0 or k >= n:
        return min(max(k, 0), n)
    position = np.arange(n)
    reach = position
    for labels in labelings:
        last = np.zeros(n, dtype=int)
        np.maximum.at(last, labels, position)
        reach = np.maximum(reach, last[labels])
    closed = np.maximum.accumulate(reach) == position
    return k + int(np.argmax(closed[k - 1 :]))


def closed_count(ordered_values: Array, k: int, tolerance: float | Array) -> int:
    """Return the least count >= min(k, n) that does not cut a group of tied moduli."""
    return uncut_count(k, modulus_labels(ordered_values, tolerance))
