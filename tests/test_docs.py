"""Run the manual and the examples. `docs/make_gallery.py` says how a page is run."""

import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
SMALL = {"summary_plot.py": ["24"]}

manual = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_gallery.py")))


def from_root(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=from_root)
def test_page(page):
    manual.run_page(page)
    for saved in manual.pictures(page):
        assert saved.exists(), "The page shows a picture that its code does not draw."


@pytest.mark.parametrize("page", PAGES, ids=from_root)
def test_links_lead_somewhere(page):
    prose = manual.BLOCK.sub("", page.read_text(encoding="utf-8"))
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
