"""Files that are cut short, damaged, foreign or too new are refused, in little memory."""

import contextlib
import io
import os
import pickle
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest

import scipy_sepkernel as sk
from tests.results.storage.samples import SAMPLES, path_of
from tests.results.storage.test_format import entries, functions_of, packed

# For a longer search, set this variable to 1000, say.
ROUNDS = int(os.environ.get("SEPKERNEL_FUZZ_ROUNDS", "2"))
REFUSAL = "^file (is|has|holds) "


def changed(name, changes):
    return packed(entries(path_of(name)) | changes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a whole .npz"),
        (pickle.dumps([1.0]), "not a whole .npz"),
        (path_of("paper").read_bytes()[:-1], "cut short"),
        (packed({"x": np.ones(3)}).getvalue(), "save did not write"),
    ],
    ids=["empty", "pickle", "cut", "foreign"],
)
def test_what_save_did_not_write_is_refused(content, cause):
    with pytest.raises(ValueError, match=cause):
        sk.load(io.BytesIO(content))


@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("half_line", "version", 2, "format version 2.*upgrade"),
        ("half_line", "result/space/kind", "spiral", "kind 'spiral'.*upgrade"),
        ("half_line", "result/values", np.array([{}]), "not an array of 64-bit numbers"),
        ("half_line", "result/values", np.ones(3), "result/values' must have the shape"),
        ("half_line", "result/space/domain", [0.0, 1.0], "core' must"),
        ("half_line", "result/extension/count", 2**60, "as many items"),
        ("half_line", "result/further", 0, "must count the entries"),
        ("paper", "result/nullspace/space/target", "result/nullspace/space", "nested so deeply"),
        ("paper", "result/nullity", 1, "nullspace' must have the shape"),
        ("paper", "result/status", 7, "known status"),
        ("graded_box", "result/space/axes/0/grades", [10**9], "grades' must"),
        ("laguerre", "result/space/recurrence/beta", [1.0, 0.0], "beta' must be positive"),
    ],
)
def test_a_broken_rule_is_named(name, key, value, cause):
    with pytest.raises(ValueError, match=cause):
        sk.load(changed(name, {key: value}))


def declaring(shape, lie_in_zip):
    """Return a file whose entry "format" declares this shape, and holds nothing."""
    file, header = io.BytesIO(), io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED if lie_in_zip == "deflated" else 0) as z:
        z.writestr("format.npy", header.getvalue())
        if lie_in_zip:
            z.filelist[0].file_size += 8 * shape[0]
        if lie_in_zip == "stored":
            z.filelist[0].compress_size += 8 * shape[0]
    return file


@pytest.mark.parametrize(
    ("shape", "lie_in_zip", "cause"),
    [
        ((2**27,), None, "shape does not match its size"),
        ((0, 2**50), None, "shape does not match its size"),
        ((2**27,), "stored", "declares more than the file holds"),
        ((2**27,), "deflated", "would expand"),
    ],
)
def test_sizes_are_checked_before_anything_is_allocated(shape, lie_in_zip, cause):
    file = declaring(shape, lie_in_zip)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            sk.load(file)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["half_line", "field_on_nodes", "graded_box"])
def test_damaged_bytes_are_refused_or_change_nothing(name):
    rng, sample, content = np.random.default_rng(1), SAMPLES[name], path_of(name).read_bytes()
    expected = functions_of(sk.load(path_of(name)), sample.field)(sample.x)
    for _ in range(12 * ROUNDS):
        data, at = bytearray(content), rng.integers(len(content))
        length = rng.choice([1, 1, 1, 4, 50])
        data[at : at + rng.choice([length] * 6 + [0, len(data)])] = rng.bytes(length)
        with pytest.raises(ValueError, match=REFUSAL):  # noqa: PT012
            values = functions_of(sk.load(io.BytesIO(data)), sample.field)(sample.x)
            np.testing.assert_array_equal(values, expected)
            raise ValueError("file is unharmed")


def altered(array, texts, rng):
    """Return an array that differs in one entry, or in its shape or type."""
    if rng.random() < 0.25 or not array.size:
        flat = array.ravel()
        options = [array[None], flat[1:], flat[::-1], np.r_[flat, flat], np.zeros(array.shape, int)]
        options += [np.ones(array.shape) * 1j, np.zeros(array.shape), np.array("text")]
        return options[rng.integers(len(options))]
    if array.dtype.kind == "U":
        return rng.choice(texts)
    array, at = array.copy(), rng.integers(array.size)
    old = array.flat[at]
    options = {
        "b": lambda: [not old],
        "i": lambda: [0, -1, 1, 2, old + 1, old - 1, 500, 2**31, 2**63 - 1],
    }.get(
        array.dtype.kind,
        lambda: [0, -old, old / 2, old + 1, np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 1e30],
    )()
    array.flat[at] = options[rng.integers(len(options))]
    return array


@pytest.mark.parametrize("name", SAMPLES)
def test_changed_entries_are_refused_or_give_a_result_that_works(name):
    rng, sample, original = np.random.default_rng(2), SAMPLES[name], entries(path_of(name))
    texts = [str(a) for key, a in original.items() if key.endswith(("kind", "target"))]
    for _ in range(ROUNDS):
        arrays, key = dict(original), rng.choice(list(original))
        with np.errstate(all="ignore"):
            arrays[key] = altered(arrays[key], texts, rng)
        if rng.random() < 0.1 and key != "entries":
            del arrays[key]
            arrays["entries"] = len(arrays)
        try:
            result = sk.load(packed(arrays))
        except ValueError as error:
            assert str(error).startswith("file "), key  # noqa: PT017
            continue
        assert repr(result), key
        with warnings.catch_warnings(), only_refusals(key):
            warnings.simplefilter("ignore")
            if sample.field is not None:
                assert np.shape(functions_of(result, sample.field)(sample.x)), key
            sample.others(result)


@contextlib.contextmanager
def only_refusals(key):
    """Allow the errors of a sound result whose domain is not the sample's any more."""
    try:
        yield
    except ValueError as error:
        assert str(error).startswith("x = "), key  # noqa: PT017
