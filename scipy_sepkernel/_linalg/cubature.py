"""Tensor rules in several variables, and sequences of them that grow."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._typing import Array

# The first rule of a sequence has about this many points, since two coarse rules could both miss
# a peak.
_FIRST_POINTS = 2**12
# From one rule to the next, the points on an axis grow by this factor in two variables. In more
# they grow less, so that the total grows as much.
_GROWTH = 1.5
# Longer rules on one axis are slow to make.
_MOST_AXIS_POINTS = 1000


class Rule(NamedTuple):
    """N points `x`, of shape (N,) or (N, d), and their (N,) `weights`."""

    x: Array
    weights: Array


class Cubature(NamedTuple):
    """Rules for one measure in d variables: ``rule(count)`` has ``copies * count**d`` points."""

    rule: Callable[[int], Rule]
    copies: int = 1


def tensor_rule(rules: Sequence[Rule]) -> Rule:
    """Return the product of `rules`, with their coordinates side by side."""
    grids = np.indices([len(rule.weights) for rule in rules], sparse=True)
    columns = [
        rule.x[i.ravel()] for rule, i in zip(rules, np.broadcast_arrays(*grids), strict=True)
    ]
    weights = reduce(np.multiply.outer, [rule.weights for rule in rules])
    return Rule(np.column_stack(columns), weights.ravel())


def growing_counts(least: int, dimension: int, most_points: float) -> Iterator[int]:
    """Yield rising numbers of points on an axis, from `least`, for grids within `most_points`.

    Even and odd numbers alternate, so that two rules in a row do not share a symmetry.
    """
    count = max(least, int(min(_FIRST_POINTS, most_points / 8) ** (1 / dimension)))
    while count <= _MOST_AXIS_POINTS and count**dimension <= most_points:
        yield count
        count += int(count * (_GROWTH ** (2 / max(dimension, 2)) - 1)) | 1
