"""The stored forms of objects: what a geometry needs to put its spaces into a file.

A file is a tree of arrays, with names such as "sol/space/kind". Each object is a `Group` of
entries, whose `kind` names its `Form`. A form holds mathematics, and no name from the code, since
every later release must read it. docs/storage.md defines each kind.

The forms of a geometry are the list `FORMS` in the module `storage` of its folder. That is
imported only when such a space is saved or loaded.
"""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._inputs.archive import Archive, damaged
from .._typing import Array
from .space import Space

T = TypeVar("T")
Entries = dict[str, Any]
"""By name: arrays, numbers, text, objects with a form, and lists or dicts of all these."""

# The folder of the geometry that reads each of these kinds.
FOLDERS = {
    "panels": "interval",
    "inexact_panels": "interval",
    "polynomials": "interval",
    "series": "interval",
    "continued": "interval",
    "union": "union",
    "box": "box",
    "mesh": "mesh",
    "nodes": "nodes",
    "products": "product",
    "sums of products": "product",
    "joint polynomials": "product",
}
# No result nests its objects nearly so deeply; links that run in a circle do.
_MOST_DEPTH = 200
_TYPES = {
    "if": "integers or floats",
    "b": "booleans",
    "i": "integers",
    "f": "real numbers",
    "fc": "numbers",
    "U": "text",
}


@dataclass(frozen=True)
class Form:
    """How objects of exactly this `type` are stored."""

    kind: str
    type: type
    write: Callable[[Any], Entries]
    read: Callable[["Group"], Any]
    """It checks all that the object's methods rely on. For a space it returns a `Basis`."""


class Uncovered(NamedTuple):
    """The points at which a space uses an extension."""

    where: str = "beyond the arrays"
    samples: Array | None = None
    """Some that stand for them all, if the space has values of its own there."""
    core: Array | slice = slice(None)
    """The nodes whose values set the scale of a function."""


@dataclass(frozen=True)
class SpaceForm(Form):
    """The form of a space, and what its functions lose without the user's callables."""

    uncovered: Callable[[Any], Uncovered] = lambda space: Uncovered()
    lost_weight: Callable[[Any], str] = lambda space: ""
    """The numbers that need the weight's callable, in words; empty if there are none."""
    weight: Callable[[Any], Any] = lambda space: None
    """That callable."""


class Basis(NamedTuple):
    """A space as it was read."""

    space: Space
    rows: int
    """The length of the first axis of the values of its functions."""
    convert: Callable[[Array], Array] = np.asarray
    """Takes (rows, m) values from the file's nodes to those of `space`."""


def geometry_form(of: type) -> Form | None:
    """Return the form of a type that a geometry defines, if it has one."""
    folder = of.__module__.removeprefix(f"{__package__}.").partition(".")[0]
    is_ours = of.__module__.startswith(f"{__package__}.") and folder in FOLDERS.values()
    return next((form for form in _forms_in(folder) if form.type is of), None) if is_ours else None


def space_form(of: type[Space]) -> SpaceForm | None:
    """Return the form of a type of space, if it has one."""
    form = geometry_form(of)
    return form if isinstance(form, SpaceForm) else None


def _forms_in(folder: str) -> list[Form]:
    return list(importlib.import_module(f"{__package__}.{folder}.storage").FORMS)


@dataclass(frozen=True)
class Group:
    """The entries of an `archive` whose names start with `path`. Each is checked as it is read."""

    archive: Archive | dict[str, Array]
    forms: Sequence[Form]
    """Those that belong to no geometry."""
    path: str = ""
    depth: int = 0
    loaded: dict[str, Any] = field(default_factory=dict)
    """The objects of the whole file by their paths, so that shared ones stay shared."""

    def __contains__(self, name: str) -> bool:
        return self.path + name in self.archive

    def require(self, condition: Any, name: str, rule: str) -> None:
        """Raise unless the `condition` holds, which says that the entry `name` obeys the `rule`."""
        if not np.all(condition):
            raise damaged(f"{self.path + name!a} must {rule}")

    def array(
        self,
        name: str,
        types: str,
        shape: Sequence[int | None] | None = None,
        *,
        finite: bool = True,
    ) -> Array:
        """Return an array of one of NumPy's kinds of `types`. In `shape`, None is any length."""
        array = self.archive[self.path + name]
        self.require(array.dtype.kind in types, name, f"hold {_TYPES[types]}")
        if shape is not None:
            fits = len(shape) == array.ndim and all(
                wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
            )
            self.require(fits, name, f"have the shape {tuple(shape)}".replace("None", "any"))
        if finite and "f" in types:
            self.require(np.isfinite(array), name, "be finite")
        return array

    def numbers(self, name: str, types: str, shape: Sequence[int] = ()) -> Any:
        """Return an array, or a Python number if the shape is (). It need not be finite."""
        array = self.array(name, types, shape, finite=False)
        return array if shape else array.item()

    def count(self, name: str) -> int:
        """Return an integer that is not negative."""
        count = int(self.numbers(name, "i"))
        self.require(count >= 0, name, "not be negative")
        return count

    def text(self, name: str) -> str:
        codes = self.array(name, "U", ()).reshape(1).view(np.uint32)
        return codes.astype("<u4").tobytes().decode("utf-32-le", "replace").rstrip("\0")

    def group(self, name: str) -> "Group":
        return self._at(f"{self.path}{name}/")

    def groups(self, name: str) -> Iterator["Group"]:
        """Return the items of a list."""
        items = self.group(name)
        count = items.count("count")
        self.require(count <= len(self.archive), name, "have as many items as it declares")
        return (items.group(str(i)) for i in range(count))

    def object(self, name: str, expected: type[T]) -> T:
        """Return the object in the group `name`, which must be of the `expected` type."""
        found = self.group(name).read()
        self.require(isinstance(found, expected), name, "be of another kind")
        return found  # type: ignore[no-any-return]

    def read(self) -> Any:
        """Return the object that this group holds."""
        if self.path not in self.loaded:
            self.require(self.depth <= _MOST_DEPTH, "kind", "not be nested so deeply")
            if (kind := self.text("kind")) == "link":
                self.loaded[self.path] = self._at(self.text("target") + "/").read()
            else:
                self.loaded[self.path] = self._form(kind).read(self)
        return self.loaded[self.path]

    def _at(self, path: str) -> "Group":
        return Group(self.archive, self.forms, path, self.depth + 1, self.loaded)

    def _form(self, kind: str) -> Form:
        for form in _forms_in(FOLDERS[kind]) if kind in FOLDERS else self.forms:
            if form.kind == kind:
                return form
        raise ValueError(
            f"file holds an object of the kind {kind!a:.60}, which this release does not know; "
            "upgrade scipy_sepkernel."
        )
