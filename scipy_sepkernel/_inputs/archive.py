"""Named arrays in one .npz file, written whole or not at all, and read without trust.

An .npz file is a zip archive of .npy files. Both layers declare sizes, and `numpy.load` allocates
what they declare. Here the zip's sizes are first compared with the length of the file, and each
.npy header with its member. Headers are matched by a pattern, so that nothing is evaluated, and
only numbers and text are read. The zip's checksums find damage.
"""

import contextlib
import io
import math
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._typing import Array

# A file that was compressed after it was saved may expand by this factor, plus these many bytes.
# Values at nodes hardly compress, while a file of zeros could expand a thousandfold.
_MOST_EXPANSION, _FREE_BYTES = 32, 2**26
# An array without entries takes no room in the file, so its other axes are limited apart.
_MOST_EMPTY_ENTRIES = 2**24
# Bytes that are read at a time, so that no array is held twice.
_CHUNK = 2**22
_NPY_START = b"\x93NUMPY\x01\x00"
_NPY_HEADER = re.compile(
    rb"\{'descr': '(\|b1|[<>](?:i8|f8|c16|U[1-9]\d{0,7}))', 'fortran_order': (True|False), "
    rb"'shape': \(((?:\d{1,18},? ?){0,32})\), \} *\n"
)
# What `zipfile` raises on damaged bytes. Its RuntimeError is for encryption or an unknown method.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError, ValueError)


class Archive:
    """The arrays in a seekable binary `stream`, each read when it is asked for."""

    def __init__(self, stream: IO[bytes]) -> None:
        length = stream.seek(0, os.SEEK_END)
        try:
            self._zip = zipfile.ZipFile(stream)
        except _ZIP_ERRORS:
            raise ValueError(
                "file is not a whole .npz archive: it is cut short, damaged, or of another type. "
                "Pass a file that save wrote."
            ) from None
        members = self._zip.infolist()
        self._members = {member.filename.removesuffix(".npy"): member for member in members}
        if sum(member.compress_size for member in members) > length or not all(
            0 <= member.header_offset < length for member in members
        ):
            raise damaged("its directory declares more than the file holds")
        if sum(member.file_size for member in members) > _MOST_EXPANSION * length + _FREE_BYTES:
            raise damaged("it would expand to far more than its size; store it uncompressed")

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> Array:
        """Return the array, in this machine's byte order."""
        if name not in self:
            raise damaged(f"{name!a} is missing")
        try:
            return self._read(self._members[name])
        except _ZIP_ERRORS as error:
            raise damaged(f"{name!a} cannot be read ({str(error)!a:.100})") from None

    def _read(self, member: zipfile.ZipInfo) -> Array:
        is_plain = member.compress_type == zipfile.ZIP_STORED
        if member.compress_type != zipfile.ZIP_DEFLATED and not is_plain:
            raise ValueError("unknown compression")
        if is_plain and member.file_size != member.compress_size:
            raise ValueError("two different sizes")
        with self._zip.open(member) as stream:
            start = stream.read(len(_NPY_START) + 2)
            header = stream.read(int.from_bytes(start[-2:], "little"))
            if not (start.startswith(_NPY_START) and (found := _NPY_HEADER.fullmatch(header))):
                raise ValueError("not an array of 64-bit numbers or of text")
            dtype = np.dtype(found[1].decode())
            shape = [int(side) for side in found[3].replace(b",", b" ").split()]
            count = math.prod(shape)
            if count * dtype.itemsize != member.file_size - len(start) - len(header) or (
                not count and math.prod(filter(None, shape)) > _MOST_EMPTY_ENTRIES
            ):
                raise ValueError("its shape does not match its size")
            data = np.empty(count * dtype.itemsize, np.uint8)
            for first in range(0, len(data), _CHUNK):
                part = data[first : first + _CHUNK]
                if len(chunk := stream.read(len(part))) < len(part):
                    raise ValueError("cut short")
                part[:] = np.frombuffer(chunk, np.uint8)
        array = data.view(dtype).reshape(shape, order="F" if found[2] == b"True" else "C")
        return array.astype(dtype.newbyteorder("="), copy=False)


def damaged(cause: str) -> ValueError:
    """Return the error for a file that breaks the format."""
    return ValueError(f"file is damaged: {cause}. Restore it from a copy, or save it again.")


def check_file(file: Any, method: str) -> None:
    """Raise unless `file` is a path, or a binary file with the `method` "read" or "write"."""
    if _is_path(file):
        return
    cure = f"pass a path, or a file opened with mode '{method[0]}b'"
    if isinstance(file, io.TextIOBase) or hasattr(file, "encoding"):
        raise TypeError(f"file is open in text mode; {cure}.")
    if not hasattr(file, method):
        raise TypeError(f"file is of type {type(file).__name__}; {cure}, as the first argument.")
    if isinstance(file, io.IOBase) and not (
        file.readable() if method == "read" else file.writable()
    ):
        raise ValueError(f"file is not open to {method}; {cure}.")


@contextlib.contextmanager
def opened(file: Any) -> Iterator[Archive]:
    """Give the archive at a path, or in a binary file. Only a path is closed afterwards."""
    with open(file, "rb") if _is_path(file) else contextlib.nullcontext(file) as stream:
        # A zip archive is read from its end, so a pipe is taken into memory first.
        seekable = hasattr(stream, "seekable") and stream.seekable()
        yield Archive(stream if seekable else io.BytesIO(stream.read()))


def write_arrays(file: Any, arrays: dict[str, Array]) -> None:
    """Write the `arrays` to a path, or to a binary file, which is left open."""
    with (
        _replacing(os.fspath(file)) if _is_path(file) else contextlib.nullcontext(file) as stream,
        zipfile.ZipFile(_Forward(stream), "w") as archive,
    ):
        for name, array in arrays.items():
            # A ZipInfo carries a fixed date, so that one result always gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


class _Forward(io.RawIOBase):
    """A stream without `seek`, so that `zipfile` also suits pipes, gzip files and mode "ab"."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        rest = bytes(data)
        size = len(rest)
        # An unbuffered file may take only a part. One that gives no count has taken it all.
        while (count := self._stream.write(rest)) is not None and count < len(rest):
            rest = rest[count:]
        return size


def _is_path(file: Any) -> bool:
    return isinstance(file, str | os.PathLike)


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    """Give a new file beside `path`, which takes its place once it is whole and on the disk."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if not os.path.basename(path) or (old and not stat.S_ISREG(old.st_mode)):
        with open(path, "wb") as stream:  # A pipe is not replaced, and a folder raises here.
            yield stream
        return
    if old:
        os.close(os.open(path, os.O_WRONLY))  # Renaming would get round a read-only file.
    target = os.path.realpath(os.fsdecode(path))
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".{os.urandom(8).hex()}.tmp")
    mode = stat.S_IMODE(old.st_mode) if old else 0o666
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old:
            _copy_permissions(old, temporary)
        os.replace(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.filename == temporary:
            error.filename = path
        raise
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _copy_permissions(old: os.stat_result, path: str) -> None:
    """Give `path` the group, owner and mode of an `old` file, as far as the system allows."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no chown.
        os.chown(path, -1, old.st_gid)
        os.chown(path, old.st_uid, -1)
    with contextlib.suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode))
