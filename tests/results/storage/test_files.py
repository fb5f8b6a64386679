"""Paths and file objects: where `save` writes, and what a failure leaves."""

import gzip
import io
import os
import stat
from types import SimpleNamespace

import numpy as np
import pytest

import scipy_sepkernel as sk
from tests.results.storage.samples import path_of

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and modes")


@pytest.fixture(scope="module")
def result():
    return sk.load(path_of("determinant"))


def holds(file, result):
    return np.array_equal(sk.load(file).det, result.det)


def test_a_path_is_used_as_given(tmp_path, monkeypatch, result):
    monkeypatch.chdir(tmp_path)
    names = ["bare", "n" * 255]
    sk.save(names[0], result)
    sk.save(tmp_path / names[1], result)
    assert sorted(os.listdir()) == names
    assert all(holds(name, result) for name in names)


@posix
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path, result):
    target, link, plain = tmp_path / "target", tmp_path / "link", tmp_path / "plain"
    link.symlink_to(target)
    sk.save(link, result)
    plain.touch()
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o660)
    sk.save(link, result)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o660
    assert holds(target, result)


@posix
def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path, result):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        sk.save(path, result)
        assert holds(pipe, result)
    assert path.is_fifo()


@pytest.mark.parametrize(
    ("module", "step"), [(np.lib.format, "write_array"), (os, "fsync"), (os, "replace")]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(
    tmp_path, monkeypatch, result, module, step
):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    (path := tmp_path / "kept").write_bytes(b"old")
    monkeypatch.setattr(module, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        sk.save(path, result)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("kept", b"old")]


def test_an_error_of_the_system_names_the_path(tmp_path, result):
    with pytest.raises(FileNotFoundError, match="result"):
        sk.save(tmp_path / "absent" / "result", result)
    with pytest.raises(OSError, match=tmp_path.name):
        sk.save(tmp_path, result)
    assert not list(tmp_path.iterdir())


def test_streams_need_not_seek_and_are_left_open(result):
    file = io.BytesIO()
    sk.save(SimpleNamespace(write=lambda data: file.write(data[:100])), result)
    assert holds(SimpleNamespace(read=file.getvalue), result)
    assert holds(file, result)
    with gzip.open(zipped := io.BytesIO(), "wb") as stream:
        sk.save(stream, result)
        assert not stream.closed
    assert gzip.decompress(zipped.getvalue()) == file.getvalue()


def test_bad_files_and_bad_results_are_named(tmp_path, result):
    path = tmp_path / "file"
    for call in (lambda file: sk.save(file, result), sk.load):
        with pytest.raises(TypeError, match="text mode"):
            call(io.StringIO())
        with pytest.raises(TypeError, match="file is of type int"):
            call(3)
    with pytest.raises(TypeError, match="first argument"):
        sk.save(result, path)
    for other in (np.ones(2), [result], sk.SeparableKernel([1], [1])):
        with pytest.raises(TypeError, match="takes a numerical result"):
            sk.save(path, other)
    assert not path.exists()
    with open(path, "wb") as file, pytest.raises(ValueError, match="not open to read"):
        sk.load(file)


def test_a_symbolic_result_is_refused():
    import sympy

    from scipy_sepkernel import symbolic

    x, y = sympy.symbols("x y")
    with pytest.raises(TypeError, match="srepr"):
        sk.save(io.BytesIO(), symbolic.fredholm_det(sympy.Lambda((x, y), x * y), (0, 1)))
