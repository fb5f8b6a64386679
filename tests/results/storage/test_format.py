"""Old files open, the documented format is enough to read them, and everything has a form."""

import functools
import importlib
import inspect
import io
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebpts1
from numpy.testing import assert_allclose, assert_equal

import scipy_sepkernel as sk
from scipy_sepkernel._geometry.space import Space
from scipy_sepkernel._geometry.storage import FOLDERS, space_form
from scipy_sepkernel._results.base import Result
from scipy_sepkernel._results.mixed import MixedArray
from scipy_sepkernel._results.storage.forms import FORMS, RESULTS
from tests.results.storage import reader
from tests.results.storage.samples import FOLDER, SAMPLES, path_of

# Spaces that serve inside a computation, and that no result holds.
INTERNAL = {"_NodalSpace", "SystemSpace"}


def entries(file):
    with np.load(file) as arrays:
        return dict(arrays)


def packed(arrays, save=np.savez):
    file = io.BytesIO()
    save(file, **arrays)
    return file


def functions_of(result, field):
    return functools.reduce(getattr, filter(None, field.split("/")), result)


@pytest.mark.parametrize("name", SAMPLES)
def test_an_old_file_holds_its_closed_form(name):
    sample, result = SAMPLES[name], sk.load(path_of(name))
    pairs = sample.others(result)
    if sample.field is not None:
        by_numpy = reader.evaluate(path_of(name), f"result/{sample.field}".strip("/"), sample.x)
        by_package = functions_of(result, sample.field)(sample.x)
        pairs += [(by_numpy, sample.values), (by_package, sample.values)]
    for found, expected in pairs:
        assert np.shape(found) == np.shape(expected)
        assert_allclose(found, expected, rtol=sample.tolerance, atol=sample.tolerance)


@pytest.mark.filterwarnings("ignore:A file holds no callables")
@pytest.mark.parametrize("name", SAMPLES)
def test_saving_a_loaded_result_gives_the_same_entries(name):
    file = io.BytesIO()
    sk.save(file, sk.load(path_of(name)))
    old, new = entries(path_of(name)), entries(io.BytesIO(file.getvalue()))
    assert old.keys() == new.keys()
    for key, array in old.items():
        if array.dtype.kind in "fc":
            assert_allclose(new[key], array, rtol=1e-13, atol=1e-14, err_msg=key)
        else:
            assert_equal(new[key], array, err_msg=key)


def test_values_at_other_nodes_are_carried_over():
    arrays, s = entries(path_of("approximation")), chebpts1(5)
    space = "result/kernel/p/space"
    assert arrays[f"{space}/sizes"].shape == (1,)
    arrays |= {f"{space}/s": s, f"{space}/sizes": [5]}
    arrays |= {f"result/kernel/{name}/values": s[:, None] ** 3 for name in "pq"}
    weight = {"s": chebpts1(3), "sizes": [3], "values": chebpts1(3) ** 2, "at_nodes": s**2}
    arrays |= {f"{space}/weight/{name}": value for name, value in weight.items()}
    p = sk.load(packed(arrays | {"entries": len(arrays)})).kernel.p[0]
    assert_allclose([p(0.3), p.norm() ** 2], [0.027, 2 / 9], rtol=1e-13)


def test_a_compressed_copy_with_further_entries_and_the_other_byte_order_loads():
    arrays = entries(path_of("half_line")) | {"result/note": np.array("mine")}
    arrays["entries"] = np.array(len(arrays))
    swapped = {key: a.astype(a.dtype.newbyteorder(">")) for key, a in arrays.items()}
    assert_allclose(sk.load(packed(swapped, np.savez_compressed))(1.0), 2 / np.e, rtol=1e-9)


def subclasses(base):
    for module in pkgutil.walk_packages(sk.__path__, "scipy_sepkernel."):
        if not module.name.startswith("scipy_sepkernel.symbolic"):
            importlib.import_module(module.name)
    found = [base]
    for known in found:
        found += known.__subclasses__()
    return {one for one in found[1:] if one.__module__.startswith("scipy_sepkernel.")}


def test_every_space_and_every_result_has_a_stored_form():
    spaces = [one for one in subclasses(Space) if not inspect.isabstract(one)]
    assert {one.__name__ for one in spaces if not space_form(one)} == INTERNAL
    assert subclasses(Result) == {form.type for form in RESULTS} - {sk.FunctionArray, MixedArray}


def test_every_kind_has_a_saved_file_and_is_documented():
    assert {path.stem for path in FOLDER.glob("*.npz")} == set(SAMPLES)
    kinds = {"link", *FOLDERS, *(form.kind for form in FORMS)}
    saved = set()
    for name in SAMPLES:
        with np.load(path_of(name)) as arrays:
            saved |= {str(arrays[key]) for key in arrays if key.endswith("/kind")}
    assert saved == kinds
    page = (Path(__file__).parents[3] / "docs/storage.md").read_text(encoding="utf-8")
    assert [kind for kind in kinds if f"`{kind}`" not in page] == []
