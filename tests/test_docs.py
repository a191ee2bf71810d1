"""Run the manual and the examples.

Each page runs from top to bottom in an empty folder: its python blocks in one namespace, and the
`sweep ...` lines of its shell blocks. A comment on the line before a block changes that:
`<!-- file: name -->` saves the block as a file, and `<!-- not run: reason -->` skips it.
"""

import re
import runpy
import shlex
import sys
from pathlib import Path
from textwrap import dedent

import pytest
from click.testing import CliRunner

from sweep.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
SMALL = {"summary_plot.py": ["24"]}

BLOCK = re.compile(
    r"(?:<!-- (?P<note>file|not run): (?P<detail>[^\n]*?) -->\s*\n)?"
    r"^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


def from_root(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        line = line.removeprefix("$ ")
        if not line.startswith("sweep "):
            continue
        words = shlex.split(line, comments=True)
        end = words.index(">") if ">" in words else len(words)
        result = CliRunner().invoke(main, words[1:end], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
        if end < len(words):
            Path(words[end + 1]).write_text(result.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=from_root)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^ *```", text, re.MULTILINE))
    namespace = {"__name__": "__main__"}
    for block in blocks:
        code = dedent(block["code"])
        if block["note"] == "file":
            Path(block["detail"]).write_text(code, encoding="utf-8")
        elif block["note"] is None and block["language"] == "python":
            above = "\n" * text.count(
                "\n", 0, block.start("code")
            )  # so errors give the page's line
            exec(compile(above + code, str(page), "exec"), namespace)
        elif block["note"] is None and block["language"] in ("sh", "bash", "shell", "console"):
            run_commands(code)


@pytest.mark.parametrize("page", PAGES, ids=from_root)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("example", EXAMPLES, ids=from_root)
def test_example(example, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example), *SMALL.get(example.name, [])])
    try:
        runpy.run_path(str(example), run_name="__main__")
    except SystemExit as end:
        assert not end.code
