"""Draw the manual's pictures again.

    python docs/make_gallery.py [PAPER]...    the gallery, by `sweep reproduce`
    python docs/make_gallery.py PAGE.md...    the pictures of these pages, by their own code

A page `outcomes.md` whose code saves `rare.png` shows it as `images/outcomes-rare.png`.

A page runs from top to bottom: its python blocks in one namespace, and the `sweep ...` lines of its
shell blocks. A comment on the line before a block changes that: `<!-- file: name -->` saves the
block as a file, and `<!-- not run: reason -->` skips it. The tests run every page in the same way.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from textwrap import dedent

from click.testing import CliRunner
from PIL import Image

from sweep.cli import main

IMAGES = Path(__file__).resolve().parent / "images"
IN_GALLERY, ON_A_PAGE = (860, 120_000), (720, 60_000)  # pixels across, bytes

BLOCK = re.compile(
    r"(?:<!-- (?P<note>file|not run): (?P<detail>[^\n]*?) -->\s*\n)?"
    r"^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


def run_commands(script: str) -> None:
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


def run_page(page: Path) -> None:
    """Run a page's code in the working folder."""
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^ *```", text, re.MULTILINE))
    namespace = {"__name__": "__main__"}
    for block in blocks:
        code = dedent(block["code"])
        if block["note"] == "file":
            Path(block["detail"]).write_text(code, encoding="utf-8")
        elif block["note"] is None and block["language"] == "python":
            above = "\n" * text.count("\n", 0, block.start("code"))  # errors give the page's line
            exec(compile(above + code, str(page), "exec"), namespace)
        elif block["note"] is None and block["language"] in ("sh", "bash", "shell", "console"):
            run_commands(code)


def pictures(page: Path) -> dict[Path, Path]:
    """Each file that a page's code must save, and the picture that the page shows of it."""
    pattern = rf"images/{re.escape(page.stem)}-([\w-]+\.png)\)"
    names = re.findall(pattern, page.read_text(encoding="utf-8"))
    return {Path(name): IMAGES / f"{page.stem}-{name}" for name in names}


def shrink(source: Path, target: Path, width: int, largest: int) -> None:
    with Image.open(source) as full:
        size = (width, round(full.height * width / full.width))
        small = full.convert("RGB").resize(size, Image.Resampling.BOX)
    for colours in (256, 128, 64, 32, 16):
        small.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)
        if target.stat().st_size <= largest:
            return


def draw_page(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run_page(page)
        for source, target in pictures(page).items():
            shrink(source, target, *ON_A_PAGE)


def draw_gallery(papers: list[str]) -> int:
    (IMAGES / "gallery").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sweep", "reproduce", *papers, "--output", folder]
        code = subprocess.run(command).returncode
        for picture in Path(folder).glob("*.png"):
            shrink(picture, IMAGES / "gallery" / picture.name, *IN_GALLERY)
    return code


if __name__ == "__main__":
    pages = [Path(word).resolve() for word in sys.argv[1:] if word.endswith(".md")]
    papers = [word for word in sys.argv[1:] if not word.endswith(".md")]
    for page in pages:
        draw_page(page)
    if papers or not pages:
        sys.exit(draw_gallery(papers))
