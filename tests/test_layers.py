"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# A part of `sweep` may import itself and the layers above its own.
LAYERS = [
    {"errors", "spelling", "attributes", "argument_types", "__version__"},
    {"warn", "arguments"},
    {"decoding", "geography"},
    {"model"},
    {"models", "tables"},
    {"grid", "store"},
    {"dynamics", "forcing"},
    {"running"},
    {"analysis", "bifurcation"},
    {"plot"},
    {"study", "papers", "view"},
    {"cli"},
    {"__init__", "__main__"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imports(path):
    """The dotted name of everything that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_part_imports_a_later_one():
    package, links = ROOT / "sweep", set()
    for path in package.rglob("*.py"):
        file = path.relative_to(package).as_posix()
        links |= {(file, name.split(".")[1]) for name in imports(path) if name.startswith("sweep.")}
    wrong = set()
    for file, part in links:
        own = file.split("/")[0].removesuffix(".py")
        if part != own and own != "__init__" and DEPTH[part] >= DEPTH[own]:
            wrong.add((file, part))
    assert not wrong


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "sweep").rglob("*.py")
    }
    graph = {
        module: {part for name in imports(path) for part in (name, name.rpartition(".")[0])}
        & files.keys()
        for module, path in files.items()
    }
    assert "sweep.model.equations.compiler" in graph["sweep.model.model"]
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("package", ["sweep", "xarray", "pandas", "zarr"])
def test_the_kernels_know_only_plain_arrays(package):
    used = {
        name.partition(".")[0]
        for path in (ROOT / "kernels").rglob("*.py")
        for name in imports(path)
    }
    assert "jax" in used
    assert package not in used
