"""Build the manual as a site, in build/site. Any warning, such as a broken link, is an error.

The pages are written for a code host, where a link may lead to any file of the repository. So they
are copied first, with a page for each such file. The menu is that of index.md.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
BUILD = ROOT / "build"
PAGES = BUILD / "pages"
PICTURES = (".png", ".svg", ".jpg", ".gif")
# Code is matched too, so that what looks like a link inside it is left alone.
LINK = re.compile(
    r'^ *```.*?^ *```$|`[^`\n]*`|(?P<opening>\]\(|src=")(?!\w+:)(?P<file>[^)"#\s]+)',
    re.MULTILINE | re.DOTALL,
)

Menu = list[str | dict[str, "str | Menu"]]


def place_of(source: Path) -> Path:
    """Where a file or folder of the repository goes among the pages."""
    if source.is_relative_to(DOCS):
        place = PAGES / source.relative_to(DOCS)
    else:
        # The generator skips what begins with a dot.
        parts = (part.lstrip(".") for part in source.relative_to(ROOT).parts)
        place = PAGES.joinpath("repository", *parts)
    if source.is_dir():
        return place / "contents.md"
    return place if source.suffix in (".md", *PICTURES) else place.with_name(f"{place.name}.md")


def as_markdown(source: Path) -> str:
    if source.suffix == ".md":
        return source.read_text(encoding="utf-8")
    head = f"---\nsearch:\n  exclude: true\n---\n\n# `{source.relative_to(ROOT).as_posix()}`\n\n"
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir() if each.name[0] not in "._")
        return head + "".join(f"- [{name}]({source.name}/{name})\n" for name in names)
    return f"{head}````{source.suffix[1:]}\n{source.read_text(encoding='utf-8')}\n````\n"


def copy(source: Path) -> Path:
    """Copy a file among the pages, with all that it links to."""
    place = place_of(source)
    if place.exists():
        return place
    place.parent.mkdir(parents=True, exist_ok=True)
    if source.suffix in PICTURES:
        return shutil.copyfile(source, place)
    place.touch()  # pages link to each other

    def relink(match: re.Match[str]) -> str:
        if not match["file"]:
            return match[0]
        target = (source.parent / match["file"]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            sys.exit(f"{source} links to {match['file']}, which is not in the repository.")
        return match["opening"] + Path(os.path.relpath(copy(target), place.parent)).as_posix()

    text = as_markdown(source)
    has_links = source.suffix == ".md" or source.is_dir()
    place.write_text(LINK.sub(relink, text) if has_links else text, encoding="utf-8")
    return place


def menu(pages: list[str]) -> Menu:
    """A part for each heading of index.md, with the pages that it lists, and then any others."""
    index = (PAGES / "index.md").read_text(encoding="utf-8")
    parts: Menu = [{"Home": "index.md"}]
    listed = {"index.md"}
    for part in index.split("\n## ")[1:]:
        links = re.findall(r"^- \[(.+?)\]\((.+?)\)", part, re.MULTILINE)
        parts.append({part.splitlines()[0]: [{title.strip("`"): page} for title, page in links]})
        listed |= {page for _, page in links}
    others: Menu = [page for page in pages if page not in listed]
    return [*parts, {"More": others}] if others else parts


def main() -> int:
    shutil.rmtree(PAGES, ignore_errors=True)
    pages = [copy(page).relative_to(PAGES).as_posix() for page in sorted(DOCS.rglob("*.md"))]
    settings = (DOCS / "site.yml").read_text(encoding="utf-8")
    config = BUILD / "site.yml"
    config.write_text(f"{settings}nav: {json.dumps(menu(pages))}\n", encoding="utf-8")
    build = ["zensical", "build", "--strict", "--clean", "--config-file", config.name]
    return subprocess.run([sys.executable, "-m", *build], cwd=BUILD).returncode


if __name__ == "__main__":
    sys.exit(main())
