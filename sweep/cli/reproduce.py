"""`sweep reproduce`: compute the source papers' results, draw them and compare."""

import re
import tempfile
from importlib import import_module
from pathlib import Path

import click

from sweep.cli.options import say
from sweep.errors import InputError
from sweep.papers import PAPERS
from sweep.spelling import suggest

_EPILOG = (
    "\b\nPapers (the first author's name is enough):\n"
    + "".join(f"  {name}\n" for name in PAPERS)
    + """
\b
Examples:
  sweep reproduce
  sweep reproduce godsoe --output figures --format pdf"""
)


@click.command("reproduce", epilog=_EPILOG, short_help="Reproduce the source papers' results.")
@click.argument("papers", nargs=-1, metavar="[PAPER]...")
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    default="figures",
    show_default=True,
    help="The folder for the figures. Those of an earlier run are replaced.",
)
@click.option(
    "--format",
    "ending",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    default="png",
    show_default=True,
    help="The kind of picture.",
)
@click.pass_context
def command(ctx: click.Context, papers: tuple[str, ...], output: Path, ending: str) -> None:
    """Compute and draw the results of each PAPER, or of all, and compare them with the paper's.

    The exit code is 1 if a value or claim does not match. A known mistake in a paper is
    reported, and is not a mismatch.
    """
    chosen = list(dict.fromkeys(map(_paper, papers))) or PAPERS
    output = output.expanduser()
    _check_writable(output)

    from sweep.papers.report import Report
    from sweep.plot.style import finish

    reports = {}
    for name in chosen:
        module = import_module(f"sweep.papers.{name.replace('-', '_')}")
        reports[name], paths = Report(), []
        click.echo(module.TITLE)
        for part in module.PARTS:
            say(f"  computing {part.__name__.replace('_', ' ')}")
            if (figure := part(reports[name])) is not None:
                paths.append(output / f"{name}-{part.__name__.replace('_', '-')}.{ending}")
                finish(figure, paths[-1])
        click.echo(f"{reports[name]}\n\n  Figures")
        click.echo("".join(f"    {path}\n" for path in paths))
    for name, report in reports.items():
        click.echo(f"{name:<18} {report.count:>3} checks, {len(report.mismatches)} mismatch(es)")
    ctx.exit(int(any(report.mismatches for report in reports.values())))


def _paper(typed: str) -> str:
    """The paper meant by `omaiye`, `Omaiye2019` or `omaiye_mohd_2019`."""
    words = re.findall(r"[a-z]+|\d+", typed.lower())
    for name in PAPERS:
        own = name.split("-")
        if words[:1] == own[:1] and set(words) <= set(own):
            return name
    authors = [name.partition("-")[0] for name in PAPERS]
    raise InputError(f"There is no paper {typed!r}. {suggest(typed, authors)}")


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Figures cannot be saved in {str(folder)!r}: {error.strerror or error}. "
            "Choose another folder with --output."
        ) from None
