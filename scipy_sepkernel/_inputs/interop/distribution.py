"""A probability distribution as a weight, whichever library it comes from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ..._linalg.cubature import Cubature
from ..._linalg.graded import Whitening
from ..._typing import Array, Function

# The probabilities whose quantiles bound the bulk of a distribution.
BULK_PROBABILITIES = np.array([0.01, 0.99])
# A discrete distribution may have this many values, which is as many as Nodes take in seconds.
MOST_ATOMS = 2**17


@dataclass(frozen=True)
class Distribution:
    """A distribution in d dimensions: its density, its support, and where its mass lies."""

    density: Function
    lower: Array
    """The lower end of the support, shape () or (d,). It may be infinite, as may `upper`."""
    upper: Array
    bulk: tuple[float, float] | None = None
    """The 1% and 99% quantiles, in one dimension. They give a scale to an infinite support."""
    points: Array = field(default_factory=lambda: np.zeros(0))
    """Where the density has an edge or a narrow part: shape (n,) or (n, d)."""
    stats: Any = None
    """The object of scipy.stats, in one dimension, for the recurrences of its twin in chaospy."""
    enclosure: Array | None = None
    """Shape (2, d): the corners of a box that holds all but a negligible mass.

    It is None in one dimension, and if the tails are too heavy for any box of a useful size.
    """
    chaospy: Any = None
    """The chaospy object, for its recurrences."""
    cubature: Callable[[int], Cubature] | None = None
    """In several dimensions: gives rules on the whole support, for polynomials of a degree."""
    whitening: Whitening | None = None
    """For a normal law of several variables, the map to independent standard ones."""
    marginal: Callable[[tuple[int, ...]], "Distribution"] | None = None
    """If the variables are independent: gives the distribution of some of them."""


@dataclass(frozen=True)
class Atoms:
    """A discrete distribution: distinct `values`, of shape (n,) or (n, d), with (n,) `masses`."""

    values: Array
    masses: Array

    @classmethod
    def of(cls, values: Array, masses: Array) -> "Atoms":
        """Return the atoms with equal values merged, and without those whose mass underflows."""
        kept = masses >= np.finfo(float).tiny
        if not np.isfinite(values[kept]).all():
            raise ValueError("weight takes an infinite or NaN value; check its parameters.")
        distinct, owner = np.unique(values[kept], axis=0, return_inverse=True)
        return cls(distinct, np.bincount(owner.ravel(), masses[kept]))


def refuse_discrete(reason: str) -> NoReturn:
    """Raise because a discrete distribution cannot be made into nodes; `reason` says why."""
    raise ValueError(
        f"weight is a discrete distribution {reason}; leave it out, and pass the values and "
        "probabilities that matter as the domain: Nodes(values, probabilities)."
    )
