"""How results and their functions are copied and pickled."""

from typing import Any, Self


class Immutable:
    """A copy is the object itself, with all its callables. A pickle may have to drop some."""

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        from .storage.pickling import reduced

        return reduced(self)
