"""`backend="cuda"` as a user meets it, on a simulated driver."""

import _thread
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support import simulated_gpu
from support.systems import lorenz, words
from sweep.errors import InputError, SweepError
from sweep_kernels.cuda import find_gpus

logistic = sweep.Model(
    lambda t, y, p: p.r * y * (1 - y / p.K),
    ["N"],
    {"r": 1, "K": 2},
    nonnegative=True,
    initial=[0.1],
)


@pytest.fixture(autouse=True)
def driver(monkeypatch):
    driver = simulated_gpu.simulated_driver()
    driver.traffic.clear()
    monkeypatch.setattr(driver, "after_launch", lambda: None)
    yield driver
    assert not driver.faults


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("size", [1, 31, 64, 65, 333])
def test_ragged_sizes_follow_the_closed_form(size, dtype):
    r, times = np.linspace(0.5, 2, size), np.array([0, 0.01, 0.02, 1, 5])
    ds = sweep.simulate(logistic, {"r": r}, times=times, backend="cuda", dtype=dtype)
    assert (ds.attrs["backend"], ds.state.dtype) == ("cuda", dtype)
    exact = 2 / (1 + 19 * np.exp(-r[:, None] * times))
    np.testing.assert_allclose(ds.state[:, 0, :, 0], exact, 1e-5 if dtype == "float64" else 2e-4)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_steady_states_and_their_eigenvalues(dtype):
    r = np.linspace(-1, 2, 70)
    r = r[abs(r) > 0.01]
    ds = sweep.run(logistic, {"r": r}, backend="cuda", dtype=dtype).squeeze()
    assert set(words(ds.outcome)) == {"steady"} and set(words(ds.stability)) == {"stable"}
    np.testing.assert_allclose(ds.state, 2.0 * (r > 0), 1e-5)
    np.testing.assert_allclose(ds.eigenvalue_real, -abs(r), 1e-5)


def test_a_result_does_not_depend_on_the_gpu_or_on_how_launches_fall(driver, monkeypatch):
    def solve(**options):
        driver.traffic.clear()
        over = {"rho": np.linspace(25, 30, 40)}
        ds = sweep.simulate(lorenz, over, times=[30], backend="cuda", **options)
        return ds.state, {gpu for gpu in (0, 1) if driver.traffic[gpu]}

    both, used = solve()
    assert used == {0, 1}
    monkeypatch.setattr("sweep_kernels.cuda.backend._MOST_STEPS", 37)
    second, used = solve(device="gpu:1")
    assert used == {1}
    assert second.equals(both)


def test_ctrl_c_stops_a_trajectory_that_would_go_on_for_hours(driver):
    def interrupt():
        if driver.traffic[0] == 6:
            _thread.interrupt_main()

    driver.after_launch = interrupt
    with pytest.raises(KeyboardInterrupt):
        sweep.simulate(lorenz, times=[1e9], max_steps=2e9, backend="cuda", device="gpu:0")


def test_switches_a_season_and_a_mesh_agree_with_the_cpu():
    def seasonal(t, y, p):
        return y * (jnp.where(t % 1 < 0.4, p.r, -0.5) - y) - 0.1 * jnp.maximum(y - 0.3, 0)

    forced = sweep.Model(seasonal, ["N"], {"r": 1}, nonnegative=True, initial=[0.1])
    spread = sweep.disperse(sweep.models.predator_prey(), cells=20, D=1e-3)
    for model, over in ((forced, {"r": [0.5, 2, 3]}), (spread, {"D": [1e-3, 1e-2]})):
        gpu, cpu = (sweep.simulate(model, over, times=[2, 7], backend=b) for b in ("cuda", "simd"))
        np.testing.assert_allclose(gpu.state, cpu.state, 1e-5, 1e-9)


@pytest.mark.parametrize("times", [[3], [500]], ids=["regular", "chaotic"])
def test_a_gpu_that_computes_wrongly_is_stopped_with_nothing_kept(times, driver, tmp_path):
    class Miscompiling(dict):
        def __getitem__(self, ptx):
            return super().__getitem__(ptx).replace(f"{times[0]:e}", f"{1.001 * times[0]:e}")

    # The constant is in the kernels' text, and differs between the cases.
    def rhs(t, y, p):
        return jnp.array(lorenz.rhs(t, y, p)) * p.pace * float(times[0])

    model = sweep.Model(rhs, lorenz.species, {"rho": 28, "pace": 1 / times[0]}, initial=[1, 0, 0])
    driver.sources = Miscompiling(driver.sources)
    try:
        with pytest.raises(SweepError, match=r"check against the CPU.*state is .*backend='auto'"):
            sweep.simulate(model, times=times, backend="cuda", store=tmp_path / "a.zarr")
    finally:
        driver.sources = dict(driver.sources)
    assert words(sweep.open(tmp_path / "a.zarr").outcome) == ["not_run"]


def test_what_it_cannot_take_gets_a_clear_message(driver, monkeypatch):
    special = sweep.Model(lambda t, y, p: -jax.scipy.special.gammaln(y), ["y"], initial=[3])
    with pytest.raises(InputError, match=r"cannot compile 'lgamma'.*backend='xla'"):
        sweep.simulate(special, times=[1], backend="cuda")
    with pytest.raises(InputError, match="Kvaerno5 runs only on the xla"):
        sweep.run(logistic, backend="cuda", solver="kvaerno5")
    with pytest.raises(InputError, match="NVIDIA GPUs, not on device='cpu'"):
        sweep.run(logistic, backend="cuda", device="cpu")
    with pytest.raises(InputError, match=r"no device 'gpu:2'.*\[gpu:0, gpu:1\]"):
        sweep.run(logistic, backend="cuda", device="gpu:2")
    large = sweep.disperse(logistic, along="K", span=(1, 2), cells=5000, D=1)
    with pytest.raises(InputError, match=r"too large for one thread.*needs \d+ kB"):
        sweep.simulate(large, times=[1], backend="cuda")


def test_idle_memory_is_given_back_before_giving_up(driver, monkeypatch):
    gpu = find_gpus()[0]
    gpu.allocate(3 << 20)
    taken = sum(len(each.bytes) for each in driver.buffers.values() if each.device == 0)
    monkeypatch.setattr(driver, "memory", taken + (1 << 20))
    assert gpu.allocate(2 << 20).address


def test_without_a_driver_it_says_so_and_auto_never_asks():
    code = """
import sys, sweep
model = sweep.Model(lambda t, y, p: -y, ["y"], initial=[1])
assert sweep.simulate(model, times=[1]).attrs["backend"] == "simd"
assert "cuda.bindings" not in sys.modules
sweep.run(model, backend="cuda")
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "InputError: The cuda backend cannot run. NVIDIA's driver cannot be used" in error


def test_little_but_results_crosses_the_bus(driver):
    over = {"r": np.linspace(0.5, 2, 64), "K": np.linspace(1, 2, 256)}
    sweep.run(logistic, {"r": [1.0], "K": [1.0]}, backend="cuda", device="gpu:0")
    driver.traffic.clear()
    ds = sweep.run(logistic, over, backend="cuda", device="gpu:0")
    np.testing.assert_allclose(ds.state.squeeze(), np.tile(over["K"], (64, 1)), 1e-12)
    # Lists of rows and reasons for stopping: a few numbers for each launch.
    others = driver.traffic["sent"] + driver.traffic["fetched"] - ds.nbytes
    assert others / ds.outcome.size < 200
