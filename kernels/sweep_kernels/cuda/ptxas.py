"""What NVIDIA's assembler makes of a kernel. It needs no GPU, and sweeps do not need it."""

import re
import shutil
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")


class Usage(NamedTuple):
    """For each thread. All but the registers are in bytes."""

    registers: int
    spill_stores: int
    spill_loads: int
    stack: int


def find() -> str | None:
    """From the package nvidia-cuda-nvcc, or else from a CUDA toolkit."""
    try:
        files = metadata.files("nvidia-cuda-nvcc") or []
    except metadata.PackageNotFoundError:
        files = []
    packaged = [str(each.locate()) for each in files if each.stem == "ptxas"]
    return packaged[0] if packaged else shutil.which("ptxas")


def assemble(ptx: str, architecture: str) -> Usage:
    if (program := find()) is None:
        raise FileNotFoundError("There is no ptxas. Install the package nvidia-cuda-nvcc.")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx, encoding="ascii")
        command = [program, f"-arch={architecture}", "-v", "kernel.ptx", "-o", "kernel.cubin"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"ptxas refused a kernel for {architecture}:\n{done.stderr}")
    words = ("registers", "bytes spill stores", "bytes spill loads", "bytes stack frame")
    return Usage(*(max(map(int, re.findall(rf"(\d+) {each}", done.stderr))) for each in words))
