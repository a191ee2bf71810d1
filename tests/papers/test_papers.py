"""The quicker parts of each paper. `sweep reproduce` itself runs them all."""

import ast
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from sweep.papers import PAPERS, mohd_et_al_2017
from sweep.papers.report import Report

MODULES = {name: import_module(f"sweep.papers.{name.replace('-', '_')}") for name in PAPERS}
DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("paper", "part", "checks"),
    [
        ("omaiye-mohd-2019", "figure_1", 6),
        ("omaiye-mohd-2019", "formulas", 3),
        ("shamad-mohd-2022", "figure_2", 2),
        ("shamad-mohd-2022", "figure_3", 5),
        ("shamad-mohd-2022", "figure_5", 2),
        ("mohd-et-al-2017", "ranges", 5),
        ("godsoe-et-al-2017", "figure_2", 3),
        ("godsoe-et-al-2017", "figure_4", 1),
        ("godsoe-et-al-2017", "figure_5", 5),
        ("trehan-2007", "removals", 5),
    ],
)
def test_a_part_matches_its_paper(paper, part, checks):
    report = Report()
    getattr(MODULES[paper], part)(report)
    assert not report.mismatches, str(report)
    assert report.count == checks
    assert str(report).isascii()  # so that any pipe can take it


def test_dispersal_loses_the_middle_species_where_its_principal_eigenvalue_is_zero():
    x = (np.arange(100) + 0.5) / 100
    capacity = np.maximum([x, 0.9 - x], 1e-3)
    spread = np.eye(100, k=1) + np.eye(100, k=-1)
    spread = 1e-3 * 100**2 * (spread - np.diag(spread.sum(axis=1)))

    def invasion(alpha):
        def rhs(t, y):
            n = y.reshape(100, 2).T
            return (n * (1 - (n + alpha * n[::-1]) / capacity) + n @ spread).T.ravel()

        band = {"lband": 2, "uband": 2, "rtol": 1e-9, "atol": 1e-12}
        end = solve_ivp(rhs, (0, 500), capacity.T.ravel() / 2, "LSODA", **band).y[:, -1]
        residents = end.reshape(100, 2).sum(axis=1)
        return np.linalg.eigvalsh(spread + np.diag(1 - alpha * residents / 0.5))[-1]

    exact = brentq(invasion, 0.8, 1.0, xtol=1e-6)
    assert exact == pytest.approx(mohd_et_al_2017.N2_LOST, abs=1e-5)
    ds = sweep.run(mohd_et_al_2017.SPATIAL, {"alpha": [exact - 0.002, exact + 0.002]})
    below, above = ds.state.sel(species="N2").max("x").values
    assert (below > 0).all() and (above == 0).all()


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_uses_only_the_public_interface(paper):
    source = Path(MODULES[paper].__file__).read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sweep"):
            assert node.module.startswith("sweep.papers")
    used = set(re.findall(r"(?<![\w.])sweep\.(?!papers)(\w+)(?:\.(\w+))?", source))
    assert used
    for first, second in used:
        assert first in sweep.__all__
        assert not second or second in getattr(sweep, first).__all__


def test_the_gallery_shows_every_figure():
    drawn = {
        f"{name}-{part.__name__.replace('_', '-')}.png"
        for name, module in MODULES.items()
        for part in module.PARTS
        if part.__annotations__["return"] is not None
    }
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert set(re.findall(r"images/gallery/([\w-]+\.png)", page)) == drawn
    assert {path.name for path in (DOCS / "images" / "gallery").iterdir()} == drawn
