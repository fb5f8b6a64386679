"""Pickles of results: they keep the callables that can be pickled, and warn of what else is lost.

A result may hold several arrays of functions, but must warn only once. So the outermost object
reduces all that it holds, and hands `pickle` the recipes.
"""

from dataclasses import dataclass
from typing import Any

from ..._geometry.left_behind import can_pickle
from ..._geometry.space import Held, Space
from ..._geometry.storage import space_form
from ..._kernels.separable import SeparableKernel
from ..._linalg.identity import identity, is_identity
from ..._status import quiet
from ..base import Result
from ..functions import FunctionArray
from ..immutable import Immutable
from ..mixed import MixedArray
from ..svd import SeparableBlocks
from .callables import lost_weight, needs_callables, raising_for, warn_of_losses


@dataclass(frozen=True)
class _Recipe:
    """Is unpickled as the object that has this value of `__reduce__`."""

    value: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.value


@quiet
def reduced(thing: Immutable) -> tuple[Any, ...]:
    """Return the value of `__reduce__`."""
    losses: list[tuple[str, str]] = []
    recipe: _Recipe = _recipe(thing, "", losses, {})
    warn_of_losses(
        losses,
        "Some callables cannot be pickled, and are left behind.",
        "To keep the callables, define them with def at the top level of a module.",
    )
    return recipe.value


def _recipe(thing: Any, name: str, losses: list[tuple[str, str]], spaces: dict[int, Space]) -> Any:
    """Return what to pickle for the field `name`, and add to the `losses`.

    `spaces` has those that are ready, by identity, so that fields go on sharing theirs.
    """

    def without_callables(f: Held) -> Held:
        if can_pickle([term.functions for term in f.extension.terms]):
            return f
        needed, loss = needs_callables(FunctionArray(*f), space_form(type(f.space)))
        losses.append((name, loss))
        return f._replace(extension=raising_for(needed))

    if isinstance(thing, MixedArray):
        parts = [_recipe(part, name, losses, spaces) for part in thing._parts]
        return _Recipe((MixedArray, (parts, thing._owners)))
    if isinstance(thing, SeparableBlocks):
        p, q = (_recipe(getattr(thing, key), f"{name}.{key}", losses, spaces) for key in "pq")
        return _Recipe((SeparableBlocks, (p, q, thing.coef)))
    if isinstance(thing, FunctionArray):
        state, form = dict(vars(thing)), space_form(type(thing._space))
        state["_extension"] = without_callables(thing._held).extension
        ready = thing._space.with_parts(without_callables)
        state["_space"] = spaces.setdefault(id(thing._space), ready)
        if is_identity(thing._values):  # It would be written out in full.
            state["_values"] = _Recipe((identity, thing._values.shape))
        if form and not can_pickle(form.weight(thing._space)):
            losses.append((name, lost_weight(thing, form)))
    elif isinstance(thing, Result | SeparableKernel):
        state = {
            key: _recipe(value, f"{name}.{key.lstrip('_')}".lstrip("."), losses, spaces)
            for key, value in vars(thing).items()
        }
    else:
        return thing
    return _Recipe((object.__new__, (type(thing),), state))
