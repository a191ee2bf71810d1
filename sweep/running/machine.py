"""The cores and memory that this process may use, in a container or a batch job too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
# In memory.stat of cgroup v2 and v1. The cache of files counts as used too, but is given back.
_HELD = (("anon", "shmem"), ("total_rss", "total_shmem"))


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        with suppress(ValueError):  # "max", or no such files
            words = _words(group / "cpu.max") or (
                _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
            )
            quota, period = map(int, words)
            if quota > 0:
                limits.append(math.ceil(quota / period))
    # Not every site binds a job to its cores.
    if granted := _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"):
        limits.append(granted)
    return min(limits)


def free_memory() -> int:
    """In bytes."""
    own = psutil.Process().memory_info().rss
    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        with suppress(ValueError):
            (limit,) = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
            free.append(int(limit) - (_held(group) or own))
    # Some sites enforce it by watching the job, without a cgroup.
    per_core = _slurm("MEM_PER_CPU") * (_slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK"))
    if mebibytes := _slurm("MEM_PER_NODE") or per_core:
        free.append(mebibytes * 2**20 - own)
    return max(0, min(free))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, which limit it too."""
    entries = [line.split(":", 2) for line in _lines(_PROCESS / "cgroup")]
    paths = {name: path for _, names, path in entries for name in names.split(",")}
    for line in _lines(_PROCESS / "mountinfo"):
        mount, system = (part.split() for part in line.partition(" - ")[::2])
        if system[:1] == ["cgroup2"]:
            path = paths.get("")
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            path = paths.get(controller)
        else:
            continue
        # A container sees only its own part of the tree.
        group, (root, place) = PurePosixPath(path or "/"), mount[3:5]
        inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        yield from (Path(place, each) for each in (inside, *inside.parents))


def _held(group: Path) -> int:
    words = _words(group / "memory.stat")
    counts = dict(zip(words[::2], words[1::2], strict=False))
    return max(sum(int(counts.get(name, 0)) for name in names) for names in _HELD)


def _slurm(name: str) -> int:
    """Zero if there is no limit."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _words(path: Path) -> list[str]:
    return " ".join(_lines(path)).split()


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
