"""Run a program on the cuda backend: choose its GPUs, check them, and word their refusals."""

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np

from sweep.errors import InputError, SweepError
from sweep.running.cuda_check import FirstUse, Rivals
from sweep.running.programs import Program
from sweep_kernels.batch import Batch
from sweep_kernels.cancel import Cancel
from sweep_kernels.cuda import Gpu, GpuError, GpuTable, find_gpus
from sweep_kernels.lanes import Table

_first_uses: weakref.WeakKeyDictionary[Program, FirstUse] = weakref.WeakKeyDictionary()


@contextmanager
def refusals(kind: type[SweepError] = SweepError) -> Iterator[None]:
    try:
        yield
    except GpuError as error:
        raise kind(f"The cuda backend cannot run. {error}. Or leave backend at 'auto'.") from None


def gpu_numbers(wanted: Any) -> list[int] | None:
    """The GPUs that the option `device` names, or JAX's default device does. None is all."""
    if wanted is None:
        default = jax.default_device.value
        return [default.local_hardware_id] if getattr(default, "platform", "") == "gpu" else None
    if isinstance(wanted, str):
        if match := re.fullmatch(r"(?:gpu|cuda)(?::(\d+))?", wanted.lower()):
            return None if match[1] is None else [int(match[1])]
    else:
        listed = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        if listed and all(isinstance(d, jax.Device) and d.platform == "gpu" for d in listed):
            return [each.local_hardware_id for each in listed]
    raise InputError(
        f"The cuda backend runs on NVIDIA GPUs, not on device={wanted!r:.80}. Give 'gpu', 'gpu:0' "
        "or GPUs from jax.devices(), or leave backend at 'auto'."
    )


def gpus(numbers: list[int] | None) -> list[Gpu]:
    with refusals(InputError):
        found = find_gpus()
    if not found or max(numbers or [0]) >= len(found):
        raise InputError(
            f"There is no device 'gpu:{max(numbers or [0])}'; NVIDIA's driver sees {list(found)}. "
            "Choose one of those, or leave backend at 'auto'."
        )
    return list(found) if numbers is None else [found[number] for number in numbers]


def table_on(gpu: Gpu, columns: Table) -> Any:
    table = GpuTable(gpu, len(next(iter(columns.values()))))
    for name, column in columns.items():
        table.hand_over(name, column)
    return table


def solve_checked(program: Program, on_cpu: Callable[[], Program], batch: Batch) -> Table:
    """`on_cpu` gives the same program for the CPU, which is needed only on a first use."""
    gpu, given = batch.device, list(batch.table)

    def solve(device: Gpu | None, cancel: Cancel, inputs: Table, shared: Table) -> Table:
        columns = {name: column.copy() for name, column in inputs.items()}
        if device is None:
            return on_cpu().solve(Batch(columns, shared, cancel))
        return program.solve(Batch(table_on(device, columns), shared, cancel, device))

    def inputs(rows: np.ndarray) -> Table:
        return dict(batch.copy_of(rows, given).table)

    with refusals():
        results = program.solve(batch)
        rivals = Rivals(gpu, partial(solve, gpu, batch.cancel), partial(solve, None, batch.cancel))
        _first_uses.setdefault(program, FirstUse()).check(rivals, inputs, batch.shared, results)
    return results
