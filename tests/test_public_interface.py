"""The public names, arguments, defaults and flags. Users' scripts rest on them: only add."""

import inspect
from importlib import import_module
from pathlib import Path

import click

from sweep.cli import main

PINNED = Path(__file__).parent / "released" / "interface.txt"
PACKAGES = ["sweep"] + [
    f"sweep.{name}" for name in ("errors", "models", "analysis", "bifurcation", "plot")
]
CLASSES = ("Model", "Diagram", "Curves")


def arguments(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(bare))


def interface():
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            is_called = inspect.isfunction(thing) or name == "Model"
            yield f"{package}.{name}{arguments(thing) if is_called else ''}"
            for key in dir(thing) if name in CLASSES else ():
                if not key.startswith("_"):
                    member = getattr(thing, key)
                    yield f"{package}.{name}.{key}{arguments(member) if callable(member) else ''}"
    for name in main.list_commands(None):
        options = [e for e in main.get_command(None, name).params if isinstance(e, click.Option)]
        yield " ".join(["$", name, *(f for e in options for f in e.opts + e.secondary_opts)])


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == PINNED.read_text(encoding="utf-8").splitlines()
