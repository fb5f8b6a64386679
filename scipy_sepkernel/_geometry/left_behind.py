"""What stands for the user's callables in a result that was saved or pickled without them."""

import io
import pickle
from typing import Any

from .._inputs.functions import ArrayOfFunctions
from .._typing import Array


def left_behind(x: Array) -> Array:
    """Raise, in the place of the functions of a term of an extension."""
    raise ValueError(
        f"x = {x[0].tolist()} lies beyond the stored values, and the callables needed there were "
        "left behind when this result was saved or pickled. Compute it again; a pickle keeps "
        "callables that are defined with def at the top level of a module."
    )


class _Trial(pickle.Pickler):
    """Takes a result's functions with all that they hold, where `pickle` would drop and warn."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ArrayOfFunctions):
            return dict, (vars(thing),)
        return NotImplemented


def can_pickle(thing: Any) -> bool:
    """Return whether `thing` can be pickled."""
    try:
        _Trial(io.BytesIO()).dump(thing)
    except Exception:  # The user's objects may refuse in any way.
        return False
    return True
