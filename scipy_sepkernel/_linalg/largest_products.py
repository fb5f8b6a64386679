"""The largest of all products of one number from each of several descending lists.

The lists are multiplied in one at a time, and only the leading products are kept. A pair of places
i, j is preceded by (i + 1)(j + 1) - 1 others, so n products need only about n log n candidates.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array


def largest_products(lists: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Return up to `count` descending products of K lists, and their (count, K) places in them.

    The numbers must not be negative.
    """
    products, steps = np.ones(1), []
    for numbers in lists:
        lengths = np.minimum(len(products), count // np.arange(1, len(numbers) + 1))
        j = np.repeat(np.arange(len(numbers)), lengths)
        i = np.arange(len(j)) - np.repeat(lengths.cumsum() - lengths, lengths)
        candidates = products[i] * numbers[j]
        kept = np.argsort(-candidates, kind="stable")[:count]
        products = candidates[kept]
        steps.append((i[kept], j[kept]))
    index, rows = np.empty((len(products), len(lists)), int), np.arange(len(products))
    for k, (i, j) in reversed(list(enumerate(steps))):
        index[:, k], rows = j[rows], i[rows]
    return products, index
