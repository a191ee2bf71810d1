"""Every tolerance of continuation has a name."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "sweep" / "bifurcation"
FILES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def inline_tolerances(source):
    """The lines and values of the very small and very large floats within functions."""
    return sorted(
        {
            (node.lineno, node.value)
            for function in ast.walk(ast.parse(source))
            if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
            for node in ast.walk(function)
            if isinstance(node, ast.Constant) and isinstance(node.value, float)
            if 0 < node.value < 0.01 or node.value >= 1000
        }
    )


def test_inline_tolerances_are_found():
    source = "NAMED = 1e-9\ndef f(x):\n    return [0.0, 0.01, 999.0, -1e-9, 1e3]"
    assert inline_tolerances(source) == [(3, 1e-9), (3, 1e3)]
    assert "cycles/problem.py" in FILES


@pytest.mark.parametrize("name", FILES)
def test_no_tolerance_is_inline(name):
    assert inline_tolerances((PACKAGE / name).read_text(encoding="utf-8")) == []
