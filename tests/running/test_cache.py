"""A later process finds its kernels on disk, and never those of another model."""

import json
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.model.compiled import Cache
from sweep.running import programs
from sweep_kernels.cache.kernels import _COMPILER

HOPF = """
import json, logging, sys, jax.numpy as jnp, sweep
logging.basicConfig()
logging.getLogger("sweep.cache").setLevel("INFO")
def rhs(t, z, p):
    growth = jnp.where(p.mu > 0, p.mu, 2 * p.mu) - z @ z
    return [growth * z[0] - 2 * z[1], growth * z[1] + 2 * z[0]]
model = sweep.Model(rhs, ["x", "y"], {"mu": 1})
ds = sweep.run(model, {"mu": [-1, 4]}, [1, 0], threads=1)
print("diffrax" in sys.modules, file=sys.stderr)
print(json.dumps([ds["period"].values[1, 0], ds["maximum"].values[1, 0, 0]]))
"""


@pytest.fixture(autouse=True)
def place(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def anew(monkeypatch, caplog):
    """`simulate` to t = 1 with no program in memory. It also says whether it traced a kernel."""
    caplog.set_level("INFO", "sweep.cache")

    def simulate(model, start=(1,), **options):
        monkeypatch.setattr(programs, "_programs", Cache(1))
        caplog.clear()
        options = {"solver": "bosh3"} | options
        ds = sweep.simulate(model, initial=start, times=[1], threads=1, **options)
        _COMPILER.submit(int).result()
        return ds["state"].values.squeeze(), "Tracing a kernel" in caplog.text

    return simulate


def decay(rate):
    return sweep.Model(lambda t, y, p: -rate(y) * y, ["y"])


def close_to(value):
    return pytest.approx(value, rel=1e-3)


def test_a_second_process_compiles_nothing_even_for_a_cycle():
    first, second = (
        subprocess.run(
            [sys.executable, "-c", HOPF],
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            text=True,
            check=True,
        )
        for seed in "12"
    )
    assert "Compiling a kernel" in first.stderr
    assert "sweep.cache" not in second.stderr
    assert second.stderr.endswith("False\n"), "diffrax is slow to import"
    assert first.stdout == second.stdout
    assert json.loads(second.stdout) == close_to([np.pi, 2])


def test_the_automatic_choice_of_simulate_is_found_again(anew):
    model = decay(lambda y: y)
    for is_new in (True, False):
        assert anew(model, solver="auto") == (close_to(0.5), is_new)


def test_a_changed_constant_is_another_kernel(anew):
    rates = np.ones(1)
    model = decay(lambda y: rates)
    assert anew(model) == (close_to(np.exp(-1)), True)
    assert anew(model) == (close_to(np.exp(-1)), False)
    rates[0] = 2
    assert anew(model) == (close_to(np.exp(-2)), True)


def test_a_change_that_only_single_precision_shows(anew):
    for rate in (1, 2):
        model = decay(lambda y, rate=rate: rate if y.dtype == np.float32 else 1)
        assert anew(model, dtype="float32") == (close_to(np.exp(-rate)), True)


def test_a_dispersing_model_is_known_by_its_space(anew):
    start = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
    for length, is_new in ((4, True), (8, True), (4, False)):
        model = sweep.disperse(decay(lambda y: 0), cells=4, D=1, span=(0, length))
        rate = (2 - 2 * np.cos(np.pi / 4)) * (4 / length) ** 2
        assert anew(model, start[:, None]) == (close_to(start * np.exp(-rate)), is_new)


def test_a_model_that_changes_while_it_is_compiled_is_not_kept(anew, monkeypatch):
    rate = [1]

    class Edited:
        """As when a kernel is first needed long after the call began."""

        def filter(self, record):
            rate[0] = 3 if record.msg == "Tracing a kernel" else rate[0]
            return True

    model = decay(lambda y: rate[0])
    with monkeypatch.context() as patch:
        patch.setattr("sweep_kernels.cache.folder.log.filters", [Edited()])
        anew(model)
    rate[0] = 1
    assert anew(model) == (close_to(np.exp(-1)), True)


def test_a_damaged_cache_is_mended(anew, place):
    model = sweep.Model(lambda t, y, p: jnp.where(t < 0.5, -y, 0), ["y"])
    anew(model)
    largest = max(place.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-100] + bytes(100))
    assert anew(model) == (close_to(np.exp(-0.5)), True)
    assert anew(model) == (close_to(np.exp(-0.5)), False)


def test_a_lost_switch_is_reported_when_nothing_is_compiled(anew):
    model = sweep.disperse(decay(lambda y: jnp.where(y > 5, 2, 1)), cells=3, D=1)
    for is_new in (True, False):
        with pytest.warns(UserWarning, match="cannot be located"):
            assert anew(model) == (close_to([np.exp(-1)] * 3), is_new)


def test_xla_compiles_once_and_the_fallback_is_reported_each_time(anew, caplog):
    model = decay(lambda y: jnp.fft.fft(y).real / y)
    for is_new in (True, False):
        with pytest.warns(UserWarning, match="slower xla backend"):
            assert anew(model)[0] == close_to(np.exp(-1))
        assert ("Compiling with XLA" in caplog.text) == is_new
