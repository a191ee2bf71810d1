"""Real processes, killed and interrupted."""

import json
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
import xarray as xr

import sweep
from support.logistic import axes, logistic
from support.stores import contents, count_solves, python, receipts, wait_until
from sweep.errors import StoreError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# The process signals itself just before chosen operations on the files of the store. That reaches
# the narrow moments, such as between a write and its rename, that a timer would hardly ever hit.
SIGNALLED = """
import itertools, json, os, signal, sys, threading, sweep
from support.logistic import axes, logistic

store, signals = sys.argv[1], json.loads(sys.argv[2])
operations, in_turn = itertools.count(), threading.Lock()

def watch(event, arguments):
    writing = event in ("os.rename", "os.mkdir") or (event == "open" and arguments[1] == "w")
    if writing and str(arguments[0]).startswith(store):
        with in_turn:
            if number := signals.get(str(next(operations))):
                signal.raise_signal(number)

sys.addaudithook(watch)
sweep.simulate(logistic(), axes(40, 25), times=[0, 1, 4], store=store, chunk_size=100)
"""


def simulate(store, **options):
    options = {"times": [0, 1, 4], "chunk_size": 100, **options}
    return sweep.simulate(logistic(), axes(40, 25), store=store, **options)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    store = tmp_path_factory.mktemp("unbroken") / "s"
    simulate(store)
    return store


SHARES = np.sort(np.random.default_rng(7).random(20))


@pytest.fixture(scope="module")
def wrecks(unbroken, tmp_path_factory):
    """What a kill at each moment leaves: the files of a frozen process, which is at last killed."""
    folder = tmp_path_factory.mktemp("wrecks")
    # Each file is opened and renamed, and each folder is made.
    operations = sum(1 + path.is_file() for path in unbroken.rglob("*"))
    moments = [int(share * operations) for share in SHARES]
    signals = dict.fromkeys(moments, signal.SIGSTOP) | {moments[-1]: signal.SIGKILL}
    with python(SIGNALLED, folder / str(moments[-1]), json.dumps(signals)) as process:
        try:
            for moment in list(signals)[:-1]:
                assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
                if (folder / str(moments[-1])).exists():
                    shutil.copytree(folder / str(moments[-1]), folder / str(moment))
                process.send_signal(signal.SIGCONT)
            assert process.wait() == -signal.SIGKILL
        finally:
            process.kill()
    return [folder / str(moment) for moment in moments]


@pytest.mark.parametrize("which", range(len(SHARES)))
def test_a_killed_run_resumes_to_the_same_bytes(which, wrecks, unbroken, tmp_path, monkeypatch):
    store = tmp_path / "s"
    if wrecks[which].exists():
        shutil.copytree(wrecks[which], store)
    done = len(receipts(store))
    if (store / "zarr.json").exists():
        partial = sweep.open(store)
        assert (partial.outcome != 0).sum() == 100 * done
        expected = sweep.open(unbroken).state.where(partial.outcome != 0)
        xr.testing.assert_equal(partial.state, expected)
    solves = count_solves(monkeypatch)
    simulate(store)
    assert sum(solves) == 1000 - 100 * done
    assert contents(store) == contents(unbroken)


def test_a_second_run_is_kept_out_while_the_first_lives(unbroken, tmp_path):
    store = tmp_path / "s"
    with python(SIGNALLED, store, json.dumps({100: signal.SIGSTOP})) as process:
        try:
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            for options in ({}, {"overwrite": True, "rtol": 1e-3}):
                with pytest.raises(StoreError, match="Another run is writing"):
                    simulate(store, **options)
        finally:
            process.send_signal(signal.SIGCONT)
        assert process.wait() == 0
    assert contents(store) == contents(unbroken)


# The first chunk is over at once. Each of the others would take hours.
ENDLESS = """
import signal, sys, sweep

signal.signal(signal.SIGINT, signal.default_int_handler)
model = sweep.Model(lambda t, y, p: [p.w * y[1], -p.w * y[0]], ["u", "v"], {"w": 1})
over = {"w": [0, 1e3, 2e3, 3e3]}
sweep.simulate(model, over, [1, 0], times=[1e8], max_steps=10**12, store=sys.argv[1], chunk_size=1)
"""


def test_ctrl_c_stops_the_kernel_and_says_how_to_resume(tmp_path):
    store = tmp_path / "s"
    with python(ENDLESS, store, stderr=subprocess.PIPE) as process:
        try:
            wait_until(lambda: receipts(store) or process.poll() is not None)
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert "to resume, run the same sweep" in message.splitlines()[-1]
    assert sweep.open(store).outcome.values.ravel().tolist() == [7, 0, 0, 0]
