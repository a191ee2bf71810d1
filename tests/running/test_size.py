import numpy as np
import pandas as pd
import pytest

import sweep
from support.logistic import START, axes, logistic
from support.stores import count_solves
from sweep.errors import InputError, StoreError, SweepWarning
from sweep.store.folder import LocalFolder

MODEL = logistic()


def test_the_estimate_is_the_size_of_the_result():
    initial = {"a": START, "b": START}
    for ds, size in [
        (sweep.run(MODEL, axes(), initial), sweep.estimate(MODEL, axes(), initial)),
        (
            sweep.simulate(MODEL, axes(), initial, times=[0, 1, 4]),
            sweep.estimate(MODEL, axes(), initial, times=[0, 1, 4]),
        ),
    ]:
        assert size.trajectories == 70
        assert size.bytes == sum(each.nbytes for each in ds.values())


def test_the_estimate_counts_skipped_points_and_runs_nothing(monkeypatch):
    solves = count_solves(monkeypatch)
    size = sweep.estimate(MODEL, [pd.DataFrame({"x": [1, np.nan]}), {"r": np.ones(500_000)}])
    assert str(size) == "1,000,000 trajectories (500,000 skipped), 146 MB before compression"
    assert not solves


def test_a_timed_estimate_runs_only_a_sample(monkeypatch):
    solves = count_solves(monkeypatch)
    size = sweep.estimate(MODEL, axes(10**5, 10**5), timed=True)
    assert 0 < sum(solves) < size.trajectories / 1000
    assert size.seconds > 0


def test_what_cannot_fit_is_refused_at_once(tmp_path):
    vast = axes(10**6, 10**6)
    with pytest.raises(InputError, match=r"146 TB of memory.*store="):
        sweep.run(MODEL, vast, lambda p: p.k)
    with pytest.raises(StoreError, match=r"cannot fit.*146 TB.*larger disk"):
        sweep.run(MODEL, vast, lambda p: p.k, store=tmp_path / "s")
    with pytest.raises(InputError, match="The limit is"):
        sweep.run(MODEL, {**vast, "k[0]": vast["r"], "k[1]": vast["r"]}, store="memory://vast")
    assert not (tmp_path / "s").exists()


def test_only_what_is_missing_needs_room(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda self: 2000)
    with pytest.warns(SweepWarning, match="may not fit"):
        sweep.run(MODEL, axes(), store=tmp_path / "s")
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda self: 1)
    assert sweep.run(MODEL, axes(), store=tmp_path / "s").outcome.all()
