import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sweep
from sweep.cli import main
from sweep.errors import InputError, StoreError
from sweep.study.document import parse_document
from sweep.study.study import prepare

LOGISTIC = "N' = r*N*(1 - N); r = 1; N(0) = 0.5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logistic.txt").write_text(LOGISTIC)


def call(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_flags_add_events_and_the_store_reports_them():
    model = (
        "logistic.txt --nonnegative "
        "--event 'harvest: every 1: N *= 1 - h' --event 'collapse: when N < 0.01: stop'"
    )
    call(f"run {model} --over h=0.25,0.5,0.8 --store a.zarr --plot a.png")
    # The mean is 1 + ln(1 - h), if that is above zero. Otherwise 1/N goes to 5*(1 + (1/N - 1)/e).
    means = sweep.open("a.zarr")["mean"].squeeze()[:2]
    np.testing.assert_allclose(means, 1 + np.log([0.75, 0.5]), rtol=1e-4)
    facts = json.loads(call("info a.zarr --json"))
    assert facts["outcomes"] == {"cycle": 2, "stopped": 1}
    assert facts["stop_time"] == {"count": 1, "least": 5, "most": 5}
    assert "event" in call(f"continuation {model} --set h=0.5 r=1:2", code=2)


def test_a_map_in_a_study():
    Path("ricker.toml").write_text(
        """
        model = { equations = "N(t+1) = N*exp(r*(1 - N)); N(0) = 0.5", nonnegative = true }
        params = { r = 1 }
        grid = { r = [1.9, 2.1, 2.6] }
        settings = { samples = 8 }
        plots = [{ kind = "orbit_diagram" }]
        """
    )
    ds = sweep.run_study("ricker.toml")
    np.testing.assert_array_equal(ds["period"].squeeze(), [np.nan, 2, 4])
    assert "a map" in call("info ricker.zarr")


def test_records_and_tables_are_part_of_the_sweep():
    Path("model.ode").write_text("par temp=0\ntable w w.tab\nx'=temp+w(t)")
    Path("w.tab").write_text("2\n0\n2\n0\n4\n")
    Path("T.csv").write_text("date;tmean;rain\n2020-01-01;1,5;0\n2020-01-02;2,5;0\n")
    Path("study.toml").write_text(
        """
        model = { file = "model.ode" }
        settings = { times = [1, 4] }
        [forcing.temp]
        file = "T.csv"
        rename = { tmean = "temp" }
        unit = "day"
        hold = true
        repeat = 2
        """
    )
    np.testing.assert_allclose(sweep.run_study("study.toml")["state"].squeeze(), [1.5 + 1, 8 + 16])
    for file, old, new in (("T.csv", "2,5", "2,6"), ("w.tab", "4", "5")):
        text = Path(file).read_text()
        Path(file).write_text(text.replace(old, new))
        with pytest.raises(StoreError):
            sweep.run_study("study.toml")
        Path(file).write_text(text)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("events = 'every 1: N = d*N'", "Unknown name 'd'"),
        ("events = 'N = N/2'", "This is no event"),
        ("discrete = true", "only goes with equations"),
        ("[settings]\nevent_times = 3", "Give times too"),
        ("[forcing]\nfile = 'r.csv'\nrepeat = 3", r"like \[forcing.T\]"),
        ("[forcing.r]\ntimes = [0, 1]", "needs a file"),
        ("[forcing.R]\nfile = 'r.csv'", "Did you mean 'r'"),
    ],
)
def test_slips_are_refused_before_any_work(lines, words):
    Path("r.csv").write_text("day,growth\n0,1\n1,2\n")
    with pytest.raises(InputError, match=words):
        prepare(parse_document(f"[model]\nfile = 'logistic.txt'\n{lines}", "s.toml", Path()))
