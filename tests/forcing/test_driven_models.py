"""In N' = N(r(t) − h − N), the mean of N is that of r less h, and so is a rare N's growth."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support.simulated_gpu import simulated_driver
from sweep.errors import InputError, StoreError, SweepWarning

LOGISTIC = sweep.Model.from_equations(
    "N' = N*(r - h - N); r = 1; h = 0; N(0) = 0.5", nonnegative=True
)
GROWTH = sweep.Model(
    lambda t, y, p: p.r * y, ["N"], {"r": 1}, initial=[1], aux={"rate": lambda t, y, p: p.r}
)
_random = np.random.default_rng(0)
TIMES, RATES = np.append(0, np.sort(_random.uniform(0, 4, 19))), _random.uniform(0, 2, 20)
MEAN = np.trapezoid([*RATES, RATES[0]], [*TIMES, 4]) / 4
SITES = xr.DataArray([RATES, 2 * RATES], {"site": ["fen", "heath"], "time": TIMES})
SEASONAL = sweep.drive(LOGISTIC, {"r": SITES}, repeat=4)


@pytest.mark.parametrize("backend", ["simd", "xla", "cuda"])
def test_a_spike_of_a_millionth_is_not_stepped_over(backend):
    if backend == "cuda":
        simulated_driver()
    times = np.append(np.arange(70.0), [70, 70 + 1e-6, 70 + 2e-6, 100])
    rates = np.outer(times == 70 + 1e-6, [1e6, 2e6])
    model = sweep.drive(GROWTH, {"r": (times, rates)}, by="site")
    ds = sweep.simulate(model, times=[70 + 5e-7, 100], backend=backend, solver="tsit5").squeeze()
    assert ds["state"][:, -1].values == pytest.approx(np.exp([1, 2]), rel=1e-5)
    assert ds["rate"][:, 0].values == pytest.approx([5e5, 1e6])


def test_the_long_run_has_the_period_of_the_record():
    ds = sweep.run(SEASONAL, {"h": [0, 0.5]}).squeeze()
    assert ds["site"].values.tolist() == ["fen", "heath"]
    assert ds["period"].values == pytest.approx(4)
    assert ds["mean"].values == pytest.approx(MEAN * np.array([1, 2]) - [[0], [0.5]], rel=1e-5)


def test_sites_meet_a_table_by_their_labels():
    table = pd.DataFrame({"site": ["heath", "fen", "heath"], "h": [0, 0.1, 0.2]})
    means = sweep.run(SEASONAL, table)["mean"].values.ravel()
    assert means == pytest.approx([2 * MEAN, MEAN - 0.1, 2 * MEAN - 0.2], rel=1e-5)
    with pytest.raises(InputError, match="lacks the sweep's 'moor'"):
        sweep.run(SEASONAL, table.assign(site="moor"))


def test_invasion_rates_go_by_the_mean():
    rates = sweep.analysis.invasion_rates(SEASONAL, {"h": [1.5]})["rate"].values.ravel()
    assert rates == pytest.approx([MEAN - 1.5, 2 * MEAN - 1.5])


def test_a_question_with_no_grid_asks_for_one_site():
    with pytest.raises(InputError, match="works at one site"):
        sweep.range_limits(SEASONAL, "h", (0, 3))


def test_a_record_drives_every_cell():
    """The mean of a population that only diffuses and grows is that of a local one."""
    record = {"r": ([0, 1, 1.001], [0.5, 1000, -1])}
    start = xr.DataArray([[4.0], [0], [0], [0]], dims=["x", "species"])
    for model in (
        sweep.drive(sweep.disperse(GROWTH, cells=4, D=0.1), record, hold=True, extend=True),
        sweep.disperse(sweep.drive(GROWTH, record, hold=True, extend=True), cells=4, D=0.1),
    ):
        state = sweep.simulate(model, None, start, times=[2.001])["state"]
        assert state.mean().item() == pytest.approx(np.exp(0.5), rel=1e-4)


def test_a_record_is_joined_by_lines_along_a_gradient():
    """r = x t + the scenario's number, so N = exp(x/2 + that number) at t = 1."""
    x, t = (xr.DataArray(at, {dim: at}) for dim, at in [("x", [1, 0, 0.3]), ("t", [0, 1])])
    record = {"r": x * t + xr.DataArray([0, 1], dims="scenario")}
    in_space = sweep.drive(sweep.disperse(GROWTH, cells=4, D=0), record)
    ds = sweep.simulate(in_space, times=[1]).squeeze()
    assert np.log(ds["state"].values) == pytest.approx(ds["x"].values / 2 + [[0], [1]], abs=1e-5)
    local = sweep.drive(sweep.Model(GROWTH.rhs, ["N"], {"r": 1, "x": 0}, initial=[1]), record)
    with pytest.raises(InputError, match=r"from x = 0 to 1, but is needed at 1\.5"):
        sweep.simulate(local, {"x": [0.5, 1.5]}, times=[1])


def test_each_patch_follows_the_record_with_its_name():
    links = pd.DataFrame([[0, 1], [1, 0]], ["heath", "fen"], ["heath", "fen"])
    model = sweep.drive(sweep.patches(GROWTH, links, D=0), {"r": SITES.rename(site="patch")})
    logs = np.log(sweep.simulate(model, times=TIMES[-1:])["state"].values.ravel())
    assert logs == pytest.approx(np.trapezoid(RATES, TIMES) * np.array([2, 1]), rel=1e-5)


def test_an_event_reads_the_value_that_is_held_from_its_own_time():
    harvest = sweep.Event(lambda t, y, p: p.left * y, at=0.1, every=0.1)
    model = sweep.Model(lambda t, y, p: 0 * y, ["N"], {"left": 1}, initial=[1], events=[harvest])
    record = {"left": ((2000 + np.arange(20) / 10), 0.5 + RATES / 2)}
    driven = sweep.drive(model, record, hold=True, repeat=2, origin=2000)
    expected = np.resize(record["left"][1], 1000)[1:].prod()
    assert sweep.simulate(driven, times=[99.95])["state"].item() / expected == pytest.approx(1)


def test_the_end_of_a_record_is_never_passed_in_silence():
    once = sweep.drive(GROWTH, {"r": ([0, 1, 2], [1, 2, 3])})
    with pytest.raises(InputError, match=r"goes on to 2\.5, but the record of 'r' ends at t = 2"):
        sweep.simulate(once, times=[2.5])
    for long_run in (sweep.run, sweep.attractors):
        with pytest.raises(InputError, match="has no long run"):
            long_run(once)
    with pytest.raises(InputError, match="trajectories start at t = 0"):
        sweep.drive(GROWTH, {"r": ([1990, 1991], [1, 2])})


def test_a_changed_file_does_not_resume_a_store(tmp_path):
    file, store = tmp_path / "rates.csv", tmp_path / "means.zarr"

    def run(rates):
        rates.rename("r").to_dataframe().to_csv(file)
        return sweep.run(sweep.drive(LOGISTIC, file, repeat=4, by="site"), {"h": [0]}, store=store)

    run(SITES)
    assert run(SITES)["mean"].values.ravel() == pytest.approx([MEAN, 2 * MEAN], rel=1e-5)
    with pytest.raises(StoreError, match="record of r"):
        run(SITES + 1e-3 * (SITES["time"] == TIMES[7]))


def test_what_follows_a_record_cannot_be_set():
    pair = sweep.Model(lambda t, y, p: p.r * jnp.ones(2), ["a", "b"], {"r": [1, 1]}, initial=[0, 0])
    one = sweep.drive(pair, {"r[b]": (TIMES, RATES)})
    both = sweep.drive(one, {"r[0]": (TIMES, RATES)})
    for model, key in [(SEASONAL, "r"), (one, "r[1]"), (both, "r")]:
        with pytest.raises(InputError, match="follows a record"):
            sweep.simulate(model, {key: [1, 2]}, times=[1])
        with pytest.raises(InputError, match="follows a record"):
            model.replace(params={key: 2})


def test_a_site_with_no_values_is_skipped():
    model = sweep.drive(LOGISTIC, {"r": SITES.where(SITES["site"] == "heath")}, repeat=4)
    with pytest.warns(SweepWarning, match="1 of 2 points"):
        means = sweep.run(model, {"h": [0]})["mean"].values.ravel()
    assert means == pytest.approx([np.nan, 2 * MEAN], rel=1e-5, nan_ok=True)
