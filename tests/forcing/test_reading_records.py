"""Records as people keep them, read back as the rate of a model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.errors import InputError, SweepWarning
from sweep.model.params import Params
from sweep_kernels.placement import on_host

MODEL = sweep.Model(lambda t, y, p: p.T, ["N"], {"T": 0})
DAYS, VALUES = [0, 2, 3], [1.0, 5.0, 2.0]
DATES = pd.to_datetime(["2020-02-28", "2020-03-01", "2020-03-02"])


def read(record, at, site=None, **options):
    model = sweep.drive(MODEL, {"T": record}, **options)
    with on_host():
        return [float(model.rhs(t, None, Params({"T_record": site}))) for t in map(float, at)]


@pytest.mark.parametrize(
    ("record", "options"),
    [
        ((DAYS[::-1], VALUES[::-1]), {}),
        (([1990, 1992, 1993], VALUES), {"origin": 1990}),
        (pd.Series(VALUES, DATES), {"unit": "day"}),
        (pd.Series(VALUES, DATES - DATES[0]), {"unit": "days"}),
        (xr.DataArray(VALUES, {"time": DATES}), {"unit": "day"}),
        (pd.DataFrame({"temperature": VALUES, "day": DAYS}), {}),
        ("t,T,rain\n0,1,0\n2,5,0\n3,2,0\n", {}),
        ("Date;T (°C)\n28.02.2020;1,0\n01.03.2020;5,0\n02.03.2020;2,0\n", {"unit": "day"}),
        ("day,fen,heath\n0,0,1\n2,0,5\n3,0,2\n", {"by": "site", "site": 1}),
        ("Site,day,T\na,0,0\na,9,0\nb,0,1\nb,2,5\nb,3,2\n", {"by": "site", "site": 1}),
    ],
)
def test_every_form_gives_the_same_record(record, options, tmp_path):
    if isinstance(record, str):
        (tmp_path / "weather.csv").write_text(record, encoding="utf-8")
        record = tmp_path / "weather.csv"
    assert read(record, [0, 1, 2.5, 3], **options) == pytest.approx([1, 3, 3.5, 2])


def test_held_repeated_and_extended():
    assert read((DAYS, VALUES), [1.9, 2, 3.5], hold=True) == [1, 5, 2]
    assert read((DAYS, VALUES), [4, 5, 11], repeat=5) == pytest.approx([1.5, 1, 3])
    assert read(([1, 3, 4], VALUES), [0, 2, 99], extend=True) == pytest.approx([1, 3, 2])


def test_a_gap_is_bridged_with_a_warning():
    with pytest.warns(SweepWarning, match="lacks 1 of its values"):
        assert read((DAYS, [1, np.nan, 4]), [2]) == pytest.approx([3])


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (([0, 1, 1], VALUES), {}, "both 2 and 5 at t = 1"),
        ((DAYS, VALUES), {"repeat": 2}, "longer than repeat=2"),
        ((DAYS, VALUES), {"repeat": True}, "repeat must be the period"),
        ((DAYS, VALUES[:2]), {}, "3 times, but values of shape"),
        ((DATES, VALUES), {}, "unit='day'"),
        ((["01/02/2020", "02/02/2020"], [1, 2]), {"unit": "day"}, "day or the month"),
        (pd.DataFrame({"year": DAYS, "month": DAYS, "T": VALUES}), {}, "which one holds the times"),
        (
            pd.DataFrame({"site": ["fen", "fen", "Fen"], "t": DAYS, "T": VALUES}),
            {"by": "site", "repeat": 5},
            "only one value at site 'Fen'",
        ),
    ],
)
def test_a_doubtful_record_is_refused(record, options, message):
    with pytest.raises(InputError, match=message):
        sweep.drive(MODEL, {"T": record}, **options)
