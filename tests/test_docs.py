import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import scipy_sepkernel
from scipy_sepkernel import symbolic

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```pycon\n(.*?)^```", re.MULTILINE | re.DOTALL)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (scipy_sepkernel, symbolic)
    for name in module.__all__
}


def read(path):
    return path.read_text(encoding="utf-8")


def page_test(path):
    """Return the page's blocks as one session, with the page's line numbers."""
    text, parser, examples = read(path), doctest.DocTestParser(), []
    for block in BLOCK.finditer(text):
        for example in parser.get_examples(block[1]):
            example.lineno += text.count("\n", 0, block.start(1))
            examples.append(example)
    return doctest.DocTest(examples, {"__name__": "__main__"}, path.name, str(path), 0, text)


def docstring_tests():
    found = pkgutil.walk_packages(scipy_sepkernel.__path__, "scipy_sepkernel.")
    for name in ["scipy_sepkernel", *(module.name for module in found)]:
        for test in doctest.DocTestFinder().find(importlib.import_module(name)):
            if set(test.name.split(".")) & set(scipy_sepkernel.__all__):
                test.globs = {"__name__": "__main__"}  # a user has none of the module's names
            yield test


DOCTESTS = [test for test in [*map(page_test, PAGES), *docstring_tests()] if test.examples]


@pytest.mark.parametrize("test", DOCTESTS, ids=lambda test: test.name)
def test_the_code_prints_what_is_shown(test):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed = runner.run(test, out=report.append).failed
    plt.close("all")
    if failed:
        pytest.fail("".join(report), pytrace=False)


def test_no_prompt_stands_outside_a_block_that_is_run():
    assert [page.name for page in PAGES if ">>> " in BLOCK.sub("", read(page))] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_with_an_example(name):
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")


def test_every_public_method_and_property_has_a_docstring():
    bare = [
        f"{name}.{attribute}"
        for name, public in PUBLIC.items()
        for attribute, member in vars(public).items()
        if not attribute.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property))
        and not member.__doc__
    ]
    assert bare == []


def test_the_reference_lists_exactly_the_public_names():
    listed = []
    for kind, name in re.findall(r"^\.\. (\w+):: ([\w.]+)", read(ROOT / "docs/api.md"), re.M):
        if kind == "module":
            module = name
        else:
            listed.append(f"{module}.{name}")
    assert sorted(listed) == sorted(PUBLIC)
