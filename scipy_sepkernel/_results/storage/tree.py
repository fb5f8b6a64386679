"""A result as a tree of named arrays, with a mark and a version at its root.

Each object is replaced by the entries of its form, until only arrays are left. An object that
occurs twice, as the space of the modes and of the mean does, is stored once and then linked to.
"""

from itertools import takewhile
from typing import Any

import numpy as np

from ..._geometry.space import Held
from ..._geometry.storage import Group, geometry_form
from ..._inputs.archive import check_file, opened, write_arrays
from ..._typing import Array
from ..functions import FunctionArray
from .callables import warn_of_losses
from .forms import FORMS, LOSSES, RESULTS

MARK = "scipy_sepkernel"
# New kinds do not change the version. Only a change to the rules that all kinds share would.
VERSION = 1
_STORED_TYPES = {"b": "|b1", "i": "<i8", "u": "<i8", "f": "<f8", "c": "<c16"}


def write(file: Any, result: Any) -> None:
    """Do the work of `save`."""
    check_file(file, "write")
    if not any(type(result) is form.type for form in RESULTS):
        exact = type(result).__module__.startswith(f"{MARK}.symbolic")
        cure = "Keep its expressions with sympy.srepr." if exact else "Use numpy.save for arrays."
        raise TypeError(
            f"result is of type {type(result).__name__}, but save takes a numerical result or a "
            f"FunctionArray. {cure}"
        )
    tree = _Tree()
    tree.add("", {"format": MARK, "version": VERSION})
    tree.add("result/", result)
    tree.add("entries/", len(tree.arrays) + 1)
    try:  # It is better to learn this today, while the result and any old file are still there.
        Group(tree.arrays, FORMS).group("result").read()
    except ValueError as error:
        raise ValueError(f"result is not saved, since load would refuse it: {error}") from None
    write_arrays(file, tree.arrays)
    # The file comes first, so that it is kept even if warnings are errors.
    warn_of_losses(
        tree.losses,
        "A file holds no callables.",
        "To keep such numbers, compute them now and save them with numpy.save.",
    )


def read(file: Any) -> Any:
    """Do the work of `load`."""
    check_file(file, "read")
    with opened(file) as archive:
        root = Group(archive, FORMS)
        if "format" not in root or root.text("format") != MARK:
            raise ValueError(
                "file is an archive that save did not write, or its directory is damaged; read "
                "other .npz files with numpy.load."
            )
        if (version := root.count("version")) > VERSION:
            raise ValueError(
                f"file has the format version {version}, but this release reads up to version "
                f"{VERSION}; upgrade scipy_sepkernel."
            )
        root.require(version > 0, "version", "be positive")
        # No checksum covers the directory of a zip archive, and some entries are optional.
        root.require(root.count("entries") == len(archive), "entries", "count the entries")
        result = root.group("result").read()
        root.require(any(type(result) is form.type for form in RESULTS), "result", "be a result")
        return result


def _is_public(name: str) -> bool:
    """Return whether an entry with this name is a field that the user knows."""
    return name not in ("space", "extension", "parts")


class _Tree:
    """The `arrays` by their names, and the `losses` of the fields that needed callables."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.losses: list[tuple[str, str]] = []
        # By id. The objects are held too, so that no id is used twice.
        self._written: dict[int, tuple[str, Any]] = {}

    def add(self, path: str, value: Any) -> None:
        """Add the arrays for `value`, under a `path` that ends with a slash."""
        if isinstance(value, dict):
            for name, item in value.items():
                if name is LOSSES:
                    field = ".".join(takewhile(_is_public, path.split("/")[1:-1]))
                    self.losses += [(field, loss) for loss in item]
                else:
                    self.add(f"{path}{name}/", item)
        elif isinstance(value, list):
            self.add(path, {"count": len(value), **dict(enumerate(value))})
        elif isinstance(value, str):
            self.arrays[path[:-1]] = np.array(value, f"<U{len(value) or 1}")
        elif isinstance(value, np.ndarray | np.generic | int | float | complex):
            array = np.asarray(value)
            self.arrays[path[:-1]] = array.astype(_STORED_TYPES[array.dtype.kind], copy=False)
        elif isinstance(value, Held):
            self.add(path, FunctionArray(*value))
        elif id(value) in self._written:
            self.add(path, {"kind": "link", "target": self._written[id(value)][0]})
        else:
            self._add_object(path, value)

    def _add_object(self, path: str, value: Any) -> None:
        forms = [*FORMS, geometry_form(type(value))]
        form = next((form for form in forms if form and form.type is type(value)), None)
        if form is None:
            raise TypeError(f"result holds a {type(value).__name__}, which has no stored form.")
        self._written[id(value)] = path[:-1], value
        self.add(path, {"kind": form.kind, **form.write(value)})
