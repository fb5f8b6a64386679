"""A probability distribution as a weight, whichever library it comes from."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..._typing import Array, Function

# The probabilities whose quantiles bound the bulk of a distribution.
BULK_PROBABILITIES = np.array([0.01, 0.99])


@dataclass(frozen=True)
class Distribution:
    """A distribution in d dimensions: its density, its support, and where its mass lies."""

    density: Function
    lower: Array
    """The lower end of the support, shape () or (d,). It may be infinite, as may `upper`."""
    upper: Array
    bulk: tuple[float, float] | None
    """The 1% and 99% quantiles, in one dimension. They give a scale to an infinite support."""
    chaospy: Any = None
    """The chaospy object, for its recurrences."""


def refuse_discrete() -> NoReturn:
    """Raise because the weight is a discrete distribution."""
    raise ValueError(
        "weight is a discrete distribution, which has no density; pass its values and "
        "probabilities as the domain instead: Nodes(values, probabilities)."
    )
