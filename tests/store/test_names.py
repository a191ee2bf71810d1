import warnings

import pandas as pd
import pytest

import sweep
from support.logistic import logistic
from sweep.errors import InputError, SweepWarning
from sweep.store.folder import LocalFolder
from sweep.store.names import windows_allows

MODEL = logistic()
SITES = pd.DataFrame({"x": [0.0, 1.0], "r": 1.0, "N:P": [16, 9]})


def test_the_names_that_windows_forbids():
    forbidden = [
        "N:P",
        "T>0",
        "a<b",
        "a|b",
        'in"',
        "ok?",
        "N*",
        "no.",
        "end ",
        "Aux",
        "nul.x",
        "COM1",
    ]
    assert not any(map(windows_allows, forbidden))
    assert all(map(windows_allows, ["m[0]", "Temp (°C)", "auxin", "bacon", "com10", "no.1", "a b"]))


def test_such_a_name_stops_only_a_store_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalFolder, "is_on_windows", True)
    with pytest.raises(InputError, match=r"Windows.*'N:P'.*Rename"):
        sweep.run(MODEL, SITES, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()
    store = f"memory://{tmp_path.name}"
    with pytest.warns(SweepWarning, match=r"'N:P'.*cannot be copied"):
        sweep.run(MODEL, SITES, store=store)
    with warnings.catch_warnings(action="error"):
        for ds in (sweep.run(MODEL, SITES), sweep.run(MODEL, SITES, store=store)):
            assert ds["N:P"].values.tolist() == [16, 9]
