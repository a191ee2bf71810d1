from functools import partial

import pytest
from click.testing import CliRunner

import sweep
from sweep.cli import main
from sweep.papers import shamad_mohd_2022


@pytest.fixture
def reproduce(monkeypatch, tmp_path):
    monkeypatch.setattr(shamad_mohd_2022, "PARTS", (shamad_mohd_2022.figure_1,))
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, ["reproduce", *words])


def test_the_printed_value_stands_beside_the_computed_one(reproduce, tmp_path):
    result = reproduce("Shamad2022", "shamad-mohd-2022", "--format", "pdf", "-o", "out/new")
    assert result.exit_code == 0, result.output
    words = " ".join(result.output.split())
    assert words.count("ok Fig. 1: Hopf point paper 0.269 computed 0.26904") == 1
    assert (tmp_path / "out/new/shamad-mohd-2022-figure-1.pdf").read_bytes().startswith(b"%PDF")


def test_a_model_that_is_one_percent_off_is_a_mismatch(reproduce, monkeypatch, tmp_path):
    wrong = partial(sweep.models.predator_prey, c=0.0202)
    monkeypatch.setattr(sweep.models, "predator_prey", wrong)
    result = reproduce("shamad")
    assert result.exit_code == 1
    assert "MISMATCH Fig. 1: Hopf point" in result.output
    assert (tmp_path / "figures/shamad-mohd-2022-figure-1.png").exists()


@pytest.mark.parametrize("name", ["godso", "godsoe-2019", ""])
def test_an_unknown_paper_is_refused_before_any_work(reproduce, tmp_path, name):
    result = reproduce("shamad", name)
    assert result.exit_code == 2
    assert "There is no paper" in result.output and "godsoe" in result.output
    assert not list(tmp_path.iterdir())


def test_an_unusable_folder_is_refused_before_any_work(reproduce, tmp_path):
    (tmp_path / "file").write_text("kept")
    result = reproduce("shamad", "--output", "file/figures")
    assert result.exit_code == 2
    assert "--output" in result.output and "Shamad" not in result.output


def test_every_built_in_model_is_listed_and_traces():
    listing = CliRunner().invoke(main, ["models"]).output
    assert [line.split()[0] for line in listing.splitlines()] == sweep.models.__all__
    for name in sweep.models.__all__:
        assert CliRunner().invoke(main, ["models", name]).exit_code == 0
