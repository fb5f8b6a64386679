"""`MixedArray`: an array of functions that lie in several spaces, as those of a system do.

Each component of a system has a grid of its own, and perhaps a domain of its own. So the array is
kept as *parts*, which are ordinary flat `FunctionArray`s, and an array of *owners* that gives the
part of each entry. A part holds its entries in their flat order. Each method does its work part by
part, and puts the results in place. Indexing may arrange the entries in any way, and gives an
ordinary `FunctionArray` as soon as they all lie in one part.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from .._inputs.validate import as_numbers, frozen
from .._status import quiet, warning_once
from .._typing import Array, Function
from .arithmetic import Arithmetic, as_operand, broadcast_shape, require_room, same_points
from .functions import FunctionArray, require_combination


class MixedArray(FunctionArray):
    """A `FunctionArray` whose entry `index` is held by ``parts[owners[index]]``."""

    _in_one_space = False

    def __init__(self, parts: Sequence[FunctionArray], owners: Array) -> None:
        self._parts, self._owners = tuple(parts), frozen(np.array(owners, int))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of functions; the components of a system are its last axis."""
        return tuple(self._owners.shape)

    @property
    def _is_system(self) -> bool:
        """Whether part i is component i, as in the fields of a result."""
        count = len(self._parts)
        return self.shape[-1:] == (count,) and bool((self._owners == np.arange(count)).all())

    def _with_error(self, error: Any, scale: Any) -> FunctionArray:
        return self  # The parts were given their errors when the system was split.

    # Numbers.

    @quiet
    def __call__(self, x: Any) -> Any:
        """Return the values at the points `x`, which must lie in the domain of every function."""
        points, array_shape = self._flat_points(x)
        if not self._owners.size:  # No function is left to say which domain is meant.
            return np.zeros(array_shape + self.shape)
        try:
            values = self._gathered(lambda part: part(points).T)
        except ValueError as error:
            if len(by_domain(self)) == 1:
                raise
            raise ValueError(f"{error} {_ONE_BY_ONE}") from None
        return np.moveaxis(values, -1, 0).reshape(array_shape + self.shape)

    def _flat_points(self, x: Any) -> tuple[Array, tuple[int, ...]]:
        if len({part._space.domain.point_shape for part in self._parts}) > 1:
            raise ValueError(f"x cannot lie in domains of different dimensions. {_ONE_BY_ONE}")
        return self._parts[0]._flat_points(x)

    def norm(self) -> Any:
        """Return the L2(|w|) norm of each function, on its own domain."""
        return self._gathered(lambda part: part.norm())

    def integral(self, h: Any = None, *, over: Any = None, points: Any = None) -> Any:
        """Return `FunctionArray.integral` of each function; by default over its own domain."""
        return self._gathered(lambda part: part.integral(h, over=over, points=points))

    def _unbounded(self) -> Array:
        return self._gathered(lambda part: part._unbounded())

    def _gathered(self, numbers: Function) -> Array:
        """Return the `numbers` of each part, (m, ...), in the shape (*shape, ...)."""
        with warning_once():
            joined = np.concatenate([numbers(part) for part in self._parts])
        return np.asarray(joined[self._places])

    @property
    def _places(self) -> Array:
        """The place of each entry in the list of all the parts' functions, one after another."""
        return np.argsort(np.argsort(self._owners.ravel(), kind="stable")).reshape(self.shape)

    # Functions.

    def __getitem__(self, index: Any) -> FunctionArray:
        owners, places = np.asarray(self._owners[index]), np.asarray(self._places[index])
        if not owners.size:
            return MixedArray([part[:0] for part in self._parts], owners)
        starts = np.cumsum([0, *map(len, self._parts)])
        used, numbers = np.unique(owners, return_inverse=True)
        if len(used) == 1:
            return self._parts[int(used[0])][places - starts[used[0]]]
        parts = [self._parts[i][places[owners == i] - starts[i]] for i in used]
        return MixedArray(parts, numbers.reshape(owners.shape))

    def _each(self, change: Callable[[FunctionArray], FunctionArray]) -> "MixedArray":
        """Return the array with a `change` to each part."""
        with warning_once():
            return MixedArray([change(part) for part in self._parts], self._owners)

    def _part(self, part: Function) -> "MixedArray":
        return self._each(lambda f: f._part(part))

    def _linear(self, operation: Function) -> FunctionArray:
        return self._each(lambda f: f._linear(operation))

    def _combined(self, other: Any, operation: np.ufunc) -> Any:
        return _combined(self, other, operation)

    # Python tries these before the left operand's own, which knows of one space only.
    def __radd__(self, other: Any) -> Any:
        return _reflected(other, self, np.add)

    def __rsub__(self, other: Any) -> Any:
        return _reflected(other, -self, np.add)

    def __rmul__(self, other: Any) -> Any:
        return _reflected(other, self, np.multiply)

    @quiet
    def __matmul__(self, array: Any) -> FunctionArray:
        matrix = as_numbers(array, "The array after @", finite=False)
        require_combination(self.shape, matrix, _LAST_AXIS)
        shape = self.shape[:-1] + matrix.shape[1:]
        if not self._owners.size:
            return _assembled([self._parts[0][:0]], self._owners) @ matrix
        # The rows whose entries have the same owners are combined together.
        entries = np.arange(self._owners.size).reshape(-1, len(matrix))
        patterns, rows = np.unique(self._owners.ravel()[entries], axis=0, return_inverse=True)
        rows, parts = rows.ravel(), []
        with warning_once():
            for i, pattern in enumerate(patterns):
                terms = [
                    _taken(self, entries[rows == i][:, pattern == j]) @ matrix[pattern == j]
                    for j in np.unique(pattern)
                ]
                parts.append(_flat(reduce(add, terms)))
        return _assembled(parts, rows.repeat(math.prod(matrix.shape[1:])).reshape(shape))

    def _series(self) -> None:
        return None

    def to_chaospy(self) -> Any:
        """Refuse: chaospy takes the components of a system one at a time."""
        raise ValueError(
            "to_chaospy needs functions of one component of a system; call it on f[..., i]."
        )

    def __repr__(self) -> str:
        domains = [repr(part._space.domain) for part in self._parts]
        shown = domains[0] if len(set(domains)) == 1 else f"[{', '.join(domains)}]"
        return f"FunctionArray(shape={self.shape}, domain={shown})"


_ONE_BY_ONE = "The components have domains of their own; evaluate one of them, as f[..., i](x)."
_LAST_AXIS = (
    " In a system that runs over the components; combine the functions of one as f[..., i] @ c, "
    "or of all as sum(f * c[:, None])."
)


def components(f: FunctionArray) -> list[FunctionArray]:
    """Return the components of a field of a result. Unless it is a system's, it has only one."""
    if not isinstance(f, MixedArray):
        return [f]
    return [FunctionArray._from_held(part._held, f.shape[:-1]) for part in f._parts]


def system_of(functions: Sequence[FunctionArray]) -> MixedArray:
    """Return arrays of `functions` with one shape as the components, on a new last axis."""
    owners = np.broadcast_to(np.arange(len(functions)), (*functions[0].shape, len(functions)))
    return MixedArray([_flat(f) for f in functions], owners)


def by_domain(f: FunctionArray) -> list[tuple[Array, list[FunctionArray]]]:
    """Return, for each domain, the flat indices of its functions and the parts that hold them."""
    if not isinstance(f, MixedArray):
        return [(np.arange(math.prod(f.shape)), [f])]
    domains = [part._space.domain for part in f._parts]
    first = np.array([[same_points(a, b) for b in domains].index(True) for a in domains])
    return [
        (
            np.flatnonzero(first[f._owners] == i),
            [part for part, j in zip(f._parts, first, strict=True) if j == i],
        )
        for i in np.unique(first)
    ]


def _parts_of(f: FunctionArray) -> Sequence[FunctionArray]:
    return f._parts if isinstance(f, MixedArray) else [f]


def _flat(f: FunctionArray) -> FunctionArray:
    return FunctionArray._from_held(f._held, (math.prod(f.shape),))


def _taken(f: FunctionArray, entries: Array) -> FunctionArray:
    """Return the functions with these flat indices."""
    return f[np.unravel_index(entries, f.shape)] if f.shape else f[None][entries]


def _assembled(parts: Sequence[FunctionArray], owners: Array) -> FunctionArray:
    """Return the array of these flat `parts`; an ordinary one if there is only one."""
    if len(parts) == 1:
        return FunctionArray._from_held(parts[0]._held, owners.shape)
    return MixedArray(parts, owners)


def _reflected(left: Any, right: MixedArray, operation: np.ufunc) -> FunctionArray:
    if isinstance(left, FunctionArray):
        return _combined(left, right, operation)
    return _combined(right, left, operation)


@quiet
def _combined(left: FunctionArray, right: Any, operation: np.ufunc) -> FunctionArray:
    """Return a sum, product or quotient. Each pair of parts that meet gives a part of it."""
    right = right if isinstance(right, Arithmetic) else as_operand(right)
    shape = broadcast_shape(left.shape, right.shape)
    operands = [f for f in (left, right) if isinstance(f, FunctionArray)]
    if all(shape != f.shape for f in operands):
        size = max(len(part._values) for f in operands for part in _parts_of(f))
        require_room(left.shape, right.shape, size)
    spread = partial(np.broadcast_to, shape=shape)
    i, j = (spread(np.arange(math.prod(f.shape)).reshape(f.shape)) for f in (left, right))
    if not i.size:
        return MixedArray((left if isinstance(left, MixedArray) else right)._parts, i)[...]
    a, b = (spread(f._owners if isinstance(f, MixedArray) else 0) for f in (left, right))
    pairs, owners = np.unique(a * (b.max() + 1) + b, return_inverse=True)
    owners, parts = owners.reshape(shape), []
    with warning_once():
        for pair in range(len(pairs)):
            here = owners == pair
            other = (
                _taken(right, j[here]) if isinstance(right, FunctionArray) else right.flat[j[here]]
            )
            parts.append(_taken(left, i[here])._combined(other, operation))
    return _assembled(parts, owners)
