"""Limits are read from files laid out as the kernel documents them."""

import os
from types import SimpleNamespace

import psutil
import pytest

from sweep.running import machine

GIB = 2**30
JOB = "slurm/uid_1/job_7"


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """A node of 64 cores and 256 GiB, on which this process holds 1 GiB."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=256 * GIB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GIB))

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text).replace("@", tmp_path.as_posix()) + "\n")

    return write


def limits():
    return machine.usable_cores(), machine.free_memory() / GIB


def test_version_2_with_the_limit_on_the_job_above_the_task(lay_out):
    lay_out(
        {
            "cgroup": f"0::/{JOB}/step_0",
            "mountinfo": "30 23 0:26 / @/all rw shared:4 - cgroup2 cgroup2 rw",
            f"all/{JOB}/step_0/memory.max": "max",
            f"all/{JOB}/step_0/cpu.max": "max 100000",
            f"all/{JOB}/memory.max": 8 * GIB,
            f"all/{JOB}/memory.stat": f"anon {3 * GIB}\nfile {5 * GIB}\nshmem 0",
            f"all/{JOB}/cpu.max": "250000 100000",
        }
    )
    assert limits() == (3, 5)


@pytest.mark.parametrize(("root", "folder"), [("/", JOB), (f"/{JOB}", ".")])
def test_version_1_on_a_node_and_in_a_container(lay_out, root, folder):
    lay_out(
        {
            "cgroup": f"5:cpuset:/\n4:memory:/{JOB}/step_0\n3:cpu,cpuacct:/{JOB}\n0::/",
            "mountinfo": f"36 32 0:33 {root} @/memory rw - cgroup cgroup rw,memory\n"
            f"33 32 0:30 {root} @/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
            "42 32 0:39 / @/unified rw - cgroup2 cgroup2 rw",
            f"memory/{folder}/step_0/memory.limit_in_bytes": 9223372036854771712,
            f"memory/{folder}/memory.limit_in_bytes": 4 * GIB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            f"cpu/{folder}/cpu.cfs_quota_us": 400000,
            f"cpu/{folder}/cpu.cfs_period_us": 100000,
        }
    )
    assert limits() == (4, 3)


@pytest.mark.parametrize(
    ("granted", "expected"),
    [
        ({}, (64, 256)),
        ({"CPUS_PER_TASK": "2", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "2048"}, (2, 15)),
        ({"CPUS_ON_NODE": "8", "MEM_PER_NODE": "4096"}, (8, 3)),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, (64, 256)),
    ],
)
def test_slurm_without_control_groups(lay_out, granted, expected, monkeypatch):
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert limits() == expected
