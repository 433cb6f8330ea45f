"""The examples in docstrings run, each in an empty folder, and print what they show."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from bundled_once import bundled_once  # noqa: F401

import fastclear as fc

OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PACKAGE = Path(fc.__file__).parent
MODULES = sorted(
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in PACKAGE.rglob("*.py")
    if b">>> " in file.read_bytes()
)


@pytest.mark.usefixtures("bundled_once")
@pytest.mark.parametrize("module", MODULES)
def test_examples_print_what_they_show(module, tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(verbose=False, optionflags=OPTIONS)
    report, found = [], False
    # A reader has `fc`, and none of the module's own names.
    for docstring in doctest.DocTestFinder().find(import_module(module), globs={"fc": fc}):
        if docstring.examples:
            found = True
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            runner.run(docstring, out=report.append)
    assert found, "doctest found none of this module's examples"
    assert not runner.failures, "".join(report)


def public_callables():
    papers = [getattr(fc.formulas, name) for name in fc.formulas.__all__]
    for module in (fc, fc.charts, *papers):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing
    for name in fc.formulas.__all__:
        yield f"fastclear.studies.{name}.run", import_module(f"fastclear.studies.{name}").run


def test_every_public_name_explains_its_arguments_and_result_with_an_example():
    missing = {}
    for name, thing in public_callables():
        text = inspect.getdoc(thing)
        wanted = ["Args:", "Examples:"] + ["Returns:"] * (not inspect.isclass(thing))
        if not issubclass(thing if inspect.isclass(thing) else object, Exception):
            wanted += getattr(thing, "model_fields", None) or inspect.signature(thing).parameters
        if absent := [word for word in wanted if not re.search(rf"\b{word}(?!\w)", text)]:
            missing[name] = absent
    assert missing == {}
