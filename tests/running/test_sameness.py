"""An unchanged script resumes its store: in any process, on any processor, under any JAX."""

import re
import shutil

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support.logistic import START, logistic, rhs
from support.stores import contents, count_solves
from sweep.errors import StoreError, SweepWarning
from sweep.running.evidence import are_close, tracing_versions

MODEL = logistic()
RATES = np.geomspace(0.5, 20, 6)


def elsewhere(values):
    """As another processor might have computed them."""
    return np.nextafter(np.nextafter(values, np.inf), np.inf)


def begin(store, **call):
    """The whole result, of which the store then lacks one chunk of three trajectories."""
    whole = sweep.simulate(**call, store=store, chunk_size=3).load()
    (store / "_sweep/done/1").unlink()
    return whole


def upgrade(patch):
    patch.setitem(tracing_versions(), "jax", "99.0")


def vouch(patch, error):
    patch.setenv(*re.search(r"(SWEEP_\w+)=(\w+)", str(error.value)).groups())


def numbers(shift):
    sites = pd.DataFrame({"r": shift(RATES), "area": shift(RATES**2), "x": 0.5})
    return {
        "model": MODEL,
        "over": sites,
        "initial": shift(np.array(START)),
        "params": {"k": shift(np.exp([0.1, 0.7]))},
        "times": shift(np.geomspace(0.3, 30, 3)),
        "rtol": shift(10**-6.5),
    }


def test_numbers_that_differ_in_their_last_bits_resume_on_the_stored_grid(tmp_path, monkeypatch):
    whole = begin(tmp_path / "s", **numbers(lambda values: values))
    solves = count_solves(monkeypatch)
    ds = sweep.simulate(**numbers(elsewhere), store=tmp_path / "s")
    assert sum(solves) == 3
    for each in (ds, sweep.open(tmp_path / "s")):
        xr.testing.assert_identical(each.coords.to_dataset(), whole.coords.to_dataset())
        xr.testing.assert_allclose(each.state, whole.state)
    call = {key: numbers(elsewhere)[key] for key in ("model", "over", "initial", "params")}
    sweep.rerun(**call, store=tmp_path / "s")

    for key, words in [
        ("over", "label area"),
        ("initial", "initial states"),
        ("params", "parameter k"),
        ("times", "times"),
        ("rtol", "rtol"),
    ]:
        changed = {key: numbers(lambda values: values * (1 + 1e-12))[key]}
        with pytest.raises(StoreError, match=words):
            sweep.simulate(**numbers(elsewhere) | changed, store=tmp_path / "s")


@pytest.mark.parametrize("count", [1, 9])
def test_starts_in_a_store_without_evidence(count, tmp_path, monkeypatch):
    def call(shift):
        starts = {str(k): shift(np.exp([-1.1, -k / 7 - 0.1])) for k in range(count)}
        return sweep.simulate(MODEL, {"r": RATES}, starts, times=[0, 1, 4], store=tmp_path)

    whole = call(lambda values: values).load()
    (tmp_path / "_sweep/evidence").unlink()
    with pytest.raises(StoreError, match="holds a different sweep"):
        call(lambda values: values * 1.01)
    if count > 1:  # too many for the identity to spell out
        with pytest.raises(StoreError, match="may hold a different sweep") as error:
            call(elsewhere)
        vouch(monkeypatch, error)
    xr.testing.assert_identical(call(elsewhere), whole)


def test_a_solver_that_prints_otherwise_after_an_upgrade_has_a_way_on(tmp_path, monkeypatch):
    call = {"model": MODEL, "over": {"r": RATES}, "times": [0, 1, 4], "solver": diffrax.Tsit5()}
    whole = begin(tmp_path / "s", **call)
    upgrade(monkeypatch)
    monkeypatch.setattr(diffrax.Tsit5, "__repr__", lambda _: "Tsit5(new_option=None)")
    with pytest.raises(StoreError, match=r"(?s)setting solver.*pip install") as error:
        sweep.simulate(**call, store=tmp_path / "s")
    vouch(monkeypatch, error)
    xr.testing.assert_allclose(sweep.simulate(**call, store=tmp_path / "s"), whole)


def test_long_codes_and_small_numbers_are_not_taken_for_rounding():
    assert are_close([1e15, 1e300, np.nan], elsewhere([1e15, 1e300, np.nan]))
    assert not are_close([1e15], [1e15 + 1])
    assert not are_close([1e-300], [0.0])
    assert not are_close([1.0], [1.0, 1.0])


def functions(share=0.25, retrace=lambda value: value, rates=rhs, weight=2.0):
    """`retrace` stands for what another JAX adds to a trace."""
    model = sweep.Model(
        rates,
        MODEL.species,
        MODEL.params,
        nonnegative=True,
        aux={"mass": lambda t, y, p: retrace(weight * y.sum())},
    )
    start = {"low": lambda p: retrace(share * p.k * jax.random.uniform(jax.random.key(0), (2,)))}
    return {"model": model, "over": {"r": RATES}, "initial": start, "times": [0, 1, 4]}


def retraced(**changes):
    return functions(retrace=lambda value: jnp.negative(-value), **changes)


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    store = tmp_path_factory.mktemp("begun") / "s"
    return store, begin(store, **functions())


@pytest.fixture
def store(begun, tmp_path):
    return shutil.copytree(begun[0], tmp_path / "s")


@pytest.mark.filterwarnings("error")
def test_constants_may_differ_in_their_last_bits(store, begun):
    ds = sweep.simulate(**functions(elsewhere(0.25), weight=elsewhere(2.0)), store=store)
    xr.testing.assert_allclose(ds, begun[1])


def test_after_an_upgrade_the_values_at_probes_decide(store, begun, monkeypatch):
    upgrade(monkeypatch)
    before = contents(store)
    for changed, words in [
        (retraced(share=0.2501), "initial states"),
        (retraced(weight=2.0001), "aux mass"),
        (functions(rates=lambda t, y, p: rhs(t, jnp.minimum(y, 3), p)), "equations"),
        (functions(rates=lambda t, y, p: rhs(t, y, p) * (t < 3.5)), "equations"),
    ]:
        with pytest.raises(StoreError, match=rf"(?s){words}.*other values.*install jax==") as error:
            sweep.simulate(**changed, store=store)
        assert "overwrite" not in str(error.value)
        assert "SWEEP_" not in str(error.value)
    with pytest.raises(StoreError, match=r"untouched:\n  setting rtol[^\n]*\nTo resume"):
        sweep.simulate(**retraced(), store=store, rtol=1e-3)
    assert contents(store) == before
    with pytest.warns(SweepWarning, match=r"begun under jax [\d.]+ \(now 99.0\).*probe points"):
        xr.testing.assert_allclose(sweep.simulate(**retraced(), store=store), begun[1])
        sweep.rerun(retraced()["model"], initial=retraced()["initial"], store=store)


def test_without_an_upgrade_probes_do_not_excuse_an_edit(store):
    with pytest.raises(StoreError, match="same values at probe points, but its code is not"):
        sweep.simulate(**retraced(), store=store)


def test_a_store_without_probes_names_the_version_and_a_way_on(store, begun, monkeypatch):
    (store / "_sweep/evidence").unlink()
    upgrade(monkeypatch)
    monkeypatch.setenv("SWEEP_SAME_CODE", "1")
    with pytest.raises(StoreError, match=rf"pip install jax=={jax.__version__}") as error:
        sweep.simulate(**retraced(), store=store)
    assert "overwrite" not in str(error.value)
    with monkeypatch.context() as patch:
        vouch(patch, error)
        xr.testing.assert_allclose(sweep.simulate(**retraced(), store=store), begun[1])
    assert sweep.simulate(**retraced(), store=store).outcome.all()


def test_a_callback_resumes_on_the_users_word_unless_it_shows_a_change(store, monkeypatch):
    outside = {"density": 0.25}

    def call(**options):
        def start(p):
            return p.k * jax.pure_callback(lambda: np.float32(outside["density"]), np.float32(0))

        return sweep.simulate(MODEL, {"r": RATES}, start, times=[0, 1, 4], store=store, **options)

    whole = call(overwrite=True).load()
    with pytest.raises(StoreError, match="outside JAX") as error:
        call()
    vouch(monkeypatch, error)
    xr.testing.assert_identical(call(), whole)
    outside["density"] = 0.5
    with pytest.raises(StoreError, match="initial states: has changed"):
        call()


def test_a_check_that_can_only_raise_is_no_callback(tmp_path):
    def call():
        def start(p):
            return eqx.error_if(p.k / 2, p.r < 0, "The rate is negative.")

        return sweep.simulate(MODEL, {"r": RATES}, start, times=[0, 1, 4], store=tmp_path / "s")

    xr.testing.assert_identical(call(), call())
