"""Every public docstring gives the arguments, result and errors, and an example that works."""

import ast
import doctest
import inspect
import re
import textwrap
import warnings
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib import pyplot

import sweep

PACKAGES = ["sweep"] + [
    f"sweep.{name}" for name in ("errors", "models", "analysis", "bifurcation", "plot")
]


def public():
    """Each function, class and method once, under the first of its names."""
    found = {}
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                found.setdefault(thing, f"{package}.{name}")
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for key, member in inspect.getmembers(thing, inspect.isroutine):
                    if not key.startswith("_"):
                        found.setdefault(member, f"{package}.{name}.{key}")
    return {name: thing for thing, name in found.items()}


PUBLIC = public()
# Users catch errors and are handed results, but build neither.
CALLED = [name for name, it in PUBLIC.items() if inspect.isroutine(it) or it is sweep.Model]


def section(thing, title):
    found = re.search(rf"^{title}:\n((?: .*\n?|\n)+)", inspect.getdoc(thing), re.MULTILINE)
    return found[1] if found else ""


def entries(thing, title):
    return re.findall(r"^    \**(\w+): \S", section(thing, title), re.MULTILINE)


@pytest.mark.parametrize("name", CALLED)
def test_arguments_result_and_errors_are_described(name):
    thing = PUBLIC[name]
    signature = inspect.signature(thing)
    assert entries(thing, "Args") == [each for each in signature.parameters if each != "self"]
    assert bool(section(thing, "Returns")) == (signature.return_annotation is not None)
    assert entries(thing, "Raises")
    assert set(entries(thing, "Raises")) <= set(sweep.errors.__all__)


@pytest.mark.parametrize("name", CALLED)
def test_no_type_is_any(name):
    thing = PUBLIC[name]
    source = inspect.getsource(thing.__init__ if inspect.isclass(thing) else thing)
    (function,) = ast.parse(textwrap.dedent(source)).body
    assert not re.search(r"\bAny\b", ast.unparse(function.args) + ast.unparse(function.returns))


def test_the_reference_lists_everything():
    pages = (Path(__file__).parent.parent / "docs" / "api").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    # A method is listed with its class.
    homes = {f"{it.__module__}.{it.__qualname__}" for it in PUBLIC.values()}
    homes = {home for home in homes if home.split(".")[-2].islower()}
    assert set(re.findall(r"^::: (.*)", text, re.MULTILINE)) == homes | {"sweep.argument_types"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_works(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = section(PUBLIC[name], "Examples")
    example = doctest.DocTestParser().get_doctest(text, {"sweep": sweep}, name, None, 0)
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", sweep.errors.SweepWarning)
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
        failed, attempted = runner.run(example, out=report.append)
    pyplot.close("all")
    assert not failed, "".join(report)
    assert attempted
    assert name.rpartition(".")[2] in text or inspect.isclass(PUBLIC[name])
