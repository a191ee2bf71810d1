import shutil
import threading

import diffrax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support.logistic import START, assert_close, axes, capacity, logistic, rhs
from support.stores import contents, count_solves, fill_disk_after, receipts
from sweep.errors import StoreError, SweepWarning
from sweep.running.engine import Engine

MODEL = logistic()
CALL = {"model": MODEL, "over": axes(), "chunk_size": 10}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    store = tmp_path_factory.mktemp("unbroken") / "s"
    sweep.run(**CALL, store=store)
    return store


@pytest.fixture
def store(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "s")


def test_resuming_computes_only_what_is_missing(store, unbroken, monkeypatch):
    solves = count_solves(monkeypatch)
    sweep.run(**CALL, store=store)
    assert not solves
    (store / "_sweep/done/1").unlink()
    sweep.run(logistic(), axes(), store=store, threads=1, chunk_size=3)
    assert sum(solves) == 10
    assert contents(store) == contents(unbroken)


def test_a_disk_that_fills_at_any_write_loses_nothing(unbroken, tmp_path, monkeypatch):
    expected = sweep.open(unbroken).load()
    for writes in range(0, len(contents(unbroken)), 3):
        store = tmp_path / str(writes)
        with monkeypatch.context() as patch:
            fill_disk_after(patch, writes)
            with pytest.raises(StoreError, match=r"disk is full.*resumes"):
                sweep.run(**CALL, store=store)
        if (store / "zarr.json").exists():
            partial = sweep.open(store)
            done = partial.outcome != 0
            xr.testing.assert_equal(partial.state, expected.state.where(done))
            plain = xr.open_zarr(store, chunks=None)
            xr.testing.assert_equal(
                *(ds.steps.where(plain.outcome != 0) for ds in (plain, expected))
            )
        sweep.run(**CALL, store=store)
        assert contents(store) == contents(unbroken)


def test_a_write_that_the_system_refuses_can_be_resumed(tmp_path):
    resource = pytest.importorskip("resource")
    call = {"model": MODEL, "over": axes(200, 200), "chunk_size": 40_000}
    expected = sweep.run(**call)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(StoreError, match="quota is used up"):
            sweep.run(**call, store=tmp_path / "s")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    xr.testing.assert_identical(sweep.run(**call, store=tmp_path / "s"), expected)


def test_an_unwritable_path_is_explained(tmp_path):
    (tmp_path / "file").write_text("mine")
    for store in (tmp_path / "file", tmp_path / "file" / "s"):
        with pytest.raises(StoreError, match=r"Cannot .* the store .*Not a directory"):
            sweep.run(**CALL, store=store, overwrite=True)
    assert (tmp_path / "file").read_text() == "mine"


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda store: flip(store / "state/c/1/0/0/0"),
        lambda store: (store / "state/c/1/0/0/0").unlink(),
        lambda store: (store / "state/c/1/0/0/0").write_bytes(b""),
        lambda store: shutil.copy(store / "state/c/0/0/0/0", store / "state/c/1/0/0/0"),
        lambda store: (store / "_sweep/done/1").write_text("{"),
        lambda store: shutil.copy(store / "_sweep/done/0", store / "_sweep/done/1"),
    ],
)
def test_a_damaged_chunk_is_never_read_and_is_computed_again(damage, store, unbroken, monkeypatch):
    damage(store)
    with pytest.raises(StoreError, match=r"damaged chunk.*Run the same sweep"):
        sweep.open(store).state.load()
    assert sweep.open(store).state[0].notnull().all()
    solves = count_solves(monkeypatch)
    with pytest.warns(SweepWarning, match="1 damaged"):
        sweep.run(**CALL, store=store)
    assert sum(solves) == 10
    assert contents(store) == contents(unbroken)


@pytest.mark.parametrize(
    "damage",
    [
        lambda store: flip(store / "x/c/0"),
        lambda store: (store / "x/c/0").unlink(),
        lambda store: (store / "zarr.json").write_text(""),
        lambda store: (store / "zarr.json").unlink(),
    ],
)
def test_damaged_labels_are_never_read_and_are_written_again(damage, store, unbroken):
    damage(store)
    with pytest.raises(StoreError, match="damaged"):
        sweep.open(store)
    sweep.run(**CALL, store=store)
    assert contents(store) == contents(unbroken)


def test_a_store_whose_identity_is_lost_can_only_be_overwritten(store, unbroken):
    flip(store / "_sweep/zarr.json")
    with pytest.raises(StoreError, match=r"damaged.*overwrite=True"):
        sweep.run(**CALL, store=store)
    sweep.run(**CALL, store=store, overwrite=True)
    assert contents(store) == contents(unbroken)


def scaled(scale):
    factors = np.array([1.0, scale])
    return sweep.Model(
        lambda t, y, p: factors * rhs(t, y, p), MODEL.species, MODEL.params, initial=START
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": scaled(1)}, "the model's equations: has changed"),
        ({"model": logistic(aux={"z": lambda t, y, p: y[0]})}, "aux z: not in the store"),
        ({"params": {"k[1]": 3}}, r"parameter k: \[1.0, 2.0\] in the store, \[1.0, 3.0\] now"),
        ({"over": axes(20)}, "swept x: .* 20 values from 0 to 1 now"),
        ({"over": {**axes(), "x": axes()["x"] * (1 + 1e-12)}}, "swept x"),
        ({"over": dict(reversed(axes().items()))}, "order of dimensions"),
        ({"initial": [0.1, 0.4]}, "initial states"),
        ({"initial": {"other": START}}, "initial labels"),
        ({"rtol": 1e-8}, "rtol: 1e-06 in the store, 1e-08 now"),
        ({"t_max": 5}, "t_max"),
        ({"threshold": 0.1}, "detection"),
    ],
)
def test_another_sweep_is_refused_with_the_difference(change, words, store, unbroken):
    with pytest.raises(StoreError, match=words):
        sweep.run(**{**CALL, **change}, store=store)
    assert contents(store) == contents(unbroken)


def test_constants_in_closures_and_labels_tell_sweeps_apart(tmp_path):
    def call(scale=1, share=0.5, site="fen"):
        sites = pd.DataFrame({"x": [0.5], "site": [site]})
        return sweep.run(scaled(scale), sites, lambda p: share * p.k, store=tmp_path / "s")

    xr.testing.assert_identical(call(), call())
    for change, words in [
        ({"scale": 2}, "equations"),
        ({"share": 1}, "initial"),
        ({"site": ""}, "site"),
    ]:
        with pytest.raises(StoreError, match=words):
            call(**change)


def test_a_solver_object_and_float32_are_part_of_the_sweep(tmp_path):
    call = {"model": MODEL, "over": axes(), "times": [40], "dtype": "float32"}
    expected = sweep.simulate(**call, solver=diffrax.Tsit5())
    assert expected.state.dtype == np.float32
    assert_close(expected.state, capacity(expected.x), 1e-3)
    for _ in range(2):
        ds = sweep.simulate(**call, solver=diffrax.Tsit5(), store=tmp_path / "s")
        xr.testing.assert_identical(ds, expected)
    with pytest.raises(StoreError, match=r"(?s)dtype: 'float32'.*solver: Tsit5\(...\) in the"):
        sweep.simulate(MODEL, axes(), times=[40], rtol=ds.rtol, atol=ds.atol, store=tmp_path / "s")


def test_attributes_of_ones_own_are_refreshed_not_compared(store):
    sweep.run(**CALL, store=store, attrs={"note": "first", "seed": np.int64(3)})
    sweep.run(**CALL, store=store, attrs={"note": "second"})
    assert (sweep.open(store).note, sweep.open(store).seed) == ("second", 3)


def test_overwriting_leaves_nothing_of_the_old_sweep_but_the_users_files(store, tmp_path):
    (store / "figure.png").write_bytes(b"mine")
    stale = sweep.open(store)
    for each in (store, tmp_path / "fresh"):
        sweep.simulate(MODEL, axes(3, 2), times=[0, 1, 4], store=each, overwrite=True)
    assert contents(store) == {**contents(tmp_path / "fresh"), "figure.png": b"mine"}
    with pytest.raises(StoreError, match="overwritten after this dataset"):
        stale.state.load()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_folder_that_is_not_ours_is_never_touched(overwrite, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.tex").write_text("mine")
    xr.Dataset({"state": ("x", [1.0])}).to_zarr(tmp_path / "other.zarr")
    before = contents(tmp_path)
    for name in ("thesis", "other.zarr", "."):
        with pytest.raises(StoreError, match="never overwritten"):
            sweep.run(**CALL, store=tmp_path / name, overwrite=overwrite)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("overwrite", [False, True])
def test_without_locks_the_later_of_two_runs_wins(overwrite, tmp_path, monkeypatch):
    store, solve = f"memory://{tmp_path.name}", Engine.solve_batch
    later = {**CALL, "params": {"k": [3, 4]}} if overwrite else CALL
    once = threading.Lock()

    def solve_after_a_rival(*arguments, **options):
        if once.acquire(blocking=False):
            sweep.run(**later, store=store, overwrite=overwrite)
        return solve(*arguments, **options)

    monkeypatch.setattr(Engine, "solve_batch", solve_after_a_rival)
    with pytest.raises(StoreError, match="taken over"):
        sweep.run(**CALL, store=store, threads=1)
    xr.testing.assert_identical(sweep.open(store), sweep.run(**later))


def test_a_partial_store_plots(store, tmp_path):
    for receipt in receipts(store)[:2]:
        receipt.unlink()
    figure = sweep.plot.summary(sweep.open(store))
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    assert any(
        "not run" in text.get_text().lower() for each in legends for text in each.get_texts()
    )
