"""`python -m benchmarks gpu`, on the simulated GPU and offline."""

import getpass
import json
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.__main__ import main
from benchmarks.contenders import processes
from benchmarks.gpu import checks, online, operations, workloads
from benchmarks.gpu.formulas import formulas
from benchmarks.gpu.privacy import anonymous
from support.simulated_gpu import simulated_driver
from sweep_kernels.cuda import ptxas
from sweep_kernels.cuda.backend import llvm_text


def on_simulated_gpu(folder):
    simulated_driver()
    arguments = ["gpu", "Ls", "--quick", "--only", "simd", "--only", "broken", "--output", folder]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    return done.exit_code, json.loads((folder / "gpu/results.json").read_text())


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # A thread finds the reference sooner than a new process for each core.
    with ThreadPoolExecutor(1) as thread:
        monkeypatch.setattr(processes, "_workers", lambda _: [thread])
        yield


def test_a_right_backend_is_raced_and_a_broken_peer_gives_nothing_away(tmp_path, monkeypatch):
    def broken():
        raise OSError(f"{getpass.getuser()} cannot read '{tmp_path}/My Papers/x.so'")

    monkeypatch.setattr(online, "_peers", lambda *_: [(online.Entry("CuBIE broken", broken), "")])
    status, results = on_simulated_gpu(tmp_path)
    assert status == 0
    assert [each["met"] for each in results["targets"]] == [True] * 3
    notes = [each["note"] for each in results["workloads"]["Ls"]["contenders"].values()]
    assert [each.split(",")[0] for each in notes] == ["cuda", "simd"]
    report = (tmp_path / "gpu/results.md").read_text(encoding="utf-8")
    assert "OSError: (a name) cannot read '(a path)'" in report
    assert tmp_path.name not in report + json.dumps(results)


def test_a_backend_with_one_wrong_trajectory_is_not_timed(tmp_path, monkeypatch):
    real = checks._final_states

    def spoiled(key, backend):
        states = real(key, backend).copy()
        states[-1] *= 1.1 if backend == "cuda" else 1
        return states

    monkeypatch.setattr(checks, "_final_states", spoiled)
    status, results = on_simulated_gpu(tmp_path)
    assert status == 1
    assert results["workloads"]["Ls"]["skipped"]["ode-sweep, cuda"] == "it failed its check"
    assert results["workloads"]["Ls"]["contenders"]["ode-sweep"]["note"].startswith("simd")


def test_without_a_gpu_it_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(online, "find_gpus", tuple)
    done = CliRunner().invoke(main, ["gpu", "--output", tmp_path], catch_exceptions=False)
    assert done.exit_code == 1
    assert "no NVIDIA GPU" in done.stderr and "--offline" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not ptxas.find(), reason="needs ptxas")
def test_offline_writes_each_kernel_and_an_estimate(tmp_path):
    done = CliRunner().invoke(main, ["gpu", "Ls", "--offline", tmp_path], catch_exceptions=False)
    assert done.exit_code == 0
    report, kernels = (tmp_path / "kernels.md").read_text("utf-8"), list(tmp_path.glob("*.ptx"))
    assert "an estimate, not a measurement" in report
    assert all(".entry kernel" in each.read_text() and each.name in report for each in kernels)
    (loop,) = (line.split(" | ") for line in report.splitlines() if "loop_tsit5" in line)
    # Six rates of 8 operations, and at least 21 weights on each of 3 variables.
    assert 6 * 8 + 2 * 21 * 3 <= int(loop[7]) < 500


def test_operations_in_loops_are_counted_as_often_as_they_run():
    types = {"A": jax.ShapeDtypeStruct((40, 40), float), "y": jax.ShapeDtypeStruct((40,), float)}
    with jax.enable_x64(True):
        text = llvm_text(lambda lane: {"z": lane["A"] @ (lane["A"] @ lane["y"])}, types, {})
    assert operations.count(text).once == pytest.approx([2 * 2 * 40**2, 0], rel=0.1)


@pytest.mark.parametrize("key", "ABCDE")
def test_peers_get_the_same_equations(key):
    work = workloads.sample(key)
    y, p = (each[0] + 0.3 for each in work.inputs(np.array([7])))
    names = [[f"{letter}[{i}]" for i in range(len(v))] for letter, v in (("y", y), ("p", p))]
    work.plain_rhs(y, p, expected := np.zeros(len(y)))
    rates = [eval(each, {"y": y, "p": p}) for each in formulas(work, *names)]
    np.testing.assert_allclose(rates, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "--xla_gpu_cuda_data_dir=/home/ann/cuda --other",
        r"cannot open C:\Users\Ann Lee\ann.dll",
        "in expression starting at ~/ann/model.jl:3",
        "LoadError @ /srv/ann",
    ],
)
def test_paths_are_left_out(text):
    assert "ann" not in anonymous(text).lower().replace("cannot", "")
